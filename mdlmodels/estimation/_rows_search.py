"""The search of a pooled model: Newton's method for a linear logit, and else the multistart."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.estimation._identification import Ties, find_ties
from mdlmodels.estimation._linear_logit import STEPS, concave_maximum
from mdlmodels.estimation._protocol import Refitter, Search, SearchReport
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._regions import regional_starts
from mdlmodels.estimation.search._setup import fitter_of, jumping_axes
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._covariates import from_pooled, separate_groups
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

#: With more cells, a fold's maximum lies near that of all rows, and needs no thorough search.
_MANY_CELLS = 500


class RowsSearch(Search):
    def __init__(self, kernel: Rows) -> None:
        self._problem = kernel.problem

    def maximum(
        self, start: Any, maxiter: int, seed: Any, n_jobs: int
    ) -> tuple[Fits, SearchReport]:
        problem = self._problem
        starts = _simpler_fits(problem)
        if start is not None:
            starts.append(problem.space.read_start(start))
        if maxiter >= STEPS and (top := concave_maximum(problem)):
            return Fits.of(top.theta[None], np.array([top.loglike]), top.steps), SearchReport()
        fitter = fitter_of(problem, thorough=True)
        given = np.array([starts]) if starts else None
        fits, has_hit = fitter.fit_one(problem.batch, given, maxiter)
        names = fitter.switched_off(problem.batch, fits)
        return fits, SearchReport(len(has_hit), int(has_hit.sum()), switched_off=names)

    def refitter(self, *, thorough: bool) -> Refitter:
        problem = self._problem
        fitter = fitter_of(problem, thorough=thorough)
        is_large = thorough and problem.batch.weights.shape[1] > _MANY_CELLS
        fitter = fitter.for_refits() if is_large else fitter
        return _RowsRefitter(fitter, problem, problem.batches, jumping_axes(problem), is_large)

    def exact_derivatives(self, params: Array) -> tuple[Array, Array] | None:
        top = concave_maximum(self._problem)
        if top is None or not np.array_equal(top.theta, params):
            return None
        sample = self._problem.sample
        chosen = sample.require_outcomes().astype(int)
        return top.covariance.copy(), top.scores[:, chosen, sample.design.point_of_row].T


@dataclass(frozen=True)
class _RowsRefitter(Refitter):
    fitter: Fitter
    problem: Problem
    batches: Batches
    jumping: list[int]
    has_warm_folds: bool

    def fit(self, panel: Panel, starts: Array | None = None, *, snap: bool = True) -> Fits:
        if starts is not None:  # the noise follows from the loss
            starts = starts[..., : self.fitter.param_map.size]
        starts = regional_starts(self.problem, panel, starts)
        return self.fitter.fit(self.batches.of(panel), starts=starts, snap=snap)

    def ties(self, fits: Fits, panel: Panel) -> Ties:
        fitter = self.fitter
        batch = self.batches.of(panel)
        ties = find_ties(fitter.objective, batch, fits.x, self.jumping, fitter.param_map.theta)
        noise = np.repeat(fits.noise[:, None], ties.params.shape[1], axis=1)
        is_unidentified = np.hstack([ties.is_unidentified, np.zeros(fits.noise.shape, dtype=bool)])
        return Ties(is_unidentified, np.dstack([ties.params, noise]))

    def loglike(self, params: Array, panel: Panel) -> Array:
        values, noise = self.fitter.param_map.split(params)
        return self.batches.likelihood.loglike_at(values, noise, self.batches.of(panel))

    def surprise(self, params: Array, panel: Panel) -> Array:
        likelihood = self.batches.likelihood
        if likelihood.is_continuous:
            return super().surprise(params, panel)
        return likelihood.surprise(self.fitter.param_map.values_at(params), self.batches.of(panel))


def _simpler_fits(problem: Problem) -> list[Array]:
    """Starts for a model with covariates: the pooled fit, and that of any separate groups."""
    space = problem.space
    if not space.varying:
        return []

    def best(simpler: Problem) -> Array:
        fits = fitter_of(simpler, thorough=True).fit(simpler.batch, snap=False)
        return from_pooled(problem, fits.theta)[0]

    pooled = best(problem.pooled)
    groups = separate_groups(problem)
    if not groups or any(group.space.names != problem.pooled.space.names for group in groups):
        return [pooled]
    # In each group, the coefficients must give the index of its own estimate.
    by_group = np.array([best(group) for group in groups])
    covariates = [offered_alternatives(group.sample.design.points) for group in groups]
    separate = np.empty(len(space.names))
    for one in space.varying:
        design = [[row[c][0] if c else 1 for c in one.columns.values()] for row in covariates]
        places = [space.names.index(name) for name in one.columns]
        separate[places] = np.linalg.solve(design, (by_group[:, places] * design).sum(axis=1))
    return [pooled, separate]
