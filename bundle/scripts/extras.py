"""Libraries that only some commands need."""

import importlib
from types import ModuleType

from .errors import UsageError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f'{purpose} needs {module}: run `pip install ".[{extra}]"` in the olfbulb folder ({error})'
        ) from error
