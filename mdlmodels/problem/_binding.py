"""A theory's hooks bound to a family, in coordinates that suit the design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdlmodels._arguments import as_number
from mdlmodels._errors import unknown
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._cache import SEARCH_SETUPS
from mdlmodels.problem._calibration import locations

#: A *subdesign* of about so many design points is enough to check a hook and to place starts.
SUBDESIGN = 60
#: A typical size beyond exp(300) would leave no room in floating point to move from it.
_LARGEST_LOG_SCALE = 300


@dataclass(frozen=True)
class Binding:
    param_map: ParameterMap
    likelihood: Likelihood
    #: The parameter values and the subdesign on which the hooks were checked.
    probe: Probe

    def signature(self, points: Columns) -> Array:
        """Numbers that change if the predictions at any of these design points do."""
        with np.errstate(all="ignore"):
            return self.likelihood.signature(self.probe[0], points)


def subdesign_rows(columns: Columns, most: int = SUBDESIGN) -> Array:
    """All rows of a small design; of a large one a sample, with each column's extremes."""
    count = len(next(iter(columns.values())))
    if count <= most:
        return np.arange(count)
    extremes = [pick(column) for column in columns.values() for pick in (np.argmin, np.argmax)]
    sampled = np.random.default_rng(0).choice(count, most, replace=False)
    return np.union1d(sampled, extremes)


def subdesign(columns: Columns, most: int = SUBDESIGN) -> dict[str, Array]:
    return take_rows(columns, subdesign_rows(columns, most))


def declared_map(
    hooks: Hooks, family: Family, space: ParameterSpace, points: Columns
) -> ParameterMap:
    """The coordinates that follow from the ranges and from the theory's `log_scales`."""
    formula = family.formula_hook(hooks)
    scales = dict(hooks.on_design("log_scales", points) or {})
    for name, scale in scales.items():
        if name not in space.declared:
            raise unknown("parameter in log_scales:", name, space.declared)
        if not callable(scale):
            scale = as_number(scale, f"The log scale of {name}")
            scales[name] = float(np.clip(scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE))
    return ParameterMap(space, scales, formula.arguments if formula else ())


def calibrated_map(declared: Binding, digest: Callable[[Array], bytes]) -> ParameterMap:
    """The declared coordinates, centred anew wherever they would hide where a parameter acts.

    `digest` makes a key of the problem and its predictions, so that equal problems share the work.
    """
    param_map = declared.param_map
    if not param_map.unscaled_axes:
        return param_map
    points = declared.probe[1]

    def predict(theta: Array, columns: Columns) -> Array:
        predictions = declared.likelihood.signature(param_map.values_at(theta), columns)
        return predictions.reshape(len(theta), -1)

    key = "locations", digest(declared.signature(points))
    found = SEARCH_SETUPS.get(key, partial(locations, param_map, predict, points))
    return param_map.located(found) if found else param_map


def with_common_axes(
    param_map: ParameterMap, common: Mapping[str, tuple[float, Location | None]]
) -> ParameterMap:
    """With a given log scale and location for some axes, which other problems have too."""
    scales, places = param_map.scales_and_locations()
    for name, (scale, place) in common.items():
        scales[name] = scale
        places.pop(name, None)
        if place:
            places[name] = place
    return param_map.on(param_map.space, scales, places)
