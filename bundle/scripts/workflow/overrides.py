"""What users change in a config. MONAI would accept any misspelt id, and read some paths as its own syntax."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from monai.bundle import ConfigParser

from ..errors import UsageError

# Text that starts with one of these is an expression, a reference or a macro.
MARKS = ("$", "@", "%")


def literal(value: Any) -> Any:
    """A value that MONAI hands on unchanged. It would evaluate text that starts with a mark, and turn # into ::."""
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    if isinstance(value, str) and (value.startswith(MARKS) or "#" in value):
        return "$" + re.sub("[#@%]", lambda found: f"\\x{ord(found[0]):x}", ascii(value))
    return value


def check_overlays(files: Sequence[str]) -> None:
    """A misspelt id in an overlay would change nothing. A new id is fine if the config refers to it."""
    for count in range(1, len(files)):
        base, overlay = ConfigParser.load_config_files(files[:count]), ConfigParser.load_config_file(files[count])
        try:
            check_ids([re.split("#|::", key)[0] for key in overlay if f"@{key}" not in str(overlay)], base)
        except UsageError as error:
            raise UsageError(f"{files[count]}: {str(error).replace('option --', 'id ')}") from None


def check_ids(overrides: Iterable[str], config: dict[str, Any]) -> None:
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
