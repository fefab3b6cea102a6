"""What every kind of model says: units are independent, and this is the density of one unit.

A *unit* is a row, a choice set or a subject. With the units' log-likelihoods l_u(θ) and their
frequencies f_u, the log-likelihood is Σ f_u·l_u(θ). Fits, errors, folds, resamples and tests follow
from that alone, and never ask which kind of kernel they have.

In the shapes, m counts parameter vectors, and k the estimated parameters, any noise included.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mdlmodels.data._sample import Sample
from mdlmodels.data._units import Units
from mdlmodels.families._family import Family
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._regression import redundant_count

#: A saturated model's sigma equals its floor but for this share.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class LocalCoordinates:
    """Coordinates near an estimate in which each can move alone: params = x @ basis + offset."""

    point: Array
    basis: Array
    offset: Array

    def params(self, x: Array) -> Array:
        return x @ self.basis + self.offset


class Kernel(ABC):
    """It is made of *parts*: problems of the same rows, each with some of its parameters."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parts(self) -> Mapping[str, Problem]: ...

    @property
    @abstractmethod
    def space(self) -> ParameterSpace: ...

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @abstractmethod
    def loglikes(self, params: Array) -> Array:
        """The units' log-likelihoods: shape (m, k) in, (m, units) out."""

    @abstractmethod
    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        """Outcomes for new units on the same design: shape (m, k) in, (m, observations) out."""

    @abstractmethod
    def predict(self, params: Array, exog: Any, transform: bool) -> Any:
        """At one parameter vector, for the user's rows `exog`, or for its own if that is None."""

    @abstractmethod
    def with_parts(self, parts: Mapping[str, Problem]) -> Self: ...

    @abstractmethod
    def model(self) -> Any:
        """A new model of this kernel."""

    @abstractmethod
    def describes(self, model: Any) -> bool:
        """Whether nothing that `model`'s hooks can reach has changed since this was posed."""

    # A kernel overrides the next few only for speed, or if it has parameters of its own.

    def loglike(self, params: Array) -> Array:
        """Of the whole sample, shape (m,)."""
        return self.loglikes(params) @ self.units.merged().weights

    def full_name(self, part: str, parameter: str) -> str:
        """The name that a part's parameter has in `space`."""
        return parameter

    @property
    def problems(self) -> list[Problem]:
        """The parts, in the coordinates in which they are searched."""
        return list(self.parts.values())

    def active_parts(self, params: Array) -> list[tuple[Problem, Array]]:
        """The `problems` that affect the likelihood at `params`, each with its `places`."""
        return list(zip(self.problems, self.places, strict=True))

    def read(self, params: Any, *, check: bool = False) -> Array:
        """A user's parameter vector. With `check`, it must lie in the ranges."""
        return self.space.read(params, check=check)

    def local_coordinates(self, params: Array) -> LocalCoordinates:
        return LocalCoordinates(params, np.eye(len(params)), np.zeros(len(params)))

    def ranges_at(self, params: Array) -> tuple[Array, Array]:
        """How far each parameter can move while the others stay."""
        return self.space.ranges_at(params)

    # All else follows.

    @cached_property
    def places(self) -> list[Array]:
        """For each part, the positions of its estimated parameters among the kernel's."""
        position = {name: j for j, name in enumerate(self.space.estimated_names)}
        return [
            np.array([position[self.full_name(part, n)] for n in own.space.estimated_names], int)
            for part, own in self.parts.items()
        ]

    @cached_property
    def reference(self) -> Problem:
        """The part that sets the uniform code, the baseline and the entropy."""
        return richest(self.parts)

    @property
    def sample(self) -> Sample:
        return next(iter(self.parts.values())).sample

    @property
    def family(self) -> Family:
        return self.reference.family

    @property
    def sigmas(self) -> dict[str, Parameter]:
        """The estimated noise levels by their full names, with the ranges that COMP uses."""
        return {
            self.full_name(part, sigma.name): sigma
            for part, own in self.parts.items()
            if (sigma := own.family.estimated_sigma)
        }

    @property
    def free_count(self) -> int:
        """The k of the criteria. A regression's coefficients count by the rank of their columns."""
        redundant = redundant_count(self.reference) if len(self.parts) == 1 else 0
        return len(self.space.estimated) - redundant

    @property
    def structural_count(self) -> int:
        """The parameters that cost a degree of freedom. As in OLS, sigma does not."""
        return self.free_count - len(self.sigmas.keys() & self.space.estimated_names)

    def limits(self) -> Array:
        """What the parameters tend to at the lower and upper ends of their axes, shape (2, k)."""
        limits = np.reshape([(p.lower, p.upper) for p in self.space.estimated], (-1, 2)).T
        for problem, places in zip(self.problems, self.places, strict=True):
            for side, axis in np.ndindex(2, problem.param_map.size):
                limits[side, places[axis]] = problem.param_map.limit(axis, side)
        return limits

    def with_bounds(self, bounds: Mapping[str, Any]) -> Self:
        """By a parameter's full name, or by the name that it has in any part."""
        parts = {}
        for part, own in self.parts.items():
            keys = ((n, key) for n in own.space.names for key in (n, self.full_name(part, n)))
            given = {name: bounds[key] for name, key in keys if key in bounds}
            parts[part] = own.restricted(bounds=given) if given else own
        return self.with_parts(parts)

    def with_sigma_floor(self, floor: float) -> Self:
        parts = dict(self.parts)
        for part, own in self.parts.items():
            if sigma := own.family.estimated_sigma:
                ceiling = None if own.family.has_default_ceiling else sigma.upper
                parts[part] = own.restricted(noise_range=(floor, ceiling))
        return self.with_parts(parts)

    def covering(self, lowest: float, highest: float) -> Self:
        """With the ends of sigma's range that were not given moved out to these noise levels.

        A part without any floor gets `lowest` too. If nothing moves, this is the same kernel.
        """
        parts = dict(self.parts)
        for part, own in self.parts.items():
            if (sigma := own.family.estimated_sigma) is None:
                continue
            floor, ceiling = sigma.lower, sigma.upper
            if own.family.has_estimated_floor and lowest < (floor or np.inf) * (1 - _ROUNDING):
                floor = lowest
            if own.family.has_default_ceiling:
                ceiling = max(ceiling, highest)
            if (floor, ceiling) != (sigma.lower, sigma.upper):
                parts[part] = own.restricted(noise_range=(floor, ceiling))
        return self if parts == self.parts else self.with_parts(parts)

    def for_new_outcomes(self) -> Self:
        """With no range that would move with the outcomes."""
        return self.with_parts({part: own.for_new_outcomes() for part, own in self.parts.items()})

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in vars(type(self))["__dataclass_fields__"]}


@per_problem
def measured_family(problem: Problem) -> Family:
    """The family, ready to give the codes against which a fit is measured."""
    return problem.family.for_measures(lambda: problem.likelihood, problem.points)


def richest(problems: Mapping[Any, Problem]) -> Problem:
    """The problem that knows most of the outcomes' range and design, whatever their order."""
    by_name = [problems[name] for name in sorted(problems, key=str)]
    if len(by_name) == 1:
        return by_name[0]
    return max(by_name, key=lambda problem: measured_family(problem).priority(problem.sample))
