"""Estimates at the ends of their axes: on a bound, at an infinite limit, or where a formula fails.

An estimate *snaps* to an end wherever this costs nothing. A model is *truncated* if its formula
overflows, or turns to rounding noise, before the end of a range.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood, is_possible
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics.optimize._descent import Losses, Minima, descend
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface

#: A change in log-likelihood that no criterion would show.
NEGLIGIBLE = 1e-3
#: What moving to a bound may cost: the accuracy of a clean likelihood, and of a truncated one.
_SNAP_COST = 1e-9
_TRUNCATED_SNAP_COST = 1e-5
#: An end is tried only if the curvature puts its cost below this, in nats.
_WORTH_TRYING = 0.01
#: Beyond this coordinate, a truncated formula's curvature may be rounding noise.
_FAR = 7
#: A formula is judged this far inside its ends, where finite differences have room.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Fits(RowArrays):
    """One row for each data set."""

    #: The searched parameters, and those of the noise that follow from the loss.
    theta: Array
    noise: Array
    #: Closed coordinates of `theta`.
    x: Array
    loglike: Array
    converged: Array
    iterations: Array
    #: For each of `params`: -1 at its axis' lower end, 1 at the upper, else 0.
    at_end: Array
    #: False where repeated searches of a likelihood with many peaks reached the best only once.
    is_confirmed: Array
    #: Where the likelihood still rose at a place beyond which the formula cannot be evaluated.
    is_cut_off: Array

    @classmethod
    def of(cls, params: Array, loglike: Array, iterations: Array | int, **fields: Array) -> "Fits":
        """Regular maxima inside the ranges, unless `fields` say otherwise."""
        is_regular = np.ones(len(params), dtype=bool)
        regular = cls(
            theta=params.copy(),
            noise=params[:, :0],
            x=params,
            loglike=loglike,
            converged=is_regular,
            iterations=np.broadcast_to(iterations, len(params)),
            at_end=np.zeros(params.shape, np.int8),
            is_confirmed=is_regular,
            is_cut_off=~is_regular,
        )
        return replace(regular, **fields)

    @property
    def params(self) -> Array:
        return np.hstack([self.theta, self.noise])

    @property
    def has_failed(self) -> Array:
        return ~(self.converged & is_possible(self.loglike))


def sides_of(x: Array, ends: Array) -> Array:
    """-1 for a coordinate at or below its lower end, 1 at or above its upper end, and else 0."""
    return (x >= ends[1]).astype(np.int8) - (x <= ends[0])


def snap_to_ends(
    objective: Losses,
    minima: Minima,
    slack: Array | float,
    loss_at: Callable[[Array, Array], Array],
) -> None:
    """Move each coordinate to an end of its axis at which the loss is at most `slack` higher.

    `loss_at` takes points and their data sets. An axis that is as good at both ends has no effect,
    and stays where it is.
    """
    x, loss = minima.x, minima.loss
    step_limits = objective.step_limits(x)
    for axis in range(x.shape[1]):
        ends = objective.ends[:, axis]
        gaps = np.abs(x[:, axis] - ends[:, None])
        costs = minima.curvature[:, axis] * np.minimum(gaps, step_limits[:, axis]) ** 2
        sides, rows = np.nonzero((costs < _WORTH_TRYING) & (gaps > 0).all(axis=0))
        if not rows.size:
            continue
        moved = x[rows]
        moved[:, axis] = ends[sides]
        trials = np.full(gaps.shape, np.inf)
        trials[sides, rows] = loss_at(moved, minima.owner[rows])
        is_as_good = trials <= loss + slack
        sides, rows = np.nonzero(is_as_good & (is_as_good.sum(axis=0) == 1))
        x[rows, axis] = ends[sides]
        loss[rows] = trials[sides, rows]


@dataclass(frozen=True)
class Ends:
    """The last stage of the search of a problem."""

    objective: Objective
    surface: Surface
    domain: StableDomain

    @property
    def is_truncated(self) -> bool:
        return bool((self.domain.box != self.param_map.ends).any())

    @property
    def param_map(self) -> ParameterMap:
        return self.objective.param_map

    @property
    def likelihood(self) -> Likelihood:
        return self.objective.likelihood

    @property
    def _widest(self) -> Array:
        """The box of closed coordinates that floating point can hold."""
        return self.param_map.close(self.param_map.float_ends)

    def is_trusted(self, x: Array) -> Array:
        """Where the formula is defined, and more than rounding noise."""
        lower, upper = self.param_map.ends
        inside = np.clip(self.param_map.open(x), lower + _MARGIN, upper - _MARGIN)
        noise = self.surface.noise(inside)
        return np.isfinite(noise) & ~self.domain.is_noise(noise) & self.surface.is_defined(inside)

    def _is_pressing(self, batch: Batch, minima: Minima) -> Array:
        """Which coordinates can go no further, with the likelihood still rising; shape (m, k)."""
        is_pressing = np.zeros(minima.x.shape, dtype=bool)
        precision = self.likelihood.precision(minima.loss, batch)

        def loss_after(rows: Array, axis: int, move: float) -> Array:
            z = self.param_map.open(minima.x[rows])
            z[:, axis] += move
            return self.objective.loss(self.param_map.close(z), rows, batch)

        for side, axis in np.argwhere(self.domain.box != self.param_map.ends).tolist():
            outward = 2 * side - 1
            excess = outward * (minima.x[:, axis] - self.objective.ends[side, axis])
            rows = np.flatnonzero(excess == 0)
            beyond = np.flatnonzero(excess > 0)
            if beyond.size:  # these can go on until the formula really fails
                fails = ~np.isfinite(loss_after(beyond, axis, 0.01 * outward))
                rows = np.append(rows, beyond[fails])
            if rows.size:
                # Two steps back: the first alone may only undo a lucky rounding error.
                near = loss_after(rows, axis, -0.5 * outward)
                far = loss_after(rows, axis, -outward)
                rise = np.minimum(near - minima.loss[rows], far - near)
                is_pressing[rows, axis] = rise * precision[rows] > NEGLIGIBLE
        return is_pressing

    def beyond_domain(self, batch: Batch, minima: Minima, tolerance: float, maxiter: int) -> Minima:
        """The stable domain was found along a few lines, and the formula may go on elsewhere."""
        stuck = minima.take(np.flatnonzero(self._is_pressing(batch, minima).any(axis=1)))
        if not len(stuck):
            return minima
        unlimited = replace(self.objective, ends=self._widest)
        options: Any = {"tolerance": tolerance, "maxiter": maxiter, "central": True}
        further = descend(unlimited, batch, stuck.owner, stuck.x, **options)
        return minima.best_with(further.take(self.is_trusted(further.x)))

    def finish(self, batch: Batch, minima: Minima, is_confirmed: Array, snap: bool) -> Fits:
        """From one minimum for each data set."""
        x, loss = minima.x, minima.loss
        is_pressing = self._is_pressing(batch, minima)
        cost = _TRUNCATED_SNAP_COST if self.is_truncated else _SNAP_COST
        slack = cost / self.likelihood.precision(loss, batch) + 1e-14 * np.abs(loss)
        if snap:
            if self.is_truncated:
                minima.curvature = np.where(np.abs(x) > _FAR, 0, minima.curvature)
            snap_to_ends(self.objective, minima, slack, partial(self._trusted_loss, batch))
        # The end of the stable domain stands for a limit only if the likelihood has levelled off.
        has_levelled = (x == self.objective.ends[:, None]).any(axis=0) & ~is_pressing
        at_end = sides_of(x, self.objective.ends) * (
            has_levelled | (sides_of(x, self._widest) != 0)
        )
        theta = self.param_map.theta(x)
        if snap:
            self._put_on_bounds(batch, theta, loss, at_end, slack)
        noise = self.likelihood.noise(loss, batch)
        is_cut_off = (is_pressing & (at_end == 0)).any(axis=1)
        return Fits(
            theta=theta,
            noise=noise,
            x=x,
            loglike=self.likelihood.loglike(loss, batch, noise),
            converged=minima.converged & ~is_cut_off,
            iterations=minima.iterations,
            at_end=np.hstack([at_end, sides_of(noise, np.array(self.likelihood.noise_bounds))]),
            is_confirmed=is_confirmed,
            is_cut_off=is_cut_off,
        )

    def _trusted_loss(self, batch: Batch, x: Array, owner: Array) -> Array:
        loss = self.objective.loss(x, owner, batch)
        if self.is_truncated:  # rounding noise must not pass for fit
            loss[~self.is_trusted(x)] = np.inf
        return loss

    def _put_on_bounds(
        self, batch: Batch, theta: Array, loss: Array, at_end: Array, slack: Array
    ) -> None:
        """An axis may only approach a finite bound. Take the bound itself, if its loss agrees."""
        allowed = slack if self.is_truncated else 100 * slack
        for axis, side in np.ndindex(self.param_map.size, 2):
            rows = np.flatnonzero(at_end[:, axis] == 2 * side - 1)
            if rows.size and np.isfinite(self.param_map.limit(axis, side)):
                exact = self.param_map.exact_ends(theta[rows], axis, side)
                exact_loss = self.objective.loss_at(self.param_map.values_at(exact), rows, batch)
                agrees = np.abs(exact_loss - loss[rows]) <= allowed[rows]
                theta[rows[agrees]] = exact[agrees]
                loss[rows[agrees]] = exact_loss[agrees]
