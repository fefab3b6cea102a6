"""Newton steps inside a box, for many small problems at once."""

import numpy as np

from mdlmodels.numerics._arrays import Array

#: Added to the diagonal, relative to it: about what rounding leaves of a singular matrix.
_RIDGE = 1e-13


def boxed_step(gradient: Array, hessian: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Lower each quadratic within low <= step <= high; also say which Hessians were positive.

    Vectors have shape (k, m) and Hessians (k, k, m). The step follows Newton's direction to the
    first wall, holds that coordinate there, and goes on with the rest.
    """
    k, count = gradient.shape
    step, positive = np.zeros((k, count)), np.ones(count, dtype=bool)
    free = ~(((low == 0) & (gradient > 0)) | ((high == 0) & (gradient < 0)))
    free &= _diagonal(hessian) != 0
    rows = np.arange(count)
    for _ in range(k):
        direction, is_positive = _solve(hessian, -gradient, free)
        positive[rows] &= is_positive
        room = np.where(direction > 0, high, low)
        shares = np.where(direction != 0, room / direction, np.inf)
        share = np.minimum(shares.min(axis=0), 1)
        hit = shares <= share
        move = np.where(hit, room, share * direction)
        step[:, rows] += move
        if share.min(initial=1) == 1:
            break
        going = np.flatnonzero((share < 1) & is_positive & (free & ~hit).any(axis=0))
        if not going.size:
            break
        rows, gradient, hessian, low, high, move, free = (
            a.take(going, axis=-1) for a in (rows, gradient, hessian, low, high, move, free & ~hit)
        )
        gradient += (hessian * move).sum(axis=1)
        low, high = np.minimum(low - move, 0), np.maximum(high - move, 0)
    return step, positive


def _diagonal(matrices: Array) -> Array:
    return matrices.diagonal().T


def _solve(matrix: Array, right: Array, free: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination over the free coordinates, along the last axis."""
    k = len(right)
    system = np.empty((k, k + 1, right.shape[1]))
    np.multiply(matrix, free[:, None] & free, out=system[:, :k])
    np.multiply(right, free, out=system[:, k])
    diagonal = np.where(free, _diagonal(matrix), 1)
    ridge, pivots = _RIDGE * diagonal, np.empty_like(right)
    np.add(diagonal, ridge, out=system.reshape(k * (k + 1), -1)[:: k + 2])
    least = np.abs(ridge)
    for j in range(k):
        pivots[j] = system[j, j]
        row = system[j] / np.maximum(pivots[j], least[j])
        system -= system[:, j, None] * row
        system[j] = row
    solution = system[:, k]
    return np.where(np.isfinite(solution), solution, 0), (pivots > -ridge).min(axis=0)


def model_gain(gradient: Array, hessian: Array, step: Array) -> Array:
    """By how much the quadratic falls over a step."""
    return -(step * (gradient + 0.5 * (hessian * step).sum(axis=1))).sum(axis=0)


def marginal_curvature(hessian: Array) -> Array:
    """One over the diagonal of the inverse, shape (m, k); zero for a dead axis."""
    k, _, count = hessian.shape
    copies = np.concatenate([hessian] * k, axis=-1)
    columns = _solve(copies, np.eye(k).repeat(count, axis=1), _diagonal(copies) > 0)[0]
    variances = _diagonal(columns.reshape(k, k, count)).T
    return np.where(variances > 0, 1 / variances, 0)
