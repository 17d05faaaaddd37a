"""Delimited text, as people and spreadsheets save it."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from bridges._errors import ReadError, warn
from bridges._files._cells import convert_columns
from bridges._files._layout import Line, TextOptions, find_table
from bridges._files._source import Source
from bridges._files._table import chosen, decode, labelled

_QUOTED = '"[^"\n]*"'


def load_csv(
    source: Source, encoding: str | None, sep: str | None, options: TextOptions
) -> pd.DataFrame:
    if sep and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ReadError(f'sep={sep!r} is not a separator. Give one character, such as ";".')
    text = _decode(source, encoding).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):  # Excel's hint
        sep, text = sep or declared[1], "\n" + text[declared.end() :]
    try:
        if not sep and re.match(f"{_QUOTED}( {_QUOTED})+\n", text):  # R's write.table
            sep = " "
        sep = sep or max(",;\t|", key=lambda candidate: _regularity(text, candidate))
        table = find_table(_lines(source, _as_r_means_it(text, sep), sep), source, options)
    except csv.Error as error:
        raise ReadError(f"{source} is not valid CSV ({error}). Check its quotes.") from error
    wanted = chosen(options.columns, table.cells.columns, source)
    frame = convert_columns(
        table.cells, wanted, source, decimal=options.decimal, doubtful=".," if sep == ";" else ","
    )
    return labelled(frame.reset_index(drop=True), variable_labels=table.labels)


def _decode(source: Source, encoding: str | None) -> str:
    raw = source.read()
    if encoding is None:
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    guess = None
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ReadError(f"{source} cannot be read as {encoding}. Give its encoding.") from error
        text, guess = _guess(raw)
    if re.search("[\0-\x08\udc80-\udcff]", text):
        raise ReadError(
            f"{source} is neither a known kind of data file nor text in a known encoding. Save it "
            "as UTF-8 CSV, or give its encoding."
        )
    if guess:
        warn(f"{source} {guess} read as Windows-1252. If its text looks wrong, give its encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess(raw: bytes) -> tuple[str, str]:
    """The text of a file that is not valid UTF-8, and how to say what was assumed."""
    text, valid = raw.decode(errors="surrogateescape"), raw.decode(errors="ignore")
    if len(valid) - len(valid.encode("ascii", "ignore")) <= len(text) - len(valid):
        return raw.decode("cp1252", errors="surrogateescape"), "is not UTF-8, and was"
    stray = {0xDC00 + byte: decode(bytes([byte])) for byte in range(128, 256)}
    return text.translate(stray), "is UTF-8 but for some bytes, which were"


def _regularity(text: str, sep: str) -> tuple[int, int]:
    """How many of the first lines split into the same number of fields, and that number."""
    reader = csv.reader(io.StringIO(text[:1_000_000]), delimiter=sep, skipinitialspace=True)
    widths = Counter(len(row) for row in islice(reader, 200) if len(row) > 1)
    return max(((n, width) for width, n in widths.items()), default=(0, 0))


def _as_r_means_it(text: str, sep: str) -> str:
    """R quotes all text, so its bare NA is no country code. It may not name its row names."""
    mark = re.escape(sep)
    if not re.match(f"{_QUOTED}({mark}{_QUOTED})*\n", text):
        return text
    header, *rows = islice(csv.reader(io.StringIO(text[:1_000_000]), delimiter=sep), 2)
    if rows and len(rows[0]) == len(header) + 1 and rows[0][-1] and re.match('.*\n"', text):
        text = f'""{sep}{text}'
    pieces = text.split('"')
    outside, whole_cell = "\0".join(pieces[::2]), f"(?<=[{mark}\n]){{}}(?![^{mark}\n])"
    if "NA" not in outside or re.search(whole_cell.format("(?!NA)[A-Z][A-Z]"), outside):
        return text
    pieces[::2] = re.sub(whole_cell.format("NA"), ".", outside).split("\0")
    return '"'.join(pieces)


def _lines(source: Source, text: str, sep: str) -> list[Line]:
    """The rows that are not empty."""
    # A quote that is never closed swallows the rest of the file, and this last line with it.
    reader = csv.reader(io.StringIO(f"{text}\n\1"), delimiter=sep, skipinitialspace=True)
    lines = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    if lines.pop()[1] != ["\1"]:
        raise ReadError(
            f"{source}: a quote after line {lines[-1][0] if lines else 0} is never closed. Mend "
            "it, or check that the file was saved whole."
        )
    return lines
