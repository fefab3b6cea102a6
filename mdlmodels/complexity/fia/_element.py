"""The Fisher volume's integrand on the unit cube, and the general rules that integrate it.

A surface maps k open coordinates z to a vector of transformed predictions, in which Euclidean
distance is Fisher distance. With J the Jacobian of that map, the information is J'J, and the
*volume element* is sqrt(det J'J): the volume that the k tangents span.

Much of the integral can lie at extreme values. The hyperbolic model's tail, for one, shrinks only
like 1 / log(gamma). `from_cube` squeezes each axis so that such a tail has a bounded density.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from mdlmodels.numerics._arrays import Array, blocks, row_norms
from mdlmodels.numerics._cube import from_cube, to_cube
from mdlmodels.numerics.integrate._cubature import Integral, cubature
from mdlmodels.numerics.integrate._sampling import sample_integral
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._geometry import domain_of, surface_of
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._surface import Surface

#: The step of a central difference in an exact formula. A noisy one needs a longer step.
_STEP = 1e-4
#: A tangent that bends more than this within a step is rounding noise or a jump, and no volume.
_BROKEN = 0.1
#: A smaller element does not matter, and is not checked for noise.
_NEGLIGIBLE = 1e-9
#: Noise may explain an element whose tangents' angle is less than so many times their bend.
_NOISE_ANGLE = 5
#: A true element changes by less than this share at another step.
_REPEATABLE = 0.05
#: That step's factor, uneven so that rounding errors cannot line up.
_OTHER_STEP = 0.57
#: Beyond this logit an interval holds next to nothing, and chasing ridges there wastes the budget.
_EDGE = 8
#: Cubature aims at the tolerance over this, by dimension: in few, more accuracy is cheap.
_SHARPENING = {1: 1000, 2: 4, 3: 2, 4: 0.5}
#: The first cuts of each axis, by dimension, which make 8 to 16 cells.
_FIRST_CUTS = {1: 9, 2: 5, 3: 3, 4: 3}
#: More cuts of an unbounded axis: data in units far from one move the mass outward.
_OUTER_CUTS = 0.03, 0.06, 0.12, 0.25, 0.75, 0.88, 0.94, 0.97
#: An integral whose relative error stays above this has not converged.
_UNCONVERGED = 0.02
#: About so many predictions take a few seconds.
_WORK = 4e8
#: Fewer points would show no error.
_FEWEST_POINTS = 2048
#: More are seldom of use in one dimension.
_MOST_ON_A_LINE = 8000
#: Nor are more than these in any.
_MOST_POINTS = 600_000
#: So many predictions at a time keep the tangents in the processor's cache.
_BLOCK = 36_000


class VolumeElement:
    """The volume element over a surface, or over the face on which some axes are `held`.

    *Points* are rows in the unit cube of the d free `axes`, and `z` are rows of all k open
    coordinates. Beyond the stable domain the density continues at its last value, which is right
    for the slowest tails met in practice, those like 1 / log(parameter).
    """

    def __init__(
        self, surface: Surface, domain: StableDomain, held: Mapping[int, float] = {}
    ) -> None:
        self.surface = surface
        self.domain = domain
        self.param_map = param_map = surface.param_map
        self._held = held
        self.axes = [axis for axis in range(param_map.size) if axis not in held]
        self.step = max(_STEP, domain.noise ** (1 / 3))
        self._is_interval = param_map.is_interval[self.axes]
        # Where a range really stops, so does the cube. Elsewhere it goes on to infinity.
        box = to_cube(domain.box[:, self.axes], self._is_interval)
        stops = param_map.stops & (domain.box == param_map.ends)
        self._start, end = np.where(stops[:, self.axes], box, [[0], [1]])
        self._width = end - self._start
        #: The stable domain within this element's cube, shape (2, d).
        self.box = (box - self._start) / self._width

    def face(self, axes: Iterable[int], at: float = 0.0) -> "VolumeElement":
        """The element on which these axes are held at one open coordinate."""
        return VolumeElement(self.surface, self.domain, dict.fromkeys(axes, at))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Open coordinates (m, k) of points (m, d), and each free axis' derivative (m, d)."""
        inside = self._start + self._width * np.clip(points, *self.box)
        z = np.empty((len(points), self.param_map.size))
        z[:, self.axes], slopes = from_cube(inside, self._is_interval)
        for axis, value in self._held.items():
            z[:, axis] = value
        return z, slopes * self._width

    def place(self, z: Array) -> Array:
        """The inverse of `locate`."""
        return (to_cube(z[:, self.axes], self._is_interval) - self._start) / self._width

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The element (m,) and the tangents' lengths (m, d), per unit of the cube."""
        z, slopes = self.locate(points)
        density, speeds = self.at(z)
        return density * slopes.prod(axis=1), speeds * slopes

    def density(self, points: Array) -> Array:
        """The integrand alone."""
        return self.evaluate(points)[0]

    def at(self, z: Array) -> tuple[Array, Array]:
        """The element (m,) and the tangents' lengths (m, d), per unit of the open coordinates."""
        density = np.empty(len(z))
        speeds = np.empty((len(z), len(self.axes)))
        for rows in blocks(len(z), self.surface.width, _BLOCK):
            density[rows], speeds[rows] = self._at_block(z[rows])
        return density, speeds

    def _at_block(self, z: Array) -> tuple[Array, Array]:
        tangents, bends = self.surface.tangents(z, self.axes, self.step)
        speeds = np.sqrt(np.einsum("mkr,mkr->mk", tangents, tangents))
        bend = bends.max(axis=1)
        density = np.where(bend < _BROKEN, spanned(tangents), 0)
        # Noise opens an angle between parallel tangents. Where it could be the whole angle,
        # the tangents of another step must span the same space.
        from_noise = _NOISE_ANGLE * bend * speeds.prod(axis=1)
        rows = np.flatnonzero((density > _NEGLIGIBLE) & (density < from_noise))
        if rows.size and not self.surface.metric.is_random:
            others = self.surface.tangents(z[rows], self.axes, _OTHER_STEP * self.step)[0]
            between = (tangents[rows] + others) / 2
            ratios = [spanned(others), spanned(between)] / density[rows]
            is_repeated = (abs(ratios - 1) < _REPEATABLE).all(axis=0)
            density[rows[~is_repeated]] = 0
        return density, speeds

    def _chord(self, first: Array, second: Array) -> Array:
        """The distance between the predictions at pairs of points; zero where it is undefined.

        A chord longer than the tangents imply shows the cubature a ridge between its nodes.
        """
        limit: Array | float = np.inf
        if len(self.axes) > 2:
            limit = np.where(self.param_map.is_interval, _EDGE, limit)
        start, stop = (self.locate(points)[0].clip(-limit, limit) for points in (first, second))
        # A local chart exaggerates far from its anchor, so the shorter of two readings counts.
        anchors = [start, stop] if self.surface.metric.is_local else [start]
        lengths = np.empty(len(start))
        for rows in blocks(len(start), self.surface.width, _BLOCK):
            charts = (self.surface.near(z[rows]) for z in anchors)
            readings = [row_norms(chart(stop[rows]) - chart(start[rows])) for chart in charts]
            lengths[rows] = np.min(readings, axis=0)
        return np.nan_to_num(lengths, posinf=0)

    def _first_cells(self) -> Array:
        """The lower and upper corners of the cubature's first cells, shape (2, cells, d).

        A grid covers the stable domain. Each extrapolated end gets a slab of its own, so that its
        share of the volume is known.
        """
        d = len(self.axes)
        may_hide = self.param_map.unscaled_tails >= 2 and d <= 3
        grid = []
        for start, end, is_interval in zip(*self.box, self._is_interval, strict=True):
            cuts = np.linspace(0, 1, _FIRST_CUTS[d])
            if may_hide and not is_interval:
                cuts = np.union1d(cuts, _OUTER_CUTS)
            grid.append(pairwise(start + (end - start) * cuts))
        cells = [np.transpose(cell) for cell in product(*grid)]
        covered = self.box.copy()
        for axis, side in np.ndindex(d, 2):
            if abs(covered[side, axis] - side) > 1e-13:  # more than rounding
                slab = covered.copy()
                slab[:, axis] = sorted([side, covered[side, axis]])
                cells.append(slab)
                covered[side, axis] = side
        return np.stack(cells, axis=1)

    @property
    def budget(self) -> int:
        """How many points a few seconds allow. A point takes 2d + 1 predictions of the design."""
        d = len(self.axes)
        work = self.surface.metric.cost * self.surface.width * (2 * d + 1)
        most = _MOST_POINTS if d > 1 else _MOST_ON_A_LINE
        return int(np.clip(_WORK / work, _FEWEST_POINTS, most))

    def integrate(self, tolerance: float, budget: int) -> Integral:
        """The volume, to a relative `tolerance` if `budget` points allow.

        Up to four dimensions use adaptive cubature (Genz and Malik 1980). Beyond that, or where
        cubature gives out, randomised quasi-Monte Carlo samples a learned warp of the cube.
        """
        d = len(self.axes)
        if d not in _SHARPENING or self.surface.metric.is_random:
            return sample_integral(self.density, d, tolerance=tolerance, budget=budget)
        goal = tolerance / _SHARPENING[d]
        ruled = cubature(
            self.evaluate, self._chord, *self._first_cells(), tolerance=goal, budget=budget // 2
        )
        if not is_unconverged(ruled, tolerance):
            return ruled
        # Cubature that gives out has missed about as much again as it suspects.
        ruled = replace(ruled, error=2 * ruled.error)
        sampled = sample_integral(self.density, d, tolerance=tolerance, budget=budget)
        agree = abs(ruled.value - sampled.value) < ruled.error + sampled.error
        return sampled if agree and sampled.error < ruled.error else ruled


def element_of(problem: Problem) -> VolumeElement:
    """The element over a problem's whole surface."""
    return VolumeElement(surface_of(problem), domain_of(problem))


def is_unconverged(integral: Integral, tolerance: float) -> bool:
    """Whether the error is large, and also more than was asked for."""
    return integral.error > max(_UNCONVERGED, tolerance) * integral.value


def error_of_mean(sample: Array) -> float:
    """Three standard errors, which is as cautious as the rules' own errors are."""
    return 3 * sample.std() / len(sample) ** 0.5


def spanned(tangents: Array) -> Array:
    """The volumes (m,) that sets of tangents (m, d, width) span.

    With J = QR that is |det R|. The determinant of J'J would square the condition number.
    """
    count, d, width = tangents.shape
    if width < d:
        return np.zeros(count)
    triangle = np.linalg.qr(tangents.transpose(0, 2, 1), mode="r")
    return abs(np.einsum("mkk->mk", triangle).prod(axis=1))
