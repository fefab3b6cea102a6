"""Finite differences. Every derivative in the library comes from a `Stencil`."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np

from mdlmodels.numerics._arrays import ALL, Array

#: Rows of points in, one result a row out.
Function = Callable[[Array], Array]

#: Uneven places along a move, so that a staircase of rounding errors cannot line up with them.
_BETWEEN = 0.41
_UNEVEN = np.array([-1.0, -0.382, 0.0, 0.549, 1.137])
_FOURTH_DIFFERENCE = np.linalg.svd(np.vander(_UNEVEN, 4).T)[2][-1]


class Stencil:
    """Points around `x`, and the differences that a function's values on them give.

    Each of `moves` has the shape of `x`. A "forward" stencil has one point a move. A "central"
    one has a second: opposite the first or, where not `two_sided`, twice as far. "mixed" adds
    the sum of each pair of moves, and "checked" a point partway along each move. The centre
    comes first. Differences are per move; `rows` says which rows of `x` the values belong to.
    """

    def __init__(
        self,
        x: Array,
        moves: Array,
        kind: Literal["forward", "central", "mixed", "checked"] = "central",
        two_sided: Array | None = None,
    ) -> None:
        self._size, self._kind = len(moves), kind
        self._two_sided = None if two_sided is None or two_sided.all() else two_sided
        offsets = [np.zeros((1, *x.shape)), moves]
        if kind != "forward":
            is_central = two_sided is None or two_sided[..., None]
            offsets.append(np.where(is_central, -moves, 2 * moves))
        if kind == "mixed":
            offsets += [(first + second)[None] for first, second in combinations(moves, 2)]
        elif kind == "checked":
            offsets.append(_BETWEEN * moves)
        self.points = x + np.concatenate(offsets)

    @classmethod
    def along_axes(cls, x: Array, steps: Any, kind: Any = "central", axes: Any = ALL) -> Self:
        """For rows of points, with a step for each coordinate."""
        return cls(x, np.eye(x.shape[1])[axes, None] * np.broadcast_to(steps, x.shape), kind)

    @classmethod
    def in_box(cls, x: Array, steps: Array, box: Any, kind: Any) -> tuple[Self, Array]:
        """The same along all axes, without leaving `box`; and the steps, with their signs."""
        steps = np.where(x + 2 * steps > box[1], -steps, steps)
        has_room = (x - steps >= box[0]) & (x - steps <= box[1])
        return cls(x, np.eye(x.shape[1])[:, None] * steps, kind, has_room.T), steps

    @property
    def stacked(self) -> Array:
        """All points as rows, for one call of the function."""
        return self.points.reshape(-1, self.points.shape[-1])

    def _sides(self, values: Any, rows: Array | slice) -> Iterator[tuple[Array, Array, Any]]:
        for move in range(self._size):
            ahead, other = values[1 + move], values[1 + self._size + move]
            if self._two_sided is None:
                yield ahead, other, None
            else:
                yield ahead, other, self._two_sided[move, rows].reshape(-1, *[1] * (ahead.ndim - 1))

    def first(self, values: Any, rows: Array | slice = ALL) -> list[Array]:
        centre = values[0]
        if self._kind == "forward":
            return [ahead - centre for ahead in values[1:]]
        return [
            (ahead - other) * 0.5
            if is_central is None
            else np.where(is_central, 0.5, 2) * (ahead - centre) - 0.5 * (other - centre)
            for ahead, other, is_central in self._sides(values, rows)
        ]

    def second(self, values: Any, rows: Array | slice = ALL) -> list[Array]:
        centre = values[0]
        return [
            ahead + other - centre - centre
            if is_central is None
            else other - centre + np.where(is_central, 1, -2) * (ahead - centre)
            for ahead, other, is_central in self._sides(values, rows)
        ]

    def matrix(self, values: Array, rows: Array | slice = ALL) -> Array:
        """From a "mixed" stencil: all second differences of numbers, shape (m, moves, moves)."""
        size, changes = self._size, values[1:] - values[0]
        matrix = np.empty((values.shape[1], size, size))
        matrix[:, range(size), range(size)] = np.transpose(self.second(values, rows))
        for (i, j), both in zip(combinations(range(size), 2), changes[2 * size :], strict=True):
            matrix[:, i, j] = matrix[:, j, i] = both - changes[i] - changes[j]
        return matrix

    def rounding(self, values: Any) -> Iterator[Array]:
        """From a "checked" stencil: what a parabola through the other points cannot explain."""
        centre, partway = values[0], values[1 + 2 * self._size :]
        for (ahead, behind, _), between in zip(self._sides(values, ALL), partway, strict=True):
            rest = between - centre
            rest -= (ahead - centre) * (_BETWEEN * (_BETWEEN + 1) / 2)
            rest -= (behind - centre) * (_BETWEEN * (_BETWEEN - 1) / 2)
            yield np.abs(rest, out=rest)


def central_difference(function: Function, x: Array, move: Array) -> Array:
    """The change over one move, for a function that is too costly to evaluate at `x` as well."""
    stencil = Stencil(x, move[None])
    return stencil.first([None, *map(function, stencil.points[1:])])[0]


def fourth_difference(function: Function, x: Array, moves: Array) -> tuple[Array, Array]:
    """At a short move this is rounding noise alone. Also returns the values at `x`.

    `function` gets several stacked copies of the rows of `x`, each moved a little.
    """
    values = function(np.vstack([x + place * moves for place in _UNEVEN]))
    values = values.reshape(len(_UNEVEN), len(x), -1)
    return np.einsum("n,nmw->mw", _FOURTH_DIFFERENCE, values), values[2]
