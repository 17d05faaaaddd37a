"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bridges._errors import WriteError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file with the suffix of ``path``, which replaces it if the block succeeds.

    Otherwise ``path`` stays as it was. A failure of the file system becomes a ``WriteError``.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))  # write through a link, not over it
    scratch = target.parent / f".{secrets.token_hex(8)}{target.suffix}"
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise WriteError(f"Cannot write {path}: it is read-only or not a file. Give another path.")
    try:
        scratch.touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, scratch)
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder."
        ) from error
