"""Doubts about the data. Each is warned of once, and then travels with every result's notes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, DataWarning, listing, noted_doubts, warn
from mdlmodels.numerics._arrays import Array

P = ParamSpec("P")
R = TypeVar("R")

#: The key in a DataFrame's attrs of what `read_data` skipped or converted.
READ_NOTES = "read_notes"
TWO_READINGS = "may have decimals or thousands"
_CODES = {
    sign * code for code in (9, 77, 88, 98, 99, 888, 998, 999, 9999, 99999) for sign in (1, -1)
}
_CODES = (_CODES | {-66, -97, -777, -997, -9998, -999999}) - {9}


def concern(notes: Iterable[str], columns: Iterable[Any]) -> list[str]:
    """Those of a file's notes that are about its rows, or about one of `columns`."""
    starts = tuple(f"Column {name!r} " for name in columns)
    return [n for n in dict.fromkeys(notes) if not n.startswith("Column ") or n.startswith(starts)]


def read_notes(data: Any, columns: Iterable[Any]) -> list[str]:
    """A used column that was left as text, since its numbers have two readings, is refused."""
    notes = data.attrs.get(READ_NOTES, ()) if isinstance(data, pd.DataFrame) else ()
    columns = list(columns)
    texts = [name for name in columns if notes and name in data and data[name].dtype.kind == "O"]
    for note in concern(notes, texts):
        if TWO_READINGS in note:
            raise DataError(f"In the file: {note}")
    return [f"In the file: {note}" for note in concern(notes, columns)]


def like_labels(labels: pd.Series | pd.Index) -> list[str]:
    """A sentence on any labels that count as different, but differ only in case or spacing."""
    if isinstance(labels, pd.MultiIndex):
        return [note for level in labels.levels for note in like_labels(level)]
    alike: dict[str, list[Any]] = {}
    for label in () if labels.dtype.kind in "biufmM" else labels.dropna().unique():
        text = unicodedata.normalize("NFKC", str(label)).casefold()
        alike.setdefault(re.sub(r"[\s\u200b]", "", text), []).append(label)
    sets = sorted(sorted(map(repr, same)) for same in alike.values() if len(same) > 1)
    note = (
        f"Some labels{f' in {labels.name!r}' * (labels.name is not None)} differ only in case or "
        f"spacing, and count as different: {listing(map(' and '.join, sets), 4)}. If they mean "
        "the same, spell them alike."
    )
    return [note] if sets else []


def warn_of_like_labels(column: pd.Series) -> None:
    for note in like_labels(column):
        warn(note, DataWarning)


def keeps_doubts(function: Callable[P, R]) -> Callable[P, R]:
    """Adds to the `notes` of a function's result each `DataWarning` that it gave."""

    @wraps(function)
    def keeping(*args: P.args, **kwargs: P.kwargs) -> R:
        with noted_doubts() as doubts:
            result = function(*args, **kwargs)
        notes: list[str] = vars(result)["notes"]
        notes += [doubt for doubt in doubts if not any(doubt in note for note in notes)]
        return result

    return keeping


def warn_of_missing_codes(columns: Mapping[str, Array]) -> None:
    """Of a value such as -99 that lies far from all others."""
    for label, values in columns.items():
        for code in {values.min(), values.max()} & _CODES:
            rest = values[~np.isin(values, list(_CODES))]
            if len(rest) < max(len(values) / 2, 5) or len(np.unique(rest)) < 2:
                continue
            gap = max(rest.min() - code, code - rest.max())
            if gap > 4 * np.ptp(rest) or (code < -9 and rest.min() >= 0):
                warn(
                    f"{label!r} is {code:g} in {(values == code).sum():,} of {len(values):,} rows, "
                    f"and otherwise between {rest.min():g} and {rest.max():g}. That looks like a "
                    "code for missing values, but was used as a number. If it is one, make those "
                    "cells empty.",
                    DataWarning,
                )
