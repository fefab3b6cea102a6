"""Where the descents of each data set start: net points, scored against the data."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mdlmodels.estimation.search._net import Net
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima
from mdlmodels.parameters._map import ParameterMap

_SHORTLISTED = 8


@dataclass(frozen=True)
class Scores:
    net: Net
    #: How many dimensions the net spans.
    dimensions: int
    #: A net point counts as a minimum if none of its so many nearest is lower.
    neighbours: int
    #: The loss of every data set at every net point.
    table: Array
    #: Closed coordinates, for pairs of a data set and a net point.
    start: Callable[[Array, Array], Array]

    def best(self) -> Array:
        return self.start(np.arange(len(self.table)), self.table.argmin(axis=1))

    def others(self) -> tuple[Array, Array]:
        """The best net point of each other region where the model is defined, and its data set."""
        every = np.ones(len(self.table), dtype=bool)
        return self.rivals(self.table.min(axis=1), np.array(np.inf), every)

    def rivals(self, loss: Array, margin: Array, is_rugged: Array) -> tuple[Array, Array]:
        """The best net point of each other region that could beat `loss`, and its data set."""
        table, net = self.table, self.net
        edges = pairwise([*net.region_starts, table.shape[1]])
        leaders = np.column_stack([a + table[:, a:b].argmin(axis=1) for a, b in edges])
        losses = np.take_along_axis(table, leaders, axis=1)
        # How far the net's gaps can put a net point above a minimum beside it.
        rank = min(self.dimensions, table.shape[1] - 1)
        coarseness = np.partition(table, rank, axis=1)[:, rank] - loss
        is_rival = losses < (loss + 2 * coarseness + margin)[:, None]
        if is_rugged.any() and self.dimensions > 1:
            # A narrow basin can be deep though its net points are poor, so the best few always run.
            rank = min(2 * self.dimensions, losses.shape[1] - 1)
            is_rival |= is_rugged[:, None] & (
                losses <= np.partition(losses, rank, axis=1)[:, [rank]]
            )
        is_rival[np.arange(len(table)), losses.argmin(axis=1)] = False
        owner, region = np.nonzero(is_rival)
        rivals = leaders[owner, region]
        # On smooth ground, one on the slope of another's valley would only follow it.
        nearby = net.neighbours[rivals, : self.neighbours]
        is_lowest = (table[owner, rivals][:, None] <= table[owner[:, None], nearby]).all(axis=1)
        owner, rivals = (a[is_lowest | is_rugged[owner]] for a in (owner, rivals))
        return owner, self.start(owner, rivals)


@dataclass(frozen=True)
class Shortlist:
    """In place of `Scores`: the minima on a sample of the rows, scored on all rows."""

    owner: Array
    x: Array
    loss: Array

    @classmethod
    def of(cls, found: Minima, loss: Callable[[Array, Array], Array]) -> "Shortlist":
        found = found.take(np.lexsort((found.loss, found.owner)))
        is_first = np.diff(found.owner, prepend=-1) != 0
        is_new = ~np.isclose(found.loss, np.roll(found.loss, 1), rtol=1e-7, atol=0)
        found = found.take(is_first | is_new)
        rank = np.arange(len(found)) - np.searchsorted(found.owner, found.owner)
        found = found.take(rank < _SHORTLISTED)
        losses = loss(found.x, found.owner)
        order = np.lexsort((losses, found.owner))
        return cls(found.owner[order], found.x[order], losses[order])

    @property
    def is_leader(self) -> Array:
        return np.diff(self.owner, prepend=-1) != 0

    def best(self) -> Array:
        return self.x[self.is_leader]

    def rivals(self, loss: Array, margin: Array, is_rugged: Array) -> tuple[Array, Array]:
        return self.owner[~self.is_leader], self.x[~self.is_leader]


def loss_table(likelihood: Likelihood, param_map: ParameterMap, x: Array, batch: Batch) -> Array:
    """The loss of every data set at every row of `x`; infinite where it is undefined."""
    parts = (
        [batch]
        if batch.is_shared
        else [batch.take(rows).pooled() for rows in blocks(len(batch), 1, 500)]
    )
    pieces = [
        [
            likelihood.loss_table(param_map.values(x[rows]), part)
            for rows in blocks(len(x), part.outcomes.shape[1], 500_000)
        ]
        for part in parts
    ]
    table = pieces[0][0] if len(pieces) == len(pieces[0]) == 1 else np.block(pieces)
    table[np.isnan(table)] = np.inf
    return table


def restart_values(points: Array, param_map: ParameterMap) -> Array:
    """For each axis, a few values that span the range over which it acts."""
    found = np.tile([0.1, 0.5, 0.9], (param_map.size, 1))
    for axis in np.flatnonzero(~param_map.is_linear):
        column = points[:, axis]
        inner = column[np.abs(column) < 20]
        found[axis] = np.quantile(inner if inner.size else column, found[axis])
    return found
