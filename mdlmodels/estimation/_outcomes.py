"""A profile model's fit to each possible outcome, and the outcomes that it predicts."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import cast

import numpy as np
import pandas as pd
from scipy import optimize

from mdlmodels._errors import MDLError
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._hooks import Hook, as_stack
from mdlmodels.families._likelihood import is_possible
from mdlmodels.families.profile._family import ListedMaxima, Maxima, ProfileFamily, strict_modes
from mdlmodels.numerics._arrays import Array, sobol
from mdlmodels.numerics._progress import progress
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._geometry import domain_of, shared_complexity
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

#: Up to so many outcomes, each gets the thorough search.
_FEW_OUTCOMES = 64
#: Half-lines are searched this far in the log, a factor of a million each way.
_FAR = 14
#: Utilities that differ by less than this share of their usual spread are tied.
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class OutcomeFits:
    problem: Problem

    @property
    def kernel(self) -> Rows:
        return Rows(self.problem)

    @property
    def family(self) -> ProfileFamily:
        return cast(ProfileFamily, self.problem.family)

    @property
    def _fitter(self) -> Fitter:
        return fitter_of(self.problem, thorough=self.family.size <= _FEW_OUTCOMES)

    @cached_property
    @progress("Fitting every outcome")
    def fits(self) -> Fits:
        problem, every = self.problem, np.arange(self.family.size)
        if (hole := domain_of(problem).undefined_at) is not None:
            raise MDLError(
                f"{problem.theory.name}.probabilities is NaN at "
                f"{problem.param_map.describe(hole)}. Correct the formula "
                "or the parameters' ranges."
            )
        batch = problem.batches.at_points(np.zeros(1, dtype=int), every[:, None])
        return shared_complexity(problem, "outcomes", lambda: self._fitter.fit(batch))

    @cached_property
    def maxima(self) -> Maxima:
        if (known := self.family.maxima) is not None:
            return known
        places = pd.DataFrame(self.fits.theta, self.family.index, list(self.problem.space.names))
        return ListedMaxima(
            np.where(is_possible(self.fits.loglike), self.fits.loglike, -np.inf), places
        )

    def is_reproduced(self) -> bool:
        if self.family.maxima is not None:
            return True
        problem = self.problem
        with np.errstate(all="ignore"):
            logs = problem.likelihood.formula(
                problem.param_map.values_at(self.fits.theta), problem.points
            )
        return np.allclose(
            np.exp(np.diag(logs[:, :, 0])), np.exp(self.fits.loglike), rtol=0, atol=1e-9
        )

    def predicted(self) -> Array:
        """Which outcomes are of highest utility, or else strictly the likeliest, at some values."""
        problem = self.problem
        if (known := self.family.predicted_outcomes()) is not None:
            return known
        with np.errstate(all="ignore"):
            if hook := problem.hooks.get("outcome_utilities", with_parameters=True):
                return _sometimes_best(hook, problem.param_map, self.family.size)
            values = problem.param_map.values(
                np.vstack([self._fitter.starting_points, self.fits.x])
            )
            return strict_modes(problem.likelihood.expectation(values, problem.points)[:, :, 0])


def _sometimes_best(hook: Hook, param_map: ParameterMap, count: int) -> Array:
    """The outcomes whose utility is the highest, ties included, for some parameters."""
    size = param_map.size
    low, high = np.where(
        param_map.is_interval, [[0], [1]], np.clip(param_map.float_ends, -_FAR, _FAR)
    )

    def utilities(x: Array) -> Array:
        given = hook(param_map.values(np.clip(x, low, high)))
        return as_stack(given, count, (len(x), 1), hook.name)[:, :, 0]

    corners = np.array(list(product((0.0, 1.0), repeat=size))).reshape(2**size, -1)
    points = low + (high - low) * (np.vstack([corners, sobol(size, 1024)]) if size else corners)
    sampled = utilities(points)
    scale = np.nanmedian(np.ptp(sampled, axis=1)) or 1.0

    def leads(x: Array, outcome: int) -> Array:
        """How far an outcome is above each other one, less the last coordinate."""
        (found,) = utilities(x[None, :-1])
        return np.nan_to_num((found[outcome] - found) / scale, nan=-1e9) - x[-1]

    margins = np.nan_to_num((sampled - sampled.max(axis=1, keepdims=True)) / scale, nan=-1e9)
    is_hit = margins.max(axis=0) > -_TIE
    # An outcome may be best in a sliver, or at one tie, that no sampled point meets.
    for outcome in np.flatnonzero(~is_hit).tolist() if size else ():
        found = optimize.minimize(
            lambda x: -x[-1],
            np.append(points[margins[:, outcome].argmax()], margins[:, outcome].max()),
            jac=lambda x: -np.eye(len(x))[-1],
            bounds=[*zip(low, high, strict=True), (None, None)],
            constraints={"type": "ineq", "fun": leads, "args": (outcome,)},
            method="SLSQP",
            options={"ftol": 1e-3 * _TIE, "maxiter": 30},
        )
        is_hit[outcome] = leads(np.append(found.x[:-1], 0), outcome).min() > -_TIE
    return is_hit


@per_problem
def outcome_fits(problem: Problem) -> OutcomeFits:
    return OutcomeFits(problem)
