"""The names of columns that users never name themselves.

Engines know only flat columns of numbers. A *part* belongs to a design column, as the payoffs of a
lottery do. A *side* column belongs to an option, as a censoring point does. In a choice set, every
column has a copy for each *slot*, which holds one alternative.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mdlmodels.numerics._arrays import Array, Columns, take_rows

#: Control characters, which no column of a user's has in its name.
_PART, _SLOT = "\x1f", "\x1e"
_COVARIATES = "covariates of "


def part(stem: str, name: str) -> str:
    return f"{stem}{_PART}{name}"


def side(role: str) -> str:
    return part("", role)


SITUATION, AVAILABLE = side("situation"), side("available")


def is_part(name: Any) -> bool:
    """Side columns count as parts."""
    return isinstance(name, str) and _PART in name


def is_side(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(_PART)


def parts_of(stem: str, names: Iterable[Any]) -> dict[str, str]:
    """The full name of each of a column's parts, by its own name."""
    prefix = stem + _PART
    return {n.removeprefix(prefix): n for n in names if is_part(n) and n.startswith(prefix)}


def user_name(name: str) -> str:
    return name.rpartition(_PART)[2] if is_side(name) else name.partition(_PART)[0]


def slot(name: str, number: int) -> str:
    return f"{name}{_SLOT}{number}"


def without_slots(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name.partition(_SLOT)[0] for name in names))


def slot_count(columns: Columns) -> int:
    """Zero, unless these are the columns of choice sets."""
    count = 0
    while slot(AVAILABLE, count) in columns:
        count += 1
    return count


def slots_joined(columns: Columns) -> dict[str, Array]:
    """Each column's slots, one after the other along the last axis."""
    numbers = range(slot_count(columns))
    names = [name for name in without_slots(columns) if slot(name, 0) in columns]
    return {n: np.concatenate([columns[slot(n, j)] for j in numbers], axis=-1) for n in names}


def offered_alternatives(columns: Columns) -> Columns:
    """The columns of choice sets with a row for each available alternative; others as they are."""
    if not slot_count(columns):
        return columns
    long = slots_joined(columns)
    return take_rows(long, long[AVAILABLE] > 0)


def covariates_of(parameter: str) -> str:
    """The side column whose parts are a parameter's covariates."""
    return side(f"{_COVARIATES}{parameter}")


def varying_parameter(name: str) -> str | None:
    """The inverse of `covariates_of`, for that column or a part of it."""
    prefix = side(_COVARIATES)
    return name.removeprefix(prefix).partition(_PART)[0] if name.startswith(prefix) else None
