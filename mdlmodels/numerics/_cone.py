"""A choice model seen as a cone: a ray of sensitivities for each of the other values."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from mdlmodels.numerics._arrays import Array, blocks, take_values
from mdlmodels.numerics._categorical import untied
from mdlmodels.numerics._index import Index
from mdlmodels.numerics._patch import Patch
from mdlmodels.numerics._rays import Nodes, ray_nodes
from mdlmodels.numerics._scaling import Scaling
from mdlmodels.numerics._surface import Surface
from mdlmodels.numerics._survey import Survey

#: Uneven, so that a staircase of rounding errors cannot line up with it.
_BETWEEN = 0.41


class Cone:
    """A ray is named by its point on `face`, where the scaling parameter is held."""

    def __init__(self, surface: Surface, found: Survey, index: Index, scaling: Scaling) -> None:
        self.domain, self.index, self._scaling = surface.domain, index, scaling
        self.face = Patch(surface, found, {scaling.axis: 0.0})
        self.axes, self.axis, self.reach = self.face.axes, scaling.axis, found.reach
        self.sides = 2 if scaling.has_two_signs else 1
        self._step = max(1e-5, float(np.cbrt(found.noise)))

    def locate(self, points: Array, turns: Array) -> tuple[Array, Array, Array]:
        """Open coordinates, their volume per unit of the face's cube, and the rays' phases.

        `turns` in (0, 1) give the phase, and the sign of a scaling parameter that can have either.
        """
        z, slopes = self.face.locate(points)
        if self.sides == 2:
            z[:, self.axis] = np.where(turns < 0.5, -1, 1)
        return z, self.sides * slopes.prod(axis=1), self.sides * turns % 1

    def steps(self, z: Array) -> Array:
        """For finite differences; short beside the distance to an end at which a range stops."""
        steps = self._step * (1 + 0.03 * np.abs(z))
        for end, stops in zip(self.domain.ends, self.domain.stops, strict=True):
            steps = np.where(stops, np.minimum(steps, np.abs(z - end)), steps)
        return steps

    def gaps(self, z: Array, contests: Array | None = None) -> Array:
        """The advantages on all contests, or on a row of `contests` for each point."""
        if contests is not None and not self.index.link.broadcasts:
            parts = blocks(len(z), len(self.index.counts))
            return np.vstack([np.take_along_axis(self.gaps(z[b]), contests[b], 1) for b in parts])
        first, second = self.index.utilities(self.domain.values(z, is_open=True), contests)
        return second - first

    def nodes(self, z: Array, phase: Array) -> Nodes:
        parts = []
        for rows in blocks(len(z), len(self.index.counts) * self.domain.size, 1_000_000):
            nodes = self._nodes(z[rows], phase[rows])
            parts.append(replace(nodes, ray=nodes.ray + rows.start))
        return Nodes.join(parts)

    def _nodes(self, z: Array, phase: Array) -> Nodes:
        count, steps = len(z), self.steps(z)
        moves = np.eye(z.shape[1])[self.axes, None] * steps
        stencil = [z, *(z + share * move for move in moves for share in (1, -1, _BETWEEN))]
        values = self.domain.values(np.vstack(stencil), is_open=True)
        vectors = np.empty((z.shape[1], count, len(self.index.counts)))
        noise = np.empty_like(vectors[1:])
        for rows in blocks(count, vectors.shape[2], 15_000):
            sides = (
                self.index.utilities(take_values(values, slice(rows.start + n, rows.stop + n)))
                for n in range(0, count * len(stencil), count)
            )
            _differences(sides, vectors[:, rows], noise[:, rows])
        limits = self._scaling.limits(values[self._scaling.parameter.name][:count, 0])
        nodes = ray_nodes(self.index, vectors, noise, phase, limits)
        per_step = np.nan_to_num(0.5 / steps[:, self.axes], posinf=0).prod(axis=1)[nodes.ray]
        return replace(nodes, mass=nodes.mass * per_step, across=nodes.across * per_step)


def _differences(sides: Iterator[tuple[Array, ...]], vectors: Array, noise: Array) -> None:
    """Fill in each axis' central difference and its noise, and last the gaps themselves."""
    first, second = next(sides)
    size, centre = np.abs(first), second - first
    vectors[-1] = untied(second - first, size)
    least = 6e-16 * size + 1e-320
    for vector, error in zip(vectors, noise, strict=False):
        above, below, between = (b - a - centre for a, b in islice(sides, 3))
        np.subtract(above, below, out=vector)
        # What a parabola through the other three points cannot explain is rounding.
        between -= above * (_BETWEEN * (_BETWEEN + 1) / 2)
        between -= below * (_BETWEEN * (_BETWEEN - 1) / 2)
        np.add(3 * np.abs(between), least, out=error)
