"""The volume element of a surface on the unit cube, and the choice of a rule to integrate it."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mdlmodels.numerics._arrays import Array, blocks, row_norms
from mdlmodels.numerics._cube import from_cube, to_cube
from mdlmodels.numerics.integrate._cubature import Integral, cubature
from mdlmodels.numerics.integrate._sampling import sample_integral
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface

#: A tangent that bends more than this within a step is rounding noise or a jump, and no volume.
_BROKEN = 0.1
#: Cubature aims at the tolerance over this, by dimension: in few, more accuracy is cheap.
_SHARPENING = {1: 1000, 2: 4, 3: 2, 4: 0.5}
#: An integral whose relative error stays above this has not converged.
UNCONVERGED = 0.02
#: How many predictions one integral may compute, roughly.
_WORK = 4e8
_BLOCK = 36_000


class VolumeElement:
    """The volume element on the unit cube, over the whole surface or over one of its faces.

    Beyond the surveyed reach the density continues at its last value, which is right for the
    slowest tails met in practice, those like 1/log(parameter).
    """

    def __init__(self, surface: Surface, found: StableDomain, held: Mapping[int, float]) -> None:
        param_map = surface.param_map
        self.surface, self._held = surface, held
        self.axes = [axis for axis in range(param_map.size) if axis not in held]
        self.step = max(1e-4, float(np.cbrt(found.noise)))
        self._is_interval = param_map.is_interval[self.axes]
        reach = to_cube(found.box[:, self.axes], self._is_interval)
        stops = (param_map.stops & (found.box == param_map.ends))[:, self.axes]
        self._start, end = np.where(stops, reach, [[0.0], [1.0]])
        self._width = end - self._start
        #: Where the reach ends, within this element's cube.
        self.reach = (reach - self._start) / self._width

    def locate(self, points: Array) -> tuple[Array, Array]:
        u = self._start + self._width * np.clip(points, *self.reach)
        inner, slopes = from_cube(u, self._is_interval)
        z = np.empty((len(points), self.surface.param_map.size))
        z[:, self.axes] = inner
        for axis, value in self._held.items():
            z[:, axis] = value
        return z, slopes * self._width

    def place(self, z: Array) -> Array:
        """The inverse of `locate`."""
        return (to_cube(z[:, self.axes], self._is_interval) - self._start) / self._width

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        z, slopes = self.locate(points)
        density, speeds = self.at(z)
        return density * slopes.prod(axis=1), speeds * slopes

    def at(self, z: Array) -> tuple[Array, Array]:
        """The element in open coordinates, and the speed along each axis."""
        density, speeds = np.empty(len(z)), np.empty((len(z), len(self.axes)))
        for rows in blocks(len(z), self.surface.width, _BLOCK):
            density[rows], speeds[rows] = self._density(z[rows])
        return density, speeds

    def _density(self, z: Array) -> tuple[Array, Array]:
        tangents, bends = self.surface.tangents(z, self.axes, self.step)
        speeds = np.sqrt(np.einsum("mkr,mkr->mk", tangents, tangents))
        bend = bends.max(axis=1)
        density = np.where(bend < _BROKEN, spanned(tangents), 0)
        # Noise opens an angle between parallel tangents. Where it could be the whole angle,
        # the tangents of another step must span the same space.
        rows = np.flatnonzero((density > 1e-9) & (density < 5 * bend * speeds.prod(axis=1)))
        if rows.size and not self.surface.metric.is_random:
            others = self.surface.tangents(z[rows], self.axes, 0.57 * self.step)[0]
            ratio = spanned(others) / density[rows]
            between = spanned((tangents[rows] + others) / 2) / density[rows]
            density[rows] *= (np.abs(ratio - 1) < 0.05) & (np.abs(between - 1) < 0.05)
        return density, speeds

    def chord(self, first: Array, second: Array) -> Array:
        start, stop = self.locate(first)[0], self.locate(second)[0]
        if len(self.axes) > 2:
            # Ridges along the very edge of an interval hold next to nothing, and in many
            # dimensions chasing them would take the whole budget.
            limit = np.full(start.shape[1], np.inf)
            limit[self.axes] = np.where(self._is_interval, 8, np.inf)
            start, stop = np.clip(start, -limit, limit), np.clip(stop, -limit, limit)
        lengths = np.empty(len(start))
        for rows in blocks(len(start), self.surface.width, _BLOCK):
            anchors = (start, stop) if self.surface.metric.is_local else (start,)
            charts = (self.surface.near(points[rows]) for points in anchors)
            lengths[rows] = np.min(
                [row_norms(at(stop[rows]) - at(start[rows])) for at in charts], 0
            )
        return np.where(np.isfinite(lengths), lengths, 0)

    def _cells(self) -> tuple[Array, Array]:
        """The first cells. Each extrapolated end gets its own, so that its share is known."""
        k, breaks = len(self.axes), []
        may_hide = self.surface.param_map.unscaled_tails >= 2
        for (start, end), is_interval in zip(self.reach.T, self._is_interval, strict=True):
            inner = np.linspace(0, 1, {1: 9, 2: 5}.get(k, 3))
            if may_hide and k <= 3 and not is_interval:  # the data's units may be far from one
                inner = np.union1d(inner, [0.03, 0.06, 0.12, 0.25, 0.75, 0.88, 0.94, 0.97])
            breaks.append(start + (end - start) * inner)
        cells = [np.transpose(cell) for cell in product(*map(pairwise, breaks))]
        box = self.reach.copy()
        for axis, side in np.ndindex(k, 2):
            if abs(box[side, axis] - side) > 1e-13:
                cells.append(box.copy())
                cells[-1][:, axis] = sorted([side, box[side, axis]])
                box[side, axis] = side
        low, high = np.stack(cells, axis=1)
        return low, high

    @property
    def budget(self) -> int:
        """How many points a few seconds allow."""
        work = self.surface.metric.cost * self.surface.width * (2 * len(self.axes) + 1)
        return int(np.clip(_WORK / work, 2_048, 600_000 if len(self.axes) > 1 else 8_000))

    def integrate(self, tolerance: float, budget: int) -> Integral:
        """By cubature up to four dimensions, and by sampling where that gives out."""
        k = len(self.axes)
        ruled = None
        if k in _SHARPENING and not self.surface.metric.is_random:
            goal = tolerance / _SHARPENING[k]
            ruled = cubature(
                self.evaluate, self.chord, *self._cells(), tolerance=goal, budget=budget // 2
            )
            if not ruled.error > max(UNCONVERGED, tolerance) * ruled.value:
                return ruled
            # Cubature that gives out has missed about as much again as it suspects.
            ruled = replace(ruled, error=2 * ruled.error)
        sampled = sample_integral(
            lambda points: self.evaluate(points)[0], k, tolerance=tolerance, budget=budget
        )
        if ruled is None:
            return sampled
        agree = abs(ruled.value - sampled.value) < ruled.error + sampled.error
        return sampled if agree and sampled.error < ruled.error else ruled


def spanned(tangents: Array) -> Array:
    """The volume that tangents span. The determinant of J'J would square the condition number."""
    count, k, width = tangents.shape
    if width < k:
        return np.zeros(count)
    triangle = np.linalg.qr(tangents.transpose(0, 2, 1), mode="r")
    return np.abs(np.einsum("mkk->mk", triangle).prod(axis=1))
