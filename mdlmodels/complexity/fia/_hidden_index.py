"""The advantages behind a model that gives only its probabilities.

While a sensitivity is very low, the log probabilities move in proportion to the advantages, under
any smooth link and any lapse. Their value at a sensitivity of zero is the *base*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from mdlmodels._errors import MDLError
from mdlmodels.families._index import Choices
from mdlmodels.numerics._arrays import Array, Columns, Values, take_rows
from mdlmodels.numerics._cube import spread_points
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._scaling import Scaling, joined_flows, possible_flows

#: The log probabilities are read where they have moved by about so much. Below the second share of
#: that, a design point has too few digits, and is read at a level of its own.
_MOVE, _FAINT = 1e-3, 1e-4
#: A move between these is above rounding, and about in proportion to the sensitivity.
_MEASURABLE = 1e-14, 0.05
#: So low a level is a sensitivity of zero.
_BASE_LEVEL = -600.0
#: A base with log odds beyond this is no bounded bias, but a term that the rays leave out.
_LARGEST_BIAS = 6.0
#: The most sets of parameters that are tried as the scaling ones.
_MOST_SETS = 150


@dataclass(frozen=True)
class HiddenIndex:
    choices: Choices
    param_map: ParameterMap
    scaling: Scaling
    move: float = _MOVE

    def logs(self, values: Values, columns: Columns, level: Any) -> Array:
        moved = self.scaling.along_rays(self.param_map, values, np.reshape(level, (-1, 1)))
        return self.choices.log_probabilities(moved, columns)

    def highest(self, values: Values) -> Array:
        return np.minimum(self.scaling.limits(values[self.scaling.parameter.name][:, 0])[1], 700)

    def read(self, values: Values, columns: Columns, base: Array) -> tuple[Array, Array]:
        """The moves from the base, and for each row of values the level that makes them small."""
        count, highest = len(base), self.highest(values)
        moves, level, rows = np.empty(base.shape), np.minimum(-8.0, highest), np.arange(count)
        low, high = np.full(count, _BASE_LEVEL), highest.copy()
        for attempt in range(14):
            own = {name: c if c.ndim == 1 else c[rows] for name, c in columns.items()}
            moves[rows] = self.logs(take_rows(values, rows), own, level[rows]) - base[rows]
            size = np.abs(moves[rows]).max(axis=(1, 2))
            is_low, here = size < self.move / 10, level[rows]
            low[rows], high[rows] = np.where(is_low, [here, high[rows]], [low[rows], here])
            stride = np.where(is_low, 16, -5) * 2.0**attempt
            is_measured = (size > _MEASURABLE[0]) & (size < _MEASURABLE[1])
            then = here + np.where(is_measured, np.log(self.move / size), stride)
            then = np.where((low[rows] < then) & (then < high[rows]), then, (low + high)[rows] / 2)
            going = (is_low | (size > 10 * self.move)) & (high - low > 0.5)[rows] & (attempt < 13)
            going &= (size > 0) | (attempt < 5)  # a true tie
            if not (rows := rows[going]).size:
                break
            level[rows] = then[going]
        return moves, level

    def utilities(self, values: Values, columns: Columns) -> tuple[Array, ...]:
        base = self.logs(values, columns, _BASE_LEVEL)
        moves, level = self.read(values, columns, base)
        found = moves * np.exp(-level)[:, None, None]
        row, point = np.nonzero(np.abs(moves).max(axis=1) < _FAINT * self.move)
        if row.size and self.choices.broadcasts:
            own = {
                n: (c[point] if c.ndim == 1 else c[row, point])[:, None] for n, c in columns.items()
            }
            moves, level = self.read(take_rows(values, row), own, base[row, :, point, None])
            found[row, :, point] = moves[..., 0] * np.exp(-level)[:, None]
        return tuple(found.transpose(1, 0, 2))


def find_hidden_index(
    choices: Choices, param_map: ParameterMap, reach: Array
) -> HiddenIndex | None:
    """That of the scaling parameters with the most even base. `choices` may be of a few points."""
    theta = param_map.theta(param_map.close(param_map.ordinary_points(8, seed=4)))
    values = param_map.values_at(theta)
    anywhere = param_map.values(spread_points(np.clip(reach, -12, 12), 16, seed=5), is_open=True)
    found, least = None, _LARGEST_BIAS
    for flows in islice(_sets_of_flows(param_map), _MOST_SETS):
        if (scaling := joined_flows(param_map, flows, theta)) is None:
            continue
        try:
            index = HiddenIndex(choices, param_map, scaling)
            base = index.logs(anywhere, choices.columns, _BASE_LEVEL)
            bias = np.quantile(_largest_log_odds(base, choices.available), 0.7)
            if bias < least - 1e-6 and (true := _at_true_rate(index, values)):
                found, least = true, bias
        except MDLError:  # the base lies outside the ranges, where the formula need not hold
            continue
        if least < 1e-6:
            break
    return found


def _largest_log_odds(logs: Array, available: Array) -> Array:
    lowest = np.where(available, logs, 0).min(axis=1)
    return np.nan_to_num(logs.max(axis=1) - lowest, nan=np.inf).max(axis=1)


def _sets_of_flows(param_map: ParameterMap) -> Iterator[Sequence[Scaling]]:
    """One parameter in either direction; then all coefficients, or all but a few, or a few."""
    flows = sorted(possible_flows(param_map), key=lambda flow: flow.is_bounded)
    yield from ([replace(flow, rate=rate)] for flow in flows for rate in (1.0, -1.0))
    factors = [flow for flow in flows if not flow.is_additive and not flow.is_bounded]
    sizes = sorted(
        range(2, len(factors) + 1), key=lambda size: min(len(factors) - size, size - 0.5)
    )
    yield from chain.from_iterable(combinations(factors, size) for size in sizes)


def _at_true_rate(index: HiddenIndex, values: Values) -> HiddenIndex | None:
    """If the moves grow as a power of the flows at first, and saturate within their range."""
    columns, small = index.choices.columns, replace(index, move=1e-5)
    base = index.logs(values, columns, _BASE_LEVEL)
    moves, level = small.read(values, columns, base)
    sizes = np.abs(moves).max(axis=(1, 2))
    if (is_used := (sizes > 1e-7) & (sizes < 1e-3)).sum() < 4:
        return None
    lower = index.logs(values, columns, level - 1) - base
    power = np.median(np.log(sizes / np.abs(lower).max(axis=(1, 2)))[is_used]).round(2)
    misses = np.abs(lower * np.exp(power) - moves).max(axis=(1, 2)) / sizes
    rise = np.minimum(index.highest(values) - level, np.log(50 / sizes) / power)
    saturates = np.median((sizes * np.exp(power * rise))[is_used]) > 5
    if not (0.1 < power < 5 and np.median(misses[is_used]) < 0.02 and saturates):
        return None
    flows = [replace(f, rate=f.rate / power) for f in (index.scaling, *index.scaling.companions)]
    return replace(index, scaling=replace(flows[0], companions=tuple(flows[1:])))
