"""A logit whose utilities turn out to be linear in the free parameters.

Its log-likelihood is concave and its derivatives are known (McFadden 1974), so Newton's method
replaces the global search. A theory does not declare that it is linear: the formula is tried at
values of all sizes, and once more at the maximum. Any doubt leaves the fit to the search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_softmax

from mdlmodels._errors import MDLError
from mdlmodels.families._hooks import checked_formula
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._problem import Problem

#: Newton's method takes about six steps. Separated outcomes gain a constant factor with each.
STEPS = 16
#: A step is halved at most so often, to a millionth, until the log-likelihood does not fall.
_HALVINGS = 20
#: A least eigenvalue of the information's correlations below this is left to the global search.
_ILL_CONDITIONED = 1e-7
#: So is a maximum within so many standard errors of a bound, since it may belong on the bound.
_NEAR_BOUND = 1e-4
#: Linearity is tried at so many points, of all sizes and signs.
_TRIALS = 48


@dataclass(frozen=True)
class Maximum:
    theta: Array
    loglike: float
    steps: int
    #: The inverse of the information, shape (k, k).
    covariance: Array
    #: The score of one choice, in shape (k, alternatives, points).
    scores: Array


class _LinearUtilities:
    """The plane u(θ) = offset + (θ - origin) · slopes, through k + 1 values of the utilities.

    `utilities` takes rows of free parameters, and gives the shape (m, alternatives, points). The
    slopes have the shape (k, alternatives, points). An unavailable alternative's offset is -inf.
    """

    def __init__(self, utilities: Callable[[Array], Array], bounds: Array) -> None:
        self._utilities = utilities
        self._bounds = bounds
        self._origin = origin = np.clip(0.0, *bounds)
        # A unit step along each axis, in the direction with more room.
        up, down = np.clip([origin + 1, origin - 1], *bounds) - origin
        steps = np.where(up >= -down, up, down)
        corners = utilities(np.vstack([origin, origin + np.diag(steps)]))
        self._offset = corners[0]
        changes = np.where(self._offset == -np.inf, 0, corners[1:] - self._offset)
        self._slopes = changes / steps[:, None, None]

    def holds_at(self, theta: Array) -> bool:
        """Whether the utilities lie on the plane at all these rows, but for rounding."""
        moves = theta - self._origin
        actual = self._utilities(theta)
        expected = self._offset + np.tensordot(moves, self._slopes, 1)
        sizes = np.tensordot(np.abs(moves), np.abs(self._slopes), 1)
        sizes += np.abs(np.nan_to_num(self._offset, neginf=0))
        is_close = (np.abs(actual - expected) <= 1e-11 * sizes) | (actual == expected)
        return bool(is_close.all())

    def maximum(self, counts: Array) -> Maximum | None:
        """For counts n of shape (alternatives, points); None unless it is regular and interior.

        With p the shares and X the slopes, the score of choosing a is s = Xₐ - Σ p X. The
        gradient is then g = Σ n s, and the information I = Σ N p s sᵀ, for N choices at a point.

        The iteration ends once Newton's decrement gᵀ I⁻¹ g is tiny and has just fallen steeply.
        Under separation it becomes tiny too, but only by a constant factor at each step.
        """
        is_chosen = counts > 0

        def evaluate(move: Array) -> tuple[Array, float]:
            logs = log_softmax(self._offset + np.tensordot(move, self._slopes, 1), axis=0)
            return logs, float(logs[is_chosen] @ counts[is_chosen])

        move = np.zeros_like(self._origin)
        logs, loglike = evaluate(move)
        last_decrement = np.inf
        for steps in range(STEPS):
            shares = np.exp(logs)
            scores = self._slopes - np.einsum("kap,ap->kp", self._slopes, shares)[:, None]
            flat = scores.reshape(len(move), -1)
            expected_counts = shares * counts.sum(axis=0)
            covariance = _inverse((flat * expected_counts.ravel()) @ flat.T)
            if covariance is None:
                return None
            gradient = flat @ counts.ravel()
            step = covariance @ gradient
            decrement = step @ gradient
            if decrement < min(1e-16, 1e-3 * last_decrement):
                theta = self._origin + move
                lower, upper = self._bounds
                room = np.minimum(theta - lower, upper - theta) / np.sqrt(np.diag(covariance))
                if room.min() > _NEAR_BOUND and self.holds_at(theta[None]):
                    return Maximum(theta, loglike, steps, covariance, scores)
                return None
            lowest = loglike - 1e-13 * abs(loglike)
            for _ in range(_HALVINGS):
                logs, loglike = evaluate(move + step)
                if loglike >= lowest:
                    break
                step /= 2
            move += step
            last_decrement = decrement
        return None


def _inverse(information: Array) -> Array | None:
    """By way of the correlations, so that units do not matter; None if it is nearly singular."""
    diagonal = np.diag(information)
    scale = np.sqrt(np.outer(diagonal, diagonal))
    correlations = information / scale
    if np.isfinite(correlations).all() and np.linalg.eigvalsh(correlations)[0] >= _ILL_CONDITIONED:
        return np.linalg.inv(correlations) / scale
    return None


def trial_values(lower: Array, upper: Array) -> Array:
    """Rows of parameters whose sizes rise from 1e-9 to 1e9, with random signs, cut to the bounds.

    In every other row, a parameter with a finite range is uniform over it instead.
    """
    rng = np.random.default_rng(0)
    shape = _TRIALS, len(lower)
    exponents = np.linspace(-9, 9, _TRIALS)[:, None] + rng.uniform(-1, 1, shape)
    trials = np.clip(10**exponents * rng.choice([-1, 1], shape), lower, upper)
    uniform = lower + (upper - lower) * rng.random(shape)
    trials[::2] = np.where(np.isfinite(uniform), uniform, trials)[::2]
    return trials


@per_problem
def concave_maximum(problem: Problem) -> Maximum | None:
    """The maximum likelihood, if the model is a linear logit and that is a regular one."""
    space = problem.space
    if space.varying or space.order or not space.names:
        return None
    declared = problem.declared
    by_alternative = declared.likelihood.logit_utilities
    if by_alternative is None:
        return None
    values_at = declared.param_map.values_at
    _, subdesign = declared.probe

    def stacked(values: Values, columns: Columns) -> Array:
        return np.stack(by_alternative(values, columns), axis=1)

    def utilities(columns: Columns, theta: Array) -> Array:
        return stacked(values_at(theta), columns)

    trials = trial_values(*space.bounds)
    if not _LinearUtilities(partial(utilities, subdesign), space.bounds).holds_at(trials):
        return None
    moderate = trials[20:28]
    try:  # on the utilities themselves, since saturated probabilities would hide a fault
        checked_formula(stacked, values_at(moderate), subdesign, "")
    except MDLError:
        return None
    sample = problem.sample
    counts = np.zeros((declared.likelihood.classes, len(problem.counts)))
    cells = sample.require_outcomes().astype(int), sample.design.point_of_row
    np.add.at(counts, cells, sample.weights)
    return _LinearUtilities(partial(utilities, problem.points), space.bounds).maximum(counts)
