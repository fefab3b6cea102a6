"""Internal coordinates that suit the design, whatever the origins and units of its columns.

Along each axis the predictions trace a curve, and the quantiles of its arc length say where the
parameter acts: at a midpoint near 2005, say, or at slopes of a millionth. Finding them is a *scan*.

1. A parameter that is a place on a column's scale, as a threshold is, is put amid that column.
2. Every other axis is scanned through one point. As a scan depends on the other parameters, that
   point moves, one parameter at a time, to the middle of where each acts.
3. An axis whose declared coordinate would hide that place is centred on it.
4. Parameters that nearly cancel are whitened (`_whitening`).

The outcomes give at most their unit, so that COMP still depends on the design alone. A `point`
here holds the k free parameters themselves, not their coordinates.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mdlmodels.data._parts import is_side
from mdlmodels.numerics._arrays import Array, Columns, dot_rows, row_norms
from mdlmodels.numerics._curves import oscillates, ranges, segment_lengths, trace
from mdlmodels.numerics.integrate._sampling import effective_size
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import is_positive
from mdlmodels.problem._surface import along_axis
from mdlmodels.problem._whitening import whitened

#: Rows of free parameters and design columns in, rows of predictions out.
Predict = Callable[[Array, Columns], Array]

#: Sizes from 1e-10 to 1e10 are scanned. Beyond them, textbook formulas turn to rounding noise.
_SIZES = np.exp(np.linspace(-23, 23, 47) + 0.13)
#: Only a parameter that does not act well within those is scanned from 1e-100 to 1e100.
_EXTREME_SIZES = np.exp(np.linspace(-230, 230, 231) + 0.13)
#: The shares of the arc length that a `_Scan` records.
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
#: The quantiles of each column that a scan tries as values.
_ACROSS = np.linspace(0, 1, 7)
#: A parameter that acts within this width of its coordinate would slip between starts or nodes.
_NARROW = 0.3
#: Starts and cubature nodes are dense within this distance of a line's origin,
_CENTRAL = 5.0
#: and within this distance of a half-line's, in the log.
_CENTRAL_LOG = 8.0
#: On any other axis, a place beyond this is within 1e-5 of a bound, or as far from it.
_REMOTE = 12.0
#: A parameter acts evenly if its spread is this share of its range.
_EVEN = 0.1
#: Where a smaller share of the predictions responds at once, they are all but steps.
_SHARP = 0.15
#: A pattern that turns by fewer radians while a parameter crosses the data has hardly changed.
_TURN = 0.3
#: The most rounds in which each parameter moves to the middle of where it acts.
_SWEEPS = 16
#: The rounds end once no parameter moves by more than this share of its spread.
_SETTLED = 0.25
#: A parameter that acts below this share of its value is far too large, though not misplaced.
_FAR_BELOW = 0.02


class _Scan(NamedTuple):
    """Where a parameter acts: its values at the `_QUANTILES` of the curve's length."""

    low: float
    lower_quartile: float
    median: float
    upper_quartile: float
    high: float

    @property
    def spread(self) -> float:
        """Half the interquartile range; for a single jump, a little room around it."""
        return max(
            (self.upper_quartile - self.lower_quartile) / 2,
            (self.high - self.low) / 8,
            1e-7 * abs(self.median),
        )


def locations(declared: ParameterMap, predict: Predict, columns: Columns) -> dict[str, Location]:
    """A new centre and scale for each parameter whose declared coordinate does not suit."""
    scanner = _Scanner(declared, predict, columns)
    point = declared.theta(declared.close(generic_point(declared.size)[None]))[0]
    scanner.pin_places(point)
    scans = scanner.scan_all(point)
    if len(scans) < len(scanner.axes) or scanner.relocations(point, scans):
        settled = scanner.settle(point, scans, narrow_first=True)
        breadth = scanner.breadth(*settled)
        # Moving a narrow axis first can end where the predictions are needlessly sharp.
        if breadth < _SHARP:
            other = scanner.settle(point, scans, narrow_first=False)
            if scanner.breadth(*other) > 2 * breadth:
                settled = other
        point, scans = settled
    spreads = {axis: scan.spread for axis, scan in scans.items()}
    by_axis = scanner.relocations(point, scans) | scanner.relocations_of_idle(point, scans)
    for axis, scan in scans.items():
        even = Location.even(declared.space.free[axis])
        # A log scale would squeeze most of such a range into the very end of its axis.
        if scan.spread > _EVEN * even.scale and not declared.is_interval[axis]:
            by_axis[axis] = even
    by_axis |= whitened(declared.space, scanner.predict, point, spreads)
    return {declared.names[axis]: location for axis, location in by_axis.items()}


def generic_point(size: int) -> Array:
    """Open coordinates near the origin, none zero and no two equal, so that no parameter idles.

    Their sizes, from 0.3 to 0.9, follow the golden-ratio sequence, and their signs alternate.
    """
    shares = 0.618 * np.arange(1, size + 1) % 1
    return (0.3 + 0.6 * shares) * (-1) ** np.arange(size)


class _Scanner:
    """Scans the axes that the theory's `log_scales` leave to the library."""

    def __init__(self, declared: ParameterMap, predict: Predict, columns: Columns) -> None:
        self.axes = declared.unscaled_axes
        self._map = declared
        self._predict = predict
        self._columns = columns
        self._design = {name: column for name, column in columns.items() if not is_side(name)}
        #: Values from each column. A narrow peak shows only where the data are.
        self._data = np.ravel([np.quantile(column, _ACROSS) for column in self._design.values()])
        #: For each parameter that is a place on a column's scale, that column's quantiles.
        self._pinned: dict[int, _Scan] = {}

    def predict(self, theta: Array) -> Array:
        return self._predict(self._map.in_range(theta), self._columns)

    def _curve(self, point: Array, axis: int, values: Any) -> Array:
        """The predictions along an axis, shape (values, any), squashed so that none dominates."""
        return np.arctan(self.predict(along_axis(point, axis, values)))

    def pin_places(self, point: Array) -> None:
        """Move each parameter that is a place on a column's scale to that column's median.

        Only a column away from zero matters, whose values the declared coordinate would hide.
        """
        for axis, (name, column) in product(self.axes, self._design.items()):
            if axis in self._pinned or column.min() * column.max() <= 0:
                continue
            bounds = self._map.space.bounds[:, axis]
            scan = _Scan(*np.quantile(column, _QUANTILES).clip(*bounds))
            is_spread = scan.lower_quartile < scan.upper_quartile
            if is_spread and self._is_narrow(point, axis, scan) and self._is_on(name, point, axis):
                self._pinned[axis] = scan
                point[axis] = scan.median

    def _is_on(self, name: str, point: Array, axis: int) -> bool:
        """Whether a parameter is a place on the scale of the column `name`.

        The parameter crosses three zones: one far below the column's values, the values
        themselves, and one far above. For a place, the pattern of predictions across the rows
        changes only in the middle zone. A coefficient may do that too, but it changes the pattern
        always in the same direction. And a place acts alike if the column moves along with it.
        """
        column = self._columns[name]
        inside = np.linspace(column.min(), column.max(), 7)
        shift = 3 * np.ptp(column)
        theta = along_axis(point, axis, np.ravel([inside - shift, inside, inside + shift]))
        predictions = self.predict(theta)
        varies = ranges(predictions) > 0
        if varies.sum() < 3:
            return False
        zones = np.split(predictions[:, varies], 3)
        below, amid, above = (_turning(z - z.mean(axis=1, keepdims=True), z) for z in zones)
        middle = zones[1]
        is_curved = _turning(np.diff(middle, axis=0), middle[1:]) > _TURN
        if not (is_curved and amid > max(_TURN, 4 * below, 4 * above)):
            return False
        shifted_columns = {**self._columns, name: column + shift}
        shifted = self._predict(theta[-len(inside) :], shifted_columns)[:, varies]
        effects = np.array([middle[-2] - middle[1], shifted[-2] - shifted[1]])
        return _turning(effects, shifted[:2]) < 2 * _TURN

    def scan(self, point: Array, axis: int) -> _Scan | None:
        """Where a parameter acts; None if it does nothing, or oscillates and so acts everywhere."""
        if axis in self._pinned:
            return self._pinned[axis]
        scan = self._scan(point, axis, _SIZES)
        if scan and _SIZES[1] < scan.spread < _SIZES[-2]:
            return scan
        return self._scan(point, axis, _EXTREME_SIZES) or scan

    def _scan(self, point: Array, axis: int, sizes: Array) -> _Scan | None:
        """A scan from values at these distances from the bounds and from zero.

        More lie evenly over a finite range, and among the data. Any segment with a fifth of the
        curve's length is then split.
        """
        lower, upper = (end[axis] for end in self._map.space.ranges_at(point))
        origins = [lower, upper, 0] if lower < 0 < upper else [lower, upper]
        around = np.add.outer(origins, [-sizes, sizes]).ravel()
        even = np.linspace(lower, upper, 12)
        values = np.unique(np.concatenate([around, even, self._data]))
        # This also drops the infinities and NaNs that an infinite bound has given.
        values = values[(lower < values) & (values < upper)]
        if len(values) < 2:
            return None

        def is_long(curve: Array) -> Array:
            lengths = segment_lengths(curve)
            return lengths > 0.2 * lengths.sum()

        # Twelve splits into six parts narrow a segment a billionfold, and so close in on a jump.
        along = partial(self._curve, point, axis)
        values, curve = trace(along, values, is_long, parts=6, rounds=12, most=1000 + len(values))
        length = np.append(0, segment_lengths(curve).cumsum())
        rounding = 1e-11 * np.nan_to_num(np.abs(curve)).max()
        if length[-1] <= rounding or oscillates(curve):
            return None
        return _Scan(*np.interp(_QUANTILES, length / length[-1], values))

    def scan_all(self, point: Array) -> dict[int, _Scan]:
        return {axis: scan for axis in self.axes if (scan := self.scan(point, axis))}

    def _relocation(self, point: Array, axis: int, scan: _Scan) -> Location | None:
        """A better centre for the axis, if its declared coordinate would hide where it acts.

        It would if that place is narrow, or far from the origin. A positive parameter that is
        merely far stays on its log scale, with another unit.
        """
        parameter = self._map.space.free[axis]
        x = self._map.locate(along_axis(point, axis, scan))
        z = _Scan(*self._map.open(x)[:, axis])
        is_wide = abs(z.high - z.low) >= _NARROW
        if is_wide and not self._map.is_line[axis]:
            if is_positive(parameter) and abs(z.median) > _CENTRAL_LOG:
                return Location(np.log(scan.median), 1.0, in_logs=True)
            if abs(z.median) < _REMOTE:
                return None
        if is_wide and np.abs(z[1:-1]).max() < _CENTRAL:
            return None
        return Location.near(parameter, scan.median, scan.spread, {})

    def relocations(self, point: Array, scans: dict[int, _Scan]) -> dict[int, Location]:
        moves = {axis: self._relocation(point, axis, scan) for axis, scan in scans.items()}
        return {axis: location for axis, location in moves.items() if location}

    def relocations_of_idle(self, point: Array, scans: dict[int, _Scan]) -> dict[int, Location]:
        """For axes that act only once the others are amid where they act, as a step's height."""
        amid = point.copy()
        amid[list(scans)] = [scan.median for scan in scans.values()]
        found = {axis: self.scan(amid, axis) for axis in self.axes if axis not in scans}
        return self.relocations(amid, {axis: scan for axis, scan in found.items() if scan})

    def _is_narrow(self, point: Array, axis: int, scan: _Scan) -> bool:
        """Whether the axis needs a new centre and scale, and not just another unit."""
        location = self._relocation(point, axis, scan)
        return location is not None and not location.in_logs

    def settle(
        self, point: Array, scans: dict[int, _Scan], narrow_first: bool
    ) -> tuple[Array, dict[int, _Scan]]:
        """A new point, with each misplaced parameter amid where it acts; and the scans through it.

        This is a Gauss-Seidel iteration. Parameters that must shrink most go first, since a term
        that is too large saturates the predictions and hides the others. With `narrow_first`, the
        narrow axes go before all those. Without it, any that is far too large moves as well.
        """

        def turn(axis: int) -> tuple[bool, float]:
            if axis not in scans:
                return True, np.inf
            goes_first = not narrow_first or self._is_narrow(point, axis, scans[axis])
            return not goes_first, abs(scans[axis].median / point[axis])

        order = sorted(self.axes, key=turn)
        point = point.copy()
        for _ in range(_SWEEPS):
            largest_move = 0.0
            for axis in order:
                scan = self.scan(point, axis)
                if not scan:
                    continue
                is_too_large = not narrow_first and 0 < scan.median < _FAR_BELOW * point[axis]
                # A well-placed parameter stays, or the point could drift off along a valley.
                if is_too_large or self._relocation(point, axis, scan):
                    value = scan.median
                    # At zero, a factor would switch the other parameters off.
                    if abs(value) < 0.1 * scan.spread:
                        value += 0.15 * (scan.upper_quartile - value)
                    largest_move = max(largest_move, abs(value - point[axis]) / scan.spread)
                    point[axis] = value
            if largest_move < _SETTLED:
                break
        return point, self.scan_all(point)

    def breadth(self, point: Array, scans: dict[int, _Scan]) -> Any:
        """The mean share of a parameter's predictions that respond to one small move of it.

        The move is a fifth of the interquartile range. With d the changes that it causes, the
        number of predictions that respond is (Σ d)² / Σ d².
        """
        shares = []
        for axis, scan in scans.items():
            quartiles = np.array([scan.lower_quartile, scan.upper_quartile])
            near = scan.median + 0.2 * (quartiles - scan.median)
            curve = self._curve(point, axis, [*near, *scan])
            affected = np.count_nonzero(ranges(curve)) or 1
            shares.append(effective_size(ranges(curve[:2])) / affected)
        return np.mean(shares) if shares else 1.0


def _turning(vectors: Array, levels: Array) -> float:
    """The total angle between successive rows of `vectors`, whatever their signs.

    A vector does not count if it is mere rounding beside its row of `levels`.
    """
    sizes = row_norms(vectors)
    sizes[sizes <= 1e-9 * row_norms(levels)] = np.nan
    units = vectors / sizes[:, None]
    cosines = np.abs(dot_rows(units[1:], units[:-1]))
    return float(np.nansum(np.arccos(np.minimum(cosines, 1))))
