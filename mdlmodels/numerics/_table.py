"""A costly, smooth function of one or two coordinates, interpolated on a lattice."""

from collections.abc import Callable

import numpy as np

from mdlmodels.numerics._arrays import Array

#: The lattice's spacing, and its cells on each side of zero.
_SPACING, _CELLS = 0.25, 36
_UNTRIED, _GOOD, _BAD = 0, 1, 2


class Table:
    """Cubic in each coordinate. A cell is filled when first met, and checked at its centre.

    `function` maps rows of coordinates to rows of `width` values. `agree` says for rows of
    interpolated and of true values whether they are close enough.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        agree: Callable[[Array, Array], Array],
        dimensions: int,
        width: int,
    ) -> None:
        self._function, self._agree = function, agree
        self._shape = (2 * _CELLS + 3,) * dimensions
        size = int(np.prod(self._shape))
        self._values, self._is_filled = np.zeros((size, width)), np.zeros(size, dtype=bool)
        self._state = np.full(size, _UNTRIED)
        #: From a cell's first node to all of its nodes.
        self._offsets = np.ravel_multi_index(np.indices((4,) * dimensions), self._shape).ravel()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The rows of `points` that the table covers, and their values."""
        rows = np.flatnonzero((np.abs(points) < _SPACING * _CELLS).all(axis=1))
        corners, fractions = np.divmod(points[rows] / _SPACING + _CELLS, 1)
        cells = np.ravel_multi_index(corners.T.astype(int), self._shape)
        if (new := np.unique(cells[self._state[cells] == _UNTRIED])).size:
            self._fill(new)
        is_good = self._state[cells] == _GOOD
        return rows[is_good], self._interpolate(cells[is_good], fractions[is_good])

    def _place(self, nodes: Array) -> Array:
        return (np.column_stack(np.unravel_index(nodes, self._shape)) - _CELLS - 1) * _SPACING

    def _fill(self, cells: Array) -> None:
        nodes = np.unique(cells[:, None] + self._offsets)
        nodes = nodes[~self._is_filled[nodes]]
        found = self._function(np.vstack([self._place(nodes), self._place(cells) + 1.5 * _SPACING]))
        self._values[nodes], self._is_filled[nodes] = found[: len(nodes)], True
        guessed = self._interpolate(cells, np.full((len(cells), len(self._shape)), 0.5))
        self._state[cells] = np.where(self._agree(guessed, found[len(nodes) :]), _GOOD, _BAD)

    def _interpolate(self, cells: Array, fractions: Array) -> Array:
        weights = np.ones((len(cells), 1))
        for t in fractions.T:
            a, b, c, d = t + 1, t, t - 1, t - 2
            own = np.column_stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
            weights = (weights[:, :, None] * own[:, None]).reshape(len(t), 4 * weights.shape[1])
        return (weights[:, None] @ self._values.take(cells[:, None] + self._offsets, axis=0))[:, 0]
