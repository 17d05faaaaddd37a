"""A file to be read: opened, unpacked within a limit, and named in every message."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bridges._errors import ReadError

# Real data rarely shrink tenfold, so a file may grow to the larger of these.
_MAX_BYTES = 500_000_000
_MAX_RATIO = 100

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


class Source:
    """The content of a file. That of a compressed file, or a zip of one file, is what it holds."""

    def __init__(self, path: str | os.PathLike[str], max_bytes: int | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ReadError(f"Expected the path of a file, but got a {type(path).__name__}.")
        if max_bytes is not None and not (isinstance(max_bytes, int | float) and max_bytes > 0):
            raise ReadError(f"max_bytes={max_bytes!r} is not a size. Give a positive number.")
        self._name = os.fspath(path)
        self._content: bytes | None = None
        self.path = Path(os.path.expanduser(self._name))
        self.is_workbook = False
        try:
            with self.open() as file:
                if not file.seekable():  # a pipe can be read only once
                    self._content = file.read()
            self._look()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ReadError(f"Cannot open {self}: {cause}. Check the path.") from error
        self.limit = max_bytes or max(_MAX_BYTES, _MAX_RATIO * self.size)
        if self.start.startswith(b"PK\x03\x04"):
            self._unzip()
        for mark, opener in _STREAMS.items():
            if re.match(mark, self.start):
                with self.decoding("compressed"), self.open() as file, opener(file) as stream:
                    self._expand(stream)
        if not self.start:
            raise ReadError(f"{self} is empty. Save or download it again.")

    def __str__(self) -> str:
        return self._name

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self._content is None else io.BytesIO(self._content)

    def read(self) -> bytes:
        return self.path.read_bytes() if self._content is None else self._content

    def check_size(self, n_bytes: float) -> None:
        """Refuse to go on if the content would take more than the limit."""
        if n_bytes > self.limit:
            raise ReadError(
                f"{self} expands to more than the limit of {self.limit:,.0f} bytes. If you trust "
                "the file, give a larger max_bytes=."
            )

    @contextmanager
    def decoding(self, kind: str) -> Iterator[None]:
        """Turn the many ways in which a decoder fails on a damaged file into one error."""
        try:
            yield
        except (ReadError, Warning):
            raise
        except Exception as error:
            cause = str(error).strip()[:200] or type(error).__name__
            raise ReadError(
                f"{self} is a truncated or damaged {kind} file ({cause}). Save or download it "
                "again."
            ) from error

    def _look(self) -> None:
        with self.open() as file:
            self.start = file.read(64)
            self.size = file.seek(0, os.SEEK_END)

    def _expand(self, stream: IO[bytes]) -> None:
        content = io.BytesIO()
        while chunk := stream.read(1 << 22):
            self.check_size(content.tell() + len(chunk))
            content.write(chunk)
        self._content = content.getvalue()
        self._look()

    def _unzip(self) -> None:
        with (
            self.decoding("spreadsheet or zip"),
            self.open() as file,
            zipfile.ZipFile(file) as archive,
        ):
            members = [
                member
                for member in archive.infolist()
                if not member.is_dir() and not member.filename.startswith("__MACOSX/")
            ]
            self.check_size(sum(member.file_size for member in members))
            names = [member.filename for member in members]
            if any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in names):
                self.is_workbook = True
            elif len(members) == 1:
                with archive.open(members[0]) as stream:
                    self._expand(stream)
            else:
                raise ReadError(
                    f"{self} is a zip archive of {len(names)} files ({', '.join(names[:5])}), and "
                    "not an .xlsx spreadsheet. Unzip it, or save it as .xlsx or CSV."
                )
