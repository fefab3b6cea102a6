"""A problem's rows as batches: the whole sample, its groups, or simulated copies of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns

#: About how many cells one job holds: enough to vectorise, and few enough to keep memory flat.
CHUNK = 250_000


@dataclass(frozen=True)
class Batches:
    """Reduces data sets to what a problem's likelihood needs of them."""

    likelihood: Likelihood
    #: The design points, with any columns that the family adds.
    points: Columns
    #: Only a `Panel` needs the design point of each of the sample's rows.
    point_of_row: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    def of(self, panel: Panel) -> Batch:
        return self.at_points(
            self.point_of_row[panel.row], panel.outcomes, panel.weights, panel.group
        )

    def at_points(
        self,
        point: Array,
        outcomes: Array,
        weights: Array | float = 1.0,
        group: Array | None = None,
    ) -> Batch:
        """The same from the fields of a `Panel`, with design points in place of its rows."""
        group = np.zeros_like(point) if group is None else group
        layout = self.likelihood.layout(self.points, group, point, outcomes).repeated(len(outcomes))
        weightings = np.broadcast_arrays(weights, outcomes[None])[0]
        return Batch.join(
            [self.likelihood.collect(layout, outcomes.ravel(), row.ravel()) for row in weightings]
        )

    def of_counts(self, counts: Array) -> Batch:
        """From frequencies of shape (data sets, classes, design points)."""
        outcome, point = np.indices(counts.shape[1:]).reshape(2, -1)
        outcomes = np.tile(outcome, (len(counts), 1))
        return self.at_points(point, outcomes, counts.reshape(outcomes.shape))


def chunks(group_of_row: Array, groups: Array, most: int) -> Iterator[tuple[Array, Array, Array]]:
    """Some of `groups` at a time, with their rows and each row's place among those groups.

    A chunk has about `most` rows. Groups of like size go together, which spares padding.
    """
    sizes = np.bincount(group_of_row)
    by_group = np.argsort(group_of_row, kind="stable")
    starts = np.cumsum(sizes) - sizes
    groups = groups[np.argsort(sizes[groups], kind="stable")]
    while len(groups):
        padded = sizes[groups[:most]] * np.arange(1, min(most, len(groups)) + 1)
        chosen, groups = np.split(groups, [max(1, (padded <= most).sum())])
        owner = np.repeat(np.arange(len(chosen)), sizes[chosen])
        place_in_group = np.arange(len(owner)) - np.searchsorted(owner, owner)
        yield chosen, by_group[starts[chosen][owner] + place_in_group], owner
