"""Functions of estimates that lie on a bound, or tend to an infinite one.

There a formula such as (1 + g) ** (1 / g) is 0 / 0, or rounding noise. So it is followed along a
path towards the bounds, for as long as it keeps its digits.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mdlmodels.estimation._fit import Fit
from mdlmodels.numerics._arrays import Array

#: Distances from a bound, down to 1e-100. Powers of two would hide the rounding.
_GAPS = 2.1 ** -np.arange(1.0, 313)
#: Changes of the log-likelihood, and relative ones of a limit, that count as none.
_SAME_LOGLIKE, _SAME_LIMIT = 1e-3, 1e-4
#: Rounding is heard within so many steps from where it begins.
_NOISY_STEPS = 25


@np.errstate(all="ignore")
def at_limits(function: Callable[[Array], Array], fit: Fit) -> Array:
    """The values of `function` at the estimates; NaN for one that has no limit there."""
    plain, approach = function(fit.params), _Approach(fit)
    if not approach.axes or approach.is_harmless(function):
        return plain
    limits, sizes = [], np.zeros(len(plain))
    for direction in approach.directions():
        values = np.array([_or_nan(function, approach.point(t * direction), plain) for t in _GAPS])
        distinct, places = np.unique(values, axis=1, return_inverse=True)
        limits.append(np.array([_limit(column) for column in distinct.T])[places.ravel()])
        sizes = np.nan_to_num(np.abs(values[0]), posinf=0)
    if not limits:
        return plain
    is_unique = np.isclose(limits, limits[0], _SAME_LIMIT, _SAME_LIMIT * sizes).all(axis=0)
    is_plain = np.isclose(plain, limits[0], rtol=1e-6, atol=0)
    return np.where(is_unique, np.where(is_plain, plain, limits[0]), np.nan)


def _or_nan(function: Callable[[Array], Array], point: Array, like: Array) -> Array:
    try:
        return function(point)
    except (ArithmeticError, ValueError):  # as the functions of `math` raise
        return np.full(len(like), np.nan)


class _Approach:
    """The estimates at their ends. The *gap* to an infinite end is one over the size."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self.axes = fit, list[int]()
        ends, inward = [], []
        lower, upper = fit.kernel.limits()
        for name, end in fit.ends.items():
            axis = fit.names.index(name)
            if (name, end) in fit.kernel.space.order:  # the larger of the two will move
                continue
            is_upper = end == f"{upper[axis]:g}"
            is_lower = end == f"{lower[axis]:g}"
            self.axes.append(axis)
            ends.append(upper[axis] if is_upper else lower[axis] if is_lower else fit.params[axis])
            inward.append(-1 if is_upper else 1)
        self._ends, self._inward = np.array(ends), np.array(inward)
        estimates = fit.params[self.axes]
        self._gaps = np.abs(np.where(np.isinf(ends), 1 / estimates, estimates - self._ends))

    def point(self, gaps: Array) -> Array:
        point = self._fit.params.copy()
        near = self._ends + self._inward * gaps * np.where(self._ends == 0, 1, np.abs(self._ends))
        point[self.axes] = np.where(np.isinf(self._ends), -self._inward / gaps, near)
        return point

    def is_harmless(self, function: Callable[[Array], Array]) -> bool:
        """Whether the estimates are the bounds themselves, and the function is defined on them."""
        try:
            with np.errstate(divide="raise", invalid="raise"):
                return not self._gaps.any() and all(np.isfinite(function(self._fit.params)))
        except FloatingPointError:
            return False

    def directions(self) -> list[Array]:
        """The ratios of the gaps that the likelihood allows. If none, the estimates say all."""
        each = 1 + np.eye(len(self.axes))
        if all(map(self._is_free, each)):
            return [np.ones(len(each)), *(1 / each if len(each) > 1 else ())]
        return [self._gaps / self._gaps.max()] if self._is_free(np.full(len(each), 2)) else []

    def _is_free(self, factors: Array) -> bool:
        (loglike,) = self._fit.kernel.loglike(self.point(factors * self._gaps)[None])
        return not abs(loglike - self._fit.llf) > _SAME_LOGLIKE


def _limit(values: Array) -> float:
    """Of a sequence that may end in rounding noise."""
    values = values[~np.isnan(values)]
    if len(values) < 5:
        return np.nan
    steps = np.diff(values)
    sizes = sliding_window_view(np.abs(steps), 3).max(axis=1)
    has_settled = sizes < 0.01 * np.maximum.accumulate(sizes)
    # The steps shrink as the values settle, until rounding makes them grow and change their sign.
    for place in np.flatnonzero(has_settled[:-1] & (sizes[1:] > sizes[:-1])):
        if np.ptp(np.sign(steps[place : place + _NOISY_STEPS])):
            return values[place + 2] * (abs(values[place + 2]) > 2 * sizes[place])
    early, middle, last = values[len(values) // np.array([4, 2, 1]) - 1]
    if np.isinf(last) or abs(steps[-1]) <= 1e-12 * abs(last):
        return last
    if np.ptp(np.sign(steps[-_NOISY_STEPS:])):  # it oscillates
        return np.nan if abs(last) > 1e-20 * np.abs(values).max() else 0.0
    ratio = (last - middle) / (middle - early)
    if not abs(ratio) < 0.9:
        return np.inf * steps[-1]
    # Aitken's extrapolation, which also serves a function as slow as 1 / log(gap).
    limit = last + (last - middle) * ratio / (1 - ratio)
    return limit * (abs(limit) > 0.01 * abs(middle - early))
