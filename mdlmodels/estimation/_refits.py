"""Fits of the same rows under other weights: cross-validation and the bootstrap."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

import numpy as np

from mdlmodels.data._units import Folds
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job
from mdlmodels.problem._batches import CHUNK, DataSets
from mdlmodels.problem._problem import Problem


def held_out_losses(
    fitter: Fitter, data: DataSets, held_out: Sequence[Array]
) -> tuple[Array, Array]:
    """Each data set's held-out negative log-likelihood, summed, and whether all folds converged.

    It is NaN where a fold leaves fewer observations than there are parameters.
    """
    training = data.reweighted(data.weights - held for held in held_out)
    testing = data.reweighted(held_out)
    # At an infinite limit itself, one held-out surprise would cost infinitely much.
    fits = fitter.fit(training, snap=False)
    with np.errstate(all="ignore"):
        loglikes = data.likelihood.loglike_at(
            fitter.param_map.values_at(fits.theta), fits.noise, testing
        )
    losses = np.where(is_possible(loglikes), -loglikes, np.inf)
    losses[training.weights.sum(axis=1) < fits.params.shape[1]] = np.nan
    losses[~testing.weights.any(axis=1)] = 0
    by_fold = (len(held_out), data.layout.shape[0])
    return losses.reshape(by_fold).sum(axis=0), np.min(fits.converged.reshape(by_fold), axis=0)


def fit_and_validate(
    fitter: Fitter, data: DataSets, held_out: Sequence[Array]
) -> tuple[Fits, Array]:
    fits = fitter.fit(data.batch())
    if not len(held_out):
        return fits, np.full(len(fits), np.nan)
    return fits, held_out_losses(fitter, data, held_out)[0]


def cross_validate(problem: Problem, folds: Folds) -> tuple[float, bool]:
    """The held-out negative log-likelihood of the whole sample, and whether all folds converged."""
    fitter, total, converged, pending = fitter_of(problem, thorough=True), 0.0, True, iter(folds)
    # Leaving one out of many rows must not hold every fold in memory.
    while some := list(islice(pending, max(1, 4 * CHUNK // len(problem.sample)))):
        losses, flags = held_out_losses(fitter, problem.data, some)
        total, converged = total + float(losses[0]), converged and bool(flags[0])
    return total, converged


def refit_job(fit: Fit, weights: Array, finish: Callable[[Fits], None]) -> Job:
    """Fits under each row of `weights`, which also start from the sample's own estimates."""
    problem = fit.problem
    starts = np.tile(fit.params[: len(problem.space.free)], (len(weights), 1, 1))
    work = partial(_refit, fitter_of(problem, thorough=False), problem.data, weights, starts)
    return Job(work, finish, len(weights))


def _refit(fitter: Fitter, data: DataSets, weights: Array, starts: Array) -> Fits:
    return fitter.fit(data.reweighted(weights), starts=starts)
