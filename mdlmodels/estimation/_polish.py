"""An independent check of a maximum, by Newton's method in the parameters themselves.

The search's descents can stall in a valley that their coordinates do not straighten.
"""

from dataclasses import replace

import numpy as np

from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import jumping_axes
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.problem._problem import Problem

#: Less log-likelihood than this is not worth a step; the second, not worth calling unconverged.
_SETTLED, _UNSETTLED = 1e-9, 1e-4
#: The shares of Newton's step that are tried, and the multiples of a flat move.
_SHARES, _MULTIPLES = np.array([1, 0.5, 0.2, 0.05, 2]), np.array([1, -1, 8, -8])
_MOST_STEPS = 40


def polished(problem: Problem, fitter: Fitter, fits: Fits, maxiter: int) -> Fits:
    """A batch of one, moved to the maximum if it stood beside it."""
    likelihood, batch, param_map = problem.likelihood, problem.batch, fitter.param_map
    theta, llf, k = fits.theta[0], float(fits.loglike[0]), param_map.size
    axes = np.setdiff1d(np.flatnonzero(fits.at_end[0, :k] == 0), jumping_axes(problem))

    def losses(rows: Array) -> Array:
        parts = (rows[part] for part in blocks(len(rows), batch.outcomes.shape[1]))
        return np.concatenate(
            [
                likelihood.loss(likelihood.predict(param_map.values_at(p), batch), batch)
                for p in parts
            ]
        )

    def concentrated(rows: Array) -> Array:
        loss = losses(rows)
        return likelihood.loglike(loss, batch, likelihood.noise(loss, batch))

    at_end = fits.at_end.copy()
    gain, steps = None, min(_MOST_STEPS, maxiter // 4) if axes.size else 0
    with np.errstate(all="ignore"):
        for _ in range(steps):
            lower, upper = (
                end[:k] for end in problem.space.ranges_at(np.append(theta, fits.noise[0]))
            )
            local = Derivatives(concentrated, theta, lower, upper)
            factors = local.factors(axes)
            slopes = local.gradient(factors.moves)
            newton = np.linalg.solve(factors.information, factors.moves).T @ slopes
            moves = np.vstack(
                [np.outer(_SHARES, newton), *(np.outer(_MULTIPLES, f) for f in factors.flat)]
            )
            trials = np.clip(theta + np.nan_to_num(moves), lower, upper)
            heights = np.nan_to_num(concentrated(trials), nan=-np.inf)
            # Along a flat direction, only a real gain is worth leaving the place.
            heights[len(_SHARES) :] -= _UNSETTLED
            best = trials[[heights.argmax()]]
            gain = concentrated(best)[0] - llf
            if not (gain > _SETTLED * (1 + 1e-4 * abs(llf)) and _is_usable(problem, fitter, best)):
                gain = 0.0
                break
            theta, llf = best[0], llf + gain
            at_end[0, axes] = ((theta == upper).astype(int) - (theta == lower))[axes]
            if not (axes := axes[at_end[0, axes] == 0]).size:
                gain = 0.0
                break
        noise = (
            likelihood.noise(losses(theta[None]), batch) if llf > fits.loglike[0] else fits.noise
        )
    converged = fits.converged if gain is None else np.array([gain < _UNSETTLED])
    return replace(
        fits,
        theta=theta[None],
        noise=noise,
        at_end=at_end,
        loglike=np.array([llf]),
        converged=converged & ~fits.is_cut_off,
    )


def _is_usable(problem: Problem, fitter: Fitter, theta: Array) -> bool:
    values = dict(zip(problem.space.names, theta[0], strict=True))
    x = np.clip(
        np.nan_to_num(fitter.param_map.locate(theta)),
        *fitter.param_map.close(fitter.param_map.float_ends),
    )
    return all(values[a] <= values[b] for a, b in problem.space.order) and bool(
        fitter.is_trusted(x)[0]
    )
