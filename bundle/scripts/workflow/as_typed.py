"""Paths and names as the user typed them.

MONAI's command hands each word to Fire, which reads `2024_01` as 202401, `2024.10` as 2024.1, `a,b` as a pair and
`a#b` as `a`. A run would then read another folder's scans, or write where nobody looks.
"""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fire.parser import DefaultParseValue

from ..errors import UsageError
from .overrides import MARKS, literal

SEVERAL = ("input", "others", "weights", "also")
TEXT = (*SEVERAL, "checkpoint", "covariates", "name", "only", "series", "start_from", "structure", "template")
TEXT_ENDINGS = ("_dir", "_file", "_name", "_uri", "_weights")
FLAG = re.compile("--|-[a-zA-Z]")


def text_overrides(given: Mapping[str, Any], words: Sequence[str]) -> dict[str, Any]:
    """Those of the overrides `given` that are text, as the command line's `words` have them and safe from MONAI."""
    texts = {key: value for key, value in given.items() if _holds_text(key) and isinstance(value, str)}
    found = {key: literal(text) for key, text in texts.items() if not text.startswith(MARKS)}
    for key, text in dict(_options(words)).items():
        # The words may be meant for another config, which runs this one.
        if not _holds_text(key) or given.get(key) != DefaultParseValue("True" if text is None else text):
            continue
        if text is None:
            raise UsageError(f"--{key} needs a value")
        if os.path.lexists(text):
            found[key] = literal(text)
        elif not text.startswith(MARKS) and (text != "None" or key == "output_dir"):
            found[key] = literal(_meant(text, several=key in SEVERAL))
    return found


def _holds_text(key: str) -> bool:
    name = re.split("#|::", key)[-1]
    return name in TEXT or name.endswith(TEXT_ENDINGS)


def _options(words: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    """Each option with its value, as Fire pairs them."""
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        if FLAG.match(word):
            key, equals, text = word.lstrip("-").partition("=")
            yield key.replace("-", "_"), text if equals else None if FLAG.match(following) else following


def _meant(text: str, several: bool) -> str | list[str]:
    """Of Fire's syntax, only quotes and lists keep their meaning."""
    try:
        node = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        return text
    if ast.get_source_segment(text, node) != text.rstrip():
        return text
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and text[0] in "'\"":
        return node.value
    if several and isinstance(node, ast.List | ast.Tuple):
        return [str(_meant(ast.get_source_segment(text, item) or "", False)) for item in node.elts]
    return text
