"""Further spellings of a command's options, such as a letter that has come to fit two of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Command = TypeVar("Command", bound=Callable[..., None])


def also_spelt(**spellings: str) -> Callable[[Command], Command]:
    """For each option, its other spellings with spaces between them."""

    def mark(command: Command) -> Command:
        vars(command)["aliases"] = {other: name for name, others in spellings.items() for other in others.split()}
        return command

    return mark
