"""Confidence intervals from the profile likelihood."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, stats

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels.numerics._parameters import Parameter

if TYPE_CHECKING:
    from mdlmodels.base._results import MDLResults


def profile_intervals(results: "MDLResults", alpha: float) -> pd.DataFrame:
    """The values that a likelihood-ratio test does not reject, around each estimate."""
    if results.cov_type != "nonrobust":
        warn(
            f"Profile intervals take the rows as independent, and ignore cov_type="
            f"{results.cov_type!r}. For robust ones, use bootstrap().conf_int().",
            DataWarning,
        )
    cut = results.llf - stats.chi2.ppf(1 - alpha, 1) / 2
    errors = np.sqrt(np.abs(np.diag(results._covariance)))
    rows = []
    for parameter, estimate, error in zip(
        results.model.free_parameters, results.params, errors, strict=True
    ):
        if (
            parameter in results.model._noise_parameters()
            and results.model._complexity_uses_outcomes
        ):
            parameter = Parameter(
                parameter.name, 0, parameter.upper
            )  # that floor is an estimate too
        excess = _profile(results, parameter.name, cut)
        rows.append([_end(excess, parameter, estimate, error, side) for side in (-1, 1)])
    return pd.DataFrame(rows, results.params.index, [0, 1], dtype=float)


def _profile(results: "MDLResults", name: str, cut: float) -> Callable[[float], float]:
    """The profile log-likelihood's height above `cut`."""
    model = results.model

    @cache
    def loglike(value: float) -> float:
        if name not in model._space.names:  # the other estimates do not move with sigma
            return model.loglike(results.params.to_dict() | {name: value})
        try:
            held = model._with(fixed={**(model._restrictions["fixed"] or {}), name: value})
            engine = held._engine
            start = results.params[list(held._space.names)].to_numpy()[None, None]
            return max(
                float(engine.fitter(thorough=True).fit(engine.batch, starts=start).loglike[0]),
                -1e100,
            )
        except MDLError:  # the value leaves no room for an ordered neighbour, or is undefined
            return np.nan

    return lambda value: loglike(value) - cut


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
