"""Glue between MONAI's config workflow and this package: loading configs, checking overrides, exit status."""

from __future__ import annotations

import difflib
import inspect
import logging
import sys
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Any

from monai.bundle import ConfigParser, ConfigWorkflow, create_workflow

from .errors import OlfbulbError, UsageError, root_cause
from .hardware import pick_device, use_threads
from .paths import BUNDLE_ROOT

__all__ = ["begin", "load", "pick_device", "switch", "resolve", "use_threads"]


def load(config: str, **overrides: Any) -> ConfigWorkflow:
    """One of the bundle's configs, initialised. Overrides are values, never expressions or references."""
    # The caller's logging set-up stays as it is, which MONAI would warn about.
    logging.getLogger(ConfigWorkflow.__module__).setLevel(logging.ERROR)
    path = BUNDLE_ROOT / "configs" / config
    workflow = ConfigWorkflow(str(path), logging_file=False, workflow_type=None, bundle_root=BUNDLE_ROOT)
    _check_ids(overrides, workflow.parser.get())
    workflow.parser.update({key: _literal(value) for key, value in overrides.items()})
    workflow.parser.parse()
    resolve(workflow, "initialize")
    return workflow


def _literal(value: Any) -> Any:
    """MONAI evaluates a string that starts with $, @ or %. It leaves a Path alone."""
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    return Path(value) if isinstance(value, str) and value.startswith(("$", "@", "%")) else value


def resolve(workflow: ConfigWorkflow, config_id: str) -> Any:
    """Build or run one item of a config, raising a component's own error in place of MONAI's wrapper."""
    try:
        return workflow.parser.get_parsed_content(config_id)
    except RuntimeError as error:
        cause = root_cause(error)
        if isinstance(cause, OlfbulbError | OSError):
            raise cause from None
        raise


def begin() -> None:
    """Make `python -m monai.bundle run` refuse unknown overrides, and end on our errors with a message."""
    main = getattr(sys.modules["__main__"], "__spec__", None)
    if main is not None and main.name == "monai.bundle.__main__":
        sys.excepthook = _report
    # MONAI adds any override to the config, and tells components nothing about it. Only its frame knows.
    for caller in inspect.stack(0):
        if caller.frame.f_code is create_workflow.__code__ and (files := caller.frame.f_locals["config_file"]):
            own_options = inspect.signature(ConfigWorkflow.__init__).parameters
            overrides = [key for key in caller.frame.f_locals["_args"] if key not in own_options]
            _check_ids(overrides, ConfigParser.load_config_files(files))


def _check_ids(overrides: Iterable[str], config: dict[str, Any]) -> None:
    for override in overrides:
        node: Any = config
        for part in override.lstrip("+").replace("#", "::").split("::"):
            if isinstance(node, list) and part.isdigit() and int(part) < len(node):
                node = node[int(part)]
            elif isinstance(node, dict) and (part in node or "_target_" in node):
                # A component refuses an unknown argument itself.
                node = node.get(part)
            else:
                close = difflib.get_close_matches(part, node if isinstance(node, dict) else [], 1)
                raise UsageError(f"unknown option --{override}" + (f"; did you mean {close[0]}?" if close else ""))


def _report(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
    cause = root_cause(error)
    if not isinstance(cause, OlfbulbError | OSError):
        sys.__excepthook__(kind, error, traceback)
        return
    print(f"olfbulb: {cause}", file=sys.stderr)
    sys.exit(getattr(cause, "exit_status", 1))


def switch(option: str, value: Any) -> bool:
    """Fire passes `--native false` on as text, which Python would take for true."""
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise UsageError(f"--{option} must be true or false, got {value!r}")
    return str(value).lower() in ("true", "1")


def as_path(value: Any) -> Path:
    """A config value as a path. Fire turns a name such as 2024 into a number."""
    return Path(str(value)).expanduser()
