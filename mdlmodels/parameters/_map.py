"""The one way from internal coordinates, which fill a box, to the values that hooks get.

Each free parameter has one axis. An *interval* is linear, a *half-line* logarithmic and a *line* an
inverse hyperbolic sine. Two forms of the coordinates exist: *closed* ones for the fitter, in
which an interval is [0, 1], and *open* ones for integration, in which it is a logit. A parameter
that acts only in a small part of its range gets a *located* axis instead: see `Location`.
"""

import copy
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal, cast

import numpy as np
from scipy.special import expit, logit

from mdlmodels._errors import listing, unknown
from mdlmodels.numerics._arrays import ROWS, Array, Values, softplus
from mdlmodels.numerics._cube import spread_points
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace

LogScale = float | Callable[..., Array]

#: The log of 1e300: how far a parameter goes and leaves room for arithmetic.
LARGEST_LOG = 690.0
_TINY = 1e-300
#: How far it goes when the model takes its logarithm instead.
_LARGEST_GIVEN_LOG = 1e6
#: A finite range wider than this is searched on a log scale, unless its parameter acts evenly.
_WIDE = 200.0
#: Closer than this to a bound, relative to its size, rounding hides the distance.
_RESOLUTION = 1e-12
#: A bound below this share of its interval's width is approached on its own scale.
_SMALL_BOUND = 1e-3
#: Open coordinates up to this size keep a parameter within a factor of 12 of its typical size.
_ORDINARY = 2.5


@dataclass(frozen=True)
class _Axis:
    parameter: Parameter
    kind: Literal["interval", "half-line", "line", "located"]
    #: Free parameters that this one may not fall below.
    floors: tuple[str, ...]
    log_scale: LogScale
    scale_arguments: tuple[str, ...]
    location: Location | None = None

    @property
    def descends(self) -> bool:
        """Whether this is a half-line that runs down from its upper bound."""
        lower, upper = self.parameter.lower, self.parameter.upper
        return self.kind == "half-line" and (lower == -np.inf or upper <= 0) and not self.floors

    def start(self, values: Values) -> Array | float:
        start: Array | float = self.parameter.upper if self.descends else self.parameter.lower
        for name in self.floors:
            start = np.maximum(start, values[name])
        return start

    def shift(self, values: Values) -> Array | float:
        if self.location:
            return self.location.centre_at(values)
        if callable(self.log_scale):
            return self.log_scale(**{name: values[name] for name in self.scale_arguments})
        return self.log_scale


class ParameterMap:
    """Maps coordinates to parameter values.

    `log_scales` gives the log of an unbounded parameter's typical size, as a number or as a
    function of other parameters. `arguments` are the names that the model's formula takes:
    for ``log_NAME`` it gets the logarithm, which stays exact where the value overflows.
    """

    def __init__(
        self,
        space: ParameterSpace,
        log_scales: Mapping[str, LogScale] | None = None,
        arguments: Collection[str] = (),
        locations: Mapping[str, Location] | None = None,
    ) -> None:
        self.space = space
        self.names = space.names
        self.size = len(self.names)
        scales, self._locations = dict(log_scales or {}), dict(locations or {})
        self._given = scales, arguments
        try:
            self._arrange(scales)
        except CycleError:  # an ordering runs against a scale, and only the ordering binds
            self._arrange({name: s for name, s in scales.items() if not callable(s)})
        arguments = set(arguments) - set(space.declared)
        wanted = {*arguments, *(name for axis in self._axes for name in axis.scale_arguments)}
        self._logged = {
            name for name in space.declared if f"log_{name}" in wanted - {*space.declared}
        }
        self.is_interval = np.array([axis.kind == "interval" for axis in self._axes], dtype=bool)
        self.is_line = np.array(
            [axis.kind in ("line", "located") for axis in self._axes], dtype=bool
        )
        #: The intervals that are linear in closed coordinates.
        self.is_linear = self.is_interval
        #: How many unbounded axes have no log scale, so that a ridge may run off along them.
        self.unscaled_tails = sum(
            axis.kind in ("half-line", "line") and axis.parameter.name not in scales
            for axis in self._axes
        )
        ends = [self._ends(axis, arguments) for axis in self._axes]
        #: Open coordinates of each axis' two ends, shape (2, k): as far as integration goes,
        #: as far as a reported estimate goes, and whether the range really stops there.
        self.ends, self.float_ends, self.stops = (
            np.array([end[i] for end in ends], dtype=kind).reshape(-1, 2).T
            for i, kind in enumerate((float, float, bool))
        )

    def _arrange(self, scales: Mapping[str, LogScale]) -> None:
        space = self.space
        self._axes = [
            _axis(p, space, scales.get(p.name, 0.0), self._locations.get(p.name))
            for p in space.free
        ]
        graph = {}
        for axis in self._axes:
            needs = [self._source(name) for name in axis.scale_arguments]
            graph[axis.parameter.name] = [n for n in (*axis.floors, *needs) if n in self.names]
        self._sequence = [self.names.index(n) for n in TopologicalSorter(graph).static_order()]

    def _source(self, argument: str) -> str:
        name = argument if argument in self.space.declared else argument.removeprefix("log_")
        if name not in self.space.declared:
            raise unknown("parameter in log_scales:", argument, self.space.declared)
        return self.space.tied.get(name, name)

    def _ends(self, axis: _Axis, arguments: Collection[str]) -> tuple[tuple[float, float], ...]:
        lower, upper = axis.parameter.lower, axis.parameter.upper
        shift = 0.0 if callable(axis.log_scale) else axis.log_scale
        low, high, stops = -LARGEST_LOG - shift, LARGEST_LOG - shift, (False, False)
        if axis.kind == "located":
            return _located_ends(axis)
        if axis.kind == "line":
            low, high = (
                np.arcsinh(end * np.exp(-shift)) if np.isfinite(end) else np.sign(end) * high
                for end in (lower, upper)
            )
            stops = (np.isfinite(lower), np.isfinite(upper))
        elif axis.kind == "half-line":
            start = upper if axis.descends else lower
            if start != 0 or axis.floors:
                size = abs(start) if np.isfinite(start) and start != 0 else np.exp(shift)
                low = np.log(size * _RESOLUTION) - shift
            if np.isfinite(upper - lower):
                high, stops = np.log(upper - lower) - shift, (False, True)
        else:
            width = upper - lower if np.isfinite(lower) else 1.0
            high = -np.log(_RESOLUTION * max(1.0, abs(upper) / width))
            low = -high
            if abs(lower) < _SMALL_BOUND * width and not axis.floors:
                low = _least_log_gap(lower, width)
            if abs(upper) < _SMALL_BOUND * width and not axis.floors:
                high = -_least_log_gap(upper, width)
        far_low, far_high = low, high
        if f"log_{axis.parameter.name}" in arguments and lower == 0 and not axis.floors:
            far_low = -_LARGEST_GIVEN_LOG
            far_high = _LARGEST_GIVEN_LOG if upper == np.inf else high
        return (far_low, far_high), (low, high), stops

    def located(self, locations: Mapping[str, Location]) -> "ParameterMap":
        return ParameterMap(self.space, *self._given, locations)

    def on(
        self,
        space: ParameterSpace,
        log_scales: Mapping[str, LogScale],
        locations: Mapping[str, Location],
    ) -> "ParameterMap":
        """A map for the same formula."""
        return ParameterMap(space, log_scales, self._given[1], locations)

    def scales_and_locations(self) -> tuple[dict[str, LogScale], dict[str, Location]]:
        """Copies of the log scales and the locations."""
        return dict(self._given[0]), dict(self._locations)

    def centre_of(self, name: str) -> tuple[Callable[[Values], Any], tuple[str, ...]]:
        """An axis' centre, in logs on a half-line, as a function of the values; and their names."""
        axis = self._axes[self.names.index(name)]
        return (
            (lambda values: 0.0, ()) if axis.kind == "line" else (axis.shift, axis.scale_arguments)
        )

    def unit_of(self, name: str) -> float:
        """The size of a typical move from that centre."""
        axis = self._axes[self.names.index(name)]
        if axis.kind == "line" and not callable(axis.log_scale):
            return float(np.exp(axis.log_scale))
        return axis.location.scale if axis.location else 1.0

    def standing_alone(self, name: str) -> tuple[float, Location | None]:
        """A log scale and a location under which an axis depends on no other."""
        axis, values = (
            self._axes[self.names.index(name)],
            self.values(self.close(np.zeros((1, self.size)))),
        )
        centre = float(np.ravel(axis.shift(values))[0])
        if axis.kind == "located":
            return 0.0, Location(centre, self.unit_of(name))
        return centre, None

    @property
    def unscaled_axes(self) -> list[int]:
        """Those that the theory's `log_scales` do not measure against one another."""
        linked = set()
        for j, axis in enumerate(self._axes):
            linked |= {self.names[j], *self.scale_sources(j)} if callable(axis.log_scale) else set()
        return [j for j, name in enumerate(self.names) if name not in linked]

    def scale_sources(self, axis: int) -> set[str]:
        """The parameters against which an axis is measured."""
        return {self._source(name) for name in self._axes[axis].scale_arguments}

    def with_logits(self, axes: Array) -> "ParameterMap":
        """The same map, in which these intervals keep their logit in closed coordinates."""
        param_map = copy.copy(self)
        param_map.is_linear = self.is_interval & ~axes
        return param_map

    def close(self, z: Array) -> Array:
        """Closed coordinates from open ones."""
        return np.where(self.is_linear, expit(z), z)

    def open(self, x: Array) -> Array:
        """Open coordinates from closed ones."""
        return np.where(self.is_linear, logit(np.clip(x, _TINY, 1 - 1e-16)), x)

    def values(self, points: Array, *, is_open: bool = False) -> dict[str, Array]:
        """Every declared parameter as a column, from rows of coordinates."""
        values = self._held(len(points))
        for j in self._sequence:
            axis, point = self._axes[j], points[:, j, None]
            lower, upper = axis.parameter.lower, axis.parameter.upper
            start, log = axis.start(values), None
            from_zero = lower == 0 and not axis.floors
            if axis.kind == "interval":
                is_linear = self.is_linear[j] and not is_open
                if abs(upper) < _SMALL_BOUND * -lower:  # measured from the end with more digits
                    rest = np.maximum(1 - point, _TINY) if is_linear else expit(-point)
                    value = np.maximum(upper - (upper - start) * rest, start)
                else:
                    share = point if is_linear else expit(point)
                    value = np.where(share == 1, upper, start + (upper - start) * share)
                if is_open and from_zero and axis.parameter.name in self._logged:
                    log = np.log(upper) - softplus(-point)
            elif axis.kind == "half-line":
                exponent = point + axis.shift(values)
                distance = np.exp(exponent.clip(-705, 705))
                if axis.descends:
                    value = np.maximum(start - distance, lower)
                else:
                    value = np.minimum(start + distance, upper)
                log = exponent if is_open and from_zero else None
            elif axis.location:
                value = axis.location.value(point, values, start, upper)
            else:
                value = np.clip(np.sinh(point) * np.exp(axis.shift(values)), lower, upper)
            self._record(values, axis.parameter.name, value, log)
        return values

    def values_at(self, theta: Array) -> dict[str, Array]:
        """The same from rows of free parameters, which the noise parameters may follow."""
        with np.errstate(all="ignore"):
            values = self._held(len(theta))
            for name, column in zip(self.space.estimated_names, theta.T, strict=False):
                self._record(values, name, column[:, None])
        return values

    def split(self, params: Array) -> tuple[dict[str, Array], Array]:
        """`values_at`, and the columns of the noise parameters."""
        return self.values_at(params), params[:, self.size :]

    def theta(self, x: Array) -> Array:
        """Rows of free parameters, from closed coordinates."""
        values = self.values(x)
        return np.hstack([np.empty((len(x), 0)), *(values[name] for name in self.names)])

    def locate(self, theta: Array) -> Array:
        """Closed coordinates of rows of free parameters; infinite on the edge of a half-line."""
        values, x = self.values_at(theta), np.empty_like(theta)
        for j, axis in enumerate(self._axes):
            value, start = theta[:, j, None], axis.start(values)
            if axis.kind == "interval":
                # A range that `ordered` has closed has its one value at the lower end.
                above = value - start
                below = np.where(start < axis.parameter.upper, axis.parameter.upper - value, 1)
                point = above / (above + below) if self.is_linear[j] else np.log(above / below)
            elif axis.kind == "half-line":
                point = np.log(np.abs(value - start)) - axis.shift(values)
            elif axis.location:
                point = axis.location.locate(value, values, start, axis.parameter.upper)
            else:
                point = np.arcsinh(value * np.exp(-axis.shift(values)))
            x[:, j] = point[:, 0]
        return x

    def ordinary_points(self, count: int, seed: int) -> Array:
        """Open coordinates at which any sensible formula is well behaved."""
        if not self.size:
            return np.empty((2, 0))
        return spread_points(np.clip(self.float_ends, -_ORDINARY, _ORDINARY), count, seed)

    def describe(self, z: Array) -> str:
        """The parameter values at one point of the open coordinates, in words."""
        theta = self.theta(self.close(z[None]))[0]
        return listing(
            f"{name} = {value:.3g}" for name, value in zip(self.names, theta, strict=True)
        )

    def limit(self, axis: int, side: int) -> float:
        """The value that a parameter tends to at an axis' lower (0) or upper (1) end."""
        parameter = self._axes[axis].parameter
        return parameter.upper if side != self._axes[axis].descends else parameter.lower

    def limit_text(self, axis: int, side: int) -> str:
        floors = self._axes[axis].floors
        return " or ".join(floors) if floors and side == 0 else f"{self.limit(axis, side):g}"

    def exact_ends(self, theta: Array, axis: int, side: int) -> Array:
        """`theta` with one parameter exactly on its bound, as far as orderings allow."""
        moved = theta.copy()
        moved[:, axis] = self.limit(axis, side)
        return self.in_range(moved)

    def in_range(self, theta: Array) -> Array:
        """`theta` cut to the bounds, and each parameter raised to those that it must exceed."""
        moved = np.clip(theta, *self.space.bounds)
        for j in self._sequence:
            for name in self._axes[j].floors:
                moved[:, j] = np.maximum(moved[:, j], moved[:, self.names.index(name)])
        return moved

    def replaced(self, values: Values, changes: Mapping[str, Array]) -> dict[str, Array]:
        """`values` with other values of some free parameters, and of those tied to them."""
        new: dict[str, Array] = {}
        for name, value in changes.items():
            self._record(new, name, value)
        return {**values, **new}

    def _held(self, count: int) -> dict[str, Array]:
        values: dict[str, Array] = {ROWS: np.empty((count, 0))}
        for name, value in self.space.fixed.items():
            self._record(values, name, np.full((count, 1), value))
        return values

    def _record(
        self, values: dict[str, Array], name: str, value: Array, log: Array | None = None
    ) -> None:
        for alias in (name, *(other for other, root in self.space.tied.items() if root == name)):
            values[alias] = value
            if alias in self._logged:
                values.setdefault(f"log_{alias}", np.log(value) if log is None else log)


def _least_log_gap(bound: float, unit: float) -> float:
    """The log of the least distance from a bound that rounding does not hide, in some unit."""
    gap = _RESOLUTION * abs(bound) / unit
    return np.log(gap) if gap > _TINY else -LARGEST_LOG


def _located_ends(axis: _Axis) -> tuple[tuple[float, float], ...]:
    location, bounds = cast(Location, axis.location), (axis.parameter.lower, axis.parameter.upper)
    # Another's centre may follow this parameter, and must not overflow when it does.
    far, ends = LARGEST_LOG / 2 - max(np.log(location.scale), 0), []
    for sign, bound in zip((-1, 1), bounds, strict=True):
        arc = abs(np.arcsinh((bound - location.centre) / location.scale))
        is_near = np.isfinite(bound) and bound != 0 or (sign < 0 and axis.floors)
        end = min(arc, 20) - np.log(_RESOLUTION) if is_near else far
        if is_near and not (location.sources or axis.floors):
            # Near the bound, the distance to it is about scale · cosh(arc) · exp(arc - |z|).
            end = max(end, arc - _least_log_gap(bound, location.scale * np.cosh(arc)))
        ends.append(sign * end)
    return (ends[0], ends[1]), (ends[0], ends[1]), (False, False)


def _axis(
    parameter: Parameter, space: ParameterSpace, log_scale: LogScale, location: Location | None
) -> _Axis:
    floors = tuple(smaller for smaller, larger in space.order if larger == parameter.name)
    lower, upper = parameter.lower, parameter.upper
    kind: Literal["interval", "half-line", "line"]
    if location and location.in_logs and not location.sources:
        log_scale, location = location.centre, None
    is_even = location == Location.even(parameter)
    if location and not is_even:
        shape: Any = "half-line" if location.in_logs else "located"
        return _Axis(parameter, shape, floors, 0.0, location.sources, location)
    if floors:
        kind = "half-line" if upper == np.inf else "interval"
    elif upper - lower <= _WIDE or is_even:
        kind = "interval"
    elif lower < -_WIDE / 2 and upper > _WIDE / 2:
        kind = "line"
    else:
        kind = "half-line"
    # A scale that moves with other parameters would move a finite end out of the box.
    has_end = np.isfinite(upper - lower) or (kind == "line" and np.isfinite([lower, upper]).any())
    if kind == "interval" or (callable(log_scale) and has_end):
        log_scale = 0.0
    arguments: tuple[str, ...] = ()
    if callable(log_scale):
        arguments = tuple(getattr(log_scale, "names", inspect.signature(log_scale).parameters))
    return _Axis(parameter, kind, floors, log_scale, arguments)


def step_scales(x: Array, is_linear: Array) -> Array:
    """The relative length of a finite difference: shorter near an edge, and longer far out."""
    near_edge = np.clip(10 * np.minimum(x, 1 - x), 0.1, 1)
    return np.where(is_linear, near_edge, 1 + 0.1 * np.abs(x))


def by_names(function: Callable[[Values], Any], names: Sequence[str]) -> Callable[..., Array]:
    """A log scale that takes these parameters, whose names need not be Python's."""

    def scale(**values: Array) -> Any:
        return function(values)

    scale.names = tuple(dict.fromkeys(names))  # type: ignore[attr-defined]
    return scale
