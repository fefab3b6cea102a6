"""Separation: outcomes that some parameters predict perfectly, and ever better as they run off."""

import numpy as np

from mdlmodels.estimation._loglike import loglikes, row_loglikes
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem

#: A probability within this of 0 or 1 is what a fit leaves of a sure prediction.
_SURE = 1e-5


def has_sure_predictions(problem: Problem, params: Array) -> bool:
    likelihood = problem.likelihood
    if likelihood.is_continuous:
        return False
    if not likelihood.classes:
        logs = row_loglikes(problem, params[None])[0, problem.sample.weights > 0]
        return bool(((logs > -_SURE) & (logs <= 0)).any())
    with np.errstate(all="ignore"):
        shares = likelihood.expectation(problem.param_map.values_at(params[None]), problem.points)
    return bool((shares[..., problem.counts > 0] < _SURE).any())


def separated_axes(
    problem: Problem, params: Array, held: Array, flat: Array, units: Array
) -> list[int]:
    """The parameters that run off. `flat` are the likelihood's flat directions, in `units`.

    Redundant parameters are flat too, but they are so both ways.
    """
    lower, upper = problem.space.ranges_at(params)
    # An estimate that only tends to its bound is not reported exactly on it.
    runs_off = held & (lower < params) & (params < upper)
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
