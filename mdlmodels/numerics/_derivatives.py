"""Finite differences that stay inside bounds, and covariances from them."""

from collections.abc import Callable
from itertools import combinations_with_replacement, product

import numpy as np

from mdlmodels.numerics._arrays import Array

#: Rows of parameters in, one result a row out.
Function = Callable[[Array], Array]


def natural_steps(loglike: Function, theta: Array, lower: Array, upper: Array) -> Array:
    """Steps of about a twentieth of a standard error, but short beside the distance to a bound."""
    room = np.minimum(theta - lower, upper - theta)
    size = np.where(theta != 0, np.abs(theta), 1.0)
    longest = np.where(room > 0, 0.05 * room, 1e-4 * np.minimum(size, upper - lower))
    widest = 0.05 * np.minimum(upper - lower, 1e3 * np.maximum(size, 1))
    steps, shortest = np.minimum(1e-4 * size, widest), np.zeros_like(theta)
    for _ in range(5):
        centre = np.diag(_inside(theta, steps, lower, upper) - theta) + theta
        below, middle, above = (loglike(centre + sign * np.diag(steps)) for sign in (-1, 0, 1))
        bend = np.nan_to_num(np.abs(above - 2 * middle + below), nan=np.inf)
        ideal = steps * np.clip(0.05 / np.sqrt(bend), 1e-3, 1e3)
        shortest = np.where(bend > 1e-10, 0.02 * ideal, shortest)
        steps = np.minimum(np.minimum(ideal, np.maximum(longest, shortest)), widest)
    return steps


def _inside(theta: Array, steps: Array, lower: Array, upper: Array) -> Array:
    return np.clip(theta, lower + 2 * steps, upper - 2 * steps)


def jacobian(function: Function, theta: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """First derivatives, with the parameters on the last axis; one-sided at a bound."""
    centre = function(theta[None])[0]
    columns = []
    for j, step in enumerate(steps / 50):
        step = step if theta[j] + 2 * step <= upper[j] else -step
        has_room = lower[j] <= theta[j] - step <= upper[j]
        offsets = np.outer([step, -step if has_room else 2 * step], np.eye(len(theta))[j])
        first, second = function(theta + offsets) - centre
        columns.append(((0.5 if has_room else 2) * first - 0.5 * second) / step)
    return np.stack(columns, axis=-1) if columns else np.empty((*centre.shape, 0))


def hessian(
    function: Function, theta: Array, steps: Array, lower: Array, upper: Array, axes: Array
) -> Array:
    """Second derivatives along `axes`, with one round of Richardson's extrapolation."""
    if not len(axes):
        return np.empty((0, 0))
    centre = theta.copy()
    centre[axes] = _inside(theta, steps, lower, upper)[axes]
    moves = np.diag(steps)[axes]
    pairs = list(combinations_with_replacement(range(len(axes)), 2))
    signs = list(product((1, -1), repeat=2))
    offsets = np.array([s * moves[i] + t * moves[j] for i, j in pairs for s, t in signs])
    wide, narrow = (
        function(centre + scale * offsets).reshape(-1, 4) @ [1, -1, -1, 1] / (4 * scale**2)
        for scale in (0.5, 0.25)
    )
    matrix = np.empty((len(axes), len(axes)))
    rows, columns = np.transpose(pairs)
    matrix[rows, columns] = matrix[columns, rows] = (4 * narrow - wide) / 3
    return matrix / np.outer(steps[axes], steps[axes])


def kinks(
    function: Function, theta: Array, steps: Array, lower: Array, upper: Array, axes: Array
) -> Array:
    """The `axes` along which the curvature depends on the step, as it does at a kink."""
    centre, moves = theta.copy(), np.diag(steps)[axes]
    centre[axes] = _inside(theta, steps, lower, upper)[axes]
    middle = function(centre[None])
    wide, narrow = (
        (function(centre + scale * moves) + function(centre - scale * moves) - 2 * middle)
        / scale**2
        for scale in (1, 0.5)
    )
    return axes[np.abs(narrow - wide) > 0.2 * np.abs(wide) + 1e-9 + 1e-13 * np.abs(middle)]


def inverse_information(information: Array, steps: Array) -> tuple[Array, Array]:
    """A generalised inverse, and the parameters for which it is a true covariance."""
    diagonal = np.diag(information)
    # A bend lost in the log-likelihood's rounding is none.
    known = np.isfinite(information).all(axis=1) & (diagonal * steps**2 > 1e-10)
    block = np.ix_(known, known)
    scale = np.outer(diagonal[known], diagonal[known]) ** -0.5
    values, vectors = np.linalg.eigh(information[block] * scale)
    regular = values > 1e-7
    inverse = np.zeros(information.shape)
    inverse[block] = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T * scale
    known[known] = (np.abs(vectors[:, ~regular]) < 1e-3).all(axis=1)
    return inverse, known
