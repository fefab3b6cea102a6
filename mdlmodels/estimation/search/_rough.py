"""The search along axes with jumps, kinks or waves, on which a descent is blind or soon trapped.

Each such axis is swept over a grid, with the other parameters fitted anew at every value, as for
a profile likelihood. Random moves of all sizes from the best few points then find what lies
between the grid's values, and optima that need several of these axes to move at once. That is an
elitist evolution strategy, in which each offspring gets a short descent.

The *elite* is a `Minima` with `_PARENTS` rows for each data set, its best first.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mdlmodels.estimation.search._ends import NEGLIGIBLE
from mdlmodels.estimation.search._objective import Objective
from mdlmodels.estimation.search._starts import Starts, sorted_minima
from mdlmodels.families._batch import Batch
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._roughness import Grid

#: Steps that fit the other parameters well enough to rank candidates, and to finish the best.
_RANKING_STEPS = 3
_FINISHING_STEPS = 30
#: So many of the best points are descended to the end, and are the parents of random moves.
_PARENTS = 6
#: The most rounds of sweeps and moves. It only ends a search that gains a little each time.
_ROUNDS = 25
#: A round that gains less log-likelihood than this is idle.
_IDLE_GAIN = 1e-5
#: One that gains more has reached another basin, from which the grids are swept again.
_NEW_BASIN = 0.01
#: Random moves range in size over these powers of ten, in units of an axis' step limit.
_MOVE_SIZES = (-5.0, 0.0)
#: The random moves of a round, and the predictions that a sweep may cost, for each data set:
#: in a batch, and in a thorough search. More of either finds narrower peaks, and takes longer.
_MOVES, _THOROUGH_MOVES = 192, 3072
_WORK, _THOROUGH_WORK = 1e7, 2e8
#: A search is repeated at most so often, until two repeats have reached the best.
_REPEATS = 5


@dataclass(frozen=True)
class RoughSearch:
    objective: Objective
    #: The values of the grid, by axis. Without any, there is nothing to do.
    grids: Mapping[int, Grid]
    #: A thorough search spends some twenty times as much on each data set.
    thorough: bool

    def search(
        self, batch: Batch, minima: Minima, tolerance: float, maxiter: int, *, is_repeated: bool
    ) -> tuple[Minima, Array]:
        """The improved minima; and False for a data set whose best only one repeat reached."""
        if not (self.grids and maxiter):
            return minima, np.ones(len(batch), dtype=bool)

        def descents(starts: Starts | Minima, steps: int) -> Minima:
            steps = min(steps, maxiter)
            return descend(
                self.objective, batch, starts.owner, starts.x, tolerance=tolerance, maxiter=steps
            )

        moves = _THOROUGH_MOVES if self.thorough else _MOVES
        width = max(moves, *(len(grid.values) for grid in self.grids.values()))
        best = minima
        hits = np.zeros(len(batch))
        needed = 2 if is_repeated else 1
        for seed in range(_REPEATS):
            pending = minima.take(hits < needed)
            if not pending:
                break
            evolution = _Evolution(
                objective=self.objective,
                grids=self.grids,
                batch=batch,
                descents=descents,
                work=_THOROUGH_WORK if self.thorough else _WORK,
                moves=moves,
                rng=np.random.default_rng(seed),
            )
            parts = map(pending.take, blocks(len(pending), width, 200_000))
            found = Minima.join([evolution.run(part) for part in parts])
            rows = found.owner
            precision = self.objective.likelihood.precision(found.loss, batch.take(rows))
            gain = (best.loss[rows] - found.loss) * precision
            hits[rows] = np.where(gain > NEGLIGIBLE, 1, hits[rows] + ~(gain < -NEGLIGIBLE))
            best = best.best_with(found)
        # At a kink a descent cannot see that it has arrived; the random moves have.
        best.converged = np.isfinite(best.loss)
        return best, hits >= needed


@dataclass(frozen=True)
class _Evolution:
    """One search of a batch, with random numbers of its own."""

    objective: Objective
    grids: Mapping[int, Grid]
    batch: Batch
    #: Descends from starts, in at most so many steps.
    descents: Callable[[Starts | Minima, int], Minima]
    #: About how many predictions one sweep of one data set may cost.
    work: float
    #: How many random moves a data set tries in a round.
    moves: int
    rng: np.random.Generator

    def run(self, best: Minima) -> Minima:
        """Rounds of sweeps and random moves from each data set's `best`, until they are idle."""
        elite = best.take(np.arange(len(best)).repeat(_PARENTS))
        # Moves along several axes at once succeed less often, and get a second chance.
        most_idle = min(len(self.grids), 2)
        idle_rounds = np.zeros(len(best))
        gain = np.full(len(best), np.inf)
        finished = []
        for _ in range(_ROUNDS):
            before = elite.loss[::_PARENTS]
            owner = elite.owner[::_PARENTS]
            elite = self._swept(elite, np.flatnonzero(gain > _NEW_BASIN))
            # Most random moves are plainly bad, and only a sixteenth of them get a descent.
            elite = self._selected(elite, owner, self._offspring(elite.x), self.moves // 16)

            best = elite.take(slice(None, None, _PARENTS))
            precision = self.objective.likelihood.precision(best.loss, self.batch.take(owner))
            gain = np.nan_to_num(before - best.loss) * precision
            idle_rounds = np.where(gain > _IDLE_GAIN, 0, idle_rounds + 1)
            goes_on = idle_rounds < most_idle
            finished.append(best.take(~goes_on))
            elite = elite.take(goes_on.repeat(_PARENTS))
            idle_rounds = idle_rounds[goes_on]
            gain = gain[goes_on]
            if not elite:
                break
        return elite.best_with(*finished)

    def _swept(self, elite: Minima, sets: Array) -> Minima:
        """After sweeping each grid from the best point of these of the elite's data sets."""
        if not sets.size:
            return elite
        likelihood = self.objective.likelihood
        evaluations = (elite.x.shape[1] + 1) * (_RANKING_STEPS + 1)
        cost = self.batch.outcomes.shape[1] * evaluations * likelihood.metric.cost
        most = max(int(self.work / cost), 8 * _PARENTS)
        for axis in self.grids:
            leaders = elite.take(sets * _PARENTS)
            for theta in self._sweeps(leaders.x, axis):
                elite = self._selected(elite, leaders.owner, self.objective.locate(theta), most)
        return elite

    def _sweeps(self, x: Array, axis: int) -> Iterator[Array]:
        """Copies of the parameters at `x` along one grid, shape (data sets, candidates, k).

        If there are several rough axes, further candidates have random values on all of them.
        """
        param_map = self.objective.param_map
        values, is_wave = self.grids[axis]
        count = len(values)
        extra = self.moves if len(self.grids) > 1 else 0
        if is_wave:  # the grid may be coarser than the peaks, and a repeat must not retrace it
            jittered = np.arange(count) + self.rng.uniform(-0.5, 0.5, count)
            values = np.interp(jittered, range(count), values)
        theta = param_map.theta(x)[:, None].repeat(count + extra, axis=1)
        theta[:, :count, axis] = values
        for other, grid in self.grids.items():
            theta[:, count:, other] = self.rng.choice(grid.values, extra)
        yield theta
        # Each peak has a phase of its own, which a descent from the leader's may not find. Any
        # bounded parameter may be one; an unbounded phase is a wave, and has had random values.
        for other, (lower, upper) in enumerate(param_map.space.bounds.T):
            if is_wave and other != axis and np.isfinite(upper - lower):
                drawn = theta.copy()
                drawn[..., other] = self.rng.uniform(lower, upper, count + extra)
                yield drawn

    def _offspring(self, parents: Array) -> Array:
        """Normal moves of log-uniform size along the rough axes, shape (data sets, moves, k).

        All data sets get the same moves, so that none's result depends on the others.
        """
        k = parents.shape[1]
        shape = _PARENTS, self.moves // _PARENTS
        sizes = 10 ** self.rng.uniform(*_MOVE_SIZES, (*shape, 1))
        moves = np.zeros((*shape, k))
        axes = list(self.grids)
        moves[..., axes] = sizes * self.rng.normal(size=(*shape, len(axes)))
        parents = parents.reshape(-1, _PARENTS, 1, k)
        x = parents + moves * self.objective.step_limits(parents)
        return x.clip(*self.objective.ends).reshape(len(x), -1, k)

    def _selected(self, elite: Minima, owner: Array, x: Array, most: int) -> Minima:
        """The new elite, from the old one and from descents from `x`, shape (data sets, any, k).

        At `most` so many candidates of a data set get a descent: half of them the best as they
        stand, and half spread evenly, since fitting the other parameters can change their order.
        """
        count = x.shape[1]
        if count > most:
            every = Starts.of(owner, x)
            losses = self.objective.loss(every.x, every.owner, self.batch).reshape(-1, count)
            lowest = losses.argsort(kind="stable")[:, : most // 2]
            even = np.linspace(0, count - 1, most // 2, dtype=int)
            chosen = np.hstack(np.broadcast_arrays(lowest, even))
            x = np.take_along_axis(x, chosen[..., None], axis=1)
        ranked = self.descents(Starts.of(owner, x), _RANKING_STEPS)
        finished = self.descents(_elite_of(ranked), _FINISHING_STEPS)
        return _elite_of(Minima.join([elite, finished]))


def _elite_of(minima: Minima) -> Minima:
    """The best `_PARENTS` of each data set. Ties come last, and the last row fills any gap."""
    minima, is_repeat = sorted_minima(minima, rtol=1e-9)
    order = np.lexsort((is_repeat, minima.owner))
    _, first, counts = np.unique(minima.owner, return_index=True, return_counts=True)
    rows = first[:, None] + np.minimum(range(_PARENTS), counts[:, None] - 1)
    return minima.take(order[rows.ravel()])
