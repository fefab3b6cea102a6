"""Numbers and pairs as users give them, checked."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdlmodels._errors import DataError


def as_number(value: Any, what: str) -> float:
    """A float that is not NaN, or an error that starts with `what`."""
    try:
        number = float(value) if np.ndim(value) == 0 else np.nan
    except (TypeError, ValueError):
        number = np.nan
    if np.isnan(number):
        raise DataError(f"{what} must be a number, not {value!r}.")
    return number


def as_count(value: Any, what: str, least: int) -> int:
    """A whole number of at least `least`, or an error that starts with `what`."""
    number = as_number(value, what)
    if isinstance(value, bool) or not number.is_integer() or number < least:
        raise DataError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def as_pair(value: Any, what: str) -> tuple[Any, Any]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable) or len([*value]) != 2:
        raise DataError(f"{what} must be a pair such as (0, 1), not {value!r}.")
    first, second = value
    return first, second


def as_flag(value: Any, what: str, hint: str = "") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{what} must be True or False, not {value!r}.{hint}")
    return bool(value)


def check_level(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, not {alpha!r}. 95% is alpha=0.05.")
    return alpha
