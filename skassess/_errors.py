"""Errors, warnings and the checks of options that raise them."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np


class InputError(ValueError):
    """The data or an option cannot work. The message names the cause and the cure."""


class NotApplicableError(InputError):
    """An estimator, method and scheme make no sense together. The message names ones that do."""


class SkassessWarning(UserWarning):
    """Something was dropped, or a result needs care."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, SkassessWarning, stacklevel=depth)


def count(n: int, noun: str, plural: str | None = None) -> str:
    """``count(2, "row")`` is ``"2 rows"``."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def listing(names: Iterable[Any], limit: int = 8) -> str:
    """Names separated by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def suggest(name: Any, known: Iterable[Any]) -> str:
    """A sentence with the known names nearest to a misspelt one."""
    by_lower = {str(k).lower(): str(k) for k in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=3)
    if near:
        return "Did you mean " + " or ".join(f'"{by_lower[k]}"' for k in near) + "?"
    return f"Choose from: {listing(by_lower.values(), 12)}."


def check_choice(user: str, option: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse an option that is not one of ``choices``."""
    if not any(value is c or (isinstance(value, str) and value == c) for c in choices):
        raise InputError(
            f"{user}: {option}={value!r} is not known. Use {', '.join(map(repr, choices))}."
        )


def check_flag(user: str, option: str, value: Any) -> bool:
    """Refuse an option that is not a truth value: the text "no" would count as true."""
    if not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{user}: {option}={value!r} must be True or False.")
    return bool(value)


def check_integer(user: str, option: str, value: Any, minimum: int = 1) -> int:
    """Refuse an option that is not a whole number of at least ``minimum``."""
    if not (is_number(value) and value == int(value) and value >= minimum):
        raise InputError(f"{user}: {option}={value!r} must be a whole number, {minimum} or more.")
    return int(value)


def check_probability(user: str, option: str, value: Any) -> float:
    """Refuse an option that is not strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        example = 0.95 if option == "level" else 0.05
        raise InputError(
            f"{user}: {option}={value!r} must lie strictly between 0 and 1, such as {example}."
        )
    return float(value)


def is_number(value: Any) -> bool:
    """Whether a value is a finite real number, and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
