"""*Twins*: distinct parameter values that give the same predictions, as swapped labels do.

The Fisher volume counts such predictions once for each of them.
"""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from mdlmodels.estimation.search._objective import Objective
from mdlmodels.families.normal._likelihood import SPREAD, NormalLikelihood
from mdlmodels.numerics._arrays import Array, row_norms, sobol
from mdlmodels.numerics._differences import Stencil
from mdlmodels.numerics.optimize._descent import descend
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._geometry import domain_of, outline_of
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import Outline

#: So many points are searched for starts, and so many of them start a descent for each target.
_POOL, _NEAREST, _STARTS = 512, 24, 6
#: Twins' predictions agree to this share of what the slowest direction would make them differ.
_AGREEMENT = 1e-5


def find_twins(problem: Problem, targets: Array) -> tuple[Array, Array] | None:
    """Open coordinates of one of `targets` and of a twin, if any has one."""
    param_map, outline = problem.param_map, outline_of(problem)
    box = np.clip(domain_of(problem).box, -12, 12)
    # Far out the predictions have saturated, and agree for that reason.
    targets = targets[(np.abs(targets) < 8).all(axis=1)]
    if not len(targets):
        return None

    def gaps(first: Array, second: Array, outline: Outline = outline) -> Array:
        both = (outline(param_map.values(z, is_open=True)) for z in (first, second))
        return np.nan_to_num(row_norms(np.subtract(*both)), nan=np.inf)

    pool = np.clip(2 * stats.norm.ppf(sobol(param_map.size, _POOL)), *box)
    wanted, offered = (outline(param_map.values(z, is_open=True)) for z in (targets, pool))
    distances = np.nan_to_num(cdist(wanted, offered), nan=np.inf)
    nearest = np.argsort(distances, axis=1)[:, :_NEAREST]
    owner, starts = np.repeat(np.arange(len(targets)), _NEAREST), pool[nearest.ravel()]
    # A start is promising if it is near in its predictions, but the way to it leads farther off.
    barriers = (
        gaps(targets[owner], (targets[owner] + starts) / 2) / distances[owner, nearest.ravel()]
    )
    chosen = np.argsort(-np.nan_to_num(barriers).reshape(nearest.shape), axis=1)[:, :_STARTS]
    chosen = (chosen + _NEAREST * np.arange(len(targets))[:, None]).ravel()
    # In more dimensions the pool is too coarse to tell.
    chosen = chosen[barriers[chosen] > (1.0 if param_map.size <= 2 else 0.7)]
    if not len(chosen):
        return None
    squares = NormalLikelihood(lambda values, columns: outline(values), 1.0, 1.0)
    width, owner = wanted.shape[1], owner[chosen]
    batch = Batches(squares, {SPREAD: np.ones(width)}).at_points(np.arange(width), wanted)
    objective = Objective(squares, param_map, param_map.close(box), 3e-7)
    ended = descend(
        objective, batch, owner, param_map.close(starts[chosen]), tolerance=1e-20, maxiter=25
    )
    first, second = targets[owner], param_map.open(ended.x)
    stencil = Stencil.along_axes(first, 1e-4)
    changes = stencil.first([outline(param_map.values(z, is_open=True)) for z in stencil.points])
    slowest = (
        np.linalg.svd(np.nan_to_num(np.stack(changes, axis=1)), compute_uv=False)[:, -1] / 1e-4
    )
    apart = np.minimum(row_norms(second - first), 1) * slowest * (width >= param_map.size)
    for row in np.flatnonzero((gaps(first, second) < _AGREEMENT * apart) & (apart > 1e-4))[
        :3
    ].tolist():
        if (
            gaps(first[[row]], second[[row]], outline_of(problem, len(problem.counts)))[0]
            < 1e-3 * apart[row]
        ):
            return first[row], second[row]
    return None
