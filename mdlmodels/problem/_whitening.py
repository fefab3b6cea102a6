"""Coordinates for parameters that nearly cancel, as the intercept and the slope of a year do.

They lie in a long *valley*, along which the predictions hardly change. With J = QR the Jacobian of
the predictions, the columns of R⁻¹ are moves whose effects are orthogonal. R is triangular, so
each move shifts one parameter and makes up for that with the earlier ones. If the valley is
straight, this gives each parameter a centre that follows the later ones, and a scale to match.
"""

import numpy as np
from scipy.linalg import solve_triangular

from mdlmodels.numerics._arrays import Array, row_norms, sobol
from mdlmodels.numerics._differences import Function, Stencil
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._parameter import is_positive
from mdlmodels.parameters._space import ParameterSpace

#: Whitening pays where the others widen a parameter's range this much.
_COLLINEAR = 20
#: A range that widens this much is that of a redundant parameter, seen through rounding.
_REDUNDANT = 1e10
#: The steps of successive Jacobians, in units of the moves. Each mends the rounding of the last,
#: and the longer one shows whether the result depends on the step.
_STEPS = (1e-4, 1e-4, 1e-3)
#: The shares of the moves that are tried, until enough of the valley lies within the bounds.
_SHARES = (1, 0.3, 0.1, 0.03)
#: In a straight valley a move's effect is nowhere this many times what the Jacobian foretells,
_MOST_EFFECT = 6
#: and somewhere it is at least this share of that.
_LEAST_EFFECT = 0.1


def whitened(
    space: ParameterSpace, predict: Function, point: Array, spreads: dict[int, float]
) -> dict[int, Location]:
    """Locations, by axis, that straighten a valley through `point`; empty if there is none.

    `spreads` says how far each parameter ranges while the others are held. A valley may be
    straight only in the log of one positive parameter, as in a exp(b t), so each is tried.
    """
    ordered = set().union(*space.order)
    axes = [axis for axis in spreads if space.names[axis] not in ordered]
    if len(axes) < 2:
        return {}
    positive = [axis for axis in axes if is_positive(space.free[axis])]

    def squashed(theta: Array) -> Array:
        return np.arcsinh(predict(theta))

    # Squashing keeps huge predictions from hiding the others, but it bends a valley that is
    # straight in them.
    best: dict[int, Location] = {}
    best_share = 0.0
    for position in (squashed, predict):
        for logged in [None, *positive]:
            frame = _Frame(space, position, point, axes, logged)
            if not frame.whiten(spreads):
                break
            share = frame.straight_share()
            if share > best_share:
                best = frame.locations()
                best_share = share
        if best:
            break
    return best


class _Frame:
    """Moves for d of the parameters, of which one may be `logged`; that one then comes first.

    A *place* holds those d values. `whiten` finds what the other methods need:

    - `_moves`, shape (d, d): upper triangular, with a move in each column;
    - `_effects`, shape (d,): how far each move shifts the position;
    - `_widening`, shape (d,): each move in its own parameter, over that parameter's spread.
    """

    def __init__(
        self,
        space: ParameterSpace,
        position: Function,
        point: Array,
        axes: list[int],
        logged: int | None,
    ) -> None:
        self._space = space
        self._position = position
        self._point = point
        self._logged = logged
        self._axes = sorted(axes, key=lambda axis: axis != logged)
        self._origin = point[self._axes]
        if logged is not None:
            self._origin[0] = np.log(point[logged])

    def _theta(self, places: Array) -> Array:
        """All free parameters, shape (..., k), at places of shape (..., d)."""
        theta = np.tile(self._point, (*places.shape[:-1], 1))
        theta[..., self._axes] = places
        if self._logged is not None:
            theta[..., self._logged] = np.exp(places[..., 0])
        return theta

    def whiten(self, spreads: dict[int, float]) -> bool:
        """Make the moves' effects orthogonal, and say whether that shows a long valley.

        The moves M start as the spreads. With J M = QR they become M R⁻¹ diag(effects), so each
        keeps the size of effect that its parameter had alone.
        """
        alone = [1.0 if axis == self._logged else spreads[axis] for axis in self._axes]
        self._moves = np.diag(alone)
        for number, step in enumerate(_STEPS):
            stencil = Stencil(self._origin, step * self._moves.T)
            positions = self._position(self._theta(stencil.points))
            jacobian = np.transpose(stencil.first(positions)) / step
            jacobian = jacobian[np.isfinite(jacobian).all(axis=1)]
            if len(jacobian) < len(alone):
                return False
            if number == 0:
                self._effects = row_norms(jacobian.T)
            triangle = np.linalg.qr(jacobian, mode="r")
            pivots = np.diag(triangle)
            if not (np.abs(pivots) * _REDUNDANT > self._effects).all():
                return False
            signed_effects = np.diag(self._effects * np.sign(pivots))
            self._moves = self._moves @ solve_triangular(triangle, signed_effects)
            self._widening = np.diag(self._moves) / alone
            if not _COLLINEAR < self._widening.max() < _REDUNDANT:
                return False
        # Along a redundant direction the Jacobian is only its step's error, and changes with it.
        return np.allclose(np.abs(pivots), self._effects, rtol=0.1, atol=0)

    def straight_share(self) -> float:
        """The share of the moves that the bounds allow, if the valley is straight so far; else 0.

        At four to eight places within two moves of the origin, half of each move is made. Its
        effect should be about what it is at the origin.
        """
        lower, upper = self._space.bounds
        d = len(self._axes)
        half_moves = np.vstack([np.zeros(d), self._moves.T / 2])
        for share in _SHARES:
            if share * self._widening.max() < _COLLINEAR / 2:
                break
            places = self._origin + share * (4 * sobol(d, 128) - 2) @ self._moves.T
            theta = self._theta(places[:, None] + share * half_moves)
            is_inside = (lower < theta) & (theta < upper)
            theta = theta[is_inside.all(axis=(1, 2))][:8]
            if len(theta) < 4:
                continue
            positions = self._position(np.vstack(theta)).reshape(len(theta), d + 1, -1)
            effects = np.linalg.norm(positions[:, 1:] - positions[:, :1], axis=2)
            largest = effects.max(axis=0) / (share * self._effects / 2)
            is_straight = largest.min() > _LEAST_EFFECT and largest.max() < _MOST_EFFECT
            return share if is_straight else 0.0
        return 0.0

    def locations(self) -> dict[int, Location]:
        """The moves as a centre and a scale for each parameter that needs them.

        With S the diagonal of M, the place origin + M u satisfies, for slopes B = I - S M⁻¹,

            place = (origin - B origin) + B place + S u.

        B is strictly upper triangular, so a centre depends on later parameters only. A slope is
        dropped if it would move its centre by less than one scale.
        """
        scales = np.diag(self._moves)
        identity = np.eye(len(scales))
        slopes = identity - solve_triangular(self._moves / scales, identity)
        slopes[np.abs(slopes) * row_norms(self._moves) <= scales[:, None]] = 0
        names = [self._space.names[axis] for axis in self._axes]
        by_axis = {}
        for row, axis in enumerate(self._axes):
            parameter = self._space.free[axis]
            centre = self._origin[row] - slopes[row] @ self._origin
            follows = {names[j]: float(slopes[row, j]) for j in np.flatnonzero(slopes[row])}
            if axis == self._logged:
                by_axis[axis] = Location(centre, 1.0, follows, in_logs=True)
            elif is_positive(parameter) and not follows and scales[row] > centre / 3:
                # Its range reaches down to zero, so a log scale suits it.
                by_axis[axis] = Location(np.log(scales[row]), 1.0, in_logs=True)
            elif follows or self._widening[row] > _COLLINEAR:
                by_axis[axis] = Location.near(parameter, centre, scales[row], follows)
        return by_axis
