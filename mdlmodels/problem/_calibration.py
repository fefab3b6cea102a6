"""Internal coordinates that suit the design, whatever the origins and units of its columns.

Along each axis the predictions trace a curve, and the quantiles of its length say where the
parameter acts: at a midpoint near 2005, say, or at slopes of a millionth. An axis whose declared
coordinates would hide that place is centred on it. Parameters that nearly cancel are then
whitened. The outcomes play no part, so that COMP still depends on the design alone.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from mdlmodels.data._parts import is_side
from mdlmodels.numerics._arrays import Array, Columns, dot_rows, row_norms
from mdlmodels.numerics._curves import oscillates, ranges, segment_lengths, trace
from mdlmodels.numerics.integrate._sampling import effective_size
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import is_positive
from mdlmodels.problem._whitening import whitened

#: Rows of free parameters and design columns in, rows of predictions out.
Predict = Callable[[Array, Columns], Array]

#: Sizes from 1e-10 to 1e10 are scanned. Beyond them, textbook formulas turn to rounding noise.
_SIZES = np.exp(np.linspace(-23, 23, 47) + 0.13)
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
#: A parameter that acts within this width of its coordinate would slip through nets and cells.
_NARROW = 0.3
#: Nets and cubature are dense within these distances of a line's origin, and of a half-line's.
_CENTRAL, _CENTRAL_LOG = 5.0, 8.0
#: Where a smaller share of the predictions responds at once, they are all but steps.
_SHARP = 0.15
#: A pattern that turns by fewer radians while a parameter crosses the data has hardly changed.
_TURN = 0.3
#: The most rounds in which each parameter moves to the middle of where it acts.
_SWEEPS = 16


def locations(declared: ParameterMap, predict: Predict, columns: Columns) -> dict[str, Location]:
    """For each parameter whose declared coordinate does not suit the design."""
    scanner = _Scanner(declared, predict, columns)
    point = declared.theta(declared.close(generic_point(declared.size)[None]))[0]
    point = scanner.pin_locations(point)
    scans = scanner.scan_all(point)
    if len(scans) < len(scanner.axes) or any(
        scanner.misfit(point, *scan) for scan in scans.items()
    ):
        # Moving a narrow axis first can end where the predictions are needlessly sharp.
        first = scanner.settle(point, scans, narrow_first=True)
        if (breadth := scanner.breadth(*first)) < _SHARP:
            second = scanner.settle(point, scans, narrow_first=False)
            first = second if scanner.breadth(*second) > 2 * breadth else first
        point, scans = first
    found = {j: place for j, scan in scans.items() if (place := scanner.misfit(point, j, scan))}
    found |= whitened(
        declared.space, scanner.predict, point, {j: _spread(scan) for j, scan in scans.items()}
    )
    return {declared.names[j]: place for j, place in found.items()}


def generic_point(size: int) -> Array:
    """Open coordinates near the origin, none zero and no two equal, so that no parameter idles."""
    return (0.3 + 0.618 * np.arange(1, size + 1) % 1 * 0.6) * (-1) ** np.arange(size)


def _spread(scan: Array) -> float:
    """Half the interquartile range; for a single jump, a little room around it."""
    return float(max((scan[3] - scan[1]) / 2, (scan[4] - scan[0]) / 8, 1e-7 * abs(scan[2])))


class _Scanner:
    def __init__(self, declared: ParameterMap, predict: Predict, columns: Columns) -> None:
        self.map, self._predict, self.axes = declared, predict, declared.unscaled_axes
        self._columns, self._pinned = columns, dict[int, Array]()
        # A narrow peak shows only where the data are.
        self._design = {name: column for name, column in columns.items() if not is_side(name)}
        self._data = np.ravel([np.quantile(c, np.linspace(0, 1, 7)) for c in self._design.values()])

    def predict(self, rows: Array) -> Array:
        return self._predict(self.map.in_range(rows), self._columns)

    def _along(self, point: Array, axis: int, values: Array) -> Array:
        rows = np.tile(point, (len(values), 1))
        rows[:, axis] = values
        return rows

    def pin_locations(self, point: Array) -> Array:
        """Put each parameter that is a place on a column's scale at that column's median."""
        point = point.copy()
        for axis, (name, column) in product(self.axes, self._design.items()):
            scan = np.clip(np.quantile(column, _QUANTILES), *self.map.space.bounds[:, axis])
            if axis in self._pinned or column.min() * column.max() <= 0 or not scan[1] < scan[3]:
                continue
            place = self.misfit(point, axis, scan)
            if place and not place.in_logs and self._is_place_on(name, point, axis):
                self._pinned[axis], point[axis] = scan, scan[2]
        return point

    def _is_place_on(self, name: str, point: Array, axis: int) -> bool:
        """Whether the pattern across the rows changes only while the parameter passes the data."""
        column = self._columns[name]
        inside, shift = np.linspace(column.min(), column.max(), 7), 3 * np.ptp(column)
        rows = self._along(point, axis, np.concatenate([inside - shift, inside, inside + shift]))
        found = self.predict(rows)
        if (varies := ranges(found) > 0).sum() < 3:
            return False
        zones = found[:, varies].reshape(3, len(inside), -1)
        before, during, after = (_turning(z - z.mean(axis=1, keepdims=True), z) for z in zones)
        # A coefficient changes the pattern too, but always in the same direction.
        is_curved = _turning(np.diff(zones[1], axis=0), zones[1, 1:]) > _TURN
        if not (is_curved and during > max(_TURN, 4 * before, 4 * after)):
            return False
        # And a place has the same effect if the column moves along with it.
        moved = self._predict(rows[-len(inside) :], {**self._columns, name: column + shift})[
            :, varies
        ]
        return (
            _turning(np.array([zone[-2] - zone[1] for zone in (zones[1], moved)]), moved[:2])
            < 2 * _TURN
        )

    def scan(self, point: Array, axis: int) -> Array | None:
        """The values that part the curve's length at `_QUANTILES`, if it acts in one place."""
        if axis in self._pinned:
            return self._pinned[axis]
        lower, upper = (end[axis] for end in self.map.space.ranges_at(point))
        origins = [end for end in (lower, upper) if np.isfinite(end)] + [0.0] * bool(
            lower < 0 < upper
        )
        even: Any = np.linspace(lower, upper, 12) if np.isfinite(upper - lower) else []
        around = np.add.outer(origins, np.append(-_SIZES, _SIZES)).ravel()
        places = np.unique(np.concatenate([around, even, self._data]))
        places = places[(lower < places) & (places < upper)]

        def curve(values: Array) -> Array:
            return np.arctan(self.predict(self._along(point, axis, values)))

        def is_long(points: Array) -> Array:
            lengths = segment_lengths(points)
            return lengths > 0.2 * lengths.sum()

        if len(places) < 2:
            return None
        places, points = trace(curve, places, is_long, parts=6, rounds=12, most=1000)
        running = np.append(0, segment_lengths(points).cumsum())
        if not running[-1] > 1e-11 * np.nan_to_num(np.abs(points)).max() or oscillates(points):
            return None
        return np.interp(_QUANTILES, running / running[-1], places)

    def scan_all(self, point: Array) -> dict[int, Array]:
        return {j: scan for j in self.axes if (scan := self.scan(point, j)) is not None}

    def misfit(self, point: Array, axis: int, scan: Array) -> Location | None:
        """A better place for the axis, if its declared coordinate would hide where it acts."""
        parameter = self.map.space.free[axis]
        z = self.map.open(self.map.locate(self._along(point, axis, scan)))[:, axis]
        if abs(z[-1] - z[0]) >= _NARROW:
            if not self.map.is_line[axis]:
                is_off = is_positive(parameter) and abs(z[2]) > _CENTRAL_LOG
                return Location(np.log(scan[2]), 1.0, in_logs=True) if is_off else None
            if np.abs(z[1:4]).max() < _CENTRAL:
                return None
        return Location.near(parameter, scan[2], _spread(scan), {})

    def settle(
        self, point: Array, scans: dict[int, Array], narrow_first: bool
    ) -> tuple[Array, dict[int, Array]]:
        """Move each misplaced parameter to the middle of where it acts, shrinking ones first."""

        def urgency(axis: int) -> tuple[bool, float]:
            place = self.misfit(point, axis, scans[axis]) if axis in scans else None
            is_narrow = place is not None and not place.in_logs
            return narrow_first and not is_narrow, abs(
                scans[axis][2] / point[axis]
            ) if axis in scans else np.inf

        order, point = sorted(self.axes, key=urgency), point.copy()
        for _ in range(_SWEEPS):
            largest = 0.0
            for axis in order:
                if (scan := self.scan(point, axis)) is None:
                    continue
                is_far = not narrow_first and 0 < scan[2] < 0.02 * point[axis]
                # A well-placed parameter stays, or the point could drift off along a valley.
                if is_far or self.misfit(point, axis, scan):
                    # At zero, a factor would switch the other parameters off.
                    is_zero = abs(scan[2]) < 0.1 * _spread(scan)
                    value = scan[2] + 0.15 * (scan[3] - scan[2]) * is_zero
                    largest = max(largest, abs(value - point[axis]) / _spread(scan))
                    point[axis] = value
            if largest < 0.25:
                break
        return point, self.scan_all(point)

    def breadth(self, point: Array, scans: dict[int, Array]) -> float:
        """The mean share of a parameter's predictions that respond to one small move of it."""
        shares = [1.0] * (not scans)
        for axis, scan in scans.items():
            near = scan[2] + 0.2 * (scan[[1, 3]] - scan[2])
            found = np.arctan(self.predict(self._along(point, axis, np.append(near, scan))))
            moved = np.count_nonzero(ranges(found)) or 1
            shares.append(effective_size(ranges(found[:2])) / moved)
        return float(np.mean(shares))


def _turning(vectors: Array, levels: Array) -> float:
    """The angle through which vectors turn, whatever their signs, where they exceed rounding."""
    sizes = row_norms(vectors)
    units = vectors / np.where(sizes > 1e-9 * row_norms(levels), sizes, np.nan)[:, None]
    return float(np.nansum(np.arccos(np.minimum(np.abs(dot_rows(units[1:], units[:-1])), 1))))
