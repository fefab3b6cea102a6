"""A problem's fitter, with what it must know of the model before any data set."""

import numpy as np

from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.families._pointwise import moderate_density
from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._problem import SKETCH, Problem, sketch_rows
from mdlmodels.problem._roughness import Grid, Outline, RoughAxis, grid_of, rough_axes
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._survey import Survey, survey

#: A grid parts the jumps of so many design points. The cost is their number squared.
_GRID_POINTS = 600


def fitter_of(problem: Problem, *, thorough: bool) -> Fitter:
    return problem.remember(
        ("fitter", thorough), lambda: fitter_under(problem, problem.likelihood, thorough)
    )


def fitter_under(problem: Problem, likelihood: Likelihood, thorough: bool) -> Fitter:
    """A fitter of the problem's parameters under any loss."""
    with np.errstate(all="ignore"):
        surface, found = searched(problem)
        return Fitter(
            likelihood,
            surface,
            found,
            problem.starts,
            problem.remember("grids", lambda: _grids(problem)),
            thorough=thorough,
            keep=problem.guide if _is_of_design(problem) else problem.remember,
        )


def _is_of_design(problem: Problem) -> bool:
    """Whether what guides the search owes nothing to the outcomes."""
    return problem.likelihood.pools_rows or problem.sample.outcomes is None


def searched(problem: Problem) -> tuple[Surface, Survey]:
    with np.errstate(all="ignore"):
        return problem.remember("search surface", lambda: _search_surface(problem))


def _search_surface(problem: Problem) -> tuple[Surface, Survey]:
    """The surface over which the fitter spreads its net."""
    likelihood = problem.likelihood
    if _is_of_design(problem):
        return problem.sketch, problem.survey
    # Such a family has no one chart for the whole surface; the data's densities serve.
    data = _sketch_data(problem, SKETCH)

    def position(values: Values, rows: Array | slice) -> Array:
        return np.arcsinh(likelihood.predict(values, data))

    surface = Surface(problem.param_map, lambda anchors: position, data.weights.shape[1])
    return surface, survey(surface)


def _sketch_data(problem: Problem, most: int) -> Batch:
    whole = problem.batch
    rows = sketch_rows({**whole.columns, "": whole.outcomes[0]}, whole.weights.shape[1], most)
    return (
        Batches(problem.likelihood, whole.columns).repeated(rows, whole.outcomes[:, rows]).batch()
    )


def _outline(problem: Problem, most: int) -> Outline:
    """A density can break in the outcome, as the Laplace's does, where no prediction does."""
    likelihood = problem.likelihood
    if _is_of_design(problem):
        return problem.outline(most)
    data = _sketch_data(problem, most)
    return lambda values: moderate_density(likelihood.predict(values, data))


def rough_for_fits(problem: Problem) -> list[RoughAxis]:
    if _is_of_design(problem):
        return problem.rough_axes
    outline, reach = _outline(problem, SKETCH // 2), searched(problem)[1].reach
    with np.errstate(all="ignore"):
        return problem.remember("rough", lambda: rough_axes(problem.param_map, outline, reach))


def _grids(problem: Problem) -> dict[int, Grid]:
    reach = searched(problem)[1].reach
    return {
        rough.axis: grid_of(problem.param_map, _outline(problem, _GRID_POINTS), reach, rough)
        for rough in rough_for_fits(problem)
    }


def jumping_axes(problem: Problem) -> list[int]:
    return [rough.axis for rough in rough_for_fits(problem) if rough.kind == "jump"]
