"""Which parameters the data sets of a batch leave undetermined.

A parameter is *unidentified* if it can move far both ways, or until a bound stops it, while the
others keep the likelihood at its maximum. The Hessian's weak directions only raise the suspicion,
since they may be mere ill-conditioning. Each is then tried as in a profile likelihood: its leading
coordinate is pushed and held, and the others descend. The result may *tie* with the maximum.

A likelihood that is flat one way only is left alone. That is separation, or a limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels.estimation.search._ends import Fits, sides_of
from mdlmodels.numerics._arrays import Array, RowArrays
from mdlmodels.numerics.optimize._descent import Losses, Minima, descend

#: A direction is weak below this eigenvalue, well above the error of second differences. That
#: error is larger far out on an axis.
_WEAK = 1e-3
_WEAK_FAR_OUT = 0.1
#: The push, in step limits: a quarter of an interval, or a factor of e on a half-line.
_PUSH = 0.5
#: A tie has room for this share of the push, and loses less log-likelihood than the second number.
_ROOM = 0.6
_TIE = 1e-5
#: A tie involves each parameter that has moved by this share of what its own push would do.
_INVOLVED = 0.02
#: Coordinates up to the first size are ordinary. Beyond the second, differences may miss a valley.
_ORDINARY = 1.5
_FAR = 3
#: A descent back into a valley takes a few steps, and must be far more accurate than a tie. It
#: gives up once it lags behind the maximum by so many times what it hopes to gain.
_DESCENT: dict[str, Any] = {"maxiter": 20, "tolerance": 1e-8, "patience": 30}


@dataclass(frozen=True)
class Ties(RowArrays):
    """One row for each data set."""

    #: Shape (data sets, k).
    is_unidentified: Array
    #: Parameters that tie, or else NaN; shape (data sets, any, k).
    params: Array


@dataclass(frozen=True)
class _Profile:
    """An objective whose i-th loss is that of data set `owner[i]`, with `axis[i]` held."""

    objective: Losses
    owner: Array
    axis: Array

    @property
    def ends(self) -> Array:
        return self.objective.ends

    def step_limits(self, x: Array) -> Array:
        return self.objective.step_limits(x)

    def expand(self, x: Array, owner: Array, batch: Any, curvature: Array, central: bool) -> Any:
        *losses, gradient, hessian = self.objective.expand(
            x, self.owner[owner], batch, curvature, central
        )
        is_free = np.arange(x.shape[1])[:, None] != self.axis[owner]
        return *losses, gradient * is_free, hessian * is_free * is_free[:, None]


@np.errstate(all="ignore")
def find_ties(
    objective: Losses, batch: Any, x: Array, jumping: list[int], params_at: Callable[[Array], Array]
) -> Ties:
    """For a minimum `x` of each data set, shape (m, d).

    `params_at` maps rows of coordinates to parameters, of which the j-th follows coordinate j.
    Along the `jumping` axes a likelihood is flat between its steps, which says nothing.
    """
    params = params_at(x)
    slots = np.full((len(x), 2 * x.shape[1] + 1, params.shape[1]), np.nan)
    ties = Ties(np.zeros(params.shape, dtype=bool), slots)
    if not x.size:
        return ties
    everyone = np.arange(len(x))
    loss, precision, _, hessian = objective.expand(x, everyone, batch, np.zeros(x.shape), False)

    def profile(owner: Array, axis: Array, start: Array) -> tuple[Array, Array]:
        """Where the descents with one axis held end, and whether that is level with the maximum."""
        held = _Profile(objective, owner, axis)
        trials = np.arange(len(owner))
        maxima = Minima(trials, np.full(start.shape, np.inf), loss[owner], start, trials, trials)
        ended = descend(held, batch, trials, start, **_DESCENT, best=maxima)
        return ended.x, np.abs(ended.loss - loss[owner]) <= _TIE / precision[owner]

    # A descent may have drifted far along a flat valley, which is easier to see further in.
    x = x.copy()
    least = _eigen(hessian * precision, objective.step_limits(x))[0][:, 0]
    if (far := np.flatnonzero((np.abs(x) > _FAR).any(axis=1) & (least < _WEAK_FAR_OUT))).size:
        ordinary = np.clip(np.clip(x[far], -_ORDINARY, _ORDINARY), *objective.ends)
        inner, is_level = profile(far, np.abs(x[far]).argmax(axis=1), ordinary)
        if (far := far[is_level]).size:
            x[far] = inner[is_level]
            hessian[..., far] = objective.expand(x[far], far, batch, np.zeros_like(x[far]), False)[
                3
            ]

    pushes = _PUSH * objective.step_limits(x)
    # An estimate at an infinite limit is flagged as that.
    units = np.where((sides_of(x, objective.ends) != 0) & (np.abs(x) > _FAR), 0, pushes)
    units[:, jumping] = 0
    values, directions = _eigen(hessian * precision, units)
    is_weak = (values < _WEAK) & np.isfinite(loss)[:, None]
    # Each weak direction is tried both ways, in neighbouring slots.
    owner, slot = np.nonzero(is_weak.repeat(2, axis=1))
    if not owner.size:
        return ties
    shares = directions[owner, :, slot // 2] * (-1) ** slot[:, None]
    moves = shares * pushes[owner]
    start = np.clip(x[owner] + moves, *objective.ends)
    is_blocked = (np.abs(start - x[owner]) < _ROOM * np.abs(moves)) & (np.abs(shares) > _INVOLVED)
    lead = np.abs(shares).argmax(axis=1)
    others, is_tie = profile(owner, lead, start)
    is_tie &= ~is_blocked[np.arange(len(lead)), lead]
    is_tie &= (is_tie | is_blocked.any(axis=1)).reshape(-1, 2).all(axis=1).repeat(2)
    if is_tie.any():
        rows = owner[is_tie]
        slots[rows, slot[is_tie]] = params_at(others[is_tie])
        inward = np.where(x < objective.ends.mean(axis=0), pushes, -pushes)
        is_moved = _have_moved(params_at, x[rows], others[is_tie], _INVOLVED * inward[rows])
        np.logical_or.at(ties.is_unidentified, rows, is_moved)
    return ties


def _have_moved(
    params_at: Callable[[Array], Array], x: Array, others: Array, nudges: Array
) -> Array:
    """Which parameters differ at `others` by more than the nudge of their own coordinate does."""
    params = params_at(x)
    least = np.empty_like(params)
    for axis in range(params.shape[1]):
        nudged = x + nudges * (np.arange(x.shape[1]) == axis)
        least[:, axis] = np.abs(params_at(nudged) - params)[:, axis]
    return np.abs(params_at(others) - params) > least


def _eigen(information: Array, units: Array) -> tuple[Array, Array]:
    """From shape (d, d, m): eigenvalues, and eigenvectors as columns whose largest entry is ±1.

    In `units`, a matrix is scaled by the root of 1 + its diagonal. So an axis is weak if it has
    almost no effect, or almost the same as others. One whose unit is zero never is.
    """
    information = np.nan_to_num(
        information.T * units[:, None] * units[..., None], posinf=0, neginf=0
    )
    scales = np.sqrt(1 + np.abs(np.einsum("mkk->mk", information)))
    scaled = information / (scales[:, None] * scales[..., None])
    values, vectors = np.linalg.eigh(scaled + (units == 0)[:, None] * np.eye(units.shape[1]))
    directions = vectors / scales[..., None]
    return values, directions / np.abs(directions).max(axis=1, keepdims=True)


def off_idle_bounds(fits: Fits, ties: Ties, is_eligible: Array | bool = True) -> Fits:
    """A descent may drift along a flat valley until it meets a bound, which then means nothing.

    Such estimates, among the parameters that are eligible, move to a tie inside the range.
    """
    is_idle = (fits.at_end != 0) & ties.is_unidentified & is_eligible
    moved = ((np.abs(ties.params - fits.params[:, None]) > 0) & is_idle[:, None]).sum(axis=2)
    inside = ties.params[np.arange(len(fits)), moved.argmax(axis=1)]
    params = np.where(is_idle.any(axis=1, keepdims=True), inside, fits.params)
    theta, noise = np.hsplit(params, [fits.theta.shape[1]])
    at_end = fits.at_end * ~(is_idle & (params != fits.params))
    return replace(fits, theta=theta, noise=noise, at_end=at_end)
