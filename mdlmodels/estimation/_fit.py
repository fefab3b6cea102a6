"""One fit: statsmodels' arguments in, a record of the maximum out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, MDLError, listing, unknown, warn
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.estimation._covariance import CovarianceRequest, Inference, infer
from mdlmodels.estimation._linear_logit import STEPS, concave_maximum
from mdlmodels.estimation._loglike import reproduces
from mdlmodels.estimation._polish import polished
from mdlmodels.estimation._separation import has_sure_predictions
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._covariates import from_pooled, separate_groups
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

_INSTEAD = 'Use bootstrap() or conf_int(method="profile").'
_NO_ERROR = {
    "separated": "The outcomes are separated: the model predicts some of them perfectly, and the "
    "likelihood has no maximum in {}. There is no standard error or z value for that. Give a "
    "finite range, or add observations.",
    "kink": "The likelihood has a kink at the estimate of {}, so there are no standard errors. "
    + _INSTEAD,
    "step": "The likelihood moves in steps with {}, so there is no standard error. " + _INSTEAD,
    "flat": "The likelihood is flat along {}, so there is no standard error. Fix a parameter, or "
    "add design points.",
}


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
    def _inference(self) -> Inference:
        return infer(self.problem, self.params, self.at_bound, self.request)

    @cached_property
    def covariance(self) -> Array:
        return self._inference.covariance

    def why_no_error(self) -> dict[str, str]:
        """For each estimate without a standard error, one word that says why."""
        names, is_missing = self.problem.space.estimated_names, np.isnan(np.diag(self.covariance))
        if not is_missing.any():
            return {}
        found, reasons = self._inference, np.full(len(names), "flat", dtype=object)
        reasons[:] = "skipped" if self.request.skip else "kink" if found.kinks else "flat"
        reasons[list(found.jumps)], reasons[self.at_bound] = "step", "bound"
        reasons[list(found.separated)] = "separated"
        return dict(compress(zip(names, reasons, strict=True), is_missing))

    def missing_errors(self) -> dict[str, str]:
        """A sentence for each reason why estimates that are not on a bound lack standard errors."""
        why, names = self.why_no_error(), self.problem.space.estimated_names
        concerned = {word: [name for name in why if why[name] == word] for word in _NO_ERROR}
        if concerned["kink"]:
            concerned["kink"] = [names[axis] for axis in self._inference.kinks]
        return {
            word: _NO_ERROR[word].format(listing(who)) for word, who in concerned.items() if who
        }

    def notes(self) -> list[str]:
        notes, values = [], dict(zip(self.problem.space.estimated_names, self.params, strict=True))
        for name, end in self.ends.items():
            if end in ("inf", "-inf") or (end == "0" and values[name] != 0):
                place = f"tends to its bound, {end}, and is reported at the nearest usable value"
            else:
                place = f"is on its bound, {end}"
            notes.append(f"{name} {place}; it has no standard error.")
        return [*notes, *self.missing_errors().values()]


@progress("Fitting")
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
    starts = [*_simpler_fits(problem), *([] if start is None else [space.read_start(start)])]
    if maxiter >= STEPS and (top := concave_maximum(problem)):
        return Fit(problem, top.theta.copy(), top.loglike, {}, True, top.steps, request)
    fitter = fitter_of(problem, thorough=True)
    fits = fitter.fit(problem.batch, starts=np.array([starts]) if starts else None, maxiter=maxiter)
    if not is_possible(fits.loglike[0]):
        raise MDLError(f"{name} cannot be fitted: {IMPOSSIBLE}")
    fits = polished(problem, fitter, fits, maxiter)
    if fits.is_cut_off[0] and options.get("warn_convergence", True):
        warn(
            f"{name} did not converge: its likelihood still rises where the formula overflows or "
            "turns to rounding noise. Write it in logarithms, or narrow the bounds.",
            ConvergenceWarning,
        )
    elif not fits.converged[0] and options.get("warn_convergence", True):
        warn(
            f"{name} did not converge in {maxiter} steps, so its log-likelihood "
            "may be too low. Raise maxiter, or narrow the bounds.",
            ConvergenceWarning,
        )
    if not fits.is_confirmed[0] and options.get("warn_convergence", True):
        warn(
            f"The likelihood of {name} has many peaks, and the highest was reached only once, so "
            "there may be a higher one. Narrow the bounds, or try start_params.",
            ConvergenceWarning,
        )
    estimates = dict(zip(space.estimated_names, fits.params[0], strict=True))
    if (sigma := problem.family.estimated_sigma) and estimates.get(sigma.name, 0) >= sigma.upper:
        warn(
            f"sigma is at its ceiling of {sigma.upper:g}, which lowers the likelihood. "
            "Check the outcomes' units, or raise it with sigma=(floor, ceiling).",
            DataWarning,
        )
    fit = Fit.of(problem, fits, request)
    if has_sure_predictions(problem, fit.params) and (
        note := fit.missing_errors().get("separated")
    ):
        warn(f"{name}: {note}", PerfectSeparationWarning)
    return fit


def _simpler_fits(problem: Problem) -> list[Array]:
    """Starts for a model with covariates: the pooled fit, and that of any separate groups."""
    if not problem.space.varying:
        return []

    def best(part: Problem) -> Array:
        theta = fitter_of(part, thorough=True).fit(part.batch, snap=False).theta
        return from_pooled(problem, theta)[0]

    starts, groups = [best(problem.pooled)], separate_groups(problem)
    if groups and all(group.space.names == problem.pooled.space.names for group in groups):
        found, names = np.array([best(group) for group in groups]), problem.space.names
        rows = [offered_alternatives(group.sample.design.points) for group in groups]
        starts.append(np.empty(len(names)))
        for one in problem.space.varying:
            design = [[row[c][0] if c else 1 for c in one.columns.values()] for row in rows]
            own = [names.index(name) for name in one.columns]
            starts[-1][own] = np.linalg.solve(design, found[:, own[0]])
    return starts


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
