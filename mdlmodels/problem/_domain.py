"""A first look at a model: how far its formula can be trusted.

Textbook formulas break down at extreme values: ``(1 + g*t) ** (-a/g)`` is rounding noise at
g = 1e-15. Noise would pass for fit and for flexibility. The *survey* therefore finds *base points*,
where the formula is clean and responds to every parameter, and walks outward from them along each
axis. The *reach* is the box of open coordinates within which the formula stayed clean.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels._errors import MDLError, listing
from mdlmodels.numerics._arrays import Array, dot_rows, row_norms
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._surface import Surface

#: Open coordinates within which an undefined formula has a hole, and beyond which it overflows.
_ORDINARY, _FAR = 3, 5
#: Base points stay within exp(40) of a parameter's typical size, where products cannot overflow.
_MODERATE = 40
#: Noise this many times the formula's usual noise means that cancellation has set in.
_CANCELLATION = 100
#: Relative noise below this leaves five digits in a finite difference.
_NOISE_LIMIT = 1e-9
#: The places of a walk: uneven, so as to miss special values, and sparser far out.
_GRID = np.concatenate([np.arange(0.83, 42, 1.71), 44.1 * 1.45 ** np.arange(28)])


@dataclass(frozen=True)
class StableDomain:
    #: The trusted ends of each axis in open coordinates, shape (2, k).
    box: Array
    #: Points at which the formula is clean and responds to the parameters.
    base_points: Array
    #: The formula's rounding noise in its ordinary range, and the most that is trusted.
    noise: float
    noise_limit: float
    #: An ordinary point at which the formula is undefined, if there is one.
    undefined_at: Array | None

    def is_noise(self, noise: Array) -> Array:
        """Well above the limit, since a point between the walks' lines may be a little noisier."""
        return noise > 30 * self.noise_limit


def stable_domain(surface: Surface) -> StableDomain:
    """Find each axis' reach by walking outward from a few clean points."""
    param_map = surface.param_map
    size = param_map.size
    if size == 0:
        return StableDomain(np.empty((2, 0)), np.empty((1, 0)), 0.0, _NOISE_LIMIT, None)
    pool = spread_points(param_map.float_ends, 64 * min(size, 4))
    noise = surface.noise(pool)
    defined = np.isfinite(noise) & surface.is_defined(pool)
    if not defined.any():
        raise MDLError(
            f"The model is NaN or infinite at every value tried for {listing(param_map.names)}. "
            "Check its formula against the data, and the parameters' ranges."
        )
    ordinary = (np.abs(pool) < _ORDINARY).all(axis=1)
    holes = np.flatnonzero(ordinary & ~defined)
    activity = _activity(surface, pool)
    active = defined & (activity >= np.quantile(activity[defined], 0.6))
    floor = float(np.quantile(noise[active], 0.3))
    clean = np.flatnonzero(defined & (noise <= max(1e-14, 3 * floor)))
    # Far-out points respond too, but say little about where the formula is used.
    merit = activity[clean] / (1 + np.abs(pool[clean]).max(axis=1))
    ranked = pool[clean[np.argsort(-merit, kind="stable")]]
    # A point in the middle of the surface responds when the other axes are at their ends too.
    positions = np.arcsinh(surface.near(ranked[:1].repeat(len(ranked), axis=0))(ranked))
    positions = np.nan_to_num(positions, posinf=0, neginf=0)
    moderate = np.flatnonzero(np.abs(ranked).max(axis=1) < _MODERATE)
    moderate = moderate if len(moderate) > 3 else np.arange(len(ranked))
    base_points = ranked[moderate[farthest_first(positions[moderate], min(3, len(moderate)), 10)]]
    floor = max(floor, _staircase(surface, base_points))
    limit = max(_NOISE_LIMIT, _CANCELLATION * floor)
    reach, hole = _reach(surface, base_points, limit)
    # Noise beside a base point that is itself out of reach is no reason to cut the other axes.
    is_inside = ((base_points >= reach[0]) & (base_points <= reach[1])).all(axis=1)
    if is_inside.sum() >= 3 and not is_inside.all():
        reach = _reach(surface, base_points[is_inside], limit)[0]
    undefined_at = pool[holes[0]] if holes.size else hole
    return StableDomain(reach, np.clip(base_points, *reach), floor, limit, undefined_at)


def _staircase(surface: Surface, base_points: Array) -> float:
    """The height of the steps of a rounded or iterated formula, too wide for `noise` to see.

    A smooth formula's fourth difference falls 625-fold from each of these steps to the next.
    """
    steps = np.repeat(0.03 / 5.0 ** np.arange(7), len(base_points))
    levels = np.median(
        surface.roughness(np.tile(base_points, (7, 1)), steps).reshape(7, -1), axis=1
    )
    for coarse, (fine, *finer) in ((levels[i], levels[i + 1 :]) for i in range(5)):
        is_level = all(level < 1e-13 or level > 0.02 * fine for level in finer)
        if 1e-13 < fine < 1e-2 and fine > 0.1 * coarse and is_level:
            return float(fine)
    return 0.0


def _activity(surface: Surface, z: Array) -> Array:
    """How much the position moves along the least lively axes, relative to its size."""
    stencil = Stencil.along_axes(z, 0.1, "forward")
    positions = list(map(surface.near(z), stencil.points))
    size = np.sqrt(positions[0].shape[1]) + row_norms(positions[0])
    moves = [row_norms(change) / size for change in stencil.first(positions)]
    return np.exp(np.log(np.clip(np.nan_to_num(moves), 1e-12, 0.03)).mean(axis=0))


def _reach(surface: Surface, base_points: Array, limit: float) -> tuple[Array, Array | None]:
    """The trusted ends, and a point inside them at which the formula is undefined, if any."""
    ends = surface.param_map.ends
    walks = []
    for axis, (side, sign) in (
        (a, s) for a in range(base_points.shape[1]) for s in ((0, -1), (1, 1))
    ):
        end = sign * ends[side, axis]
        places = sign * np.append(_GRID[end - 0.01 > _GRID], end - 0.01)
        points = np.repeat(base_points[None], len(places), axis=0)
        points[:, :, axis] = places[:, None]
        walks.append(
            (axis, side, places, points, sign * (places[:, None] - base_points[:, axis]) > 0)
        )
    flat = [points.reshape(-1, base_points.shape[1]) for *_, points, _ in walks]
    noises = np.split(surface.noise(np.vstack(flat)), np.cumsum([len(f) for f in flat]))
    reach, hole = ends.copy(), None
    for (axis, side, places, points, beyond), noise in zip(walks, noises, strict=False):
        noise = noise.reshape(beyond.shape)
        broken = (beyond & (noise > limit) & np.isfinite(noise)).any(axis=1)
        # An undefined part of the ordinary range is a hole, and no limit of floating point.
        undefined, is_far = (
            (beyond & ~np.isfinite(noise)).mean(axis=1) > 0.75,
            np.abs(places) > _FAR,
        )
        broken |= undefined & is_far
        for place in np.flatnonzero(undefined & ~is_far)[:1]:
            hole = points[place, np.isfinite(noise[place]).argmin()]
        if broken.any():
            first = int(np.argmax(broken))
            outermost = base_points[:, axis].max() if side else base_points[:, axis].min()
            reach[side, axis] = places[first - 1] if first else outermost
            if undefined[first]:
                span = reach[side, axis], places[first]
                reach[side, axis] = _last_clean(surface, base_points, axis, span, limit)
    return reach, hole


def _last_clean(surface: Surface, base_points: Array, axis: int, span: Any, limit: float) -> float:
    """Overflow sets in at once, so the formula can be trusted almost up to it."""
    places = np.linspace(span[0], span[1], 16, endpoint=False)
    points = np.repeat(base_points[None], len(places), axis=0)
    points[:, :, axis] = places[:, None] + (places[1] - places[0]) / 8
    noise = surface.noise(points.reshape(-1, points.shape[2])).reshape(len(places), -1)
    is_clean = ~(np.isfinite(noise) & (noise > limit)).any(axis=1) & (
        np.isfinite(noise).mean(axis=1) >= 0.25
    )
    return float(places[max(np.logical_and.accumulate(is_clean).sum() - 1, 0)])


def trusted_ends(surface: Surface, found: StableDomain) -> Array:
    """The reach, cut to values that floating point can hold."""
    return np.clip(found.box, *surface.param_map.float_ends)


def farthest_first(points: Array, always: int, count: int) -> list[int]:
    """The first `always` points, then each time the one farthest from those chosen."""
    points = points - points[0]
    squares = dot_rows(points, points)
    left = np.column_stack([-2 * points, squares, np.ones(len(points))])
    right = np.column_stack([points, np.ones(len(points)), squares]).T.copy()
    chosen, least = list(range(always)), 1e-12 * squares.max()
    gaps = (left[:always] @ right).min(axis=0)
    while len(chosen) < count and gaps[farthest := int(gaps.argmax())] > least:
        chosen.append(farthest)
        np.minimum(gaps, left[farthest] @ right, out=gaps)
    return chosen
