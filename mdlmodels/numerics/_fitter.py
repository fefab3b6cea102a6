"""The global, bounded maximum likelihood of a batch of data sets.

Landmarks spread over the model are scored against every data set. A descent starts from the best
one, and others from each region that could still beat its result. The search starts again along
axes on which that result is flat, and finally moves to a bound wherever this costs nothing.
"""

import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mdlmodels.numerics._arrays import Array, Table, blocks
from mdlmodels.numerics._descent import Minima, descend
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._landmarks import landmarks, long_axes
from mdlmodels.numerics._likelihood import Batch, Likelihood
from mdlmodels.numerics._objective import Objective
from mdlmodels.numerics._surface import Surface
from mdlmodels.numerics._survey import Survey, trusted_ends


@dataclass(frozen=True)
class Fits(Table):
    """One row for each data set."""

    #: The theory's free parameters, and the family's own.
    theta: Array
    noise: Array
    #: Closed coordinates of `theta`.
    x: Array
    loglike: Array
    converged: Array
    iterations: Array
    #: -1 where a parameter is at its axis' lower end, 1 at the upper, else 0.
    at_end: Array


class Fitter:
    """Fits any number of data sets to one model. `surface` only guides the search.

    A thorough fitter spends far more on each data set, and suits a few; the other suits
    thousands. `hints` are rows of parameter values from which every fit also starts.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        surface: Surface,
        found: Survey,
        hints: Array,
        *,
        thorough: bool,
    ) -> None:
        self.likelihood, self._hints = likelihood, hints
        self._surface, self._survey, self._thorough = surface, found, thorough
        self.domain = domain = surface.domain.with_logits(long_axes(surface, found))
        ends = domain.close(trusted_ends(surface, found))
        self._is_cut = bool((found.reach != domain.ends).any())
        step = float(np.clip(30 * np.sqrt(found.noise), 1e-6 if self._is_cut else 3e-7, 1e-3))
        self._objective = Objective(likelihood, domain, ends, step)
        self._tolerance = 1e-8 if thorough else 1e-6
        # Few rows, or many parameters, leave room for many local maxima.
        self._is_rugged = thorough or domain.size > 2 or surface.width <= 20
        self.landmarks = np.empty((1, 0))
        if k := domain.size:
            count = {1: 64, 2: 320, 3: 512}.get(k, 640)
            # Without a matrix product to score them, landmarks are most of the work.
            count //= 1 if likelihood.pools_rows or (thorough and likelihood.cost < 50) else 4
            self._net = landmarks(
                surface,
                found,
                count,
                regions=min(16 * k, 48, count // 4),
                rounds=4 if k in (2, 3) and self._is_rugged and not likelihood.needs_newton else 2,
            )
            self.landmarks = np.clip(domain.close(self._net.points), *ends)
            self._rungs = _rungs(self.landmarks, domain)

    def fit(
        self, batch: Batch, *, starts: Array | None = None, maxiter: int = 200, snap: bool = True
    ) -> Fits:
        """`starts`, of shape (data sets, any, k), are parameter values to try as well.

        Without `snap`, an estimate that tends to a limit stays where it got close enough.
        """
        per_set = max(batch.outcomes.shape[1], 50) * (16 if self._thorough else 1)
        parts = []
        with np.errstate(all="ignore"):
            for rows in blocks(len(batch), per_set, 250_000):
                extra = None if starts is None else starts[rows]
                part = batch.take(rows)
                parts.append(self._finish(part, self._search(part, extra, maxiter), snap))
        return Fits.join(parts)

    def hasty(self) -> "Fitter":
        """The same fitter, with fewer descents for each data set."""
        fitter = copy.copy(self)
        fitter._is_rugged = False
        return fitter

    @property
    def ends(self) -> Array:
        """The box in which estimates lie, in closed coordinates."""
        return self._objective.ends

    def losses(self, x: Array, owner: Array, batch: Batch) -> Array:
        """The loss of data set `owner[i]` at `x[i]`; infinite where it is undefined."""
        return self._objective.loss(x, owner, batch)

    def is_trusted(self, x: Array) -> Array:
        """Where the formula is defined, and more than rounding noise."""
        inside = np.clip(self.domain.open(x), *(self.domain.ends + [[1e-3], [-1e-3]]))
        is_clean = self._surface.noise(inside) <= 30 * self._survey.noise_limit
        return is_clean & self._surface.is_defined(inside)

    def _search(self, batch: Batch, extra: Array | None, maxiter: int) -> Minima:
        objective, sets = self._objective, np.arange(len(batch))
        if not self.domain.size:
            x = np.empty((len(sets), 0))
            loss = objective.loss(x, sets, batch)
            return Minima(sets, x, loss, x, np.isfinite(loss), np.zeros_like(sets))

        def run(owner: Array, x: Array, best: Minima | None, steps: int) -> Minima:
            """Stragglers would keep a whole stage going, so they go on with the next one."""
            if best is not None:
                unfinished = best.take(np.flatnonzero(~best.converged))
                owner, x = np.append(owner, unfinished.owner), np.vstack([x, unfinished.x])
            if best is not None and not len(owner):
                return best
            ended = descend(
                objective,
                batch,
                owner,
                x,
                tolerance=self._tolerance,
                maxiter=min(steps, maxiter),
                best=None if self._thorough else best,
                patience=20 if self._is_rugged else 3,
                central=self._is_cut,  # a noisy formula needs long steps, and so a better rule
            )
            return ended.best_with() if best is None else ended.best_with(best)

        table = loss_table(self.likelihood, self.domain, self.landmarks, batch)
        owner, x = sets, self.landmarks[table.argmin(axis=1)]
        hints = np.broadcast_to(self._hints, (len(sets), *self._hints.shape))
        extra = hints if extra is None else np.hstack([hints, extra])
        if extra.size:
            located = np.nan_to_num(self.domain.locate(extra.reshape(-1, self.domain.size)))
            owner = np.append(owner, np.repeat(sets, extra.shape[1]))
            x = np.vstack([x, np.clip(located, *objective.ends)])
        patient = maxiter if self._thorough else 20
        found = run(owner, x, None, max(patient // 2, 1))
        rivals, restarts = self._rivals(table, found, batch), self._restarts(found)
        owner, x = np.append(rivals[0], restarts[0]), np.vstack([rivals[1], restarts[1]])
        for _ in range(3 if self._is_rugged else 2):
            before, found = found.loss, run(owner, x, found, patient)
            gained = (before - found.loss) * self.likelihood.precision(found.loss, batch)
            owner, x = self._restarts(found.take(np.flatnonzero(gained > 1e-3)))
        if not self._thorough:
            found = run(owner[:0], x[:0], found, maxiter)
        if self._thorough:
            polished = descend(
                objective, batch, sets, found.x, tolerance=1e-16, maxiter=maxiter // 4, central=True
            )
            polished.converged |= found.converged
            polished.iterations += found.iterations
            found = polished
        return found

    def _rivals(self, table: Array, found: Minima, batch: Batch) -> tuple[Array, Array]:
        """The best landmark of each other region that could hold a better minimum."""
        edges = pairwise([*self._net.region_starts, table.shape[1]])
        leaders = np.column_stack([a + table[:, a:b].argmin(axis=1) for a, b in edges])
        losses = np.take_along_axis(table, leaders, axis=1)
        # How far the net's gaps can put a landmark above a minimum beside it.
        rank = min(self.domain.size, table.shape[1] - 1)
        coarseness = np.partition(table, rank, axis=1)[:, rank] - found.loss
        margin = 2 * coarseness + 2 / self.likelihood.precision(found.loss, batch)
        is_rival = losses < (np.inf if self._thorough else (found.loss + margin)[:, None])
        if self._is_rugged and self.domain.size > 1:
            # A narrow basin can be deep though its landmarks are poor, so the best few always run.
            rank = min(2 * self.domain.size, losses.shape[1] - 1)
            is_rival |= losses <= np.partition(losses, rank, axis=1)[:, [rank]]
        is_rival[np.arange(len(table)), losses.argmin(axis=1)] = False
        owner, region = np.nonzero(is_rival)
        rivals = leaders[owner, region]
        if not self._is_rugged:  # one on the slope of another's valley would only follow it
            nearby = self._net.neighbours[rivals, : self.domain.size + 2]
            is_lowest = (table[owner, rivals][:, None] <= table[owner[:, None], nearby]).all(axis=1)
            owner, rivals = owner[is_lowest], rivals[is_lowest]
        return owner, self.landmarks[rivals]

    def _restarts(self, found: Minima) -> tuple[Array, Array]:
        """New starts along each axis on which a descent may have been blind."""
        blind = found.curvature * self._objective.strides(found.x) ** 2 < 1e-3
        blind |= self._thorough | (self._is_cut & (np.abs(found.x) > 10))
        owners, points = [], []
        for axis, rungs in enumerate(self._rungs):
            rows = np.flatnonzero(blind[:, axis])
            for rung in rungs:
                x = found.x[rows]
                x[:, axis] = rung
                owners.append(found.owner[rows])
                points.append(x)
        return np.concatenate(owners), np.vstack(points)

    def _finish(self, batch: Batch, found: Minima, snap: bool) -> Fits:
        objective, domain = self._objective, self.domain
        x, loss = found.x, found.loss
        slack = (1e-5 if self._is_cut else 1e-9) / self.likelihood.precision(
            loss, batch
        ) + 1e-14 * np.abs(loss)
        strides = objective.strides(x)
        for axis in range(domain.size * snap):
            # Only a flat axis, or a nearby end, can be as good at its end.
            gaps = np.abs(x[:, axis] - objective.ends[:, axis, None])
            cost = found.curvature[:, axis] * np.minimum(gaps, strides[:, axis]) ** 2
            trials = np.full((2, len(x)), np.inf)
            for side in (0, 1):
                is_flat = (cost[side] < 0.01) | (self._is_cut & (np.abs(x[:, axis]) > 7))
                rows = np.flatnonzero(is_flat & (gaps > 0).all(axis=0))
                trials[side, rows] = self._loss_at_end(batch, x[rows], rows, axis, side)
            as_good = trials <= loss + slack
            # An axis without any effect stays where it is.
            rows = np.flatnonzero(as_good.sum(axis=0) == 1)
            sides = as_good[:, rows].argmax(axis=0)
            x[rows, axis], loss[rows] = objective.ends[sides, axis], trials[sides, rows]

        at_end = (x >= objective.ends[1]).astype(np.int8) - (x <= objective.ends[0])
        theta = domain.theta(x)
        for axis, side in np.ndindex(domain.size * snap, 2):
            rows = np.flatnonzero(at_end[:, axis] == 2 * side - 1)
            if rows.size and np.isfinite(domain.limit(axis, side)):
                exact = domain.exact_ends(theta[rows], axis, side)
                exact_loss = objective.loss_at(domain.values_at(exact), rows, batch)
                same = np.abs(exact_loss - loss[rows]) <= (1 if self._is_cut else 100) * slack[rows]
                theta[rows[same]], loss[rows[same]] = exact[same], exact_loss[same]
        noise = self.likelihood.noise(loss, batch)
        loglike = self.likelihood.loglike(loss, batch, noise)
        return Fits(theta, noise, x, loglike, found.converged, found.iterations, at_end)

    def _loss_at_end(self, batch: Batch, x: Array, owner: Array, axis: int, side: int) -> Array:
        if not len(x):
            return np.empty(0)
        x[:, axis] = self._objective.ends[side, axis]
        loss = self._objective.loss(x, owner, batch)
        if self._is_cut:  # rounding noise must not pass for fit
            loss[~self.is_trusted(x)] = np.inf
        return loss


def loss_table(likelihood: Likelihood, domain: Domain, x: Array, batch: Batch) -> Array:
    """The loss of every data set at every row of `x`; infinite where it is undefined."""
    parts = (
        [batch]
        if batch.is_shared
        else [batch.take(rows).pooled() for rows in blocks(len(batch), 1, 500)]
    )
    table = np.block(
        [
            [
                likelihood.loss_table(domain.values(x[rows]), part)
                for rows in blocks(len(x), part.outcomes.shape[1], 500_000)
            ]
            for part in parts
        ]
    )
    table[np.isnan(table)] = np.inf
    return table


def _rungs(points: Array, domain: Domain) -> list[Array]:
    """For each axis, a few values that span the range over which it acts."""
    rungs = []
    for column, is_linear in zip(points.T, domain.is_linear, strict=True):
        inner = column[np.abs(column) < 20]
        spread = np.quantile(inner if inner.size else column, [0.1, 0.5, 0.9])
        rungs.append(np.array([0.1, 0.5, 0.9]) if is_linear else spread)
    return rungs
