"""How a problem with covariates follows from simpler ones without them."""

import numpy as np

from mdlmodels.data._columns import row_codes
from mdlmodels.data._parts import offered_alternatives, varying_parameter
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._problem import Problem

#: A descent would be blind on a bound, so a start's index is cut to this size on a logit link.
_LOGIT_LIMIT = 8
#: On any other link it must only be finite.
_FINITE_LIMIT = 1e30


def from_pooled(problem: Problem, theta: Array) -> Array:
    """Rows of free parameters that give a level index, from rows of those of `problem.pooled`."""
    space = problem.space
    values = dict(zip(problem.pooled.space.names, theta.T, strict=True))
    rows = offered_alternatives(problem.sample.design.observed)
    for one in space.varying:
        with np.errstate(all="ignore"):
            index = np.nan_to_num(one.index_of(values[one.parameter.name], values))
        limit = _LOGIT_LIMIT if one.link == "logit" else _FINITE_LIMIT
        index = np.clip(index, -limit, limit)
        values |= {name: level * index for name, level in one.level(rows).items()}
    columns = [values[name] for name in space.names]
    return np.clip(np.reshape(columns, (len(columns), len(theta))).T, *space.bounds)


@per_problem
def separate_groups(problem: Problem) -> list[Problem]:
    """The groups' own problems, if covariates give each group all parameters of its own."""
    space = problem.space
    sample = problem.sample
    unbounded_coefficients = {Parameter(name) for one in space.varying for name in one.columns}
    if not space.varying or set(space.estimated) != unbounded_coefficients:
        return []
    covariates = [column for name, column in sample.columns.items() if varying_parameter(name)]
    group_of_row, examples = row_codes(covariates, len(sample))
    if any(len(one.columns) != len(examples) for one in space.varying):
        return []
    groups = range(len(examples))
    return [problem.pooled.take(np.flatnonzero(group_of_row == group)) for group in groups]
