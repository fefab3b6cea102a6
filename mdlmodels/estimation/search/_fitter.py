"""The global, bounded maximum likelihood of a batch of data sets, by a multistart method.

1. Starting points that are spread over the model are screened against each data set (`_starts`).
2. A local descent runs from the best point, and from any that the theory or the caller gives.
3. Further descents run from each cluster that could still beat that result, and from new values
   along each axis on which the loss is flat there, for as long as this gains anything.
4. In a batch, an exhaustive search of some data sets shows whether all of them need one.
5. Where a minimum is in doubt, more descents start from new points (`_recombination`).
6. A descent that has run out of steps goes on.
7. Axes with jumps, kinks or waves are swept over a grid (`_rough`).
8. Estimates move to a bound wherever that costs nothing (`_ends`).

All descents of a stage advance together, as rows of the same arrays, so a stage costs little more
for thousands of data sets than for one. No search of this kind proves that a maximum is global.
"""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from mdlmodels.estimation.search._ends import NEGLIGIBLE, Ends, Fits, sides_of
from mdlmodels.estimation.search._objective import objective_for
from mdlmodels.estimation.search._profiled_starts import profiled_starts
from mdlmodels.estimation.search._recombination import DISTINCT, Recombination, profile_starts
from mdlmodels.estimation.search._rough import RoughSearch
from mdlmodels.estimation.search._starts import (
    Screening,
    Shortlist,
    StartingPoints,
    Starts,
    long_axes,
    ranks,
    sorted_minima,
    spread_clusters,
)
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood, is_possible
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._domain import StableDomain, trusted_ends
from mdlmodels.problem._roughness import Grid
from mdlmodels.problem._surface import Surface

#: Takes a key and a function, and may return what that function gave for an equal surface.
Keep = Callable[[Hashable, Callable[[], Any]], Any]

#: The most steps of one descent, and of one stage. Gauss-Newton needs some 20 unless it crawls.
MAXITER = 5000
_STAGE_STEPS = 200
#: A crawl goes on in legs of so many steps, until one gains less log-likelihood than this.
_LEG_STEPS = 50
_ARRIVED = 1e-4
#: Each leg also starts so many times the last leg's move further down the valley.
_LEAPS = np.array([0, 1, 4, 16])
#: Starting points by dimension: with so many, batches miss under one maximum in a thousand.
_POINTS = {1: 256, 2: 320, 3: 512}
_MOST_POINTS = 640
#: On up to so many axes they lie close together.
_DENSE_AXES = 2
#: From this `Metric.cost` on, a prediction is too slow for the full number even in a single fit.
_COSTLY = 50
#: Up to so many design points leave room for many local maxima.
_FEW_POINTS = 20
#: A cluster is searched if it comes within this log-likelihood of the best, beyond its spacing.
_MARGIN = 2
#: An exhaustive search restarts along all axes again once it has moved so many step limits.
_NEW_GROUND = 0.25
#: Beyond this coordinate, a cut formula's noise can pass for curvature.
_FAR_OUT = 10
#: So many data sets of a batch are audited.
_AUDITED = 32
#: An exhaustive search of more data sets than this takes seconds.
_MANY_SETS = 1000
#: A rival to the highest peak is lower by so much log-likelihood: no ripple, and not far off.
_RIPPLE, _FAR_OFF = 0.05, 10
#: The most steps of an audit's descents, which need only show a gain; of a stage of the search
#: that follows a failed audit; and of a stage for nearly separated choices, which crawl.
_AUDIT_STEPS = 16
_REPAIR_STEPS = 50
_SEPARATED_STEPS = 80
#: A minimum is in doubt if less than this share of the descents has reached it.
_AGREEMENT = 0.5
#: The basins of a data set with four times as many cells, or more, are sought on so many.
_SAMPLED_CELLS = 1500
#: So many of the sample's minima are finished on all cells, as their order there may differ.
_SHORTLISTED = 8
#: A formula with more relative rounding noise than this needs central differences to polish.
_NOISY = 1e-13


@dataclass(frozen=True, kw_only=True)
class _Effort:
    """How hard a search tries. The presets were found by trial, and trade misses for time."""

    #: The log-likelihood that a descent may leave ungained.
    tolerance: float = 1e-6
    #: The most steps of a descent in one stage, and in any.
    steps: int = 20
    maxiter: int = MAXITER
    #: A descent stops once it lags behind the best by this many times what it hopes to gain.
    patience: float = 20
    #: Whether the best few clusters are searched, however poor their points.
    is_rugged: bool = True
    #: Whether every cluster and every axis gets a descent, and none is stopped for lagging.
    is_exhaustive: bool = False
    #: Whether the general starting points back up the profiled ones.
    has_backup: bool = False
    #: The tolerance of a last descent from the best minimum, if there is one. An estimate is
    #: then within about its square root, in standard errors, of the maximum.
    polish: float | None = 1e-10
    #: Where the descents of each stage have ended. `replace` hands the same list on.
    ended: list[Minima] = field(default_factory=list)


#: Few parameters on many design points have few local maxima.
_SMOOTH = _Effort(patience=3, is_rugged=False)
_RUGGED = _Effort()
#: With many parameters, a sharp logit's maximum lies at the end of a narrow, winding valley.
_WINDING = _Effort(steps=50, patience=1000, has_backup=True)
#: For a single fit, whose time hardly matters.
_THOROUGH = _Effort(tolerance=1e-8, steps=_STAGE_STEPS, is_exhaustive=True, polish=1e-16)


class Fitter:
    """Fits any number of data sets to one model.

    `surface` and its stable `domain` only say where to search; the `likelihood` alone says what
    is best. `hints`, shape (any, k), are parameter values from which every fit also starts, and
    `grids` hold values for the rough axes. A thorough fitter spends far more on each data set,
    and suits a few. The other prunes its search, and suits thousands.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        surface: Surface,
        domain: StableDomain,
        *,
        hints: Array,
        grids: Mapping[int, Grid],
        thorough: bool,
        keep: Keep,
    ) -> None:
        self.likelihood = likelihood
        self._surface = surface
        self._domain = domain
        self._hints = hints
        self._thorough = thorough
        self._keep = keep

        is_long = keep("long axes", partial(long_axes, surface, domain))
        self.param_map = param_map = surface.param_map.with_logits(is_long)
        #: The box in which estimates lie, in closed coordinates, shape (2, k).
        self.ends = param_map.close(trusted_ends(surface, domain))
        #: Whether the formula fails before the end of some range, and is noisy near that place.
        self._is_cut = bool((domain.box != param_map.ends).any())
        # A forward difference is best with a step of the order of the noise's square root.
        least_step = 1e-6 if self._is_cut else 3e-7
        step = np.clip(30 * np.sqrt(domain.noise), least_step, 1e-3)
        self.objective = objective_for(likelihood)(likelihood, param_map, self.ends, step)
        #: The loss of data set `owner[i]` at `x[i]`, given `x`, `owner` and the batch.
        self.losses = self.objective.loss
        self._ends = Ends(self.objective, surface, domain)
        self.is_trusted = self._ends.is_trusted
        self._rough = RoughSearch(self.objective, grids, thorough)
        #: One sweep covers a single rough axis, but on several the result is a matter of luck.
        self._is_repeated = thorough or len(grids) > 1

        profiled = None if thorough else profiled_starts(self.objective, surface, domain)
        self._is_audited = not (thorough or profiled)
        if thorough:
            self._effort = _THOROUGH
        elif profiled:
            self._effort = _WINDING if profiled.dimensions > 2 else _SMOOTH
        elif param_map.size > 2 or surface.width <= _FEW_POINTS:
            self._effort = _RUGGED
        else:
            self._effort = _SMOOTH
        if param_map.size:
            self._source = profiled or self._general

    @cached_property
    def _general(self) -> StartingPoints:
        """The starting points that span all axes."""
        likelihood = self.likelihood
        k = self.param_map.size
        count = _POINTS.get(k, _MOST_POINTS)
        is_affordable = self._thorough and likelihood.metric.cost < _COSTLY
        if not (likelihood.pools_rows or is_affordable):
            count //= 4  # without a matrix product to screen them, they are most of the work
        # Further rounds find narrow parts of the surface, where points are dense enough for that.
        is_fine = k in (2, 3) and self._effort.is_rugged and not likelihood.needs_newton
        rounds = 4 if is_fine else 2
        spread = partial(spread_clusters, self._surface, self._domain, k, count, rounds)
        return StartingPoints(self.objective, self._keep(("starts", count, rounds), spread))

    @property
    def starting_points(self) -> Array:
        """Closed coordinates of points spread over the whole model, shape (points, k)."""
        return self._general.x if self.param_map.size else np.empty((1, 0))

    def for_sampling(self) -> "Fitter":
        """With fewer descents: a rare, slight miss hardly moves a mean over thousands of fits."""
        effort = _SMOOTH if self.param_map.size > 2 else self._effort
        effort = replace(effort, polish=None)
        return self._with(_effort=effort, _is_audited=False, _is_repeated=False)

    def for_refits(self) -> "Fitter":
        """For large data sets that start from the estimates of one much like them."""
        return self._with(_effort=_RUGGED, _thorough=False, _is_repeated=False)

    def _with(self, **changes: Any) -> "Fitter":
        fitter = copy.copy(self)
        vars(fitter).update(changes)
        return fitter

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
        # Blocks bound the memory, of which a thorough search needs far more for each data set.
        width = max(batch.outcomes.shape[1], 50) * (16 if self._thorough else 1)
        fits = []
        for rows in blocks(len(batch), width, 250_000):
            effort = replace(self._effort, maxiter=maxiter, ended=[])
            given = None if starts is None else starts[rows]
            fits.append(self._fit(batch.take(rows), effort, given, snap))
        return Fits.join(fits)

    def fit_one(self, batch: Batch, starts: Array | None, maxiter: int) -> tuple[Fits, Array]:
        """`fit` for a batch of one; and for each descent, whether it reached that maximum."""
        effort = replace(self._effort, maxiter=maxiter, ended=[])
        fits = self._fit(batch, effort, starts, snap=True)
        if not effort.ended:
            return fits, np.zeros(0, dtype=bool)
        best = self.losses(fits.x, np.zeros(1, dtype=int), batch)
        ended, shortfall = self._shortfalls(batch, effort, best)
        # Later stages may have carried the lowest descent further.
        return fits, (shortfall < DISTINCT) | (np.arange(len(ended)) == ended.loss.argmin())

    def switched_off(self, batch: Batch, fits: Fits) -> list[str]:
        """For a batch of one, the parameters of which no value would change the likelihood.

        They cast doubt on a maximum only if the starting points are sparse, and not if it makes
        every outcome certain, since nothing is higher than that.
        """
        k = self.param_map.size
        if k <= _DENSE_AXES or abs(fits.loglike[0]) < NEGLIGIBLE:
            return []
        origin = Starts(np.zeros(1, dtype=int), fits.x)
        trials = Starts.join([origin, self._source.restarts(origin, True)])
        loss = self.losses(trials.x, trials.owner, batch)
        changes = np.abs(loss[1:] - loss[0]) * self.likelihood.precision(loss[:1], batch)
        is_off = (changes.reshape(-1, k) < NEGLIGIBLE).all(axis=0) & (fits.at_end[0, :k] == 0)
        return list(compress(self.param_map.names, is_off))

    @np.errstate(all="ignore")
    def _fit(self, batch: Batch, effort: _Effort, given: Array | None, snap: bool) -> Fits:
        if self.param_map.size:
            minima = self._checked_search(batch, effort, given)
            minima = self._polish(batch, effort, self._go_on(batch, effort, minima))
        else:
            minima = self._evaluated(batch)
        minima = self._ends.beyond_domain(batch, minima, effort.tolerance, effort.maxiter)
        minima, is_confirmed = self._rough.search(
            batch, minima, effort.tolerance, effort.maxiter, is_repeated=self._is_repeated
        )
        return self._ends.finish(batch, minima, is_confirmed, snap)

    def _checked_search(self, batch: Batch, effort: _Effort, given: Array | None) -> Minima:
        """Each data set's best minimum, with an exhaustive search where the pruned one may fail.

        Nearly separated choices get that from the general starting points. Otherwise, all data
        sets get it if the pruned search fails an audit.
        """
        minima = self._search(batch, effort, self._source, given)
        exhaustive = replace(effort, is_rugged=True, is_exhaustive=True, has_backup=False, ended=[])
        rugged = np.flatnonzero(self._source.is_rugged(minima, batch))
        if effort.has_backup and rugged.size:
            patient = replace(exhaustive, steps=_SEPARATED_STEPS)
            again = self._search(batch.take(rugged), patient, self._general)
            return minima.best_with(replace(again, owner=rugged))
        if self._is_audited and self._fails_audit(batch, effort, minima, given is not None):
            effort = replace(exhaustive, steps=_REPAIR_STEPS, ended=[])
            minima = minima.best_with(self._search(batch, effort, self._source, given))
        # Waves are left to the rough search, whose repeats a lucky start would falsely confirm.
        if not effort.is_exhaustive or any(grid.is_wave for grid in self._rough.grids.values()):
            return minima
        return self._look_further(batch, effort, minima)

    def _fails_audit(self, batch: Batch, effort: _Effort, minima: Minima, is_warm: bool) -> bool:
        """Whether descents from all clusters beat some of the `minima`, or meet second peaks.

        A few misses in a hundred would slip through a sample, but the peaks that cause them are
        several times as common. A descent that ends on a plateau or a bound has not found a peak.
        Far lower peaks count only if they are the rule, and not if the search `is_warm`, having
        begun at the maximum of like data.
        """
        rows = np.unique(np.linspace(0, len(batch) - 1, _AUDITED, dtype=int))
        sample = batch.take(rows)
        best = replace(minima.take(rows), owner=np.arange(len(rows)))
        rivals = self._source.screen(sample).rivals(loss=0, margin=np.inf, is_rugged=True)
        starts = Starts.join([rivals, self._source.restarts(best, True)])
        # With endless patience, a descent is stopped only if it heads for the known minimum.
        patient = replace(effort, patience=np.inf, ended=[])
        self._descend(sample, patient, starts, _AUDIT_STEPS, best)
        ended, shortfall = self._shortfalls(sample, patient, best.loss)
        is_edge = self._blind_axes(ended) | (sides_of(ended.x, self.ends) != 0)
        is_second = ended.converged & ~is_edge.any(axis=1) & (shortfall > _RIPPLE)
        with_second = len(set(ended.owner[is_second]))
        with_rival = len(set(ended.owner[is_second & (shortfall < _FAR_OFF)]))
        # One rival may be a fluke, which does not justify a costly search.
        is_costly = len(batch) > _MANY_SETS or self.param_map.size > _DENSE_AXES
        is_missed = bool((shortfall < -DISTINCT).any())
        return is_missed or with_rival > is_costly or (not is_warm and with_second > len(rows) / 2)

    def _shortfalls(self, batch: Batch, effort: _Effort, loss: Array) -> tuple[Minima, Array]:
        """All descents so far, and the log-likelihood by which each is short of its `loss`."""
        ended = Minima.join(effort.ended)
        precision = self.likelihood.precision(loss, batch)
        return ended, (ended.loss - loss[ended.owner]) * precision[ended.owner]

    def _look_further(self, batch: Batch, effort: _Effort, minima: Minima) -> Minima:
        """More descents for each data set whose minimum is in doubt.

        It is if some descent has ended at a rival height, or if most have ended elsewhere. With
        several axes, the latter or a blind axis calls for recombination too.
        """
        ended, shortfall = self._shortfalls(batch, effort, minima.loss)
        hits = np.bincount(ended.owner, shortfall < DISTINCT)
        is_rare = hits < _AGREEMENT * np.bincount(ended.owner)
        has_rival = np.bincount(ended.owner, (shortfall > _RIPPLE) & (shortfall < _FAR_OFF)) > 0
        is_sparse = self.param_map.size > _DENSE_AXES
        is_mixed = is_sparse & (is_rare | self._blind_axes(minima).any(axis=1))
        doubtful = np.flatnonzero(has_rival | is_rare | is_mixed)
        if not doubtful.size:
            return minima
        patient = replace(effort, is_exhaustive=False, patience=_WINDING.patience)

        def further(data: Batch, effort: _Effort, known: Minima) -> Minima:
            """The minima that are better by more than rounding."""
            descents = partial(self._descend, data, effort, steps=_REPAIR_STEPS)
            starts = profile_starts(self.objective, self._general.x, data, doubtful)
            best = descents(starts.take(self.is_trusted(starts.x)), best=known)
            search = Recombination(self.objective, self._general.x, descents, self._blind_axes)
            best = search.improve(data, best, is_mixed)
            return best.take(self._gain(known, best, data) > NEGLIGIBLE)

        if not _is_large(batch):
            return minima.best_with(further(batch, patient, minima))
        sample = batch.sampled(_SAMPLED_CELLS)
        uncounted = replace(patient, ended=[])
        known = self._descend(sample, uncounted, Starts(minima.owner, minima.x), _REPAIR_STEPS)
        better = further(sample, uncounted, known)
        return self._descend(batch, patient, Starts(better.owner, better.x), _REPAIR_STEPS, minima)

    def _evaluated(self, batch: Batch) -> Minima:
        """The one point of a model without free parameters."""
        owner = np.arange(len(batch))
        x = np.empty((len(batch), 0))
        loss = self.losses(x, owner, batch)
        return Minima(owner, x, loss, x, np.isfinite(loss), np.zeros_like(owner))

    def _gain(self, before: Minima, after: Minima, batch: Batch) -> Array:
        """The rise in each data set's log-likelihood, to first order."""
        return (before.loss - after.loss) * self.likelihood.precision(after.loss, batch)

    def _search(
        self, batch: Batch, effort: _Effort, source: StartingPoints, given: Array | None = None
    ) -> Minima:
        """One multistart: screen, descend and restart. Gives a row for each data set."""
        shortlist = self._shortlist(batch, effort)
        if shortlist:  # the sample has done the exploring
            effort = replace(
                effort, patience=_RUGGED.patience, is_exhaustive=False, has_backup=False
            )
        screening = shortlist or source.screen(batch)
        starts = self._first_starts(batch, effort, screening.best, given)
        minima, pending = self._explore(batch, effort, screening, starts)
        return self._restart(batch, effort, minima, pending)

    def _first_starts(
        self, batch: Batch, effort: _Effort, best: Starts, given: Array | None
    ) -> Starts:
        """The best of the screening, the theory's hints, and the caller's values."""
        starts = [best]
        if effort.has_backup:  # the best sensitivity may lie beyond the profiled levels
            starts.append(self._general.screen(batch).best)
        theta = np.tile(self._hints, (len(batch), 1, 1))
        if given is not None:
            theta = np.hstack([theta, given])
        if theta.size:
            starts.append(Starts.of(best.owner, self.objective.locate(theta)))
        return Starts.join(starts)

    def _explore(
        self, batch: Batch, effort: _Effort, screening: Screening | Shortlist, starts: Starts
    ) -> tuple[Minima, Starts]:
        """The first descents' best minima, and the starts that could still beat them."""
        steps = effort.steps
        best = screening.best
        if effort.is_exhaustive and self.param_map.size <= _DENSE_AXES:
            # On so few axes the best point is usually near its minimum, so the restarts need not
            # wait for that. This saves a stage, which costs the same for one start as for many.
            rivals = screening.rivals(loss=0, margin=np.inf, is_rugged=True)
            starts = Starts.join([starts, rivals, self._source.restarts(best, True)])
            minima = self._descend(batch, effort, starts, steps)
            return minima, self._restarts(effort, minima, best.x, _NEW_GROUND)
        minima = self._descend(batch, effort, starts, max(steps // 2, 1))
        margin = self._margin(batch, effort, minima.loss)
        is_rugged = self._source.is_rugged(minima, batch) | effort.is_rugged
        rivals = screening.rivals(minima.loss, margin, is_rugged)
        return minima, Starts.join([rivals, self._restarts(effort, minima, best.x)])

    def _margin(self, batch: Batch, effort: _Effort, loss: Array) -> Array:
        """How far above `loss` a cluster may be and still get a descent, in units of the loss."""
        margin = np.inf if effort.is_exhaustive else _MARGIN
        return margin / self.likelihood.precision(loss, batch)

    def _restart(self, batch: Batch, effort: _Effort, minima: Minima, pending: Starts) -> Minima:
        """Descend from the `pending` starts, and restart from each minimum that they improve."""
        for _ in range(3 if effort.is_rugged else 2):
            before = minima
            minima = self._descend(batch, effort, pending, effort.steps, before)
            improved = minima.take(self._gain(before, minima, batch) > NEGLIGIBLE)
            pending = self._restarts(effort, improved, improved.x)
            if not pending and minima.converged.all():
                break
        if self._thorough:  # its stages do not cut descents short
            return minima
        return self._descend(batch, effort, pending.take(slice(0)), _STAGE_STEPS, minima)

    def _restarts(
        self, effort: _Effort, minima: Minima, started: Array, covered: float = 0.0
    ) -> Starts:
        """New starts along each axis on which a descent may have been blind.

        An exhaustive search tries all axes, unless the descent ended within `covered` step limits
        of where it `started`, around which they have been tried already.
        """
        limits = self.objective.step_limits(minima.x)
        moves = np.abs(minima.x - started)
        is_blind = self._blind_axes(minima)
        if effort.is_exhaustive:
            is_blind[(moves >= covered * limits).any(axis=1)] = True
        if self._is_cut:
            is_blind |= np.abs(minima.x) > _FAR_OUT
        is_moved = self._source.restart_axes(is_blind, moves, effort.is_rugged)
        return self._source.restarts(minima, is_moved)

    def _blind_axes(self, minima: Minima) -> Array:
        """Where the curvature c promises no change over a step limit s, as c s² is negligible."""
        return minima.curvature * self.objective.step_limits(minima.x) ** 2 < NEGLIGIBLE

    def _descend(
        self, batch: Batch, effort: _Effort, starts: Starts, steps: int, best: Minima | None = None
    ) -> Minima:
        """One stage: each data set's lowest among `best` and the descents from `starts`.

        A straggler would keep a whole stage going, so it stops after `steps`. If it is its data
        set's best, it goes on with the next stage.
        """
        if best:
            unfinished = Starts(best.owner, best.x).take(~best.converged)
            starts = Starts.join([starts, unfinished])
            if not starts:
                return best
        ended = descend(
            self.objective,
            batch,
            starts.owner,
            starts.x,
            tolerance=effort.tolerance,
            maxiter=min(steps, effort.maxiter),
            best=None if effort.is_exhaustive else best,
            patience=effort.patience,
            trusts_curvature=self._source.is_profiled and not effort.is_rugged,
            central=self._is_cut,  # a noisy formula needs long steps, and so a better rule
        )
        effort.ended.append(ended)
        return ended.best_with(best) if best else ended.best_with()

    def _go_on(self, batch: Batch, effort: _Effort, minima: Minima) -> Minima:
        """Carry each unfinished descent on, for as long as it gains and `maxiter` allows.

        In a narrow, bent valley a descent crawls or stalls, and may think that it has arrived. So
        an exhaustive search checks every minimum. The leaps let the pace grow from leg to leg.
        """
        is_going = (~minima.converged | effort.is_exhaustive) & np.isfinite(minima.loss)
        moves = np.zeros_like(minima.x)
        while (is_going := is_going & (minima.iterations < effort.maxiter)).any():
            before = minima.take(is_going)
            leaps = _LEAPS[:, None] * moves[is_going, None] if moves.any() else 0
            starts = Starts.of(before.owner, (before.x[:, None] + leaps).clip(*self.ends))
            steps = min(_LEG_STEPS, effort.maxiter - before.iterations.max())
            after = descend(
                self.objective,
                batch,
                starts.owner,
                starts.x,
                tolerance=effort.tolerance,
                maxiter=steps,
                central=self._is_cut,
            ).best_with()
            has_arrived = ~(self._gain(before, after, batch.take(before.owner)) > _ARRIVED)
            after.converged = has_arrived
            after.iterations += before.iterations + ~has_arrived
            moves[is_going] = after.x - before.x
            minima = after.best_with(minima.take(~is_going))
            is_going[is_going] = ~has_arrived
        minima.converged &= minima.iterations < effort.maxiter
        return minima

    def _polish(self, batch: Batch, effort: _Effort, minima: Minima) -> Minima:
        """A last descent from each minimum, to a far smaller tolerance.

        Central differences are the more precise, but their long steps stall in a winding valley.
        """
        if effort.polish is None:
            return minima
        polished = descend(
            self.objective,
            batch,
            minima.owner,
            minima.x,
            tolerance=effort.polish,
            maxiter=min(effort.maxiter, _LEG_STEPS if self._thorough else _STAGE_STEPS),
            central=self._thorough or self._domain.noise > _NOISY,
        )
        polished.converged = minima.converged
        polished.iterations += minima.iterations
        return polished

    def _shortlist(self, batch: Batch, effort: _Effort) -> Shortlist | None:
        """For large data sets: the best distinct minima on a sample of cells, ranked on all cells.

        The sample's descents are rough, since they only have to tell the basins apart. The result
        is None for small data sets, and where no minimum of the sample makes all rows possible.
        """
        if not _is_large(batch):
            return None
        sample = batch.sampled(_SAMPLED_CELLS)
        screening = self._source.screen(sample)
        lowest = screening.table.min(axis=1)
        rivals = screening.rivals(lowest, self._margin(sample, effort, lowest), is_rugged=True)
        starts = Starts.join([screening.best, rivals])
        minima = descend(
            self.objective,
            sample,
            starts.owner,
            starts.x,
            tolerance=1e-5,
            maxiter=30,
            central=self._is_cut,
        )
        minima, is_repeat = sorted_minima(minima, rtol=1e-7)
        listed = Starts(minima.owner, minima.x).take(~is_repeat)
        listed = listed.take(ranks(listed.owner) < _SHORTLISTED)
        loss = self.losses(listed.x, listed.owner, batch)
        order = np.lexsort((loss, listed.owner))
        is_best = ranks(listed.owner) == 0
        if not is_possible(-loss[order[is_best]]).all():
            return None
        return Shortlist(listed.take(order[is_best]), listed.take(order[~is_best]))


def _is_large(batch: Batch) -> bool:
    return batch.weights.shape[1] >= 4 * _SAMPLED_CELLS
