"""Functions of estimates that lie on a bound, or tend to an infinite one.

There a formula such as (1 + g) ** (1 / g) is 0 / 0, or rounding noise. So it is followed along a
path towards the bounds, for as long as it keeps its digits.
"""

from collections.abc import Callable

import numpy as np

from mdlmodels.estimation._fit import Fit
from mdlmodels.numerics._arrays import Array

#: Distances from a bound, from 1e100 to 1e-100. Powers of two would hide the rounding.
_DEPTH = 312
_GAPS = 2.1 ** -np.arange(-_DEPTH, _DEPTH + 1.0)
#: A path begins so many times farther out than where the likelihood first changes.
_FAR = 1e10
#: A smaller gap, relative to its bound, is lost in the bound's last digits.
_RESOLUTION = 4e-15
#: Changes of the log-likelihood, and relative ones of a limit, that count as none.
_SAME_LOGLIKE, _SAME_LIMIT = 1e-3, 1e-4
#: Values that turn three times within so many steps are noise.
_WINDOW = 12


@np.errstate(all="ignore")
def at_limits(function: Callable[[Array], Array], fit: Fit) -> Array:
    """The values of `function` at the estimates; NaN for one that has no limit there."""
    plain, approach = function(fit.params), _Approach(fit)
    if not approach.axes or approach.is_harmless(function):
        return plain
    limits = []
    for direction in approach.directions():
        values = np.array([_or_nan(function, point, plain) for point in approach.path(direction)])
        distinct, places = np.unique(values, axis=1, return_inverse=True)
        limits.append(np.array([_limit(column) for column in distinct.T])[places.ravel()])
    if not limits:
        return plain
    is_unique = np.isclose(limits, limits[0], rtol=_SAME_LIMIT, atol=0).all(axis=0)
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
        self._widths = (upper - lower)[self.axes]
        estimates = fit.params[self.axes]
        self._gaps = np.abs(np.where(np.isinf(ends), 1 / estimates, estimates - self._ends))

    def point(self, gaps: Array) -> Array:
        point = self._fit.params.copy()
        near = self._ends + self._inward * gaps
        point[self.axes] = np.where(np.isinf(self._ends), -self._inward / gaps, near)
        return point

    def path(self, direction: Array) -> Array:
        """Points that near the ends, from far out on the parameters' own scale."""
        gaps = np.outer(_GAPS, direction)
        points = np.array([self.point(row) for row in gaps])
        least = _RESOLUTION * np.nan_to_num(np.abs(self._ends), posinf=0)
        is_inside = ((least < gaps) & (gaps < self._widths / 2)).all(axis=1)
        tried = np.flatnonzero(is_inside)[::8]
        is_felt = self._fit.kernel.loglike(points[tried]) < self._fit.llf - 1
        scale = _GAPS[tried[is_felt][-1]] if is_felt.any() else 1
        return points[is_inside & (max(_FAR * scale, 1) >= _GAPS)]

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
    steps[np.abs(steps) < 1e-14 * np.abs(values[1:])] = 0
    turns = np.sign(steps[1:]) * np.sign(steps[:-1]) < 0
    for place in np.flatnonzero(turns):
        if turns[place : place + _WINDOW].sum() >= 3:
            return _before_noise(values[: place + 3])
    # A ratio that grows without end falls to 0 at once, when its numerator is rounded away.
    rising = np.trim_zeros(values, "b")[-2 * _WINDOW :]
    if not values[-1] and len(rising) and abs(rising[-1]) > 1e4 * abs(rising[0]) > 0:
        return np.inf * rising[-1]
    if np.isinf(values[-1]) or not steps[-1]:
        return values[-1]
    # Aitken's extrapolation: from the last steps, or from long ones for one like 1 / log(gap).
    for back in (np.array([2, 1, 0]), min(len(steps), _DEPTH) * np.array([3, 2, 0]) // 4):
        early, middle, last = values[-1 - back]
        if abs(ratio := (last - middle) / (middle - early)) < 0.9:
            limit = last + (last - middle) * ratio / (1 - ratio)
            return limit if abs(limit) > 0.1 * abs(middle - early) else 0.0
    return np.inf * steps[-1]


def _before_noise(values: Array) -> float:
    """Where the last values were calmest; NaN if they had not settled."""
    steps = np.abs(np.diff(values))
    sizes = np.maximum(steps[1:], steps[:-1])
    first = max(len(sizes) - _WINDOW, 0)
    place = first + sizes[first:].argmin()
    if not sizes[place] < 0.01 * np.fmax.reduce(sizes[max(place - 2 * _WINDOW, 0) : place + 1]):
        return np.nan
    return values[place + 1] if abs(values[place + 1]) > 5 * sizes[place] else 0.0
