"""One fit: statsmodels' arguments in, a record of the maximum out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, MDLError, listing, unknown, warn
from mdlmodels.estimation._covariance import CovarianceRequest, covariance
from mdlmodels.estimation._loglike import reproduces
from mdlmodels.estimation.search._fitter import MAXITER, Fits, fitter_of
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import option_defaults

_METHODS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
_OPTIONS = ("cov_type", "cov_kwds", "use_t", "skip_hessian", "warn_convergence")
#: What statsmodels' optimisers take. They tune searches that this one replaces.
_IGNORED = (
    *("tol", "xtol", "ftol", "gtol", "pgtol", "avextol", "factr", "epsilon", "norm", "m"),
    *("maxfun", "approx_grad", "min_method", "niter", "niter_success", "stepsize", "T", "seed"),
)


IMPOSSIBLE = (
    "the likelihood of these data is zero or undefined at every value tried. Check that the "
    "model can produce each outcome."
)


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    #: In the order of the problem's estimated parameters.
    params: Array
    llf: float
    #: The bound on which each estimate lies, in words, if it lies on one.
    ends: Mapping[str, str]
    converged: bool
    iterations: int
    request: CovarianceRequest

    @classmethod
    def of(cls, problem: Problem, fits: Fits, request: CovarianceRequest) -> "Fit":
        """From a batch of one."""
        space, sides = problem.space, fits.at_end[0].tolist()
        ends = {
            name: problem.param_map.limit_text(axis, int(sides[axis] > 0))
            for axis, name in enumerate(space.names)
            if sides[axis]
        }
        values = dict(zip(space.estimated_names, fits.params[0], strict=True))
        for smaller, larger in space.order:
            if values[smaller] == values[larger] or ends.get(larger) == smaller:
                ends = {smaller: larger, larger: smaller} | ends
        for parameter, side in zip(space.noise, sides[len(space.free) :], strict=True):
            if side:
                ends[parameter.name] = f"{parameter.upper if side > 0 else parameter.lower:g}"
        outcome = float(fits.loglike[0]), ends, bool(fits.converged[0]), int(fits.iterations[0])
        return cls(problem, fits.params[0], *outcome, request)

    def is_reproduced(self) -> bool:
        return reproduces(self.problem, self.params, self.llf)

    @property
    def at_bound(self) -> Array:
        return np.array(
            [name in self.ends for name in self.problem.space.estimated_names], dtype=bool
        )

    @cached_property
    def _inference(self) -> tuple[Array, Array]:
        return covariance(self.problem, self.params, self.at_bound, self.request)

    @cached_property
    def covariance(self) -> Array:
        return self._inference[0]

    @property
    def kinks(self) -> list[str]:
        """The parameters in which the likelihood is not smooth at the estimates."""
        axes = self._inference[1] if np.isnan(self.covariance).all() else ()
        return [self.problem.space.estimated_names[axis] for axis in axes]

    @property
    def missing_errors(self) -> str:
        """Why estimates that are not on a bound lack standard errors; empty if none does."""
        if self.kinks:
            return (
                f"The likelihood has a kink at the estimate of {listing(self.kinks)}, so there "
                'are no standard errors. Use bootstrap() or conf_int(method="profile").'
            )
        is_flat = np.isnan(np.diag(self.covariance)) & ~self.at_bound
        if self.request.skip or not is_flat.any():
            return ""
        flat = listing(compress(self.problem.space.estimated_names, is_flat))
        return (
            f"The likelihood is flat along {flat}, so there is no standard error. "
            "Fix a parameter, or add design points."
        )

    def notes(self) -> list[str]:
        notes, values = [], dict(zip(self.problem.space.estimated_names, self.params, strict=True))
        for name, end in self.ends.items():
            if end in ("inf", "-inf") or (end == "0" and values[name] != 0):
                place = f"tends to its bound, {end}, and is reported at the nearest usable value"
            else:
                place = f"is on its bound, {end}"
            notes.append(f"{name} {place}; it has no standard error.")
        return [*notes, self.missing_errors] if self.missing_errors else notes


def maximize(
    problem: Problem, start: Any, method: str | None, maxiter: int | None, options: dict[str, Any]
) -> Fit:
    name, space = problem.theory.name, problem.space
    problem.sample.require_outcomes()
    check_fit_options(problem, options)
    if method is not None and method not in _METHODS:
        raise unknown("method of fit:", method, _METHODS)
    maxiter = MAXITER if maxiter is None else as_count(maxiter, "maxiter", 0)
    request = CovarianceRequest.read(problem.sample, options)
    if shortage := too_few_rows(problem.sample.nobs, len(space.estimated)):
        raise DataError(f"{name} has {shortage}")
    starts = None if start is None else space.read_start(start)[None, None]
    fits = fitter_of(problem, thorough=True).fit(problem.batch, starts=starts, maxiter=maxiter)
    if not is_possible(fits.loglike[0]):
        raise MDLError(f"{name} cannot be fitted: {IMPOSSIBLE}")
    if not fits.converged[0] and options.get("warn_convergence", True):
        warn(
            f"{name} did not converge in {maxiter} steps, so its log-likelihood "
            "may be too low. Raise maxiter, or narrow the bounds.",
            ConvergenceWarning,
        )
    for parameter, value in zip(space.noise, fits.noise[0], strict=True):
        if value >= parameter.upper:
            warn(
                f"{parameter.name} is at its ceiling of {value:g}, which lowers the likelihood. "
                f"Check the outcomes' units, or raise it with {parameter.name}=(floor, ceiling).",
                DataWarning,
            )
    return Fit.of(problem, fits, request)


def check_fit_options(problem: Problem, options: dict[str, Any]) -> None:
    for name in options:
        if name in (*problem.theory.settings, *option_defaults(type(problem.theory.instance))):
            raise DataError(
                f"{name} belongs to the model, since the fit and the complexity share one "
                f"domain. Pass {name}= to the constructor or to from_formula."
            )
        if name not in (*_OPTIONS, *_IGNORED, "start_params", "method", "maxiter", "disp"):
            raise unknown("option of fit:", name, _OPTIONS)


def too_few_rows(nobs: int, k: int) -> str:
    """The reason why so few observations cannot be fitted; empty if they can."""
    if nobs >= max(k, 1):
        return ""
    return f"too few rows: {nobs} for {k} parameters. Add rows, or hold parameters with fixed=."
