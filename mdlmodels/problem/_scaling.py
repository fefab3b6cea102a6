"""The parameters that scale all of a choice model's advantages at once.

That may be a sensitivity, a temperature or the log of either, or all coefficients of a linear
index. A *flow* moves one parameter with a number called the *level*,

    theta * exp(rate * level),    or    theta + rate * level    if it is additive.

Flows make a scaling if together they multiply all advantages by exp(level), and their path is then
a *ray*. The formula is tried at many values, so a theory need not declare them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels.families._index import Index
from mdlmodels.numerics._arrays import ALL, Array, Values, blocks
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter

#: A sensitivity whose range spans fewer factors of e is an ordinary parameter.
_SHORT = 3.0
#: The step in the level that finds the rates, which are then rounded to two decimals.
_STEP = 1e-6
#: A scaling is confirmed at these levels, which span 21 orders of magnitude.
_CONFIRMED_AT = -25, -2, 2, 25
#: The rounding that is allowed there, relative to a contrast's utilities.
_OWN_ROUNDING = 1e-11
#: More, relative to the largest of all: terms may cancel within one utility, which hides their
#: size.
_SHARED_ROUNDING = 1e-13


@dataclass(frozen=True)
class Scaling:
    """The flow of one parameter, the *pivot*, with those of any others that move with it."""

    axis: int
    parameter: Parameter
    is_additive: bool
    rate: float = 1.0
    companions: tuple["Scaling", ...] = ()

    @property
    def flows(self) -> tuple["Scaling", ...]:
        return self, *self.companions

    @property
    def is_alone(self) -> bool:
        return not self.companions

    @property
    def has_two_signs(self) -> bool:
        """Whether there are rays on both sides of zero, which none of them crosses."""
        return not self.is_additive and self.parameter.lower < 0 < self.parameter.upper

    @property
    def is_bounded(self) -> bool:
        """Whether rays end before the advantages grow without limit."""
        sign = 1 if self.parameter.upper > 0 else -1
        return np.isfinite(self.limits(sign)[1, 0])

    def moved(self, value: Array, level: Array | float) -> Array:
        """This parameter, after a move by `level`."""
        move = self.rate * level
        return value + move if self.is_additive else value * np.exp(move)

    def along_rays(self, param_map: ParameterMap, values: Values, level: Any) -> Values:
        """All parameters, after a move by one level, or by one for each row of values."""
        level = np.reshape(level, (-1, 1))
        changes = {}
        for flow in self.flows:
            name = flow.parameter.name
            changes[name] = flow.moved(values[name], level)
        return param_map.replaced(values, changes)

    def limits(self, value: Array | float) -> Array:
        """The levels, shape (2, m), at which rays through these values leave the range."""
        ends = np.array([[self.parameter.lower], [self.parameter.upper]])
        moves = ends - value if self.is_additive else np.log(np.maximum(ends / value, 0))
        return np.sort(moves / self.rate, axis=0)

    def limits_at(self, values: Values) -> Array:
        """The same from the values of all parameters."""
        return self.limits(values[self.parameter.name][:, 0])


def possible_flows(param_map: ParameterMap) -> list[Scaling]:
    """The ways in which one parameter might move along a ray, at a rate of one."""
    ordered = {name for pair in param_map.space.order for name in pair}
    factors = []
    shifts = []
    for axis, parameter in enumerate(param_map.space.free):
        if parameter.name in ordered:
            continue
        factor = Scaling(axis, parameter, is_additive=False)
        if _keeps_range(factor) or not factor.has_two_signs:
            factors.append(factor)
        if parameter.lower < 0:
            shifts.append(replace(factor, is_additive=True))
    return factors + shifts


def trial_parameters(param_map: ParameterMap) -> Array:
    """A few rows of ordinary free parameters, which are enough to refute a scaling."""
    z = param_map.ordinary_points(8, seed=4)
    return param_map.theta(param_map.close(z))


def find_scaling(param_map: ParameterMap, index: Index) -> Scaling | None:
    """The scaling of an index, if it has one and other parameters beside it.

    By Euler's theorem on homogeneous functions, the advantages are then the sum of their own
    derivatives along the flows, each times its rate. Least squares at a few ordinary points give
    the rates, and the result must hold to rounding far along the rays.
    """
    flows = possible_flows(param_map)
    if param_map.size < 2 or not flows:
        return None
    theta = trial_parameters(param_map)
    first, second = index.utilities(param_map.values_at(theta))
    gaps = second - first
    sizes = abs(first) + abs(second)
    usable = np.isfinite(sizes).all(axis=1) & gaps.any(axis=1)
    if usable.sum() < len(theta) / 2:
        return None
    theta = theta[usable]
    gaps = gaps[usable]
    sizes = sizes[usable]

    def gaps_after(flows: list[Scaling], level: float, rows: slice = ALL) -> Array:
        there = theta[rows].copy()
        for flow in flows:
            there[:, flow.axis] = flow.moved(there[:, flow.axis], level)
        first, second = index.utilities(param_map.values_at(there))
        return second - first

    def triangle(rows: slice) -> Any:
        """The R of the derivatives and the advantages, which is all that least squares need."""
        table = np.empty((len(flows) + 1, *gaps[rows].shape))
        for j, flow in enumerate(flows):
            slope = (gaps_after([flow], _STEP, rows) - gaps[rows]) / _STEP
            table[j] = np.nan_to_num(slope / largest[rows], posinf=0, neginf=0)
        table[-1] = gaps[rows] / largest[rows]
        return np.linalg.qr(table.reshape(len(table), -1).T, mode="r")

    largest = abs(gaps).max(axis=1, keepdims=True)
    table = np.vstack([*map(triangle, blocks(len(gaps), gaps.shape[1]))])
    rounding = np.finfo(float).eps * max(gaps.size, len(flows))
    rates = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=rounding)[0].round(2)
    flows = [replace(flows[j], rate=rates[j]) for j in np.flatnonzero(rates)]
    scaling = joined_flows(param_map, flows, theta)
    allowed = _OWN_ROUNDING * sizes + _SHARED_ROUNDING * sizes.max(axis=1, keepdims=True)
    misses = (gaps_after(flows, level) * np.exp(-level) - gaps for level in _CONFIRMED_AT)
    if scaling and all((abs(miss) <= allowed).all() for miss in misses):
        return scaling
    return None


def joined_flows(param_map: ParameterMap, flows: Sequence[Scaling], theta: Array) -> Scaling | None:
    """The flows as one, if they make rays that are long at the free parameters `theta`."""
    moving = {flow.parameter.name for flow in flows}
    if len(moving) < len(flows):
        return None
    if len(flows) > 1 and not all(map(_keeps_range, flows)):
        return None
    # Every ray must cross the face on which the pivot is held, so that face may not move with it.
    # A pivot with two signs is held at the open coordinates -1 and 1, which must have those signs.
    held = np.outer([-1, 1], np.ones(param_map.size))
    below, above = param_map.theta(param_map.close(held))
    pivots = [
        flow
        for flow in flows
        if not param_map.scale_sources(flow.axis) & moving
        and (not flow.has_two_signs or below[flow.axis] * above[flow.axis] < 0)
    ]
    if not pivots:
        return None
    pivot = min(pivots, key=lambda flow: flow.has_two_signs)
    if np.ptp(pivot.limits(theta[0, pivot.axis])) > _SHORT:
        return replace(pivot, companions=tuple(flow for flow in flows if flow is not pivot))
    return None


def _keeps_range(flow: Scaling) -> bool:
    """Whether no level takes the parameter out of its range."""
    fixed_points = {-np.inf, np.inf} if flow.is_additive else {-np.inf, 0, np.inf}
    return {flow.parameter.lower, flow.parameter.upper} <= fixed_points
