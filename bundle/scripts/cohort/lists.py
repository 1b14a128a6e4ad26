"""Lists of scans, as spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import logging
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ..errors import UsageError
from ..localization.locate import Centre, parse_centre
from ..reading.scan import image_suffix
from .case import Case, stem

LIST_SUFFIXES = (".csv", ".tsv", ".txt")
NAME_HEADERS = ("case", "subid", "id", "participantid", "subjectid", "subject")
IMAGE_HEADERS = ("image", "t2w", "t2", "path", "file", "filename", "scan")
CENTRE_HEADERS = ("centrexmm", "centreymm", "centrezmm")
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

logger = logging.getLogger(__name__)


def read_list(path: Path, data_dir: Path | None = None) -> list[Case]:
    """Relative paths start at `data_dir`, or else at the list's folder.

    A file does not say which code page it is in. The one under which most of its scans exist is taken,
    and Western European where that does not decide.
    """
    readings, refusals = [], []
    for text in _decodings(path.read_bytes()):
        try:
            readings.append(_cases(text, path, data_dir or path.parent))
        except UsageError as error:
            refusals.append(error)
    if not readings:
        raise refusals[0] if refusals else UsageError(f"{path}: is not text; save the list as CSV")
    found = [sum(os.path.lexists(case.path) for case in cases) for cases in readings]
    best, *rivals = (cases for cases, count in zip(readings, found, strict=True) if count == max(found))
    if doubtful := [case.name for cases in rivals for case, other in zip(best, cases, strict=False) if case != other][
        :1
    ]:
        logger.warning("%s: is not UTF-8, so names such as %r are a guess; save it as CSV UTF-8", path, *doubtful)
    return best


def _decodings(content: bytes) -> Iterator[str]:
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


def _cases(text: str, path: Path, data_dir: Path) -> list[Case]:
    cases = []
    for line, row in _rows(text, path):
        name = next((row[header] for header in NAME_HEADERS if row.get(header)), "")
        image = next((row[header] for header in IMAGE_HEADERS if row.get(header)), "")
        if not image:
            raise UsageError(f"{path}, line {line}: the row names no image")
        file = _locate(image, name, data_dir)
        cases.append(Case(name or stem(file), file, centre=_centre(row, f"{path}, line {line}")))
    return cases


def _rows(text: str, path: Path) -> list[tuple[int, dict[str, str]]]:
    """The rows below the first that names an image column, under whichever delimiter splits that row most."""
    tables = []
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(f"{path}, line {reader.line_num}: {error}") from error
        rows = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(rows):
            if set(_headers(cells)) & set(IMAGE_HEADERS):
                tables.append((_headers(cells), rows[index + 1 :]))
    if not tables:
        lines = [(number, line.strip().strip('"')) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
        if lines and all(image_suffix(Path(line)) and not re.search("[,;\t]", line) for _, line in lines):
            return [(number, {"image": line}) for number, line in lines]
        raise UsageError(
            f"{path}: no row names an `image` column; the header should read `case,image` or `subid,image`"
        )

    known = {*NAME_HEADERS, *IMAGE_HEADERS, *CENTRE_HEADERS}
    headers, body = max(tables, key=lambda table: len(known.intersection(table[0])))
    if twice := [header for header in known if headers.count(header) > 1]:
        raise UsageError(f"{path}: the column `{twice[0]}` appears twice")
    for line, cells in body:
        if any(cells[len(headers) :]):
            raise UsageError(f"{path}, line {line}: more cells than the header has; put a path with a comma in quotes")
    return [(line, dict(zip(headers, cells, strict=False))) for line, cells in body if _headers(cells) != headers]


def _headers(cells: list[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()).replace("center", "centre") for cell in cells]


def _locate(image: str, name: str, data_dir: Path) -> Path:
    """The published tool's lists give a file inside a folder named after the subject."""
    folders = [data_dir / name, data_dir] if name and Path(name).name == name and name != ".." else [data_dir]
    paths = [folder / os.path.expanduser(text) for folder in folders for text in (image, image.replace("\\", "/"))]  # noqa: PTH111
    # macOS and other systems store accents differently.
    candidates = [
        spelling
        for path in map(str, paths)
        for spelling in (path, unicodedata.normalize("NFC", path), unicodedata.normalize("NFD", path))
    ]
    missing = folders[0] if os.path.isdir(folders[0]) else data_dir  # noqa: PTH112
    return Path(os.path.abspath(next(filter(os.path.lexists, candidates), missing / image)))  # noqa: PTH100


def _centre(row: dict[str, str], place: str) -> Centre | None:
    values = [row.get(header, "").replace(",", ".").replace("−", "-") for header in CENTRE_HEADERS]
    try:
        return parse_centre(",".join(values)) if any(values) else None
    except UsageError:
        raise UsageError(f"{place}: the centre needs three numbers in RAS mm, got {values}") from None
