"""Imported as `olfbulb`, this puts the package in the folder above in its own place."""

import importlib.util
import sys
from pathlib import Path

if __name__ == "olfbulb":
    spec = importlib.util.spec_from_file_location(__name__, Path(__file__).resolve().parents[1] / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[__name__] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[__name__])
