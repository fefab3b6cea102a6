"""The rows for which a user asks predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, listing
from mdlmodels.data._columns import pick, to_numbers
from mdlmodels.data._intake import as_frame
from mdlmodels.data._lotteries import has_lottery
from mdlmodels.data._parts import is_part, part, parts_of
from mdlmodels.data._sample import Sample
from mdlmodels.data._sides import Sides, where_available
from mdlmodels.numerics._arrays import Array


def new_columns(sample: Sample, exog: Any, transform: bool) -> tuple[dict[str, Array], pd.Index]:
    """The design columns of new rows, with NaN where a value is missing."""
    names = [name for name in sample.labels if not is_part(name)]
    labels = [sample.labels[name] for name in names]
    if fields := getattr(exog, "_fields", None) or (isinstance(exog, np.void) and exog.dtype.names):
        exog = dict(zip(fields, exog, strict=True))
    is_one_row = isinstance(exog, Mapping) and all(np.ndim(cell) == 0 for cell in exog.values())
    if isinstance(exog, pd.Series) and not pd.api.types.is_numeric_dtype(exog.index.dtype):
        wanted = sample.formula.columns if sample.formula else labels
        is_one_row = exog.name not in wanted and exog.index.isin(wanted).any()
    frame = as_frame([dict(exog.items())] if is_one_row else [exog] if np.isscalar(exog) else exog)
    has_names = is_one_row or isinstance(exog, Mapping | pd.DataFrame)
    has_names |= not isinstance(exog, pd.Series) and any(isinstance(n, str) for n in frame.columns)
    sides = (sample.sides or Sides({})).for_predictions().evaluate(frame)
    frame = where_available(frame, sides, sample.formula.columns if sample.formula else labels)
    is_named = (
        isinstance(exog, pd.Series) and sample.formula and exog.name in sample.formula.columns
    )
    if sample.formula and sample.training is not None and transform and (has_names or is_named):
        columns = _evaluated(sample, sample.formula.evaluate_terms(frame, sample.training))
    else:
        frame = frame.T if _is_one_array(frame, exog, len(names), has_names) else frame
        columns = _picked(sample, frame, names, has_names, transform)
    return columns | {
        str(name): column.to_numpy(float) for name, column in sides.items()
    }, frame.index


def _is_one_array(frame: pd.DataFrame, exog: Any, size: int, has_names: bool) -> bool:
    return frame.shape == (size, 1) and not has_names and np.ndim(exog) == 1


def _evaluated(sample: Sample, terms: pd.DataFrame) -> dict[str, Array]:
    """New lotteries may have more outcomes than the fitted ones, and so other parts."""
    columns = {}
    for name, position in sample.positions.items():
        if not is_part(name):
            label = str(terms.columns[position])
            columns[name] = to_numbers(terms.iloc[:, position], label)
            parts = parts_of(label, terms.columns).items()
            columns |= {part(name, own): terms[full].to_numpy() for own, full in parts}
    return columns


def _picked(
    sample: Sample, frame: pd.DataFrame, names: list[str], has_names: bool, transform: bool
) -> dict[str, Array]:
    labels, formula = [sample.labels[name] for name in names], sample.formula
    if any(has_lottery(name, sample.labels) for name in names):
        raise DataError("predict needs a DataFrame with the columns of the formula's lotteries.")
    if formula and transform and not all(label in formula.columns for label in labels):
        raise DataError(
            "The formula transforms its columns, so predict needs a DataFrame with "
            f"{listing(formula.columns)}. For values already transformed, pass transform=False."
        )
    if has_names:
        by_label = all(isinstance(label, str) for label in labels)
        keys = labels if by_label and not set(names) <= set(frame) - set(labels) else names
        if by_label or set(keys) <= set(frame):
            return {n: to_numbers(pick(frame, k), k) for n, k in zip(names, keys, strict=True)}
    if frame.shape[1] != len(names):
        raise DataError(f"predict needs the columns {listing(names)}, but got {frame.shape[1]}.")
    # An array is read in the order in which the model got its columns.
    return {n: to_numbers(frame.iloc[:, sample.positions[n]], n) for n in names}
