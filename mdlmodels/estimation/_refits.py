"""Fits of any kernel under other weights of its units: cross-validation and the bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.data._units import Folds
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._protocol import Refitter
from mdlmodels.estimation._searches import search_of
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics._parallel import Job
from mdlmodels.problem._batches import CHUNK

#: A held-out outcome that costs more than this, a probability of 1e-5, was all but ruled out.
_RULED_OUT = 11.5
#: Leaving one out of many rows must not hold every fold in memory, but only so many weights.
_MOST_WEIGHTS = 4 * CHUNK


@dataclass(frozen=True)
class Validation(RowArrays):
    """Sums over folds, with one row for each data set."""

    #: The held-out negative log-likelihood; NaN if a fold has fewer rows than parameters.
    loss: Array
    #: How many folds did not converge.
    unconverged: Array
    #: How many folds were separated, and what their held-out rows cost.
    separated: Array
    separated_loss: Array


@np.errstate(all="ignore")
def _validate(
    refitter: Refitter, panel: Panel, held_out: Sequence[Array], maxima: Array
) -> Validation:
    """`maxima`, of shape (data sets, any, k), are those of all rows, with the best first."""
    testing = panel.reweighted(held_out)
    training = panel.reweighted(panel.weights - testing.weights)
    maxima = np.tile(maxima, (len(held_out), 1, 1))
    # At an infinite limit itself, one held-out surprise would cost infinitely much.
    fits = refitter.fit(training, maxima if refitter.has_warm_folds else None, snap=False)
    loglikes = refitter.loglike(fits.params, testing)
    losses = np.where(is_possible(loglikes), -loglikes, np.inf)
    losses[training.sizes < fits.params.shape[1]] = np.nan
    losses[testing.sizes == 0] = 0
    surprise = refitter.surprise(fits.params, testing)
    is_separated = surprise > _RULED_OUT
    if is_separated.any():  # an outlier surprises the fit to all rows too
        is_separated &= surprise > 2 * refitter.surprise(maxima[:, 0], testing)
    by_fold = losses, ~fits.converged, is_separated, np.where(is_separated, losses, 0)
    return Validation(*(np.reshape(part, (len(held_out), -1)).sum(axis=0) for part in by_fold))


def fit_and_validate(
    refitter: Refitter, panel: Panel, held_out: Sequence[Array]
) -> tuple[Fits, Validation]:
    """For groups or simulations. Each of `held_out` has the weights that one fold holds out."""
    fits = refitter.fit(panel)
    if len(held_out):
        return fits, _validate(refitter, panel, held_out, fits.params[:, None])
    return fits, Validation(np.full(len(fits), np.nan), *np.zeros((3, len(fits))))


def cross_validate(fit: Fit, folds: Folds) -> Validation:
    """With a row for each block of folds."""
    refitter = search_of(fit.kernel).refitter(thorough=True)
    panel = Panel.of(fit.kernel.sample)
    pending = iter(folds)
    parts = []
    while block := list(islice(pending, max(1, _MOST_WEIGHTS // len(panel.row)))):
        parts.append(_validate(refitter, panel, block, fit.maxima[None]))
    return Validation.join(parts)


def resample_job(fit: Fit, weights: Array, finish: Callable[[Fits], None]) -> Job:
    """Fits under each row of `weights`, which also start from the sample's own maxima."""
    refitter = search_of(fit.kernel).refitter(thorough=False)
    panel = Panel.of(fit.kernel.sample).reweighted(weights)
    starts = np.tile(fit.maxima, (len(weights), 1, 1))
    return Job(partial(refitter.fit, panel, starts), finish, len(weights))
