"""What a problem's predictions show on its design, before any outcome is seen."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from mdlmodels.families._likelihood import Likelihood
from mdlmodels.families.latent._censored import CensoredFamily
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.problem._binding import SUBDESIGN, subdesign
from mdlmodels.problem._cache import COMPLEXITIES, SEARCH_SETUPS, per_problem
from mdlmodels.problem._domain import StableDomain, stable_domain
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import Outline, RoughAxis, rough_axes
from mdlmodels.problem._surface import Surface

T = TypeVar("T")

#: So many design points are enough to show a formula's rounding noise.
_NOISE_POINTS = 12
#: And so many to show where its predictions break.
ROUGHNESS_POINTS = SUBDESIGN // 2


def shared_setup(problem: Problem, key: Hashable, compute: Callable[[], T]) -> T:
    """Work that depends on the design alone, and that a loop over subjects need not repeat."""
    return SEARCH_SETUPS.get((key, _first_fingerprint(problem)), compute)


def shared_complexity(problem: Problem, key: Hashable, compute: Callable[[], T]) -> T:
    """The same for a number that users get, so the predictions are checked anew each time."""
    return COMPLEXITIES.get((key, problem.fingerprint()), compute)


@per_problem
def with_searched_sigma(problem: Problem) -> Problem:
    """With normal noise in the likelihood's own metric, and any sigma an ordinary parameter."""
    if not problem.likelihood.has_normal_noise:
        return problem
    family = cast(NormalFamily, problem.family)
    censored = CensoredFamily(family.sigma, family.steps, units=family.units)
    return Problem.pose(problem.theory, problem.sample, censored)


def for_complexity(problem: Problem) -> Problem:
    """With the floor of a sigma that is searched, which the fit does without."""
    return problem.for_new_outcomes() if problem.family.searched_parameters else problem


@per_problem
def _first_fingerprint(problem: Problem) -> bytes:
    return problem.fingerprint()


@per_problem
def _for_information(problem: Problem) -> Likelihood:
    return problem.likelihood.for_information(problem.binding.probe)


@per_problem
def surface_of(problem: Problem) -> Surface:
    """In the Fisher metric of a design with one observation a point, on average."""
    shares = problem.counts / problem.counts.mean()
    return Surface.of(problem.param_map, _for_information(problem), problem.points, shares)


@per_problem
def coarse_surface(problem: Problem) -> Surface:
    """The surface on a subdesign, which has the same shape and costs far less."""

    def on_points(most: int) -> Surface:
        points = subdesign(problem.points, most)
        # With these weights, positions are of ordinary size in any units.
        counts = np.full(len(next(iter(points.values()))), problem.likelihood.unit**-2)
        return Surface.of(problem.param_map, _for_information(problem), points, counts)

    small = on_points(_NOISE_POINTS)
    if small.metric.is_local or len(problem.counts) <= _NOISE_POINTS:
        return small
    return replace(on_points(SUBDESIGN), probe=small)


@per_problem
def domain_of(problem: Problem) -> StableDomain:
    return shared_setup(problem, "domain", lambda: stable_domain(coarse_surface(problem)))


def outline_of(problem: Problem, most: int = ROUGHNESS_POINTS) -> Outline:
    """The predictions on at most about so many design points, in numbers of moderate size."""
    return partial(problem.likelihood.outline, columns=subdesign(problem.points, most))


@per_problem
def rough_axes_of(problem: Problem) -> list[RoughAxis]:
    find = partial(rough_axes, problem.param_map, outline_of(problem), domain_of(problem).box)
    return shared_setup(problem, "rough axes", find)
