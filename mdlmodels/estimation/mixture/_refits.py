"""Fits of a mixture to other weights of its subjects: cross-validation and the bootstrap."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mdlmodels.data._units import Folds
from mdlmodels.estimation._refits import Validation, cross_validate, refit_job
from mdlmodels.estimation.mixture._fit import MixtureFit
from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.mixture._search import LIGHT, Search
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._mixture import MixtureProblem


@cross_validate.register
def _cross_validate(fit: MixtureFit, folds: Folds) -> Validation:
    """Each fold is searched anew, and also from the maxima of the whole sample."""
    problem = fit.problem
    held_out = [np.bincount(problem.subject_of_row, held) > 0 for held in folds]
    known = fit.params[None] if fit.others is None else np.vstack([fit.params, fit.others[:3]])
    with np.errstate(all="ignore"):
        objective = MixtureObjective(problem, problem.likelihoods)
        search = Search(objective, problem.panel, LIGHT)
        return held_out_subjects(objective, search, held_out, objective.locate(known))


def held_out_subjects(
    objective: MixtureObjective, search: Search, held_out: Sequence[Array], known: Array
) -> Validation:
    """With a row for each fold."""
    best = Minima.join([search.run(1.0 - held, known).maxima.take(slice(1)) for held in held_out])
    logs = np.where(held_out, objective.subject_loglikes(best.x), 0).sum(axis=1)
    none = np.zeros(len(best))
    return Validation(np.where(is_possible(logs), -logs, np.inf), best.converged, none, none)


@refit_job.register
def _refit_job(fit: MixtureFit, weights: Array, finish: Callable[[Fits], None]) -> Job:
    return Job(partial(_refit, fit.problem, fit.params, weights), finish, len(weights))


def _refit(problem: MixtureProblem, params: Array, weights: Array) -> Fits:
    """Under rows of weights that keep subjects whole. Types keep their names: they start there."""
    totals = np.bincount(problem.subject_of_row, problem.sample.weights)
    counts = np.array([np.bincount(problem.subject_of_row, row) for row in weights]) / np.maximum(
        totals, 1
    )
    objective = MixtureObjective(problem, problem.likelihoods)
    x = np.repeat(objective.locate(params[None]), len(counts), axis=0)
    found = descend(objective, counts, np.arange(len(x)), x, tolerance=1e-6, maxiter=MAXITER)
    at_end = (found.x == objective.ends[1]).astype(np.int8) - (found.x == objective.ends[0])
    theta, flags = objective.params(found.x), np.ones(len(x), dtype=bool)
    return Fits(
        theta,
        theta[:, :0],
        found.x,
        -found.loss,
        found.converged,
        found.iterations,
        at_end[:, :-1],
        flags,
        ~flags,
    )
