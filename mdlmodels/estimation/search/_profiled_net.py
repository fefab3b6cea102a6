"""A net for a binary logit, with its sensitivity profiled out.

The loss is convex in the sensitivity, so its local minima are those of the other parameters, the
*shape*. Each data set scores each shape at about its own best sensitivity.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from mdlmodels.estimation.search._net import spread_net
from mdlmodels.estimation.search._starts import Scores
from mdlmodels.families._batch import POINT, Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns, Values, blocks, take_rows
from mdlmodels.numerics._cube import spread_points
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._domain import StableDomain, trusted_ends
from mdlmodels.problem._scaling import Scaling, find_scaling
from mdlmodels.problem._surface import Surface

#: Points of the net by dimension. Its scores are sums in single precision, so many are cheap.
_NET_SIZES, _LARGEST_NET = {1: 48, 2: 192, 3: 512}, 2048
#: With no more design points, most shapes separate the data, and their scores tell nothing.
_FEW_POINTS = 20
#: The logs of the typical advantages at which shapes are scored, and those that are interpolated.
_NODES = np.linspace(-1.5, 4.3, 6)
_LEVELS = np.linspace(-2.2, 4.5, 32)


def profiled_net(
    likelihood: Likelihood,
    surface: Surface,
    found: StableDomain,
    param_map: ParameterMap,
    ends: Array,
) -> "ProfiledNet | None":
    """For a binary logit with a sensitivity, on enough rows for its shapes to tell."""
    if not likelihood.is_binary_logit or surface.index is None or surface.width <= _FEW_POINTS:
        return None
    scaling = find_scaling(surface.param_map, surface.index)
    if scaling is None or not scaling.is_alone or scaling.has_two_signs:
        return None
    if param_map.size <= 3 and not _is_well_scaled(surface, found, scaling):
        return None
    return ProfiledNet(likelihood, surface, found, scaling, param_map, ends)


def _is_well_scaled(surface: Surface, found: StableDomain, scaling: Scaling) -> bool:
    """Whether the nodes reach every sensitivity that matters, whatever the other parameters.

    They do not if some trials' utilities can be tiny beside the rest, as with delays on both
    sides or stakes of all sizes; nor if the least sensitivity is already high.
    """
    assert surface.index is not None
    z = spread_points(trusted_ends(surface, found), 64)
    z[:, scaling.axis] = 0
    values = surface.param_map.values(z, is_open=True)
    first, second = surface.index.utilities(values)
    sizes, gaps = np.abs(first) + np.abs(second), np.abs(second - first)
    unit, least = gaps.mean(axis=1, keepdims=True), np.exp(-_LEVELS[-1])
    lowest = scaling.limits(values[scaling.parameter.name][:, 0])[0] + np.log(unit[:, 0])
    is_even = (sizes > least * unit).all() and (gaps > least * unit).mean(axis=1).min() > 0.75
    return bool(is_even and lowest.max() < 1)


class ProfiledNet:
    """`param_map` and `ends` are the fitter's."""

    def __init__(
        self,
        likelihood: Likelihood,
        surface: Surface,
        found: StableDomain,
        scaling: Scaling,
        param_map: ParameterMap,
        ends: Array,
    ) -> None:
        self._formula = likelihood.formula
        self.scaling = scaling
        self._map = param_map
        self._ends = ends
        self.dimensions = param_map.size - 1
        is_free = np.arange(param_map.size) != scaling.axis
        face = replace(found, box=found.box * is_free, base_points=found.base_points * is_free)
        count = _NET_SIZES.get(self.dimensions, _LARGEST_NET)
        regions = min(16 * self.dimensions, 48, count // 4)
        self.net = spread_net(_directions(surface), face, count, regions, rounds=2)
        assert surface.index is not None
        first, second = surface.index.utilities(param_map.values(self.net.points, is_open=True))
        units = np.nan_to_num(
            -np.log(_typical(np.abs(second - first), self.dimensions)), posinf=0, neginf=0
        )
        #: Each shape, at the sensitivity nearest to a typical advantage of one.
        self.points = self._moved(param_map.close(self.net.points), units)
        self._values = param_map.values(self.points)
        low, high = scaling.limits(self._values[scaling.parameter.name][:, 0])[..., None]
        self._barrier = np.where((low - 0.1 > _LEVELS) | (high + 0.1 < _LEVELS), 1e30, 0).astype(
            "f4"
        )

    def _moved(self, x: Array, levels: Array) -> Array:
        axis, theta, x = self.scaling.axis, self._map.theta(x), x.copy()
        levels = np.clip(levels, *self.scaling.limits(theta[:, axis]))
        theta[:, axis] = self.scaling.moved(theta[:, axis], levels)
        x[:, axis] = np.nan_to_num(self._map.locate(theta)[:, axis])
        return np.clip(x, *self._ends)

    def scores(self, batch: Batch) -> Scores:
        parts = [self._profile(batch.take(rows)) for rows in blocks(len(batch), 1, 500)]
        table, levels = map(np.vstack, zip(*parts, strict=True))
        return Scores(
            self.net,
            self.dimensions,
            3 if self.dimensions == 1 else 1,
            table,
            lambda owner, shape: self._moved(self.points[shape], levels[owner, shape]),
        )

    def _profile(self, batch: Batch) -> tuple[Array, Array]:
        """Each data set's least loss at each shape, and the level at which it has it."""
        columns, firsts, seconds = _count_matrices(batch)
        both, shape = firsts + seconds, (len(batch), len(self.points))
        # The loss is the choices' doubt, plus the factor times the advantages that they forgo.
        sums = np.empty((len(_NODES) + 2, *shape), "f4")
        sums[-2] = batch.weights.sum(axis=1, keepdims=True)
        for rows in blocks(len(self.points), both.shape[1], 100_000):
            gaps = self._formula(take_rows(self._values, rows), columns)
            gaps = np.clip(gaps.T, -1e20, 1e20).astype("f4", order="C")
            sizes = np.abs(gaps)
            sums[-1, :, rows] = (firsts @ (sizes + gaps) + seconds @ (sizes - gaps)) / 2
            for total, factor in zip(sums, np.exp(_NODES).tolist(), strict=False):
                odds = np.exp(np.maximum(sizes * -factor, -30, out=gaps), out=gaps)
                total[:, rows] = both @ np.log1p(odds, out=odds)
        table, best = np.empty(shape), np.empty(shape, dtype=int)
        for rows in blocks(len(batch), len(self.points), 4000):
            losses = sums[:, rows].transpose(1, 2, 0) @ _interpolation()
            if self._barrier.any():
                losses += self._barrier
            best[rows] = losses.argmin(axis=2)
            table[rows] = np.take_along_axis(losses, best[rows, :, None], 2)[..., 0]
        return np.where(np.isnan(table), np.inf, table), _LEVELS[best]


@cache
def _interpolation() -> Array:
    """The loss at each of `_LEVELS`, as a linear function of the sums that `_profile` takes."""
    sizes = np.exp(np.linspace(-8, 3, 221))[:, None]
    known, wanted = (np.log1p(np.exp(-sizes * np.exp(levels))) for levels in (_NODES, _LEVELS))
    weights = np.linalg.lstsq(np.hstack([known, np.ones_like(sizes)]), wanted, None)[0]
    return np.vstack([weights, np.exp(_LEVELS)]).astype("f4")


def _count_matrices(batch: Batch) -> tuple[Columns, Any, Any]:
    """The union of the designs, and how often each data set chose each side at each point."""
    sides = np.hsplit(batch.outcomes.astype("f4"), 2)
    if batch.is_shared:
        return batch.columns, sides[0], sides[1]
    columns, point = batch.union()
    shape = len(batch), len(columns[POINT])
    firsts, seconds = (
        sparse.csr_array(
            (n[n > 0], point[n > 0], np.append(0, (n > 0).sum(axis=1).cumsum())), shape
        )
        for n in sides
    )
    return columns, firsts, seconds


def _typical(sizes: Array, dimensions: int) -> Array:
    """Many parameters can part the sizes by magnitudes, and then the small ones decide."""
    if dimensions <= 2:
        return sizes.mean(axis=1)
    rank = sizes.shape[1] // 4
    return 2 * np.partition(sizes, rank, axis=1)[:, rank] + 1e-9 * sizes.mean(axis=1)


def _directions(surface: Surface) -> Surface:
    """The surface of the advantages, whatever their common size."""
    index = surface.index
    assert index is not None

    def position(values: Values, rows: Array | slice) -> Array:
        first, second = index.utilities(values)
        gaps = second - first
        sizes = np.abs(gaps)
        return gaps / (sizes + 2 * _typical(sizes, surface.param_map.size - 1)[:, None] + 1e-300)

    probe = surface.probe and _directions(surface.probe)
    return Surface(surface.param_map, lambda anchors: position, surface.width, probe=probe)
