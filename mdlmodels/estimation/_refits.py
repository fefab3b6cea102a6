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
from mdlmodels.estimation.search._ends import NEGLIGIBLE, Fits
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics._parallel import Job
from mdlmodels.problem._batches import CHUNK

#: A held-out outcome that costs more than this, a probability of 1e-5, was all but ruled out.
_RULED_OUT = 11.5
#: Estimates that fit the training rows equally well may differ by this on the held-out ones.
_SAME_LOSS = 0.01
#: Leaving one out of many rows must not hold every fold in memory, but only so many weights.
_MOST_WEIGHTS = 4 * CHUNK


@dataclass(frozen=True)
class Validation(RowArrays):
    """Sums over folds, with one row for each data set."""

    #: The held-out negative log-likelihood; NaN if a fold has fewer rows than parameters, or if
    #: it depends on parameters that the fold's training rows do not identify.
    loss: Array
    #: How many folds did not converge.
    unconverged: Array
    #: How many folds were separated, and what their held-out rows cost.
    separated: Array
    separated_loss: Array
    #: How many folds were left so undetermined, and by each parameter, in shape (data sets, k).
    undetermined: Array
    unidentified: Array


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
    surprise = refitter.surprise(fits.params, testing)
    ties = refitter.ties(fits, training)
    # A fold that predicts all its training rows for sure is separated, which is told apart.
    is_sure = (surprise > 0) & (fits.loglike > -NEGLIGIBLE)
    is_suspect = ties.is_unidentified.any(axis=1) & ~is_sure
    is_undetermined = np.zeros(len(fits), dtype=bool)
    for others in ties.params.swapaxes(0, 1):
        is_tie = is_suspect & ~np.isnan(others).any(axis=1)
        if is_tie.any():
            others = np.where(is_tie[:, None], others, fits.params)
            is_undetermined |= np.abs(refitter.loglike(others, testing) - loglikes) > _SAME_LOSS
    losses[is_undetermined] = np.nan
    losses[training.sizes < fits.params.shape[1]] = np.nan
    losses[testing.sizes == 0] = 0
    is_separated = (surprise > _RULED_OUT) & ~is_undetermined
    if is_separated.any():  # an outlier surprises the fit to all rows too
        is_separated &= surprise > 2 * refitter.surprise(maxima[:, 0], testing)
    by_fold = Validation(
        loss=losses,
        unconverged=~fits.converged,
        separated=is_separated,
        separated_loss=np.where(is_separated, losses, 0),
        undetermined=is_undetermined,
        unidentified=ties.is_unidentified & is_undetermined[:, None],
    )
    parts = (np.split(part, len(held_out)) for part in vars(by_fold).values())
    return Validation(*(np.sum(folds, axis=0) for folds in parts))


def fit_and_validate(
    refitter: Refitter, panel: Panel, held_out: Sequence[Array]
) -> tuple[Fits, Validation]:
    """For groups or simulations. Each of `held_out` has the weights that one fold holds out."""
    fits = refitter.fit(panel)
    if len(held_out):
        return fits, _validate(refitter, panel, held_out, fits.params[:, None])
    none = np.zeros(len(fits))
    return fits, Validation(none + np.nan, none, none, none, none, np.zeros(fits.params.shape))


def cross_validate(fit: Fit, folds: Folds) -> Validation:
    """With a row for each block of folds."""
    refitter = search_of(fit.kernel).refitter(thorough=True)
    panel = Panel.of(fit.kernel.sample)
    pending = iter(folds)
    parts = []
    while block := list(islice(pending, max(1, _MOST_WEIGHTS // len(panel.row)))):
        parts.append(_validate(refitter, panel, block, fit.maxima[None]))
    return Validation.join(parts)


def resample_job(fit: Fit, weights: Array, finish: Callable[[tuple[Fits, Array]], None]) -> Job:
    """Fits under each row of `weights`, and which parameters each leaves unidentified."""
    refitter = search_of(fit.kernel).refitter(thorough=False)
    panel = Panel.of(fit.kernel.sample).reweighted(weights)
    return Job(partial(_resampled, refitter, panel, fit.maxima), finish, len(weights))


def _resampled(refitter: Refitter, panel: Panel, maxima: Array) -> tuple[Fits, Array]:
    fits = refitter.fit(panel, np.tile(maxima, (len(panel.weights), 1, 1)))
    return fits, refitter.ties(fits, panel).is_unidentified
