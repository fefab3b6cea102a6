"""A distribution's information depends on its shapes alone, so one table serves all rows."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logit

from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._table import Table

#: A cell may miss the quadrature by this much, relative: binned counts are themselves as rough.
_TOLERANCE = 4e-3
#: Fewer sets of shapes than this are not worth a table.
_MANY = 200
#: A shape's coordinate, its inverse, and the slope of that inverse at the shape.
_SCALES: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "share": (logit, expit, lambda shape: shape * (1 - shape)),
    "positive": (np.log, np.exp, lambda shape: shape),
    "real": (np.arcsinh, np.sinh, lambda shape: np.hypot(1, shape)),
}


class TabulatedRoots:
    """`roots` maps shapes (s, n) to triangular roots (n, v, v) for the `varying` arguments."""

    def __init__(self, roots: Callable[[Array], Array], varying: tuple[int, ...]) -> None:
        self._roots, self._varying = roots, varying
        self._tables: dict[tuple[str | float, ...], Table] = {}

    def __call__(self, shapes: Array) -> Array:
        kinds = tuple(map(_kind, shapes))
        axes = [position for position, kind in enumerate(kinds) if isinstance(kind, str)]
        if shapes.shape[1] < _MANY or not 0 < len(axes) <= 2 or not {*axes} <= {*self._varying}:
            return self._roots(shapes)
        size = len(self._varying)
        if kinds not in self._tables:
            self._tables[kinds] = Table(partial(self._entries, kinds), _agree, len(axes), size**2)
        points = np.column_stack([_SCALES[str(kinds[axis])][0](shapes[axis]) for axis in axes])
        rows, entries = self._tables[kinds](points)
        found, is_left = np.empty((len(points), size, size)), np.ones(len(points), dtype=bool)
        found[rows], is_left[rows] = _unpacked(entries) / self._slopes(kinds, shapes[:, rows]), 0
        if is_left.any():
            found[is_left] = self._roots(shapes[:, is_left])
        return found

    def _slopes(self, kinds: tuple[str | float, ...], shapes: Array) -> Array:
        slopes = np.ones((shapes.shape[1], 1, len(self._varying)))
        for column, position in enumerate(self._varying):
            if position < len(kinds) and isinstance(kind := kinds[position], str):
                slopes[:, 0, column] = _SCALES[kind][2](shapes[position])
        return slopes

    def _entries(self, kinds: tuple[str | float, ...], points: Array) -> Array:
        """The logs of a root's diagonal, and its rows over that diagonal, which vary gently."""
        columns = iter(points.T)
        shapes = np.array(
            [
                _SCALES[kind][1](next(columns))
                if isinstance(kind, str)
                else np.full(len(points), kind)
                for kind in kinds
            ]
        )
        roots = self._roots(shapes) * self._slopes(kinds, shapes)
        diagonal = np.einsum("nkk->nk", roots)
        entries = roots / diagonal[:, :, None]
        np.einsum("nkk->nk", entries)[:] = np.log(np.abs(diagonal))
        return entries.reshape(len(points), -1)


def _kind(shape: Array) -> str | float:
    """The scale on which a shape varies, or its one value."""
    least, most = np.fmin.reduce(shape), np.fmax.reduce(shape)
    if not least < most:
        return float(least) if not np.isnan(shape).any() else "real"
    return "real" if least < 0 else "share" if most <= 1 else "positive"


def _unpacked(entries: Array) -> Array:
    size = round(entries.shape[1] ** 0.5)
    roots = entries.reshape(-1, size, size).copy()
    diagonal = np.exp(np.einsum("nkk->nk", roots))
    np.einsum("nkk->nk", roots)[:] = 1
    return roots * diagonal[:, :, None]


def _agree(guessed: Array, true: Array) -> Array:
    guessed, true = _unpacked(guessed), _unpacked(true)
    is_regular = np.isfinite(guessed + true).all(axis=(1, 2)) & (np.linalg.det(true) > 0)
    unit = np.eye(true.shape[1])
    ratio = guessed @ np.linalg.inv(np.where(is_regular[:, None, None], true, unit))
    return np.asarray(is_regular & (np.linalg.norm(ratio - unit, axis=(1, 2)) < _TOLERANCE))
