"""Text that stays readable: on a console that lacks some of its letters, and beside a progress bar."""

import io
import logging
import os
import sys

from tqdm import tqdm


class AboveBars(logging.StreamHandler):
    """Gives each message a line of its own, which a progress bar would otherwise start."""

    def emit(self, record: logging.LogRecord) -> None:
        with tqdm.external_write_mode(self.stream):
            super().emit(record)


def escape_what_cannot_be_shown() -> None:
    """Standard error does so by itself. Call this where olfbulb starts to work for a user."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def show(text: str) -> None:
    """Print a text whose reader may leave early, as `head` and a pager do."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # Python flushes once more when it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
