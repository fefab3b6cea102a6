"""A profile model's fit to each possible outcome, and the outcomes that it predicts.

Such a model has one observation, out of finitely many outcomes. Its NML is therefore a finite sum,
log Σ max p(outcome | θ), whose terms come from fitting every outcome as a data set of its own.
"""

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
#: The best outcomes are first sought at so many Sobol' points, and at the corners of the box.
_SAMPLED = 1024
#: Stands for an undefined difference of utilities, which must never count as a lead.
_UNDEFINED = -1e9
#: Utilities that differ by less than this share of their usual spread are tied.
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class OutcomeFits:
    """What follows from a profile model's fits, each part found when it is first needed."""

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
        """A row for each outcome."""
        problem = self.problem
        hole = domain_of(problem).undefined_at
        if hole is not None:
            raise MDLError(
                f"{problem.theory.name}.probabilities is NaN at "
                f"{problem.param_map.describe(hole)}. Correct the formula "
                "or the parameters' ranges."
            )
        outcomes = np.arange(self.family.size)[:, None]
        batch = problem.batches.at_points(np.zeros(1, dtype=int), outcomes)
        return shared_complexity(problem, "outcomes", lambda: self._fitter.fit(batch))

    @cached_property
    def maxima(self) -> Maxima:
        """Each outcome's highest log-likelihood and its place, from the theory if it has them."""
        if self.family.maxima is not None:
            return self.family.maxima
        fits = self.fits
        loglikes = np.where(is_possible(fits.loglike), fits.loglike, -np.inf)
        places = pd.DataFrame(fits.theta, self.family.index, list(self.problem.space.names))
        return ListedMaxima(loglikes, places)

    def is_reproduced(self) -> bool:
        """Whether the formula, called anew at the estimates, still gives those maxima."""
        if self.family.maxima is not None:
            return True
        problem = self.problem
        values = problem.param_map.values_at(self.fits.theta)
        with np.errstate(all="ignore"):
            logs = problem.likelihood.formula(values, problem.points)
        own = np.diag(logs[:, :, 0])
        return np.allclose(np.exp(own), np.exp(self.fits.loglike), rtol=0, atol=1e-9)

    def predicted(self) -> Array:
        """Which outcomes are of highest utility, or else strictly the likeliest, at some values."""
        problem = self.problem
        known = self.family.predicted_outcomes()
        if known is not None:
            return known
        with np.errstate(all="ignore"):
            if hook := problem.hooks.get("outcome_utilities", with_parameters=True):
                return _sometimes_best(hook, problem.param_map, self.family.size)
            x = np.vstack([self._fitter.starting_points, self.fits.x])
            values = problem.param_map.values(x)
            probabilities = problem.likelihood.expectation(values, problem.points)
            return strict_modes(probabilities[:, :, 0])


def _sometimes_best(hook: Hook, param_map: ParameterMap, count: int) -> Array:
    """Which of `count` outcomes have the highest utility, ties included, for some parameters.

    A sample of the box settles most of them. But an outcome a may be best in a sliver, or at one
    tie, that no sampled point meets. For each that is left, SLSQP therefore solves the maximin
    problem in its epigraph form, from the most promising point:

        maximise t over (x, t), such that uₐ(x) - uᵦ(x) ≥ t for every outcome b.

    The outcome is predicted if t reaches zero.
    """
    k = param_map.size
    far_ends = param_map.float_ends.clip(-_FAR, _FAR)
    low, high = np.where(param_map.is_interval, [[0], [1]], far_ends)

    def utilities(x: Array) -> Array:
        """Shape (m, outcomes), at closed coordinates of shape (m, k)."""
        given = hook(param_map.values(x.clip(low, high)))
        return as_stack(given, count, (len(x), 1), hook.name)[:, :, 0]

    shares = np.array(list(product((0.0, 1.0), repeat=k)))
    if k:
        shares = np.vstack([shares, sobol(k, _SAMPLED)])
    points = low + (high - low) * shares
    sampled = utilities(points)
    scale = np.nanmedian(np.ptp(sampled, axis=1)) or 1.0

    def leads(x: Array, outcome: int) -> Array:
        """How far an outcome is above each other one at one point, relative to the usual spread."""
        (own,) = utilities(x[None])
        return np.nan_to_num((own[outcome] - own) / scale, nan=_UNDEFINED)

    behind_best = sampled - sampled.max(axis=1, keepdims=True)
    margins = np.nan_to_num(behind_best / scale, nan=_UNDEFINED)
    is_best = margins.max(axis=0) > -_TIE
    if not k:
        return is_best
    for outcome in np.flatnonzero(~is_best).tolist():
        row = margins[:, outcome].argmax()
        solution = optimize.minimize(
            lambda xt: -xt[-1],
            np.append(points[row], margins[row, outcome]),
            jac=lambda xt: -np.eye(k + 1)[-1],
            bounds=[*zip(low, high, strict=True), (None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda xt, a: leads(xt[:-1], a) - xt[-1],
                "args": (outcome,),
            },
            method="SLSQP",
            options={"ftol": 1e-3 * _TIE, "maxiter": 30},
        )
        is_best[outcome] = leads(solution.x[:-1], outcome).min() > -_TIE
    return is_best


@per_problem
def outcome_fits(problem: Problem) -> OutcomeFits:
    return OutcomeFits(problem)
