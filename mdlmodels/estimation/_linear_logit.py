"""A logit whose utilities turn out to be linear in the free parameters.

Its log-likelihood is concave and its derivatives are known, so it needs no global search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdlmodels._errors import MDLError
from mdlmodels.families._hooks import checked_formula
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._problem import Problem

#: Newton's method takes about six steps. Separated outcomes gain a constant factor with each.
STEPS = 16
#: A least eigenvalue of the information's correlations below this is left to the global search.
_ILL_CONDITIONED = 1e-7
#: Linearity is tried at so many points, of all sizes and signs.
_TRIALS = 48

Utilities = Callable[[Array, Columns], Array]


@dataclass(frozen=True)
class Maximum:
    theta: Array
    loglike: float
    steps: int
    covariance: Array
    #: The score of one choice, in shape (k, alternatives, points).
    scores: Array


@dataclass(frozen=True)
class LinearLogit:
    #: Rows of free parameters and columns in; shape (m, alternatives, points) out.
    utilities: Utilities
    points: Columns
    bounds: Array

    @classmethod
    def of(
        cls, likelihood: Likelihood, param_map: ParameterMap, points: Columns, sketch: Columns
    ) -> "LinearLogit | None":
        given, space = likelihood.logit_utilities, param_map.space
        if given is None or not param_map.size or space.order:
            return None

        def stacked(values: Values, columns: Columns) -> Array:
            return np.stack(given(values, columns), axis=1)

        def utilities(theta: Array, columns: Columns) -> Array:
            return stacked(param_map.values_at(theta), columns)

        lower, upper = space.bounds
        rng, shape = np.random.default_rng(0), (_TRIALS, param_map.size)
        sizes = 10 ** (np.linspace(-9, 9, _TRIALS)[:, None] + rng.uniform(-1, 1, shape))
        trials = np.clip(sizes * rng.choice([-1, 1], shape), lower, upper)
        inside = lower + (upper - lower) * rng.random(shape)
        trials[::2] = np.where(np.isfinite(inside), inside, trials)[::2]
        if not cls(utilities, sketch, space.bounds).holds_at(trials):
            return None
        try:  # on the utilities themselves, since saturated probabilities would hide a fault
            checked_formula(stacked, param_map.values_at(trials[20:28]), sketch, "")
        except MDLError:
            return None
        return cls(utilities, points, space.bounds)

    @cached_property
    def _origin(self) -> Array:
        return np.clip(0.0, *self.bounds)

    @cached_property
    def _plane(self) -> tuple[Array, Array]:
        """The utilities at the origin, and their slopes."""
        up, down = (np.clip(self._origin + step, *self.bounds) - self._origin for step in (1, -1))
        steps = np.where(up >= -down, up, down)
        found = self.utilities(self._origin + np.vstack([0 * steps, np.diag(steps)]), self.points)
        changes = np.where(found[0] == -np.inf, 0, found[1:] - found[0])
        return found[0], changes / steps[:, None, None]

    def holds_at(self, theta: Array) -> bool:
        (offset, slopes), moves = self._plane, theta - self._origin
        found = self.utilities(theta, self.points)
        expected = offset + np.tensordot(moves, slopes, 1)
        sizes = np.abs(np.nan_to_num(offset, neginf=0))
        rounding = 1e-11 * (sizes + np.tensordot(np.abs(moves), np.abs(slopes), 1))
        return bool(((np.abs(found - expected) <= rounding) | (found == expected)).all())

    def maximum(self, counts: Array) -> Maximum | None:
        """For counts of shape (alternatives, points); None unless it is regular and interior."""
        (offset, slopes), totals = self._plane, counts.sum(axis=0)
        k, is_chosen = len(slopes), counts > 0

        def log_shares(move: Array) -> tuple[Array, float]:
            logs = offset + np.tensordot(move, slopes, 1)
            logs -= logs.max(axis=0)
            logs -= np.log(np.exp(logs).sum(axis=0))
            return logs, float(logs[is_chosen] @ counts[is_chosen])

        move, before = np.zeros(k), np.inf
        logs, loglike = log_shares(move)
        for steps in range(STEPS):
            shares = np.exp(logs)
            scores = slopes - np.einsum("kap,ap->kp", slopes, shares)[:, None]
            flat = scores.reshape(k, -1)
            information = (flat * (shares * totals).ravel()) @ flat.T
            scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
            correlations = information / scale
            if not np.isfinite(correlations).all():
                return None
            if np.linalg.eigvalsh(correlations)[0] < _ILL_CONDITIONED:
                return None
            covariance, gradient = np.linalg.inv(correlations) / scale, flat @ counts.ravel()
            step = covariance @ gradient
            if (promise := step @ gradient) < 1e-16 and (promise < 1e-3 * before):
                theta = self._origin + move
                room = np.abs(theta - self.bounds) / np.sqrt(np.diag(covariance))
                is_inside = (np.clip(theta, *self.bounds) == theta).all() and room.min() > 1e-4
                found = Maximum(theta, loglike, steps, covariance, scores)
                return found if is_inside and self.holds_at(theta[None]) else None
            for _ in range(20):
                logs, height = log_shares(move + step)
                if height >= loglike - 1e-13 * abs(loglike):
                    break
                step /= 2
            move, loglike, before = move + step, height, promise
        return None


@per_problem
def concave_maximum(problem: Problem) -> Maximum | None:
    """The maximum likelihood, if the model is a linear logit and that is a regular one."""
    if problem.space.varying:
        return None
    declared = problem.declared
    likelihood = declared.likelihood
    logit = LinearLogit.of(likelihood, declared.param_map, problem.points, declared.probe[1])
    if logit is None:
        return None
    sample = problem.sample
    counts = np.zeros((likelihood.classes, len(problem.counts)))
    cells = sample.require_outcomes().astype(int), sample.design.point_of_row
    np.add.at(counts, cells, sample.weights)
    return logit.maximum(counts)
