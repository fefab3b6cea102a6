"""Whether a Fisher volume exists: the parameters are identified, and the surface is bounded."""

from collections.abc import Iterable

import numpy as np

from mdlmodels._errors import ComplexityError, InfiniteComplexityError, listing
from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.numerics._arrays import blocks, row_norms
from mdlmodels.numerics._cube import spread_points
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._geometry import coarse_surface
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import RoughAxis
from mdlmodels.problem._surface import Surface

#: Only a tangent above this share of the position is accurate enough to tell an angle from none.
_STRONG = 1e-7
#: Growth is judged at most this far out, since squares of exp(120) still fit in floating point.
_FARTHEST = 120
#: A speed that falls by less than this between two far points does not level off.
_STEADY = 0.99


def check_identified(element: VolumeElement, found: StableDomain) -> None:
    """Raise unless, somewhere, the parameters move the predictions in independent directions."""
    surface, names = element.surface, element.surface.param_map.names
    for count in (16, 512):
        z = np.vstack(
            [found.base_points, spread_points(np.clip(found.box, -25, 25), count, seed=1)]
        )
        independence, effects, idle = [], np.zeros(len(names)), []
        for rows in blocks(len(z), surface.width):
            tangents, bends = surface.tangents(z[rows], element.axes, element.step / 3)
            tangents[~(bends < 2e-3 + 30 * element.step)] = 0
            lengths = np.linalg.norm(tangents, axis=2)
            size = 1e-12 + np.nan_to_num(row_norms(surface.near(z[rows])(z[rows])))[:, None]
            units = np.where(
                (lengths > _STRONG * size)[..., None], tangents / lengths[..., None], 0
            )
            units = np.nan_to_num(units)
            units = np.pad(units, ((0, 0), (0, 0), (0, max(0, len(names) - units.shape[2]))))
            directions, values, _ = np.linalg.svd(units, full_matrices=False)
            floor = 1e-6 + 30 * max(found.noise, 1e-15) / element.step * (size / lengths).max(
                axis=1
            )
            # A bend opens an angle of about its square between parallel tangents.
            floor += 3 * np.where(units.any(axis=2), bends, 0).max(axis=1) ** 2
            independence.append(values[:, -1] / floor)
            strong = np.asarray(units.any(axis=2))
            effects += strong.sum(axis=0)
            null = np.abs(directions * (values < floor[:, None])[:, None]).max(axis=2)
            idle.append(null[strong.all(axis=1)])
        if np.nan_to_num(np.concatenate(independence)).max() > 1:
            return
    if not effects.all():
        culprits = [name for name, effect in zip(names, effects, strict=True) if not effect]
        cause = f"{listing(culprits)} has no effect on the predictions for this design"
    else:
        loads = np.vstack(idle)
        involved = loads.mean(axis=0) > 0.02 if len(loads) else np.ones(len(names), bool)
        culprits = [name for name, flag in zip(names, involved, strict=True) if flag] or [*names]
        cause = f"this design cannot tell {listing(culprits)} apart"
    raise ComplexityError(
        f"The model is unidentified: {cause}. Hold {culprits[-1]} at a value with fixed=, "
        'add design points, or use method="nml", which allows redundant parameters.'
    )


def check_bounded(element: VolumeElement, found: StableDomain) -> None:
    """Raise if the predictions run off to infinity along an axis."""
    param_map, base_points = element.surface.param_map, found.base_points[:3]
    ends = []
    for axis, side in np.ndindex(param_map.size, 2):
        if not param_map.stops[side, axis] and abs(found.box[side, axis]) > 2:
            z = np.tile(base_points, (3, 1))
            far = np.clip(found.box[side, axis], -_FARTHEST, _FARTHEST)
            z[:, axis] = np.repeat([0.5 * far, 0.75 * far, far], len(base_points))
            speeds = row_norms(element.surface.tangents(z, [axis], element.step)[0][:, 0])
            inner, middle, outer = speeds.reshape(3, -1)
            climbs = (inner > 1e-4) & (middle > _STEADY * inner) & (outer > _STEADY * middle)
            soars = climbs & (outer > 1e4 * inner)
            if soars.any():  # rounding noise soars too
                soars &= ~found.is_noise(element.surface.noise(z[-len(base_points) :]))
            if (abs(far) > 8 and climbs.all()) or soars.any():
                ends.append((axis, side))
    # A steady climb may still level off further out, if the parameter can get there.
    ends = [(a, s) for a, s in ends if abs(found.box[s, a]) < 1e3]
    if ends:
        raise infinite_error(element.surface, ends)


def infinite_error(surface: Surface, ends: list[tuple[int, int]]) -> ComplexityError:
    param_map = surface.param_map
    limits = " and as ".join(
        f"{param_map.names[a]} nears {param_map.limit_text(a, s)}" for a, s in ends
    )
    if all(np.isfinite(param_map.limit(a, s)) and param_map.is_interval[a] for a, s in ends):
        advice = "Keep the range away from that end"
    else:
        advice = "Give a finite range"
    example = ", ".join(
        f"{name!r}: (low, high)" for name in dict.fromkeys(param_map.names[a] for a, _ in ends)
    )
    return InfiniteComplexityError(
        f"The complexity is infinite, as far as floating point can follow it: the volume keeps "
        f"growing as {limits}. {advice} with bounds={{{example}}}."
    )


def breakdown_error(
    element: VolumeElement, found: StableDomain, axis: int, side: int
) -> ComplexityError:
    """The volume may well be finite, but no more of it can be measured, by FIA or by the NML."""
    param_map, z = element.surface.param_map, found.base_points[:1].copy()
    z[:, axis] = found.box[side, axis]
    name, value = param_map.names[axis], param_map.theta(param_map.close(z))[0, axis]
    return InfiniteComplexityError(
        f"The complexity cannot be measured: as {name} nears {param_map.limit_text(axis, side)}, "
        f"the formula overflows or turns to rounding noise at about {value:.3g}, where the "
        f"predictions still move. Write it in logarithms, or give a range with "
        f"bounds={{{name!r}: (low, high)}}."
    )


def check_poles(problem: Problem, suspects: Iterable[RoughAxis]) -> None:
    """Raise if the surface is infinitely long beside a pole of the predictions."""
    param_map = problem.param_map
    for pole in (rough for rough in suspects if rough.kind == "pole"):
        distances = np.array([1e-2, 1e-4, -1e-2, -1e-4])
        z = pole.point + np.outer(distances, np.eye(param_map.size)[pole.axis])
        speeds = row_norms(coarse_surface(problem).tangents(z, [pole.axis], 1e-7)[0][:, 0])
        far, near = (speeds * np.abs(distances)).reshape(2, 2).T
        if (near > 0.5 * far).any():
            name = param_map.names[pole.axis]
            value = param_map.theta(param_map.close(pole.point[None]))[0, pole.axis]
            raise InfiniteComplexityError(
                f"The complexity is infinite: the predictions have a pole at {name} = {value:.4g}, "
                f"inside its range. Keep to one side of it with bounds={{{name!r}: (low, high)}}, "
                "or write the formula so that it has a limit there."
            )
