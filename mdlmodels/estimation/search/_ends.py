"""Estimates at the ends of their axes: on a bound, at an infinite limit, or at the reach.

An estimate *snaps* to an end wherever this costs nothing. A model is *cut* if its formula fails
before the end of a range.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood, is_possible
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface

#: A change in log-likelihood that no criterion would show.
NEGLIGIBLE = 1e-3
#: What moving to a bound may cost: the accuracy of a clean formula's likelihood, and a cut one's.
_SNAP_COST = (1e-9, 1e-5)


@dataclass(frozen=True)
class Fits(RowArrays):
    """One row for each data set."""

    #: The theory's free parameters, and the family's own.
    theta: Array
    noise: Array
    #: Closed coordinates of `theta`.
    x: Array
    loglike: Array
    converged: Array
    iterations: Array
    #: For each of `params`: -1 at its axis' lower end, 1 at the upper, else 0.
    at_end: Array
    #: False where repeated searches of a rough likelihood reached the best only once.
    is_confirmed: Array
    #: Where the likelihood still rose at a place beyond which the formula cannot be evaluated.
    is_cut_off: Array

    @property
    def params(self) -> Array:
        return np.hstack([self.theta, self.noise])

    @property
    def has_failed(self) -> Array:
        return ~(self.converged & is_possible(self.loglike))


@dataclass(frozen=True)
class Ends:
    objective: Objective
    surface: Surface
    domain: StableDomain

    @property
    def is_cut(self) -> bool:
        return bool((self.domain.box != self.param_map.ends).any())

    @property
    def param_map(self) -> ParameterMap:
        return self.objective.param_map

    @property
    def likelihood(self) -> Likelihood:
        return self.objective.likelihood

    def is_trusted(self, x: Array) -> Array:
        """Where the formula is defined, and more than rounding noise."""
        inside = np.clip(self.param_map.open(x), *(self.param_map.ends + [[1e-3], [-1e-3]]))
        noise = self.surface.noise(inside)
        return np.isfinite(noise) & ~self.domain.is_noise(noise) & self.surface.is_defined(inside)

    def _is_pressing(self, batch: Batch, found: Minima) -> Array:
        """Which coordinates can go no further, with the likelihood still rising."""
        is_pressing = np.zeros(found.x.shape, dtype=bool)
        precision = self.likelihood.precision(found.loss, batch)

        def loss_at(rows: Array, axis: int, move: float) -> Array:
            z = self.param_map.open(found.x[rows])
            z[:, axis] += move
            return self.objective.loss(self.param_map.close(z), rows, batch)

        for side, axis in np.argwhere(self.domain.box != self.param_map.ends).tolist():
            outward = 2 * side - 1
            excess = outward * (found.x[:, axis] - self.objective.ends[side, axis])
            rows = np.flatnonzero(excess == 0)
            if (beyond := np.flatnonzero(excess > 0)).size:  # until the formula really fails
                rows = np.append(rows, beyond[~np.isfinite(loss_at(beyond, axis, 0.01 * outward))])
            if rows.size:
                # Two steps back: the first alone may only undo a lucky rounding error.
                near, far = (loss_at(rows, axis, -step * outward) for step in (0.5, 1))
                drop = np.minimum(near - found.loss[rows], far - near)
                is_pressing[rows, axis] = drop * precision[rows] > NEGLIGIBLE
        return is_pressing

    def past_reach(self, batch: Batch, found: Minima, tolerance: float, maxiter: int) -> Minima:
        """The reach was found at the base points, and the formula may go on elsewhere."""
        stuck = found.take(np.flatnonzero(self._is_pressing(batch, found).any(axis=1)))
        if not len(stuck):
            return found
        unlimited = replace(self.objective, ends=self.param_map.close(self.param_map.float_ends))
        ended = descend(
            unlimited,
            batch,
            stuck.owner,
            stuck.x,
            tolerance=tolerance,
            maxiter=maxiter,
            central=True,
        )
        return found.best_with(ended.take(np.flatnonzero(self.is_trusted(ended.x))))

    def finish(self, batch: Batch, found: Minima, is_confirmed: Array, snap: bool) -> Fits:
        objective, param_map = self.objective, self.param_map
        x, loss, is_pressing = found.x, found.loss, self._is_pressing(batch, found)
        slack = _SNAP_COST[self.is_cut] / self.likelihood.precision(loss, batch)
        slack += 1e-14 * np.abs(loss)
        step_limits = objective.step_limits(x)
        for axis in range(param_map.size * snap):
            # Only a flat axis, or a nearby end, can be as good at its end.
            gaps = np.abs(x[:, axis] - objective.ends[:, axis, None])
            cost = found.curvature[:, axis] * np.minimum(gaps, step_limits[:, axis]) ** 2
            trials = np.full((2, len(x)), np.inf)
            for side in (0, 1):
                is_flat = (cost[side] < 0.01) | (self.is_cut & (np.abs(x[:, axis]) > 7))
                rows = np.flatnonzero(is_flat & (gaps > 0).all(axis=0))
                trials[side, rows] = self._loss_at_end(batch, x[rows], rows, axis, side)
            as_good = trials <= loss + slack
            # An axis without any effect stays where it is.
            rows = np.flatnonzero(as_good.sum(axis=0) == 1)
            sides = as_good[:, rows].argmax(axis=0)
            x[rows, axis], loss[rows] = objective.ends[sides, axis], trials[sides, rows]

        # The end of the reach stands for a limit only where the likelihood has levelled off.
        at_end = (
            (x == objective.ends[1]).astype(np.int8) - (x == objective.ends[0])
        ) * ~is_pressing
        for side, end in enumerate(param_map.close(param_map.float_ends)):
            at_end[x == end] = 2 * side - 1
        theta = param_map.theta(x)
        for axis, side in np.ndindex(param_map.size * snap, 2):
            rows = np.flatnonzero(at_end[:, axis] == 2 * side - 1)
            if rows.size and np.isfinite(param_map.limit(axis, side)):
                exact = param_map.exact_ends(theta[rows], axis, side)
                exact_loss = objective.loss_at(param_map.values_at(exact), rows, batch)
                same = np.abs(exact_loss - loss[rows]) <= (1 if self.is_cut else 100) * slack[rows]
                theta[rows[same]], loss[rows[same]] = exact[same], exact_loss[same]
        noise = self.likelihood.noise(loss, batch)
        loglike = self.likelihood.loglike(loss, batch, noise)
        floor, ceiling = self.likelihood.noise_bounds
        at_end = np.hstack([at_end, (noise >= ceiling).astype(np.int8) - (noise <= floor)])
        is_cut_off = (is_pressing & (at_end[:, : param_map.size] == 0)).any(axis=1)
        outcome = found.converged & ~is_cut_off, found.iterations, at_end, is_confirmed, is_cut_off
        return Fits(theta, noise, x, loglike, *outcome)

    def _loss_at_end(self, batch: Batch, x: Array, owner: Array, axis: int, side: int) -> Array:
        if not len(x):
            return np.empty(0)
        x[:, axis] = self.objective.ends[side, axis]
        loss = self.objective.loss(x, owner, batch)
        if self.is_cut:  # rounding noise must not pass for fit
            loss[~self.is_trusted(x)] = np.inf
        return loss
