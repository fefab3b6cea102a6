"""A model seen as a surface: its predictions as a function of open coordinates.

A *position* is a vector of transformed predictions, and a *chart* the function that gives it. The
transformation makes Euclidean distance that of the Fisher metric: a normal mean is divided by its
standard deviation, and a probability p becomes 2√p. With J the Jacobian of the position, the
Fisher information is then JᵀJ. Where no such transformation exists, a chart holds only near given
parameter values, its *anchors*.

`z` holds open coordinates, shape (m, k), and positions have the shape (m, width).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mdlmodels.families._index import Choices, Index
from mdlmodels.families._likelihood import Chart, Likelihood, Metric
from mdlmodels.numerics._arrays import ALL, Array, Columns, Values, blocks, row_norms, sobol
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._differences import Stencil, fourth_difference
from mdlmodels.parameters._map import ParameterMap

#: A tangent whose bend exceeds this is found again with a shorter step,
_SHARP_BEND = 0.01
#: which aims at this bend, since the bend is proportional to the step.
_GOOD_BEND = 2e-3
#: Beyond this bend the step has crossed a ridge, and that proportion fails.
_CROSSED_BEND = 0.3
#: The relative rounding of a position: about ten units in the last place.
_ROUNDING = 2e-15
#: The relative noise below which a formula counts as exact.
EXACT = 1e-13


@dataclass(frozen=True)
class Surface:
    param_map: ParameterMap
    #: Takes the anchors' parameter values, and gives their chart.
    chart: Callable[[Values], Chart]
    #: How many numbers a position has.
    width: int
    metric: Metric = Metric()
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
        """The surface of a design whose points are observed `counts` times."""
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
        """The model as a choice among a few alternatives, if it is one."""
        return self.likelihood.choices(self.points, self.counts) if self.likelihood else None

    @cached_property
    def index(self) -> Index | None:
        """The model as a choice by differences of utilities, if it has those."""
        choices = self.choices
        return choices.index(choices.link) if choices and choices.link else None

    def near(self, anchors: Array, *, tangent: bool = False) -> Callable[..., Array]:
        """The function from `z` to positions, where each row of `z` is near that of `anchors`.

        Its optional second argument picks other rows of the anchors. With `tangent`, it need
        only be right to first order.
        """
        values = partial(self.param_map.values, is_open=True)
        if tangent and self.tangent_chart:
            chart = self.tangent_chart(values(anchors))
        else:
            chart = self.chart(values(anchors) if self.metric.is_local else {})
        return lambda z, rows=ALL: chart(values(z), rows)

    def positions(self, z: Array) -> Array:
        """Each point's position in its own chart."""
        return self.near(z)(z)

    def is_defined(self, z: Array) -> Any:
        return np.isfinite(self.positions(z)).all(axis=1)

    def noise(self, z: Array) -> Array:
        """The relative rounding noise of the positions, shape (m,); NaN where they are undefined.

        Noise shows at every step size, while a sharp bend fades at the smaller one.
        """
        noise = self.roughness(z, 1e-5)
        rows = noise > EXACT
        if rows.any():
            noise[rows] = np.minimum(noise[rows], self.roughness(z[rows], 1e-8))
        return noise

    def roughness(self, z: Array, steps: Array | float) -> Array:
        """|Δ⁴p| / (√width + |p|) for the positions p, with one step or with one for each point.

        At a short step the fourth difference of a smooth function vanishes, and leaves only its
        rounding errors (Hamming's method; see Moré and Wild 2011). The direction is oblique, so
        that all parameters move, and no two by the same amount.
        """
        if self.probe:
            return self.probe.roughness(z, steps)
        direction = 1 + 0.37 * np.arange(z.shape[1])
        moves = np.outer(np.broadcast_to(steps, len(z)), direction)
        roughness = np.empty(len(z))
        for rows in blocks(len(z), 5 * self.width):
            anchors = z[rows]
            anchor_of_copy = np.tile(np.arange(len(anchors)), 5)
            at = partial(self.near(anchors), rows=anchor_of_copy)
            difference, centre = fourth_difference(at, anchors, moves[rows])
            roughness[rows] = row_norms(difference) / position_sizes(centre)
        return roughness

    def tangents(self, z: Array, axes: Sequence[int], step: float) -> tuple[Array, Array]:
        """Derivatives of the position along `axes`, shape (m, len(axes), width), and their bends.

        They are central differences with the step `step` × (1 + |z|), cut short at the end of a
        range. A *bend*, shape (m, len(axes)), is the second difference over the first, and
        estimates the relative error. A derivative that is undefined or drowned in rounding comes
        back as zero.
        """
        at = self.near(z, tangent=True)
        centre = at(z)
        rounding = _ROUNDING * row_norms(centre)

        def central(axis: int, steps: Array, rows: Any) -> tuple[Array, Array, Array]:
            """The derivative, its bend, and the distance between the stencil's ends."""
            stencil = Stencil.along_axes(z[rows], steps[:, None], axes=[axis])
            values = [centre[rows], *(at(points, rows) for points in stencil.points[1:])]
            (first,) = stencil.first(values)
            (second,) = stencil.second(values)
            change = 2 * row_norms(first)
            first /= steps[:, None]
            return first, row_norms(second) / change, change

        tangents = np.empty((len(z), len(axes), centre.shape[1]))
        bends = np.empty(tangents.shape[:2])
        for column, axis in enumerate(axes):
            steps = step * (1 + np.abs(z[:, axis]))
            for end in self.param_map.ends[self.param_map.stops[:, axis], axis]:
                steps = np.minimum(steps, np.abs(z[:, axis] - end))
            slope, bend, change = central(axis, steps, ALL)
            # These rows are on a narrow ridge. Rounding noise bends too, but changes little.
            rows = np.flatnonzero((bend > _SHARP_BEND) & (change > 1e9 * rounding))
            if rows.size:
                factor = np.where(bend < _CROSSED_BEND, _GOOD_BEND / bend, 1e-3)
                new_slope, new_bend, _ = central(axis, (steps * factor)[rows], rows)
                is_better = new_bend < bend[rows]
                slope[rows[is_better]] = new_slope[is_better]
                bend[rows[is_better]] = new_bend[is_better]
            slope[~(np.isfinite(bend) & (change > rounding))] = 0
            tangents[:, column] = slope
            bends[:, column] = bend
        return tangents, bends


def position_sizes(positions: Array) -> Array:
    """√width + |p|: the size against which a change in a position p is measured, even near zero."""
    return np.sqrt(positions.shape[1]) + row_norms(positions)


def along_axis(points: Array, axis: int, values: Any) -> Array:
    """Copies of one point or of several, with a coordinate at each of the `values` in turn.

    The shape is (values × points, k), with all points at the first value first.
    """
    rows = np.tile(points, (len(values), 1))
    rows[:, axis] = np.repeat(values, len(np.atleast_2d(points)))
    return rows


def flat_edges(surface: Surface) -> Array | None:
    """The edges of the surface, shape (k, width), if it is a flat box: a bounded linear model.

    The position must then be corner + u · edges, where u is each parameter's share of its range.
    That is tried at points spread evenly and at points very close to the bounds, a few at a time,
    since most models fail at once.
    """
    param_map = surface.param_map
    lower, upper = param_map.space.bounds
    widths = upper - lower
    if param_map.space.order or surface.metric.is_local or not np.isfinite(widths).all():
        return None
    if not param_map.size:
        return np.empty((0, surface.width))

    def positions(theta: Array) -> Array:
        values = param_map.values_at(theta)
        return surface.chart(values)(values, ALL)

    corners = positions(np.vstack([lower, lower + np.diag(widths)]))
    if not np.isfinite(corners).all():
        return None
    edges = corners[1:] - corners[0]
    even = lower + widths * sobol(param_map.size, 32)
    uneven = param_map.theta(param_map.close(spread_points(param_map.float_ends, 64)))
    for theta in np.split(np.vstack([even, uneven]), 12):
        misses = positions(theta) - corners[0] - (theta - lower) / widths @ edges
        if not row_norms(misses).max() <= 1e-11 * np.linalg.norm(edges):
            return None
    return edges
