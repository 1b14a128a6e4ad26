"""`--help`, from a command's signature and docstring. Fire's own shows Python types and drops the example."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

WIDTH, COLUMN = 100, 28
PLACEHOLDERS = {"bool": "", "int": " N", "float": " NUMBER"}


def kind_of(option: inspect.Parameter) -> str:
    """`int` for `int | None`, `list` for `list[str]`, and so on, whether the annotation is text or a type."""
    annotation = option.annotation
    return re.split(r"\W", annotation if isinstance(annotation, str) else inspect.formatannotation(annotation))[0]


def group_help(name: str, commands: Mapping[str, Any]) -> str:
    rows = [
        _row(f"{word} {inner}".strip(), _sections(command)[""].partition("\n")[0])
        for word, entry in commands.items()
        for inner, command in (entry if isinstance(entry, dict) else {"": entry}).items()
    ]
    first = next(iter(commands.values()))
    closing = f"`{name} COMMAND --help` explains a command's options."
    return "\n\n".join([f"Usage: {name} COMMAND ...", "\n".join(["Commands:", *rows]), *_example(first), closing])


def command_help(name: str, command: Callable[..., None]) -> str:
    sections = _sections(command)
    entries = re.findall(r"^(\w+): (.*(?:\n .*)*)", sections.get("Args", ""), re.MULTILINE)
    explained = {option: " ".join(text.split()) for option, text in entries}
    usage, rows = [f"Usage: {name}"], []
    for option in inspect.signature(command).parameters.values():
        text, form = explained.get(option.name, ""), shown(option)
        if option.default is option.empty:
            usage.append(form)
        elif option.kind is not option.KEYWORD_ONLY:
            usage.append(f"[{form}]")
        if option.default not in (option.empty, None) and option.default is not False:
            text += f" Default: {option.default}."
        rows.append(_row(form, text))
    options = ["\n".join(["Arguments and options:", *rows])] if rows else []
    about = [textwrap.fill(paragraph, WIDTH, break_on_hyphens=False) for paragraph in sections[""].split("\n\n")]
    return "\n\n".join([" ".join(usage + ["[OPTIONS]"] * bool(rows)), *about, *options, *_example(command)])


def _sections(command: Callable[..., None]) -> dict[str, str]:
    """The docstring's parts by heading. The opening text has none."""
    parts = ["", *re.split(r"^(Args|Example)s?:\n", inspect.getdoc(command) or "", flags=re.MULTILINE)]
    return {heading: textwrap.dedent(text).strip() for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def _example(command: Callable[..., None]) -> list[str]:
    example = _sections(command).get("Example")
    return [f"Example:\n{textwrap.indent(example, '  ')}"] if example else []


def shown(option: inspect.Parameter) -> str:
    word, kind = option.name.upper(), kind_of(option)
    if option.kind is not option.KEYWORD_ONLY:
        return word + "..." * (option.kind is option.VAR_POSITIONAL)
    value = PLACEHOLDERS.get(kind, f" {word.rpartition('_')[2]}" + "..." * (kind == "list"))
    return f"--{option.name.replace('_', '-')}{value}"


def _row(left: str, text: str) -> str:
    start = f"  {left}  ".ljust(COLUMN)
    filled = textwrap.fill(text, WIDTH, initial_indent=start, subsequent_indent=" " * COLUMN, break_on_hyphens=False)
    return filled or start
