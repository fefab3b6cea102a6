"""Users' columns as numbers, and errors that point at the rows at fault."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, listing, unknown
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


def to_numbers(column: pd.Series, label: str, *, infinite: bool = False) -> Array:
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
    if not infinite and np.isinf(numbers).any():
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
        if codes.max(initial=0) == count - 1:  # all rows differ already
            break
    examples = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
    examples[codes] = np.arange(count)
    return codes, examples


def unknown_column(name: Any, columns: Collection[Any]) -> DataError:
    """The error, which says so if the name seems spread over a column for each trial."""
    names = [str(column) for column in columns]

    def stem(text: str) -> set[str]:
        return set(re.findall(r"[^\W\d_]+", text.casefold()))

    by_stem: dict[frozenset[str], list[str]] = {}
    for text in (text for text in names if re.search(r"\d", text)):
        by_stem.setdefault(frozenset(stem(text)), []).append(text)
    own = stem(str(name))
    spread = max(
        by_stem.values(), key=lambda found: (stem(found[0]) >= own, len(found)), default=[]
    )
    is_wide = len(spread) > 2 and (stem(spread[0]) >= own or 2 * len(spread) > len(names))
    if not is_wide or re.search(r"\d", str(name)) or not all(isinstance(c, str) for c in columns):
        return unknown("column", name, names)
    return DataError(
        f"Unknown column {name!r}. The data look wide, with a column for each trial: "
        f"{listing(spread, 3)}. They must be long, with a row for each subject and trial, such "
        "as each delay. Reshape them, for example with melt in pandas or reshape long in Stata."
    )


def pick(data: pd.DataFrame, name: Any) -> pd.Series:
    """The one column of that name."""
    if name not in data.columns:
        raise unknown_column(name, data.columns)
    if isinstance(column := data[name], pd.DataFrame):
        raise DataError(f"The data have several columns named {name!r}. Rename all but one.")
    return column


def has_other_index(values: Any, index: pd.Index, is_labelled: bool) -> bool:
    return is_labelled and isinstance(values, pd.Series) and not values.index.equals(index)


def as_series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{what} must have one value for each row, not shape {np.shape(values)}.")
    if hasattr(values, "to_numpy") and not type(values).__module__.startswith("pandas"):
        return pd.Series(np.asarray(values), name=getattr(values, "name", None) or None)
    return values if isinstance(values, pd.Series) else pd.Series(values)


def align(values: Any, index: pd.Index, is_labelled: bool, what: str) -> pd.Series:
    """One value for each row: a Series by its labels, anything else by position."""
    series = as_series(values, what)
    if has_other_index(values, index, is_labelled):
        if series.index.is_unique and index.is_unique and index.isin(series.index).all():
            return series.loc[index]
        raise DataError(
            f"The index of {what} does not match the data's. Give both the same index, or "
            "pass a plain array to match rows by position."
        )
    if len(series) != len(index):
        raise DataError(
            f"{what} has {len(series):,} values, but the data have {len(index):,} rows."
        )
    return series.set_axis(index)
