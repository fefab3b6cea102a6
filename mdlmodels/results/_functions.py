"""Functions of the estimates, with errors by the delta method."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.data._intake import as_frame
from mdlmodels.estimation._fit import Fit
from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.numerics._differences import central_difference
from mdlmodels.parameters._covariates import varied
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._kernel import Kernel
from mdlmodels.results._limits import at_limits

#: A step of this share of a standard error is short beside any curvature that matters.
_STEP = 1e-3
_MATH = {
    n: getattr(np, n) for n in ("exp", "log", "log1p", "expm1", "sqrt", "abs", "minimum", "maximum")
}


def delta_method(
    function: Callable[[Array], Array], point: Array, covariance: Array
) -> tuple[Array, Array]:
    """Values and standard errors. An error is NaN if it needs an estimate that has none."""
    is_known = ~np.isnan(np.diag(covariance))
    known = covariance[np.ix_(is_known, is_known)]
    sizes = np.sqrt(np.abs(np.diag(known))) + 1e-300
    # Steps along the covariance's own axes keep their digits where estimates nearly cancel.
    variances, axes = np.linalg.eigh(known / np.outer(sizes, sizes))
    moves = np.zeros((len(known), len(point)))
    moves[:, is_known] = (axes * np.sqrt(np.abs(variances))).T * sizes
    with np.errstate(all="ignore"):
        values = function(point)
        changes = [central_difference(function, point, _STEP * move) / _STEP for move in moves]
        errors = np.sqrt(np.square([0 * values, *changes]).sum(axis=0))
        for move in np.diag(0.01 * np.abs(point) + 0.01)[~is_known]:
            is_same = (function(point + move) == values) & (function(point - move) == values)
            errors = np.where(is_same, errors, np.nan)
    return values, errors


@np.errstate(all="ignore")
def _estimate(function: Callable[[Array], Array], fit: Fit) -> tuple[Array, Array]:
    """As `delta_method`. The error of a value that only a limit gives would be rounding noise."""
    plain, errors = delta_method(function, fit.params, fit.covariance)
    values = at_limits(function, fit)
    is_plain = np.abs(values - plain) <= 1e-6 * (np.abs(plain) + errors)
    return values, np.where(is_plain, errors, np.nan)


def _all_values(space: ParameterSpace, point: Array) -> dict[str, Any]:
    values = {**space.fixed, **dict(zip(space.estimated_names, point, strict=True))}
    return values | {name: values[root] for name, root in space.tied.items()}


def derived(fit: Fit, quantities: Any, reference: Any, alpha: float) -> pd.DataFrame:
    if not isinstance(quantities, Mapping):
        listed = quantities if isinstance(quantities, list | tuple) else [quantities]
        quantities = {getattr(q, "__name__", q): q for q in listed}
    space = fit.kernel.space
    functions = [_as_function(q, list(_all_values(space, fit.params))) for q in quantities.values()]

    def evaluate(point: Array) -> Array:
        values = pd.Series(_all_values(space, point), dtype=float)
        return np.hstack([np.asarray(function(values), dtype=float) for function in functions])

    values, errors = _estimate(evaluate, fit)
    if len(values) != len(quantities):
        raise DataError("Each quantity must be one number. For several, pass a list or a dict.")
    names = pd.Index(list(quantities), dtype=object)
    has_no_limit = np.isnan(values) & bool(fit.ends)
    if has_no_limit.any():
        ends = listing(f"{name} tends to {end}" for name, end in fit.ends.items())
        warn(f"{listing(names[has_no_limit])} is NaN: no limit was found as {ends}.", DataWarning)
    if (has_no_error := np.isnan(errors) & ~has_no_limit).any():
        warn(
            f"{listing(names[has_no_error])} has no standard error: it is undefined near the "
            "estimates, or needs one that has none. Apply it to bootstrap() draws instead.",
            DataWarning,
        )
    margins = reference.ppf(1 - alpha / 2) * errors
    table = pd.DataFrame({"estimate": values, "se": errors}, names)
    table["z"] = table.estimate / table.se
    return table.assign(
        pvalue=2 * reference.sf(table.z.abs()), lower=values - margins, upper=values + margins
    )


def _as_function(quantity: Any, names: list[str]) -> Callable[[pd.Series], Any]:
    if callable(quantity):
        arguments = inspect.signature(quantity).parameters
        if arguments and all(name in names for name in arguments):
            return lambda values: quantity(**{name: values[name] for name in arguments})
        return quantity
    if not isinstance(quantity, str):
        raise DataError(
            f'A quantity is an expression such as "time / cost", or a function; not {quantity!r}.'
        )
    # Names such as gamma:female are no identifiers, so they are found as text, the longest first.
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"""Q\(["']({known})["']\)|`({known})`|(?<![\w.])({known})(?![\w(:])"""
    code = re.sub(pattern, lambda found: f"_values[{found[found.lastindex or 0]!r}]", quantity)

    def function(values: pd.Series) -> Any:
        try:
            return eval(code, {"np": np, "expit": expit, **_MATH, "_values": values})
        except (NameError, SyntaxError, TypeError, AttributeError) as error:
            raise DataError(
                f"{quantity!r} cannot be evaluated ({error}). The parameters are "
                f"{listing(names, 30)}."
            ) from None

    return function


def params_at(fit: Fit, own: Kernel, places: Any, data: Any, critical: float) -> pd.DataFrame:
    """Those of the model `own`, whose parameters have these `places` among the fit's."""
    space, sides = own.space, own.sample.sides
    if isinstance(data, pd.Series) or (
        isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
    ):
        data = [dict(data)]
    frame = as_frame(data)
    columns = {} if sides is None else replace(sides, sources={}).evaluate(frame).to_dict("series")
    rows = {str(name): column.to_numpy() for name, column in columns.items()}
    owners = {name: one for one in space.varying for name in one.columns}
    names = list(
        dict.fromkeys(owners[n].parameter.name if n in owners else n for n in space.estimated_names)
    )
    by_name = {one.parameter.name: one for one in space.varying}

    def values_at(point: Array) -> dict[str, Array]:
        return varied(space.varying, _all_values(space, point[places]), rows)

    def at_estimates(function: Callable[[Values], Any]) -> tuple[Array, Array]:
        return _estimate(lambda point: function(values_at(point)) + np.zeros(len(frame)), fit)

    estimates, parts = {}, dict[str, Array]()
    for name in names:
        estimates[name], errors = at_estimates(itemgetter(name))
        ends = estimates[name] + np.outer([-critical, critical], errors)
        if (one := by_name.get(name)) and not (one.floors or one.ceilings):
            # An interval of the index stays within the parameter's range.
            index, spread = at_estimates(partial(one.index, columns=rows))
            errors = np.where(np.isnan(spread), np.nan, errors)
            ends = np.sort(one.value(index + np.outer([-critical, critical], spread), {}), axis=0)
        parts |= {f"{name}_se": errors, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    return pd.DataFrame(estimates | parts, frame.index)
