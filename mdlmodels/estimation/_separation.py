"""Separation: outcomes that some parameters predict perfectly, and ever better as they run off.

The likelihood then has a supremum and no maximum (Albert and Anderson 1984).
"""

import numpy as np

from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

#: A probability within this of 0 or 1 is what a fit leaves of a sure prediction.
_SURE = 1e-5
#: A flat direction involves each parameter that it moves by this share of its largest move.
_INVOLVED = 1e-3
#: The likelihood has levelled off if half as far again loses less than the first, in nats, while
#: the way back to the origin loses more than the second.
_LEVEL = 1e-3
_FALLING = 0.01


def has_sure_predictions(kernel: Kernel, params: Array) -> bool:
    return any(
        not problem.likelihood.is_continuous and _sure_count(problem, params[places], _SURE)
        for problem, places in kernel.active_parts(params)
    )


def separated_parameters(
    kernel: Kernel, params: Array, at_bound: Array, flat: Array, scales: Array
) -> Array:
    """Which parameters run off, given the likelihood's flat directions, shape (any, k).

    `scales` are the parameters' own. Redundant parameters are flat too, but they are so both ways.
    """
    runs_off = np.zeros(len(params), dtype=bool)
    if not has_sure_predictions(kernel, params):
        return runs_off
    for problem, places in kernel.active_parts(params):
        for axis in np.flatnonzero(at_bound[places[: problem.param_map.size]]).tolist():
            runs_off[places[axis]] |= _makes_certain(problem, params[places], axis)
    if not len(flat):
        return runs_off
    flat = flat / scales
    is_flat = (np.abs(flat) > _INVOLVED * np.abs(flat).max(axis=1, keepdims=True)).any(axis=0)
    # The estimates, projected onto the flat directions, point away from the origin.
    loads = np.linalg.lstsq(flat.T, params / scales, rcond=None)[0]
    outward = loads @ flat * scales * is_flat
    trials = np.clip(params + np.outer([0, 0.5, -0.99], outward), *kernel.ranges_at(params))
    here, further, back = kernel.loglike(trials)
    is_one_sided = further > here - _LEVEL and not back > here - _FALLING
    if runs_off.any() or here > -_SURE or is_one_sided:
        runs_off |= is_flat
    return runs_off


@np.errstate(all="ignore")
def _sure_count(problem: Problem, params: Array, within: float) -> int:
    """How many alternatives are ruled out; without alternatives, how many outcomes are certain."""
    likelihood = problem.likelihood
    if not likelihood.classes:
        logs = Rows(problem).loglikes(params[None])[0, problem.sample.weights > 0]
        return int(((logs > -within) & (logs <= 0)).sum())
    shares = likelihood.expectation(problem.param_map.values_at(params[None]), problem.points)
    is_offered = likelihood.offered(problem.points) if likelihood.offered else True
    return int(((shares < within) & is_offered & (problem.counts > 0)).sum())


def _makes_certain(problem: Problem, params: Array, axis: int) -> bool:
    """Whether a parameter's limit makes predictions certain that an ordinary value does not."""
    if any(params[axis] == end[axis] for end in problem.space.ranges_at(params)):
        return False  # a probability exactly on its bound is an estimate like any other
    param_map = problem.param_map
    x = np.nan_to_num(param_map.locate(params[None, : param_map.size]))
    x[:, axis] = param_map.close(np.zeros(param_map.size))[axis]
    ordinary = params.copy()
    ordinary[axis] = param_map.theta(x)[0, axis]
    return _sure_count(problem, params, _SURE**2) > 2 * _sure_count(problem, ordinary, _SURE**2)
