"""The Shtarkov integral by importance sampling.

Data are drawn from a mixture of the model's own distributions, refitted, and weighted by their
maximised likelihood over the mixture's density. Pilot rounds spread the mixture as the NML is.

The mixture has two parts. *Atoms* are points of the model, its boundary included; they suffice
while the model has a few hundred distinguishable distributions. The *continuum* is uniform on a
warped cube and serves for more. Its density is estimated from points near each draw's fit. With
the generating point among them the weights stay unbiased, however poor those points are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from mdlmodels.numerics._arrays import Array, Columns, blocks
from mdlmodels.numerics._cube import from_cube, to_cube
from mdlmodels.numerics._fitter import Fitter, loss_table
from mdlmodels.numerics._likelihood import Batch, Likelihood
from mdlmodels.numerics._sampling import Warp, effective_size

#: The most draws by default, and the most draws times slots times a prediction's cost.
MAX_DRAWS, MAX_WORK = 100_000, 2e7
_DEGREES = 4


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    effective_size: float
    draws: int
    #: Draws whose refit failed, and their share of the weight.
    failures: int
    failed_share: float
    #: The largest weight's share.
    largest_share: float


@dataclass(frozen=True)
class _Draws:
    log_weights: Array
    failed: Array
    fitted: Array
    #: The atoms' share of the mixture's density at each draw.
    atom_share: Array
    #: The fits' places in the warped cube.
    places: Array


@dataclass(frozen=True)
class _Mixture:
    fitter: Fitter
    likelihood: Likelihood
    columns: Columns
    counts: Array
    atoms: Array
    masses: Array
    warp: Warp
    #: The probability of drawing from an atom.
    atom_share: float

    def _coordinates(self, places: Array) -> Array:
        domain = self.fitter.domain
        z = from_cube(np.clip(self.warp(places)[0], 1e-9, 1 - 1e-9), domain.is_interval)[0]
        return np.clip(domain.close(z), *self.fitter.ends)

    def _losses(self, places: Array, batch: Batch) -> Array:
        """The loss at places of shape (data sets, any, k); infinite outside the cube."""
        owner, slot = np.nonzero(((places >= 0) & (places <= 1)).all(axis=2))
        losses = np.full(places.shape[:2], np.inf)
        losses[owner, slot] = self.fitter.losses(
            self._coordinates(places[owner, slot]), owner, batch
        )
        return losses

    def draw(self, count: int, rng: np.random.Generator) -> _Draws:
        fitter, likelihood, domain = self.fitter, self.likelihood, self.fitter.domain
        from_atom = rng.random(count) < self.atom_share
        sources = rng.random((count, domain.size))
        x = self.atoms[rng.choice(len(self.atoms), count, p=self.masses)]
        x[~from_atom] = self._coordinates(sources[~from_atom])
        # Where the formula is undefined or mere noise, the mixture yields no data: weight zero.
        kept = np.flatnonzero(from_atom | fitter.is_trusted(x))
        batch = likelihood.draw_batch(domain.values(x[kept]), self.columns, self.counts, rng)
        fits = fitter.fit(batch, snap=False)

        table = loss_table(likelihood, domain, self.atoms, batch)
        atoms = _log_mean(likelihood.marginal(table, batch), self.masses) + np.log(self.atom_share)
        rows = np.arange(len(batch))
        fitted_loss = fitter.losses(fits.x, rows, batch)
        known = np.minimum(table.min(axis=1), fitter.losses(x[kept], rows, batch))
        places = self.warp.invert(to_cube(domain.open(fits.x), domain.is_interval))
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

        return _Draws(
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
        size = 24 * k
        root = np.linalg.cholesky(np.linalg.inv(self._curvature(batch, x, centres)))
        margin = np.minimum(0.7 * np.linalg.norm(root, axis=2), 0.5)
        centres = np.clip(centres, margin, 1 - margin)
        standard = rng.standard_normal((count, size, k))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (count, size, 1)) / _DEGREES)
        offsets = (sources - centres)[is_source, :, None]
        standard[is_source, 0] = np.linalg.solve(root[is_source], offsets)[:, :, 0]
        places = centres[:, None] + standard @ root.transpose(0, 2, 1)
        places[is_source, 0] = sources[is_source]
        proposal = stats.multivariate_t.logpdf(np.zeros(k), np.zeros(k), df=_DEGREES)
        proposal = proposal - (_DEGREES + k) / 2 * np.log1p((standard**2).sum(axis=2) / _DEGREES)
        proposal -= np.log(np.einsum("mkk->mk", root)).sum(axis=1)[:, None]
        logs = self.likelihood.marginal(self._losses(places, batch), batch) - proposal
        return _log_mean(logs, np.full(size, 1 / size))

    def _curvature(self, batch: Batch, x: Array, centres: Array) -> Array:
        """A precision matrix in the warped cube, from secants as long as the likelihood is wide.

        Derivatives would miss the flat shelves into which the warp stretches the boundary.
        """
        (count, k), likelihood, domain = centres.shape, self.likelihood, self.fitter.domain
        lowest = self.fitter.losses(x, np.arange(count), batch)
        worth = likelihood.precision(lowest, batch)
        widths = np.full((count, k), 0.03)
        for _ in range(5):
            moves = widths[:, None] * np.eye(k)
            ends = np.clip(centres[:, None] + np.hstack([moves, -moves]), 0, 1)
            drops = (self._losses(ends, batch) - lowest[:, None]).reshape(count, 2, k).max(axis=1)
            factor = np.nan_to_num(np.maximum(drops * worth[:, None], 1e-9) ** -0.4, nan=0.1)
            widths = np.clip(widths * np.clip(factor, 0.1, 4), 1e-9, 0.7)
        correlation = np.empty((count, k, k))
        for rows in blocks(count, 2 * k * batch.outcomes.shape[1], 400_000):
            data = batch.take(rows)
            at = [domain.values(self._coordinates(ends[rows, j])) for j in range(2 * k)]
            moved = np.array([likelihood.predict(values, data) for values in at])
            weights = likelihood.slopes(likelihood.predict(domain.values(x[rows]), data), data)[1]
            secants = np.nan_to_num((moved[:k] - moved[k:]) * np.sqrt(weights)).clip(-1e100, 1e100)
            secants /= np.linalg.norm(secants, axis=2, keepdims=True) + 1e-100
            correlation[rows] = np.einsum("imr,jmr->mij", secants, secants) * (1 - 1e-6)
        correlation[:, range(k), range(k)] = 1
        return 1.6 * correlation / (widths[:, :, None] * widths[:, None]) + 6 * np.eye(k)


def _log_mean(logs: Array, weights: Array) -> Array:
    logs = np.where(np.isnan(logs), -np.inf, logs)
    top = np.maximum(logs.max(axis=1), -1e300)
    return top + np.log(np.exp(np.maximum(logs - top[:, None], -700)) @ weights)


def _weights(log_weights: Array) -> Array:
    return np.exp(log_weights - log_weights.max())


def _adapted(
    mixture: _Mixture, rounds: Sequence[_Draws], limit: int, rng: np.random.Generator
) -> _Mixture:
    """Move atoms, warp and shares toward where the pilot draws' weight lies."""
    last, landmarks = rounds[-1], mixture.fitter.landmarks
    # A rare huge weight says where to look, but must not take over.
    tempered = [
        np.minimum(w := _weights(r.log_weights), np.sqrt(len(w)) * w.mean()) for r in rounds
    ]
    weights = np.concatenate([w / w.sum() * effective_size(w) for w in tempered])
    edges = (np.arange(limit) + rng.random()) / limit
    chosen, repeats = np.unique(
        np.searchsorted(np.cumsum(weights) / weights.sum(), edges), return_counts=True
    )
    atoms = np.vstack([landmarks, np.vstack([r.fitted for r in rounds])[chosen]])
    masses = np.append(np.full(len(landmarks), 0.2 / len(landmarks)), 0.8 * repeats / limit)
    share = float(np.clip(np.average(last.atom_share, weights=tempered[-1]), 0.1, 0.9))
    warp = mixture.warp.matched(last.places, tempered[-1])
    return replace(mixture, atoms=atoms, masses=masses, warp=warp, atom_share=share)


Run = Callable[[Sequence[Callable[[], _Draws]]], list[_Draws]]


def sample_shtarkov(
    fitter: Fitter,
    columns: Columns,
    counts: Array,
    *,
    tolerance: float,
    max_draws: int | None,
    streams: Callable[..., np.random.Generator],
    run: Run,
) -> Estimate:
    """`streams(*numbers)` gives independent generators, and `run` evaluates a list of calls."""
    k, landmarks = fitter.domain.size, fitter.landmarks
    likelihood = fitter.likelihood.for_sampling(k, counts.sum())
    work = max(len(counts) if likelihood.pools_rows else counts.sum(), 20) * likelihood.cost
    budget = max_draws or int(np.clip(MAX_WORK / work, 200, MAX_DRAWS))
    chunk = int(np.clip(min(1e5 / work * likelihood.cost, budget / 4), 20, 1000))
    masses = np.full(len(landmarks), 1 / len(landmarks))
    mixture = _Mixture(
        fitter, likelihood, columns, counts, landmarks, masses, Warp.identity(k), 0.5
    )

    def draw(stage: int, first: int, chunks: int) -> _Draws:
        parts = run(
            [partial(mixture.draw, chunk, streams(stage, first + i)) for i in range(chunks)]
        )
        return _Draws(
            *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
        )

    pilots: list[_Draws] = []
    for stage in range(2 + min(k, 4)):
        pilots.append(draw(stage, 0, max(1, min(1000, budget // 8) // chunk)))
        weights = _weights(pilots[-1].log_weights)
        mixture = _adapted(
            mixture, pilots[-3:], 1500 if likelihood.pools_rows else 100, streams(stage)
        )
        if stage and effective_size(weights) > 0.5 * len(weights):
            break

    parts: list[_Draws] = []
    done, wanted = 0, min(4000, 0.4 / tolerance**2)
    while True:
        chunks = int(np.ceil((min(wanted, budget) - done) / chunk))
        parts.append(draw(99, done // chunk, chunks))
        done += chunks * chunk
        log_weights = np.concatenate([part.log_weights for part in parts])
        weights = _weights(log_weights)
        error = float(weights.std(ddof=1) / weights.mean() / np.sqrt(done))
        if not error > tolerance or done >= budget:
            break
        wanted = done * min(1.1 * (error / tolerance) ** 2, 3)
    failed = np.concatenate([part.failed for part in parts])
    return Estimate(
        value=float(logsumexp(log_weights) - np.log(done)),
        error=error,
        effective_size=effective_size(weights),
        draws=done,
        failures=int(failed.sum()),
        failed_share=float(max(weights[failed].sum() / weights.sum(), failed.mean())),
        largest_share=float(1 / weights.sum()),
    )
