"""Adaptive cubature on a box, many cells at a time.

The rule is Genz and Malik's (1980), of degree 7 with an embedded one of degree 5. scipy's
`cubature` has it too, but splits one cell a call and cannot be told of a ridge between nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from mdlmodels.numerics._arrays import Array

#: No cell is believed to better than this share before its halves have confirmed it.
_UNCONFIRMED = 0.05
#: Each round splits the cells that hold this share of the error.
_SPLIT_SHARE = 0.7
#: A first cell may span this share of the surface, by dimension; finer would use up the budget.
_SPANS, _WIDEST_SPAN = {1: 0.1, 2: 0.2}, 0.5
#: Nodes that explain less of a cell's extent have missed a ridge; less than the second, wholly.
_MISSED, _UNSEEN = 0.35, 0.03


@dataclass(frozen=True)
class Integral:
    value: float
    error: float
    #: Points, and the part of the value that each stands for.
    points: Array
    masses: Array
    #: Why the error may be too small, if it may.
    doubt: str = ""


#: Densities (m,) at points (m, k), and how fast the surface moves along each axis (m, k).
Integrand = Callable[[Array], tuple[Array, Array]]
#: Distances on the surface between pairs of points.
Chord = Callable[[Array, Array], Array]


@cache
def _rule(k: int) -> tuple[Array, Array, Array]:
    """Nodes in [-1, 1]^k, and weights of degree 7 and 5 that sum to one."""
    eye = np.eye(k)
    near, far, corner = np.sqrt(9 / 70), np.sqrt(9 / 10), np.sqrt(9 / 19)
    pairs = [
        far * (s * eye[i] + t * eye[j])
        for i, j in combinations(range(k), 2)
        for s, t in product((-1, 1), repeat=2)
    ]
    groups = [
        np.zeros((1, k)),
        near * np.vstack([eye, -eye]),
        far * np.vstack([eye, -eye]),
        np.reshape(pairs, (-1, k)),
        corner * np.array(list(product((-1, 1), repeat=k))),
    ]
    high = [12824 - 9120 * k + 400 * k**2, 2940, 1820 - 400 * k, 200, 6859 / 2**k]
    low = [729 - 950 * k + 50 * k**2, 367.5, (265 - 100 * k) / 2, 25, 0]
    sizes = [len(group) for group in groups]
    return np.vstack(groups), np.repeat(high, sizes) / 19683, np.repeat(low, sizes) / 729


def cubature(
    integrand: Integrand, chord: Chord, low: Array, high: Array, *, tolerance: float, budget: int
) -> Integral:
    """Integrate over the cells with corners `low` and `high`, to a relative tolerance."""
    k = low.shape[1]
    centres, halves = _mesh(chord, (low + high) / 2, (high - low) / 2)
    values, errors, hidden, axes = _assess(integrand, chord, centres, halves)
    errors = np.maximum(errors, _UNCONFIRMED * np.abs(values))
    nodes = len(_rule(k)[0])
    spent = nodes * len(centres)
    while np.isfinite(values.sum()) and spent < budget:
        excess = 1 - tolerance * abs(values.sum()) / _total(errors, hidden, k)
        if not excess > 0:
            break
        if k > 2 and spent > budget / 5 and (1 - excess) * 0.25 < tolerance:
            break  # still a quarter off: the rest of the budget would be wasted
        worst = np.argsort(-(errors + hidden), kind="stable")
        running = np.cumsum((errors + hidden)[worst])
        count = int(np.searchsorted(running, min(_SPLIT_SHARE, 1.5 * excess) * running[-1])) + 1
        split, stay = np.split(worst, [min(max(count, 4), (budget - spent) // (2 * nodes) + 1)])
        new_centres, new_halves = _bisect(centres[split], halves[split], axes[split])
        new_values, new_errors, new_hidden, new_axes = _assess(
            integrand, chord, new_centres, new_halves
        )
        change = np.abs(new_values.reshape(2, -1).sum(axis=0) - values[split])
        new_errors = np.maximum(new_errors, np.tile(change, 2) / 4)
        centres = np.vstack([centres[stay], new_centres])
        halves = np.vstack([halves[stay], new_halves])
        values, errors = np.append(values[stay], new_values), np.append(errors[stay], new_errors)
        hidden, axes = np.append(hidden[stay], new_hidden), np.append(axes[stay], new_axes)
        spent += nodes * len(new_centres) + 200  # the constant ends a run of tiny rounds
    return Integral(float(values.sum()), _total(errors, hidden, k), centres, values)


def _total(errors: Array, hidden: Array, k: int) -> float:
    """A cell's error is that of the lower rule. Over many cells, their sum is far too gloomy."""
    pooled = max(3 * np.sqrt((errors**2).sum()), 0.15 * errors.sum()) if k > 2 else np.inf
    return float(min(errors.sum(), pooled) + hidden.sum())


def _bisect(centres: Array, halves: Array, axes: Array) -> tuple[Array, Array]:
    offset = np.eye(centres.shape[1])[axes] * halves / 2
    return np.vstack([centres - offset, centres + offset]), np.tile(halves - offset, (2, 1))


def _mesh(chord: Chord, centres: Array, halves: Array) -> tuple[Array, Array]:
    """Split cells that span much of the surface, so that no part of it lies between nodes."""
    k, finished, longest = centres.shape[1], [], 0.0
    for _ in range(14):
        extents = _extents(chord, centres, halves)
        longest = max(longest, extents.max())
        across = np.prod(2 * halves, axis=1)[:, None] / (2 * halves)
        need = np.where(across > 0.1**k, extents, 0)
        is_coarse = need.max(axis=1) > longest * _SPANS.get(k, _WIDEST_SPAN)
        finished.append((centres[~is_coarse], halves[~is_coarse]))
        centres, halves = _bisect(centres[is_coarse], halves[is_coarse], need[is_coarse].argmax(1))
        if not 0 < len(centres) < 300:
            break
    return tuple(map(np.vstack, zip(*finished, (centres, halves), strict=True)))  # type: ignore[return-value]


def _assess(
    integrand: Integrand, chord: Chord, centres: Array, halves: Array
) -> tuple[Array, Array, Array, Array]:
    """Each cell's value, its error, what may hide in it, and the axis on which to split it."""
    count, k = centres.shape
    nodes, high, low = _rule(k)
    density, speeds = integrand((centres[:, None] + halves[:, None] * nodes).reshape(-1, k))
    density, speeds = density.reshape(count, -1), speeds.reshape(count, -1, k)
    sizes = np.prod(2 * halves, axis=1)
    values, errors = sizes * (density @ high), sizes * np.abs(density @ (high - low))
    second = density[:, 1 : 4 * k + 1].reshape(count, 2, 2, k).sum(axis=2)
    second -= 2 * density[:, :1, None]
    fourth = np.abs(second[:, 0] - second[:, 1] / 7)
    # Where the axes through the centre see little of the error, split the longest side.
    axes = (fourth + (errors / sizes)[:, None] * halves / halves.max(axis=1)[:, None]).argmax(1)

    # If the corners lie further apart on the surface than the speeds at the nodes explain, a
    # ridge runs between the nodes. A glimpse of it tells its volume per unit of length;
    # without one, the product of the extents has to serve.
    extents = _extents(chord, centres, halves)
    explained = (2 * halves * speeds.mean(axis=1) + 1e-7) / (extents + 1e-30)
    is_long = extents >= 0.5 * extents.max(axis=1, keepdims=True)
    glimpsed = is_long & (explained > _UNSEEN)
    scaled = (sizes * density.mean(axis=1))[:, None] / explained
    # A ridge that crosses from side to side leaves the other extents at zero, and one that
    # runs diagonally counts in all of them; so they are kept in proportion to the cell's sides.
    is_longest = np.arange(k) == extents.argmax(axis=1)[:, None]
    sides = extents.max(axis=1, keepdims=True) * halves
    bounded = np.where(is_longest, extents, np.clip(extents, sides / k, 10 * sides))
    blind = bounded.prod(axis=1) * np.minimum(1, 1e5 * halves[is_longest])
    hidden = np.where(glimpsed.any(axis=1), (scaled * glimpsed).max(axis=1), blind)
    hidden *= (is_long & (explained < _MISSED)).any(axis=1)
    longest = np.where(is_long, halves, 0).argmax(axis=1)
    return values, errors, hidden, np.where(hidden > errors, longest, axes)


def _extents(chord: Chord, centres: Array, halves: Array) -> Array:
    """For each axis, the longest of a cell's edges along it, measured on the surface."""
    count, k = centres.shape
    corners = np.array(list(product((-1.0, 1.0), repeat=k)))
    starts = np.vstack([corners[corners[:, axis] < 0] for axis in range(k)])
    stops = starts + 2 * np.repeat(np.eye(k), 2 ** (k - 1), axis=0)
    first, second = (
        (centres[:, None] + halves[:, None] * ends).reshape(-1, k) for ends in (starts, stops)
    )
    return chord(first, second).reshape(count, k, -1).max(axis=2)
