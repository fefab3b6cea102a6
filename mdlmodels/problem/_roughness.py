"""The axes along which a descent cannot be trusted: with jumps, kinks, poles or many peaks.

The predictions are followed along each axis, on the line through one point. Their total variation
shows whether they oscillate, and fourth differences at ever shorter steps whether they break. A
break that no such line crosses is missed.

`box` is that of the stable domain, beyond which any break is one of rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.numerics._curves import find_break, oscillates, ranges, share_of_jumps, trace
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._calibration import generic_point
from mdlmodels.problem._surface import along_axis

#: Parameter values in; out, a row of numbers of moderate size that break where predictions do.
Outline = Callable[[Values], Array]

#: Open coordinates that cover where any calibrated parameter acts, and miss round values.
_SPAN = (-9.9863, 10.0137)
#: A grid starts from places this far apart. The search for breaks takes four times as many.
_SPACING = 0.25
#: Between a grid's places no prediction moves by more than this share of its range.
_RESOLUTION = 0.02
#: In a wave this share is enough to put several places on each peak.
_WAVE_RESOLUTION = 0.3
#: The most places of a grid. A likelihood with more peaks needs starting values or bounds.
_MOST_PLACES = 6000
#: So many halvings bring places within 1e-6 of each other, and so part close jumps.
_HALVINGS = 18
#: An outline beyond this is on its way to overflow, where formulas clip their values.
_HUGE = 30
#: Jumps with a smaller share of a line's length would not show in COMP's third decimal.
_JUMPING_SHARE = 5e-4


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


@dataclass(frozen=True)
class _Line:
    """The line along one axis through a point. A *place* is an open coordinate on it."""

    param_map: ParameterMap
    outline: Outline
    axis: int
    through: Array

    def points(self, places: Any) -> Array:
        return along_axis(self.through, self.axis, places).clip(*self.param_map.float_ends)

    def curve(self, places: Array) -> Array:
        """The outline, shape (places, any)."""
        return self.outline(self.param_map.values(self.points(places), is_open=True))

    def places(self, box: Array) -> Array:
        """Evenly spaced, with four segments to each `_SPACING`.

        A range that really stops is followed to its end. Elsewhere the places keep a distance
        from the box's end, near which rounding sets in.
        """
        stops = self.param_map.stops & (box == self.param_map.ends)
        margins = np.where(stops, 1e-6, 0.3) * [[1], [-1]]
        ends = box.clip(*self.param_map.float_ends) + margins
        low, high = ends[:, self.axis].clip(*_SPAN)
        segments = max(round((high - low) / _SPACING), 0)
        return np.linspace(low, high, 4 * segments + 1)


def rough_axes(
    param_map: ParameterMap, outline: Outline, box: Array, through: Array | None = None
) -> list[RoughAxis]:
    """Each axis that is rough on the line `through` a point, with its worst kind of roughness."""
    if through is None:
        through = generic_point(param_map.size)
    rough = []
    for axis in range(param_map.size):
        line = _Line(param_map, outline, axis, through)
        places = line.places(box)
        if len(places) < 5:  # too few for a fourth difference
            continue
        curve = line.curve(places)
        curve = np.where(np.abs(curve) < _HUGE, curve, np.nan)
        if oscillates(curve):
            rough.append(RoughAxis(axis, "wave", line.points(places)[0]))
        elif worst := find_break(line.curve, places, curve):
            rough.append(RoughAxis(axis, worst.kind, line.points([worst.place])[0]))
    return rough


def finely_jumping_axes(param_map: ParameterMap, outline: Outline, box: Array) -> list[int]:
    """The axes whose jumps add up to something, though each may be too small to hinder a search."""
    axes = []
    for axis in range(param_map.size):
        line = _Line(param_map, outline, axis, generic_point(param_map.size))
        places = line.places(box)[::2]
        if len(places) > 1 and share_of_jumps(line.curve, places) > _JUMPING_SHARE:
            axes.append(axis)
    return axes


def grid_of(param_map: ParameterMap, outline: Outline, box: Array, rough: RoughAxis) -> Grid:
    """The values over which a search sweeps a rough axis, found by adaptive bisection.

    Segments are halved until no prediction moves much within one. A segment that has become tiny
    and still moves holds a jump. The grid has the midpoints of all the others.
    """
    line = _Line(param_map, outline, rough.axis, rough.point)
    is_wave = rough.kind == "wave"
    share = _WAVE_RESOLUTION if is_wave else _RESOLUTION

    def is_long(curve: Array) -> Any:
        moves = np.abs(np.diff(curve, axis=0))
        return (moves > share * ranges(curve) + 1e-9).any(axis=1)

    coarse = line.places(box)[::4]
    places, curve = trace(line.curve, coarse, is_long, parts=2, rounds=_HALVINGS, most=_MOST_PLACES)
    values = param_map.theta(param_map.close(line.points(places)))[:, rough.axis]
    midpoints = (values[1:] + values[:-1]) / 2
    is_jump = is_long(curve) & (np.diff(places) < 1e-5)
    return Grid(midpoints[~is_jump], is_wave)
