"""Outcomes of which only an interval is known. A cell holds the pair of its ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.data._columns import row_codes, rows_error, to_numbers
from mdlmodels.numerics._arrays import Array


def interval_cells(label: str, ends: Sequence[pd.Series]) -> pd.Series:
    if len(ends) != 2:
        raise DataError(f"{label} must have two ends, as in interval(low, high).")
    low, high = (to_numbers(end, str(end.name), infinite=True).tolist() for end in ends)
    return pd.Series(list(zip(low, high, strict=True)), ends[0].index, name=label, dtype=object)


def as_intervals(endog: Any) -> Any:
    """Outcomes as one column of intervals, if that is what they are; else None."""
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 2:
        return interval_cells(f"interval({listing(endog)})", [end for _, end in endog.items()])
    if isinstance(endog, np.ndarray | list | tuple) and np.shape(endog)[1:] == (2,):
        ends = pd.DataFrame(endog, columns=["low", "high"])
        return as_intervals(ends).to_numpy()
    if np.ndim(endog) != 1 or types.is_numeric_dtype((column := pd.Series(endog)).dtype):
        return None
    return endog if any(isinstance(c, tuple | pd.Interval) for c in column.dropna()[:1]) else None


def encode_intervals(column: pd.Series, label: str) -> tuple[Array, list[tuple[float, float]]]:
    """Each cell's position among the distinct intervals, or NaN; and those intervals."""
    codes, cells = pd.factorize(column)
    try:
        pairs = [(c.left, c.right) if isinstance(c, pd.Interval) else tuple(c) for c in cells]
        low, high = np.array([*pairs, (np.nan, np.nan)], dtype=float)[codes].T
    except (TypeError, ValueError):
        raise DataError(f"Each cell of {label!r} must be a pair of numbers, (low, high).") from None
    faults = {
        "low is above high. Swap the ends, or correct them.": low > high,
        "low is equal to high, and such an interval has no probability. Give the ends between "
        "which the answer lies.": low == high,
    }
    for fault, bad in faults.items():
        if bad.any():
            raise rows_error(label, column, column.index, bad, fault)
    if (is_half := np.isnan(low) != np.isnan(high)).any():
        warn(
            f"{label} lacks one end in row{'s' * int(is_half.sum() > 1)} "
            f"{listing(column.index[is_half], 3)}, which counts as a missing outcome. If the "
            "interval is open on that side, write -inf or inf: to drop it biases the estimates.",
            DataWarning,
        )
    known = ~np.isnan(low) & ~np.isnan(high)
    low, high, positions = low[known], high[known], np.full(len(column), np.nan)
    positions[known], examples = row_codes([low, high], len(low))
    return positions, list(zip(low[examples].tolist(), high[examples].tolist(), strict=True))
