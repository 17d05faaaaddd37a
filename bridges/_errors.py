"""The errors and warnings of readers and writers."""

import inspect
import warnings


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
