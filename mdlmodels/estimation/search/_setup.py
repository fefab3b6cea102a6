"""A problem's fitter, with what it must know of the model before any data set."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from mdlmodels._errors import unknown
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.families._pointwise import OUTCOME, moderate_density
from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.problem._binding import SUBDESIGN, subdesign
from mdlmodels.problem._cache import Cache, per_problem
from mdlmodels.problem._covariates import from_pooled
from mdlmodels.problem._domain import StableDomain, stable_domain
from mdlmodels.problem._geometry import (
    ROUGHNESS_POINTS,
    coarse_surface,
    domain_of,
    outline_of,
    rough_axes_of,
    shared_setup,
)
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import Grid, Outline, RoughAxis, grid_of, rough_axes
from mdlmodels.problem._surface import Surface

#: A grid parts the jumps of so many design points. The cost is their number squared.
_GRID_POINTS = 600


@per_problem
def fitter_of(problem: Problem, *, thorough: bool) -> Fitter:
    return fitter_under(problem, problem.likelihood, thorough)


def fitter_under(problem: Problem, likelihood: Likelihood, thorough: bool) -> Fitter:
    """A fitter of the problem's parameters under any loss."""
    with np.errstate(all="ignore"):
        surface, found = searched(problem)
        return Fitter(
            likelihood,
            surface,
            found,
            _declared_starts(problem),
            _grids(problem),
            thorough=thorough,
            keep=partial(shared_setup, problem)
            if _is_of_design(problem)
            else _own_setup(problem).get,
        )


@per_problem
def _own_setup(problem: Problem) -> Cache:
    return Cache(16)


@per_problem
def _declared_starts(problem: Problem) -> Array:
    """Rows of free parameters from the `start` hook; a value not given is a central one."""
    space, param_map = problem.space, problem.param_map
    if space.varying:
        return from_pooled(problem, _declared_starts(problem.pooled))
    hooks = problem.hooks
    if hooks.get("start"):  # this hook may look at the model's endog and exog
        hooks = replace(hooks, instance=problem.model())
    given = hooks.on_design("start", problem.sample.design.points)
    given = [] if given is None else given
    central = param_map.theta(param_map.close(np.zeros((1, param_map.size))))[0]
    rows = []
    for start in [given] if isinstance(given, Mapping) else given:
        if strange := [name for name in start if name not in space.declared]:
            raise unknown("parameter in start:", strange[0], space.declared)
        rows.append([start.get(n, value) for n, value in zip(space.names, central, strict=True)])
    return np.clip(np.array(rows, dtype=float).reshape(len(rows), param_map.size), *space.bounds)


def _is_of_design(problem: Problem) -> bool:
    """Whether what guides the search owes nothing to the outcomes."""
    return problem.likelihood.pools_rows or problem.sample.outcomes is None


@per_problem
def searched(problem: Problem) -> tuple[Surface, StableDomain]:
    """The surface over which the fitter spreads its net."""
    likelihood = problem.likelihood
    if _is_of_design(problem):
        return coarse_surface(problem), domain_of(problem)
    # Such a family has no one chart for the whole surface; the data's densities serve.
    data = _sketch_data(problem, SUBDESIGN)

    def position(values: Values, rows: Array | slice) -> Array:
        return np.arcsinh(likelihood.predict(values, data))

    surface = Surface(problem.param_map, lambda anchors: position, data.weights.shape[1])
    return surface, stable_domain(surface)


def _sketch_data(problem: Problem, most: int) -> Batch:
    whole = problem.batch
    columns = subdesign({**whole.columns, OUTCOME: whole.outcomes[0]}, most)
    outcomes = columns.pop(OUTCOME)[None]
    return Batch(columns, np.ones(outcomes.shape), outcomes, whole.totals)


def _outline(problem: Problem, most: int) -> Outline:
    """A density can break in the outcome, as the Laplace's does, where no prediction does."""
    likelihood = problem.likelihood
    if _is_of_design(problem):
        return outline_of(problem, most)
    data = _sketch_data(problem, most)
    return lambda values: moderate_density(likelihood.predict(values, data))


@per_problem
def rough_for_fits(problem: Problem) -> list[RoughAxis]:
    if _is_of_design(problem):
        return rough_axes_of(problem)
    outline, reach = _outline(problem, ROUGHNESS_POINTS), searched(problem)[1].box
    return rough_axes(problem.param_map, outline, reach)


@per_problem
def _grids(problem: Problem) -> dict[int, Grid]:
    reach = searched(problem)[1].box
    return {
        rough.axis: grid_of(problem.param_map, _outline(problem, _GRID_POINTS), reach, rough)
        for rough in rough_for_fits(problem)
    }


def jumping_axes(problem: Problem) -> list[int]:
    return [rough.axis for rough in rough_for_fits(problem) if rough.kind == "jump"]
