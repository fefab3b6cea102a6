"""Confidence intervals from the profile likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._loglike import loglikes
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._progress import progress
from mdlmodels.parameters._parameter import Parameter


@progress("Profile intervals")
def profile_intervals(fit: Fit, alpha: float) -> pd.DataFrame:
    """The values that a likelihood-ratio test does not reject, around each estimate."""
    if fit.request.cov_type != "nonrobust":
        warn(
            f"Profile intervals take the rows as independent, and ignore cov_type="
            f"{fit.request.cov_type!r}. For robust ones, use bootstrap().conf_int().",
            DataWarning,
        )
    problem, rows = fit.problem, []
    cut = fit.llf - stats.chi2.ppf(1 - alpha, 1) / 2
    errors = np.sqrt(np.abs(np.diag(fit.covariance)))
    for axis, parameter in enumerate(problem.space.estimated):
        if parameter in problem.space.noise and problem.family.has_estimated_floor:
            parameter = replace(parameter, lower=0)  # that floor is an estimate too
        excess = cache(partial(_excess, fit, axis, cut))
        rows.append([_end(excess, parameter, fit.params[axis], errors[axis], s) for s in (-1, 1)])
    return pd.DataFrame(rows, pd.Index(problem.space.estimated_names, dtype=object), [0, 1], float)


def _excess(fit: Fit, axis: int, cut: float, value: float) -> float:
    """The profile log-likelihood's height above `cut`."""
    names = fit.problem.space.estimated_names
    point = dict(zip(names, fit.params, strict=True)) | {names[axis]: value}
    if axis >= len(fit.problem.space.free):  # the other estimates do not move with sigma
        return float(loglikes(fit.problem, np.array([[*point.values()]]))[0]) - cut
    try:
        held = fit.problem.restricted(fixed={names[axis]: value})
        start = np.array([[[point[name] for name in held.space.names]]])
        found = fitter_of(held, thorough=True).fit(held.batch, starts=start)
    except MDLError:  # the value leaves no room for an ordered neighbour, or is undefined
        return np.nan
    return max(float(found.loglike[0]), LOG_ZERO) - cut


def _end(
    excess: Callable[[float], float], parameter: Parameter, estimate: float, error: float, side: int
) -> float:
    """Walk from the estimate in doubling steps until the test rejects, then find the place."""
    lower, upper = parameter.lower, parameter.upper
    bound = upper if side > 0 else lower
    # A scale that is logarithmic near each end, so that few steps reach any of them.
    if np.isfinite(upper - lower):
        place, value = (
            (lambda v: np.log(v - lower) - np.log(upper - v)),
            (lambda s: lower + (upper - lower) / (1 + np.exp(-s))),
        )
        limits = (-25.0, 25.0)
    elif np.isfinite(lower) or np.isfinite(upper):
        start, sign = (lower, 1) if np.isfinite(lower) else (upper, -1)
        place, value = (
            (lambda v: sign * np.log(sign * (v - start))),
            (lambda s: start + sign * np.exp(sign * s)),
        )
        limits = (-690.0, 690.0)
    else:
        place, value, limits = np.arcsinh, np.sinh, (-690.0, 690.0)
    with np.errstate(all="ignore"):
        inside = float(np.clip(place(np.float64(estimate)), *limits))
        guess = abs(place(np.float64(estimate + 1e-3 * error)) - inside) * 1e3
        step = float(guess) if 0 < guess < 1 else 1.0
        while inside != limits[side > 0]:
            outside = float(np.clip(inside + side * step, *limits))
            if excess(float(value(outside))) < 0:

                def gap(s: float) -> float:
                    return float(np.nan_to_num(excess(float(value(s))), nan=1.0))

                if gap(inside) <= 0:
                    return estimate
                return float(
                    value(optimize.brentq(gap, inside, outside, xtol=min(1e-5 * step, 1e-4)))
                )
            inside, step = outside, 2 * step
    return bound
