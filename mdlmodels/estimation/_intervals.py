"""Confidence intervals from the profile likelihood l*(v) = max {l(θ): θ_j = v}.

An interval holds the values v around the estimate with 2·(l(θ̂) - l*(v)) below a quantile of χ²(1).
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._progress import progress
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import LARGEST_LOG

#: An end is found to about this share of its distance from the estimate or from a bound.
_ACCURACY = 1e-5


@progress("Profile intervals")
def profile_intervals(fit: Fit, alpha: float) -> pd.DataFrame:
    if fit.request.cov_type != "nonrobust":
        warn(
            f"Profile intervals take the rows as independent, and ignore cov_type="
            f"{fit.request.cov_type!r}. For robust ones, use bootstrap().conf_int().",
            DataWarning,
        )
    kernel = fit.kernel
    critical = fit.llf - stats.chi2.ppf(1 - alpha, 1) / 2
    errors = np.sqrt(np.abs(np.diag(fit.covariance)))
    rows = []
    for axis, parameter in enumerate(kernel.space.estimated):
        # A floor that the outcomes gave is an estimate too.
        is_open = parameter in kernel.space.noise and kernel.family.has_estimated_floor
        bounds = 0 if is_open else parameter.lower, parameter.upper
        excess = cache(partial(_excess, fit, axis, critical))
        ends = [_end(excess, bounds, fit.params[axis], errors[axis], side) for side in (-1, 1)]
        rows.append(sorted(ends))
    return pd.DataFrame(rows, pd.Index(fit.names, dtype=object), [0, 1], float)


def _excess(fit: Fit, axis: int, critical: float, value: float) -> float:
    """l*(value) - critical; NaN where the value is undefined, or leaves no room under `ordered`."""
    point = fit.params.copy()
    point[axis] = value
    if axis >= len(fit.kernel.space.free):  # the other estimates do not move with sigma
        return float(fit.kernel.loglike(point[None])[0]) - critical
    try:
        held = fit.kernel.reference.restricted(fixed={fit.names[axis]: value})
        start = point[[fit.names.index(name) for name in held.space.names]]
        fits = fitter_of(held, thorough=True).fit(held.batch, starts=start[None, None])
    except MDLError:
        return np.nan
    return max(float(fits.loglike[0]), LOG_ZERO) - critical


@np.errstate(all="ignore")
def _end(
    excess: Callable[[float], float],
    bounds: tuple[float, float],
    estimate: float,
    error: float,
    side: int,
) -> float:
    """Walk from the estimate in doubling steps until the test rejects, then find the place.

    The walk is in standard errors near the estimate, and logarithmic near each bound and far out.
    So it has no units, and few steps come to any end.
    """
    bound = bounds[side > 0]
    unit = error if 0 < error < np.inf else abs(estimate) or min(np.ptp(bounds), 1)
    location = Location(estimate, unit)
    farthest = LARGEST_LOG - max(np.log(unit), 0)

    def value_at(place: float) -> float:
        return float(location.value(np.array(place), {}, *bounds))

    def excess_at(place: float) -> float:
        return float(np.nan_to_num(excess(value_at(place)), nan=1.0))

    inside = float(location.locate(np.array(estimate), {}, *bounds).clip(-farthest, farthest))
    step = 1.0
    while inside != side * farthest:
        outside = float(np.clip(inside + side * step, -farthest, farthest))
        if excess_at(outside) < 0:
            if excess_at(inside) <= 0:
                return estimate
            return value_at(optimize.brentq(excess_at, inside, outside, xtol=_ACCURACY))
        inside = outside
        step *= 2
    return bound
