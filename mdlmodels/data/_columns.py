"""Users' columns as numbers, and errors that point at the rows at fault."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, listing
from mdlmodels.numerics._arrays import Array


def rows_error(label: str, values: Any, index: pd.Index, bad: Array, problem: str) -> DataError:
    """An error of the form "Column 'p' in rows 3 (50), 4 (70) <problem>"."""
    positions = np.flatnonzero(bad)
    cells = np.asarray(values, dtype=object)[positions[:3]]
    texts = [f"{cell:g}" if isinstance(cell, float) else repr(cell) for cell in cells]
    rows = listing(f"{index[p]} ({text})" for p, text in zip(positions, texts, strict=False))
    more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
    return DataError(f"Column {label!r}, row{'s' * (len(positions) > 1)} {rows}{more}: {problem}")


def is_blank(column: pd.Series) -> Array:
    """Which cells are missing, or text with nothing in it."""
    if types.is_numeric_dtype(column.dtype):
        return np.isnan(column.to_numpy(dtype=complex, na_value=np.nan))
    codes, cells = pd.factorize(column)
    return np.array([isinstance(c, str) and not c.strip() for c in cells] + [True])[codes]


def to_numbers(column: pd.Series, label: str) -> Array:
    """A fresh float array with NaN for missing cells, whatever dtype holds the numbers."""
    if types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        codes, cells = pd.factorize(column)
        parsed = [_parse(cell) for cell in cells]
        unreadable = np.array([number is None for number in parsed] + [False])[codes]
        if unreadable.any():
            fix = (
                "dates and durations are not numbers. Convert them, for example with .dt.days."
                if column.dtype.kind in "mM"
                else "this is text, not a number. Correct it, or make it missing (NaN)."
            )
            raise rows_error(label, column, column.index, unreadable, fix)
        numbers = np.array([*parsed, np.nan], dtype=float)[codes]
    if np.isinf(numbers).any():
        fix = "the value is infinite. Correct it, or make it missing (NaN)."
        raise rows_error(label, numbers, column.index, np.isinf(numbers), fix)
    return numbers


def _parse(cell: Any) -> float | None:
    if isinstance(cell, str) and not cell.strip():
        return np.nan
    if isinstance(cell, complex) or (isinstance(cell, str) and "_" in cell):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def row_codes(columns: list[Array], count: int) -> tuple[Array, Array]:
    """Each row's rank among the distinct rows, and one row of each rank.

    Hashing keeps this linear in the number of rows, where numpy's `unique` sorts them.
    """
    codes = np.zeros(count, dtype=np.int64)
    for position, column in enumerate(columns):
        ranks, distinct = pd.factorize(column, sort=True)
        codes = pd.factorize(codes * len(distinct) + ranks, sort=True)[0] if position else ranks
    examples = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
    examples[codes] = np.arange(count)
    return codes, examples
