"""Names beside points, placed so that no line, point or other name runs through them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

#: A name's height, and a letter's width, as shares of the axes.
_HEIGHT, _LETTER = 0.052, 0.0125


def label_points(ax: Any, points: Mapping[str, tuple[float, float]]) -> None:
    """The nearest free place to the right or the left; a name far off gets a thin leader."""
    ax.margins(x=0.1, y=0.1)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    right += (right - left) * min(_LETTER * max(map(len, points), default=0), 0.5)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    origin, size = np.array([left, bottom]), np.array([right - left, top - bottom])
    taken = [_along(line) for line in ax.lines]
    taken += [
        np.linspace(ends[0], ends[1], 40)
        for bars in ax.collections
        for ends in bars.get_segments()
        if len(ends)
    ]
    blocked = (np.vstack(taken) - origin) / size
    shifts = sorted(np.arange(-12, 13) * _HEIGHT / 2, key=abs)
    for name, point in sorted(points.items(), key=lambda item: item[1][::-1]):
        (x, y), width = (point - origin) / size, _LETTER * len(name)
        starts = [
            (x + gap if gap > 0 else x + gap - width, y + shift)
            for shift in shifts
            for gap in (0.02 + abs(shift) / 2, -0.02 - abs(shift) / 2)
        ]

        def crossings(
            start: tuple[float, float], width: float = width, blocked: Any = blocked
        ) -> float:
            across, up = (blocked - start).T
            is_inside = 0.01 < start[0] < 1.02 - width and _HEIGHT / 2 < start[1] < 1 - _HEIGHT / 2
            count = ((across > -0.008) & (across < width + 0.008) & (abs(up) < _HEIGHT / 2)).sum()
            return float(count) if is_inside else np.inf

        start, height = min(starts, key=crossings)
        is_right = start > x
        anchor = (start if is_right else start + width, height)
        side = "left" if is_right else "right"
        ax.text(*anchor, name, transform=ax.transAxes, ha=side, va="center", fontsize="small")
        if abs(height - y) > 0.6 * _HEIGHT:
            leader = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.5, "shrinkB": 4}
            ax.annotate("", point, anchor, textcoords="axes fraction", arrowprops=leader)
        box = np.mgrid[
            start : start + width : 20j, height - _HEIGHT / 2.3 : height + _HEIGHT / 2.3 : 3j
        ]
        blocked = np.vstack([blocked, box.reshape(2, -1).T, np.linspace((x, y), anchor, 10)])


def _along(line: Any) -> np.ndarray:
    """Many points of a line; of markers alone, those."""
    points = np.asarray(line.get_xydata(), dtype=float)
    if line.get_linestyle() == "None" or len(points) < 2:
        return points
    return np.linspace(points[:-1], points[1:], 200).reshape(-1, 2)
