"""Choose a reader by a file's content."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from bridges._errors import ReadError, first_bytes
from bridges._files._csv import read_csv
from bridges._files._dta import is_dta, read_dta

_OTHER_KINDS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a spreadsheet or a zip archive",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"RDX", b"RDA2", b"RDA3", b"X\n\0", b"A\n2\n", b"A\n3\n"): (
        "an R file or a compressed file"
    ),
    (b"PAR1",): "a Parquet file",
    (b"$FL2", b"$FL3"): "an SPSS file",
    (b"%PDF", b"<!DOCTYPE", b"<!doctype", b"<html"): "a document or web page",
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a Stata or delimited text file, told apart by content.

    Parameters
    ----------
    encoding : the encoding of the text. By default Unicode, or else Windows-1252 with a warning.
    sep, decimal : the separator and decimal mark of a text file; by default both are detected.
    """
    start = first_bytes(path)
    if is_dta(start) or (Path(path).suffix.lower() == ".dta" and b"," not in start):
        return read_dta(path, encoding=encoding)
    for marks, kind in _OTHER_KINDS.items():
        if start.startswith(marks):
            raise ReadError(f"{path} is {kind}, which cannot be read. Save it as .dta or CSV.")
    return read_csv(Path(path).expanduser(), encoding, sep, decimal)


def read_table(
    path: str | os.PathLike[str], *, name: str | None = None, **options: Any
) -> pd.DataFrame:
    """Read one data frame from any file that ``read`` takes."""
    if name is not None:
        raise ReadError(f"{path} holds a single table. Leave out name=.")
    return read(path, **options)
