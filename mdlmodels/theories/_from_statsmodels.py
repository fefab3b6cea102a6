"""Fitted statsmodels results as rivals."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels._types import Range
from mdlmodels.data._labels import decode, plain
from mdlmodels.models._model import describe_rows
from mdlmodels.numerics._arrays import Array
from mdlmodels.results._results import MDLResults
from mdlmodels.theories._regression import (
    OFFSET,
    OLS,
    WLS,
    Binomial,
    Logit,
    MNLogit,
    Poisson,
    Probit,
)

_CLASSES = {cls.__name__: cls for cls in (OLS, WLS, Logit, Probit, Poisson, MNLogit)}
#: By a GLM's family and link.
_GLMS = {
    "Gaussian Identity": OLS,
    "Binomial Logit": Logit,
    "Binomial Probit": Probit,
    "Poisson Log": Poisson,
}


def from_statsmodels(
    results: LikelihoodModelResults | ResultsWrapper,
    bounds: Mapping[str, Range] | Range | None = None,
    **options: Any,
) -> MDLResults:
    """Fitted statsmodels results as a rival for `compare`.

    It takes OLS, WLS, Logit, Probit, MNLogit, Poisson, and a normal, binomial or Poisson GLM. The
    model is fitted again within the bounds. Its ``predict`` takes statsmodels' design matrix, and
    ``offset`` and ``exposure``.

    Parameters
    ----------
    results : statsmodels results
    bounds : dict or pair, optional
        Ranges by coefficient, or one range for all. OLS and Poisson have an infinite complexity
        without them. Choose them before you see the estimates.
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
    source: Any = getattr(results, "model", None)
    cls = _class_of(results, source)
    _require_plain_fit(results)
    names, labels = [str(name) for name in source.exog_names], source.data.row_labels
    exog: Any = pd.DataFrame(source.exog, labels, names)
    # statsmodels keeps the exposure as its log.
    extras = [
        np.asarray(e) for n in ("offset", "exposure") if (e := getattr(source, n, None)) is not None
    ]
    if extras:
        exog[OFFSET] = sum(extras)
    cls, endog, own = _outcomes(cls, source, exog)
    if any("sigma" in given for given in (bounds, options.get("fixed")) if isinstance(given, dict)):
        own.pop("sigma", None)
    options = own | options
    estimates = np.nan_to_num(np.asarray(results.params)).T.ravel().tolist()
    coefficients = dict(zip(cls.coefficient_names(names, options), estimates, strict=True))
    if bounds is not None and not isinstance(bounds, Mapping):
        bounds = dict.fromkeys(coefficients, bounds)
    label = source.endog_names if isinstance(source.endog_names, str) else source.endog_names[0]
    options |= {"coefficients": coefficients, "columns": names, "exposed": len(extras) > 1}
    if options.get("covariates"):  # a regressor stays one, though it be a covariate too
        options["_carried"] = names
    model = cls(pd.Series(endog, exog.index, name=label), exog, bounds=bounds, **options)
    frame = getattr(source.data, "frame", None)
    if isinstance(frame, pd.DataFrame) and (len(frame) == len(exog) or frame.index.is_unique):
        describe_rows(
            model, frame=(frame if len(frame) == len(exog) else frame.loc[exog.index]).copy()
        )
    describe_rows(model, is_labelled=labels is not None)
    return model.fit(**_covariance_options(results), use_t=results.use_t)


def _class_of(results: Any, source: Any) -> Any:
    what = type(results if source is None else source).__name__
    cls = _CLASSES.get(what) if type(source).__module__.startswith("statsmodels.") else None
    if what == "GLM":
        family, link = type(source.family).__name__, type(source.family.link).__name__.capitalize()
        cls, what = _GLMS.get(f"{family} {link}"), f"a {family} GLM with the link {link}"
    if cls is None:
        raise MDLError(
            f"from_statsmodels takes fitted results of OLS, Logit, Probit or Poisson, and of WLS, "
            f"MNLogit and the GLMs that are the same models, not {what}. Write another likelihood "
            "as a DistributionModel."
        )
    return cls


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


def _outcomes(cls: Any, source: Any, exog: pd.DataFrame) -> tuple[Any, Array, dict[str, Any]]:
    """The class, outcomes and options under the source's weights, which may add to `exog`."""
    endog, ones = np.asarray(source.endog), np.ones(len(exog))
    if cls is MNLogit:
        labels = [
            plain(name) if isinstance(plain(name), Real) else name for name in _categories(source)
        ]
        return cls, decode(endog, labels), {"alternatives": labels}
    options: Any = {"freq_weights": source.freq_weights} if hasattr(source, "freq_weights") else {}
    weights = ones * (source.weights if cls is WLS else getattr(source, "var_weights", 1))
    weights *= getattr(source, "n_trials", 1)
    if cls is WLS or (cls is OLS and (weights != 1).any()):
        exog[WLS.last_column] = weights
        # The weights' scale is arbitrary, so that the default ceiling of 1 would mean nothing.
        errors = np.sqrt(weights) * (endog - np.average(endog, weights=weights))
        if errors.std() > 1:
            options["sigma"] = None, float(np.ptp(errors))
        return WLS, endog, options
    if (weights == 1).all():
        return cls, endog, options
    if cls is not Logit or not np.allclose(
        [weights, endog * weights], np.round([weights, endog * weights])
    ):
        raise MDLError(
            "These var_weights or trials give no likelihood that from_statsmodels has. It takes "
            "them for a normal GLM, and as whole numbers of trials for a binomial logit."
        )
    exog[Binomial.last_column] = np.round(weights)
    return Binomial, np.round(endog * weights), options


def _categories(source: Any) -> list[str]:
    """MNLogit's outcomes. A formula spells a categorical one as ``y[label]``."""
    names = source._ynames_map  # noqa: SLF001  statsmodels has no public form of it
    return [re.sub(r"^.*?\[(.*)\]$", r"\1", str(names[code])) for code in sorted(names)]


def _covariance_options(results: Any) -> dict[str, Any]:
    """The options of ``fit`` that give the kind of standard errors that `results` have."""
    kind, keywords = results.cov_type, getattr(results, "cov_kwds", None) or {}
    if kind.lower() in ("nonrobust", "hc0", "hc1"):
        return {"cov_type": kind}
    groups = np.asarray(keywords.get("groups"))
    if kind.lower() == "cluster" and groups.ndim == 1:
        correction = keywords.get("use_correction", True)
        return {"cov_type": kind, "cov_kwds": {"groups": groups, "use_correction": correction}}
    warn(
        f"These {kind} standard errors do not carry over: the rival's are nonrobust. HC0, HC1 and "
        "one-way clusters do. The criteria are not affected.",
        DataWarning,
    )
    return {}
