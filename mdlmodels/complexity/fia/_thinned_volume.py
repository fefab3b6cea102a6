"""The volume on a large design, from that on a few of its rows, corrected at typical points."""

from dataclasses import replace

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import evenly_by_weight
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._thinning import Thinning

#: On fewer rows the whole design is fast enough, and more precise.
_LARGE = 2000
#: So many rows are tried in turn, and compared with so many times more.
_STRATA, _FINER = (96, 1000), 4
#: At so many points they are compared with more rows, and those with all rows.
_COMPARED = (256, 12)
#: The most points of a thinned integral.
_POINTS = 8192
#: The tolerance of a thinned integral is at least this, since its rows move with the parameters.
_ROUGHNESS = 2e-3
#: A correction with a larger relative error shows that the rows are too few.
_TRUSTED = 0.01


def thinned_integral(
    surface: Surface, found: StableDomain, tolerance: float, budget: int | None
) -> tuple[VolumeElement, Integral] | None:
    """None if the design is small, or if no few rows can stand for it."""
    if len(surface.counts) < _LARGE or surface.metric.saturates or surface.metric.is_random:
        return None
    thinning = Thinning(surface)
    for strata in (size for size in _STRATA if _FINER * size < len(surface.counts)):
        few, more, whole = (
            VolumeElement(one, found, {})
            for one in (thinning.best(strata), thinning.best(_FINER * strata), surface)
        )
        integral = few.integrate(max(tolerance, _ROUGHNESS), budget or _POINTS)
        if not 0 < integral.value < np.inf:
            continue
        ratios = [
            _ratios(coarse, fine, integral, count)
            for coarse, fine, count in zip((few, more), (more, whole), _COMPARED, strict=True)
        ]
        # What the rows miss at these points suggests what they miss where none was drawn.
        error = sum(3 * r.std() / np.sqrt(len(r)) + abs(r.mean() - 1) / 2 for r in ratios)
        if error < max(_TRUSTED, tolerance, integral.error / integral.value):
            value = integral.value * np.prod([r.mean() for r in ratios])
            return few, replace(integral, value=value, error=integral.error + error * value)
    return None


def _ratios(coarse: VolumeElement, fine: VolumeElement, integral: Integral, count: int) -> Array:
    points = integral.points[evenly_by_weight(np.abs(integral.masses), count)]
    below, above = (element.evaluate(points)[0] for element in (coarse, fine))
    # A cell's centre may hold none of its volume.
    floor = 1e-3 * integral.value
    return (above + floor) / (below + floor)
