"""Parameter values and new rows as users give them."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, listing, unknown
from mdlmodels.base._columns import to_numbers
from mdlmodels.base._formula import Formula, pick
from mdlmodels.base._sample import align, as_frame
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parameters import as_number

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables of the first caller outside the package, or of `eval_env`."""
    if not isinstance(eval_env, int):
        return getattr(eval_env, "namespace", eval_env) or {}
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mdlmodels":
        frame = frame.f_back
    for _ in range(eval_env):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame and eval_env >= 0 else {}


def subset_rows(subset: Any, index: pd.Index) -> Array | slice:
    if subset is None:
        return slice(None)
    if types.is_bool_dtype(pd.Series(subset).dtype):
        return np.flatnonzero(align(subset, index, True, "subset").fillna(False).to_numpy(bool))
    labels = pd.Index(subset)
    if labels.has_duplicates or not labels.isin(index).all():
        raise DataError(
            "subset must be a mask of True and False, or distinct labels of the data's rows. "
            "For a column of 0 and 1, write subset=column == 1."
        )
    return np.flatnonzero(index.isin(labels))


def evaluate_terms(formula: Formula, data: pd.DataFrame, training: pd.DataFrame) -> pd.DataFrame:
    columns = [formula.evaluate(term, data, training) for term in formula.terms]
    frame = pd.DataFrame({i: column.array for i, column in enumerate(columns)}, index=data.index)
    return frame.set_axis([column.name for column in columns], axis=1)


def vector(model: "MDLModel", params: Any, *, check: bool = False) -> Array:
    """The free parameters in order. With `check`, they must lie in the domain."""
    names = [parameter.name for parameter in model.free_parameters]
    if isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex):
        params = params.to_numpy()
    if isinstance(params, Mapping | pd.Series):
        given = dict(params.items())
        for name in given:
            if name not in names:
                raise unknown("free parameter", name, names)
        if absent := [name for name in names if name not in given]:
            raise DataError(f"The parameters lack a value for {listing(absent)}.")
        params = [given[name] for name in names]
    cells = np.atleast_1d(np.asarray([] if params is None else params, dtype=object))
    if cells.shape != (len(names),):
        raise DataError(
            f"{type(model).__name__} has {len(names)} free parameters ({listing(names)}), but "
            f"got values of shape {cells.shape}."
        )
    point = np.array([as_number(cell, name) for name, cell in zip(names, cells, strict=True)])
    if check:
        check_domain(model, point[None])
    return point


def check_domain(model: "MDLModel", rows: Array) -> None:
    names = [parameter.name for parameter in model.free_parameters]
    for parameter, column in zip(model.free_parameters, rows.T, strict=True):
        inside = (parameter.lower <= column) & (column <= parameter.upper) & np.isfinite(column)
        if not inside.all():
            raise DataError(
                f"{parameter.name} = {column[~inside][0]:g} is outside its range "
                f"[{parameter.lower:g}, {parameter.upper:g}]. Choose a finite value inside it, "
                "or change the model's bounds."
            )
    for smaller, larger in model._space.order:
        if (rows[:, names.index(smaller)] > rows[:, names.index(larger)]).any():
            raise DataError(f"The model orders {smaller} <= {larger}, and these values do not.")


def values_at(model: "MDLModel", rows: Array) -> dict[str, Array]:
    """What hooks and families take, from rows of all free parameters."""
    domain = model._engine.domain
    with np.errstate(all="ignore"):
        values = domain.values_at(rows[:, : domain.size])
    noise = zip(model._noise_parameters(), rows.T[domain.size :], strict=True)
    return values | {parameter.name: column[:, None] for parameter, column in noise}


def values_of(model: "MDLModel", params: Any, *, check: bool = False) -> dict[str, Array]:
    return values_at(model, vector(model, params, check=check)[None])


def new_columns(model: "MDLModel", exog: Any, transform: bool) -> tuple[dict[str, Array], pd.Index]:
    """The design columns of new rows, with NaN where a value is missing."""
    sample = model._sample
    names, labels = list(sample.labels), list(sample.labels.values())
    is_one_row = isinstance(exog, Mapping) and all(np.ndim(cell) == 0 for cell in exog.values())
    if isinstance(exog, pd.Series) and not pd.api.types.is_numeric_dtype(exog.index.dtype):
        wanted = sample.formula.columns if sample.formula else labels
        is_one_row = exog.name not in wanted and exog.index.isin(wanted).any()
    has_names = isinstance(exog, Mapping | pd.DataFrame) or is_one_row
    frame = (
        pd.DataFrame([dict(exog.items())])
        if is_one_row
        else as_frame(np.atleast_1d(exog) if np.isscalar(exog) else exog)
    )
    if sample.formula is not None and sample.training is not None and transform:
        formula = sample.formula
        if has_names or isinstance(exog, pd.Series) and exog.name in formula.columns:
            frame = evaluate_terms(formula, frame, sample.training)
            order = sample.positions
            return {
                n: to_numbers(frame.iloc[:, order[n]], str(sample.labels[n])) for n in names
            }, frame.index
        if not all(label in formula.columns for label in labels):
            raise DataError(
                "The formula transforms its columns, so predict needs a DataFrame with "
                f"{listing(formula.columns)}. For values already transformed, pass transform=False."
            )
    if has_names:
        by_label = all(isinstance(label, str) for label in labels)
        keys = labels if by_label and not set(names) <= set(frame) - set(labels) else names
        if by_label or set(keys) <= set(frame):
            return {
                n: to_numbers(pick(frame, key), key) for n, key in zip(names, keys, strict=True)
            }, frame.index
    if np.ndim(exog) == 1 and len(names) > 1 and len(frame) == len(names):
        frame = frame.T
    if frame.shape[1] != len(names):
        raise DataError(f"predict needs the columns {listing(names)}, but got {frame.shape[1]}.")
    # An array is read in the order in which the model got its columns.
    return {n: to_numbers(frame.iloc[:, sample.positions[n]], n) for n in names}, frame.index


def predict(model: "MDLModel", params: Any, exog: Any, transform: bool) -> Any:
    values = values_of(model, params)
    if exog is None:
        columns, index = model._sample.columns, model._sample.index
    else:
        columns, index = new_columns(model, exog, transform)
    complete = ~np.isnan([np.zeros(len(index)), *columns.values()]).any(axis=0)
    known = {name: column[complete] for name, column in columns.items()}
    if exog is not None:
        model._validate(known, index[complete])
        model._check_shown(known)
    names = model._prediction_names()
    result = np.full((len(index), len(names)) if names else len(index), np.nan)
    if complete.any():
        with np.errstate(all="ignore"):
            result[complete] = model._predictions(values, known)
    return pd.DataFrame(result, index, names) if names else pd.Series(result, index)


def predict_results(results: Any, exog: Any, transform: bool, args: Any, kwargs: Any) -> Any:
    """Labelled predictions, also where a subclass has a statsmodels-style ``predict``."""
    model = results.model
    if type(model).predict.__module__.startswith("mdlmodels."):
        return model.predict(results.params, exog, transform, *args, **kwargs)
    columns, index = model._sample.columns, model._sample.index
    if exog is not None:
        columns, index = new_columns(model, exog, transform)
    matrix = np.column_stack(list(columns.values())) if columns else None
    # Beside its own loglikeobs, such a method sees all declared parameters.
    is_custom = model._formula_hook() is None
    params = model.expandparams(results.params) if is_custom else results.params.to_numpy()
    predicted = np.asarray(model.predict(params, matrix, *args, **kwargs))
    return pd.Series(predicted, index) if predicted.ndim == 1 else pd.DataFrame(predicted, index)
