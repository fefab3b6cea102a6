"""The proposal: a mixture of a model's own distributions, to sample the Shtarkov integral.

It has two parts. *Atoms* are points of the model, its boundary included; they suffice while the
model has a few hundred distinguishable distributions. The *continuum* lives on a warped cube and
serves for more. Its density is estimated from points near each draw's fit. With the generating
point among them the weights stay unbiased, however poor those points are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._starts import loss_table
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns, RowArrays, blocks
from mdlmodels.numerics._cube import from_cube, to_cube
from mdlmodels.numerics.integrate._sampling import Warp

#: Of the Student-t points around a fit: tails heavy enough for a skewed likelihood.
_DEGREES = 4


@dataclass(frozen=True)
class Boxes:
    """A density on the cube: uniform, plus boxes where an axis-by-axis warp falls short."""

    low: Array
    high: Array
    #: The boxes' masses; the rest is uniform.
    masses: Array

    @classmethod
    def around(cls, centres: Array, masses: Array) -> "Boxes":
        # Near a face the mass that is missing clings to it.
        reach = np.clip(np.minimum(centres, 1 - centres), 0.04, 0.2)
        return cls(np.maximum(centres - reach, 0), np.minimum(centres + reach, 1), masses)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        k = self.low.shape[1]
        box = rng.choice(len(self.masses) + 1, count, p=[*self.masses, 1 - self.masses.sum()])
        return rng.uniform(
            np.vstack([self.low, np.zeros(k)])[box], np.vstack([self.high, np.ones(k)])[box]
        )

    def log_density(self, places: Array) -> Array:
        axes = np.ascontiguousarray(np.moveaxis(places, -1, 0))
        density = np.full(axes.shape[1:], 1 - self.masses.sum())
        for low, high, mass in zip(self.low, self.high, self.masses, strict=True):
            inside = ((axes >= low[:, None, None]) & (axes <= high[:, None, None])).all(axis=0)
            density[inside] += mass / np.prod(high - low)
        return np.log(density)


@dataclass(frozen=True)
class Draws(RowArrays):
    log_weights: Array
    failed: Array
    fitted: Array
    #: The atoms' share of the mixture's density at each draw.
    atom_share: Array
    #: The fits' places in the warped cube.
    places: Array


@dataclass(frozen=True)
class Proposal:
    fitter: Fitter
    likelihood: Likelihood
    columns: Columns
    counts: Array
    atoms: Array
    masses: Array
    warp: Warp
    boxes: Boxes
    #: The probability of drawing from an atom.
    atom_share: float

    def _coordinates(self, places: Array) -> Array:
        param_map = self.fitter.param_map
        z = from_cube(np.clip(self.warp(places)[0], 1e-9, 1 - 1e-9), param_map.is_interval)[0]
        return np.clip(param_map.close(z), *self.fitter.ends)

    def places(self, x: Array, warp: Warp) -> Array:
        param_map = self.fitter.param_map
        return warp.invert(to_cube(param_map.open(x), param_map.is_interval))

    def _losses(self, places: Array, batch: Batch) -> Array:
        """The loss at places of shape (data sets, any, k); infinite outside the cube."""
        owner, cell = np.nonzero(((places >= 0) & (places <= 1)).all(axis=2))
        losses = np.full(places.shape[:2], np.inf)
        losses[owner, cell] = self.fitter.losses(
            self._coordinates(places[owner, cell]), owner, batch
        )
        return losses

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        fitter, likelihood, param_map = self.fitter, self.likelihood, self.fitter.param_map
        from_atom = rng.random(count) < self.atom_share
        sources = self.boxes.sample(count, rng)
        x = self.atoms[rng.choice(len(self.atoms), count, p=self.masses)]
        x[~from_atom] = self._coordinates(sources[~from_atom])
        # Where the formula is undefined or mere noise, the mixture yields no data: weight zero.
        is_defined = likelihood.can_draw(param_map.values(x), self.columns)
        kept = np.flatnonzero((from_atom | fitter.is_trusted(x)) & is_defined)
        batch = likelihood.draw_batch(param_map.values(x[kept]), self.columns, self.counts, rng)
        fits = fitter.fit(batch, snap=False)

        table = loss_table(likelihood, param_map, self.atoms, batch)
        atoms = _log_mean(likelihood.marginal(table, batch), self.masses) + np.log(self.atom_share)
        rows = np.arange(len(batch))
        fitted_loss = fitter.losses(fits.x, rows, batch)
        known = np.minimum(table.min(axis=1), fitter.losses(x[kept], rows, batch))
        places = self.places(fits.x, self.warp)
        density = atoms
        if self.atom_share < 1:
            continuum = self._continuum(batch, fits.x, places, sources[kept], ~from_atom[kept], rng)
            density = np.logaddexp(atoms, continuum + np.log1p(-self.atom_share))
        # A failed refit still has a lower bound: the best value that was seen.
        loss = np.minimum(fitted_loss, known)
        log_weights = likelihood.loglike(loss, batch, likelihood.noise(loss, batch)) - density
        is_lost = ~(log_weights < np.inf)
        failed = is_lost | ~fits.converged | ~np.isfinite(fitted_loss)

        def padded(values: Array, fill: float) -> Array:
            whole = np.full((count, *values.shape[1:]), fill, dtype=values.dtype)
            whole[kept] = values
            return whole

        return Draws(
            padded(np.where(is_lost, -np.inf, log_weights), -np.inf),
            padded(failed, False),
            padded(fits.x, 0),
            padded(np.nan_to_num(np.exp(atoms - density)), 0),
            padded(places, 0.5),
        )

    def _continuum(
        self,
        batch: Batch,
        x: Array,
        centres: Array,
        sources: Array,
        is_source: Array,
        rng: np.random.Generator,
    ) -> Array:
        """The continuum's log density, from Student-t points around each fit."""
        count, k = centres.shape
        size = 16 * k + 8 * k * (k > 1)
        root = np.linalg.cholesky(np.linalg.inv(self._curvature(batch, x, centres)))
        standard = rng.standard_normal((count, size, k))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (count, size, 1)) / _DEGREES)
        offsets = (sources - centres)[is_source, :, None]
        standard[is_source, 0] = np.linalg.solve(root[is_source], offsets)[:, :, 0]
        places = centres[:, None] + standard @ root.transpose(0, 2, 1)
        places[is_source, 0] = sources[is_source]
        student = stats.multivariate_t.logpdf(np.zeros(k), np.zeros(k), df=_DEGREES)
        student = student - (_DEGREES + k) / 2 * np.log1p((standard**2).sum(axis=2) / _DEGREES)
        student -= np.log(np.einsum("mkk->mk", root)).sum(axis=1)[:, None]
        logs = self.likelihood.marginal(self._losses(places, batch), batch) - student
        logs += self.boxes.log_density(places)
        return _log_mean(logs, np.full(size, 1 / size))

    def _curvature(self, batch: Batch, x: Array, centres: Array) -> Array:
        """A precision matrix in the warped cube, from secants as long as the likelihood is wide.

        Derivatives would miss the flat shelves into which the warp stretches the boundary.
        """
        (count, k), likelihood, param_map = centres.shape, self.likelihood, self.fitter.param_map
        lowest = self.fitter.losses(x, np.arange(count), batch)
        precision = likelihood.precision(lowest, batch)
        widths = np.full((count, k), 0.03)
        for _ in range(5):
            moves = widths[:, None] * np.eye(k)
            ends = np.clip(centres[:, None] + np.hstack([moves, -moves]), 0, 1)
            drops = (self._losses(ends, batch) - lowest[:, None]).reshape(count, 2, k).max(axis=1)
            factor = np.nan_to_num(np.maximum(drops * precision[:, None], 1e-9) ** -0.4, nan=0.1)
            widths = np.clip(widths * np.clip(factor, 0.1, 4), 1e-9, 0.7)
        correlation = np.empty((count, k, k))
        for rows in blocks(count, 2 * k * batch.outcomes.shape[1], 400_000):
            data = batch.take(rows)
            at = [param_map.values(self._coordinates(ends[rows, j])) for j in range(2 * k)]
            moved = np.array([likelihood.predict(values, data) for values in at])
            weights = likelihood.slopes(likelihood.predict(param_map.values(x[rows]), data), data)[
                1
            ]
            secants = np.nan_to_num((moved[:k] - moved[k:]) * np.sqrt(weights)).clip(-1e100, 1e100)
            secants /= np.linalg.norm(secants, axis=2, keepdims=True) + 1e-100
            correlation[rows] = np.einsum("imr,jmr->mij", secants, secants) * (1 - 1e-6)
        correlation[:, range(k), range(k)] = 1
        return 1.6 * correlation / (widths[:, :, None] * widths[:, None]) + 6 * np.eye(k)


def _log_mean(logs: Array, weights: Array) -> Array:
    logs = np.where(np.isnan(logs), -np.inf, logs)
    top = np.maximum(logs.max(axis=1), -1e300)
    return top + np.log(np.exp(np.maximum(logs - top[:, None], -700)) @ weights)
