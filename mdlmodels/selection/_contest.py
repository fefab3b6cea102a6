"""The work of a recovery study: draw data sets from one rival, and fit them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels._errors import DataError
from mdlmodels.data._panel import Panel
from mdlmodels.estimation._criteria import criteria, shares
from mdlmodels.estimation._refits import fit_and_validate
from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.mixture._refits import held_out_subjects
from mdlmodels.estimation.mixture._search import LIGHT, Search
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._mixture import MixtureProblem
from mdlmodels.problem._predictions import draw_mixture
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._subjects import SubjectPanel
from mdlmodels.selection._truth import Truth


@dataclass(frozen=True)
class Rival:
    """What a worker needs of a problem."""

    fitter: Fitter
    batches: Batches
    #: The design point of each observation.
    point: Array

    @classmethod
    def of(cls, problem: Problem) -> "Rival":
        point = problem.sample.design.point_of_row[problem.sample.observed_rows]
        return cls(fitter_of(problem, thorough=False), problem.batches, point)

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        values = self.fitter.param_map.values_at(theta)
        return self.batches.likelihood.draw(values, take_rows(self.batches.points, self.point), rng)

    def fit(self, outcomes: Array, fold: Array, folds: int) -> tuple[Array, Array, Array]:
        """Each data set's log-likelihood, held-out loss, and whether its fit converged."""
        held_out = [(fold.ravel() == f).astype(float) for f in range(folds)]
        fits, cv = fit_and_validate(
            self.fitter,
            replace(self.batches, point_of_row=self.point),
            Panel(np.arange(len(self.point)), outcomes, np.ones((1, *outcomes.shape))),
            held_out,
        )
        return fits.loglike, cv.loss, fits.converged


@dataclass(frozen=True)
class MixtureRival:
    problem: MixtureProblem

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        if (self.problem.shares(theta)[:, -1] < 0).any():
            raise DataError("The true shares can sum to more than 1. Narrow their ranges.")
        return draw_mixture(self.problem, theta, rng)

    def fit(self, outcomes: Array, fold: Array, folds: int) -> tuple[Array, Array, Array]:
        problem, found = self.problem, []
        rows, blank = problem.sample.observed_rows, MixtureObjective(problem, {})
        subject = np.unique(problem.subject_of_row[rows], return_inverse=True)[1]
        for drawn, own in zip(outcomes, fold, strict=True):
            objective = blank.on(panel := SubjectPanel(rows, drawn, np.ones(len(rows)), subject))
            search = Search(objective, panel, LIGHT)
            maxima = search.run(np.ones(panel.count), np.empty((0, blank.ends.shape[1]))).maxima
            held_out = [np.bincount(subject, own == f) > 0 for f in range(folds)]
            cv = (
                held_out_subjects(objective, search, held_out, maxima.x[:2]).loss.sum()
                if folds
                else np.nan
            )
            found.append((-maxima.loss[0], cv, maxima.converged[0]))
        loglike, loss, converged = np.transpose(found)
        return loglike, loss, converged > 0


@dataclass(frozen=True)
class Contest:
    rivals: Sequence[Rival | MixtureRival]
    comp: Array
    k: Array
    #: For each observation, the unit with which it is held out.
    unit: Array
    folds: int

    def run(self, source: int, truth: Truth, count: int, rng: Any) -> tuple[Array, int]:
        """The wins and their squares, by criterion and model; and the fits that got stuck."""
        outcomes = self.rivals[source].draw(truth.draw(count, rng), rng)
        if not np.isfinite(outcomes).all():
            raise DataError("A true model is undefined at some values in truth. Narrow its ranges.")
        dealt = np.arange(self.unit.max() + 1) % (self.folds or 1)
        fold = rng.permuted(np.tile(dealt, (count, 1)), axis=1)[:, self.unit]
        fits = [rival.fit(outcomes, fold, self.folds) for rival in self.rivals]
        loglike, cv, converged = map(np.column_stack, zip(*fits, strict=True))
        found = criteria(loglike, self.comp, self.k, len(self.unit))
        wins = np.array([shares(value) for value in (*found.values(), cv)])
        stuck = int((~converged & is_possible(loglike)).sum())
        return np.array([wins.sum(axis=1), (wins**2).sum(axis=1)]), stuck
