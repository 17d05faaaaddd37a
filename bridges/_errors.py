"""The error that readers raise."""

import os
from pathlib import Path


class ReadError(ValueError):
    """A file cannot be read, or not without guessing. The message names it and the cause."""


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
