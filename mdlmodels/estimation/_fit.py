"""One fit of any kernel: statsmodels' arguments in, a record of the maximum out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, MDLError, listing, unknown, warn
from mdlmodels.data._panel import Panel
from mdlmodels.estimation._covariance import CovarianceRequest, Inference, infer
from mdlmodels.estimation._identification import off_idle_bounds
from mdlmodels.estimation._protocol import SearchReport
from mdlmodels.estimation._searches import search_of
from mdlmodels.estimation._separation import has_sure_predictions
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import check_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._theory import Theory, option_defaults

METHODS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
_OPTIONS = ("cov_type", "cov_kwds", "use_t", "skip_hessian", "warn_convergence")
#: What statsmodels' optimisers take. They tune searches that this one replaces.
_IGNORED = (
    *("tol", "xtol", "ftol", "gtol", "pgtol", "avextol", "factr", "epsilon", "norm", "m"),
    *("maxfun", "approx_grad", "min_method", "niter", "niter_success", "stepsize", "T", "seed"),
    *("start_params", "method", "maxiter", "disp"),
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
    "flat": "The likelihood is flat along {}, which these rows do not identify, so there is no "
    "standard error. Fix a parameter, or add design points.",
}


@dataclass(frozen=True, eq=False)
class Fit:
    kernel: Kernel
    #: In the order of the kernel's estimated parameters.
    params: Array
    llf: float
    #: The bound on which each estimate lies, in words, if it lies on one.
    ends: Mapping[str, str]
    converged: bool
    iterations: int
    request: CovarianceRequest = field(default_factory=CovarianceRequest)
    search: SearchReport = field(default_factory=SearchReport)

    @classmethod
    def of(cls, kernel: Kernel, fits: Fits, **fields: Any) -> "Fit":
        """From a batch of one."""
        return cls(
            kernel,
            params=fits.params[0],
            llf=float(fits.loglike[0]),
            ends=_ends_in_words(kernel, fits.params[0], fits.at_end[0]),
            converged=bool(fits.converged[0]),
            iterations=int(fits.iterations[0]),
            **fields,
        )

    def is_reproduced(self) -> bool:
        """Whether the theory's hooks still give the log-likelihood that was found."""
        (now,) = self.kernel.loglike(self.params[None])
        return bool(np.isclose(now, self.llf, rtol=1e-9, atol=1e-9))

    @property
    def names(self) -> list[str]:
        return self.kernel.space.estimated_names

    @property
    def at_bound(self) -> Array:
        return np.array([name in self.ends for name in self.names], dtype=bool)

    @property
    def sigmas(self) -> list[float]:
        """The estimated noise levels that are in use and on no bound."""
        in_use = {place for _, places in self.kernel.active_parts(self.params) for place in places}
        names = self.kernel.sigmas.keys() - self.ends.keys()
        return [float(self.params[place]) for place in in_use if self.names[place] in names]

    @property
    def maxima(self) -> Array:
        """The estimates and the runners-up, from which refits also start; shape (any, k)."""
        return np.array([self.params, *self.search.runners_up])

    @cached_property
    def _inference(self) -> Inference:
        return infer(self.kernel, self.params, self.at_bound, self.request)

    @cached_property
    def covariance(self) -> Array:
        covariance = self._inference.covariance.copy()
        np.fill_diagonal(covariance, np.abs(np.diag(covariance)))  # rounding may take 0 below 0
        return covariance

    def why_no_error(self) -> dict[str, str]:
        """For each estimate without a standard error, one word that says why."""
        missing = np.flatnonzero(np.isnan(np.diag(self.covariance)))
        return {self.names[axis]: self._inference.reasons[axis] for axis in missing}

    def missing_errors(self) -> dict[str, str]:
        """A sentence for each reason why estimates that are not on a bound lack standard errors."""
        why = self.why_no_error()
        sentences = {}
        for word, sentence in _NO_ERROR.items():
            concerned = [name for name in why if why[name] == word]
            if concerned and word == "kink":
                concerned = [self.names[axis] for axis in self._inference.kinks]
            if concerned:
                sentences[word] = sentence.format(listing(concerned))
        return sentences

    def separation(self) -> str | None:
        """The sentence on separated outcomes, if they are. Most fits can tell without errors."""
        if has_sure_predictions(self.kernel, self.params):
            return self.missing_errors().get("separated")
        return None

    def notes(self) -> list[str]:
        search = self.search
        notes = list(search.doubts)
        if search.starts:
            notes.insert(0, f"{search.hits} of {search.starts} starts reached this maximum.")
        for name, end in self.ends.items():
            is_zero = self.params[self.names.index(name)] == 0
            if end in ("inf", "-inf") or (end == "0" and not is_zero):
                place = f"tends to its bound, {end}, and is reported at the nearest usable value"
            else:
                place = f"is on its bound, {end}"
            notes.append(f"{name} {place}; it has no standard error.")
        return [*notes, *self.missing_errors().values()]


def _ends_in_words(kernel: Kernel, params: Array, at_end: Array) -> dict[str, str]:
    """A bound is a number, or the parameter that `ordered` puts next to this one."""
    space = kernel.space
    names = space.estimated_names
    ends = {}
    for axis in np.flatnonzero(at_end):
        side = int(at_end[axis] > 0)
        below = [smaller for smaller, larger in space.order if larger == names[axis] and not side]
        ends[names[axis]] = " or ".join(below) or f"{kernel.limits()[side, axis]:g}"
    values = dict(zip(names, params, strict=True))
    for smaller, larger in space.order:
        if values[smaller] == values[larger] or ends.get(larger) == smaller:
            ends = {smaller: larger, larger: smaller} | ends
    return ends


@progress("Fitting")
def maximize(
    kernel: Kernel,
    start: Any,
    maxiter: int | None,
    options: dict[str, Any],
    seed: Any = 0,
    n_jobs: int = 1,
) -> Fit:
    kernel.sample.require_outcomes()
    check_fit_options(kernel.reference.theory, options)
    check_jobs(n_jobs)
    maxiter = MAXITER if maxiter is None else as_count(maxiter, "maxiter", 0)
    request = CovarianceRequest.read(kernel, options)
    if shortage := too_few_rows(kernel.sample.nobs, len(kernel.space.estimated)):
        raise DataError(f"{kernel.name} has {shortage}")
    with np.errstate(all="ignore"):
        fits, search = search_of(kernel).maximum(start, maxiter, seed, n_jobs)
    if not is_possible(fits.loglike[0]):
        raise MDLError(f"{kernel.name} cannot be fitted: {IMPOSSIBLE}")
    if fits.at_end.any():
        ties = search_of(kernel).refitter(thorough=True).ties(fits, Panel.of(kernel.sample))
        in_parts = np.isin(range(fits.params.shape[1]), np.concatenate(kernel.places))
        fits = off_idle_bounds(fits, ties, in_parts)
    fit = Fit.of(kernel, fits, request=request, search=search)
    for doubt in (*search.doubts, *_binding_ceilings(fit)):
        warn(doubt, DataWarning)
    if options.get("warn_convergence", True):
        for doubt in _convergence_doubts(kernel.name, fits, search, maxiter):
            warn(doubt, ConvergenceWarning)
    if sentence := fit.separation():
        warn(f"{kernel.name}: {sentence}", PerfectSeparationWarning)
    return fit


def _convergence_doubts(name: str, fits: Fits, search: SearchReport, maxiter: int) -> Iterator[str]:
    if fits.is_cut_off[0]:
        yield (
            f"{name} did not converge: its likelihood still rises where the formula overflows or "
            "turns to rounding noise. Write it in logarithms, or narrow the bounds."
        )
    elif not fits.converged[0]:
        yield (
            f"{name} did not converge in {maxiter} steps, so its log-likelihood "
            "may be too low. Raise maxiter, or narrow the bounds."
        )
    if not fits.is_confirmed[0]:
        yield (
            f"The likelihood of {name} has many peaks, and the highest was reached only once, so "
            "there may be a higher one. Narrow the bounds, or try start_params."
        )
    if search.switched_off:
        yield (
            f"A part of {name} is switched off at the best fit found, where the likelihood does "
            f"not depend on {listing(search.switched_off)}. Either the data do not need that "
            "part, or there is a higher maximum. Fix it, narrow the bounds, or try start_params."
        )


def _binding_ceilings(fit: Fit) -> Iterator[str]:
    for name, sigma in fit.kernel.sigmas.items():
        if name in fit.ends and fit.params[fit.names.index(name)] >= sigma.upper:
            yield (
                f"{name} is at its ceiling of {sigma.upper:g}, which lowers the likelihood. "
                "Check the outcomes' units, or raise it with sigma=(floor, ceiling)."
            )


def check_fit_options(theory: Theory, options: dict[str, Any]) -> None:
    for name in options:
        if name in (*theory.settings, *option_defaults(type(theory.instance))):
            raise DataError(
                f"{name} belongs to the model, since the fit and the complexity share one "
                f"domain. Pass {name}= to the constructor or to from_formula."
            )
        if name not in (*_OPTIONS, *_IGNORED):
            raise unknown("option of fit:", name, _OPTIONS)


def too_few_rows(nobs: int, k: int) -> str:
    """The reason why so few observations cannot be fitted; empty if they can."""
    if nobs >= max(k, 1):
        return ""
    return f"too few rows: {nobs} for {k} parameters. Add rows, or hold parameters with fixed=."
