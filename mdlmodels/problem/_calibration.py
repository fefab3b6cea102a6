"""Internal coordinates that suit the design, whatever the origins and units of its columns.

Along each axis the predictions trace a curve, and the quantiles of its length say where the
parameter acts: at a midpoint near 2005, say, or at slopes of a millionth. An axis whose declared
coordinates would hide that place is centred on it. Parameters that nearly cancel, as the intercept
and the slope of a year do, are then whitened with the Jacobian. The outcomes play no part.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from mdlmodels.numerics._arrays import Array, Columns, row_norms, sobol
from mdlmodels.numerics._curves import oscillates, ranges, segment_lengths, trace
from mdlmodels.numerics._differences import Stencil
from mdlmodels.numerics.integrate._sampling import effective_size
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter

#: Rows of free parameters in, rows of predictions out.
Predict = Callable[[Array], Array]

#: Sizes from 1e-10 to 1e10 are scanned. Beyond them, textbook formulas turn to rounding noise.
_SIZES = np.exp(np.linspace(-23, 23, 47) + 0.13)
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
#: A parameter that acts within this width of its coordinate would slip through nets and cells.
_NARROW = 0.3
#: Nets and cubature are dense within these distances of a line's origin, and of a half-line's.
_CENTRAL, _CENTRAL_LOG = 5.0, 8.0
#: Where a smaller share of the predictions responds at once, they are all but steps.
_SHARP = 0.15
#: The most rounds in which each parameter moves to the middle of where it acts.
_SWEEPS = 16
#: Whitening pays where the others widen a parameter's range this much; past the second it is rounding.
_COLLINEAR, _REDUNDANT = 20, 1e10


def calibrated(declared: ParameterMap, predict: Predict, columns: Columns) -> ParameterMap:
    """`declared` itself, wherever it suits the design."""
    if not declared.unscaled_axes:
        return declared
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
    found |= _whitened(scanner, point, {j: _spread(scan) for j, scan in scans.items()})
    return (
        declared.located({declared.names[j]: place for j, place in found.items()})
        if found
        else declared
    )


def generic_point(size: int) -> Array:
    """Open coordinates near the origin, none zero and no two equal, so that no parameter idles."""
    return (0.3 + 0.618 * np.arange(1, size + 1) % 1 * 0.6) * (-1) ** np.arange(size)


def _spread(scan: Array) -> float:
    """Half the interquartile range; for a single jump, a little room around it."""
    return float(max((scan[3] - scan[1]) / 2, (scan[4] - scan[0]) / 8, 1e-7 * abs(scan[2])))


class _Scanner:
    def __init__(self, declared: ParameterMap, predict: Predict, columns: Columns) -> None:
        self.map, self._predict, self.axes = declared, predict, declared.unscaled_axes
        self._columns, self._pinned = list(columns.values()), dict[int, Array]()
        self.bounds = np.transpose([(p.lower, p.upper) for p in declared.space.free])
        # A narrow peak shows only where the data are.
        self._data = np.ravel([np.quantile(c, np.linspace(0, 1, 7)) for c in self._columns])

    def predict(self, rows: Array) -> Array:
        return self._predict(np.clip(rows, *self.bounds))

    def _along(self, point: Array, axis: int, values: Array) -> Array:
        rows = np.tile(point, (len(values), 1))
        rows[:, axis] = values
        return rows

    def pin_locations(self, point: Array) -> Array:
        """Put each parameter that is a place on a column's scale at that column's median.

        It changes the predictions' pattern across the rows only while it passes through the data.
        """
        point = point.copy()
        for axis, column in product(self.axes, self._columns):
            low, high, (lower, upper) = column.min(), column.max(), self.bounds[:, axis]
            scan = np.clip(np.quantile(column, _QUANTILES), lower, upper)
            if axis in self._pinned or low * high <= 0 or not scan[1] < scan[3]:
                continue
            if (place := self.misfit(point, axis, scan)) is None or place.in_logs:
                continue
            zones = low + (high - low) * (np.array([[-3], [0], [3]]) + np.linspace(0, 1, 7))
            found = self.predict(self._along(point, axis, zones.ravel()))
            found = found[:, ranges(found) > 0]
            if found.shape[1] < 3:
                continue
            patterns = found - found.mean(axis=1, keepdims=True)
            sizes = row_norms(patterns)
            patterns /= np.where(sizes > 1e-9 * row_norms(found), sizes, np.nan)[:, None]
            cosines = np.abs((patterns[1:] * patterns[:-1]).sum(axis=1))
            turns = np.append(np.nan_to_num(np.arccos(np.minimum(cosines, 1))), 0).reshape(3, -1)
            before, inside, after = turns[:, :-1].sum(axis=1)
            if inside > max(0.3, 4 * before, 4 * after):
                self._pinned[axis], point[axis] = scan, scan[2]
        return point

    def scan(self, point: Array, axis: int) -> Array | None:
        """The values that part the curve's length at `_QUANTILES`; None if there is no such place."""
        if axis in self._pinned:
            return self._pinned[axis]
        lower, upper = (end[axis] for end in self.map.space.ranges_at(point))
        origins = [end for end in (lower, upper) if np.isfinite(end)] + [0.0] * bool(
            lower < 0 < upper
        )
        even = np.linspace(lower, upper, 12) if np.isfinite(upper - lower) else []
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
                is_off = _is_positive(parameter) and abs(z[2]) > _CENTRAL_LOG
                return Location(np.log(scan[2]), 1.0, in_logs=True) if is_off else None
            if np.abs(z[1:4]).max() < _CENTRAL:
                return None
        return _location(parameter, scan[2], _spread(scan), {})

    def settle(
        self, point: Array, scans: dict[int, Array], narrow_first: bool
    ) -> tuple[Array, dict[int, Array]]:
        """Move each misplaced parameter in turn to the middle of where it acts, those that shrink first."""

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
        """Of the predictions that a parameter moves, the share that a small move does, on average."""
        shares = [1.0] * (not scans)
        for axis, scan in scans.items():
            near = scan[2] + 0.2 * (scan[[1, 3]] - scan[2])
            found = np.arctan(self.predict(self._along(point, axis, np.append(near, scan))))
            moved = np.count_nonzero(ranges(found)) or 1
            shares.append(effective_size(ranges(found[:2])) / moved)
        return float(np.mean(shares))


def _is_positive(parameter: Parameter) -> bool:
    return parameter.lower == 0 and parameter.upper == np.inf


def _location(
    parameter: Parameter, centre: float, scale: float, slopes: dict[str, float]
) -> Location:
    # A coefficient keeps its origin, about which a logit is a cone.
    is_near_zero = parameter.lower < 0 < parameter.upper and abs(centre) < 2 * scale
    return Location(0.0 if is_near_zero else float(centre), float(scale), slopes)


def _whitened(scanner: _Scanner, point: Array, spreads: dict[int, float]) -> dict[int, Location]:
    """Locations that straighten a long valley, if there is one, in the parameters or in one's log."""
    space = scanner.map.space
    ordered = {name for pair in space.order for name in pair}
    axes = [axis for axis in spreads if space.names[axis] not in ordered]
    logs = [axis for axis in axes if _is_positive(space.free[axis])]
    frames = []
    for logged in [None, *logs] if len(axes) > 1 else ():
        frame = _Frame(scanner, point, sorted(axes, key=lambda axis: axis != logged), logged)
        if not frame.whiten(np.array([spreads[axis] for axis in frame.axes])):
            break
        frames.append((frame.straight_share(), frame))
    share, frame = max(frames, key=lambda entry: entry[0], default=(0, None))
    return frame.locations() if frame and share else {}


class _Frame:
    """Moves, as columns, of which each shifts one parameter and makes up for it with earlier ones."""

    def __init__(
        self, scanner: _Scanner, point: Array, axes: list[int], logged: int | None
    ) -> None:
        self.axes, self._scanner, self._point, self._is_logged = (
            axes,
            scanner,
            point,
            logged is not None,
        )
        self._origin = point[axes]
        self._origin[0] = np.log(self._origin[0]) if self._is_logged else self._origin[0]

    def _rows(self, places: Array) -> Array:
        rows = np.tile(self._point, (len(places), 1))
        rows[:, self.axes] = places
        if self._is_logged:
            rows[:, self.axes[0]] = np.exp(places[:, 0])
        return rows

    def _positions(self, places: Array) -> Array:
        return np.arcsinh(self._scanner.predict(self._rows(places)))

    def whiten(self, spreads: Array) -> bool:
        """Whether there is a long valley."""
        spreads[0] = 1.0 if self._is_logged else spreads[0]
        self._moves, self._sizes = np.diag(spreads), np.zeros(0)
        step = 1e-4
        for _ in range(3):  # each round mends the rounding of the last
            stencil = Stencil(self._origin, step * self._moves.T)
            jacobian = np.transpose(stencil.first(self._positions(stencil.points))) / step
            jacobian = jacobian[np.isfinite(jacobian).all(axis=1)]
            if len(jacobian) < len(spreads):
                return False
            self._sizes = self._sizes if self._sizes.size else row_norms(jacobian.T)
            triangle = np.linalg.qr(jacobian, mode="r")
            pivots = np.diag(triangle)
            if not (np.abs(pivots) * _REDUNDANT > self._sizes).all():
                return False
            self._moves = self._moves @ solve_triangular(
                triangle, np.diag(self._sizes * np.sign(pivots))
            )
            self._widening = np.diag(self._moves) / spreads
            if not _COLLINEAR < self._widening.max() < _REDUNDANT:
                return False
        return True

    def straight_share(self) -> float:
        """How much of the moves the bounds allow, if all along that they stay in the valley; else 0."""
        lower, upper = self._scanner.bounds
        for share in (1, 0.3, 0.1, 0.03):
            if share * self._widening.max() < _COLLINEAR / 2:
                break
            # Pairs of places all over the valley, of which the second lies half a move on.
            first = self._origin + share * (4 * sobol(len(self.axes), 128) - 2) @ self._moves.T
            pairs = np.stack([first, *(first + share * move / 2 for move in self._moves.T)], axis=1)
            rows = self._rows(pairs.reshape(-1, len(self.axes))).reshape(*pairs.shape[:2], -1)
            pairs = pairs[((lower < rows) & (rows < upper)).all(axis=(1, 2))][:8]
            if len(pairs) >= 4:
                found = self._positions(pairs.reshape(-1, len(self.axes))).reshape(
                    *pairs.shape[:2], -1
                )
                lengths = np.linalg.norm(found[:, 1:] - found[:, :1], axis=2) / (
                    share * self._sizes / 2
                )
                return share * bool((lengths < 6).all() and (lengths.max(axis=0) > 0.1).all())
        return 0.0

    def locations(self) -> dict[int, Location]:
        space, scales, found = self._scanner.map.space, np.diag(self._moves), {}
        slopes = np.eye(len(scales)) - solve_triangular(self._moves / scales, np.eye(len(scales)))
        slopes *= np.abs(slopes) * row_norms(self._moves) > scales[:, None]
        for row, axis in enumerate(self.axes):
            parameter, centre = space.free[axis], self._origin[row] - slopes[row] @ self._origin
            own = {
                space.names[j]: s for j, s in zip(self.axes, slopes[row].tolist(), strict=True) if s
            }
            if self._is_logged and not row:
                found[axis] = Location(centre, 1.0, own, in_logs=True)
            elif _is_positive(parameter) and not own and scales[row] > centre / 3:
                found[axis] = Location(np.log(scales[row]), 1.0, in_logs=True)
            elif own or self._widening[row] > _COLLINEAR:
                found[axis] = _location(parameter, centre, scales[row], own)
        return found
