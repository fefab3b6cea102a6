"""patsy's coding, with dummies and interactions. Text is a factor, even if it is digits."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from mdlmodels._errors import DataError, DataWarning, warn
from mdlmodels.data._across_rows import Expression, Inputs
from mdlmodels.data._columns import rows_error, to_numbers
from mdlmodels.data._syntax import coded_terms, column_of, labels_in, names_in
from mdlmodels.numerics._arrays import Array

#: Text with more distinct numbers than this looks like a measurement that was read badly.
_MOST_CODES = 12


def dummy_coded(
    text: str,
    has_intercept: bool,
    namespace: Mapping[str, Any],
    data: pd.DataFrame,
    training: pd.DataFrame,
) -> tuple[list[str], Array]:
    """The names and values of all columns but the intercept, in rows without gaps.

    `training` gives the levels. Without an intercept, the first factor has a dummy for each.
    """
    terms = coded_terms(text)
    fitted, new, is_undefined = {}, {}, np.zeros(len(data), dtype=bool)
    keep = patsy.NAAction(NA_types=[])
    try:
        for code in dict.fromkeys(factor.code for term in terms for factor in term.factors):
            inputs = _inputs(code, training, training)
            expression = Expression(code, namespace, inputs, np.ones(len(training), dtype=bool))
            fitted[code] = new[code] = expression.in_fitted_rows()
            if data is not training and len(data):
                new[code], lost = expression.in_new_rows(_inputs(code, data, training), len(data))
                is_undefined |= lost
        looked_up = [patsy.Term([patsy.LookupFactor(f.code) for f in t.factors]) for t in terms]
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT] * has_intercept + looked_up], lambda: iter([fitted]), 0, keep
        )
        names = info.column_names[has_intercept:]
        if not (len(data) and names):
            return names, np.empty((len(data), len(names)))
        # New rows may have fewer categories, and patsy would take that for another factor.
        new = {c: np.asarray(v, object) if _is_categorical(v) else v for c, v in new.items()}
        with np.errstate(all="ignore"):
            (matrix,) = patsy.build_design_matrices([info], new, NA_action=keep)
    except DataError:
        raise
    except (patsy.PatsyError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The terms of {text!r} cannot be evaluated: {cause}.") from error
    values = np.array(matrix)[:, int(has_intercept) :]
    for name, column in zip(names, values.T, strict=True):
        if (bad := ~np.isfinite(column) & ~is_undefined).any():
            fix = "the expression is undefined here. Correct the data or the formula."
            raise rows_error(name, column, data.index, bad, fix)
    values[is_undefined] = np.nan
    return names, values


def _is_categorical(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def share_of_numbers(column: pd.Series) -> float:
    """The share of the distinct cells that can be read as numbers."""
    cells = pd.Series(column.dropna().unique(), dtype=object)
    return float(pd.to_numeric(cells, errors="coerce").notna().mean())


def _inputs(code: str, rows: pd.DataFrame, training: pd.DataFrame) -> Inputs:
    """The columns of an expression, as labels or as numbers: whichever they are in `training`."""
    inputs = {}
    for name in training.columns.intersection(names_in(code)):
        column, known = rows[name].infer_objects(), training[name].infer_objects()
        is_label = name in labels_in(code)
        if types.is_bool_dtype(column.dtype) and not column.hasnans:
            column = column.astype(bool)
        elif _holds_numbers(known) or (not is_label and share_of_numbers(known) > 0.5):
            column = pd.Series(to_numbers(column, name))
            if is_label and "C(" in code and (column % 1 == 0).all():
                column = column.astype(np.int64)
        elif not _is_categorical(known):
            column = column.astype(object)
            if rows is training and column_of(code):
                _doubt_labels(name, column)
        elif rows is training:
            column = column.cat.remove_unused_categories()
        else:
            column = _with_categories(column, known.cat.remove_unused_categories())
        inputs[name] = column.reset_index(drop=True)
    return inputs


def _with_categories(column: pd.Series, known: pd.Series) -> pd.Series:
    """An unknown label stays as it is, so that an error can name it."""
    cells = column.astype(object)
    return cells.astype(known.dtype) if cells.isin(known.cat.categories).all() else cells


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype != object:
        return types.is_numeric_dtype(column.dtype)
    return bool(np.mean([isinstance(cell, Number) for cell in column.unique()]) > 0.5)


def _doubt_labels(name: str, column: pd.Series) -> None:
    share, count = share_of_numbers(column), column.nunique()
    if share > 0.5 and count > _MOST_CODES:
        to_numbers(column, name)  # one stray word among measurements names itself
        warn(
            f"{name!r} holds numbers as text, so each of its {count:,} values gets a dummy. If it "
            f"is one number, convert it with pd.to_numeric; if not, write C({name}).",
            DataWarning,
        )
