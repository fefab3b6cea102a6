"""One fit: statsmodels' arguments in, results out."""

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import DataError, DataWarning, MDLError, unknown, warn
from mdlmodels.base import _inputs
from mdlmodels.base._covariance import CovarianceRequest
from mdlmodels.base._results import MDLResults
from mdlmodels.numerics._fitter import Fits
from mdlmodels.numerics._parameters import as_count

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

_METHODS = ("newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize")
_OPTIONS = ("cov_type", "cov_kwds", "use_t", "skip_hessian", "warn_convergence")
#: What statsmodels' optimisers take. They tune searches that this one replaces.
_IGNORED = (
    *("tol", "xtol", "ftol", "gtol", "pgtol", "avextol", "factr", "epsilon", "norm", "m"),
    *("maxfun", "approx_grad", "min_method", "niter", "niter_success", "stepsize", "T", "seed"),
)


def fit(
    model: "MDLModel",
    start_params: Any,
    method: str | None,
    maxiter: int | None,
    disp: Any,
    callback: Any,
    options: dict[str, Any],
) -> MDLResults:
    model._sample.require_outcomes()
    model._label()
    check_fit_options(model, options)
    if method is not None and method not in _METHODS:
        raise unknown("method of fit:", method, _METHODS)
    maxiter = 200 if maxiter is None else as_count(maxiter, "maxiter", 0)
    request = CovarianceRequest.read(model, options)
    if shortage := too_few_rows(model.nobs, model.nparams):
        raise DataError(f"{type(model).__name__} has {shortage}")
    engine = model._engine
    start = getattr(model, "start_params", None) if start_params is None else start_params
    starts = None if start is None else _start(model, start)[None, None]
    fits = engine.fitter(thorough=True).fit(engine.batch, starts=starts, maxiter=maxiter)
    if not fits.loglike[0] > -1e90:
        raise MDLError(f"{type(model).__name__} cannot be fitted: {IMPOSSIBLE}")
    results = results_of(model, fits, request)
    if not results.converged and options.get("warn_convergence", True):
        warn(
            f"{type(model).__name__} did not converge in {maxiter} steps, so its log-likelihood "
            "may be too low. Raise maxiter, or narrow the bounds.",
            ConvergenceWarning,
        )
    for parameter, value in zip(model._noise_parameters(), fits.noise[0], strict=True):
        if value >= parameter.upper:
            warn(
                f"{parameter.name} is at its ceiling of {value:g}, which lowers the likelihood. "
                f"Check the outcomes' units, or raise it with {parameter.name}=(floor, ceiling).",
                DataWarning,
            )
    if callback is not None:
        callback(results.params.to_numpy())
    if disp:
        state = "Converged" if results.converged else "Did not converge"
        print(f"{state} after {fits.iterations[0]} steps; log-likelihood {results.llf:.6f}.")
    return results


def check_fit_options(model: "MDLModel", options: dict[str, Any]) -> None:
    for name in options:
        if name in ("bounds", "fixed", "tied", "ordered", *model._option_defaults()):
            raise DataError(
                f"{name} belongs to the model, since the fit and the complexity share one "
                f"domain. Pass {name}= to the constructor or to from_formula."
            )
        if name not in (*_OPTIONS, *_IGNORED, "start_params", "method", "maxiter", "disp"):
            raise unknown("option of fit:", name, _OPTIONS)


IMPOSSIBLE = (
    "the likelihood of these data is zero or undefined at every value tried. Check that the "
    "model can produce each outcome."
)


def too_few_rows(nobs: int, k: int) -> str:
    """The reason why so few observations cannot be fitted; empty if they can."""
    if nobs >= max(k, 1):
        return ""
    return f"too few rows: {nobs} for {k} parameters. Add rows, or hold parameters with fixed=."


def _start(model: "MDLModel", start: Any) -> np.ndarray:
    """The theory's part of a user's start. The family's own parameters need none."""
    free, noise = model._space.free, model._noise_parameters()
    spare = {p.name: min(p.upper, max(p.lower, 1.0)) for p in noise}
    if hasattr(start, "items") and all(isinstance(name, str) for name in dict(start.items())):
        start = dict(start.items()) | spare
    elif np.ndim(start) == 1 and len(start) == len(model._all_names()) > model.nparams:
        start = [*model.reduceparams(start)[: len(free)], *spare.values()]
    elif np.ndim(start) == 1 and len(start) in (len(free), len(free) + len(noise)):
        start = [*list(start)[: len(free)], *spare.values()]
    return _inputs.vector(model, start, check=True)[: len(free)]


def noise_at_bound(model: "MDLModel", fits: Fits) -> np.ndarray:
    """Like `Fits.at_end`, for the family's own parameters."""
    likelihood = model._engine.likelihood
    lower, upper = likelihood.noise_bounds
    return (fits.noise >= upper).astype(np.int8) - (fits.noise <= lower)


def results_of(model: "MDLModel", fits: Fits, request: CovarianceRequest) -> MDLResults:
    """Results from a batch of one."""
    domain, names = model._engine.domain, model._space.names
    ends = {
        names[axis]: domain.limit_text(axis, int(fits.at_end[0, axis] > 0))
        for axis in np.flatnonzero(fits.at_end[0]).tolist()
    }
    theta = dict(zip(names, fits.theta[0], strict=True))
    for smaller, larger in model._space.order:
        if theta[smaller] == theta[larger] or ends.get(larger) == smaller:
            ends = {smaller: larger, larger: smaller} | ends
    for parameter, side in zip(
        model._noise_parameters(), noise_at_bound(model, fits)[0], strict=True
    ):
        if side:
            ends[parameter.name] = f"{parameter.upper if side > 0 else parameter.lower:g}"
    results_class = getattr(model, "results_class", MDLResults)
    return (results_class if issubclass(results_class, MDLResults) else MDLResults)(
        model,
        np.append(fits.theta[0], fits.noise[0]),
        llf=float(fits.loglike[0]),
        ends=ends,
        converged=bool(fits.converged[0]),
        iterations=int(fits.iterations[0]),
        request=request,
    )
