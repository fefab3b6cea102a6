"""Where the descents of a multistart method begin.

Starting points are spread evenly over the model's predictions, not over its parameters, most of
whose range may give the same predictions. They are grouped into clusters once. For each data set
they are then *screened*: the loss is found at every point, and a descent starts from the best
point of each promising cluster. This is a clustering multistart (Törn and Žilinskas 1989) whose
sample and clusters serve any number of data sets.

`z` stands for open coordinates and `x` for closed ones, both with a point in each row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, RowArrays, blocks, dot_rows, row_norms
from mdlmodels.numerics._cube import spread_points, to_cube
from mdlmodels.numerics.optimize._descent import Minima
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._domain import StableDomain, farthest_first, trusted_ends
from mdlmodels.problem._surface import Surface, along_axis

#: The chance that a candidate's coordinate is put at an end of its axis, where many maxima lie.
_ON_BOUNDARY = 0.15
#: The chance that an offspring's coordinate moves. The others stay, on a boundary if they were.
_MUTATES = 0.7
#: An offspring's jump grows by this share of its coordinate, since far out an axis acts slowly.
_JUMP_GROWTH = 0.3
#: Each cluster may cost a descent, so there are only so many for each dimension, and in all.
_CLUSTERS_PER_AXIS = 16
_MOST_CLUSTERS = 48
#: A point is on a plateau while its position moves by less than this share of the typical spread.
_PLATEAU = 0.003
#: The sizes to which a coordinate on a plateau is cut, one after the other.
_PLATEAU_LIMITS = np.array([200, 60, 25, 14, 9, 6, 4])
#: An interval keeps its logit if the curve within exp(-6) of an end is this long beside the rest.
_LONG_END = 0.15
#: Restarts put a coordinate at these quantiles of where it acts: low, middle and high.
_RESTART_QUANTILES = (0.1, 0.5, 0.9)
#: Coordinates beyond this stand for an axis' limits, and do not count for those quantiles.
_AT_LIMIT = 20


@dataclass(frozen=True)
class Starts(RowArrays):
    """One row for each descent: its data set, and where it begins."""

    owner: Array
    x: Array

    @classmethod
    def of(cls, owner: Array, x: Array) -> "Starts":
        """From equally many points for each data set, shape (data sets, any, k)."""
        return cls(owner.repeat(x.shape[1]), x.reshape(-1, x.shape[2]))


@dataclass(frozen=True)
class Clusters:
    """Points spread over a model, in clusters of similar predictions."""

    #: Shape (points, k), sorted by cluster.
    z: Array
    #: The first row of each cluster.
    first_rows: Array
    #: The rows of each point's four nearest neighbours, nearest first.
    neighbours: Array


@dataclass
class StartingPoints:
    """The source of starts that suits any model. Its subclass uses the structure of a logit."""

    objective: Objective
    clusters: Clusters

    #: Whether one parameter is left out of the points, and set at its best for each data set.
    is_profiled = False

    @property
    def dimensions(self) -> int:
        """How many axes the points span."""
        return self.objective.param_map.size

    @property
    def neighbours(self) -> Array:
        """For each point, those that it must not exceed to count as a local minimum."""
        return self.clusters.neighbours[:, : self.dimensions + 2]

    @cached_property
    def x(self) -> Array:
        """The points, shape (points, k)."""
        return self.objective.param_map.close(self.clusters.z).clip(*self.objective.ends)

    def screen(self, batch: Batch) -> "Screening":
        table = loss_table(self.objective.likelihood, self.objective.param_map, self.x, batch)
        return Screening(self, table, lambda owner, point: self.x[point])

    def is_rugged(self, minima: Minima, batch: Batch) -> Array:
        """Which data sets, to judge by their minima so far, have unusually many local ones."""
        return np.zeros(len(batch), dtype=bool)

    def restart_axes(self, is_blind: Array, moves: Array, is_rugged: bool) -> Array:
        """Which of the axes on which a descent was blind deserve restarts, shape (m, k).

        `moves` are the distances that the descents went along each axis.
        """
        return is_blind

    @cached_property
    def _restart_values(self) -> Array:
        """Shape (k, 3): values that span the range over which each axis acts."""
        values = np.tile(_RESTART_QUANTILES, (self.x.shape[1], 1))
        for axis in np.flatnonzero(~self.objective.param_map.is_linear):
            column = self.x[:, axis]
            inner = column[np.abs(column) < _AT_LIMIT]
            values[axis] = np.quantile(inner if inner.size else column, _RESTART_QUANTILES)
        return values

    def restarts(self, origins: Starts | Minima, is_moved: Array | bool) -> Starts:
        """Three copies of a point for each axis in `is_moved` (m, k), which differ on that axis."""
        axes, rows = np.nonzero(np.broadcast_to(is_moved, origins.x.shape).T)
        copies = []
        for values in self._restart_values.T:
            x = origins.x[rows]
            x[range(len(rows)), axes] = values[axes]
            copies.append(Starts(origins.owner[rows], x))
        return Starts.join(copies)


@dataclass(frozen=True)
class Screening:
    """The losses of a batch at all starting points, and the starts that follow from them."""

    source: StartingPoints
    #: Shape (data sets, points); infinite where the loss is undefined.
    table: Array
    #: Gives `x` for pairs of a data set and a point.
    start: Callable[[Array, Array], Array]

    @cached_property
    def best(self) -> Starts:
        """Each data set's best point."""
        owner = np.arange(len(self.table))
        return Starts(owner, self.start(owner, self.table.argmin(axis=1)))

    def rivals(self, loss: Any, margin: Any, is_rugged: Any) -> Starts:
        """The best point of each other cluster that could lead below `loss`.

        The arguments have an entry for each data set, or one for all. A point lies above the
        minimum beside it by some amount that depends on the points' spacing. With d dimensions,
        the excess e of the (d + 1)th best point over `loss` measures that amount. A cluster is
        then a rival if its best point is below loss + 2e + margin, and no neighbour is lower.

        In a rugged loss a narrow basin can be deep though its points are poor. There the 2d + 1
        best clusters always count, and neighbours are not looked at.
        """
        table = self.table
        dimensions = self.source.dimensions
        is_rugged = np.broadcast_to(is_rugged, len(table))
        spans = pairwise([*self.source.clusters.first_rows, table.shape[1]])
        by_cluster = [first + table[:, first:end].argmin(axis=1) for first, end in spans]
        leaders = np.column_stack(by_cluster)
        losses = np.take_along_axis(table, leaders, axis=1)

        excess = _order_statistic(table, dimensions) - loss
        is_rival = losses < (loss + 2 * excess + margin)[:, None]
        if dimensions > 1:
            is_among_best = losses <= _order_statistic(losses, 2 * dimensions)[:, None]
            is_rival |= is_rugged[:, None] & is_among_best
        is_rival[np.arange(len(table)), losses.argmin(axis=1)] = False

        owner, cluster = np.nonzero(is_rival)
        point = leaders[owner, cluster]
        nearby = table[owner[:, None], self.source.neighbours[point]]
        is_local_minimum = table[owner, point] <= nearby.min(axis=1, initial=np.inf)
        is_kept = is_local_minimum | is_rugged[owner]
        owner = owner[is_kept]
        return Starts(owner, self.start(owner, point[is_kept]))


@dataclass(frozen=True)
class Shortlist:
    """In place of a `Screening`: a few starts that are known to be good, all of which are tried."""

    best: Starts
    others: Starts

    def rivals(self, loss: Any, margin: Any, is_rugged: Any) -> Starts:
        return self.others


def _order_statistic(table: Array, rank: int) -> Array:
    """In each row, the entry with `rank` others below it, or else the highest."""
    rank = min(rank, table.shape[1] - 1)
    return np.partition(table, rank)[:, rank]


def ranks(owner: Array) -> Array:
    """For sorted labels, how many equal ones come before each."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)


def sorted_minima(minima: Minima, rtol: float) -> tuple[Minima, Array]:
    """By data set and then by loss; and which repeat the loss of the one before, within `rtol`."""
    minima = minima.take(np.lexsort((minima.loss, minima.owner)))
    is_tied = np.isclose(minima.loss, np.roll(minima.loss, 1), rtol, atol=0)
    return minima, is_tied & (ranks(minima.owner) > 0)


def loss_table(likelihood: Likelihood, param_map: ParameterMap, x: Array, batch: Batch) -> Array:
    """The loss of every data set at every point, shape (data sets, points); infinite if undefined.

    On a shared design most families need only one matrix product for this. Designs that differ
    are therefore merged, a few hundred at a time. The blocks bound the memory.
    """
    parts = [batch]
    if not batch.is_shared:
        parts = [batch.take(rows).pooled() for rows in blocks(len(batch), 1, 500)]
    pieces = [
        [
            likelihood.loss_table(param_map.values(x[rows]), part)
            for rows in blocks(len(x), part.outcomes.shape[1], 500_000)
        ]
        for part in parts
    ]
    table: Array = np.block(pieces)
    table[np.isnan(table)] = np.inf
    return table


def spread_clusters(
    surface: Surface, domain: StableDomain, dimensions: int, count: int, rounds: int
) -> Clusters:
    """About `count` points of the stable domain, spread evenly over the surface, in clusters.

    The clusters are the Voronoi cells of centres that a farthest-first traversal picks.
    """
    z = _off_plateaus(surface, _spread(surface, domain, count, rounds))
    points = _embedded(surface, z)
    clusters = min(_CLUSTERS_PER_AXIS * dimensions, _MOST_CLUSTERS, count // 4)
    centres = points[farthest_first(points, 1, clusters)]
    cluster = _distance_ranking(points, centres).argmin(axis=1)
    order = np.argsort(cluster, kind="stable")
    points = points[order]
    nearest = np.argpartition(_distance_ranking(points, points), range(min(5, len(z))))
    first_rows = np.flatnonzero(ranks(cluster[order]) == 0)
    return Clusters(z[order], first_rows, neighbours=nearest[:, 1:5])


def _distance_ranking(points: Array, others: Array) -> Array:
    """|b|² - 2 a·b for each point a and other b, which is |a - b|² less a constant in each row."""
    return dot_rows(others, others) - 2 * points @ others.T


def _spread(surface: Surface, domain: StableDomain, count: int, rounds: int) -> Array:
    """An evolutionary search for points whose predictions are far apart, shape (points, k).

    The first candidates are Sobol' points. Each round keeps the `count` that a farthest-first
    traversal picks, and gives each two random offspring. So the points creep into parts of the
    surface that take up little room in the coordinates. A few central points are always kept.
    """
    ends = trusted_ends(surface, domain)
    rng = np.random.default_rng(0)

    def trusted(z: Array) -> Array:
        # The noise is measured by small moves, which need room at an axis' end.
        inside = z.clip(*surface.param_map.ends + [[1e-3], [-1e-3]])
        return z[surface.noise(inside) <= domain.noise_limit]

    candidates = spread_points(ends, 3 * count)
    is_on_boundary = rng.random(candidates.shape) < _ON_BOUNDARY
    either_end = np.where(rng.random(candidates.shape) < 0.5, *ends)
    candidates = np.where(is_on_boundary, either_end, candidates)
    origin = np.zeros(ends.shape[1])
    central = np.vstack([origin, domain.base_points[:3]]).clip(*ends)
    kept = np.vstack([central[1], trusted(central)])  # the best base point, trusted or not
    always = len(kept)
    for finished in range(rounds):
        candidates = np.vstack([kept, trusted(candidates)])
        kept = candidates[farthest_first(_embedded(surface, candidates), always, count)]
        parents = kept.repeat(2, axis=0)
        jumps = rng.normal(size=parents.shape) * (1 + _JUMP_GROWTH * np.abs(parents))
        # Later rounds also take steps up to a hundred times shorter, to follow narrow parts.
        jumps *= 10 ** rng.uniform(-min(finished, 2), 0, parents.shape)
        is_moved = rng.random(parents.shape) < _MUTATES
        candidates = np.where(is_moved, parents + jumps, parents).clip(*ends)
    return kept


def _bounded_positions(surface: Surface, z: Array) -> Array:
    """Positions p pulled into a ball, as p / (1 + |p|/R), lest an unbounded surface's rim be all.

    The radius R is ten times the size of a modest position, so ordinary ones hardly move.
    """
    positions = np.nan_to_num(surface.positions(z)).clip(-1e100, 1e100)
    norms = row_norms(positions)
    radius = 10 * (np.sqrt(positions.shape[1]) + np.quantile(norms, 0.3))
    return positions / (1 + norms / radius)[:, None]


def _embedded(surface: Surface, z: Array) -> Array:
    """The vectors whose distances count: positions scaled to a unit radius, beside coordinates.

    The coordinates tell apart the sides of a thin or collapsed part of the surface, which lead
    descents to different places. They weigh more in higher dimensions, where points are sparse.
    """
    positions = _bounded_positions(surface, z)
    radius = row_norms(positions - positions.mean(axis=0)).max() or 1.0
    weight = 0.25 if z.any(axis=0).sum() <= 2 else 0.6
    return np.hstack([positions / radius, weight * to_cube(z)])


def _off_plateaus(surface: Surface, z: Array) -> Array:
    """Draw points in from where an axis has no effect, since a descent would be blind there.

    Each coordinate is cut to ever smaller sizes for as long as the position stays where it was.
    """
    original = surface.positions(z)
    is_defined: Any = np.isfinite(original).all(axis=1)
    is_defined[0] = True  # so that there is a median
    defined = np.nan_to_num(original[is_defined])
    allowed = _PLATEAU * np.median(row_norms(defined - np.median(defined, axis=0)))
    limits = _PLATEAU_LIMITS[:, None]
    for axis, column in enumerate(z.T):
        rows = np.flatnonzero(np.abs(column) > limits[-1])
        if not rows.size:
            continue
        cut = column[rows].clip(-limits, limits)
        trials = np.tile(z[rows], (len(limits), 1))
        trials[:, axis] = cut.ravel()
        shifts = surface.positions(trials).reshape(*cut.shape, -1) - original[rows]
        is_unmoved = np.logical_and.accumulate(np.linalg.norm(shifts, axis=2) <= allowed)
        for values, is_allowed in zip(cut, is_unmoved, strict=True):
            column[rows[is_allowed]] = values[is_allowed]
    return z


def long_axes(surface: Surface, domain: StableDomain) -> Array:
    """Which axes are intervals on which much happens extremely close to an end, shape (k,).

    An example is δ in δ**t for small t. A descent needs the logit of such a parameter.
    """
    is_long = surface.param_map.is_interval.copy()
    ends = trusted_ends(surface, domain)
    for axis in np.flatnonzero(is_long).tolist():
        stops = np.clip([-np.inf, -6, 6, np.inf], *ends[:, axis])
        positions = _bounded_positions(surface, along_axis(domain.base_points, axis, stops))
        chords = np.diff(np.split(positions, len(stops)), axis=0)
        low, middle, high = np.linalg.norm(chords, axis=2).mean(axis=1)
        is_long[axis] = max(low, high) > _LONG_END * middle
    return is_long
