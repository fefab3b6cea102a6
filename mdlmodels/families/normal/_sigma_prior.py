"""A mixture over a normal model's noise level, spread the way the NML spreads it."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, logsumexp

from mdlmodels.numerics._arrays import Array


class SigmaPrior:
    """Power laws 1/sigma^(1+j) for j = 0..k, one for each dimension of face, and both ends."""

    def __init__(self, floor: float, ceiling: float, k: int, nobs: float) -> None:
        self._floor, self._ceiling, self._n = floor, ceiling, nobs
        if floor == ceiling:
            return
        self._powers = np.arange(k + 1) + 1e-6  # keeps the formulas of j = 0 like the others'
        self._span = np.log(ceiling / floor)
        self._masses = -np.expm1(-self._powers * self._span) / self._powers
        weights = 2.0**self._powers / (2.0**self._powers).sum()
        density = weights / self._masses * np.exp(-np.outer([0, self._span], self._powers))
        ends = density.sum(axis=1) * np.sqrt(np.pi / (4 * nobs))
        self._weights = np.append(ends, weights) / (1 + ends.sum())
        # A table of the density relative to the profile likelihood, which is smooth.
        reach = min(15.0, 40 / np.sqrt(nobs))
        self._start, length = np.log(nobs * floor**2) - reach, 2 * (self._span + reach)
        size = int(np.clip(20 * length * np.sqrt(nobs), 2_000, 400_000))
        self._spacing = length / (size - 1)
        squares = np.exp(self._start + self._spacing * np.arange(size))
        self._table = self._exact(squares) - self._profile(squares)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self._floor == self._ceiling:
            return np.full(count, self._floor)
        part = rng.choice(len(self._weights), count, p=self._weights)
        power, mass = self._powers[np.maximum(part - 2, 0)], self._masses[np.maximum(part - 2, 0)]
        inner = self._floor * np.exp(-np.log1p(-rng.random(count) * power * mass) / power)
        return np.select([part == 0, part == 1], [self._floor, self._ceiling], inner)

    def log_density(self, squares: Array) -> Array:
        """The log density of data whose sum of squared errors is `squares`."""
        if self._floor == self._ceiling:
            return self._at(squares, self._floor**2)
        place = (np.log(np.fmax(squares, 1e-300)) - self._start) / self._spacing
        place = np.clip(place, 0, len(self._table) - 1.001)
        cell = place.astype(int)
        below = self._table[cell]
        return self._profile(squares) + below + (place - cell) * (self._table[cell + 1] - below)

    def _at(self, squares: Array, variance: Array | float) -> Array:
        return -0.5 * (squares / variance + self._n * np.log(2 * np.pi * variance))

    def _profile(self, squares: Array) -> Array:
        return self._at(squares, np.clip(squares / self._n, self._floor**2, self._ceiling**2))

    def _exact(self, squares: Array) -> Array:
        shape, half = (self._n + self._powers[:, None]) / 2, squares / 2
        low, high = half / self._ceiling**2, half / self._floor**2
        inside = np.where(
            low > shape,
            gammaincc(shape, low) - gammaincc(shape, high),
            gammainc(shape, high) - gammainc(shape, low),
        )
        laws = gammaln(shape) - shape * np.log(half) + np.log(np.maximum(inside, 0) / 2)
        laws += (self._powers * np.log(self._floor) - np.log(self._masses))[:, None]
        ends = [self._at(squares, self._floor**2), self._at(squares, self._ceiling**2)]
        parts = np.vstack([*ends, laws - self._n / 2 * np.log(2 * np.pi)])
        return logsumexp(parts + np.log(self._weights)[:, None], axis=0)
