"""The kinds of error that users see as a message, without a traceback."""

from collections.abc import Mapping


class OlfbulbError(Exception):
    exit_status = 1


class UsageError(OlfbulbError, ValueError):
    """The call is wrong, so no case can run."""

    exit_status = 2


class CaseError(OlfbulbError, ValueError):
    """One scan cannot be measured. The others go on. `flags` maps those raised so far to their reasons."""

    def __init__(self, message: str, flags: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.flags = dict(flags or {})


def root_cause(error: BaseException) -> BaseException:
    """The error inside the RuntimeErrors that MONAI wraps around those of components."""
    while type(error) is RuntimeError and error.__cause__ is not None:
        error = error.__cause__
    return error
