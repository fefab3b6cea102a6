"""A *guide*: a logit whose ridges lie where those of another choice model do.

That model may have a lapse, a bias or any link with thin tails, and be known only through its
probabilities. The guide's cone says where to look, and the model's own volume element is measured
there. An *aside* is a parameter that does not move the ridges, as a lapse rate does not.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mdlmodels.complexity.fia._cone import Cone
from mdlmodels.complexity.fia._element import VolumeElement, spanned
from mdlmodels.complexity.fia._hidden_index import find_hidden_index
from mdlmodels.complexity.fia._rays import SPACING, Nodes
from mdlmodels.families._index import Choices, Index, Link, logit_information
from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._arrays import Array, Columns, Values, blocks, row_norms, take_rows
from mdlmodels.numerics.integrate._sampling import Warp, capped
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._binding import subdesign_rows
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._scaling import Scaling, find_scaling
from mdlmodels.problem._surface import Surface

#: The guide's advantages are scaled by the best of these at which its ridges cover the model's.
_WIDTHS = 2 ** np.arange(2, -2.6, -0.25)
#: They cover them if the model's squared speed is nowhere more than so many times the guide's.
_COVER = 25.0
#: The advantages at which that is checked.
_CHECKED = np.array([0.5, 3, 6, 12, 25, 60])
#: A step may move a prediction so far and still give its derivative to six digits.
_LINEAR = 2e-3


def cone_of(surface: Surface, found: StableDomain) -> Cone | None:
    """The model's own cone if it has one, or else a guide's."""
    param_map, choices, index = surface.param_map, surface.choices, surface.index
    given = surface.likelihood and surface.likelihood.surrogate_index(
        surface.points, surface.counts
    )
    if given and (flow := find_scaling(param_map, given)):
        return GuidedCone(surface, found, given, flow, [])
    if choices is None or param_map.size < 2:
        return None
    scaling = find_scaling(param_map, index) if index else None
    if index and scaling and index.link.is_exact:
        return Cone(surface, found, index, scaling)
    rows = subdesign_rows(choices.columns)
    ordinary = param_map.values(param_map.ordinary_points(8, seed=4), is_open=True)
    is_possible = (choices.log_probabilities(ordinary, choices.columns) > LOG_ZERO).any(axis=0)
    choices = replace(choices, available=choices.available & is_possible)
    few = replace(
        choices,
        columns=take_rows(choices.columns, rows),
        counts=choices.counts[rows],
        available=choices.available[:, rows],
    )
    if index and scaling:
        link = exact = index.link
    elif hidden := find_hidden_index(few, param_map, found.box):
        scaling, link = (
            hidden.scaling,
            Link(hidden.utilities, choices.broadcasts, logit_information),
        )
        exact = replace(link, utilities=replace(hidden, move=1e-7).utilities)
    else:
        return None
    trial = _Trial(param_map, few, few.index(exact), scaling)
    asides = trial.asides()
    if len(asides) + 1 == param_map.size or not (width := trial.width(asides)):
        return None

    def utilities(values: Values, columns: Columns) -> tuple[Array, ...]:
        return tuple(width * utility for utility in link.utilities(values, columns))

    guide = choices.index(Link(utilities, link.broadcasts, logit_information))
    return GuidedCone(surface, found, guide, scaling, asides)


class _Trial:
    """A model beside its would-be guide, at ordinary values on a few design points."""

    def __init__(
        self, param_map: ParameterMap, choices: Choices, index: Index, scaling: Scaling
    ) -> None:
        self._map, self._choices, self._index, self._scaling = param_map, choices, index, scaling
        self._z = param_map.ordinary_points(32, seed=6)

    def _gaps(self, z: Array) -> Array:
        first, second = self._index.utilities(self._map.values(z, is_open=True))
        return np.nan_to_num(second - first)

    def _shares(self, z: Array, level: Array) -> Array:
        values = self._map.values(z, is_open=True)
        level = np.minimum(
            level, self._scaling.limits(values[self._scaling.parameter.name][:, 0])[1]
        )
        moved = self._scaling.along_rays(self._map, values, level[:, None])
        return np.exp(self._choices.log_probabilities(moved, self._choices.columns))

    def asides(self) -> list[int]:
        """The axes that only stretch the advantages, or that act where all choices are decided."""
        z, found = self._z, []
        gaps = self._gaps(z)
        decided = np.log(200 / np.where(gaps != 0, np.abs(gaps), np.inf).min(axis=1))
        for axis in set(range(self._map.size)) - {self._scaling.axis}:
            other = z + 0.7 * np.eye(self._map.size)[axis]
            moved = self._gaps(other)
            turns = row_norms(gaps / row_norms(gaps)[:, None] - moved / row_norms(moved)[:, None])
            changes = np.abs(self._shares(other, decided + 3) - self._shares(z, decided + 3))
            acts_late = (
                np.mean(changes.max(axis=(1, 2)) > 1e-4) > 0.5 and not self._scaling.is_bounded
            )
            if np.mean(turns > 1e-5) < 0.25 or (acts_late and (gaps * moved >= 0).all()):
                found.append(axis)
        return sorted(found)

    def width(self, asides: list[int]) -> float:
        """The factor on the guide's advantages; zero if its ridges are not the model's."""
        varied = np.tile(self._z, (2 * len(_CHECKED), 1))
        z, rows = varied.copy(), np.arange(len(varied))
        z[:, asides] = 0
        sizes = np.abs(self._gaps(z))
        # The narrowest ridge of each ray, and any other, at each of the advantages.
        ranked = np.sort(np.where(sizes > 1e-9 * sizes.max(axis=1, keepdims=True), sizes, np.nan))
        known = np.maximum(np.isfinite(ranked).sum(axis=1), 1)
        chosen = ranked[rows, np.where(rows < len(z) // 2, 0, rows * 7 % known)]
        level = np.log(np.tile(np.repeat(_CHECKED, len(self._z)), 2) / chosen)
        highest = self._scaling.limits(self._map.theta(self._map.close(z))[:, self._scaling.axis])[
            1
        ]
        z, varied, level = (a[np.isfinite(level)] for a in (z, varied, np.minimum(level, highest)))
        utilities = np.stack(
            self._index.link.utilities(self._map.values(z, is_open=True), self._choices.columns),
            axis=1,
        )
        utilities = (
            np.where(self._choices.available, utilities, -np.inf) * np.exp(level)[:, None, None]
        )

        def speeds(shares: Callable[[float], Array]) -> Array:
            return (((np.sqrt(shares(0.0)) - np.sqrt(shares(-0.02))) * 100) ** 2).sum(axis=1)

        def guide(width: float) -> Array:
            return speeds(lambda step: softmax(width * np.exp(step) * utilities, axis=1))

        central = speeds(lambda step: self._shares(z, level + step))
        model = np.fmax(central, speeds(lambda step: self._shares(varied, level + step)))
        ranked = np.sort(utilities, axis=1)
        lead = ranked[:, -1] - ranked[:, -2]
        if (np.nan_to_num(central, nan=1) < 1e-4 * guide(1))[(lead > 0.1) & (lead < 0.6)].sum() > 2:
            return 0.0

        def waste(width: float) -> float:
            """The variance of the model's speeds, when they are sampled by the guide's."""
            own = guide(width) + 1e-10 / _COVER
            # Within a ridge no guide is far too slow, but its flanks may be too short.
            if ((model > _COVER * own) & (lead > 1)).any():
                return np.inf
            return float(np.nansum((model / np.sqrt(own))[lead > 0.1]) * np.nansum(np.sqrt(own)))

        wastes = [waste(width) for width in _WIDTHS]
        return float(_WIDTHS[np.argmin(wastes)]) if np.isfinite(min(wastes)) else 0.0


class GuidedCone(Cone):
    """The guide's cone. One node of each ray, at random asides, compares the model with it."""

    def __init__(
        self,
        surface: Surface,
        found: StableDomain,
        index: Index,
        scaling: Scaling,
        asides: list[int],
    ) -> None:
        super().__init__(surface, found, index, scaling, asides)
        self._surface, self._width = surface, surface.width
        others = set(range(self.param_map.size)) - set(asides)
        self._asides = VolumeElement(surface, found, dict.fromkeys(others, 0.0))
        self._warp, self._rng = Warp.identity(len(asides)), np.random.default_rng(0)

    def learn(self, z: Array, nodes: Nodes, weights: Array) -> None:
        if self._asides.axes:
            uniform = self._rng.random((len(z), len(self._asides.axes)))
            self._warp = self._warp.matched(
                uniform, capped(weights * self._ratios(z, nodes, uniform))
            )

    def correction(self, z: Array, nodes: Nodes) -> Array:
        return self._ratios(z, nodes, self._rng.random((len(z), len(self._asides.axes))))

    def _ratios(self, z: Array, nodes: Nodes, uniform: Array) -> Array:
        # The least of these keys falls on each node of a ray in proportion to its mass.
        order = np.lexsort((self._rng.exponential(size=len(nodes)) / nodes.mass, nodes.ray))
        nodes = nodes.take(order[np.diff(nodes.ray[order], prepend=-1) != 0])
        z, stretch, ratios = z[nodes.ray], np.ones(len(nodes)), np.zeros(len(z))
        if axes := self._asides.axes:
            images, slopes = self._warp(uniform[nodes.ray])
            drawn, more = self._asides.locate(images)
            z[:, axes], stretch = drawn[:, axes], (slopes * more).prod(axis=1)
        parts = (self._element(z[b], nodes.level[b]) for b in blocks(len(z), self._width))
        found = np.concatenate([np.empty(0), *parts]) * stretch * SPACING / nodes.mass
        # Where exp(tau * value) overflows, the nodes next below in level stand in.
        order = np.argsort(nodes.level, kind="stable")
        known = np.isfinite(found[order])
        if known.any():
            below = np.maximum(np.cumsum(known) - 1 - self._rng.integers(32, size=len(z)), 0)
            ratios[nodes.ray[order]] = np.where(known, found[order], found[order][known][below])
        return ratios

    def _values(self, z: Array, level: Array, axis: int, steps: Array) -> Values:
        """After a step along an axis; along the scaling one, it changes the level."""
        if axis == self.axis:
            level = level + steps
        else:
            z = z + np.outer(steps, np.eye(z.shape[1])[axis])
        values = self.param_map.values(z, is_open=True)
        return self.scaling.along_rays(self.param_map, values, level[:, None])

    def _element(self, z: Array, level: Array) -> Array:
        """The model's own, with steps that stay on the ridge."""
        chart = self._surface.chart(self._values(z, level, self.axis, 0 * level))
        tangents, longest = np.empty((len(z), z.shape[1], self._width)), 10 * self.steps(z)
        for axis in range(z.shape[1]):
            steps, rows = longest[:, axis].copy(), np.arange(len(z))
            steps[:] = 1e-4 if axis == self.axis else steps / (10 if axis in self.axes else 1)
            for _ in range(5):
                ahead, behind = (
                    chart(self._values(z[rows], level[rows], axis, s * steps[rows]), rows)
                    for s in (1, -1)
                )
                tangents[rows, axis] = (ahead - behind) / (2 * steps[rows, None])
                largest = np.abs(ahead - behind).max(axis=1)
                steps[rows] *= np.where(largest < 0.3, 0.3, 0.03) * _LINEAR / largest
                if not (rows := rows[largest > 2 * _LINEAR]).size:
                    break
        is_defined = np.asarray(np.isfinite(tangents).all(axis=(1, 2)))
        return np.where(
            is_defined, spanned(np.where(is_defined[:, None, None], tangents, 0)), np.nan
        )
