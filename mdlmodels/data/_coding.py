"""patsy's ordinary coding, with dummies and interactions, for a design that has no intercept."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from mdlmodels._errors import DataError
from mdlmodels.data._columns import rows_error, to_numbers
from mdlmodels.data._syntax import coded_terms
from mdlmodels.numerics._arrays import Array


def dummy_coded(
    text: str,
    namespace: Mapping[str, Any],
    index: pd.Index,
    data: Mapping[str, pd.Series],
    training: Mapping[str, pd.Series],
) -> tuple[list[str], Array]:
    """The names and values of the columns, in rows without gaps. `training` gives the levels.

    The coding is that of a model with an intercept, so each factor has a reference level.
    """
    if not (terms := coded_terms(text)):
        return [], np.empty((len(index), 0))
    known = {name: _plain(name, column, text) for name, column in training.items()}
    # New rows may have fewer categories, and patsy would take that for another factor.
    rows = {
        name: _plain(name, column.astype(object), text)
        if hasattr(column, "cat")
        else _plain(name, column, text)
        for name, column in data.items()
    }
    scope, keep = patsy.EvalEnvironment([dict(namespace)]), patsy.NAAction(NA_types=[])
    try:
        with np.errstate(all="ignore"):
            (info,) = patsy.design_matrix_builders(
                [[patsy.INTERCEPT, *terms]], lambda: iter([known]), scope, keep
            )
            if not len(index):
                return info.column_names[1:], np.empty((0, len(info.column_names) - 1))
            (matrix,) = patsy.build_design_matrices([info], rows, NA_action=keep)
    except (patsy.PatsyError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The terms of {text!r} cannot be evaluated: {cause}.") from error
    names, values = info.column_names[1:], np.asarray(matrix)[:, 1:]
    for name, column in zip(names, values.T, strict=True):
        if (bad := ~np.isfinite(column)).any():
            fix = "the expression is undefined here. Correct the data or the formula."
            raise rows_error(name, column, index, bad, fix)
    return names, values


def _plain(name: str, column: pd.Series, text: str) -> pd.Series:
    """In a dtype that patsy reads as the user means it."""
    given, column = column, column.reset_index(drop=True).infer_objects()
    if hasattr(column, "cat"):
        return column.cat.remove_unused_categories()
    if types.is_bool_dtype(column.dtype) and not column.hasnans:
        return column.astype(bool)
    is_factor = re.search(rf"\bC\(\s*(Q\(.)?{re.escape(name)}(?!\w)", text) is not None
    if not types.is_numeric_dtype(column.dtype):
        cells = pd.Series(column.dropna().unique(), dtype=object)
        # One stray word among numbers would otherwise make a dummy of every number.
        if is_factor or not pd.to_numeric(cells, errors="coerce").notna().mean() > 0.5:
            return column.astype(object)
    numbers = pd.Series(to_numbers(given, name))
    return numbers.astype(np.int64) if is_factor and (numbers % 1 == 0).all() else numbers
