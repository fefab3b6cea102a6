"""A choice model seen as a cone: a ray of sensitivities for each value of the other parameters.

A point's *level* on its ray is the log of the factor by which all advantages have grown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.complexity.fia._rays import Nodes, ray_nodes
from mdlmodels.families._index import Index
from mdlmodels.families.choice._likelihood import untied
from mdlmodels.numerics._arrays import Array, blocks, take_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._scaling import Scaling
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._survey import Survey


class Cone:
    """A ray is named by its point on `face`, where the scaling parameter is held."""

    def __init__(
        self,
        surface: Surface,
        found: Survey,
        index: Index,
        scaling: Scaling,
        held: Sequence[int] = (),
    ) -> None:
        self.param_map, self.index, self.scaling = surface.param_map, index, scaling
        self.face = VolumeElement(surface, found, dict.fromkeys((scaling.axis, *held), 0.0))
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
        for end, stops in zip(self.param_map.ends, self.param_map.stops, strict=True):
            steps = np.where(stops, np.minimum(steps, np.abs(z - end)), steps)
        return steps

    def gaps(self, z: Array, contrasts: Array | None = None) -> Array:
        """The advantages on all contrasts, or on a row of `contrasts` for each point."""
        if contrasts is not None and not self.index.link.broadcasts:
            parts = blocks(len(z), len(self.index.counts))
            return np.vstack([np.take_along_axis(self.gaps(z[b]), contrasts[b], 1) for b in parts])
        first, second = self.index.utilities(self.param_map.values(z, is_open=True), contrasts)
        return second - first

    def learn(self, z: Array, nodes: Nodes, weights: Array) -> None:
        """Adapt `correction` to some pilot rays."""

    def correction(self, z: Array, nodes: Nodes) -> Array:
        """For each ray, an unbiased estimate of the model's volume over the cone's."""
        return np.ones(len(z))

    def nodes(self, z: Array, phase: Array) -> Nodes:
        parts = []
        for rows in blocks(len(z), len(self.index.counts) * self.param_map.size, 1_000_000):
            nodes = self._nodes(z[rows], phase[rows])
            parts.append(replace(nodes, ray=nodes.ray + rows.start))
        return Nodes.join(parts)

    def _nodes(self, z: Array, phase: Array) -> Nodes:
        count, steps = len(z), self.steps(z)
        stencil = Stencil.along_axes(z, steps, "checked", self.axes)
        values = self.param_map.values(stencil.stacked, is_open=True)
        vectors = np.empty((len(self.axes) + 1, count, len(self.index.counts)))
        noise = np.empty_like(vectors[1:])
        for rows in blocks(count, vectors.shape[2], 15_000):
            sides = (
                self.index.utilities(take_rows(values, slice(rows.start + n, rows.stop + n)))
                for n in range(0, count * len(stencil.points), count)
            )
            _differences(stencil, sides, vectors[:, rows], noise[:, rows])
        limits = self.scaling.limits(values[self.scaling.parameter.name][:count, 0])
        nodes = ray_nodes(self.index, vectors, noise, phase, limits)
        per_step = np.nan_to_num(1 / steps[:, self.axes], posinf=0).prod(axis=1)[nodes.ray]
        return replace(nodes, mass=nodes.mass * per_step, across=nodes.across * per_step)


def _differences(
    stencil: Stencil, sides: Iterator[tuple[Array, ...]], vectors: Array, noise: Array
) -> None:
    """Fill in each axis' central difference and its noise, and last the gaps themselves."""
    first, second = next(sides)
    size, gaps = np.abs(first), [second - first, *(b - a for a, b in sides)]
    vectors[-1] = untied(second - first, size)
    least = 3e-16 * size + 1e-320  # one rounding of the utilities, or of a subnormal number
    for axis, (change, rounding) in enumerate(
        zip(stencil.first(gaps), stencil.rounding(gaps), strict=True)
    ):
        vectors[axis], noise[axis] = change, 1.5 * rounding + least
