"""The stable domain of a model: the box of open coordinates in which its formula can be trusted.

Textbook formulas break down at extreme values: ``(1 + g*t) ** (-a/g)`` is rounding noise at
g = 1e-15. Noise would pass for fit and for flexibility, so searches and integrals stay clear of it.

1. A sample of the whole range gives *base points*, at which the formula is clean and responds to
   every parameter.
2. The noise there sets a limit for the noise elsewhere.
3. Walks lead outward from the base points along each axis, and the box ends where they meet noise
   beyond that limit, or overflow.
"""

from dataclasses import dataclass

import numpy as np

from mdlmodels._errors import MDLError, listing
from mdlmodels.numerics._arrays import Array, dot_rows, row_norms
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._surface import EXACT, Surface, along_axis, position_sizes

#: Within these open coordinates, a formula that is undefined has a hole.
_ORDINARY = 3
#: Beyond these, it has overflowed.
_FAR = 5
#: Base points stay within exp(40) of a parameter's typical size, where products cannot overflow.
_MODERATE = 40
#: Points are active from this quantile of the activity on. Most of the range may be saturated.
_ACTIVE = 0.6
#: The usual noise is this quantile of theirs, low since noise itself can look like activity.
_USUAL = 0.3
#: So many base points show most ways in which a formula fails, and each costs 2k walks.
_BASE_POINTS = 10
#: Noise this many times the formula's usual noise means that cancellation has set in.
_CANCELLATION = 100
#: Relative noise below this leaves five digits in a finite difference.
_NOISE_LIMIT = 1e-9
#: A point between the walks' lines may be this many times noisier than they allow.
_NOISE_LEEWAY = 30
#: The formula fails at a place of a walk if it is undefined for a larger share of base points.
_MOSTLY = 0.75
#: The places of a walk: uneven, so as to miss special values, and sparser far out.
_PLACES = np.append(np.arange(0.83, 42, 1.71), 44.1 * 1.45 ** np.arange(28))


@dataclass(frozen=True)
class StableDomain:
    #: The trusted ends of each axis in open coordinates, shape (2, k).
    box: Array
    #: Points at which the formula is clean and responds to the parameters, shape (any, k).
    base_points: Array
    #: The formula's relative rounding noise in its ordinary range, and the most that is trusted.
    noise: float
    noise_limit: float
    #: An ordinary point at which the formula is undefined, if there is one.
    undefined_at: Array | None

    def is_noise(self, noise: Array) -> Array:
        return noise > _NOISE_LEEWAY * self.noise_limit


def stable_domain(surface: Surface) -> StableDomain:
    """Raises if the formula is defined nowhere."""
    param_map = surface.param_map
    if not param_map.size:
        return StableDomain(param_map.ends, np.empty((1, 0)), 0.0, _NOISE_LIMIT, None)
    z = spread_points(param_map.float_ends, 64 * min(param_map.size, 4))
    noise = surface.noise(z)
    is_defined = np.isfinite(noise) & surface.is_defined(z)
    if not is_defined.any():
        raise MDLError(
            f"The model is NaN or infinite at every value tried for {listing(param_map.names)}. "
            "Check its formula against the data, and the parameters' ranges."
        )
    # Where predictions saturate they are exact, so the usual noise is that of the active points.
    activity = _activity(surface, z)
    is_active = is_defined & (activity >= np.quantile(activity[is_defined], _ACTIVE))
    usual_noise = float(np.quantile(noise[is_active], _USUAL))
    is_clean = is_defined & (noise <= max(1e-14, 3 * usual_noise))
    base_points = _base_points(surface, z[is_clean], activity[is_clean])
    usual_noise = max(usual_noise, _staircase(surface, base_points))
    limit = max(_NOISE_LIMIT, _CANCELLATION * usual_noise)

    box, hole = _walked_box(surface, base_points, limit)
    # Noise beside a base point that is itself outside the box is no reason to cut the other axes.
    inside = base_points[(base_points.clip(*box) == base_points).all(axis=1)]
    if 3 <= len(inside) < len(base_points):
        box, _ = _walked_box(surface, inside, limit)
    holes = z[(np.abs(z) < _ORDINARY).all(axis=1) & ~is_defined]
    undefined_at = holes[0] if len(holes) else hole
    return StableDomain(box, base_points.clip(*box), usual_noise, limit, undefined_at)


def _activity(surface: Surface, z: Array) -> Array:
    """How well the position responds to every parameter, shape (m,).

    This is the geometric mean, over the axes, of the relative move that a step of 0.1 causes.
    Each move is capped, so that one lively axis cannot make up for a dead one.
    """
    stencil = Stencil.along_axes(z, 0.1, "forward")
    positions = list(map(surface.near(z), stencil.points))
    moves = [row_norms(change) for change in stencil.first(positions)]
    relative = np.nan_to_num(moves / position_sizes(positions[0]))
    return np.exp(np.log(relative.clip(1e-12, 0.03)).mean(axis=0))


def _base_points(surface: Surface, z: Array, activity: Array) -> Array:
    """Of these clean points, the three best and then those whose predictions differ most.

    The best are active and central. Far-out points respond too, but say little about where the
    formula is used.
    """
    merit = activity / (1 + np.abs(z).max(axis=1))
    z = z[np.argsort(-merit, kind="stable")]
    in_chart_of_best = surface.near(z[:1].repeat(len(z), axis=0))
    positions = np.nan_to_num(np.arcsinh(in_chart_of_best(z)), posinf=0, neginf=0)
    is_moderate = np.abs(z).max(axis=1) < _MODERATE
    if is_moderate.sum() > 3:
        z = z[is_moderate]
        positions = positions[is_moderate]
    return z[farthest_first(positions, min(3, len(z)), _BASE_POINTS)]


def _staircase(surface: Surface, base_points: Array) -> float:
    """The height of the steps of a rounded or iterated formula, too wide for `noise` to see.

    The fourth difference is taken at steps that shrink fivefold. A smooth formula's then falls
    625-fold each time. A staircase's levels off, until the step fits on one stair and it vanishes.
    """
    steps = np.repeat(0.03 / 5.0 ** np.arange(7), len(base_points))
    roughness = surface.roughness(np.tile(base_points, (7, 1)), steps)
    levels = np.median(roughness.reshape(7, -1), axis=1)
    for first in range(5):
        coarse, height, *finer = levels[first:]
        stays_level = all(level < EXACT or level > 0.02 * height for level in finer)
        if EXACT < height < 1e-2 and height > 0.1 * coarse and stays_level:
            return float(height)
    return 0.0


def _walked_box(surface: Surface, base_points: Array, limit: float) -> tuple[Array, Array | None]:
    """The trusted ends, shape (2, k), and a point inside them where the formula has a hole.

    A walk moves one coordinate of all base points together, towards one end of its axis. It stops
    before the first place that is noisy for any of them, or has overflowed for most. A place
    counts only for the base points that lie behind it.
    """
    box = surface.param_map.ends.copy()
    hole = None
    for axis, side in np.ndindex(box.shape[::-1]):
        outward = 2 * side - 1
        last = outward * box[side, axis] - 0.01
        places = outward * np.append(_PLACES[last > _PLACES], last)
        is_beyond = outward * (places[:, None] - base_points[:, axis]) > 0
        is_noisy, is_nan = _faults(surface, base_points, axis, places, limit)
        is_undefined = (is_beyond & is_nan).mean(axis=1) > _MOSTLY
        is_far = np.abs(places) > _FAR
        if (is_hole := is_undefined & ~is_far).any():
            place = is_hole.argmax()
            hole = base_points[is_nan[place].argmax()].copy()
            hole[axis] = places[place]
        is_broken = (is_beyond & is_noisy).any(axis=1) | (is_undefined & is_far)
        if not is_broken.any():
            continue
        first = is_broken.argmax()
        outermost = outward * np.max(outward * base_points[:, axis])
        end = places[first - 1] if first else outermost
        if is_undefined[first]:
            # Overflow sets in at once, so a finer walk can go almost up to it.
            finer, spacing = np.linspace(end, places[first], 16, endpoint=False, retstep=True)
            is_noisy, is_nan = _faults(surface, base_points, axis, finer + spacing / 8, limit)
            is_clean = ~is_noisy.any(axis=1) & (is_nan.mean(axis=1) <= _MOSTLY)
            end = finer[max(is_clean.cumprod().sum() - 1, 0)]
        box[side, axis] = end
    return box, hole


def _faults(
    surface: Surface, base_points: Array, axis: int, places: Array, limit: float
) -> tuple[Array, Array]:
    """Where a walk is noisy, and where it is undefined, both of shape (places, base points)."""
    noise = surface.noise(along_axis(base_points, axis, places)).reshape(len(places), -1)
    is_finite = np.isfinite(noise)
    return is_finite & (noise > limit), ~is_finite


def trusted_ends(surface: Surface, domain: StableDomain) -> Array:
    """The domain's box, cut to values that floating point can hold."""
    return domain.box.clip(*surface.param_map.float_ends)


def farthest_first(points: Array, always: int, count: int) -> list[int]:
    """The rows that a farthest-first traversal (Gonzalez 1985) picks, at most `count` of them.

    It takes the first `always` points, and then each time the one farthest from those chosen,
    until only duplicates are left. One product gives |a - b|² = (-2a, |a|², 1) · (b, 1, |b|²).
    """
    points = points - points[0]
    squares = dot_rows(points, points)
    ones = np.ones(len(points))
    left = np.column_stack([-2 * points, squares, ones])
    right = np.column_stack([points, ones, squares]).T.copy()
    rounding = 1e-12 * squares.max()
    chosen = list(range(always))
    gaps = (left[:always] @ right).min(axis=0)
    while len(chosen) < count:
        farthest = int(gaps.argmax())
        if not gaps[farthest] > rounding:
            break
        chosen.append(farthest)
        np.minimum(gaps, left[farthest] @ right, out=gaps)
    return chosen
