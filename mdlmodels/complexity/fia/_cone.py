"""A choice model seen as a cone: a ray of sensitivities for each value of the other parameters.

A point's *level* on its ray is the log of the factor by which all advantages have grown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.complexity.fia._rays import Contrasts, Nodes, ray_nodes
from mdlmodels.families._index import Index
from mdlmodels.families.choice._likelihood import untied
from mdlmodels.numerics._arrays import Array, Values, blocks, take_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._scaling import Scaling
from mdlmodels.problem._surface import Surface

#: A formula may hold its utilities below overflow, and beyond this they no longer count.
_LARGEST_GAP = 1e230
#: Of a large design, a ray sees the nearest so many points, and as many from each further factor e.
_KEPT = 48
#: Beyond so many points they lie so close that two thirds as many will do.
_DENSE = 2500


class Cone:
    """A ray is named by its point on `face`, where the scaling parameter is held."""

    def __init__(
        self,
        surface: Surface,
        found: StableDomain,
        index: Index,
        scaling: Scaling,
        held: Sequence[int] = (),
    ) -> None:
        self.param_map, self.index, self.scaling = surface.param_map, index, scaling
        self.face = VolumeElement(surface, found, dict.fromkeys((scaling.axis, *held), 0.0))
        self.axes, self.axis, self.reach = self.face.axes, scaling.axis, found.box
        self.sides = 2 if scaling.has_two_signs else 1
        points = index.by_point(index.counts[None]).shape[1]
        self._strata = _strata(points)[: None if index.link.broadcasts else 0]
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

    @property
    def is_thinned(self) -> bool:
        """Whether a ray sees only a weighted sample of the design points."""
        return len(self._strata) > 0

    def nodes(self, z: Array, phase: Array, *, thinned: bool = True) -> Nodes:
        parts, strata = [], self._strata[: None if thinned else 0]
        width = len(self.index.counts)
        width = width * (len(strata) - 1) // strata[-1] if len(strata) else width
        for rows in blocks(len(z), width * self.param_map.size, 1_000_000):
            nodes = self._nodes(z[rows], phase[rows], strata, width)
            parts.append(replace(nodes, ray=nodes.ray + rows.start))
        return Nodes.join(parts)

    def _thinned(self, values: Values, phase: Array, strata: Array) -> Index:
        """One point from each stratum of ranks, by how near the points are to being open."""
        first, second = self.index.utilities(values)
        sizes = self.index.by_point(self.index.lags(second - first)[0])
        places = (phase[:, None] * 97 + 0.618034 * np.arange(len(strata) - 1)) % 1
        ranks = strata[:-1] + (places * np.diff(strata)).astype(int)
        return self.index.at(_at_ranks(sizes, ranks), np.diff(strata))

    def _nodes(self, z: Array, phase: Array, strata: Array, width: int) -> Nodes:
        count, steps = len(z), self.steps(z)
        stencil = Stencil.along_axes(z, steps, "checked", self.axes)
        values = self.param_map.values(stencil.stacked, is_open=True)
        vectors = np.empty((len(self.axes) + 1, count, width))
        noise, is_cut, parts = np.empty_like(vectors[1:]), np.empty(count, dtype=bool), []
        for rows in blocks(count, width, 15_000):
            index = self.index
            if len(strata):
                index = self._thinned(take_rows(values, rows), phase[rows], strata)
            sides = (
                index.utilities(take_rows(values, slice(rows.start + n, rows.stop + n)))
                for n in range(0, count * len(stencil.points), count)
            )
            _differences(stencil, sides, vectors[:, rows], noise[:, rows])
            # A ray that spans more than floating point misses what lies beyond its ends.
            is_beyond = np.abs(vectors[-1, rows]) > _LARGEST_GAP
            is_cut[rows] = is_beyond.any(axis=1)
            if is_cut[rows].any():
                vectors[:, rows][:, is_beyond], noise[:, rows][:, is_beyond] = 0, 0
            roots = np.broadcast_to(np.sqrt(index.counts), is_beyond.shape)
            parts.append((*index.lags(vectors[-1, rows]), roots))
        contrasts = Contrasts(*map(np.vstack, zip(*parts, strict=True)))
        limits = self.scaling.limits(values[self.scaling.parameter.name][:count, 0])
        nodes = ray_nodes(self.index, vectors, noise, contrasts, phase, limits)
        per_step = np.nan_to_num(1 / steps[:, self.axes], posinf=0).prod(axis=1)[nodes.ray]
        is_shaky = nodes.is_shaky | is_cut[nodes.ray]
        return replace(
            nodes, mass=nodes.mass * per_step, across=nodes.across * per_step, is_shaky=is_shaky
        )


def _strata(points: int) -> Array:
    """The edges of ranks that widen geometrically; none if that would spare little."""
    count = _KEPT * np.log(points + 1) * (2 / 3 if points > _DENSE else 1)
    edges = np.unique(np.geomspace(1, points + 1, int(count)).astype(int)) - 1
    edges[-1] = points
    return edges if 2 * len(edges) < points else edges[:0]


def _at_ranks(sizes: Array, ranks: Array) -> Array:
    """The positions of each row's sizes at about these ranks; any order would be unbiased.

    Sorting a size's leading bits, with its position behind them, is far faster than argsort.
    """
    bits = sizes.shape[1].bit_length()
    kind, shift = (np.uint32, 31) if bits <= 19 else (np.uint64, 0)
    keys = (sizes.view(np.uint64) >> (shift + bits)).astype(kind)
    keys <<= bits
    keys |= np.arange(sizes.shape[1], dtype=kind)
    keys.sort(axis=1)
    return (np.take_along_axis(keys, ranks, 1) & (2**bits - 1)).astype(int)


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
