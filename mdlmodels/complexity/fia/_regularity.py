"""Whether a Fisher volume exists, and counts each distribution once.

It exists if the parameters are locally identified, which is to say that the information has full
rank somewhere (Rothenberg 1971), and if the predictions neither run off to infinity nor have a
pole. It counts twice what is *observationally equivalent*: distinct parameter values with the same
predictions, as swapped labels have. All checks are numerical, at a sample of points.
"""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from mdlmodels._errors import ComplexityError, InfiniteComplexityError, listing
from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families.normal._likelihood import SPREAD, NormalLikelihood
from mdlmodels.numerics._arrays import Array, blocks, row_norms, sobol
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._differences import Stencil
from mdlmodels.numerics.optimize._descent import descend
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._geometry import coarse_surface, domain_of, outline_of, rough_axes_of
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import rough_axes
from mdlmodels.problem._thinning import Thinning

#: Identification is tried first on so many rows of a design that has four times as many.
_FEW_ROWS = 200
#: Full rank is sought at a few points, which mostly suffice, and then at many.
_TRIALS = 16, 512
#: They lie this far out in open coordinates, for data in any units.
_TRIAL_BOX = 25
#: Only a tangent above this share of the position is accurate enough to tell an angle from none.
_STRONG = 1e-7
#: A smooth formula bends by about its step. One that bends by this much more is broken.
_BROKEN = 2e-3
#: The least size that a position counts as having, so that zero is no scale.
_LEAST_SIZE = 1e-12
#: The least relative noise of any formula.
_ROUNDING = 1e-15
#: No smaller singular value of unit tangents counts as rank.
_SINGULAR = 1e-6
#: Estimates of errors are rough, so they get this factor of safety.
_SAFETY = 30
#: A parameter with this mean loading on the null directions is named as a culprit.
_INVOLVED = 0.02

#: Growth is judged at most this far out, since squares of exp(120) still fit in floating point.
_FARTHEST = 120
#: A shorter axis shows no trend.
_SHORT_AXIS = 2
#: On a longer one, a steady climb may still level off further out.
_LONG_AXIS = 1e3
#: The distances from a pole: far and near, on each side.
_FROM_POLE = np.array([1e-2, 1e-4, -1e-2, -1e-4])
#: A step that is short beside them.
_POLE_STEP = 1e-7
#: A speed above this is more than noise.
_MOVING = 1e-4
#: A speed that keeps this share between two far points does not level off.
_STEADY = 0.99
#: A speed that grows by this factor has no limit, even if only one line shows it.
_SOARING = 1e4
#: In open coordinates beyond this, predictions have saturated unless they grow without limit.
_SATURATED = 8

#: Equivalent points are sought from a pool of so many. More would cost every model time.
_POOL = 512
#: So many of them, the nearest to a target in their predictions, are ranked.
_NEAREST = 24
#: The best so many start a descent.
_STARTS = 6
#: The descents stay within this box, a little beyond saturation.
_SEARCH_BOX = 12
#: Equivalent predictions agree to this share of what the slowest direction would make them differ.
_AGREEMENT = 1e-5
#: The same on the design points that the descent did not see.
_AGREEMENT_ELSEWHERE = 1e-3
#: The step that measures the slowest direction, and the least distance that is no mere drift.
_STEP = _DISTINCT = 1e-4


def check_identified(element: VolumeElement) -> None:
    """Raise unless, somewhere, the parameters move the predictions in independent directions."""
    if len(element.surface.counts) > 4 * _FEW_ROWS:
        few_rows = Thinning(element.surface).fixed(_FEW_ROWS)
        if not _rank_error(VolumeElement(few_rows, element.domain)):
            return  # what a few rows identify, all of them do
    if error := _rank_error(element):
        raise error


def _rank_error(element: VolumeElement) -> ComplexityError | None:
    """None if the tangents have full rank at some trial point, or else who is to blame."""
    domain = element.domain
    for count in _TRIALS:
        spread = spread_points(domain.box.clip(-_TRIAL_BOX, _TRIAL_BOX), count, seed=1)
        z = np.vstack([domain.base_points, spread])
        parts = [_rank_test(element, z[rows]) for rows in blocks(len(z), element.surface.width)]
        is_full, is_strong, loadings = map(np.concatenate, zip(*parts, strict=True))
        if is_full.any():
            return None
    names = np.array(element.param_map.names, dtype=object)
    if culprits := list(names[~is_strong.any(axis=0)]):
        cause = f"{listing(culprits)} has no effect on the predictions for this design"
    else:
        loadings = loadings[is_strong.all(axis=1)]
        is_involved = loadings.sum(axis=0) > _INVOLVED * len(loadings)
        culprits = list(names[is_involved] if is_involved.any() else names)
        cause = f"this design cannot tell {listing(culprits)} apart"
    return ComplexityError(
        f"The model is unidentified: {cause}. Hold {culprits[-1]} at a value with fixed=, "
        'add design points, or use method="nml", which allows redundant parameters.'
    )


def _rank_test(element: VolumeElement, z: Array) -> tuple[Array, Array, Array]:
    """Compare the singular values of the unit tangents with what their errors could produce.

    Returns whether the rank is full (m,), which tangents are strong enough to count (m, k), and
    each parameter's largest loading on a null direction (m, k).
    """
    surface = element.surface
    tangents, bends = surface.tangents(z, element.axes, element.step / 3)
    is_smooth = bends < _BROKEN + _SAFETY * element.step
    tangents[~is_smooth] = 0
    lengths = np.linalg.norm(tangents, axis=2)
    size = _LEAST_SIZE + np.nan_to_num(row_norms(surface.near(z)(z)))
    is_strong = lengths > _STRONG * size[:, None]
    units = np.nan_to_num(tangents / lengths[..., None])
    units[~is_strong] = 0
    # With fewer predictions than parameters, zeros supply the missing singular values.
    missing = max(0, z.shape[1] - surface.width)
    units = np.pad(units, [(0, 0), (0, 0), (0, missing)])
    directions, singular, _ = np.linalg.svd(units, full_matrices=False)

    noise = max(element.domain.noise, _ROUNDING)
    rounding = noise / element.step * size / lengths.min(axis=1)
    # A bend opens an angle of about its square between parallel tangents.
    bending = 3 * np.where(is_strong, bends, 0).max(axis=1) ** 2
    floor = _SINGULAR + _SAFETY * rounding + bending
    is_null = singular < floor[:, None]
    loadings = np.where(is_null[:, None], abs(directions), 0).max(axis=2)
    return singular[:, -1] > floor, is_strong, loadings


def check_bounded(element: VolumeElement) -> None:
    """Raise if the predictions run off to infinity along an axis."""
    sides = np.ndindex(element.param_map.size, 2)
    if ends := [end for end in sides if _runs_off(element, *end)]:
        raise infinite_error(element.param_map, ends)


def _runs_off(element: VolumeElement, axis: int, side: int) -> bool:
    """Whether the speed along an axis fails to fall toward one end, on the lines of 3 base points.

    A finite length needs a speed that tends to zero. It is measured at half of the way to the end,
    at three quarters and at the end.
    """
    domain = element.domain
    end = domain.box[side, axis]
    if element.param_map.stops[side, axis] or not _SHORT_AXIS < abs(end) < _LONG_AXIS:
        return False
    lines = domain.base_points[:3]
    far = np.clip(end, -_FARTHEST, _FARTHEST)
    z = np.tile(lines, (3, 1))
    z[:, axis] = far * np.repeat([0.5, 0.75, 1], len(lines))
    tangents = element.surface.tangents(z, [axis], element.step)[0]
    inner, middle, outer = row_norms(tangents[:, 0]).reshape(3, -1)
    climbs = (inner > _MOVING) & (middle > _STEADY * inner) & (outer > _STEADY * middle)
    soars = climbs & (outer > _SOARING * inner)
    if soars.any():  # rounding noise soars too
        soars &= ~domain.is_noise(element.surface.noise(z[-len(lines) :]))
    return any(soars) or (abs(far) > _SATURATED and all(climbs))


def infinite_error(param_map: ParameterMap, ends: list[tuple[int, ...]]) -> ComplexityError:
    """The error for a volume that keeps growing toward these ends, each an axis and a side."""
    limits = []
    examples = {}
    advice = "Keep the range away from that end"
    for axis, side in ends:
        name = param_map.names[axis]
        limits.append(f"{name} nears {param_map.limit_text(axis, side)}")
        examples[name] = f"{name!r}: (low, high)"
        if np.isinf(param_map.limit(axis, side)) or not param_map.is_interval[axis]:
            advice = "Give a finite range"
    return InfiniteComplexityError(
        f"The complexity is infinite, as far as floating point can follow it: the volume keeps "
        f"growing as {' and as '.join(limits)}. {advice} with "
        f"bounds={{{', '.join(examples.values())}}}."
    )


def breakdown_error(element: VolumeElement, axis: int, side: int) -> ComplexityError:
    """The error for a volume of which too much lies beyond one end of the stable domain.

    If the formula gave out before the axis did, the volume may well be finite, but no more of it
    can be measured, by FIA or by the NML.
    """
    param_map = element.param_map
    z = element.domain.base_points[0].copy()
    z[axis] = element.domain.box[side, axis]
    if z[axis] == param_map.ends[side, axis]:
        return infinite_error(param_map, [(axis, side)])
    name, value = _parameter_at(param_map, z, axis)
    return InfiniteComplexityError(
        f"The complexity cannot be measured: as {name} nears {param_map.limit_text(axis, side)}, "
        f"the formula overflows or turns to rounding noise at about {value:.3g}, where the "
        f"predictions still move. Write it in logarithms, or give a range with "
        f"bounds={{{name!r}: (low, high)}}."
    )


def check_poles(problem: Problem, through: Array | None = None) -> None:
    """Raise if the surface is infinitely long beside a pole of the predictions.

    Poles are sought on the problem's usual lines, or on those `through` a point. The length
    diverges if the speed grows at least like 1 / distance, so speed times distance is compared at
    two distances on each side.
    """
    param_map = problem.param_map
    suspects = rough_axes_of(problem)
    if through is not None:
        through = through.clip(-9, 9)  # farther out, saturation would hide the pole
        suspects = rough_axes(param_map, outline_of(problem), domain_of(problem).box, through)
    for pole in (rough for rough in suspects if rough.kind == "pole"):
        z = pole.point + np.outer(_FROM_POLE, np.eye(param_map.size)[pole.axis])
        tangents = coarse_surface(problem).tangents(z, [pole.axis], _POLE_STEP)[0]
        lengths = row_norms(tangents[:, 0]) * abs(_FROM_POLE)
        far, near = lengths.reshape(2, 2).T
        if (near > far / 2).any():
            name, value = _parameter_at(param_map, pole.point, pole.axis)
            raise InfiniteComplexityError(
                f"The complexity is infinite: the predictions have a pole at {name} = {value:.4g}, "
                f"inside its range. Keep to one side of it with bounds={{{name!r}: (low, high)}}, "
                "or write the formula so that it has a limit there."
            )


def _parameter_at(param_map: ParameterMap, z: Array, axis: int) -> tuple[str, float]:
    """An axis' name, and its parameter's value at one point."""
    return param_map.names[axis], param_map.theta(param_map.close(z[None]))[0, axis]


def equivalent_points(problem: Problem, targets: Array) -> tuple[Array, Array] | None:
    """One of `targets` (m, k) and another point with the same predictions, if any is found.

    Least squares fit each target's predictions, from starts that lie in another basin. A match
    counts if it is far closer than the distance between the points explains.
    """
    param_map = problem.param_map
    k = param_map.size
    outline = outline_of(problem)

    def predict(z: Array) -> Array:
        return outline(param_map.values(z, is_open=True))

    # Saturated predictions agree for that reason.
    targets = targets[(abs(targets) < _SATURATED).all(axis=1)]
    if not len(targets):
        return None
    box = domain_of(problem).box.clip(-_SEARCH_BOX, _SEARCH_BOX)
    pool = stats.norm.ppf(sobol(k, _POOL), scale=2).clip(*box)
    wanted = predict(targets)
    width = wanted.shape[1]
    distances = np.nan_to_num(cdist(wanted, predict(pool)), nan=np.inf)
    nearest = np.argsort(distances)[:, :_NEAREST]

    # A start is promising if it is near in its predictions, but the way to it leads farther off.
    halfway = (targets[:, None] + pool[nearest]) / 2
    midway = predict(halfway.reshape(-1, k)).reshape(-1, _NEAREST, width)
    detours = np.linalg.norm(midway - wanted[:, None], axis=2)
    barriers = np.nan_to_num(detours, nan=np.inf) / np.take_along_axis(distances, nearest, 1)
    best = np.argsort(-np.nan_to_num(barriers))[:, :_STARTS]
    least_barrier = 1 if k <= 2 else 0.7  # in more dimensions the pool is too coarse to tell
    owner, rank = np.nonzero(np.take_along_axis(barriers, best, 1) > least_barrier)
    if not owner.size or width < k:
        return None
    starts = param_map.close(pool[nearest[owner, best[owner, rank]]])

    # The fitter's own least squares, with each target's predictions as a data set. An exact match
    # converges fast, so few iterations and a tolerance near rounding will do.
    squares = NormalLikelihood(lambda values, columns: outline(values), 1.0, 1.0)
    batch = Batches(squares, {SPREAD: np.ones(width)}).at_points(np.arange(width), wanted)
    objective = Objective(squares, param_map, param_map.close(box), 3e-7)
    ended = descend(objective, batch, owner, starts, tolerance=1e-20, maxiter=25)
    first = targets[owner]
    second = param_map.open(ended.x)

    # Distinct predictions would differ by at least the least singular value times the distance.
    stencil = Stencil.along_axes(first, _STEP)
    changes = stencil.first([*map(predict, stencil.points)])
    jacobian = np.stack(changes, axis=1) / _STEP
    slowest = np.linalg.svd(np.nan_to_num(jacobian), compute_uv=False)[:, -1]
    apart = np.minimum(row_norms(second - first), 1) * slowest
    misses = row_norms(wanted[owner] - predict(second))
    is_match = (misses < _AGREEMENT * apart) & (apart > _DISTINCT)
    for row in np.flatnonzero(is_match)[:3]:  # the whole design is costly
        pair = param_map.values(np.array([first[row], second[row]]), is_open=True)
        one, other = outline_of(problem, len(problem.counts))(pair)
        if np.linalg.norm(one - other) < _AGREEMENT_ELSEWHERE * apart[row]:
            return first[row], second[row]
    return None
