"""A model seen as a surface: its predictions as a function of open coordinates.

A *position* is a vector of transformed predictions, and a *chart* the function that gives it.
Some charts hold only near given parameter values, their *anchors*.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mdlmodels.families._index import Choices, Index
from mdlmodels.families._likelihood import Chart, Likelihood, Metric
from mdlmodels.numerics._arrays import ALL, Array, Columns, Values, blocks, row_norms, sobol
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._differences import Stencil, fourth_difference
from mdlmodels.parameters._map import ParameterMap

#: A tangent whose bend exceeds this is found again with a shorter step, aiming at the second.
_SHARP_BEND, _GOOD_BEND = 0.01, 2e-3
#: The relative rounding of a position, and the noise below which a formula counts as exact.
_ROUNDING, _EXACT = 2e-15, 1e-13


@dataclass(frozen=True)
class Surface:
    """Near its anchors, a chart measures distance in the Fisher metric."""

    param_map: ParameterMap
    chart: Callable[[Values], Chart]
    #: How many numbers a position has.
    width: int
    metric: Metric = field(default_factory=Metric)
    #: A chart from analytic derivatives, good for tangents only.
    tangent_chart: Callable[[Values], Chart] | None = None
    #: What the surface was made of: a likelihood, and design points with their frequencies.
    likelihood: Likelihood | None = None
    points: Columns = field(default_factory=dict)
    counts: Array = field(default_factory=lambda: np.empty(0))
    #: The same surface on a few of its rows, which are enough to show rounding noise.
    probe: "Surface | None" = None

    @classmethod
    def of(
        cls, param_map: ParameterMap, likelihood: Likelihood, points: Columns, counts: Array
    ) -> "Surface":
        metric = likelihood.metric
        if any(one.link != "identity" for one in param_map.space.varying):
            metric = replace(metric, saturates=True)
        analytic = partial(likelihood.tangent_chart, points, counts)
        return cls(
            param_map,
            chart=partial(likelihood.chart, points, counts),
            width=likelihood.width(len(counts)),
            metric=metric,
            tangent_chart=analytic if likelihood.has_derivatives else None,
            likelihood=likelihood,
            points=points,
            counts=counts,
        )

    @cached_property
    def choices(self) -> Choices | None:
        return self.likelihood.choices(self.points, self.counts) if self.likelihood else None

    @cached_property
    def index(self) -> Index | None:
        """The model as a choice by differences of utilities, if it has those."""
        return self.choices.index(link) if self.choices and (link := self.choices.link) else None

    def near(self, anchors: Array, *, tangent: bool = False) -> Callable[..., Array]:
        make = self.tangent_chart if tangent and self.tangent_chart else self.chart
        is_anchored = self.metric.is_local or make is self.tangent_chart
        chart = make(self.param_map.values(anchors, is_open=True) if is_anchored else {})
        return lambda z, rows=ALL: chart(self.param_map.values(z, is_open=True), rows)

    def is_defined(self, z: Array) -> Array:
        return np.asarray(np.isfinite(self.near(z)(z)).all(axis=1))

    def noise(self, z: Array) -> Array:
        """The rounding noise of the positions at `z`, relative; NaN where they are undefined.

        Noise shows at every step size, while a sharp bend fades at the smaller one.
        """
        noise, rows = np.full(len(z), np.inf), np.arange(len(z))
        for step in (1e-5, 1e-8):
            noise[rows] = np.minimum(noise[rows], self.roughness(z[rows], np.full(len(rows), step)))
            rows = np.flatnonzero(noise > _EXACT)
            if not rows.size:
                break
        return noise

    def roughness(self, z: Array, steps: Array) -> Array:
        """A fourth difference of the positions, with a step for each point, over their size."""
        if self.probe:
            return self.probe.roughness(z, steps)
        parts = blocks(len(z), 5 * self.width)
        return np.concatenate([np.empty(0), *(self._roughness(z[b], steps[b]) for b in parts)])

    def _roughness(self, z: Array, steps: Array) -> Array:
        moves = np.outer(steps, 1 + 0.37 * np.arange(z.shape[1]))
        at, rows = self.near(z), np.arange(len(z))
        total, centre = fourth_difference(lambda x: at(x, np.resize(rows, len(x))), z, moves)
        return row_norms(total) / (np.sqrt(total.shape[1]) + row_norms(centre))

    def tangents(self, z: Array, axes: Sequence[int], step: float) -> tuple[Array, Array]:
        """Derivatives of the position along `axes`, shape (m, len(axes), width), and their bends.

        A bend is the second difference over the first, and estimates the relative error. A
        derivative that is undefined or drowned in rounding comes back as zero.
        """
        at = self.near(z, tangent=True)
        centre = at(z)
        rounding = _ROUNDING * row_norms(centre)
        ends, stops = self.param_map.ends, self.param_map.stops
        tangents = np.empty((len(z), len(axes), centre.shape[1]))
        bends = np.empty((len(z), len(axes)))
        for position, axis in enumerate(axes):
            steps = step * (1 + np.abs(z[:, axis]))
            for side in np.flatnonzero(stops[:, axis]):
                steps = np.minimum(steps, np.abs(z[:, axis] - ends[side, axis]))
            slope, bend, change = _central(at, z, centre, axis, steps, ALL)
            rows = np.flatnonzero((bend > _SHARP_BEND) & (change > 1e9 * rounding))
            if rows.size:  # a narrow ridge; rounding noise bends too, but changes little
                shorter = steps[rows] * np.where(bend[rows] < 0.3, _GOOD_BEND / bend[rows], 1e-3)
                again, new_bend, _ = _central(at, z[rows], centre[rows], axis, shorter, rows)
                better = new_bend < bend[rows]
                slope[rows[better]], bend[rows[better]] = again[better], new_bend[better]
            slope[~(np.isfinite(bend) & (change > rounding))] = 0
            tangents[:, position], bends[:, position] = slope, bend
        return tangents, bends


def _central(
    at: Callable[..., Array], z: Array, centre: Array, axis: int, steps: Array, rows: Array | slice
) -> tuple[Array, Array, Array]:
    """A central difference, the second difference relative to the first, and the first's size."""
    stencil = Stencil.along_axes(z, steps[:, None], axes=[axis])
    values = [centre, *(at(points, rows) for points in stencil.points[1:])]
    (first,), (second,) = stencil.first(values), stencil.second(values)
    change = 2 * row_norms(first)
    first /= steps[:, None]
    return first, row_norms(second) / change, change


def flat_edges(surface: Surface) -> Array | None:
    """The edges of the surface, shape (k, width), if it is a flat box: a bounded linear model."""
    param_map = surface.param_map
    lower, upper = param_map.space.bounds
    if param_map.space.order or surface.metric.is_local or not np.isfinite(upper - lower).all():
        return None
    if not param_map.size:
        return np.empty((0, surface.width))

    def positions(theta: Array) -> Array:
        values = param_map.values_at(theta)
        return surface.chart(values)(values, slice(None))

    corner, *others = positions(lower + np.vstack([0 * lower, np.diag(upper - lower)]))
    edges = np.array(others) - corner
    even = lower + (upper - lower) * sobol(param_map.size, 32)
    uneven = param_map.theta(param_map.close(spread_points(param_map.float_ends, 64)))
    for theta in np.split(np.vstack([even, uneven]), 12):
        misses = row_norms(positions(theta) - corner - (theta - lower) / (upper - lower) @ edges)
        if not (misses <= 1e-11 * np.linalg.norm(edges)).all():
            return None
    return edges
