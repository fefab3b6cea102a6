"""A logit or probit that is linear in its parameters, as independent blocks.

If each design point informs on just one group of coefficients, the information is block diagonal,
and the Fisher volume is the product of the blocks' volumes. Unbounded coefficients may be recoded
to that end, since the volume does not depend on its coordinates. A binomial's trials count as
repeats of a binary choice.

Shapes: k coefficients, a alternatives and n design points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, special, stats
from scipy.sparse.csgraph import connected_components

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.estimation._linear_logit import trial_values
from mdlmodels.families._index import PROBIT_SCALE
from mdlmodels.families.choice._error_stories import by_utilities
from mdlmodels.families.choice._likelihood import Categorical
from mdlmodels.families.distribution._likelihood import Distribution
from mdlmodels.families.distribution._quadrature import is_family
from mdlmodels.numerics._arrays import Array, Columns, Values, blocks
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._binding import subdesign
from mdlmodels.problem._domain import stable_domain
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._surface import Surface

#: A smaller share of a number is its rounding.
_ROUNDING = 1e-9
#: A probability gives its index to that precision only within this range.
_READABLE = -30, 5
#: A step along an axis is resized at most so often, until it moves the utilities by about one.
_RESIZINGS = 12
#: Each time by at most this factor.
_RESIZE = 100
#: Beyond so many coefficients even one block pays, since it needs no checks of regularity.
_MANY = 12


def simplex_volume(k: int, count: float) -> float:
    """The log of c^(k/2) π^(a/2) / Γ(a/2), for c free choices among a = k + 1 alternatives."""
    half = (k + 1) / 2
    return k / 2 * np.log(count) + half * np.log(np.pi) - special.gammaln(half)


@dataclass(frozen=True)
class Block:
    """Choices whose utilities are offset + θ · slopes, with θ within bounds around zero."""

    noise: str
    #: Of shape (a, n), and minus infinity for an alternative that is not available.
    offset: Array
    #: Of shape (k, a, n).
    slopes: Array
    counts: Array
    #: Of shape (2, k).
    bounds: Array

    @property
    def is_unbounded(self) -> bool:
        return bool(np.isinf(self.bounds).all())

    @cached_property
    def _points(self) -> Array:
        return np.arange(len(self.counts))

    def closed_form(self) -> float | None:
        """The log volume of a block that is saturated."""
        k = len(self.slopes)
        if not self.is_unbounded or len(self.counts) > 1 or np.isfinite(self.offset).sum() > k + 1:
            return None
        return simplex_volume(k, self.counts[0])

    def _utilities(self, values: Values, columns: Columns) -> tuple[Array, ...]:
        points = columns["point"]
        theta = np.hstack([values[f"b{j}"] for j in range(len(self.slopes))])
        is_all = points is self._points  # which spares a copy of the design
        slopes = self.slopes if is_all else self.slopes.take(points, axis=2)
        if points.ndim == 1:
            moves = theta @ slopes.transpose(1, 0, 2)
        else:
            moves = np.einsum("mk,kamn->amn", theta, slopes)
        return tuple(moves + self.offset.take(np.atleast_2d(points), axis=1))

    def element(self) -> VolumeElement:
        free = tuple(Parameter(f"b{j}", *ends) for j, ends in enumerate(self.bounds.T))
        param_map = ParameterMap(ParameterSpace(tuple(p.name for p in free), free, {}, {}, (), {}))
        points = {"point": self._points}
        few = subdesign(points)
        probe = param_map.values(param_map.ordinary_points(8, seed=3), is_open=True), few
        available = np.isfinite(self.offset)
        offered = None if available.all() else lambda columns: available[:, columns["point"]]
        likelihood = by_utilities(
            self._utilities, len(available), self.noise, None, offered, probe, "utilities"
        )
        coarse = Surface.of(param_map, likelihood, few, np.ones(len(few["point"])))
        surface = Surface.of(param_map, likelihood, points, self.counts)
        return VolumeElement(surface, stable_domain(coarse))

    def standardised(self) -> "Block":
        """With slopes of size one. Unbounded ones become orthogonal, and absorb what they can."""
        k, _, n = self.slopes.shape
        flat = self.slopes.reshape(k, -1)
        if not self.is_unbounded:
            sizes = np.linalg.norm(flat, axis=1) / np.sqrt(n)
            slopes = self.slopes / sizes[:, None, None]
            return replace(self, slopes=slopes, bounds=self.bounds * sizes)
        basis = flat.T @ np.linalg.inv(np.linalg.qr(flat.T, mode="r"))  # which keeps zeros exact
        finite = np.nan_to_num(self.offset, neginf=0).ravel()
        offset = self.offset - (basis @ (finite @ basis)).reshape(-1, n)
        offset[abs(offset) < _ROUNDING * abs(finite).max()] = 0
        return replace(self, offset=offset, slopes=np.sqrt(n) * basis.T.reshape(k, -1, n))

    def split(self) -> list["Block"]:
        """The independent blocks; none if the coefficients are not identified.

        Unbounded coefficients give way to k of the advantages themselves. Whichever k span the
        others, each of those then depends only on the ones in its own block.
        """
        k = len(self.slopes)
        flat = self.slopes.reshape(k, -1)
        sizes = abs(flat).max(axis=1, keepdims=True)
        if flat.shape[1] < k or not sizes.all():
            return []
        flat = flat / sizes
        triangle, order = linalg.qr(flat, mode="r", pivoting=True)
        heights = abs(triangle.diagonal())
        del triangle  # it is as large as the design
        if heights[-1] < _ROUNDING * heights[0]:
            return []
        slopes = self.slopes
        if self.is_unbounded:
            flat = np.linalg.solve(flat[:, order[:k]], flat)
            flat[abs(flat) < _ROUNDING * abs(flat).max(axis=0)] = 0
            slopes = flat.reshape(slopes.shape)
        informs: Any = slopes.any(axis=1)
        count, labels = connected_components(informs.astype("f4") @ informs.T)
        found = []
        for axes in labels == np.arange(count)[:, None]:
            points = informs[axes].any(axis=0)
            own = self.offset[:, points], slopes[axes][..., points], self.counts[points]
            found.append(Block(self.noise, *own, self.bounds[:, axes]).standardised())
        return found


@np.errstate(all="ignore")
def linear_blocks(problem: Problem) -> list[Block]:
    """In the metric of the problem's surface. Empty if that surface will do as well."""
    likelihood = problem.likelihood
    if problem.space.order or not problem.space.free:
        return []
    counts = problem.counts / problem.counts.mean()
    if isinstance(likelihood, Categorical) and (link := likelihood.link) and link.is_exact:
        noise, scale = ("logit", 1) if likelihood.is_logit else ("probit", PROBIT_SCALE)

        def utilities(values: Values, columns: Columns) -> Array:
            return np.stack(link.utilities(values, columns), axis=1) / scale

        found = _blocks(problem, noise, utilities, counts, (-np.inf, np.inf))
        is_whole = len(found) == 1 and found[0].closed_form() is None
        return [] if is_whole and len(problem.space.free) <= _MANY else found
    if not isinstance(likelihood, Distribution) or not is_family(likelihood.family, stats.binom):
        return []
    if likelihood.varying != (1,):  # the chance of success alone
        return []

    def index(quantile: Callable[[Array], Array], values: Values, columns: Columns) -> Array:
        advantages = quantile(likelihood.arguments(values, columns)[1])
        return np.stack([np.zeros_like(advantages), advantages], axis=1)

    counts = counts * likelihood.arguments(problem.binding.probe[0], problem.points)[0, 0]
    logit, probit = partial(index, special.logit), partial(index, special.ndtri)
    found = _blocks(problem, "logit", logit, counts, _READABLE)
    return found or _blocks(problem, "probit", probit, counts, _READABLE)


def _blocks(
    problem: Problem,
    noise: str,
    utilities: Callable[[Values, Columns], Array],
    counts: Array,
    readable: tuple[float, float],
) -> list[Block]:
    """Empty unless the utilities (m, a, n), cut to `readable`, are linear at all sizes."""
    bounds = problem.space.bounds
    origin = np.clip(0.0, *bounds)
    bounds = bounds - origin
    trials = trial_values(*bounds)

    def at(columns: Columns, moves: Array) -> Array:
        return utilities(problem.param_map.values_at(origin + moves), columns)

    for columns in subdesign(problem.points), problem.points:  # most models fail on the first
        offset = at(columns, 0 * trials[:1])[0]
        slopes = np.empty((len(origin), *offset.shape))
        for axis, direction in enumerate(np.eye(len(origin))):
            slopes[axis] = _slope(partial(at, columns), offset, direction, bounds[:, axis])
        steepest = abs(slopes).max(axis=(1, 2))
        for rows in blocks(len(trials), offset.size):
            actual = at(columns, trials[rows]).clip(*readable)
            expected = (offset + np.tensordot(trials[rows], slopes, 1)).clip(*readable)
            allowed = _ROUNDING * (1 + abs(trials[rows]) @ steepest)[:, None, None]
            if not ((abs(actual - expected) <= allowed) | (actual == expected)).all():
                return []
    # Only the advantages over the first available alternative matter.
    available = offset > -np.inf
    first, points = available.argmax(axis=0), np.arange(len(counts))
    slopes -= slopes[:, None, first, points]
    slopes *= available & (counts > 0) & (abs(slopes) > 1e-14 * steepest[:, None, None])
    return Block(noise, offset - offset[first, points], slopes, counts, bounds).split()


def _slope(
    utilities: Callable[[Array], Array], offset: Array, direction: Array, ends: Array
) -> Array:
    """Along one axis and towards its further end, over a step that suits the data's units."""
    room = max(ends, key=abs)
    step = np.clip(room, -1, 1)
    for _ in range(_RESIZINGS):
        change = np.where(offset == -np.inf, 0, utilities(step * direction[None])[0] - offset)
        slope = change / step
        size = abs(change).max()
        if not size or 0.5 < size < 2:
            break
        step = np.clip(step / np.clip(size, 1 / _RESIZE, _RESIZE), *ends)
    return slope
