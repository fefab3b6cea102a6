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
from mdlmodels.parameters._link import Link
from mdlmodels.parameters._map import FLOAT_REACH

#: A logit beyond this is within 1e-11 of its bound.
_LOGIT_REACH = 25.0
#: An end is found to this share of the last step, and at least to the second number.
_RELATIVE_ACCURACY = 1e-5
_ABSOLUTE_ACCURACY = 1e-4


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
        link = Link(0 if is_open else parameter.lower, parameter.upper)
        excess = cache(partial(_excess, fit, axis, critical))
        ends = [_end(excess, link, fit.params[axis], errors[axis], side) for side in (-1, 1)]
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
    excess: Callable[[float], float], link: Link, estimate: float, error: float, side: int
) -> float:
    """Walk from the estimate in doubling steps until the test rejects, then find the place.

    The walk is on a scale that is logarithmic near each end, so that few steps reach any of them.
    """
    place_of, value_at = (
        (np.arcsinh, np.sinh) if link.name == "identity" else (link.index, link.value)
    )
    reach = _LOGIT_REACH if link.name == "logit" else FLOAT_REACH

    def excess_at(place: float) -> float:
        return float(np.nan_to_num(excess(float(value_at(place))), nan=1.0))

    inside = float(np.clip(place_of(estimate), -reach, reach))
    one_error = abs(place_of(estimate + 1e-3 * error) - inside) * 1e3
    step = float(one_error) if 0 < one_error < 1 else 1.0
    while inside != side * reach:
        outside = float(np.clip(inside + side * step, -reach, reach))
        if excess_at(outside) < 0:
            if excess_at(inside) <= 0:
                return estimate
            accuracy = min(_RELATIVE_ACCURACY * step, _ABSOLUTE_ACCURACY)
            return float(value_at(optimize.brentq(excess_at, inside, outside, xtol=accuracy)))
        inside = outside
        step *= 2
    return link.upper if value_at(side) > value_at(-side) else link.lower
