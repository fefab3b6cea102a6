"""The cone of a choice model that is no plain logit or probit, by way of a *surrogate* logit.

The model may have a lapse, a bias or any link with thin tails, and be known only through its
probabilities. A logit with the same advantages has its ridges in the same places, so its element
serves as an importance density: its cone says where to look, and the model's own element is
measured there. Interval outcomes have a surrogate too as sigma nears zero, a probit at each cut.

A *nuisance* parameter is one that does not move the ridges, as a lapse rate does not. The
surrogate's cone leaves it out, and it is drawn at random for each ray.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from mdlmodels.complexity.fia._cone import SPACING, Cone, Nodes
from mdlmodels.complexity.fia._element import VolumeElement, spanned
from mdlmodels.complexity.fia._hidden_index import find_hidden_index
from mdlmodels.families._index import Choices, Index, Link, logit_information
from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._arrays import Array, Columns, Values, blocks, row_norms, take_rows
from mdlmodels.numerics.integrate._sampling import Warp, capped
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._binding import subdesign_rows
from mdlmodels.problem._scaling import Scaling, find_scaling

#: The surrogate's advantages are the model's times the best of these at which it covers the ridges.
_FACTORS = 2 ** np.arange(2, -2.6, -0.25)
#: It covers them if the model's squared speed is nowhere more than so many times its own.
_COVER = 25.0
#: The advantages at which that is checked, from a ridge's crest to far down its flank.
_CHECKED = np.array([0.5, 3, 6, 12, 25, 60])
#: So many ordinary rays are tried.
_TRIAL_RAYS = 32
#: A hidden index is read at so small a move there, since telling nuisance needs it nearly linear.
_PRECISE_MOVE = 1e-7
#: The step in the level that measures a squared speed, to a few percent.
_SPEED_STEP = 0.02
#: A model with a lower squared speed is at rest, and needs no cover.
_AT_REST = 1e-10
#: A smaller lead of the best alternative is a tie, at which nothing moves along a ray.
_TIE = 0.1
#: Up to this lead a point is on a ridge's crest.
_CREST = 0.6
#: Beyond this one it is on the flank.
_FLANK = 1
#: An advantage so large decides a choice under any link with thin tails.
_DECISIVE = 200 * np.exp(3)
#: A smaller change of a probability, or a smaller share of a squared speed, is none.
_CHANGED = 1e-4
#: A smaller turn of the advantages' direction is an error of their reading.
_TURNED = 1e-5
#: A step may move a prediction so far and still give its derivative to six digits.
_LINEAR = 2e-3
#: The first step in the level, along which the ridge is wide.
_LEVEL_STEP = 1e-4
#: A step may shrink so often, which spans the digits of a coordinate.
_SHRINKINGS = 5
#: A change so large has saturated, and understates how far its step must shrink.
_SATURATED = 0.3
#: A node that overflows takes the ratio of one of so many next below it in level.
_STAND_INS = 32


def cone_of(element: VolumeElement) -> Cone | None:
    """The model's own cone if it has one, or else a surrogate's if that covers its ridges."""
    surface = element.surface
    param_map = element.param_map
    assert surface.likelihood is not None
    declared = surface.likelihood.surrogate_index(surface.points, surface.counts)
    if declared and (scaling := find_scaling(param_map, declared)):
        return SurrogateCone(element, declared, scaling, [])
    choices = surface.choices
    if choices is None or param_map.size < 2:
        return None
    index = surface.index
    scaling = find_scaling(param_map, index) if index else None
    if index and scaling and index.link.is_exact:
        return Cone(element, index, scaling)

    ordinary = param_map.values(param_map.ordinary_points(8, seed=4), is_open=True)
    is_possible = (choices.log_probabilities(ordinary, choices.columns) > LOG_ZERO).any(axis=0)
    choices = replace(choices, available=choices.available & is_possible)
    rows = subdesign_rows(choices.columns)
    few = replace(
        choices,
        columns=take_rows(choices.columns, rows),
        counts=choices.counts[rows],
        available=choices.available[:, rows],
    )
    if index and scaling:
        link = precise_link = index.link
    elif hidden := find_hidden_index(few, param_map, element.domain.box):
        scaling = hidden.scaling
        link = Link(hidden.utilities, choices.broadcasts, logit_information)
        precise = replace(hidden, move=_PRECISE_MOVE)
        precise_link = replace(link, utilities=precise.utilities)
    else:
        return None
    trial = _Trial(param_map, few, few.index(precise_link), scaling)
    nuisance = trial.nuisance_axes()
    if len(nuisance) + 1 == param_map.size:
        return None
    factor = trial.best_factor(nuisance)
    if factor is None:
        return None

    def utilities(values: Values, columns: Columns) -> tuple[Array, ...]:
        return tuple(factor * utility for utility in link.utilities(values, columns))

    surrogate = choices.index(Link(utilities, link.broadcasts, logit_information))
    return SurrogateCone(element, surrogate, scaling, nuisance)


@dataclass(frozen=True)
class _Trial:
    """A model beside its would-be surrogate, at ordinary values on a few design points."""

    param_map: ParameterMap
    choices: Choices
    index: Index
    scaling: Scaling

    @property
    def _rays(self) -> Array:
        return self.param_map.ordinary_points(_TRIAL_RAYS, seed=6)

    def _values(self, z: Array) -> Values:
        return self.param_map.values(z, is_open=True)

    def _gaps(self, z: Array) -> Array:
        first, second = self.index.utilities(self._values(z))
        return np.nan_to_num(second - first)

    def _probabilities(self, z: Array, level: Array) -> Array:
        """The model's, at a level on each ray or else at its end: (m, alternatives, points)."""
        values = self._values(z)
        level = np.minimum(level, self.scaling.limits_at(values)[1])
        moved = self.scaling.along_rays(self.param_map, values, level)
        return np.exp(self.choices.log_probabilities(moved, self.choices.columns))

    def nuisance_axes(self) -> list[int]:
        """The axes that only stretch the advantages, or that act where all choices are decided.

        Each axis is moved on each ray. The first kind turns the vector of advantages on under a
        quarter of them. The second changes decided choices on most of them, and reverses none.
        """
        z = self._rays
        gaps = self._gaps(z)
        smallest = np.where(gaps != 0, abs(gaps), np.inf).min(axis=1)
        decided = np.log(_DECISIVE / smallest)
        axes = []
        for axis, move in enumerate(0.7 * np.eye(z.shape[1])):  # about a factor of two
            if axis == self.scaling.axis:
                continue
            moved = self._gaps(z + move)
            turns = row_norms(gaps / row_norms(gaps)[:, None] - moved / row_norms(moved)[:, None])
            only_stretches = np.mean(turns > _TURNED) < 0.25
            changes = abs(self._probabilities(z + move, decided) - self._probabilities(z, decided))
            acts_late = np.mean(changes.max(axis=(1, 2)) > _CHANGED) > 0.5
            keeps_signs = (gaps * moved >= 0).all()
            if only_stretches or (acts_late and keeps_signs and not self.scaling.is_bounded):
                axes.append(axis)
        return axes

    def _test_points(self, nuisance: list[int]) -> tuple[Array, Array, Array]:
        """Rays on the surrogate's face, the same with nuisance parameters varied, and levels.

        Each ray comes at the levels that give one contrast each of the checked advantages:
        first its narrowest ridge, and then any other.
        """
        varied = np.tile(self._rays, (2 * len(_CHECKED), 1))
        advantages = np.tile(_CHECKED.repeat(_TRIAL_RAYS), 2)
        z = varied.copy()
        z[:, nuisance] = 0
        sizes = abs(self._gaps(z))
        is_untied = sizes > 1e-9 * sizes.max(axis=1, keepdims=True)
        ranked = np.sort(np.where(is_untied, sizes, np.nan))
        rows = np.arange(len(z))
        rank = 7 * rows % np.maximum(is_untied.sum(axis=1), 1)  # any stride would do
        rank[: len(z) // 2] = 0
        level = np.log(advantages / ranked[rows, rank])
        kept = np.isfinite(level)
        level = np.minimum(level, self.scaling.limits_at(self._values(z))[1])
        return z[kept], varied[kept], level[kept]

    def best_factor(self, nuisance: list[int]) -> float | None:
        """The factor on the surrogate's advantages; None if its ridges are not the model's.

        Both are compared by their squared speeds along the rays, at each design point. With those
        of the model f and of the surrogate g, importance sampling has a variance that grows with
        sum(f / sqrt(g)) * sum(sqrt(g)). The best factor has the least.
        """
        z, varied, level = self._test_points(nuisance)
        each = self.index.link.utilities(self._values(z), self.choices.columns)
        utilities = np.where(self.choices.available, np.stack(each, axis=1), -np.inf)
        utilities *= np.exp(level)[:, None, None]
        ranked = np.sort(utilities, axis=1)
        lead = ranked[:, -1] - ranked[:, -2]

        def surrogate(factor: float) -> Array:
            return _squared_speeds(lambda step: softmax(factor * np.exp(step) * utilities, axis=1))

        def model(z: Array) -> Array:
            return _squared_speeds(lambda step: self._probabilities(z, level + step))

        # The model must move on the surrogate's crests, but for a stray point or two.
        central = model(z)
        is_still = np.nan_to_num(central, nan=1) < _CHANGED * surrogate(1)
        if is_still[(lead > _TIE) & (lead < _CREST)].sum() > 2:
            return None
        f = np.fmax(central, model(varied))
        variances = {}
        for factor in _FACTORS:
            g = surrogate(factor) + _AT_REST / _COVER
            # Within a ridge no surrogate is far too slow, but its flanks may be too short.
            if not (f > _COVER * g)[lead > _FLANK].any():
                speeds = np.sqrt(g)
                variances[factor] = np.nansum((f / speeds)[lead > _TIE]) * np.nansum(speeds)
        return min(variances, key=variances.__getitem__, default=None)


def _squared_speeds(probabilities: Callable[[float], Array]) -> Array:
    """The information on the level, 4 sum((d sqrt(p) / d level)²), shape (m, points).

    `probabilities` takes a step in the level, which is backward since a ray may end here.
    """
    change = np.sqrt(probabilities(0)) - np.sqrt(probabilities(-_SPEED_STEP))
    return ((2 / _SPEED_STEP * change) ** 2).sum(axis=1)


class SurrogateCone(Cone):
    """A surrogate's cone, with a `correction` from its volume to the model's.

    One node of each ray is drawn in proportion to its mass, and the nuisance parameters from a
    learned warp. The ratio of the two elements there is unbiased for the ratio on the whole ray.
    """

    def __init__(
        self, element: VolumeElement, index: Index, scaling: Scaling, nuisance: list[int]
    ) -> None:
        super().__init__(element, index, scaling, nuisance)
        self._surface = element.surface
        self._nuisance = element.face([scaling.axis, *self.axes])
        self._warp = Warp.identity(len(nuisance))
        self._rng = np.random.default_rng(0)

    def learn(self, z: Array, nodes: Nodes, weights: Array) -> None:
        if self._nuisance.axes:
            uniform, ratios = self._sample(z, nodes)
            self._warp = self._warp.matched(uniform, capped(weights * ratios))

    def correction(self, z: Array, nodes: Nodes) -> Array:
        return self._sample(z, nodes)[1]

    def _sample(self, z: Array, nodes: Nodes) -> tuple[Array, Array]:
        """For each ray, the uniform numbers that drew its nuisance parameters, and its ratio."""
        axes = self._nuisance.axes
        uniform = self._rng.random((len(z), len(axes)))
        ray_ratios = np.zeros(len(z))
        # The least of these keys falls on each node of a ray in proportion to its mass.
        keys = self._rng.exponential(size=len(nodes)) / nodes.mass
        order = np.lexsort((keys, nodes.ray))
        is_least = np.diff(nodes.ray[order], prepend=-1) != 0
        nodes = nodes.take(order[is_least])
        z = z[nodes.ray]
        ratios = SPACING / nodes.mass
        if axes:
            points, warp_slopes = self._warp(uniform[nodes.ray])
            drawn, slopes = self._nuisance.locate(points)
            z[:, axes] = drawn[:, axes]
            ratios *= (warp_slopes * slopes).prod(axis=1)
        for rows in blocks(len(z), self._surface.width):
            ratios[rows] *= self._model_element(z[rows], nodes.level[rows])
        # Where exp(tau * value) overflows, the nodes next below in level stand in.
        order = np.argsort(nodes.level, kind="stable")
        ratios = ratios[order]
        is_known = np.isfinite(ratios)
        if is_known.any():
            below = np.cumsum(is_known) - 1 - self._rng.integers(_STAND_INS, size=len(z))
            stand_ins = ratios[is_known][np.maximum(below, 0)]
            ray_ratios[nodes.ray[order]] = np.where(is_known, ratios, stand_ins)
        return uniform, ray_ratios

    def _values(self, x: Array) -> Values:
        """At open coordinates whose last column is the level."""
        values = self.param_map.values(x[:, :-1], is_open=True)
        return self.scaling.along_rays(self.param_map, values, x[:, -1])

    def _model_element(self, z: Array, level: Array) -> Array:
        """The model's own element, with the level in place of the scaling axis; NaN if undefined.

        A ridge may be far narrower than a step, so each step shrinks until it stays on the ridge.
        """
        count, k = z.shape
        x = np.column_stack([z, level])
        chart = self._surface.chart(self._values(x))
        first_steps = self.steps(z)
        first_steps[:, self._nuisance.axes] *= 10  # these cross no ridge
        first_steps[:, self.scaling.axis] = _LEVEL_STEP
        tangents = np.empty((count, k, self._surface.width))
        for axis, steps in enumerate(first_steps.T):
            direction = np.eye(k + 1)[k if axis == self.scaling.axis else axis]
            rows = np.arange(count)
            for _ in range(_SHRINKINGS):
                move = np.outer(steps[rows], direction)
                ahead = chart(self._values(x[rows] + move), rows)
                change = ahead - chart(self._values(x[rows] - move), rows)
                tangents[rows, axis] = change / (2 * steps[rows, None])
                largest = abs(change).max(axis=1)
                aim = _LINEAR * np.where(largest < _SATURATED, 0.3, 0.03)  # well within the limit
                steps[rows] *= aim / largest
                rows = rows[largest > 2 * _LINEAR]
                if not rows.size:
                    break
        is_defined = np.isfinite(tangents).all(axis=(1, 2))
        tangents[~is_defined] = 0
        return np.where(is_defined, spanned(tangents), np.nan)
