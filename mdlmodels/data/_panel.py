"""Data sets on a sample's design: the sample, its groups, folds, resamples or simulations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.data._sample import Sample
from mdlmodels.numerics._arrays import ALL, Array


@dataclass(frozen=True)
class Panel:
    """Each *entry* is an outcome at one of the sample's rows, which gives its design and its unit.

    There is a data set for each weighting, each copy of the outcomes and each group, in that
    order. Folds and resamples are weightings, and simulations are copies.
    """

    #: Shape (entries,).
    row: Array
    #: Shape (copies, entries).
    outcomes: Array
    #: How many observations each entry stands for, shape (entries,).
    frequencies: Array
    #: Each entry's group, numbered from zero; None if there is one. Groups have no copies.
    group: Array | None = None
    #: What takes the place of the frequencies, shape (weightings, copies, entries).
    weightings: Array | None = None

    @classmethod
    def of(cls, sample: Sample, rows: Array | slice = ALL, group: Array | None = None) -> "Panel":
        outcomes = sample.require_outcomes()[None, rows]
        return cls(np.arange(len(sample))[rows], outcomes, sample.weights[rows], group)

    @classmethod
    def simulated(cls, sample: Sample, outcomes: Array) -> "Panel":
        """From rows of outcomes, with one for each of the sample's observations."""
        return cls(sample.observed_rows, outcomes, np.ones(sample.nobs))

    @property
    def weights(self) -> Array:
        """Shape (weightings, copies, entries)."""
        if self.weightings is None:
            return np.broadcast_to(self.frequencies, (1, *self.outcomes.shape))
        return self.weightings

    def reweighted(self, weightings: Iterable[Array]) -> "Panel":
        return replace(self, weightings=np.reshape([*weightings], (-1, *self.outcomes.shape)))

    def take(self, entries: Array, group: Array | None = None) -> "Panel":
        """Some entries with their frequencies, in new groups."""
        return Panel(self.row[entries], self.outcomes[:, entries], self.frequencies[entries], group)

    @property
    def sizes(self) -> Array:
        """The number of observations in each data set."""
        if self.group is None:
            return self.weights.sum(axis=2).ravel()
        return np.concatenate([np.bincount(self.group, row) for row in self.weights[:, 0]])
