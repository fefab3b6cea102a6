"""Fitted statsmodels results as rivals."""

import copy
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod import families
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from mdlmodels._errors import DataError, DataWarning, MDLError, listing, warn
from mdlmodels._types import Range
from mdlmodels.data._formula import Formula
from mdlmodels.data._labels import decode, plain
from mdlmodels.estimation._covariance import CovarianceRequest
from mdlmodels.estimation._fit import Fit
from mdlmodels.models._delegated import Delegated
from mdlmodels.models._model import describe_rows
from mdlmodels.models._regression import (
    OFFSET,
    OLS,
    TRIALS,
    WEIGHTS,
    WLS,
    Binomial,
    Logit,
    MNLogit,
    Poisson,
    Probit,
)
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._regression import kept_formula
from mdlmodels.results._measures import kernel_of
from mdlmodels.results._results import MDLResults, results_of

#: The models that are written as theories, by their name or by a GLM's family and link.
_THEORIES = {cls.__name__: cls for cls in (OLS, WLS, Logit, Probit, Poisson, MNLogit)} | {
    "AutoReg": OLS,
    "Gaussian Identity": OLS,
    "Binomial Logit": Logit,
    "Binomial Probit": Probit,
    "Poisson Log": Poisson,
}
#: The others, with the attributes that their constructors take.
_DELEGATED = {
    "GLM": (),
    "OrderedModel": ("distr",),
    "NegativeBinomial": ("loglike_method",),
    "NegativeBinomialP": ("p",),
    "GeneralizedPoisson": ("p",),
    "ZeroInflatedPoisson": ("inflation",),
    "ZeroInflatedNegativeBinomialP": ("inflation", "p"),
    "ZeroInflatedGeneralizedPoisson": ("inflation", "p"),
}
#: Options that only give ranges. `fixed` also leaves the indices as they are.
_RANGES = {"sigma", "steps"}
#: A coefficient whose standard error moves the index by this much may be running off.
_WILD_ERROR = 30
#: A log-likelihood that is short by less is the maximum.
_ROUNDING = 1e-4

_QUASI = (
    "This is a quasi-likelihood: it gives the outcomes no probability. Estimates and errors are "
    "statsmodels'. AIC, BIC and CV use its quasi-log-likelihood, and do not compare with others."
)
_DISPERSED = (
    "The standard errors allow for a dispersion of {:.3g}. llf and the criteria do not: they are "
    "those of the plain {} likelihood, and favour large models if the dispersion is well above 1."
)
_SCALE = (
    "k counts the scale, and llf is at statsmodels' estimate of it, a little below the maximum."
)


def as_rival(item: Any) -> Any:
    """statsmodels' results as ours. Anything else stays as it is."""
    is_theirs = type(item).__module__.startswith("statsmodels.") and hasattr(item, "params")
    return from_statsmodels(item) if is_theirs else item


def from_statsmodels(
    results: LikelihoodModelResults | ResultsWrapper,
    bounds: Mapping[str, Range] | Range | None = None,
    **options: Any,
) -> MDLResults:
    """Fitted statsmodels results as a rival for `compare`.

    It takes OLS, WLS, GLM, Logit, Probit, MNLogit, OrderedModel, AutoReg, and the Poisson, negative
    binomial, generalised Poisson and zero-inflated counts. The estimates, covariance and tests are
    statsmodels' own, unless the options change the model. ``predict`` takes a DataFrame for the
    formula or a design matrix, and ``offset``, ``exposure`` and ``exog_infl``.

    Parameters
    ----------
    results : statsmodels results
    bounds : dict or pair, optional
        Ranges by coefficient, or one range for all. With them COMP is by FIA, and without them by
        the renormalised NML. Choose them before you see the estimates.
    **options
        Those of `MDLModel`, and for OLS those of `NormalModel`.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> line = smf.ols("weight ~ delay", mdl.datasets.synthetic_time_weights()).fit()
    >>> rival = mdl.from_statsmodels(line, bounds={"Intercept": (0, 1), "delay": (-0.25, 0)})
    >>> bool(np.isclose(rival.llf, line.llf))
    True
    """
    options = {name: value for name, value in options.items() if value is not None}
    model = _model_of(results, bounds, options)
    kernel = kernel_of(model)
    if set(options) <= _RANGES and (fit := _their_fit(results, model, kernel)):
        rival = results_of(model, fit)
        rival.df_resid_inference = getattr(results, "df_resid_inference", results.df_resid)
        if not fit.missing_errors():
            rival.cov_kwds["description"] = (
                "The coefficients' standard errors are statsmodels' own."
            )
        return rival
    request = _request(results, kernel)
    if request.clusters is None and request.cov_type not in ("nonrobust", "HC0", "HC1"):
        warn(
            f"The model is fitted again, and its {request.cov_type} standard errors do not carry "
            "over, so they are nonrobust. HC0, HC1 and one-way clusters do.",
            DataWarning,
        )
        return model.fit(use_t=request.use_t)
    clustering = {"groups": request.clusters, "use_correction": request.use_correction}
    keywords = None if request.clusters is None else clustering
    return model.fit(cov_type=request.cov_type, cov_kwds=keywords, use_t=request.use_t)


def _model_of(results: Any, bounds: Any, given: dict[str, Any]) -> Any:
    source: Any = getattr(results, "model", None)
    kind = _kind_of(results, source)
    _require_plain_fit(results)
    endog, exog, further = _data_of(source, kind)
    names = list(exog)
    # statsmodels keeps the exposure as its log.
    extras = [
        np.asarray(e) for n in ("offset", "exposure") if (e := getattr(source, n, None)) is not None
    ]
    if extras:
        exog[OFFSET] = sum(extras)
    cls, endog, options = _theory_of(results, kind, endog, exog)
    if cls is WLS and "steps" in given:
        warn(
            "steps sets sigma's floor in the weights' arbitrary units. Prefer sigma=.", DataWarning
        )
    if any("sigma" in own for own in (bounds, given.get("fixed")) if isinstance(own, dict)):
        options.pop("sigma", None)
    options |= given
    estimates = np.nan_to_num(np.asarray(results.params)).T.ravel().tolist()
    coefficients = dict(
        zip(cls.coefficient_names(names, options) + further, estimates, strict=True)
    )
    if bounds is not None and not isinstance(bounds, Mapping):
        bounds = {name: bounds for name in coefficients if name not in further}
    if "further" in options["_source"]:
        coefficients["scale"] = float(results.scale)
    frame = getattr(source.data, "frame", None)
    frame = pd.DataFrame(frame) if isinstance(frame, Mapping) and _is_table(frame) else frame
    options |= {"coefficients": coefficients, "columns": names, "exposed": len(extras) > 1}
    options["_is_plain"] = set(given) <= {*_RANGES, "fixed"} or set(given) == {"censored"}
    options["_formula"] = _formula_of(source, frame)
    if options.get("covariates"):  # a regressor stays one, though it be a covariate too
        options["_carried"] = names
    label = source.endog_names if isinstance(source.endog_names, str) else source.endog_names[0]
    model = cls(pd.Series(endog, exog.index, name=label), exog, bounds=bounds, **options)
    if isinstance(frame, pd.DataFrame) and (len(frame) == len(exog) or frame.index.is_unique):
        describe_rows(
            model, frame=(frame if len(frame) == len(exog) else frame.loc[exog.index]).copy()
        )
    describe_rows(model, is_labelled=source.data.row_labels is not None)
    return model


def _is_table(columns: Mapping[str, Any]) -> bool:
    shapes = {np.shape(column) for column in columns.values()}
    return len(shapes) == 1 and len(shapes.pop()) == 1


def _kind_of(results: Any, source: Any) -> str:
    kind = type(results if source is None else source).__name__
    if not (type(source).__module__.startswith("statsmodels.") and kind in _THEORIES | _DELEGATED):
        raise MDLError(
            "from_statsmodels takes fitted results of OLS, Logit, Probit or Poisson, and of WLS, "
            f"MNLogit, AutoReg, {', '.join(_DELEGATED)}, not {kind}. Write another likelihood as "
            "a DistributionModel."
        )
    return kind


def _data_of(source: Any, kind: str) -> tuple[Array, pd.DataFrame, list[str]]:
    """The outcomes, the columns that have coefficients, and the names of further parameters."""
    endog, exog, labels = source.endog, source.exog, source.data.row_labels
    if kind == "AutoReg":
        endog, exog = source._y.ravel(), source._x  # noqa: SLF001  the lags have no public form
        labels = (pd.RangeIndex(len(source.endog)) if labels is None else labels)[-len(endog) :]
    elif kind.startswith("ZeroInflated"):
        exog = np.column_stack([source.exog_infl, exog])
    if exog is None or not exog.size:
        raise MDLError(f"This {kind} has no regressors. Give it at least one column.")
    names = [str(name) for name in source.exog_names]
    count = exog.shape[1]
    return np.asarray(endog), pd.DataFrame(exog, labels, names[:count]), names[count:]


def _formula_of(source: Any, frame: Any) -> dict[str, Any] | None:
    """None without a formula, or if it uses arrays that are no columns of the data."""
    if isinstance(text := getattr(source, "formula", None), str) and isinstance(
        frame, pd.DataFrame
    ):
        design = getattr(source.data, "model_spec", None) or getattr(
            source.data, "design_info", None
        )
        scope: dict[str, Any] = {}
        for factor in getattr(design, "factor_infos", {}).values():
            environment = factor.state["eval_env"].namespace
            scope |= {n: environment[n] for n in re.findall(r"\w+", text) if n in environment}
        with suppress(DataError):
            return kept_formula(Formula.parse(text, frame, scope, is_coded=True), frame)
    return None


def _require_plain_fit(results: Any) -> None:
    """The rival is fitted again, and would silently lose a constraint or a penalty."""
    if hasattr(results, "constraints"):
        raise MDLError(
            "These results come from fit_constrained, and their constraints do not carry over. "
            "Pass the results of fit(), with the restrictions as fixed= or tied=."
        )
    is_penalised = type(results).__name__.startswith(("L1", "Regularized"))
    if is_penalised or getattr(results, "regularized", False):
        raise MDLError(
            "These results come from fit_regularized. A penalised fit is no maximum of the "
            "likelihood, and has no COMP. Pass the results of fit(), with bounds= if need be."
        )


def _theory_of(
    results: Any, kind: str, endog: Array, exog: pd.DataFrame
) -> tuple[Any, Array, dict[str, Any]]:
    """The class, its outcomes and its options. Weights or trials are added to `exog`."""
    source = results.model
    if kind == "MNLogit":
        labels = [plain(n) if isinstance(plain(n), Real) else n for n in _categories(source)]
        recipe: dict[str, Any] = {"model": kind, "keywords": {}}
        return MNLogit, decode(endog, labels), {"alternatives": labels, "_source": recipe}
    if kind == "GLM" or kind in _THEORIES:
        return _as_glm(results, kind, endog, exog)
    main = getattr(source, "model_main", source)
    keywords = {n: getattr(source, n, None) for n in _DELEGATED[kind]}
    if "p" in keywords:  # a generalised Poisson keeps it less one
        keywords["p"] = main.parameterization + ("Generalized" in kind)
    recipe = {"model": kind, "title": kind, "keywords": keywords}
    recipe["is_last_positive"] = "NegativeBinomial" in kind and "geometric" not in keywords.values()
    recipe["inflating"] = getattr(source, "k_inflate", 0)
    if kind == "OrderedModel":
        recipe["levels"] = [plain(label) for label in source.labels]
        return Delegated, decode(endog, recipe["levels"]), {"_source": recipe}
    if not _is_whole(endog):
        recipe |= {"is_quasi": True, "notes": [_QUASI]}
    return Delegated, endog, {"_source": recipe}


def _as_glm(
    results: Any, kind: str, endog: Array, exog: pd.DataFrame
) -> tuple[Any, Array, dict[str, Any]]:
    source = results.model
    family = _family_of(source, kind)
    name, link = type(family).__name__, type(family.link).__name__.capitalize()
    cls: Any = _THEORIES.get(f"{name} {link}", Delegated)
    recipe: dict[str, Any] = {"model": "GLM", "title": f"{name}GLM", "keywords": {"family": family}}
    options = {"_source": recipe, "freq_weights": getattr(source, "freq_weights", None)}
    weights = np.ones(len(exog)) * getattr(source, "weights" if kind == "WLS" else "var_weights", 1)
    weights *= getattr(source, "n_trials", 1)
    is_weighted = kind == "WLS" or (weights != 1).any()
    is_count = name in ("Binomial", "Poisson", "NegativeBinomial")
    if cls is OLS and is_weighted:
        exog[WEIGHTS] = weights
        # The weights' scale is arbitrary, so that the default ceiling of 1 would mean nothing.
        errors = np.sqrt(weights) * (endog - np.average(endog, weights=weights))
        if errors.std() > 1:
            options["sigma"] = None, float(max(np.ptp(errors), np.sqrt(results.scale)))
        return WLS, endog, options
    if name == "Binomial" and is_weighted and _is_whole([weights, endog * weights]):
        exog[TRIALS], endog = np.round(weights), np.round(endog * weights)
        cls, recipe["last_column"] = Binomial if cls is Logit else Delegated, TRIALS
    elif is_weighted:
        exog[WEIGHTS], recipe["last_column"] = weights, WEIGHTS
    scale = getattr(source, "scaletype", None)
    recipe["scale"] = 1.0 if is_count else scale
    is_tweedie = name == "Tweedie" and (family.eql or not 1 < family.var_power < 2)
    if is_tweedie or (is_count and (WEIGHTS in exog or not _is_whole(endog))):
        cls = Delegated
        recipe |= {"is_quasi": True, "notes": [_QUASI]}
    elif is_count and results.scale != 1:
        recipe["notes"] = [_DISPERSED.format(results.scale, name)]
        recipe["dispersion"] = float(results.scale)
    recipe["is_last_positive"] = cls is Delegated and not isinstance(recipe["scale"], Real)
    if recipe["is_last_positive"]:
        recipe |= {"further": ["scale"], "notes": [*recipe.get("notes", ()), _SCALE]}
    return cls, endog, options


def _family_of(source: Any, kind: str) -> Any:
    if kind == "GLM":
        family = copy.copy(source.family)
        family.n = 1  # a binomial's trials belong to the rows
        return family
    if kind in ("Logit", "Probit"):
        return families.Binomial(getattr(families.links, kind)())
    return families.Poisson() if kind == "Poisson" else families.Gaussian()


def _is_whole(numbers: Any) -> bool:
    return np.allclose(numbers, np.round(numbers), rtol=1e-12, atol=1e-8)


def _categories(source: Any) -> list[str]:
    """MNLogit's outcomes. A formula spells a categorical one as ``y[label]``."""
    names = source._ynames_map  # noqa: SLF001  statsmodels has no public form of it
    return [re.sub(r"^.*?\[(.*)\]$", r"\1", str(names[code])) for code in sorted(names)]


def _their_fit(results: Any, model: Any, kernel: Kernel) -> Fit | None:
    """statsmodels' estimates and covariance; None if the ranges exclude them."""
    params = np.array([*model.coefficients.values()])
    if isinstance(model, OLS):
        if not kernel.sigmas:
            return None
        errors = kernel.sample.require_outcomes() - kernel.predict(
            np.append(params, 1), None, False
        )
        precisions = model.exog[:, -1] if isinstance(model, WLS) else 1
        variance = np.average(precisions * errors**2, weights=kernel.sample.weights)
        params = np.append(params, np.sqrt(variance))
    pairs = zip(kernel.space.estimated, params, strict=True)
    if outside := [p.name for p, value in pairs if not p.lower <= value <= p.upper]:
        warn(
            f"statsmodels' estimate of {listing(outside)} lies outside its range, so the model is "
            "fitted again within the ranges. Its llf is lower, and every criterion is worse.",
            DataWarning,
        )
        return None
    (llf,) = kernel.loglike(params[None])
    if not np.isfinite([llf, *np.ravel(results.params)]).all():
        return None
    if _has_lost_a_column(results, model, kernel, llf):
        warn(
            "statsmodels lost a regressor to rounding, and fell short of the maximum, so the model "
            "is fitted again. To avoid that, centre columns such as calendar years.",
            DataWarning,
        )
        return None
    report = getattr(results, "mle_retvals", None) or {}
    converged = bool(report.get("converged", getattr(results, "converged", True)))
    request = _request(results, kernel)
    fit = Fit(kernel, params, float(llf), {}, converged, report.get("iterations", 0), request)
    covariance = None
    with suppress(ValueError):  # statsmodels has none if it could not invert the Hessian
        covariance = _with_noise(np.asarray(results.cov_params()), fit)
    count = len(model.columns)
    sizes = np.abs(model.exog[:, :count]).max(axis=0)
    is_tame = (
        covariance is not None and (np.diag(covariance)[:count] * sizes**2 < _WILD_ERROR**2).all()
    )
    if not (converged and is_tame) and (sentence := fit.separation()):
        warn(f"{kernel.name}: {sentence}", PerfectSeparationWarning)
        return fit
    if not converged:
        warn(
            f"statsmodels' {kernel.name} did not converge, so its log-likelihood may be too low. "
            "Fit it with a higher maxiter, or go on from here with .model.fit().",
            ConvergenceWarning,
        )
    if covariance is not None:
        if (is_negative := np.diag(covariance) < 0).any():
            warn(
                f"statsmodels' variance of {listing(compress(fit.names, is_negative))} is "
                "negative, as two-way clusters allow, so there is no standard error.",
                DataWarning,
            )
        vars(fit)["covariance"] = covariance
    return fit


def _has_lost_a_column(results: Any, model: Any, kernel: Kernel, llf: float) -> bool:
    """statsmodels' least squares judge the rank in the columns' own units."""
    rank = getattr(results.model, "rank", None)
    if not (isinstance(model, OLS) and rank and rank < kernel.free_count - 1):
        return False
    return model.fit(skip_hessian=True).llf > llf + _ROUNDING


@np.errstate(all="ignore")
def _with_noise(covariance: Array, fit: Fit) -> Array:
    """statsmodels gives no error for sigma or a scale. Either is orthogonal to the coefficients."""
    if len(covariance) == len(fit.params):
        return covariance.copy()
    kernel, step = fit.kernel, 1e-4 * fit.params[-1]
    trials = np.tile(fit.params, (3, 1))
    trials[:, -1] += [-step, 0, step]
    below, here, above = kernel.loglikes(trials)
    variance = step**2 / ((2 * here - below - above) @ kernel.sample.weights)
    if fit.request.cov_type != "nonrobust":
        variance **= 2
        variance *= fit.request.meat(kernel, (above - below)[:, None] / (2 * step)).item()
    whole = np.pad(covariance, (0, 1))
    whole[-1, -1] = variance
    return whole


def _request(results: Any, kernel: Kernel) -> CovarianceRequest:
    kind = getattr(results, "cov_type", "nonrobust")
    keywords = getattr(results, "cov_kwds", None) or {}
    groups = np.asarray(keywords.get("groups"))
    is_one_way = kind.lower() == "cluster" and groups.ndim == 1
    return CovarianceRequest(
        kind.upper() if kind.lower() in ("hc0", "hc1") else kind.lower() if is_one_way else kind,
        kernel.sample.clusters(groups) if is_one_way else None,
        use_correction=bool(keywords.get("use_correction", True)),
        use_t=bool(results.use_t),
    )
