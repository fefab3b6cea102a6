"""The axes along which a descent cannot be trusted: with jumps, kinks, poles or many peaks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.numerics._curves import Curve, find_break, oscillates, ranges, trace
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._calibration import generic_point

#: Parameter values in, rows of numbers of moderate size out.
Outline = Callable[[Values], Array]

#: Open coordinates that cover where any calibrated parameter acts, and miss round values.
_SPAN, _SPACING = (-9.9863, 10.0137), 1 / 16
#: Between a grid's places no prediction moves by more of its range: at a break, and in a wave.
_FINE, _FINE_WAVE = 0.02, 0.3
#: The most places of a grid, and the halvings that part close jumps.
_MOST_PLACES, _HALVINGS = 6000, 18
#: An outline beyond this is on its way to overflow, where formulas clip their values.
_HUGE = 30


@dataclass(frozen=True)
class RoughAxis:
    axis: int
    kind: Literal["kink", "jump", "pole", "wave"]
    #: Open coordinates of a point at which the predictions break; of any point, for a wave.
    point: Array


class Grid(NamedTuple):
    #: Values of the parameter: one between each two jumps, and several in each wave.
    values: Array
    is_wave: bool


def _curve(
    param_map: ParameterMap, outline: Outline, reach: Array, axis: int, through: Array
) -> tuple[Curve, Callable[[Array], Array], Array]:
    def points(places: Array) -> Array:
        z = np.tile(through, (len(places), 1))
        z[:, axis] = places
        return np.clip(z, *param_map.float_ends)

    # A range that really stops is followed to its end; elsewhere rounding sets in near the reach.
    stops = param_map.stops & (reach == param_map.ends)
    margins = np.where(stops[:, axis], 1e-6, 0.3) * [1, -1]
    low, high = np.clip(np.clip(reach, *param_map.float_ends)[:, axis] + margins, *_SPAN)
    places = np.linspace(low, high, 4 * max(round((high - low) / (4 * _SPACING)), 0) + 1)
    return lambda at: outline(param_map.values(points(at), is_open=True)), points, places


def rough_axes(
    param_map: ParameterMap, outline: Outline, reach: Array, through: Array | None = None
) -> list[RoughAxis]:
    """As they show on the lines through one point. Beyond `reach`, a break is one of rounding."""
    found, through = [], generic_point(param_map.size) if through is None else through
    for axis in range(param_map.size):
        curve, points, places = _curve(param_map, outline, reach, axis, through)
        if len(places) < 5:
            continue
        shape = curve(places)
        shape = np.where(np.abs(shape) < _HUGE, shape, np.nan)
        if oscillates(shape):
            found.append(RoughAxis(axis, "wave", points(places[:1])[0]))
        elif worst := find_break(curve, places, shape):
            found.append(RoughAxis(axis, worst.kind, points(np.array([worst.place]))[0]))
    return found


def grid_of(param_map: ParameterMap, outline: Outline, reach: Array, rough: RoughAxis) -> Grid:
    curve, points, places = _curve(param_map, outline, reach, rough.axis, rough.point)
    share = _FINE_WAVE if rough.kind == "wave" else _FINE

    def is_long(shape: Array) -> Array:
        return np.asarray(
            (np.abs(np.diff(shape, axis=0)) > share * ranges(shape) + 1e-9).any(axis=1)
        )

    places, shape = trace(curve, places[::4], is_long, parts=2, rounds=_HALVINGS, most=_MOST_PLACES)
    values = param_map.theta(param_map.close(points(places)))[:, rough.axis]
    is_jump = is_long(shape) & (np.diff(places) < 1e-5)
    return Grid(((values[1:] + values[:-1]) / 2)[~is_jump], rough.kind == "wave")
