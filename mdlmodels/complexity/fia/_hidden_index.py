"""The utilities behind a choice model that gives only its probabilities.

While a sensitivity is very low, the log probabilities move in proportion to the utilities u, under
any smooth link and any lapse. With the *base* their value at a sensitivity of zero,

    log p(level) - base = exp(level) * u + terms of second order,

up to a factor and a shift that all alternatives share. So u can be read off at a level where that
*move* is small, yet well above rounding. Log probabilities have shape (m, alternatives, points).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations, islice
from typing import Any

import numpy as np

from mdlmodels._errors import MDLError
from mdlmodels.families._index import Choices
from mdlmodels.numerics._arrays import Array, Columns, Values, take_rows
from mdlmodels.numerics._cube import spread_points
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._scaling import Scaling, joined_flows, possible_flows, trial_parameters

#: The log probabilities are read where they have moved by about so much: nearly linear, yet
#: precise.
_MOVE = 1e-3
#: Below this share of that, a design point has too few digits, and is read at a level of its own.
_FAINT = 1e-4
#: A smaller move is lost in rounding.
_ROUNDING = 1e-14
#: A larger one is no longer in proportion to the sensitivity.
_NONLINEAR = 0.05
#: So low a level is a sensitivity of zero.
_BASE_LEVEL = -600.0
#: The first guess, which makes advantages of ordinary size move by about the aim.
_FIRST_LEVEL = -8.0
#: A higher level would overflow.
_TOP_LEVEL = 700
#: The first stride up from a move that is lost in rounding.
_UP = 16
#: The first stride down from one that has saturated.
_DOWN = -5
#: The most readings of a row, enough to stride across all levels and to bisect.
_READINGS = 14
#: A row that has not moved after so many is a true tie.
_TIE_READINGS = 6
#: A move within this factor of its aim will do.
_SLACK = 10
#: So will a bracket of levels so narrow, which holds a jump.
_NARROW = 0.5
#: A base with log odds beyond this is no bounded bias, but a term that the rays leave out.
_LARGEST_BIAS = 6.0
#: Biases closer than this are equal.
_SAME_BIAS = 1e-6
#: The bias is this quantile, so that a few wild points do not count.
_BIAS_QUANTILE = 0.7
#: The points go this far out, where a term that the rays leave out is large.
_BIAS_BOX = 12
#: The rate is read from smaller moves, whose second order is negligible.
_RATE_MOVE = 1e-5
#: Still smaller ones have too few digits.
_LEAST_RATE_MOVE = 1e-7
#: A move that grows as a lower power of a parameter is not taken for a sensitivity's.
_LEAST_POWER = 0.1
#: Nor is one with a higher power.
_GREATEST_POWER = 5
#: The power must fit to this relative error.
_MISFIT = 0.02
#: A move so large all but decides a choice.
_DECISIVE = 5
#: The most sets of parameters that are tried as the scaling ones.
_MOST_SETS = 150


@dataclass(frozen=True)
class HiddenIndex:
    """Reads the utilities of `choices` along the rays of `scaling`."""

    choices: Choices
    param_map: ParameterMap
    scaling: Scaling
    move: float = _MOVE

    def logs(self, values: Values, columns: Columns, level: Any = _BASE_LEVEL) -> Array:
        """The log probabilities at a level on each ray."""
        moved = self.scaling.along_rays(self.param_map, values, level)
        return self.choices.log_probabilities(moved, columns)

    def highest(self, values: Values) -> Array:
        """The level at which each ray ends."""
        return np.minimum(self.scaling.limits_at(values)[1], _TOP_LEVEL)

    def read(self, values: Values, columns: Columns, base: Array) -> tuple[Array, Array]:
        """The moves from the base, and the levels (m,) at which the largest is about `move`.

        A safeguarded search finds each level. It extrapolates from a move that can be measured,
        else doubles its stride, and bisects if it would leave the bracket.
        """
        moves = np.empty(base.shape)
        rows = np.arange(len(base))
        low = np.full(len(base), _BASE_LEVEL)
        high = self.highest(values)
        level = np.minimum(_FIRST_LEVEL, high)
        for reading in range(1, _READINGS + 1):
            own = {name: c if c.ndim == 1 else c[rows] for name, c in columns.items()}
            here = level[rows]
            moves[rows] = self.logs(take_rows(values, rows), own, here) - base[rows]
            size = _largest(moves[rows])
            is_low = size < self.move / _SLACK
            low = np.where(is_low, here, low)
            high = np.where(is_low, high, here)
            is_high = size > _SLACK * self.move
            going = (is_low | is_high) & (high - low > _NARROW)
            if reading >= _TIE_READINGS:
                going &= size > 0
            if reading == _READINGS or not going.any():
                break
            is_measured = (size > _ROUNDING) & (size < _NONLINEAR)
            stride = np.where(is_low, _UP, _DOWN) * 2 ** (reading - 1)
            guess = here + np.where(is_measured, np.log(self.move / size), stride)
            is_bracketed = (low < guess) & (guess < high)
            guess = np.where(is_bracketed, guess, (low + high) / 2)
            rows = rows[going]
            level[rows] = guess[going]
            low = low[going]
            high = high[going]
        return moves, level

    def utilities(self, values: Values, columns: Columns) -> tuple[Array, ...]:
        """Each alternative's, of shape (m, points)."""
        base = self.logs(values, columns)
        moves, level = self.read(values, columns, base)
        utilities = moves * np.exp(-level)[:, None, None]
        row, point = np.nonzero(abs(moves).max(axis=1) < _FAINT * self.move)
        if row.size and self.choices.broadcasts:
            # Each faint point becomes a row with a design of its own.
            own = {
                name: c[point, None] if c.ndim == 1 else c[row, point, None]
                for name, c in columns.items()
            }
            moves, level = self.read(take_rows(values, row), own, base[row, :, point, None])
            utilities[row, :, point] = moves[..., 0] * np.exp(-level)[:, None]
        return tuple(utilities.transpose(1, 0, 2))


def find_hidden_index(choices: Choices, param_map: ParameterMap, box: Array) -> HiddenIndex | None:
    """That of the scaling parameters with the most even base. `choices` may be of a few points.

    A base's *bias* is its largest log odds, at a high quantile over points well out in `box`.
    """
    theta = trial_parameters(param_map)
    ordinary = param_map.values_at(theta)
    spread = spread_points(box.clip(-_BIAS_BOX, _BIAS_BOX), 16, seed=5)
    anywhere = param_map.values(spread, is_open=True)
    best = None
    least_bias = _LARGEST_BIAS
    for flows in islice(_sets_of_flows(param_map), _MOST_SETS):
        scaling = joined_flows(param_map, flows, theta)
        if scaling is None:
            continue
        index = HiddenIndex(choices, param_map, scaling)
        with suppress(MDLError):  # the base lies outside the ranges, where a formula need not hold
            base = index.logs(anywhere, choices.columns)
            lowest = np.where(choices.available, base, 0).min(axis=1)
            log_odds = np.nan_to_num(base.max(axis=1) - lowest, nan=np.inf)
            bias = np.quantile(log_odds.max(axis=1), _BIAS_QUANTILE)
            if bias < least_bias - _SAME_BIAS and (rescaled := _at_true_rate(index, ordinary)):
                best = rescaled
                least_bias = bias
        if least_bias < _SAME_BIAS:
            break
    return best


def _largest(moves: Array) -> Array:
    """The size of each row's largest move."""
    return abs(moves).max(axis=(1, 2))


def _sets_of_flows(param_map: ParameterMap) -> Iterator[Sequence[Scaling]]:
    """One parameter in either direction; then all coefficients, or all but a few, or a few."""
    flows = sorted(possible_flows(param_map), key=lambda flow: flow.is_bounded)
    for flow in flows:
        yield [flow]
        yield [replace(flow, rate=-1.0)]
    factors = [flow for flow in flows if not flow.is_additive and not flow.is_bounded]
    count = len(factors)
    sizes = range(2, count + 1)
    for size in sorted(sizes, key=lambda size: min(count - size, size - 0.5)):
        yield from combinations(factors, size)


def _at_true_rate(index: HiddenIndex, values: Values) -> HiddenIndex | None:
    """The index with rates at which the moves grow like exp(level), or None if there are none.

    Small moves must grow like exp(power * level), and at that pace they must become decisive
    before the rays end. At least half of the rows must have moves that can show it.
    """
    columns = index.choices.columns
    base = index.logs(values, columns)
    moves, level = replace(index, move=_RATE_MOVE).read(values, columns, base)
    sizes = _largest(moves)
    is_used = (sizes > _LEAST_RATE_MOVE) & (sizes < _MOVE)
    if is_used.mean() < 0.5:
        return None
    lower = index.logs(values, columns, level - 1) - base
    power = np.median(np.log(sizes / _largest(lower))[is_used]).round(2)
    misfits = _largest(lower * np.exp(power) - moves) / sizes
    is_power_law = _LEAST_POWER < power < _GREATEST_POWER and np.median(misfits[is_used]) < _MISFIT
    rise = index.highest(values) - level
    last_sizes = np.minimum(sizes * np.exp(power * rise), 10 * _DECISIVE)
    if not (is_power_law and np.median(last_sizes[is_used]) > _DECISIVE):
        return None
    pivot, *others = (replace(flow, rate=flow.rate / power) for flow in index.scaling.flows)
    return replace(index, scaling=replace(pivot, companions=tuple(others)))
