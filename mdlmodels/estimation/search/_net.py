"""A *net*: starting points spread evenly over a model's surface, as an epsilon-net is.

Its points are grouped into *regions* around a few centres, and a descent starts once a region.
"""

from dataclasses import dataclass

import numpy as np

from mdlmodels.numerics._arrays import Array, dot_rows, row_norms
from mdlmodels.numerics._cube import spread_points, to_cube
from mdlmodels.problem._domain import StableDomain, farthest_first, trusted_ends
from mdlmodels.problem._surface import Surface

#: The chance that a coordinate starts at an end, where many maxima lie; and that it mutates.
_ON_BOUNDARY, _MUTATES = 0.15, 0.7
#: An interval keeps its logit if this share of its length lies within exp(-6) of an end.
_LONG_END = 0.15
#: A point is on a plateau while it moves by less than this share of the net's radius.
_PLATEAU = 0.003
#: How far a point on a plateau is drawn in, step by step.
_LIMITS = np.array([200, 60, 25, 14, 9, 6, 4])


@dataclass(frozen=True)
class Net:
    #: Open coordinates, sorted by region.
    points: Array
    region_starts: Array
    #: For each point the nearest others, nearest first.
    neighbours: Array


def spread_net(surface: Surface, found: StableDomain, count: int, regions: int, rounds: int) -> Net:
    """About `count` trusted points.

    Each round scatters new points around the ones kept, so the net creeps into parts of the
    surface that take up little room in the coordinates.
    """
    ends = trusted_ends(surface, found)
    rng = np.random.default_rng(0)
    pool = spread_points(ends, 3 * count)
    pool = np.where(
        rng.random(pool.shape) < _ON_BOUNDARY, np.where(rng.random(pool.shape) < 0.5, *ends), pool
    )
    central = np.clip(np.vstack([np.zeros(pool.shape[1]), found.base_points[:3]]), *ends)
    kept = np.vstack([central[1:2], _trusted(surface, found, central)])
    always = len(kept)
    for finished in range(rounds):
        pool = np.vstack([kept, _trusted(surface, found, pool)])
        kept = pool[farthest_first(_embedded(surface, pool), always, count)]
        parents = np.repeat(kept, 2, axis=0)
        jumps = rng.normal(size=parents.shape) * (1 + 0.3 * np.abs(parents))
        # Later rounds take shorter steps too, to follow narrow parts.
        jumps *= 10 ** rng.uniform(-min(finished, 2), 0, parents.shape)
        pool = np.clip(parents + jumps * (rng.random(parents.shape) < _MUTATES), *ends)
    kept = _off_plateaus(surface, kept)
    points = _embedded(surface, kept)
    centres = points[farthest_first(points, 1, regions)]
    region = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    order = np.argsort(region, kind="stable")
    points, squares = points[order], dot_rows(points, points)[order]
    neighbours = np.argpartition(
        squares - 2 * points @ points.T, range(min(5, len(points))), axis=1
    )[:, 1:5]
    return Net(kept[order], np.flatnonzero(np.diff(region[order], prepend=-1)), neighbours)


def long_axes(surface: Surface, found: StableDomain) -> Array:
    """The intervals on which much happens extremely close to an end, as in δ**t for small t."""
    is_long = np.zeros(surface.param_map.size, dtype=bool)
    ends = trusted_ends(surface, found)
    for axis in np.flatnonzero(surface.param_map.is_interval):
        z = np.tile(found.base_points, (4, 1))
        stops = np.clip([-np.inf, -6, 6, np.inf], *ends[:, axis])
        z[:, axis] = np.repeat(stops, len(found.base_points))
        moves = np.diff(_positions(surface, z).reshape(4, len(found.base_points), -1), axis=0)
        low, middle, high = np.linalg.norm(moves, axis=2).mean(axis=1)
        is_long[axis] = max(low, high) > _LONG_END * middle
    return is_long


def _positions(surface: Surface, z: Array) -> Array:
    """Positions, with an unbounded surface pulled into a ball so that its far end is not all."""
    positions = np.nan_to_num(surface.near(z)(z)).clip(-1e100, 1e100)
    radius = 10 * (np.sqrt(positions.shape[1]) + np.quantile(row_norms(positions), 0.3))
    return positions / (1 + row_norms(positions) / radius)[:, None]


def _embedded(surface: Surface, z: Array) -> Array:
    """Positions, and a share of the coordinates: a thin or collapsed part has several sides."""
    positions = _positions(surface, z)
    size = row_norms(positions - positions.mean(axis=0)).max() or 1.0
    return np.hstack([positions / size, (0.25 if z.any(axis=0).sum() <= 2 else 0.6) * to_cube(z)])


def _trusted(surface: Surface, found: StableDomain, z: Array) -> Array:
    inside = np.clip(z, surface.param_map.ends[0] + 1e-3, surface.param_map.ends[1] - 1e-3)
    return z[surface.noise(inside) <= found.noise_limit]


def _off_plateaus(surface: Surface, z: Array) -> Array:
    """Draw points in from where an axis has no effect, since a descent would be blind there."""
    start = surface.near(z)(z)
    defined = np.nan_to_num(start[np.isfinite(start).all(axis=1) | (np.arange(len(z)) == 0)])
    allowed = _PLATEAU * np.median(row_norms(defined - np.median(defined, axis=0)))
    for axis in range(z.shape[1]):
        rows = np.flatnonzero(np.abs(z[:, axis]) > 4)
        if not len(rows):
            continue
        moved = np.tile(z[rows], (len(_LIMITS), 1, 1))
        moved[..., axis] = np.clip(moved[..., axis], -_LIMITS[:, None], _LIMITS[:, None])
        flat = moved.reshape(-1, z.shape[1])
        shifts = surface.near(flat)(flat).reshape(*moved.shape[:2], -1) - start[rows]
        is_same = np.logical_and.accumulate(np.linalg.norm(shifts, axis=2) <= allowed)
        z[rows] = np.where(
            is_same[0, :, None], moved[is_same.sum(axis=0) - 1, range(len(rows))], z[rows]
        )
    return z
