"""A problem's rows as batches: the whole sample, its groups, or simulated copies of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.data._columns import row_codes
from mdlmodels.data._sample import Sample
from mdlmodels.families._batch import Batch, Layout
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import ALL, Array, Columns, take_rows

#: About how many cells one job holds: enough to vectorise, and few enough to keep memory flat.
CHUNK = 250_000


@dataclass(frozen=True)
class DataSets:
    """Rows of one or more data sets, and where they go in a batch."""

    likelihood: Likelihood
    layout: Layout
    outcomes: Array
    weights: Array

    def batch(self) -> Batch:
        return self.likelihood.collect(self.layout, self.outcomes, self.weights)

    def reweighted(self, weights: Iterable[Array]) -> Batch:
        """The data sets again for each of `weights`, such as those of folds or resamples."""
        return Batch.join([replace(self, weights=row).batch() for row in weights])


@dataclass(frozen=True)
class Batches:
    likelihood: Likelihood
    #: The design points, with any columns that the family adds.
    points: Columns

    def of_rows(
        self, sample: Sample, rows: Array | slice = ALL, owner: Array | None = None
    ) -> DataSets:
        """Some of a sample's rows, in one data set or in those that `owner` numbers."""
        outcomes, point = sample.require_outcomes()[rows], sample.design.point_of_row[rows]
        return self.of_outcomes(point, outcomes, sample.weights[rows], owner)

    def of_outcomes(
        self, cell: Array, outcomes: Array, weights: Array, owner: Array | None
    ) -> DataSets:
        """The same for any outcomes, each at the design point `cell`."""
        columns, pools = self.points, self.likelihood.pools_rows
        if not pools:
            codes, examples = row_codes([cell, outcomes], len(cell))
            columns, cell = take_rows(columns, cell[examples]), codes
        owner = np.zeros_like(cell) if owner is None else owner
        layout = Layout.of(columns, owner, cell, numbered=pools)
        return DataSets(self.likelihood, layout, outcomes, weights)

    def repeated(self, point: Array, outcomes: Array, weights: Array | float = 1.0) -> DataSets:
        """A data set for each row of `outcomes`, whose columns are at the design points `point`."""
        columns, cell = self.points, point
        if not self.likelihood.pools_rows:
            columns, cell = take_rows(columns, point), np.arange(len(point))
        layout = Layout.repeated(columns, cell, len(outcomes))
        weights = np.broadcast_to(weights, outcomes.shape).ravel()
        return DataSets(self.likelihood, layout, outcomes.ravel(), weights)

    def of_counts(self, counts: Array) -> DataSets:
        """From frequencies of shape (data sets, classes, design points)."""
        outcome, point = np.indices(counts.shape[1:]).reshape(2, -1)
        return self.repeated(
            point, np.tile(outcome, (len(counts), 1)), counts.reshape(len(counts), -1)
        )


def chunks(group_of_row: Array, groups: Array, most: int) -> Iterator[tuple[Array, Array, Array]]:
    """Some of `groups` at a time, with their rows and each row's place among those groups.

    A chunk has about `most` rows. Groups of like size go together, which spares padding.
    """
    sizes = np.bincount(group_of_row)
    by_group = np.argsort(group_of_row, kind="stable")
    starts = np.cumsum(sizes) - sizes
    groups = groups[np.argsort(sizes[groups], kind="stable")]
    while len(groups):
        head = sizes[groups[:most]]
        count = max(1, int((head * np.arange(1, len(head) + 1) <= most).sum()))
        chosen, groups, size = groups[:count], groups[count:], head[:count]
        owner = np.repeat(np.arange(count), size)
        rows = by_group[np.arange(len(owner)) + (starts[chosen] - np.cumsum(size) + size)[owner]]
        yield chosen, rows, owner
