"""Fits of the same rows under other weights: cross-validation and the bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from itertools import islice

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.data._units import Folds
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics._parallel import Job
from mdlmodels.problem._batches import CHUNK, Batches

#: A held-out outcome that costs more than this, a probability of 1e-5, was all but ruled out.
_RULED_OUT = 11.5
#: With more cells, a fold's maximum lies near that of all rows, and needs no thorough search.
_MANY_CELLS = 500


@dataclass(frozen=True)
class Validation(RowArrays):
    """One row for each data set."""

    #: The held-out negative log-likelihood; NaN if a fold has fewer rows than parameters.
    loss: Array
    converged: Array
    #: How many folds were separated, and what their held-out rows cost.
    separated: Array
    separated_loss: Array


def validate_folds(
    fitter: Fitter,
    batches: Batches,
    data: Panel,
    held_out: Sequence[Array],
    theta: Array,
    *,
    warm: bool = False,
) -> Validation:
    """`theta` are each data set's estimates from all of its rows; if `warm`, also starts."""
    training = batches.of(data.reweighted(data.weights.ravel() - held for held in held_out))
    testing, likelihood = batches.of(data.reweighted(held_out)), batches.likelihood
    # At an infinite limit itself, one held-out surprise would cost infinitely much.
    theta = np.tile(theta, (len(held_out), 1))
    fits = fitter.fit(training, starts=theta[:, None] if warm else None, snap=False)
    with np.errstate(all="ignore"):
        values, whole = map(fitter.param_map.values_at, (fits.theta, theta))
        loglikes = likelihood.loglike_at(values, fits.noise, testing)
        # An outlier surprises the fit to all rows too. After separation, only the fold's.
        surprise = likelihood.surprise(values, testing)
        is_separated = (surprise > _RULED_OUT) & (
            surprise > 2 * likelihood.surprise(whole, testing)
        )
    losses = np.where(is_possible(loglikes), -loglikes, np.inf)
    losses[training.weights.sum(axis=1) < fits.params.shape[1]] = np.nan
    losses[~testing.weights.any(axis=1)] = 0
    parts = losses, fits.converged, is_separated, np.where(is_separated, losses, 0)
    total, converged, separated, cost = (
        np.reshape(a, (len(held_out), -1)).sum(axis=0) for a in parts
    )
    return Validation(total, converged == len(held_out), separated, cost)


def fit_and_validate(
    fitter: Fitter, batches: Batches, data: Panel, held_out: Sequence[Array]
) -> tuple[Fits, Validation]:
    fits = fitter.fit(batches.of(data))
    if not len(held_out):
        none = np.zeros(len(fits))
        return fits, Validation(none + np.nan, none == 0, none, none)
    return fits, validate_folds(fitter, batches, data, held_out, fits.theta)


@singledispatch
def cross_validate(fit: Fit, folds: Folds) -> Validation:
    """With a row for each block of folds."""
    problem, parts, pending = fit.problem, [], iter(folds)
    fitter, theta = fitter_of(problem, thorough=True), fit.params[None, : len(problem.space.free)]
    is_large = problem.batch.weights.shape[1] > _MANY_CELLS
    fitter = fitter.for_refits() if is_large else fitter
    # Leaving one out of many rows must not hold every fold in memory.
    while some := list(islice(pending, max(1, 4 * CHUNK // len(problem.sample)))):
        parts.append(
            validate_folds(
                fitter, problem.batches, Panel.of(problem.sample), some, theta, warm=is_large
            )
        )
    return Validation.join(parts)


@singledispatch
def refit_job(fit: Fit, weights: Array, finish: Callable[[Fits], None]) -> Job:
    """Fits under each row of `weights`, which also start from the sample's own estimates."""
    problem = fit.problem
    starts = np.tile(fit.params[: len(problem.space.free)], (len(weights), 1, 1))
    work = partial(
        _refit,
        fitter_of(problem, thorough=False),
        problem.batches,
        Panel.of(problem.sample),
        weights,
        starts,
    )
    return Job(work, finish, len(weights))


def _refit(fitter: Fitter, batches: Batches, data: Panel, weights: Array, starts: Array) -> Fits:
    return fitter.fit(batches.of(data.reweighted(weights)), starts=starts)
