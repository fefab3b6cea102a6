"""Starting points for a binary logit, with its sensitivity profiled out.

The loss is convex in the sensitivity, so its local minima are those of the other parameters, the
*shape*. The points therefore span the shapes only, and each data set screens each shape at about
its own best sensitivity. The general search finds the same maxima, but on real panels of choices
it takes two to four times as long.

A *gap* is a trial's second utility minus its first. A *level* is the log of the factor by which
the sensitivity scales all gaps, counted from where the shape's typical gap is one.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.estimation.search._starts import Screening, StartingPoints, spread_clusters
from mdlmodels.families._batch import POINT, Batch
from mdlmodels.families._index import Index
from mdlmodels.numerics._arrays import Array, Columns, Values, blocks
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics.optimize._descent import Minima
from mdlmodels.problem._domain import StableDomain, trusted_ends
from mdlmodels.problem._scaling import Scaling, find_scaling
from mdlmodels.problem._surface import Surface

#: How many shapes there are, by dimension. They are screened in single precision, and so cheaply.
_POINTS = {1: 48, 2: 192, 3: 512}
_MOST_POINTS = 2048
#: With no more design points, most shapes separate the data, and their losses tell nothing.
_FEW_TRIALS = 20
#: The levels at which the loss is computed, from nearly random choices to nearly certain ones.
_NODES = np.linspace(-1.5, 4.3, 6)
#: The levels at which it is interpolated, and among which the best is taken.
_LEVELS = np.linspace(-2.2, 4.5, 32)
#: Choices that cost fewer nats each are so nearly separated that their likelihood is rugged.
_NEARLY_SEPARATED = 0.12
#: A descent that moved less than this along an axis has not explored it.
_STUCK = 0.1


def profiled_starts(
    objective: Objective, surface: Surface, domain: StableDomain
) -> "ProfiledStarts | None":
    """For a binary logit with one sensitivity of one sign, on enough trials; else None."""
    if not objective.likelihood.is_binary_logit or surface.width <= _FEW_TRIALS:
        return None
    index = surface.index
    scaling = find_scaling(surface.param_map, index) if index else None
    if not (index and scaling and scaling.is_alone) or scaling.has_two_signs:
        return None
    is_shape = np.arange(surface.param_map.size) != scaling.axis
    face = replace(domain, box=domain.box * is_shape, base_points=domain.base_points * is_shape)
    dimensions = is_shape.sum()
    if dimensions <= 2 and not _is_well_scaled(surface, domain, scaling, index):
        return None
    count = _POINTS.get(dimensions, _MOST_POINTS)
    clusters = spread_clusters(_shapes(surface), face, dimensions, count, rounds=2)
    return ProfiledStarts(objective, clusters, scaling, index)


def _is_well_scaled(surface: Surface, domain: StableDomain, scaling: Scaling, index: Index) -> bool:
    """Whether the levels cover every sensitivity that matters, at each of 64 shapes.

    They do not if some trial's utilities, or a quarter of the gaps, are still negligible at the
    highest level, as with delays on both sides or stakes of all sizes. Nor do they if the least
    sensitivity already makes the mean gap larger than e.
    """
    z = spread_points(trusted_ends(surface, domain), 64)
    z[:, scaling.axis] = 0
    values = surface.param_map.values(z, is_open=True)
    first, second = index.utilities(values)
    gaps = np.abs(second - first)
    mean_gap = gaps.mean(axis=1)
    negligible = np.exp(-_LEVELS[-1]) * mean_gap[:, None]
    lowest, _ = scaling.limits(values[scaling.parameter.name][:, 0])
    return bool(
        (np.abs(first) + np.abs(second) > negligible).all()
        and (gaps > negligible).mean(axis=1).min() > 0.75
        and np.max(lowest + np.log(mean_gap)) < 1
    )


@dataclass
class ProfiledStarts(StartingPoints):
    """The clusters hold shapes, and `scaling` says how the sensitivity scales the gaps."""

    scaling: Scaling
    index: Index

    is_profiled = True

    @property
    def dimensions(self) -> int:
        return super().dimensions - 1

    @property
    def neighbours(self) -> Array:
        return self.clusters.neighbours[:, : 3 if self.dimensions == 1 else 1]

    @cached_property
    def x(self) -> Array:
        """Each shape at level zero, or as near to it as the sensitivity's range allows."""
        param_map = self.objective.param_map
        first, second = self.index.utilities(param_map.values(self.clusters.z, is_open=True))
        levels = -np.log(_typical(second - first, self.dimensions))
        levels[~np.isfinite(levels)] = 0
        return self._scaled(param_map.close(self.clusters.z), levels)

    def _scaled(self, x: Array, levels: Array) -> Array:
        """`x`, changed in place, with each row's gaps multiplied by exp(level) within the range."""
        if not len(x):  # a theory's log scales need not cope with no rows
            return x
        axis = self.scaling.axis
        theta = self.objective.param_map.theta(x)
        levels = levels.clip(*self.scaling.limits(theta[:, axis]))
        theta[:, axis] = self.scaling.moved(theta[:, axis], levels)
        x[:, axis] = self.objective.locate(theta)[:, axis]
        return x.clip(*self.objective.ends)

    def is_rugged(self, minima: Minima, batch: Batch) -> Array:
        return minima.loss < _NEARLY_SEPARATED * batch.weights.sum(axis=1)

    def restart_axes(self, is_blind: Array, moves: Array, is_rugged: bool) -> Array:
        """Never the sensitivity, in which the loss is convex.

        A smooth search has so few axes that the points cover them well. A single one needs no
        restarts, and nor does a lone blind axis along which the descent ran to a limit.
        """
        is_blind[:, self.scaling.axis] = False
        if is_rugged:
            return is_blind
        has_several = is_blind.sum(axis=1, keepdims=True) > 1
        return is_blind & ((moves < _STUCK) | has_several) & (self.dimensions > 1)

    def screen(self, batch: Batch) -> Screening:
        parts = [self._profile(batch.take(rows)) for rows in blocks(len(batch), 1, 500)]
        table, levels = map(np.vstack, zip(*parts, strict=True))

        def start(owner: Array, shape: Array) -> Array:
            return self._scaled(self.x[shape], levels[owner, shape])

        return Screening(self, table, start)

    def _profile(self, batch: Batch) -> tuple[Array, Array]:
        """The least loss over the levels, and the level that has it, both (data sets, shapes)."""
        sums = self._sums(batch)
        sensitivities = self.objective.param_map.theta(self.x)[:, self.scaling.axis]
        lowest, highest = self.scaling.limits(sensitivities)[..., None]
        # Half the levels' spacing is allowed for, so that a narrow range still holds one.
        is_outside = (lowest - 0.1 > _LEVELS) | (highest + 0.1 < _LEVELS)
        barrier = np.float32(1e30) * is_outside
        table = np.empty(sums.shape[1:])
        best = np.empty_like(table, dtype=int)
        for rows in blocks(len(batch), len(self.x), 4000):
            losses = sums[:, rows].transpose(1, 2, 0) @ _interpolation()
            if is_outside.any():
                losses += barrier
            best[rows] = losses.argmin(axis=2)
            table[rows] = np.take_along_axis(losses, best[rows, :, None], 2)[..., 0]
        table[np.isnan(table)] = np.inf
        return table, _LEVELS[best]

    def _sums(self, batch: Batch) -> Array:
        """The sums over trials from which the loss follows, shape (nodes + 2, data sets, shapes).

        If a trial with the gap g has n₁ choices of the first side and n₂ of the second, then the
        loss at the factor c = exp(level) is

            Σ (n₁ + n₂) log(1 + exp(-c |g|))  +  c Σ (n₁ max(g, 0) + n₂ max(-g, 0)).

        The rows are the first sum at each node, the number of choices, and the second sum.
        """
        columns, firsts, seconds = _choice_counts(batch)
        both = firsts + seconds
        sums = np.empty((len(_NODES) + 2, len(batch), len(self.x)), "f4")
        sums[-2] = batch.weights.sum(axis=1, keepdims=True)
        for shapes in blocks(len(self.x), both.shape[1], 100_000):
            values = self.objective.param_map.values(self.x[shapes])
            gaps = self.objective.likelihood.formula(values, columns)
            gaps = gaps.T.clip(-1e20, 1e20).astype("f4", order="C")
            sizes = np.abs(gaps)
            twice_forgone = firsts @ (sizes + gaps) + seconds @ (sizes - gaps)
            sums[-1, :, shapes] = twice_forgone / 2
            for node, factor in enumerate(np.exp(_NODES).tolist()):
                # In place, and cut off before the slow subnormal numbers: this is the hot loop.
                log_odds = np.maximum(sizes * -factor, -30, out=gaps)
                odds = np.exp(log_odds, out=log_odds)
                sums[node, :, shapes] = both @ np.log1p(odds, out=odds)
        return sums


@cache
def _interpolation() -> Array:
    """The matrix, shape (nodes + 2, levels), that takes `_sums` to the loss at each level.

    As a function of |g|, log(1 + exp(-c |g|)) at any level is nearly a constant plus a linear
    combination of the same function at the nodes. Least squares over a wide range of |g| gives
    the weights, which then hold for any sum over trials.
    """
    sizes = np.exp(np.linspace(-8, 3, 221))[:, None]

    def terms(levels: Array) -> Array:
        return np.log1p(np.exp(-sizes * np.exp(levels)))

    basis = np.hstack([terms(_NODES), np.ones_like(sizes)])
    weights = np.linalg.lstsq(basis, terms(_LEVELS), rcond=None)[0]
    return np.vstack([weights, np.exp(_LEVELS)]).astype("f4")


def _choice_counts(batch: Batch) -> tuple[Columns, Any, Any]:
    """The union of the designs, and n₁ and n₂ as matrices of shape (data sets, its points).

    The matrices are sparse where the designs differ.
    """
    firsts, seconds = np.hsplit(batch.outcomes.astype("f4"), 2)
    if batch.is_shared:
        return batch.columns, firsts, seconds
    columns, point = batch.union()

    def on_union(counts: Array) -> Any:
        is_chosen = counts > 0
        row_starts = np.append(0, is_chosen.sum(axis=1).cumsum())
        entries = counts[is_chosen], point[is_chosen], row_starts
        return sparse.csr_array(entries, (len(batch), len(columns[POINT])))

    return columns, on_union(firsts), on_union(seconds)


def _typical(gaps: Array, dimensions: int) -> Array:
    """The typical size of the gaps in each row: their mean, or twice their lower quartile.

    Many parameters can part the sizes by orders of magnitude, and then the small ones decide.
    """
    sizes = np.abs(gaps)
    mean = sizes.mean(axis=1)
    if dimensions <= 2:
        return mean
    rank = sizes.shape[1] // 4
    return 2 * np.partition(sizes, rank)[:, rank] + 1e-9 * mean


def _shapes(surface: Any) -> Surface:
    """The surface of the gaps whatever their common factor: g / (|g| + 2 × the typical size)."""

    def position(values: Values, rows: Any) -> Array:
        first, second = surface.index.utilities(values)
        gaps = second - first
        typical = _typical(gaps, surface.param_map.size - 1)
        return gaps / (np.abs(gaps) + 2 * typical[:, None] + 1e-300)

    probe = _shapes(surface.probe) if surface.probe else None
    return Surface(surface.param_map, lambda anchors: position, surface.width, probe=probe)
