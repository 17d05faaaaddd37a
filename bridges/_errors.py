"""The errors and warnings of readers and writers."""

import inspect
import os
import warnings
from pathlib import Path


class ReadError(ValueError):
    """A file cannot be read, or not without guessing. The message names it and the cause."""


class WriteError(ValueError):
    """A file cannot be written, or not without changing a value. The message names the cause."""


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__", None) in ("bridges", "bridges._files"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def first_bytes(path: str | os.PathLike[str], size: int = 64) -> bytes:
    """The start of a file, which must exist and hold something."""
    try:
        with Path(path).expanduser().open("rb") as file:
            start = file.read(size)
    except OSError as error:
        raise ReadError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    if not start:
        raise ReadError(f"{path} is empty. Save or download it again.")
    return start
