"""Coordinates for parameters that nearly cancel, as the intercept and the slope of a year do.

They lie in a long *valley*, along which the predictions hardly change. If it is straight, the
Jacobian gives each parameter a centre that follows the later ones, and a scale to match.
"""

import numpy as np
from scipy.linalg import solve_triangular

from mdlmodels.numerics._arrays import Array, row_norms, sobol
from mdlmodels.numerics._differences import Function, Stencil
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._parameter import is_positive
from mdlmodels.parameters._space import ParameterSpace

#: Whitening pays where the others widen a parameter's range this much; the second is rounding.
_COLLINEAR, _REDUNDANT = 20, 1e10


def whitened(
    space: ParameterSpace, predict: Function, point: Array, spreads: dict[int, float]
) -> dict[int, Location]:
    """Locations that straighten a valley, if there is one, in the parameters or in one's log."""

    def squashed(rows: Array) -> Array:
        return np.arcsinh(predict(rows))

    # Squashing keeps huge predictions from hiding the others, but it bends a valley that is
    # straight in them.
    return _straightened(space, squashed, point, spreads) or _straightened(
        space, predict, point, spreads
    )


def _straightened(
    space: ParameterSpace, predict: Function, point: Array, spreads: dict[int, float]
) -> dict[int, Location]:
    ordered = {name for pair in space.order for name in pair}
    axes = [axis for axis in spreads if space.names[axis] not in ordered]
    logs = [axis for axis in axes if is_positive(space.free[axis])]
    frames = []
    for logged in [None, *logs] if len(axes) > 1 else ():
        frame = _Frame(space, predict, point, sorted(axes, key=lambda axis: axis != logged), logged)
        if not frame.whiten(np.array([spreads[axis] for axis in frame.axes])):
            break
        frames.append((frame.straight_share(), frame))
    straight = [entry for entry in frames if entry[0]]
    return max(straight, key=lambda entry: entry[0])[1].locations() if straight else {}


class _Frame:
    """Moves, as columns. Each shifts one parameter and makes up for it with earlier ones."""

    def __init__(
        self,
        space: ParameterSpace,
        predict: Function,
        point: Array,
        axes: list[int],
        logged: int | None,
    ) -> None:
        self._space, self._predict, self._point = space, predict, point
        self.axes, self._is_logged = axes, logged is not None
        self._origin = point[axes]
        self._origin[0] = np.log(self._origin[0]) if self._is_logged else self._origin[0]

    def _rows(self, places: Array) -> Array:
        rows = np.tile(self._point, (len(places), 1))
        rows[:, self.axes] = places
        if self._is_logged:
            rows[:, self.axes[0]] = np.exp(places[:, 0])
        return rows

    def _positions(self, places: Array) -> Array:
        return self._predict(self._rows(places))

    def whiten(self, spreads: Array) -> bool:
        """Whether there is a long valley."""
        spreads[0] = 1.0 if self._is_logged else spreads[0]
        self._moves, self._sizes = np.diag(spreads), np.zeros(0)
        for step in (1e-4, 1e-4, 1e-3):  # each round mends the rounding of the last
            stencil = Stencil(self._origin, step * self._moves.T)
            jacobian = np.transpose(stencil.first(self._positions(stencil.points))) / step
            jacobian = jacobian[np.isfinite(jacobian).all(axis=1)]
            if len(jacobian) < len(spreads):
                return False
            self._sizes = self._sizes if self._sizes.size else row_norms(jacobian.T)
            triangle = np.linalg.qr(jacobian, mode="r")
            pivots = np.diag(triangle)
            if not (np.abs(pivots) * _REDUNDANT > self._sizes).all():
                return False
            self._moves = self._moves @ solve_triangular(
                triangle, np.diag(self._sizes * np.sign(pivots))
            )
            self._widening = np.diag(self._moves) / spreads
            if not _COLLINEAR < self._widening.max() < _REDUNDANT:
                return False
        # Along a redundant direction the Jacobian is only its step's error, and changes with it.
        return bool(np.allclose(np.abs(pivots), self._sizes, rtol=0.1, atol=0))

    def straight_share(self) -> float:
        """How much of the moves the bounds allow, if they stay in the valley so far; else 0."""
        lower, upper = self._space.bounds
        for share in (1, 0.3, 0.1, 0.03):
            if share * self._widening.max() < _COLLINEAR / 2:
                break
            # Pairs of places all over the valley, of which the second lies half a move on.
            first = self._origin + share * (4 * sobol(len(self.axes), 128) - 2) @ self._moves.T
            pairs = np.stack([first, *(first + share * move / 2 for move in self._moves.T)], axis=1)
            rows = self._rows(pairs.reshape(-1, len(self.axes))).reshape(*pairs.shape[:2], -1)
            pairs = pairs[((lower < rows) & (rows < upper)).all(axis=(1, 2))][:8]
            if len(pairs) >= 4:
                found = self._positions(pairs.reshape(-1, len(self.axes))).reshape(
                    *pairs.shape[:2], -1
                )
                lengths = np.linalg.norm(found[:, 1:] - found[:, :1], axis=2) / (
                    share * self._sizes / 2
                )
                return share * bool((lengths < 6).all() and (lengths.max(axis=0) > 0.1).all())
        return 0.0

    def locations(self) -> dict[int, Location]:
        space, scales, found = self._space, np.diag(self._moves), {}
        slopes = np.eye(len(scales)) - solve_triangular(self._moves / scales, np.eye(len(scales)))
        slopes *= np.abs(slopes) * row_norms(self._moves) > scales[:, None]
        for row, axis in enumerate(self.axes):
            parameter, centre = space.free[axis], self._origin[row] - slopes[row] @ self._origin
            own = {
                space.names[j]: s for j, s in zip(self.axes, slopes[row].tolist(), strict=True) if s
            }
            if self._is_logged and not row:
                found[axis] = Location(centre, 1.0, own, in_logs=True)
            elif is_positive(parameter) and not own and scales[row] > centre / 3:
                found[axis] = Location(np.log(scales[row]), 1.0, in_logs=True)
            elif own or self._widening[row] > _COLLINEAR:
                found[axis] = Location.near(parameter, centre, scales[row], own)
        return found
