"""The independent units of a sample, which folds and resamples never split."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._parallel import random_stream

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


@dataclass(frozen=True)
class Units:
    """Each observation is a unit of its own, unless `unit_of_row` joins rows into larger ones."""

    #: How many observations each row stands for.
    weights: Array
    unit_of_row: Array | None = None
    #: The names of units that are subjects.
    subjects: pd.Index | None = None

    @property
    def count(self) -> int:
        return int(self.weights.sum() if self.unit_of_row is None else self.unit_of_row.max() + 1)

    def __str__(self) -> str:
        return "rows" if self.unit_of_row is None else f"{self.count} clusters"

    def take(self, rows: Array) -> "Units":
        units = None if self.unit_of_row is None else pd.factorize(self.unit_of_row[rows])[0]
        return Units(self.weights[rows], units)

    def joined(self, cluster_of_row: Array | None) -> "Units":
        """Clusters, numbered from zero, in place of these units. None may be split."""
        if cluster_of_row is None:
            return self
        self.merged(cluster_of_row)
        return Units(self.weights, cluster_of_row)

    def merged(self, cluster_of_row: Array | None = None) -> "Units":
        """With one row for each unit, as in a kernel's log-likelihoods, and in any clusters."""
        if self.unit_of_row is None:
            return Units(self.weights, cluster_of_row)
        if cluster_of_row is None:
            return Units(np.ones(self.count))
        cluster = np.empty(self.count, dtype=int)
        cluster[self.unit_of_row] = cluster_of_row
        is_split = cluster[self.unit_of_row] != cluster_of_row
        if is_split.any():
            unit = self.unit_of_row[is_split.argmax()]
            raise DataError(
                f"groups splits subject {unit if self.subjects is None else self.subjects[unit]}, "
                "but in this model a subject is one unit. Use the subjects, or groups of whole "
                "subjects."
            )
        return Units(np.ones(self.count), cluster)

    def layout(self, point_of_row: Array) -> Array:
        """For a cache key: the design, as far as it matters to independent units.

        The order of the units does not, nor does their number if they are single observations.
        """
        if self.unit_of_row is None:
            counts = np.bincount(point_of_row, self.weights)
            return counts / counts.mean()
        return self.design_codes(point_of_row, np.zeros_like(point_of_row))

    def design_codes(self, point_of_row: Array, group_of_row: Array) -> Array:
        """A number for each group, equal only if they have units of the same points in order.

        Points and places within a unit get random codes. A unit's code scrambles the sum of their
        products, and a group's is the sum of its units', all modulo 2⁶⁴.
        """
        rng = np.random.default_rng(0)
        codes = rng.integers(2**64, size=point_of_row.max() + 1, dtype="u8")[point_of_row]
        codes *= self.weights.astype("u8")
        if (unit := self.unit_of_row) is not None:
            place = pd.Series(unit).groupby(unit).cumcount().to_numpy()
            codes *= rng.integers(2**64, size=place.max() + 1, dtype="u8")[place]
            codes = pd.util.hash_array(_sums(unit, codes))[unit] * (place == 0)
        return _sums(group_of_row, codes)

    def folds(self, count: int, rng: np.random.Generator) -> Folds:
        size, is_rows = len(self.weights), self.unit_of_row is None
        if count > self.count:
            raise DataError(
                f"There are too few {'rows' if is_rows else 'groups'} for {count} folds: "
                f"{self.count}. Lower folds; in compare, folds=None skips cross-validation."
            )
        if is_rows:
            return Folds.within(np.zeros(size, dtype=int), self.weights, count, rng)
        fold = (rng.permutation(self.count) % count)[self.unit_of_row]
        return Folds(count, np.arange(size), fold, self.weights, size)

    def resamples(self, nrep: int, seed: Any) -> Iterator[Array]:
        """Row weights of bootstrap samples, a block at a time."""
        weights, size = self.weights, self.count
        for number, part in enumerate(blocks(nrep, max(len(weights), 500), 500_000)):
            rng, count = random_stream(seed, number), part.stop - part.start
            if self.unit_of_row is None:
                yield rng.multinomial(size, weights / size, count).astype(float)
            else:
                times = rng.multinomial(size, np.full(size, 1 / size), count)
                yield times[:, self.unit_of_row] * weights

    def outer_products(self, scores: Array) -> Array:
        """Those of the units' scores, summed, from the scores of one observation a row."""
        weighted = self.weights[:, None] * scores
        if self.unit_of_row is None:
            return weighted.T @ scores
        sums = np.column_stack([np.bincount(self.unit_of_row, column) for column in weighted.T])
        return sums.T @ sums


def _sums(labels: Array, codes: Array) -> Array:
    """By label, in whole numbers; `np.bincount` would round them."""
    sums = np.zeros(labels.max() + 1, dtype=codes.dtype)
    np.add.at(sums, labels, codes)
    return sums
