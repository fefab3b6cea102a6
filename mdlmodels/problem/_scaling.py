"""The parameters that scale all of a choice model's advantages at once.

That may be a sensitivity, a temperature or the log of either, or all coefficients of a linear
index. The formula is tried at many values, so a theory need not declare them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels.families._index import Index
from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.numerics._differences import Stencil
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter

#: A sensitivity whose range spans fewer factors of e is an ordinary parameter.
_SHORT = 3.0


@dataclass(frozen=True)
class Scaling:
    """Along a ray, `parameter` or its log moves by `rate` as the advantages grow by a factor e."""

    axis: int
    parameter: Parameter
    is_additive: bool
    rate: float
    #: Those of the other parameters that move with it.
    companions: tuple["Scaling", ...] = ()

    @property
    def is_alone(self) -> bool:
        return not self.companions

    @property
    def has_two_signs(self) -> bool:
        return not self.is_additive and self.parameter.lower < 0 < self.parameter.upper

    @property
    def is_bounded(self) -> bool:
        """Whether rays end before the advantages grow without limit."""
        return bool(
            np.isfinite(self.limits(np.array([1.0 if self.parameter.upper > 0 else -1.0]))[1, 0])
        )

    def moved(self, value: Array, level: Array | float) -> Array:
        move = self.rate * level
        return value + move if self.is_additive else value * np.exp(move)

    def along_rays(self, param_map: ParameterMap, values: Values, level: Any) -> Values:
        """All parameters, after a move by `level`."""
        flows = {flow.parameter.name: flow for flow in (self, *self.companions)}
        return param_map.replaced(values, {n: f.moved(values[n], level) for n, f in flows.items()})

    def level(self, value: Array, moved: Array) -> Array:
        """The inverse of `moved`."""
        return (
            moved - value if self.is_additive else np.log(np.maximum(moved / value, 0))
        ) / self.rate

    def limits(self, value: Array) -> Array:
        """The levels, shape (2, m), at which rays through these values leave the range."""
        ends = np.array([[self.parameter.lower], [self.parameter.upper]])
        return np.sort(self.level(value, ends), axis=0)


def possible_flows(param_map: ParameterMap) -> list[Scaling]:
    """The ways in which one parameter might move along a ray, at a rate of one."""
    ordered = {name for pair in param_map.space.order for name in pair}
    free = [(j, p) for j, p in enumerate(param_map.space.free) if p.name not in ordered]
    flows = [
        Scaling(j, p, False, 1.0) for j, p in free if _keeps_range(p) or not p.lower < 0 < p.upper
    ]
    return flows + [Scaling(j, p, True, 1.0) for j, p in free if p.lower < 0]


def find_scaling(param_map: ParameterMap, index: Index) -> Scaling | None:
    if param_map.size < 2 or not (flows := possible_flows(param_map)):
        return None
    z = param_map.ordinary_points(8, seed=4)
    theta = param_map.theta(param_map.close(z))

    def gaps(values: Values) -> tuple[Array, Array]:
        first, second = index.utilities(values)
        return second - first, np.abs(first) + np.abs(second)

    gap, size = gaps(param_map.values_at(theta))
    usable = np.isfinite(size).all(axis=1) & gap.any(axis=1)
    if usable.sum() < 4:
        return None
    theta, gap, size = theta[usable], gap[usable], size[usable]

    def moved(flows: list[Scaling], levels: Any) -> Array:
        there = theta.copy()
        for flow, level in zip(flows, np.broadcast_to(levels, len(flows)), strict=True):
            there[:, flow.axis] = flow.moved(there[:, flow.axis], level)
        return gaps(param_map.values_at(there))[0]

    def is_exact(flows: list[Scaling]) -> bool:
        misses = (moved(flows, level) * np.exp(-level) - gap for level in (-25.0, -2.0, 2.0, 25.0))
        # Terms may cancel within one utility, whose size then understates its rounding.
        allowed = 1e-11 * size + 1e-13 * size.max(axis=1, keepdims=True)
        return all((np.abs(miss) <= allowed).all() for miss in misses)

    # Euler's theorem: the gaps are a combination of their own derivatives along the flows.
    unit = 1 / np.abs(gap).max(axis=1, keepdims=True)
    stencil = Stencil(np.zeros(len(flows)), 1e-6 * np.eye(len(flows)), "forward")
    changes = stencil.first([moved(flows, levels) for levels in stencil.points])
    slopes = [(change * unit).ravel() * 1e6 for change in changes]
    fit = np.linalg.lstsq(np.nan_to_num(slopes, posinf=0, neginf=0).T, (gap * unit).ravel(), None)
    flows = [
        replace(flow, rate=float(rate))
        for flow, rate in zip(flows, fit[0].round(2), strict=True)
        if rate
    ]
    scaling = joined_flows(param_map, flows, theta)
    return scaling if scaling and is_exact(flows) else None


def joined_flows(param_map: ParameterMap, flows: Sequence[Scaling], theta: Array) -> Scaling | None:
    """The flows as one, if they make rays that are long at the free parameters `theta`."""
    if not flows or len({flow.axis for flow in flows}) < len(flows):
        return None
    if len(flows) > 1 and not all(_keeps_range(f.parameter, f.is_additive) for f in flows):
        return None
    # Every ray must cross the face on which the pivot is held, so that face may not move with it.
    moving = {flow.parameter.name for flow in flows}
    steady = [flow for flow in flows if not param_map.scale_sources(flow.axis) & moving]
    sides = param_map.theta(param_map.close(np.outer([-1.0, 1.0], np.ones(param_map.size))))
    steady = [f for f in steady if not f.has_two_signs or sides[:, f.axis].prod() < 0]
    if not steady:
        return None
    pivot = min(steady, key=lambda flow: flow.has_two_signs)
    is_long = np.ptp(pivot.limits(theta[:1, pivot.axis])) > _SHORT
    return replace(pivot, companions=tuple(f for f in flows if f is not pivot)) if is_long else None


def _keeps_range(parameter: Parameter, is_additive: bool = False) -> bool:
    ends = (-np.inf, np.inf) if is_additive else (-np.inf, 0, np.inf)
    return parameter.lower in ends and parameter.upper in ends
