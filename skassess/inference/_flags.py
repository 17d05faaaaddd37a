"""Options that are true or false."""

from typing import Any

import numpy as np

from skassess._errors import InputError


def check_flag(user: str, option: str, value: Any) -> bool:
    """Refuse an option that is not a truth value: the text "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{user}: {option}={value!r} must be True or False.")
    return bool(value)
