"""Integration on the unit cube by randomised quasi-Monte Carlo with a learned warp."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from mdlmodels.numerics._arrays import Array, RowArrays, sobol
from mdlmodels.numerics.integrate._cubature import Integral

#: A warp keeps this share of its points evenly spread, in case the pilot missed some mass.
_EVEN_SHARE = 0.1
#: Pilot weights are capped at this quantile, so that a few cannot draw a warp to themselves.
_CAP = 0.97
#: Above this Hill index a tail is so heavy that most samples fall short and do not show it.
_HEAVY_TAIL = 0.7
#: Independent scramblings, whose spread gives the error.
REPLICATES = 8
#: So many of the heaviest points show the weights' tail.
_TAIL = 128
NARROW_PEAKS = "much of the volume lies in peaks too narrow to sample, so it is probably too low"
_KNOTS = np.linspace(0, 1, 25)


class Warp:
    """A smooth map of the cube onto itself, axis by axis, that moves points to the mass.

    The idea is VEGAS' (Lepage 1978). A smooth map keeps the advantage of Sobol' points.
    """

    def __init__(self, knots: Array) -> None:
        self._knots = knots
        self._maps = [PchipInterpolator(_KNOTS, row) for row in knots]

    @classmethod
    def identity(cls, dimensions: int) -> "Warp":
        return cls(np.tile(_KNOTS, (dimensions, 1)))

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The images of `points`, and the derivative along each axis."""
        return tuple(  # type: ignore[return-value]
            np.column_stack([f(points[:, j], order) for j, f in enumerate(self._maps)])
            for order in (0, 1)
        )

    def invert(self, images: Array) -> Array:
        """Close to the points that have these images."""
        fine = np.linspace(0, 1, 1025)
        return np.column_stack(
            [np.interp(images[:, j], f(fine), fine) for j, f in enumerate(self._maps)]
        )

    def refined(self, points: Array, weights: Array) -> "Warp":
        """The warp that lowers the variance of these importance weights."""
        return self._evened(points, (weights / (weights.max() or 1)) ** 2, 0.5)

    def matched(self, points: Array, weights: Array) -> "Warp":
        """The warp under which `points`, so weighted, would be closer to even."""
        return self._evened(points, weights, 0.8)

    def _evened(self, points: Array, weights: Array, power: float) -> "Warp":
        if not weights.sum() > 0:
            return self
        knots = np.empty_like(self._knots)
        for j, function in enumerate(self._maps):
            mass = np.histogram(points[:, j], _KNOTS, weights=weights)[0] ** power
            mass = np.convolve(np.pad(mass, 1, "edge"), [0.2, 0.6, 0.2], "valid")
            mass = (1 - _EVEN_SHARE) * mass / mass.sum() + _EVEN_SHARE / len(mass)
            knots[j] = function(np.interp(_KNOTS, np.append(0, np.cumsum(mass)), _KNOTS))
        # Every stretch of an axis keeps some points, in case the pilot missed its mass.
        return Warp(np.array([_with_floor(row) for row in knots]))


def _with_floor(knots: Array) -> Array:
    knots[0], knots[-1] = 0, 1
    return np.interp(_KNOTS, 0.97 * _KNOTS + 0.03 * knots, knots)


def learn_warp(density: Callable[[Array], Array], dimensions: int) -> Warp:
    """A warp under which `density` is roughly even, from a few rounds of pilot points."""
    warp, size = Warp.identity(dimensions), 512 if dimensions <= 4 else 2048
    for attempt in range(8):
        pilot = sobol(dimensions, size, 100 + attempt)
        images, slopes = warp(pilot)
        weights = density(images) * slopes.prod(axis=1)
        if not np.isfinite(weights.sum()):
            break
        warp = warp.refined(pilot, capped(weights))
        if attempt and effective_size(weights) > (0.3 - 0.04 * attempt) * size:
            break
    return warp


def capped(weights: Array) -> Array:
    positive = weights[weights > 0]
    return np.minimum(weights, np.quantile(positive, _CAP)) if len(positive) else weights


@dataclass(frozen=True)
class Draws(RowArrays):
    points: Array
    #: Their sum over a replicate, divided by its length, estimates the integral.
    weights: Array
    replicates: Array


def replicated(
    dimensions: int, done: int, count: int, replicates: int = REPLICATES
) -> tuple[Array, Array]:
    """The points of each replicate from `done` up to `count`, and the replicate of each."""
    points = np.vstack([sobol(dimensions, count, seed)[done:] for seed in range(replicates)])
    return points, np.repeat(np.arange(replicates), count - done)


def sample_integral(
    density: Callable[[Array], Array], dimensions: int, *, tolerance: float, budget: int
) -> Integral:
    warp = learn_warp(density, dimensions)

    def draw(done: int, count: int) -> Draws:
        fresh, replicates = replicated(dimensions, done, count)
        images, slopes = warp(fresh)
        return Draws(images, density(images) * slopes.prod(axis=1), replicates)

    return refine(draw, 256, tolerance=tolerance, budget=budget)


def refine(
    draw: Callable[[int, int], Draws],
    count: int,
    *,
    tolerance: float,
    budget: int,
    is_enough: Callable[[int, float], bool] = lambda points, error: False,
) -> Integral:
    """Double the replicates' length until the error, at 99% confidence, meets the tolerance.

    `is_enough` may stop that sooner, given the number of points and their relative error.
    """
    draws = draw(0, count)
    replicates = int(draws.replicates.max()) + 1
    coverage = stdtrit(replicates - 1, 0.995)
    while True:
        masses = draws.weights / (replicates * count)
        value = float(masses.sum())
        spread = np.bincount(draws.replicates, masses).std(ddof=1) * np.sqrt(replicates)
        # Replicates can agree by luck; one heavy point shows how far they might not.
        error = float(max(coverage * spread, 2 * masses.max()))
        if not error > tolerance * value or 2 * len(draws) > budget:
            break
        if is_enough(len(draws), error / value):
            break
        draws, count = Draws.join([draws, draw(count, 2 * count)]), 2 * count
    top = np.sort(masses)[-_TAIL - 1 :]
    doubt = "a few of the sampled points hold much of the volume" * bool(top[-1] > 0.1 * value)
    if top.sum() > 0.25 * value and np.log(top[1:] / top[0]).mean() > _HEAVY_TAIL:
        error = max(error, 2 * float(top.sum()))
        doubt = NARROW_PEAKS
    return Integral(value, error, draws.points, masses, doubt)


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    scaled = weights / (weights.max() or 1)
    return float(scaled.sum() ** 2 / ((scaled**2).sum() or 1))


def evenly_by_weight(weights: Array, count: int) -> Array:
    """Positions that each stand for an equal share of the weights."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
