"""Integration on the unit cube by randomised quasi-Monte Carlo with a learned warp."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from mdlmodels.numerics._arrays import Array, sobol
from mdlmodels.numerics._cubature import Integral

_REPLICATES = 8
#: Student's t for seven degrees of freedom, at 99%.
_COVERAGE = 3.5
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
        if not weights.sum() > 0:
            return self
        return self._evened(points, (weights / weights.max()) ** 2, 0.5)

    def matched(self, points: Array, weights: Array) -> "Warp":
        """The warp under which `points`, so weighted, would be closer to even."""
        return self._evened(points, weights, 0.8)

    def _evened(self, points: Array, weights: Array, power: float) -> "Warp":
        knots = np.empty_like(self._knots)
        for j, function in enumerate(self._maps):
            mass = np.histogram(points[:, j], _KNOTS, weights=weights)[0] ** power
            mass = np.convolve(np.pad(mass, 1, "edge"), [0.2, 0.6, 0.2], "valid")
            mass = 0.9 * mass / mass.sum() + 0.1 / len(mass)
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
        warp = warp.refined(pilot, weights)
        if attempt and effective_size(weights) > (0.3 - 0.04 * attempt) * size:
            break
    return warp


def sample_integral(
    density: Callable[[Array], Array], dimensions: int, *, tolerance: float, budget: int
) -> Integral:
    """Integrate to a relative tolerance. The error is a 99% bound from independent replicates."""
    warp = learn_warp(density, dimensions)
    all_images, all_weights, done, count = [], [], 0, 256
    while True:
        fresh = np.vstack([sobol(dimensions, count, seed)[done:] for seed in range(_REPLICATES)])
        images, slopes = warp(fresh)
        weights = density(images) * slopes.prod(axis=1)
        all_images.append(images.reshape(_REPLICATES, -1, dimensions))
        all_weights.append(weights.reshape(_REPLICATES, -1))
        weights = np.hstack(all_weights)
        value = float(weights.mean())
        spread = weights.mean(axis=1).std(ddof=1) / np.sqrt(_REPLICATES)
        # Replicates can agree by luck; one heavy point shows how far they might not.
        error = float(max(_COVERAGE * spread, 2 * weights.max() / weights.size))
        if not error > tolerance * value or 2 * weights.size > budget:
            break
        done, count = count, 2 * count
    doubt = "a few of the sampled points hold much of the volume"
    return Integral(
        value,
        error,
        np.hstack(all_images).reshape(-1, dimensions),
        weights.ravel() / weights.size,
        doubt if weights.max() > 0.1 * weights.sum() else "",
    )


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    scaled = weights / (weights.max() or 1)
    return float(scaled.sum() ** 2 / ((scaled**2).sum() or 1))
