"""The log-likelihood and its derivatives at given rows of estimated parameters."""

from functools import partial

import numpy as np

from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.problem._problem import Problem


def loglikes(problem: Problem, rows: Array) -> Array:
    likelihood, batch, k = problem.likelihood, problem.batch, len(problem.space.free)
    parts = (rows[part] for part in blocks(len(rows), batch.outcomes.shape[1]))
    with np.errstate(all="ignore"):
        return np.concatenate(
            [likelihood.loglike_at(problem.param_map.values_at(p), p[:, k:], batch) for p in parts]
        )


def row_loglikes(problem: Problem, rows: Array) -> Array:
    """Those of one observation of each of the sample's rows."""
    values, outcomes = problem.param_map.values_at(rows), problem.sample.require_outcomes()
    noise = rows[:, len(problem.space.free) :]
    with np.errstate(all="ignore"):
        return problem.likelihood.row_loglikes(values, noise, problem.row_columns, outcomes)


def derivatives(problem: Problem, point: Array) -> Derivatives:
    with np.errstate(all="ignore"):
        return Derivatives(partial(loglikes, problem), point, *problem.space.ranges_at(point))


def reproduces(problem: Problem, point: Array, llf: float) -> bool:
    """Whether the theory's hooks still give the log-likelihood that a fit found at `point`."""
    return bool(np.isclose(loglikes(problem, point[None])[0], llf, rtol=1e-9, atol=1e-9))
