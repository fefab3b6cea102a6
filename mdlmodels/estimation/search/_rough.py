"""The search along axes on which a descent is blind or easily trapped.

Each such axis is swept over a grid, with the other parameters fitted anew at every value. Random
moves of all sizes from the best few points then find what lies between the grid's values, and
optima that need several of these axes to move at once.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families._batch import Batch
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima
from mdlmodels.problem._roughness import Grid

#: Descends from rows of coordinates, each for its data set, in at most so many steps.
Descend = Callable[[Array, Array, int], Minima]

#: Steps that fit the other parameters well enough to rank the values of a grid.
_RANKING_STEPS = 3
#: So many of the best points are descended to the end, and are the parents of random moves.
_PARENTS = 6
#: The most rounds. A data set leaves once so many in a row have gained nothing.
_ROUNDS, _IDLE_ROUNDS = 25, 2
#: Random moves range in size over these powers of ten, in units of an axis' step limit.
_MOVE_SIZES = (-5.0, 0.0)


@dataclass(frozen=True)
class RoughSearch:
    objective: Objective
    #: The values of the grid, by axis.
    grids: Mapping[int, Grid]
    #: About how many predictions one sweep of one data set may cost, and how many moves it tries.
    work: float
    moves: int

    def improve(self, batch: Batch, found: Minima, descend: Descend, seed: int) -> Minima:
        parts = blocks(
            len(found),
            max(self.moves, *(len(grid.values) for grid in self.grids.values())),
            200_000,
        )
        rng = np.random.default_rng(seed)
        return Minima.join([self._improve(batch, found.take(rows), descend, rng) for rows in parts])

    def _improve(
        self, batch: Batch, best: Minima, descend: Descend, rng: np.random.Generator
    ) -> Minima:
        # Copies of the best, so that every data set has a full set of parents.
        elite, finished = best.take(np.repeat(np.arange(len(best)), _PARENTS)), []
        idle, sweeps = np.zeros(len(best), dtype=int), np.ones(len(best), dtype=bool)
        for _ in range(_ROUNDS):
            before = elite.loss[::_PARENTS]
            for axis in self.grids if sweeps.any() else ():
                leaders = elite.take(np.flatnonzero(sweeps) * _PARENTS)
                for x in self._sweeps(leaders.x, axis, rng):
                    elite = self._merged(elite, batch, leaders.owner, x, descend)
            owner = elite.owner[::_PARENTS]
            elite = self._merged(
                elite, batch, owner, self._moved(elite.x, rng), descend, self.moves // 16
            )
            best = elite.take(slice(None, None, _PARENTS))
            gain = np.nan_to_num(before - best.loss) * self.objective.likelihood.precision(
                best.loss, batch.take(owner)
            )
            idle, sweeps = np.where(gain > 1e-5, 0, idle + 1), gain > 0.01
            going = idle < (_IDLE_ROUNDS if len(self.grids) > 1 else 1)
            finished.append(best.take(np.flatnonzero(~going)))
            elite, idle, sweeps = elite.take(np.repeat(going, _PARENTS)), idle[going], sweeps[going]
            if not going.any():
                break
        return elite.best_with(*finished)

    def _located(self, theta: Array) -> Array:
        x = self.objective.param_map.locate(theta.reshape(-1, theta.shape[-1]))
        return np.clip(np.nan_to_num(x), *self.objective.ends).reshape(theta.shape)

    def _sweeps(self, x: Array, axis: int, rng: np.random.Generator) -> Iterator[Array]:
        """Shape (data sets, values, k). In further rows, all rough axes get random values."""
        objective, (values, is_wave) = self.objective, self.grids[axis]
        count, extra = len(values), self.moves * (len(self.grids) > 1)
        theta = np.repeat(objective.param_map.theta(x)[:, None], count + extra, axis=1)
        if is_wave:  # the grid may be coarser than the peaks, and a repeat must not retrace it
            values = np.interp(
                np.arange(count) + rng.uniform(-0.5, 0.5, count), range(count), values
            )
        theta[:, :count, axis] = values
        for other, grid in self.grids.items():
            theta[:, count:, other] = rng.choice(grid.values, extra)
        yield self._located(theta)
        # Each peak has a phase of its own, which a descent from the leader's may not reach. Any
        # bounded parameter may be one; an unbounded phase is a wave, and has had random values.
        for other, bounds in enumerate(objective.param_map.space.bounds.T if is_wave else ()):
            if other != axis and np.isfinite(bounds).all():
                drawn = theta.copy()
                drawn[..., other] = rng.uniform(bounds[0], bounds[1], count + extra)
                yield self._located(drawn)

    def _moved(self, parents: Array, rng: np.random.Generator) -> Array:
        axes, each = list(self.grids), self.moves // _PARENTS
        moves = np.zeros((_PARENTS, each, parents.shape[1]))
        # The same moves for every data set, whose result then does not depend on the others.
        sizes = 10 ** rng.uniform(*_MOVE_SIZES, (_PARENTS, each, 1))
        moves[..., axes] = sizes * rng.normal(size=(_PARENTS, each, len(axes)))
        parents = parents.reshape(-1, _PARENTS, 1, parents.shape[1])
        x = parents + moves * self.objective.step_limits(parents)
        return np.clip(x, *self.objective.ends).reshape(len(x), -1, x.shape[-1])

    def _merged(
        self,
        elite: Minima,
        batch: Batch,
        owner: Array,
        x: Array,
        descend: Descend,
        most: int | None = None,
    ) -> Minima:
        """The best few of `elite` and of the descents from `x`, shape (data sets, any, k)."""
        count, k = x.shape[1:]
        cost = (
            batch.outcomes.shape[1]
            * (k + 1)
            * (_RANKING_STEPS + 1)
            * self.objective.likelihood.metric.cost
        )
        most = most or max(int(self.work / cost), 8 * _PARENTS)
        if count > most:  # those that are best as they stand, and as many that are spread evenly
            losses = self.objective.loss(x.reshape(-1, k), np.repeat(owner, count), batch)
            order = np.argsort(losses.reshape(-1, count), axis=1, kind="stable")[:, : most // 2]
            even = np.tile(np.linspace(0, count - 1, most // 2).astype(int), (len(owner), 1))
            x = np.take_along_axis(x, np.hstack([order, even])[..., None], axis=1)
        ranked = descend(np.repeat(owner, x.shape[1]), x.reshape(-1, k), _RANKING_STEPS)
        leaders = _best_few(ranked)
        return _best_few(Minima.join([elite, descend(leaders.owner, leaders.x, 30)]))


def _best_few(found: Minima) -> Minima:
    """`_PARENTS` rows for each data set. Rows that tie with a better one come last."""
    found = found.take(np.lexsort((found.loss, found.owner)))
    is_repeat = np.append(
        False,
        np.isclose(found.loss[1:], found.loss[:-1], rtol=1e-9, atol=0)
        & (np.diff(found.owner) == 0),
    )
    found = found.take(np.lexsort((is_repeat, found.owner)))
    starts = np.flatnonzero(np.diff(found.owner, prepend=-1))
    last = np.append(starts[1:], len(found)) - 1
    return found.take(np.minimum(starts[:, None] + np.arange(_PARENTS), last[:, None]).ravel())
