"""Outcomes from a finite set: the user's labels, and their positions in that set."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, listing
from mdlmodels.data._columns import rows_error
from mdlmodels.numerics._arrays import Array


def plain(label: Any) -> Any:
    """What a label is, whatever its case, its spaces, or its being a number held as text."""
    if isinstance(label, list | tuple | np.ndarray):
        return tuple(plain(part) for part in label)
    if isinstance(label, np.generic):
        label = label.item()
    if not isinstance(label, str):
        return label
    text = label.strip().casefold()
    if text in ("true", "false"):
        return text == "true"
    for number in (int, float):
        try:
            # "011" may be three choices, so only the usual spelling of a number counts.
            if str(number(text)) == text and np.isfinite(float(text)):
                return number(text)
        except ValueError:
            continue
    return text


def read_labels(labels: Any, option: str, most: int) -> tuple[Any, ...]:
    """The outcomes of a model, checked."""
    if (
        labels is None
        or isinstance(labels, str | set | frozenset)
        or not isinstance(labels, Iterable)
    ):
        raise DataError(f"{option} must list the possible outcomes in order, not {labels!r}.")
    listed = tuple(islice(labels, most + 1))
    if len(listed) > most:
        raise DataError(
            f"{option} has more than {most:,} entries, the limit of a sum that must be "
            "enumerated. Merge outcomes, or use an AreaTheory, which needs only counts."
        )
    listed = tuple(tuple(label) if isinstance(label, list) else label for label in listed)
    if len(listed) < 2 or len(set(listed)) < len(listed):
        raise DataError(f"{option} must hold two or more distinct outcomes, not {listing(listed)}.")
    return listed


def finder(labels: Sequence[Any]) -> Callable[[Any], int | None]:
    """A function from a cell to its position among `labels`."""
    exact = {label: position for position, label in enumerate(labels)}
    loose = {plain(label): position for position, label in enumerate(labels)}
    if len(loose) < len(exact):  # case or spaces tell these labels apart
        return lambda cell: exact.get(cell)
    return lambda cell: exact.get(cell, loose.get(plain(cell)))


def encode(column: pd.Series, label: str, find: Callable[[Any], int | None], problem: str) -> Array:
    """Each cell's position, or NaN. For a bad one, `find` gives None or raises a `problem`."""
    if column.dtype == object:
        column = column.map(
            lambda cell: tuple(cell) if isinstance(cell, list | np.ndarray) else cell
        )
    codes, cells = pd.factorize(column)
    found: list[float | None] = []
    for cell in cells:
        try:
            found.append(np.nan if isinstance(cell, str) and not cell.strip() else find(cell))
        except ValueError as error:
            found.append(None)
            problem = str(error)
    strange = np.array([position is None for position in found] + [False])[codes]
    if strange.any():
        seen = tuple(cell.item() if isinstance(cell, np.generic) else cell for cell in cells[:8])
        shown = tuple(
            sorted(seen, key=lambda c: (0, c, "") if isinstance(c, Real) else (1, 0, str(c)))
        )
        raise rows_error(
            label, column, column.index, strange, problem.replace("{seen}", repr(shown))
        )
    return np.array([*found, np.nan], dtype=float)[codes]


def decode(codes: Array, labels: Sequence[Any]) -> Array:
    options = np.empty(len(labels), dtype=object)
    for position, label in enumerate(labels):
        options[position] = label
    is_numeric = all(isinstance(label, Real) for label in labels)
    return (np.array(labels) if is_numeric else options)[codes.astype(int)]
