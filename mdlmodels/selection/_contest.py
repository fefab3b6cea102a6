"""The work of a recovery study: fit all rivals to simulated data sets, and count their wins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.estimation._criteria import criteria, shares
from mdlmodels.estimation._protocol import Refitter
from mdlmodels.estimation._refits import fit_and_validate
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array


@dataclass(frozen=True)
class Contest:
    rivals: Sequence[Refitter]
    comp: Array
    k: Array
    #: For each observation, the unit with which it is held out.
    unit: Array
    folds: int

    def run(self, panel: Panel, rng: np.random.Generator) -> tuple[Array, Array]:
        """The wins and their squares, by criterion and model; and two counts.

        They are of the fits that got stuck, and of the data sets that cv leaves out.
        """
        dealt = np.arange(self.unit.max() + 1) % (self.folds or 1)
        fold = rng.permuted(np.tile(dealt, (len(panel.outcomes), 1)), axis=1)[:, self.unit]
        held_out = [1.0 * (fold == number) for number in range(self.folds)]
        results = [fit_and_validate(rival, panel, held_out) for rival in self.rivals]
        loglike = np.column_stack([fits.loglike for fits, _ in results])
        cv = np.column_stack([validation.loss for _, validation in results])
        is_left_out = np.isnan(cv).any(axis=1)
        cv[is_left_out] = np.nan
        values = criteria(loglike, self.comp, self.k, len(self.unit))
        wins = np.array([shares(value) for value in (*values.values(), cv)])
        stuck = sum(int((~fits.converged & is_possible(fits.loglike)).sum()) for fits, _ in results)
        return np.array([wins.sum(axis=1), (wins**2).sum(axis=1)]), np.array(
            [stuck, is_left_out.sum()]
        )
