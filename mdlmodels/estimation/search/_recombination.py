"""New starts for data sets whose minima are in doubt, made by recombining coordinates.

A narrow basin, such as that of a steep logistic curve in noisy data, slips between the starting
points. `profile_starts` screens many times as many.

In a sum of humps or of exponentials, a descent switches a misplaced component off, or spends it on
noise. Several parameters must then move at once, while those of the other components should stay.
So each *offspring* of the best point has new values on a random set of axes, and gets a descent.
This is monotonic basin hopping (Leary 2000), with many hops at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.estimation.search._starts import Starts, loss_table
from mdlmodels.families._batch import POINT, Batch
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics.optimize._descent import Minima

#: Descents whose log-likelihoods differ by more than this have reached different maxima.
DISTINCT = 0.01
#: The most points of a dense screening, and the most predictions that it may cost a data set.
_DENSE_POINTS = 2**15
_DENSE_WORK = 2e6
#: Its best point in each of so many slices of each axis gets a descent.
_SLICES = 8
#: A round has so many offspring for each axis.
_OFFSPRING_PER_AXIS = 12
#: The search ends after so many rounds without a new maximum, or so many in all.
_IDLE_ROUNDS = 2
_ROUNDS = 12
#: The chance that an axis gets a new value is drawn from this range for each offspring.
_REDRAWN = (0.15, 1.0)
#: A new value is that of a starting point, or of another parameter, or the axis' own.
_FROM_STARTS, _FROM_OTHERS = 0.4, 0.3
#: So many of the former give way to sizes from the design.
_FROM_DESIGN = 0.5
#: A parameter's value is multiplied by exp(s N), with N standard normal and s in this range.
_SPREAD = (0.1, 1.5)


def profile_starts(objective: Objective, points: Array, batch: Batch, owner: Array) -> Starts:
    """For the data sets `owner`, the best of many new points in each slice of each axis.

    Each coordinate of the new points is distributed as that of `points`, shape (any, k), but
    independently of the others. The slices keep the starts apart, as in a profile likelihood.
    """
    likelihood = objective.likelihood
    cost = batch.outcomes.shape[1] * likelihood.metric.cost
    per_slice = math.ceil(min(_DENSE_WORK / cost, _DENSE_POINTS) / _SLICES)
    shares = sobol(points.shape[1], _SLICES * per_slice, seed=0).T
    ranks = np.linspace(0, 1, len(points))
    columns = zip(shares, np.sort(points.T), strict=True)
    x = np.column_stack([np.interp(share, ranks, column) for share, column in columns])
    slices = shares.argsort().reshape(-1, per_slice)
    best = []
    for rows in blocks(len(owner), len(x), 4_000_000):
        table = loss_table(likelihood, objective.param_map, x, batch.take(owner[rows]))
        best.append(np.column_stack([part[table[:, part].argmin(axis=1)] for part in slices]))
    return Starts.of(owner, x[np.vstack(best)])


@dataclass(frozen=True)
class Recombination:
    objective: Objective
    #: Closed coordinates of points spread over the whole model, shape (points, k).
    points: Array
    #: Gives each data set's lowest among the descents from some starts and its `best` so far.
    descents: Callable[..., Minima]
    #: Says along which axes the loss is flat at each minimum, shape (m, k).
    blind_axes: Callable[[Minima], Array]

    def improve(self, batch: Batch, minima: Minima, is_doubtful: Array) -> Minima:
        """Rounds of offspring of each doubtful data set's minimum, until they gain nothing."""
        rounds_left = _IDLE_ROUNDS * is_doubtful
        for seed in range(_ROUNDS):
            if not rounds_left.any():
                break
            parents = minima.take(rounds_left > 0)
            offspring = self._offspring(parents, batch, np.random.default_rng(seed))
            before = minima.loss
            minima = self.descents(offspring, best=minima)
            gain = (before - minima.loss) * self.objective.likelihood.precision(minima.loss, batch)
            rounds_left = np.where(gain > DISTINCT, _IDLE_ROUNDS, (rounds_left - 1).clip(0))
        return minima

    def _offspring(self, parents: Minima, batch: Batch, rng: np.random.Generator) -> Starts:
        """All data sets get the same random numbers, so that none's result depends on the others.

        Another parameter's value suits a component that is like one which already fits. The axes
        without an effect are always drawn anew.
        """
        param_map = self.objective.param_map
        k = param_map.size
        shape = _OFFSPRING_PER_AXIS * k, k
        theta = param_map.theta(parents.x)
        source = rng.random(shape)
        donors = np.where(source < _FROM_OTHERS, rng.integers(k, size=shape), np.arange(k))
        factors = np.exp(rng.uniform(*_SPREAD, shape) * rng.normal(size=shape))
        is_blind = self.blind_axes(parents)[:, None]
        is_fresh = (source > 1 - _FROM_STARTS) | np.take_along_axis(is_blind, donors[None], axis=2)
        spread = param_map.theta(rng.choice(self.points, shape[0]))
        lower, upper = param_map.space.bounds
        sizes = _design_sizes(batch.take(parents.owner), shape, rng) * np.where(upper > 0, 1, -1)
        fresh = np.where(rng.random((shape[0], 1)) < _FROM_DESIGN, sizes, spread)
        values = np.where(is_fresh, fresh, theta[:, donors] * factors)
        values = np.where((lower < values) & (values < upper), values, spread)
        is_redrawn = is_blind | (rng.random(shape) < rng.uniform(*_REDRAWN, (shape[0], 1)))
        offspring = np.where(is_redrawn, values, theta[:, None])
        return Starts.of(parents.owner, self.objective.locate(offspring))


def _design_sizes(batch: Batch, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Random values on the scale of each data set's own design, shape (data sets, *shape).

    A place is a value of a column, a width is part of a distance between two, and a rate is one
    over a width.
    """
    columns = [column for name, column in batch.columns.items() if name != POINT] or [batch.weights]
    design = np.stack(np.broadcast_arrays(batch.weights, *columns)[1:], axis=1)
    column = rng.integers(len(columns), size=shape)
    place, other = (design[:, column, rng.integers(design.shape[2], size=shape)] for _ in range(2))
    width = np.abs(place - other) * rng.random(shape)
    return np.choose(rng.integers(3, size=shape), [place, width, 1 / width])
