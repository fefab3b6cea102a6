"""Cross-validation as row weights."""

from collections.abc import Iterable, Iterator

import numpy as np

from mdlmodels._errors import DataError
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._fitter import Fitter
from mdlmodels.numerics._likelihood import Batch, Slots

#: Up to this many observations are dealt one by one; beyond it, frequencies are split.
_DEALT = 20_000_000


class Folds:
    """The weight that each fold holds out of each row."""

    def __init__(self, count: int, rows: Array, fold: Array, weights: Array, size: int) -> None:
        self.count, self._rows, self._fold, self._weights = count, rows, fold, weights
        self._size = size

    def __iter__(self) -> Iterator[Array]:
        for fold in range(self.count):
            yield np.bincount(self._rows, self._weights * (self._fold == fold), self._size)

    @classmethod
    def make(
        cls, weights: Array, clusters: Array | None, count: int, rng: np.random.Generator
    ) -> "Folds":
        """Folds of one sample. Whole clusters, if there are any, are held out together."""
        units = int(weights.sum() if clusters is None else clusters.max() + 1)
        if count > units:
            raise DataError(
                f"There are too few {'rows' if clusters is None else 'groups'} for {count} folds: "
                f"{units}. Lower folds; in compare, folds=None skips cross-validation."
            )
        if clusters is None:
            return cls.within(np.zeros(len(weights), dtype=int), weights, count, rng)
        fold = (rng.permutation(clusters.max() + 1) % count)[clusters]
        return cls(count, np.arange(len(weights)), fold, weights, len(weights))

    @classmethod
    def within(cls, groups: Array, weights: Array, count: int, rng: np.random.Generator) -> "Folds":
        """Each group's observations are dealt evenly. A row with a frequency is that many."""
        size = len(weights)
        if weights.sum() > max(_DEALT, size):
            parts = rng.multinomial(weights.astype(np.int64), np.full(count, 1 / count))
            rows, fold = np.indices(parts.shape).reshape(2, -1)
            return cls(count, rows, fold, parts.ravel().astype(float), size)
        rows = rng.permutation(np.repeat(np.arange(size), weights.astype(np.int64)))
        if groups.any():
            rows = rows[np.argsort(groups[rows], kind="stable")]
        return cls(count, rows, np.arange(len(rows)) % count, np.ones(len(rows)), size)


def held_out_losses(
    fitter: Fitter, slots: Slots, outcomes: Array, weights: Array, held_out: Iterable[Array]
) -> tuple[Array, Array]:
    """Each data set's held-out negative log-likelihood, summed, and whether all folds converged.

    It is NaN where a fold leaves fewer observations than there are parameters.
    """
    likelihood = fitter.likelihood
    pairs = [
        (
            likelihood.collect(slots, outcomes, weights - held),
            likelihood.collect(slots, outcomes, held),
        )
        for held in held_out
    ]
    training, testing = (Batch.join(list(batches)) for batches in zip(*pairs, strict=True))
    # At an infinite limit itself, one held-out surprise would cost infinitely much.
    fits = fitter.fit(training, snap=False)
    with np.errstate(all="ignore"):
        loglikes = likelihood.loglike_at(fitter.domain.values_at(fits.theta), fits.noise, testing)
    k = fits.theta.shape[1] + fits.noise.shape[1]
    losses = np.where(loglikes > -1e90, -loglikes, np.inf)
    losses[training.weights.sum(axis=1) < k] = np.nan
    losses[~testing.weights.any(axis=1)] = 0
    by_fold = (len(pairs), slots.shape[0])
    return losses.reshape(by_fold).sum(axis=0), np.min(fits.converged.reshape(by_fold), axis=0)
