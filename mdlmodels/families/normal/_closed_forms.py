"""The complexities of normal noise that need no integration."""

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

from mdlmodels._errors import InfiniteComplexityError
from mdlmodels.numerics._arrays import Array


def sigma_complexity(k: int, count: float, floor: float, ceiling: float) -> float:
    """What the noise level adds to the FIA that k structural parameters have at sigma = 1.

    For an estimated sigma this is the closed form of the paper's appendix.
    """
    if floor == ceiling:
        return -k * np.log(floor)
    ratio = np.log(ceiling) - np.log(floor)
    integral = -k * np.log(floor) + np.log(-np.expm1(-k * ratio) / k) if k else np.log(ratio)
    return 0.5 * np.log(count / np.pi) + integral


def require_ceiling(ceiling: float) -> None:
    if np.isinf(ceiling):
        raise InfiniteComplexityError(
            "The complexity is infinite as sigma grows. Give it a finite ceiling, with "
            "sigma=(floor, ceiling)."
        )


def steiner_nml(volumes: Array, n: int, floor: float, ceiling: float) -> float:
    """The NML of a convex set of means, by Steiner's formula.

    Data at distance r from a j-dimensional face fill a shell in n - j dimensions, and are fitted
    with sigma = r/√n, within its range.
    """
    require_ceiling(ceiling)
    terms = []
    for j in np.flatnonzero(volumes[: n + 1]):
        d = n - j
        low = -j / 2 * np.log(2 * np.pi * floor**2)
        high = -j / 2 * np.log(2 * np.pi * ceiling**2)
        parts = [low]
        if d and floor < ceiling:
            span = np.log(ceiling / floor)
            radial = np.log(-np.expm1(-j * span) / j if j else span) - j * np.log(
                floor * np.sqrt(n)
            )
            sphere = np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2)
            middle = sphere + radial - n / 2 * np.log(2 * np.pi * np.e / n)
            parts = [low + stats.chi2.logcdf(n, d), middle, high + stats.chi2.logsf(n, d)]
        terms.append(np.log(volumes[j]) + logsumexp(parts))
    return float(logsumexp(terms))
