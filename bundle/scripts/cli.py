"""The `olfbulb` command: a Fire front end over the bundle's configs. Nothing heavy is imported for `--help`."""

from __future__ import annotations

import difflib
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

import fire

from .commands import COMMANDS
from .errors import OlfbulbError, UsageError
from .startup import import_monai_lean
from .version import __version__

ALIASES = {"center": "centre"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 when every case ran, 1 when some case failed, 2 for a wrong call."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("olfbulb").setLevel(logging.DEBUG if os.environ.get("OLFBULB_DEBUG") else logging.INFO)
    try:
        if words == ["--version"]:
            print(__version__)
        else:
            words = _checked(words)
            # A user's own overlay may name any of MONAI's components.
            if "--help" not in words and not any(word.startswith("--config=") for word in words):
                import_monai_lean()
            fire.Fire(COMMANDS, words, "olfbulb")
    except fire.core.FireExit as stop:
        return int(stop.code or 0)
    except (OlfbulbError, OSError) as error:
        print(f"olfbulb: {error}", file=sys.stderr)
        return getattr(error, "exit_status", 1)
    except KeyboardInterrupt:
        print("olfbulb: interrupted; the same command continues from here", file=sys.stderr)
        return 130
    return 0


def _checked(words: list[str]) -> list[str]:
    """Rewrite the words so that Fire cannot misread them.

    Left alone it would run a command before it complains of an unknown option, take the word after a switch
    for the switch's value, and read the path `1e3` as a number.
    """
    command: Any = COMMANDS
    depth = 0
    while isinstance(command, dict) and depth < len(words) and words[depth] in command:
        command, depth = command[words[depth]], depth + 1
    if {"-h", "--help"} & set(words):
        return [*words[:depth], "--", "--help"]
    if isinstance(command, dict):
        got = f"unknown command {words[depth]!r}" if depth < len(words) else "no command"
        raise UsageError(f"{got}; choose from {', '.join(command)}, or see --help")
    return [*words[:depth], *_literals(command, words[depth:])]


def _literals(command: Callable[..., None], words: list[str]) -> list[str]:
    signature = inspect.signature(command)
    options = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_POSITIONAL}
    positional: list[str] = []
    named: dict[str, Any] = {}
    rest = iter(words)
    for word in rest:
        if word == "--":
            positional.extend(rest)
        elif not re.match(r"--?[a-zA-Z]", word):
            positional.append(word)
        else:
            flag, equals, text = word.partition("=")
            option = _option(flag, options)
            if not equals:
                text = "true" if option.annotation == "bool" else next(rest, "--")
            if text.startswith("--") or not text:
                raise UsageError(f"{flag} needs a value")
            named[option.name] = _typed(flag, text, option.annotation)
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        raise UsageError(
            f"{str(error).replace('a required argument: ' + chr(39), chr(39) + '--')}; see --help"
        ) from None
    return [*map(repr, positional), *(f"--{name}={value!r}" for name, value in named.items())]


def _option(flag: str, options: dict[str, inspect.Parameter]) -> inspect.Parameter:
    name = flag.lstrip("-").replace("-", "_")
    name = ALIASES.get(name, name)
    if len(name) == 1 and len(matches := [option for option in options if option.startswith(name)]) == 1:
        name = matches[0]
    if name not in options:
        close = difflib.get_close_matches(name, options, 1)
        raise UsageError(f"unknown option {flag}" + (f"; did you mean --{close[0]}?" if close else "; see --help"))
    return options[name]


def _typed(flag: str, text: str, annotation: str) -> Any:
    kinds: dict[str, tuple[Callable[[str], Any], str]] = {
        "bool": (lambda word: {"true": True, "false": False}[word.lower()], "true or false"),
        "int": (int, "a whole number"),
        "float": (float, "a number"),
    }
    convert, wanted = kinds.get(annotation.partition(" ")[0], (str, "text"))
    try:
        return convert(text)
    except (KeyError, ValueError):
        raise UsageError(f"{flag} must be {wanted}, got {text!r}") from None
