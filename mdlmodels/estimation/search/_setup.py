"""A problem's fitter, with what it must know of the model before it searches any data set.

That is a surface over which to spread starting points, the part of it on which the formula can be
trusted, the axes that are rough, and the theory's own starting values.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mdlmodels._errors import unknown
from mdlmodels.estimation.search._fitter import Fitter, Keep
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


@dataclass(frozen=True)
class _Geometry:
    """What a search is laid out from."""

    surface: Surface
    domain: StableDomain
    rough_axes: list[RoughAxis]
    #: Gives the outline on at most about so many design points.
    outline: Callable[[int], Outline]
    keep: Keep


@per_problem
def _geometry(problem: Problem) -> _Geometry:
    """From the design where that is possible, so that problems with one design share the work."""
    if not problem.likelihood.pools_rows and problem.sample.outcomes is not None:
        return _geometry_of_data(problem)
    return _Geometry(
        coarse_surface(problem),
        domain_of(problem),
        rough_axes_of(problem),
        outline=partial(outline_of, problem),
        keep=partial(shared_setup, problem),
    )


def _geometry_of_data(problem: Problem) -> _Geometry:
    """For a family without sufficient statistics, which has no one chart for its whole surface.

    The log densities of a sample of the observed rows serve as positions. They also show where
    a density breaks in the outcome, as the Laplace's does, though no prediction breaks.
    """
    predict = problem.likelihood.predict

    def subsample(most: int) -> Batch:
        whole = problem.batch
        columns = subdesign({**whole.columns, OUTCOME: whole.outcomes[0]}, most)
        outcomes = columns.pop(OUTCOME)[None]
        return Batch(columns, np.ones(outcomes.shape), outcomes, whole.totals)

    def outline(most: int) -> Outline:
        rows = subsample(most)
        return lambda values: moderate_density(predict(values, rows))

    data = subsample(SUBDESIGN)

    def position(values: Values, rows: Array | slice) -> Array:
        return np.arcsinh(predict(values, data))

    surface = Surface(problem.param_map, lambda anchors: position, data.weights.size)
    domain = stable_domain(surface)
    rough = rough_axes(problem.param_map, outline(ROUGHNESS_POINTS), domain.box)
    return _Geometry(surface, domain, rough, outline, keep=Cache(16).get)


def searched(problem: Problem) -> tuple[Surface, StableDomain]:
    """The surface over which the fitter spreads its starting points, and its stable domain."""
    geometry = _geometry(problem)
    return geometry.surface, geometry.domain


def jumping_axes(problem: Problem) -> list[int]:
    """The axes along which the likelihood has steps, and so no useful derivatives."""
    return [rough.axis for rough in _geometry(problem).rough_axes if rough.kind == "jump"]


@per_problem
def fitter_of(problem: Problem, *, thorough: bool) -> Fitter:
    return fitter_under(problem, problem.likelihood, thorough)


def fitter_under(problem: Problem, likelihood: Likelihood, thorough: bool) -> Fitter:
    """A fitter of the problem's parameters under any loss."""
    with np.errstate(all="ignore"):
        return Fitter(
            likelihood,
            *searched(problem),
            hints=_declared_starts(problem),
            grids=_grids(problem),
            thorough=thorough,
            keep=_geometry(problem).keep,
        )


@per_problem
def _grids(problem: Problem) -> dict[int, Grid]:
    """The values over which each rough axis is swept."""
    geometry = _geometry(problem)
    box = geometry.domain.box
    return {
        rough.axis: grid_of(problem.param_map, geometry.outline(_GRID_POINTS), box, rough)
        for rough in geometry.rough_axes
    }


@per_problem
def _declared_starts(problem: Problem) -> Array:
    """Free parameters from the `start` hook, shape (any, k); a value not given is a central one."""
    space = problem.space
    if space.varying:
        return from_pooled(problem, _declared_starts(problem.pooled))
    hooks = problem.hooks
    if hooks.get("start"):  # this hook may look at the model's endog and exog
        hooks = replace(hooks, instance=problem.model())
    given = hooks.on_design("start", problem.sample.design.points)
    if given is None:
        given = []
    starts = [given] if isinstance(given, Mapping) else list(given)
    param_map = problem.param_map
    centre = param_map.close(np.zeros((1, param_map.size)))
    theta = param_map.theta(centre).repeat(len(starts), axis=0)
    for row, start in enumerate(starts):
        for name in start:
            if name not in space.declared:
                raise unknown("parameter in start:", name, space.declared)
            if name in space.names:
                theta[row, space.names.index(name)] = start[name]
    return theta.clip(*space.bounds)
