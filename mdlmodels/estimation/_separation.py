"""Separation: outcomes that some parameters predict perfectly, and ever better as they run off."""

import numpy as np

from mdlmodels.estimation._loglike import loglikes, row_loglikes
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem

#: A probability within this of 0 or 1 is what a fit leaves of a sure prediction.
_SURE = 1e-5


def _sure_count(problem: Problem, params: Array, within: float) -> int:
    """How many alternatives are ruled out; without alternatives, how many outcomes are certain."""
    likelihood = problem.likelihood
    if not likelihood.classes:
        logs = row_loglikes(problem, params[None])[0, problem.sample.weights > 0]
        return int(((logs > -within) & (logs <= 0)).sum())
    with np.errstate(all="ignore"):
        shares = likelihood.expectation(problem.param_map.values_at(params[None]), problem.points)
        is_offered = likelihood.offered(problem.points) if likelihood.offered else True
    return int(((shares < within) & is_offered & (problem.counts > 0)).sum())


def has_sure_predictions(problem: Problem, params: Array) -> bool:
    return not problem.likelihood.is_continuous and _sure_count(problem, params, _SURE) > 0


def _makes_certain(problem: Problem, params: Array, axis: int) -> bool:
    """Whether a parameter's limit makes predictions certain that an ordinary value does not."""
    param_map, k = problem.param_map, problem.param_map.size
    x = np.nan_to_num(param_map.locate(params[None, :k]))
    x[:, axis] = param_map.close(np.zeros(k))[axis]
    ordinary = np.append(param_map.theta(x), params[k:])
    ordinary = np.where(np.arange(len(params)) == axis, ordinary, params)
    at_limit, inside = (_sure_count(problem, point, _SURE**2) for point in (params, ordinary))
    # A probability exactly on its bound is an estimate like any other.
    is_limit = params[axis] not in [end[axis] for end in problem.space.ranges_at(params)]
    return is_limit and at_limit > 2 * inside


def separated_axes(
    problem: Problem, params: Array, held: Array, flat: Array, units: Array
) -> list[int]:
    """The parameters that run off. `flat` are the likelihood's flat directions, in `units`.

    Redundant parameters are flat too, but they are so both ways.
    """
    lower, upper = problem.space.ranges_at(params)
    runs_off = np.zeros(len(params), dtype=bool)
    for axis in np.flatnonzero(held[: problem.param_map.size]).tolist():
        runs_off[axis] = _makes_certain(problem, params, axis)
    if len(flat):
        loads = np.abs(flat) / np.abs(flat).max(axis=1, keepdims=True)
        is_flat = (loads > 1e-3).any(axis=0)
        outward = np.linalg.lstsq(flat.T, params / units, rcond=None)[0] @ flat * units * is_flat
        here, further, back = loglikes(
            problem, np.clip(params + np.outer([0, 0.5, -0.99], outward), lower, upper)
        )
        if runs_off.any() or here > -_SURE or (further > here - 1e-3 and not back > here - 0.01):
            runs_off |= is_flat
    return np.flatnonzero(runs_off).tolist()
