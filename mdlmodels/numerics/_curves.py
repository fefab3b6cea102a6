"""Curves in many dimensions, given as functions of one number: where they move, and break."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mdlmodels.numerics._arrays import Array, row_norms

#: Places (m,) in, points (m, width) out.
Curve = Callable[[Array], Array]

#: A coordinate that runs through its range more often than this oscillates. A bump does so twice.
_SWINGS = 4.5
#: Each look at a suspect place is this many times closer than the last, and there are so many.
_ZOOM, _LOOKS = 8, 5
#: So many places are looked into, since a tight but smooth turn can outweigh a break at first.
_SUSPECTS = 3
#: A smaller jump, or a smaller trace of a kink at the last look, may be the formula's rounding.
_LEAST_JUMP, _LEAST_KINK = 1e-4, 1e-10
#: Among many jumps, each counts from this share of the curve's size on, above single precision.
_SMALL_JUMP = 1e-6
#: So many trisections narrow a segment to a few billionths.
_TRISECTIONS = 18


def trace(
    curve: Curve,
    places: Array,
    is_long: Callable[[Array], Array],
    parts: int,
    rounds: int,
    most: int,
) -> tuple[Array, Array]:
    """Split the segments that are long, or end where the curve is undefined, into `parts`.

    Returns at most `most` places and their points. Of a stretch at rest only the ends are kept.
    """
    points, shares = curve(places), np.arange(1, parts) / parts
    for _ in range(rounds):
        is_defined, widths = np.asarray(np.isfinite(points).all(axis=1)), np.diff(places)
        split = is_long(points) | (is_defined[1:] != is_defined[:-1])
        split = np.flatnonzero(split & (widths > 1e-13 * np.abs(places[1:])))
        if not 0 < len(split) * len(shares) <= most - len(places):
            break
        new = (places[split, None] + widths[split, None] * shares).ravel()
        before = np.repeat(split + 1, len(shares))
        places, points = (
            np.insert(places, before, new),
            np.insert(points, before, curve(new), axis=0),
        )
        moves = (points[1:] != points[:-1]).any(axis=1)
        kept = np.concatenate([[True], moves[1:] | moves[:-1], [True]])
        places, points = places[kept], points[kept]
    return places, points


def segment_lengths(points: Array) -> Array:
    """Zero where an end is undefined."""
    return np.nan_to_num(row_norms(np.diff(points, axis=0)), posinf=0)


@dataclass(frozen=True)
class Break:
    kind: Literal["kink", "jump", "pole"]
    place: float


def find_break(curve: Curve, places: Array, points: Array) -> Break | None:
    """The worst of a curve's breaks, from its `points` at evenly spaced `places`.

    At each closer look a fourth difference falls 4,096-fold where the curve is smooth, 8-fold at
    a kink, and not at all at a jump. At a pole the curve itself grows as well.
    """
    sizes, found = _fourth_differences(points), []
    for _ in range(_SUSPECTS):
        middle = int(sizes.argmax())
        if sizes[middle] > _LEAST_JUMP / 10:
            found.append(
                _look_into(curve, places[middle + 2], places[1] - places[0], sizes[middle])
            )
        sizes[max(middle - 8, 0) : middle + 9] = 0
    order = ["kink", "jump", "pole"]
    return max(filter(None, found), key=lambda one: order.index(one.kind), default=None)


def _fourth_differences(points: Array) -> Array:
    return np.nan_to_num(np.abs(np.diff(points, 4, axis=0)), posinf=0).max(axis=1)


def _look_into(curve: Curve, place: float, spacing: float, size: float) -> Break | None:
    sizes, heights = [size], []
    for _ in range(_LOOKS):
        spacing /= _ZOOM
        places = place + spacing * (np.arange(-3 * _ZOOM, 3 * _ZOOM) + 0.382)
        points = curve(places)
        differences = _fourth_differences(points)
        place = places[differences.argmax() + 2]
        sizes.append(differences.max())
        heights.append(np.nan_to_num(np.abs(points), posinf=0).max(axis=0))
        if sizes[-1] < max(sizes[-2] / _ZOOM**3, _LEAST_KINK):
            return None
    ratios = np.array(sizes[-2:]) / sizes[-3:-1]
    if ratios.prod() > 0.2:
        grows = (heights[-1] - heights[-3]).max() > 0.1
        return Break("pole" if grows else "jump", place) if sizes[-1] > _LEAST_JUMP else None
    return Break("kink", place) if ((ratios > 0.04) & (ratios < 0.6)).all() else None


def share_of_jumps(curve: Curve, places: Array) -> float:
    """The share of a curve's length that lies in jumps, however small; one counts in each segment.

    Each segment is cut in three, again and again, and the part whose move is farthest from the
    median move is kept. That excess vanishes where the curve is continuous, and stays at a jump.
    """
    points = curve(places)
    length = segment_lengths(points).sum()
    least = _SMALL_JUMP * (1 + np.nan_to_num(row_norms(points), posinf=0).max())
    starts = places[:-1]
    width = places[1] - places[0]
    for _ in range(_TRISECTIONS):
        width /= 3
        cuts = starts[:, None] + width * np.arange(4)
        moves = np.diff(curve(cuts.ravel()).reshape(*cuts.shape, -1), axis=1)
        excess = np.linalg.norm(moves - np.median(moves, axis=1, keepdims=True), axis=2)
        jumps = np.nan_to_num(excess, posinf=0).max(axis=1)
        starts = (starts + width * excess.argmax(axis=1))[jumps > least]
        if not starts.size:
            return 0.0
    return float(jumps[jumps > least].sum() / length)


def ranges(points: Array) -> Array:
    """Of each coordinate, where it is defined."""
    return np.nan_to_num(np.fmax.reduce(points) - np.fmin.reduce(points), posinf=0)


def oscillates(points: Array) -> bool:
    travelled = np.nansum(np.abs(np.diff(points, axis=0)), axis=0)
    return bool(np.mean(travelled > _SWINGS * ranges(points) + 1e-3) > 0.2)
