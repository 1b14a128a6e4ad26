"""Glue between MONAI's config workflow and this package: loading configs, checking overrides, exit status."""

from __future__ import annotations

import copy
import difflib
import inspect
import logging
import re
import sys
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from monai.bundle import ConfigParser, ConfigWorkflow, create_workflow

from .errors import OlfbulbError, UsageError, root_cause
from .hardware import pick_device, use_threads  # noqa: F401  (the configs call these through this module)
from .paths import BUNDLE_ROOT
from .weights import WeightSet, load_weights


def load(config: str | Sequence[str | Path], **overrides: Any) -> ConfigWorkflow:
    """One of the bundle's configs and its overlays, initialised. Overrides are values, never expressions."""
    # The caller's logging set-up stays as it is, which MONAI would warn about.
    logging.getLogger(ConfigWorkflow.__module__).setLevel(logging.ERROR)
    paths = [str(BUNDLE_ROOT / "configs" / name) for name in ([config] if isinstance(config, str) else config)]
    try:
        workflow = ConfigWorkflow(paths, logging_file=False, workflow_type=None, bundle_root=BUNDLE_ROOT)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UsageError(f"{paths[-1]}: not a valid config: {error}") from error
    _check_overlays(paths)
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


def resolve(workflow: ConfigWorkflow | ConfigParser, config_id: str) -> Any:
    """Build or run one item of a config, raising a component's own error in place of MONAI's wrapper."""
    try:
        return (workflow if isinstance(workflow, ConfigParser) else workflow.parser).get_parsed_content(config_id)
    except RuntimeError as error:
        cause = root_cause(error)
        if isinstance(cause, OlfbulbError | OSError):
            raise cause from None
        raise


def running_config() -> dict[str, Any]:
    """The config that is building the caller, with all its overlays and overrides. MONAI offers no way to ask."""
    selves = (caller.frame.f_locals.get("self") for caller in inspect.stack(0))
    return next(parser for parser in selves if isinstance(parser, ConfigParser)).get()


def variant(config: dict[str, Any], **overrides: Any) -> ConfigParser:
    """A config with some ids changed, none of whose items is built yet."""
    parser = ConfigParser(copy.deepcopy(config))
    parser.update({key: _literal(value) for key, value in overrides.items()})
    return parser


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
            if isinstance(files, list | tuple):
                _check_overlays(files)


def _check_overlays(files: Sequence[str]) -> None:
    """A misspelt id in an overlay would change nothing. A new id is fine if the config refers to it."""
    for count in range(1, len(files)):
        base, overlay = ConfigParser.load_config_files(files[:count]), ConfigParser.load_config_file(files[count])
        try:
            _check_ids([re.split("#|::", key)[0] for key in overlay if f"@{key}" not in str(overlay)], base)
        except UsageError as error:
            raise UsageError(f"{files[count]}: {str(error).replace('option --', 'id ')}") from None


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


def optional_weights(weights: Any) -> WeightSet | None:
    return None if weights is None else load_weights(weights)


def seed_from(*parts: Any) -> int:
    """Unlike `hash`, the same in every process."""
    return zlib.crc32(repr(parts).encode())


def as_list(value: Any) -> list[Any]:
    """A config value that may be null, one item or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def as_path(value: Any) -> Path:
    """A config value as a path. Fire turns a name such as 2024 into a number."""
    return Path(str(value)).expanduser()
