"""The global, bounded maximum likelihood of a batch of data sets.

The points of a net over the model are scored against every data set. A descent starts from the
best one, and others from each region that could still beat its result. The search starts again
along axes on which that result is flat, sweeps any rough axes, and finally tries the bounds.
"""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from mdlmodels.estimation.search._ends import NEGLIGIBLE, Ends, Fits
from mdlmodels.estimation.search._net import Net, long_axes, spread_net
from mdlmodels.estimation.search._objective import Objective
from mdlmodels.estimation.search._profiled_net import profiled_net
from mdlmodels.estimation.search._rough import RoughSearch
from mdlmodels.estimation.search._starts import Scores, Shortlist, loss_table, restart_values
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood, is_possible
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._domain import StableDomain, trusted_ends
from mdlmodels.problem._roughness import Grid
from mdlmodels.problem._surface import Surface

#: Points of the net by dimension: at these sizes batches miss under one maximum in a thousand.
_NET_SIZES, _LARGEST_NET = {1: 64, 2: 320, 3: 512}, 640
#: Up to so many design points leave room for many local maxima.
_FEW_POINTS = 20
#: A region is searched if it comes within this log-likelihood of the best, beyond the net's gaps.
_MARGIN = 2


@dataclass(frozen=True)
class _Effort:
    #: The log-likelihood that a descent may leave ungained.
    tolerance: float
    #: The most steps of a descent in one stage.
    steps: int
    #: A descent stops once it lags by this many times what it hopes to gain.
    patience: float
    #: Whether the best few regions are searched, however poor their net points.
    is_rugged: bool
    #: The tolerance of a last descent from the best minimum, if there is one.
    polish: float | None = None
    #: Whether every region and every axis gets a descent, and none is stopped for lagging.
    is_exhaustive: bool = False


#: The most steps of one descent. Gauss-Newton needs a tenth of that unless it crawls.
MAXITER = 200

_SMOOTH = _Effort(1e-6, 20, 3, False)
_RUGGED = _Effort(1e-6, 20, 20, True)
#: With many parameters, a sharp logit's maximum lies at the end of a narrow, winding valley.
_WINDING = _Effort(1e-6, 50, 1000, True, 1e-9)
#: Nearly separated choices also get this search, from the other net.
_SECOND_LOOK = _Effort(1e-6, 80, np.inf, True, 1e-9, is_exhaustive=True)
_THOROUGH = _Effort(1e-8, 10**9, np.inf, True, 1e-16, is_exhaustive=True)
#: So many data sets of a batch also get this search. If it does better, they all do.
_AUDITED, _AUDIT = 4, _Effort(1e-6, 16, np.inf, True, is_exhaustive=True)
#: A rough search's work and random moves for one data set among many, and for one alone.
_ROUGH_EFFORT = ((1e7, 192), (2e8, 3072))
#: A single fit repeats a rough search at most so often, until two have reached the best.
_REPEATS = 5
#: The basins of a much larger data set are sought on so many of its cells.
_SAMPLED = 1500
#: Choices that cost fewer nats than this are so nearly separated that their likelihood is rugged.
_SHARP = 0.12
#: A formula with more relative rounding noise than this needs central differences throughout.
_NOISY = 1e-13
#: On so few axes the best net point is usually within so many step limits of its minimum.
_FINE, _RESTARTED = 2, 0.25


class Fitter:
    """Fits any number of data sets to one model. `surface` only guides the search.

    A thorough fitter spends far more on each data set, and suits a few; the other suits
    thousands. `hints` are rows of parameter values from which every fit also starts, and
    `grids` values for the axes that a `RoughSearch` must sweep. `keep` takes a key and a function,
    and may return what that gave for an equal surface.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        surface: Surface,
        found: StableDomain,
        hints: Array,
        grids: Mapping[int, Grid],
        *,
        thorough: bool,
        keep: Callable[[Hashable, Callable[[], Any]], Any],
    ) -> None:
        self.likelihood, self._hints, self._keep = likelihood, hints, keep
        self._surface, self._domain, self._thorough = surface, found, thorough
        is_long = keep("long axes", partial(long_axes, surface, found))
        self.param_map = param_map = surface.param_map.with_logits(is_long)
        ends = param_map.close(trusted_ends(surface, found))
        self._is_cut = bool((found.box != param_map.ends).any())
        step = float(np.clip(30 * np.sqrt(found.noise), 1e-6 if self._is_cut else 3e-7, 1e-3))
        self._profiled = (
            None if thorough else profiled_net(likelihood, surface, found, param_map, ends)
        )
        self._objective = Objective(likelihood, param_map, ends, step)
        self._ends = Ends(self._objective, surface, found)
        self.is_trusted = self._ends.is_trusted
        self._rough = (
            RoughSearch(self._objective, grids, *_ROUGH_EFFORT[thorough]) if grids else None
        )
        dimensions = param_map.size - (self._profiled is not None)
        self._is_audited = not thorough and self._profiled is None and dimensions > 1
        # Few rows, or many parameters, leave room for many local maxima.
        if thorough:
            self._effort = _THOROUGH
        elif dimensions > 2:
            self._effort = _RUGGED if self._profiled is None else _WINDING
        else:
            self._effort = _RUGGED if surface.width <= _FEW_POINTS else _SMOOTH
        if param_map.size:
            points = self._profiled.points if self._profiled else self.starting_points
            self._restart_values = restart_values(points, param_map)

    @cached_property
    def _net(self) -> Net:
        likelihood, k = self.likelihood, self.param_map.size
        count = _NET_SIZES.get(k, _LARGEST_NET)
        # Without a matrix product to score them, net points are most of the work.
        count //= (
            1 if likelihood.pools_rows or (self._thorough and likelihood.metric.cost < 50) else 4
        )
        is_fine = k in (2, 3) and self._effort.is_rugged and not likelihood.needs_newton
        sizes = count, min(16 * k, 48, count // 4), 4 if is_fine else 2
        with np.errstate(all="ignore"):
            spread = partial(spread_net, self._surface, self._domain, *sizes)
            return cast(Net, self._keep(("net", *sizes), spread))

    @cached_property
    def starting_points(self) -> Array:
        """Closed coordinates of points spread over the whole model."""
        if not self.param_map.size:
            return np.empty((1, 0))
        return np.clip(self.param_map.close(self._net.points), *self.ends)

    def fit(
        self,
        batch: Batch,
        *,
        starts: Array | None = None,
        maxiter: int = MAXITER,
        snap: bool = True,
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
                found = self._audited(part, extra, maxiter)
                found = self._ends.past_reach(part, found, self._effort.tolerance, maxiter)
                found, is_confirmed = self._sweep(part, found, maxiter)
                parts.append(self._ends.finish(part, found, is_confirmed, snap))
        return Fits.join(parts)

    def for_sampling(self) -> "Fitter":
        """With fewer descents: a rare, slight miss hardly moves a mean over thousands of fits."""
        fitter = copy.copy(self)
        vars(fitter).update(
            _effort=_SMOOTH if self.param_map.size > 2 else self._effort, _is_audited=False
        )
        return fitter

    def for_refits(self) -> "Fitter":
        """For large data sets that start from the estimates of one much like them."""
        fitter = copy.copy(self)
        vars(fitter).update(_effort=_RUGGED, _thorough=False)
        return fitter

    @property
    def ends(self) -> Array:
        """The box in which estimates lie, in closed coordinates."""
        return self._objective.ends

    def losses(self, x: Array, owner: Array, batch: Batch) -> Array:
        """The loss of data set `owner[i]` at `x[i]`; infinite where it is undefined."""
        return self._objective.loss(x, owner, batch)

    def _audited(self, batch: Batch, extra: Array | None, maxiter: int) -> Minima:
        """A pruned search cannot tell when a model has optima that it misses, but a sample can."""
        found = self._search(batch, extra, maxiter, self._effort)
        sharp = np.flatnonzero(self._is_sharp(found, batch))
        if self._effort is _WINDING and sharp.size:
            again = self._search(batch.take(sharp), None, maxiter, _SECOND_LOOK)
            again.owner = sharp
            return found.best_with(again)
        if not self._is_audited:
            return found
        rows = np.unique(np.linspace(0, len(batch) - 1, _AUDITED).astype(int))
        sample = batch.take(rows)
        loss = self._search(sample, None, min(maxiter, _AUDIT.steps), _AUDIT).loss
        if not ((found.loss[rows] - loss) * self.likelihood.precision(loss, sample) > 0.01).any():
            return found
        return found.best_with(self._search(batch, extra, maxiter, replace(_AUDIT, steps=50)))

    def _is_sharp(self, found: Minima, batch: Batch) -> Array:
        return (found.loss < _SHARP * batch.weights.sum(axis=1)) & (self._profiled is not None)

    def _search(self, batch: Batch, extra: Array | None, maxiter: int, effort: _Effort) -> Minima:
        objective, sets = self._objective, np.arange(len(batch))
        if not self.param_map.size:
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
                tolerance=effort.tolerance,
                maxiter=min(steps, maxiter),
                best=None if effort.is_exhaustive else best,
                patience=effort.patience,
                trusts_curvature=self._profiled is not None and not effort.is_rugged,
                central=self._is_cut,  # a noisy formula needs long steps, and so a better rule
            )
            return ended.best_with() if best is None else ended.best_with(best)

        scores: Scores | Shortlist | None
        if scores := self._shortlist(batch, effort):
            effort = replace(effort, patience=_RUGGED.patience, is_exhaustive=False)
        else:
            scores = self._net_scores(batch) if effort is _SECOND_LOOK else self._scores(batch)
        owner, x = sets, scores.best()
        if effort is _WINDING:  # its best sensitivity may lie beyond the profiled net
            owner, x = np.tile(sets, 2), np.vstack([x, self._net_scores(batch).best()])
        hints = np.broadcast_to(self._hints, (len(sets), *self._hints.shape))
        extra = hints if extra is None else np.hstack([hints, extra])
        if extra.size:
            located = np.nan_to_num(self.param_map.locate(extra.reshape(-1, self.param_map.size)))
            owner = np.append(owner, np.repeat(sets, extra.shape[1]))
            x = np.vstack([x, np.clip(located, *objective.ends)])
        patient, started = min(effort.steps, maxiter), x[: len(sets)]
        if effort.is_exhaustive and self.param_map.size <= _FINE and isinstance(scores, Scores):
            # No start waits for another's result, and a stage costs the same for one as for many.
            everywhere = self._along_axes(sets, started, np.ones(started.shape, dtype=bool))
            found = run(*_joined((owner, x), scores.others(), everywhere), None, patient)
            owner, x = self._restarts(found, started, effort, _RESTARTED)
        else:
            found = run(owner, x, None, max(patient // 2, 1))
            precision = self.likelihood.precision(found.loss, batch)
            margin = (np.inf if effort.is_exhaustive else _MARGIN) / precision
            is_rugged = self._is_sharp(found, batch) | effort.is_rugged
            rivals = scores.rivals(found.loss, margin, is_rugged)
            owner, x = _joined(rivals, self._restarts(found, started, effort))
        for _ in range(3 if effort.is_rugged else 2):
            before, found = found, run(owner, x, found, patient)
            gained = (before.loss - found.loss) * self.likelihood.precision(found.loss, batch)
            improved = found.take(np.flatnonzero(gained > NEGLIGIBLE))
            owner, x = self._restarts(improved, improved.x, effort)
            if not len(owner) and found.converged.all():
                break
        if not self._thorough:
            found = run(owner[:0], x[:0], found, maxiter)
        if effort.polish is None:
            return found
        steps = maxiter // 4 if self._thorough else maxiter
        # Central differences are the more precise, but their long steps stall in a winding valley.
        central = self._thorough or self._domain.noise > _NOISY
        polished = descend(
            objective, batch, sets, found.x, tolerance=effort.polish, maxiter=steps, central=central
        )
        polished.converged |= found.converged
        polished.iterations += found.iterations
        return polished

    def _sweep(self, batch: Batch, found: Minima, maxiter: int) -> tuple[Minima, Array]:
        """The rough search, and whether its best was reached twice, where that is tested."""
        is_confirmed = np.ones(len(found), dtype=bool)
        if self._rough is None or not maxiter:
            return found, is_confirmed

        def run(owner: Array, x: Array, steps: int) -> Minima:
            return descend(
                self._objective,
                batch,
                owner,
                x,
                tolerance=self._effort.tolerance,
                maxiter=min(steps, maxiter),
            )

        searches = [self._rough.improve(batch, found, run, 0)]
        while self._thorough and len(searches) < _REPEATS:
            searches.append(self._rough.improve(batch, found, run, len(searches)))
            lowest, second = np.sort([search.loss for search in searches], axis=0)[:2]
            is_confirmed = ~(
                (second - lowest) * self.likelihood.precision(lowest, batch) > NEGLIGIBLE
            )
            if is_confirmed.all():
                break
        best = searches[0].best_with(*searches[1:])
        # At a kink a descent cannot see that it has arrived; the random moves have.
        best.converged = np.isfinite(best.loss)
        return best, is_confirmed

    def _shortlist(self, batch: Batch, effort: _Effort) -> Shortlist | None:
        """For large data sets. None if the sample's minima cannot have given all the rows."""
        if batch.weights.shape[1] < 4 * _SAMPLED:
            return None
        sample, sets = batch.sampled(_SAMPLED), np.arange(len(batch))
        scores = self._scores(sample)
        lowest = scores.table.min(axis=1)
        margin = (
            np.inf if effort.is_exhaustive else _MARGIN / self.likelihood.precision(lowest, sample)
        )
        owner, x = scores.rivals(lowest, np.asarray(margin), np.ones(len(sets), dtype=bool))
        owner, x = np.append(sets, owner), np.vstack([scores.best(), x])
        found = descend(
            self._objective, sample, owner, x, tolerance=1e-5, maxiter=30, central=self._is_cut
        )
        listed = Shortlist.of(found, lambda x, owner: self.losses(x, owner, batch))
        return listed if is_possible(-listed.loss[listed.is_leader]).all() else None

    def _scores(self, batch: Batch) -> Scores:
        return self._profiled.scores(batch) if self._profiled else self._net_scores(batch)

    def _net_scores(self, batch: Batch) -> Scores:
        table = loss_table(self.likelihood, self.param_map, self.starting_points, batch)
        k = self.param_map.size
        return Scores(self._net, k, k + 2, table, lambda _, index: self.starting_points[index])

    def _restarts(
        self, found: Minima, started: Array, effort: _Effort, covered: float = 0.0
    ) -> tuple[Array, Array]:
        """New starts along each axis on which a descent may have been blind.

        Within `covered` step limits of where it `started`, the axes have been tried already.
        """
        limits = self._objective.step_limits(found.x)
        is_new = (np.abs(found.x - started) >= covered * limits).any(axis=1, keepdims=True)
        blind = found.curvature * limits**2 < NEGLIGIBLE
        blind |= (effort.is_exhaustive & is_new) | (self._is_cut & (np.abs(found.x) > 10))
        if profiled := self._profiled:
            blind[:, profiled.scaling.axis] = False
            if not effort.is_rugged:
                # So few axes are well covered: one that led to a limit needs no second look.
                is_stuck = np.abs(found.x - started) < 0.1
                blind &= (is_stuck | (blind.sum(axis=1, keepdims=True) > 1)) & (
                    profiled.dimensions > 1
                )
        return self._along_axes(found.owner, found.x, blind)

    def _along_axes(self, owner: Array, x: Array, is_moved: Array) -> tuple[Array, Array]:
        """Copies of the points, each with one coordinate at one of its restart values."""
        axes, rows = np.nonzero(is_moved.T)
        values = self._restart_values[axes].T
        points = np.tile(x[rows], (len(values), 1, 1))
        points[:, np.arange(len(rows)), axes] = values
        return np.tile(owner[rows], len(values)), points.reshape(-1, x.shape[1])


def _joined(*starts: tuple[Array, Array]) -> tuple[Array, Array]:
    """Several lists of data sets and their starts as one."""
    owners, points = zip(*starts, strict=True)
    return np.concatenate(owners), np.vstack(points)
