"""Rough volumes of a model's faces, on each of which one parameter is at an end."""

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.numerics._arrays import Array, sobol
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._thinning import Thinning

#: A larger design is thinned to so many rows.
_ROWS = 128
#: A first look at so few points can fall short of a face's log volume by about so much.
_GLANCE, _SHORTFALL = 128, 2.5


def face_volumes(surface: Surface, found: StableDomain, notable: float) -> Array:
    """Their logs, in shape (2, k). Those far below `notable` get only a glance."""
    if len(surface.counts) > 2 * _ROWS:
        surface = Thinning(surface).fixed(_ROWS)
    size = surface.param_map.size
    logs = np.zeros((2, size))
    for side, axis in np.ndindex(2, size if size > 1 else 0):
        element = VolumeElement(surface, found, {axis: float(found.box[side, axis])})
        volume = element.evaluate(sobol(size - 1, _GLANCE))[0].mean()
        if not np.log(volume) < notable - _SHORTFALL:
            if size <= 3 and not surface.metric.is_local:
                volume = element.integrate(0.2, budget=2048).value
            elif surface.metric.cost < 5:
                volume = element.evaluate(sobol(size - 1, 1024))[0].mean()
        logs[side, axis] = np.log(abs(volume))
    return logs
