"""Delimited text, as people and spreadsheets save it."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from bridges._errors import ReadError
from bridges._files._cells import convert_columns


def read_csv(
    path: Path, encoding: str | None, sep: str | None, decimal: str | None
) -> pd.DataFrame:
    text = _decode(path, encoding).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
        sep, text = sep or declared[1], "\n" + text[declared.end() :]
    try:
        sep = sep or max(",;\t|", key=lambda candidate: _regularity(text, candidate))
        rows = _rows(path, text, sep)
    except csv.Error as error:
        raise ReadError(f"{path} is not valid CSV ({error}). Check its quotes.") from error
    cells = pd.DataFrame(rows[1:], columns=range(len(rows[0])), dtype=str)
    cells = cells.apply(lambda column: column.str.strip())
    names = [name.strip() for name in rows[0]]
    used = [j for j, name in enumerate(names) if name or (cells[j] != "").any()]
    cells = cells[used].set_axis([names[j] or f"column_{j + 1}" for j in used], axis=1)
    if cells.columns.has_duplicates:
        name = cells.columns[cells.columns.duplicated()][0]
        raise ReadError(f'{path} has several columns named "{name}". Rename them.')
    if len(cells) and re.fullmatch(r"(grand )?totals?:?", cells.iloc[-1, 0], re.IGNORECASE):
        warnings.warn(
            f"{path}: the last row looks like a total, and was read as data. If it is one, "
            "remove it.",
            stacklevel=3,
        )
    return convert_columns(cells, path, sep, decimal)


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if encoding is None:
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ReadError(f"{path} cannot be read as {encoding}. Give its encoding.") from error
        text, encoding = raw.decode("cp1252", errors="surrogateescape"), "guessed"
    if re.search("[\0-\x08\udc80-\udcff]", text):
        raise ReadError(f"{path} is neither a Stata file nor text in a known encoding. Save it as "
                        "UTF-8 CSV, or give its encoding.")  # fmt: skip
    if encoding == "guessed":
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If its text looks wrong, give "
            "its encoding.",
            stacklevel=4,
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _regularity(text: str, sep: str) -> tuple[int, int]:
    """How many of the first lines split into the same number of fields, and that number."""
    reader = csv.reader(io.StringIO(text[:1_000_000]), delimiter=sep, skipinitialspace=True)
    widths = Counter(len(row) for row in islice(reader, 200) if len(row) > 1)
    return max(((n, width) for width, n in widths.items()), default=(0, 0))


def _rows(path: Path, text: str, sep: str) -> list[list[str]]:
    """The header and the data, without empty rows or a title above the header."""
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True)
    lines = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    if not lines:
        raise ReadError(f"{path} holds no data. Check that it was saved whole.")
    filled = [sum(1 for cell in row if cell.strip()) for _, row in lines[:50]]
    # A title fills one cell. So does the header of two columns that R or pandas left half empty.
    half_header = len(lines[0][1]) == 2 and not lines[0][1][0].strip()
    start = 0 if half_header else next((i for i, n in enumerate(filled) if n > 1), 0)
    if start:
        warnings.warn(f"{path}: skipped the title above line {lines[start][0]}.", stacklevel=4)
    header = lines[start][1]
    width, named = len(header), max(j + 1 for j, name in enumerate(header) if name.strip())
    rows = []
    for number, row in lines[start:]:
        if len(row) < named or "".join(row[width:]).strip():
            raise ReadError(
                f"{path}: line {number} has {len(row)} fields, but the header on line "
                f"{lines[start][0]} has {width}. Mend or remove that line, or give sep=."
            )
        rows.append(row if len(row) == width else [*row, *[""] * width][:width])
    return rows
