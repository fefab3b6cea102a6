"""A log-likelihood's derivatives at one point, however ill-conditioned.

A *bend* is a second difference, with the sign that makes it positive at a maximum. Differences
along the axes lose a long valley in rounding. The Hessian is therefore factorised as it is found:
each axis is made conjugate to the earlier ones, and then gets a step of its own length.

A valley may be straight only in the log of a parameter, as that of a·exp(b·t) is in log a. Such a
parameter is differenced in its log, and its error follows by the delta method.
"""

from dataclasses import dataclass

import numpy as np

from mdlmodels.numerics._arrays import ALL, Array, sobol
from mdlmodels.numerics._differences import Function, Stencil, central_difference, fourth_difference

#: The longest step, as a share of a standard error, of the range and of the way to a bound.
_SHARE = 0.05
#: Above this least eigenvalue of its correlations, a Hessian along the axes keeps four digits.
_WELL_CONDITIONED = 1e-3
#: The bends at two steps may differ by this share. The error after extrapolation is far smaller.
_QUADRATIC = 0.05
#: A bend carries about so many times the function's rounding, and must be 30 times that to count.
_ROUNDINGS = 100
#: A move that stops being quadratic at a smaller bend, a 1/3000 of a standard error, is flat.
_LEAST_BEND = 1e-7
#: A move with a smaller bend than this was cut to a third of its best length, or less.
_SHORT_BEND = 0.1 * _SHARE**2
#: A direction without a bend counts as so many times the way to the nearest origin.
_FLAT_LENGTH = 10


@dataclass(frozen=True)
class Factors:
    """The directions at a point, as rows, with the information along those that have any."""

    moves: Array
    information: Array
    flat: Array
    #: Which coordinates the flat directions leave alone.
    is_determined: Array

    @property
    def quality(self) -> tuple[int, float]:
        """How many directions have a bend, and the least of those bends."""
        return len(self.moves), np.diag(self.information).min(initial=1)

    def covariance(self, meat: Array | None = None) -> Array:
        """With `meat`, the outer products of the scores along `moves`, it is the sandwich."""
        carried = np.linalg.solve(self.information, self.moves)
        return self.moves.T @ carried if meat is None else carried.T @ meat @ carried


class Derivatives:
    """Steps suit the log-likelihood, and never leave the bounds."""

    def __init__(self, loglike: Function, x: Array, lower: Array, upper: Array) -> None:
        self._loglike, self._x, self._box = loglike, x, (lower, upper)
        room, size = np.minimum(x - lower, upper - x), np.where(x != 0, np.abs(x), 1.0)
        longest = np.where(room > 0, _SHARE * room, 1e-4 * np.minimum(size, upper - lower))
        widest = _SHARE * np.minimum(upper - lower, 1e3 * np.maximum(size, 1))
        self.steps = np.minimum(1e-4 * size, widest)
        for _ in range(8 if len(x) else 0):
            stencil = Stencil(x + np.diag(self._inside() - x), np.diag(self.steps)[None])
            (bend,) = stencil.second(loglike(stencil.stacked).reshape(3, -1))
            bend = np.nan_to_num(np.abs(bend), nan=np.inf) + 1e-300
            ideal = self.steps * np.clip(_SHARE / np.sqrt(bend), 1e-3, 1e3)
            # A bend lost in rounding is worse than a step that is long beside the room.
            shortest = np.where(bend > 1e-10, 0.02 * ideal, ideal)
            before, self.steps = (
                self.steps,
                np.min([ideal, np.maximum(longest, shortest), widest], axis=0),
            )
            if (np.abs(before - self.steps) <= 0.2 * self.steps).all():
                break
        #: The farthest that a move may take each coordinate.
        self._limits = np.maximum(self.steps, np.minimum(_SHARE * room, 1e6 * widest))

    def _inside(self, axes: Array | slice = ALL) -> Array:
        x = self._x.copy()
        x[axes] = np.clip(x, self._box[0] + 2 * self.steps, self._box[1] - 2 * self.steps)[axes]
        return x

    def jacobian(self, function: Function) -> Array:
        """First derivatives, with the coordinates on the last axis; one-sided at a bound."""
        stencil, steps = Stencil.in_box(self._x[None], self.steps[None] / 50, self._box, "central")
        values = [function(point) for point in stencil.points]
        changes = np.reshape(stencil.first(values), (len(self._x), *values[0].shape[1:]))
        return changes.T / steps[0]

    def gradient(self, moves: Array, centre: Array | None = None) -> Array:
        """The log-likelihood's change over each of `moves`."""
        centre = self._inside(np.flatnonzero(moves.any(axis=0))) if centre is None else centre
        stencil = Stencil(centre, np.vstack([0.5 * moves, 0.25 * moves]))
        wide, narrow = np.reshape(stencil.first(self._loglike(stencil.points)), (2, -1))
        return _extrapolated(wide / 0.5, narrow / 0.25)

    def slopes(self, function: Function, moves: Array) -> Array:
        """The same for a function with many results, such as the rows' own. Moves come last."""
        centre = self._inside(np.flatnonzero(moves.any(axis=0)))
        wide, narrow = (
            np.array(
                [central_difference(function, centre[None], s * m[None])[0] / s for m in moves]
            )
            for s in (0.5, 0.25)
        )
        return _extrapolated(wide, narrow).T

    def _bends(
        self, centre: Array, moves: Array, scales: tuple[float, float] = (0.5, 0.25)
    ) -> Array:
        """At two scales of the moves, per whole move."""
        stencil = Stencil(centre, np.vstack([scale * moves for scale in scales]))
        seconds = np.reshape(stencil.second(self._loglike(stencil.points)), (2, -1))
        return -seconds / np.square(scales)[:, None]

    def _crossed(self, centre: Array, first: Array, second: Array) -> Array:
        """The mixed bend of each pair of moves."""
        bends = _extrapolated(*self._bends(centre, np.vstack([first + second, first - second])))
        return np.subtract(*np.split(bends, 2)) / 4

    def _information(self, centre: Array, moves: Array) -> Array:
        matrix, (rows, columns) = np.empty((len(moves), len(moves))), np.triu_indices(len(moves))
        matrix[rows, columns] = matrix[columns, rows] = self._crossed(
            centre, moves[rows], moves[columns]
        )
        return matrix

    def hessian(self) -> Array:
        return -self._information(self._inside(), np.diag(self.steps)) / np.outer(
            self.steps, self.steps
        )

    def kinks(self, axes: Array) -> Array:
        """The `axes` along which the curvature depends on the step, as it does at a kink."""
        wide, narrow = self._bends(self._inside(axes), np.diag(self.steps)[axes], (1, 0.5))
        rounding = 1e-9 + 1e-13 * np.abs(self._loglike(self._x[None]))
        return axes[np.abs(narrow - wide) > 0.2 * np.abs(wide) + rounding]

    def straightened(self, axes: Array) -> tuple["Derivatives", Factors]:
        """The `factors`, in logs where that allows longer moves; and the derivatives they suit.

        A log is that of the distance to an *origin*: the nearest of the bounds and zero. It is
        tried for each coordinate that is far from its origin while the others are held, but whose
        standard error is larger than that distance.
        """
        plain = self.factors(axes)
        if plain.quality >= (len(axes), _SHORT_BEND):
            return self, plain
        gaps = self._x - np.array([*self._box, 0 * self._x])
        distances = np.choose(np.abs(gaps).argmin(axis=0), gaps)
        errors = np.abs(plain.moves / distances) / np.sqrt(np.diag(plain.information))[:, None]
        flat = np.nan_to_num(np.abs(plain.flat / distances), posinf=0)
        flat *= _FLAT_LENGTH / flat.max(axis=1, keepdims=True)
        is_loose = (np.vstack([errors, flat]) > 1).any(axis=0)
        is_logged = is_loose & (self.steps < _SHARE / 2 * np.abs(distances))
        if not is_logged.any():
            return self, plain
        in_logs = _InLogs(self._loglike, self._x, self._box, distances, is_logged)
        logged = in_logs.factors(axes)
        return (in_logs, logged) if logged.quality > plain.quality else (self, plain)

    def factors(self, axes: Array) -> Factors:
        """Along `axes`, with the other coordinates held."""
        centre, moves, size = self._inside(axes), np.diag(self.steps)[axes], len(self._x)
        information, (wide, narrow) = self._information(centre, moves), self._bends(centre, moves)
        is_smooth = (np.abs(wide - narrow) < _QUADRATIC * narrow) & (narrow > _LEAST_BEND)
        if is_smooth.all() and np.isfinite(information).all():
            correlations = information / np.sqrt(np.outer(narrow, narrow))
            if np.linalg.eigvalsh(correlations).min(initial=1) > _WELL_CONDITIONED:
                return Factors(
                    moves, information, np.empty((0, size)), np.isin(np.arange(size), axes)
                )
        jitter = sobol(len(axes), 8) @ moves * 1e-4
        errors, values = fourth_difference(self._loglike, np.tile(centre, (8, 1)), jitter)
        noise = _ROUNDINGS * max(
            np.nan_to_num(np.abs(errors)).max() / 2, 1e-16 * (1 + abs(values[0, 0]))
        )
        kept, bends, flat = np.empty((0, size)), np.empty(0), np.empty((0, size))
        for move in moves:
            move, bend = self._conjugate(centre, move, kept, bends, noise)
            if bend > max(30 * noise, _LEAST_BEND):
                kept, bends = np.vstack([kept, move]), np.append(bends, bend)
                centre = self._on_top(centre, kept, bends)
            else:
                flat = np.vstack([flat, move])
        loads = np.abs(flat) / self.steps
        is_moved = (loads > 1e-3 * loads.max(axis=1, keepdims=True)).any(axis=0)
        return Factors(
            kept, self._information(centre, kept), flat, np.isin(np.arange(size), axes) & ~is_moved
        )

    def _on_top(self, centre: Array, moves: Array, bends: Array) -> Array:
        """Beside a curved ridge the likelihood bends along it, though the ridge itself is flat."""
        shares = self.gradient(moves, centre) / bends
        moved = centre + np.clip(np.nan_to_num(shares), -1, 1) @ moves
        return moved if (np.abs(moved - self._x) <= self._limits).all() else centre

    def _conjugate(
        self, centre: Array, move: Array, kept: Array, bends: Array, noise: float
    ) -> tuple[Array, float]:
        """`move` less its share in the `kept` ones, as long as it can be and stay quadratic."""
        may_grow = True
        for _ in range(20):
            shares = np.nan_to_num(
                self._crossed(centre, kept, move[None]) / bends, posinf=0, neginf=0
            )
            move = move - shares @ kept
            move /= max(np.max(np.abs(move) / self._limits), 1)
            (wide,), (narrow,) = self._bends(centre, move[None])
            bend = float(_extrapolated(wide, narrow))
            if not abs(wide - narrow) < _QUADRATIC * abs(bend) + noise:
                move, may_grow = 0.3 * move, False
                continue
            factor = min(_SHARE / np.sqrt(max(abs(bend), noise)), 30 if may_grow else 1)
            factor = min(factor, 1 / np.max(np.abs(move) / self._limits))
            if 0.4 < factor < 2.5 and shares**2 @ bends < 0.01 * abs(bend) + noise:
                return move, bend
            move = factor * move
        return move, 0.0


class _InLogs(Derivatives):
    """In coordinates u with x = x₀ - d + d·exp((u - x₀) / d), for the distances d to the origins.

    At the point itself u = x₀ and dx/du = 1, so moves and covariances need no conversion.
    """

    def __init__(
        self,
        loglike: Function,
        x: Array,
        box: tuple[Array, Array],
        distances: Array,
        is_logged: Array,
    ) -> None:
        origins = x - distances

        def plain(u: Array) -> Array:
            return np.where(is_logged, origins + distances * np.exp((u - x) / distances), u)

        self._plain = plain
        logs = np.log(np.maximum((box - origins) / distances, 0))
        lower, upper = np.where(is_logged, x + distances * logs, box)
        super().__init__(lambda u: loglike(plain(u)), x, lower, upper)

    def slopes(self, function: Function, moves: Array) -> Array:
        return super().slopes(lambda u: function(self._plain(u)), moves)


def _extrapolated(wide: Array, narrow: Array) -> Array:
    """Richardson's, from steps that differ by a factor of two."""
    return (4 * narrow - wide) / 3
