"""Local minimisation of many losses at once, by Gauss-Newton steps in a box-shaped trust region.

A secant term supplies the curvature that Gauss-Newton leaves out, which matters where residuals
are large or a parameter is weakly identified. No evaluation ever leaves the bounds.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics.optimize._steps import boxed_step, marginal_curvature, model_gain

#: A step that heads to within this share of the step limits of a known minimum has found it again.
_SAME_MINIMUM = 0.08
#: Steps that gain less log-likelihood than this are a crawl along a flat valley.
_CRAWL = 1e-5
#: The trust region triples after a step that gains half of its promise, and quarters after a loss.
_GROWTH, _SHRINKAGE = 3, 4


class Losses(Protocol):
    """One loss for each data set of a batch."""

    @property
    def ends(self) -> Array:
        """The box, shape (2, k)."""

    def step_limits(self, x: Array) -> Array:
        """The longest sensible move along each axis."""

    def expand(
        self, x: Array, owner: Array, batch: Any, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The loss, its log-likelihood per unit, its gradient (k, m) and its Hessian (k, k, m)."""


@dataclass
class Minima(RowArrays):
    """Where descents ended; one row each."""

    #: The data set of each descent.
    owner: Array
    x: Array
    loss: Array
    #: The log-likelihood's Gauss-Newton curvature along each axis, when the others adjust.
    curvature: Array
    converged: Array
    iterations: Array

    def best_with(self, *others: "Minima") -> "Minima":
        """The lowest for each data set, in the order of the data sets."""
        merged = Minima.join([self, *others])
        order = np.lexsort((~merged.converged, merged.loss, merged.owner))
        return merged.take(order[np.diff(merged.owner[order], prepend=-1) != 0])


def descend(
    objective: Losses,
    batch: Any,
    owner: Array,
    x: Array,
    *,
    tolerance: float,
    maxiter: int,
    best: Minima | None = None,
    patience: float = 3,
    central: bool = False,
    trusts_curvature: bool = False,
) -> Minima:
    """Descend from each row of `x` until less than `tolerance` log-likelihood is left to gain.

    Given `best`, the best minimum of each data set so far, a descent stops once it lags by
    `patience` times what its quadratic model promises.
    """
    count, k = x.shape
    x = x.copy()
    loss, precision, gradient, hessian = objective.expand(
        x, owner, batch, np.zeros_like(x), central
    )
    found = Minima(
        owner, x.copy(), loss.copy(), np.zeros_like(x), np.zeros(count, bool), np.zeros(count, int)
    )
    rows: Array = np.arange(count)
    trust: Array = np.ones(count)
    secant, information = np.zeros((2, *hessian.shape))
    recent: Array = np.full(count, np.inf)
    for iteration in range(maxiter + 1):
        step_limits = objective.step_limits(x).T
        low = np.maximum((objective.ends[0] - x).T, -trust * step_limits)
        high = np.minimum((objective.ends[1] - x).T, trust * step_limits)
        step, gain, best_gain = _next_step(gradient, hessian, secant, (low, high), step_limits)

        floor = np.maximum(tolerance / precision, 4e-16 * np.abs(loss))
        done = ~(best_gain > floor) | (trust < 1e-12) | (recent < floor)
        stop = done | (iteration == maxiter)
        if best is not None:
            behind = loss - best.loss[owner]
            is_settled = (
                (iteration > 0) & (trust > 0.1) & (np.abs(step) < 0.999 * step_limits).all(0)
            )
            stop |= (
                np.where(is_settled, 1, 10) * patience * best_gain
                < behind - (iteration == 0) / precision
            )
            # It crawls, and what is left to gain would not put it ahead.
            stop |= (
                (iteration > 5)
                & (behind >= 0)
                & (patience * np.maximum(recent, gain) < behind + 1e-4 / precision)
            )
            # It is about to find the same minimum again.
            miss = np.abs(x.T + step - best.x[owner].T) / step_limits
            stop |= (behind > 0) & (miss.max(axis=0) < _SAME_MINIMUM) & (best_gain < 1.2 * behind)
            if trusts_curvature:  # or its quadratic has that minimum at about its own bottom
                expected = model_gain(gradient, hessian, (best.x[owner] - x).T)
                stop |= (expected > 0.8 * best_gain) & (np.abs(expected - behind) < 0.2 * behind)
        curvature = hessian.diagonal() * precision[:, None]
        if stop.any():
            ended = rows[stop]
            found.x[ended], found.loss[ended] = x[stop], loss[stop]
            found.iterations[ended] = iteration
            information[:, :, ended] = hessian[:, :, stop] * precision[stop]
            # A crawl along a flat valley has converged for every practical purpose.
            found.converged[ended] = (done | (recent * precision < _CRAWL))[stop]
            if stop.all():
                break
            keep = np.flatnonzero(~stop)
            rows, owner, x, loss, precision, trust, gain, curvature, recent = (
                a[keep] for a in (rows, owner, x, loss, precision, trust, gain, curvature, recent)
            )
            gradient, hessian, secant, step, step_limits = (
                a.take(keep, axis=-1) for a in (gradient, hessian, secant, step, step_limits)
            )

        trial = (x + step.T).clip(*objective.ends)
        for end in objective.ends:  # adding the distance to a wall may miss it by rounding
            trial = np.where(np.abs(trial - end) <= 4e-16 * np.abs(x), end, trial)
        new_loss, new_precision, new_gradient, new_hessian = objective.expand(
            trial, owner, batch, curvature, central
        )
        drop = loss - new_loss
        accept = drop > 0
        length = np.abs(step / step_limits).max(axis=0)
        trust = np.where(
            accept,
            np.minimum(1, trust * np.where(drop > 0.5 * gain, _GROWTH, 1)),
            length / _SHRINKAGE,
        )
        secant = _updated(secant, (hessian + new_hessian) / 2, new_gradient - gradient, step)
        secant[:, :, (length > 0.5) | ~np.isfinite(drop)] = 0
        # About what the last few successful steps have gained.
        recent = np.where(
            accept, np.minimum(recent, 1e3 * drop + 1e3 / precision) / 4 + drop, recent
        )
        x = np.where(accept[:, None], trial, x)
        loss = np.where(accept, new_loss, loss)
        precision = np.where(accept, new_precision, precision)
        gradient = np.where(accept, new_gradient, gradient)
        hessian = np.where(accept, new_hessian, hessian)
    found.curvature = marginal_curvature(information)
    found.converged &= np.isfinite(found.loss)
    return found


def _next_step(
    gradient: Array, hessian: Array, secant: Array, box: tuple[Array, Array], step_limits: Array
) -> tuple[Array, Array, Array]:
    """The step, what it should gain, and the most that either curvature promises."""
    count, near = gradient.shape[1], np.flatnonzero(secant.any(axis=(0, 1)))
    # Both curvatures go through one call, whose cost is mostly fixed.
    both = np.concatenate([np.arange(count), near])
    gradient, hessian, low, high = (a.take(both, axis=-1) for a in (gradient, hessian, *box))
    hessian[:, :, count:] += secant.take(near, axis=-1)
    steps, positive = boxed_step(gradient, hessian, low, high)
    gains = model_gain(gradient, hessian, steps)
    # A full stride heads for a limit, which the true curvature would only slow down.
    is_short = (np.abs(steps[:, near]) < 0.999 * step_limits[:, near]).all(axis=0)
    use = np.flatnonzero(is_short & positive[count:] & (gains[count:] > 0))
    chosen = np.arange(count)
    chosen[near[use]] = count + use
    return steps.take(chosen, axis=1), gains[chosen], np.maximum(gains[:count], gains[chosen])


def _updated(secant: Array, hessian: Array, change: Array, step: Array) -> Array:
    """A symmetric rank-two update, so that the curvature explains the gradient's change."""
    missing = change - ((hessian + secant) * step).sum(axis=1)
    metric = (hessian * step).sum(axis=1)
    metric /= (metric * step).sum(axis=0)
    outer = missing[:, None] * metric
    secant = secant + outer + outer.transpose(1, 0, 2)
    secant -= (missing * step).sum(axis=0) * metric[:, None] * metric
    return np.where(np.isfinite(secant).all(axis=(0, 1)), secant, 0)
