"""The `olfbulb` command: a Fire front end over the bundle's configs. Nothing heavy is imported for `--help`."""

from __future__ import annotations

import difflib
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

import fire

from .commands import COMMANDS
from .commands.help import command_help, group_help, kind_of, shown
from .errors import OlfbulbError, UsageError
from .system.console import AboveBars, escape_what_cannot_be_shown, show
from .version import __version__
from .workflow.startup import import_monai_lean

ALIASES = {"center": "centre"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 when every case ran, 1 when some case failed, 2 for a wrong call."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    escape_what_cannot_be_shown()
    logging.basicConfig(format="%(levelname)s: %(message)s", handlers=[AboveBars()])
    logging.getLogger("olfbulb").setLevel(logging.DEBUG if os.environ.get("OLFBULB_DEBUG") else logging.INFO)
    try:
        if "--version" in takewhile(lambda word: word != "--", words):
            show(__version__)
        elif {"-h", "--help"} & set(words):
            command, depth = _command(words)
            name = " ".join(["olfbulb", *words[:depth]])
            show(group_help(name, command) if isinstance(command, dict) else command_help(name, command))
        else:
            words = _checked(words)
            # A user's own overlay may name any of MONAI's components.
            if not any(word.startswith("--config=") for word in words):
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


def _command(words: list[str]) -> tuple[Any, int]:
    """The command, or the group of commands, that the first words name, and how many words that took."""
    command: Any = COMMANDS
    depth = 0
    while isinstance(command, dict) and depth < len(words) and words[depth] in command:
        command, depth = command[words[depth]], depth + 1
    return command, depth


def _checked(words: list[str]) -> list[str]:
    """Rewrite the words so that Fire cannot misread them.

    Left alone it would run a command before it complains of an unknown option, take the word after a switch
    for the switch's value, and read the path `1e3` as a number.
    """
    command, depth = _command(words)
    if isinstance(command, dict):
        got = f"unknown command {words[depth]!r}" if depth < len(words) else "no command"
        raise UsageError(f"{got}; choose from {', '.join(command)}, or see --help")
    return [*words[:depth], *_literals(command, words[depth:])]


def _literals(command: Callable[..., None], words: list[str]) -> list[str]:
    signature = inspect.signature(command)
    options = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_POSITIONAL}
    positional: list[str] = []
    named: dict[str, Any] = {}
    rest, taking = iter(words), positional
    for word in rest:
        if word == "--":
            positional.extend(rest)
        elif not re.match(r"--?[a-zA-Z]", word):
            taking.append(word)
        else:
            flag, equals, text = word.partition("=")
            option = _option(flag, options, getattr(command, "aliases", {}))
            kind, taking = kind_of(option), positional
            if not equals:
                text = "true" if kind == "bool" else next(rest, "--")
            if text.startswith("--") or not text:
                raise UsageError(f"{flag} needs a value")
            if kind == "list":  # it takes all words up to the next option
                taking = named.setdefault(option.name, [])
                taking.append(text)
            else:
                named[option.name] = _typed(flag, text, kind)
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        problem = str(error)
        if missing := re.match(r"missing .*'(\w+)'", problem):
            problem = f"missing {shown(options[missing[1]])}"
        raise UsageError(f"{problem}; see --help") from None
    return [*map(repr, positional), *(f"--{name}={value!r}" for name, value in named.items())]


def _option(flag: str, options: dict[str, inspect.Parameter], aliases: dict[str, str]) -> inspect.Parameter:
    """A letter stands for the one option that begins with it. `aliases` are a command's own further spellings."""
    name = flag.lstrip("-").replace("-", "_")
    name = (ALIASES | aliases).get(name, name)
    if len(name) == 1 and len(matches := [option for option in options if option.startswith(name)]) == 1:
        name = matches[0]
    if name not in options:
        close = difflib.get_close_matches(name, options, 1)
        raise UsageError(f"unknown option {flag}" + (f"; did you mean --{close[0]}?" if close else "; see --help"))
    return options[name]


def _typed(flag: str, text: str, kind: str) -> Any:
    kinds: dict[str, tuple[Callable[[str], Any], str]] = {
        "bool": (lambda word: {"true": True, "false": False}[word.lower()], "true or false"),
        "int": (int, "a whole number"),
        "float": (float, "a number"),
    }
    convert, wanted = kinds.get(kind, (str, "text"))
    try:
        return convert(text)
    except (KeyError, ValueError):
        raise UsageError(f"{flag} must be {wanted}, got {text!r}") from None
