"""Tables, as spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from ..errors import UsageError

# A line's number, and its cells under the simplified headers.
Row = tuple[int, dict[str, str]]

DELIMITERS = (",", ";", "\t", "|")
# UTF-32 first: its little-endian mark starts with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp932", "gbk", "cp949")
MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "none", "-", ".", "?")

logger = logging.getLogger(__name__)


def read_table(path: Path, needed: Collection[str], known: Collection[str]) -> list[Row]:
    """The rows under a header that has one of the `needed` columns."""
    return titled_table(path, needed, known)[1]


def titled_table(path: Path, needed: Collection[str], known: Collection[str]) -> tuple[dict[str, str], list[Row]]:
    """Each simplified header with its title as the user wrote it, and the rows."""
    if not path.is_file():
        raise UsageError(f"{path}: no such file")
    readings = list(decodings(path.read_bytes()))
    if len(readings) > 1:
        logger.warning("%s: is not UTF-8, so its letters outside ASCII are a guess; save it as CSV UTF-8", path)
    table = _table_of(readings[0], path, needed, known) if readings else None
    if table is None:
        raise UsageError(f"{path}: no row names the column `{next(iter(needed))}`; save the table as CSV with a header")
    return table


def number(text: str, place: str) -> float | None:
    """A cell's number, with a decimal point or comma, or None for a missing value."""
    if text.lower() in MISSING:
        return None
    plain = re.sub(r"[\s'’]", "", text).replace("−", "-")
    if re.fullmatch(r"[-+]?\d{1,3}((,\d{3})+\.\d+|(,\d{3}){2,})", plain):
        plain = plain.replace(",", "")
    elif re.fullmatch(r"[-+]?\d{1,3}((\.\d{3})+,\d+|(\.\d{3}){2,})", plain):
        plain = plain.replace(".", "")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", plain):
        raise UsageError(f"{place}: {text!r} is not a number")
    return float(plain.replace(",", "."))


def decodings(content: bytes) -> Iterator[str]:
    encodings: tuple[str, ...] = tuple(encoding for mark, encoding in MARKS if content.startswith(mark))[:1]
    if not encodings and b"\0" in content:
        encodings = ("utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be",)
    for encoding in encodings or ("utf-8", *CODE_PAGES):
        try:
            yield content.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
        except UnicodeError:
            continue
        if encoding == "utf-8":
            return


def rows_of(text: str, path: Path, needed: Collection[str], known: Collection[str]) -> list[Row] | None:
    """The rows below the first that names a `needed` column, under whichever delimiter gives most `known` ones."""
    table = _table_of(text, path, needed, known)
    return None if table is None else table[1]


def _table_of(
    text: str, path: Path, needed: Collection[str], known: Collection[str]
) -> tuple[dict[str, str], list[Row]] | None:
    tables = []
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(f"{path}, line {reader.line_num}: {error}") from error
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(rows):
            if set(_headers(cells)).intersection(needed):
                tables.append((_headers(cells), cells, rows[index + 1 :]))
    if not tables:
        return None

    headers, titles, body = max(tables, key=lambda table: len(set(table[0]).intersection(known)))
    if twice := [header for header in known if headers.count(header) > 1]:
        raise UsageError(f"{path}: the column `{twice[0]}` appears twice")
    for line, cells in body:
        if any(cells[len(headers) :]):
            raise UsageError(f"{path}, line {line}: more cells than the header has; put text with a comma in quotes")
    found = [(line, dict(zip(headers, cells, strict=False))) for line, cells in body if _headers(cells) != headers]
    return dict(zip(headers, titles, strict=True)), found


def first_of(row: dict[str, str], headers: Collection[str]) -> str:
    return next((row[header] for header in headers if row.get(header)), "")


def _headers(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()).replace("center", "centre") for cell in cells]
