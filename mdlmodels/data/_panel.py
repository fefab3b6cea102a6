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
    #: Shape (weightings, copies, entries).
    weights: Array
    #: Each entry's group, numbered from zero; None if there is one. Groups have no copies.
    group: Array | None = None

    @classmethod
    def of(cls, sample: Sample, rows: Array | slice = ALL, group: Array | None = None) -> "Panel":
        outcomes = sample.require_outcomes()[None, rows]
        return cls(np.arange(len(sample))[rows], outcomes, sample.weights[None, None, rows], group)

    @classmethod
    def simulated(cls, sample: Sample, outcomes: Array) -> "Panel":
        """From rows of outcomes, with one for each of the sample's observations."""
        return cls(sample.observed_rows, outcomes, np.ones((1, *outcomes.shape)))

    def reweighted(self, weightings: Iterable[Array]) -> "Panel":
        return replace(self, weights=np.reshape([*weightings], (-1, *self.outcomes.shape)))

    @property
    def sizes(self) -> Array:
        """The number of observations in each data set."""
        weights = self.weights.reshape(-1, len(self.row))
        if self.group is None:
            return weights.sum(axis=1)
        return np.concatenate([np.bincount(self.group, row) for row in weights])
