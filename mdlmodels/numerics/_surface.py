"""A model seen as a surface: its predictions as a function of open coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mdlmodels.numerics._arrays import Array, Values, blocks, row_norms
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._index import Index

#: Positions (m, width) of parameter values. The second argument says which of the chart's
#: anchors the m values belong to.
Chart = Callable[[Values, Array | slice], Array]
_ALL = slice(None)

#: Uneven, so that a staircase of rounding errors cannot line up with them.
_NOISE_NODES = np.array([-1.0, -0.382, 0.0, 0.549, 1.137])
_FOURTH_DIFFERENCE = np.linalg.svd(np.vander(_NOISE_NODES, 4).T)[2][-1]


@dataclass(frozen=True)
class Surface:
    """Near its anchors, a chart measures distance in the Fisher metric."""

    domain: Domain
    chart: Callable[[Values], Chart]
    #: How many numbers a position has.
    width: int
    #: A chart from analytic derivatives, good for tangents only.
    tangent_chart: Callable[[Values], Chart] | None = None
    #: Whether charts rest on simulated outcomes.
    is_random: bool = False
    #: Whether charts hold only near their anchors.
    is_local: bool = False
    #: The cost of one number of a position, relative to plain arithmetic.
    cost: float = 1.0
    #: The relative error of the metric itself.
    error: float = 0.0
    index: Index | None = None
    #: Whether volume can gather on needles at extreme values.
    has_needles: bool = False
    #: The same surface on a few of its rows, which are enough to show rounding noise.
    probe: "Surface | None" = None

    def near(self, anchors: Array, *, tangent: bool = False) -> Callable[..., Array]:
        make = self.tangent_chart if tangent and self.tangent_chart else self.chart
        is_anchored = self.is_local or make is self.tangent_chart
        chart = make(self.domain.values(anchors, is_open=True) if is_anchored else {})
        return lambda z, rows=_ALL: chart(self.domain.values(z, is_open=True), rows)

    def is_defined(self, z: Array) -> Array:
        return np.asarray(np.isfinite(self.near(z)(z)).all(axis=1))

    def noise(self, z: Array) -> Array:
        """The rounding noise of the positions at `z`, relative; NaN where they are undefined.

        Noise shows at every step size, while a sharp bend fades at the smaller one.
        """
        noise, rows = np.full(len(z), np.inf), np.arange(len(z))
        for step in (1e-5, 1e-8):
            noise[rows] = np.minimum(noise[rows], self.roughness(z[rows], np.full(len(rows), step)))
            rows = np.flatnonzero(noise > 1e-13)
            if not rows.size:
                break
        return noise

    def roughness(self, z: Array, steps: Array) -> Array:
        """A fourth difference of the positions, with a step for each point, over their size."""
        if self.probe:
            return self.probe.roughness(z, steps)
        parts = blocks(len(z), len(_NOISE_NODES) * self.width)
        return np.concatenate([np.empty(0), *(self._roughness(z[b], steps[b]) for b in parts)])

    def _roughness(self, z: Array, steps: Array) -> Array:
        moves = np.outer(steps, 1 + 0.37 * np.arange(z.shape[1]))
        points = np.vstack([z + node * moves for node in _NOISE_NODES])
        positions = self.near(z)(points, np.tile(np.arange(len(z)), len(_NOISE_NODES)))
        positions = positions.reshape(len(_NOISE_NODES), len(z), -1)
        total = np.einsum("n,nmw->mw", _FOURTH_DIFFERENCE, positions)
        return row_norms(total) / (np.sqrt(total.shape[1]) + row_norms(positions[2]))

    def tangents(self, z: Array, axes: Sequence[int], step: float) -> tuple[Array, Array]:
        """Derivatives of the position along `axes`, shape (m, len(axes), width), and their bends.

        A bend is the second difference over the first, and bounds the relative error. A
        derivative that is undefined or drowned in rounding comes back as zero.
        """
        at = self.near(z, tangent=True)
        centre = at(z)
        rounding = 2e-15 * row_norms(centre)
        ends, stops = self.domain.ends, self.domain.stops
        tangents = np.empty((len(z), len(axes), centre.shape[1]))
        bends = np.empty((len(z), len(axes)))
        for position, axis in enumerate(axes):
            steps = step * (1 + np.abs(z[:, axis]))
            for side in np.flatnonzero(stops[:, axis]):
                steps = np.minimum(steps, np.abs(z[:, axis] - ends[side, axis]))
            slope, bend, change = _central(at, z, centre, axis, steps, _ALL)
            rows = np.flatnonzero((bend > 0.01) & (change > 1e9 * rounding))
            if rows.size:  # a narrow ridge; rounding noise bends too, but changes little
                shorter = steps[rows] * np.where(bend[rows] < 0.3, 2e-3 / bend[rows], 1e-3)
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
    offset = np.zeros_like(z)
    offset[:, axis] = steps
    above, below = at(z + offset, rows), at(z - offset, rows)
    first, second = above - below, above + below
    second -= centre
    second -= centre
    change = row_norms(first)
    first /= 2 * steps[:, None]
    return first, row_norms(second) / change, change
