"""Make `python -m monai.bundle run` behave like our own commands."""

from __future__ import annotations

import inspect
import sys
from traceback import walk_stack
from types import TracebackType

from monai.bundle import ConfigParser, ConfigWorkflow, create_workflow

from ..errors import OlfbulbError, root_cause
from .as_typed import text_overrides
from .loading import announced
from .overrides import check_ids, check_overlays
from .tracking_option import adopt_tracking, tracking_settings


def begin() -> None:
    """A config's first step: refuse unknown overrides, restore mistaken paths, and end on our errors with a message."""
    main = getattr(sys.modules["__main__"], "__spec__", None)
    if is_command := main is not None and main.name == "monai.bundle.__main__":
        sys.excepthook = _report
    # MONAI merges the call into the config, and tells components nothing about it. Only its frames know.
    frames = [frame for frame, _ in walk_stack(inspect.currentframe())]
    selves = (frame.f_locals.get("self") for frame in frames)
    if (parser := next((each for each in selves if isinstance(each, ConfigParser)), None)) is None:
        return
    call = next((frame.f_locals for frame in frames if frame.f_code is create_workflow.__code__), {})
    given, files = call.get("_args", {}), call.get("config_file")
    tracking = tracking_settings(given.get("tracking"))

    texts = {}
    if files:
        own_options = inspect.signature(ConfigWorkflow.__init__).parameters
        overrides = {key: value for key, value in given.items() if key not in own_options}
        check_ids(overrides, tracking | ConfigParser.load_config_files(files))
        if isinstance(files, list | tuple):
            check_overlays(files)
        texts = text_overrides(overrides, sys.argv[1:] if is_command else [])
    announced(parser).update(texts)
    if adopt_tracking(parser, tracking) or texts:
        parser.parse()


def _report(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
    cause = root_cause(error)
    if not isinstance(cause, OlfbulbError | OSError):
        sys.__excepthook__(kind, error, traceback)
        return
    print(f"olfbulb: {cause}", file=sys.stderr)
    sys.exit(getattr(cause, "exit_status", 1))
