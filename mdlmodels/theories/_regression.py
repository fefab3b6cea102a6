"""statsmodels' own regressions, as rivals."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.models._distribution import DistributionModel
from mdlmodels.models._model import MDLModel, describe_rows
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.storage._names import saved_by_name


class _Linear(MDLModel):
    """A coefficient for each column. One more column, if there is one, is an offset."""

    design: Sequence[str] | None = None
    options: ClassVar[Mapping[str, Any]] = {"coefficients": None}
    #: statsmodels' estimates by name.
    coefficients: dict[str, float]

    def resolve_options(self) -> None:
        self.parameters = tuple(Parameter(name) for name in self.coefficients)
        super().resolve_options()

    def _index(self, given: Mapping[str, Array]) -> Array:
        terms = (given[name] * given[f"_x{i}"] for i, name in enumerate(self.coefficients))
        return sum(terms, given.get(f"_x{len(self.coefficients)}", np.zeros(1)))

    def start(self) -> dict[str, float]:
        return self.coefficients

    def log_scales(self, **columns: Array) -> dict[str, float]:
        sizes = (np.sqrt(np.mean(column**2)) or 1.0 for column in columns.values())
        return {name: -np.log(size) for name, size in zip(self.coefficients, sizes, strict=False)}


@saved_by_name
class OLS(_Linear, NormalModel):
    def mean(self, **given: Array) -> Array:
        return self._index(given)

    def summary_notes(self) -> list[str]:
        note = (
            "k counts sigma, which statsmodels' OLS does not: AIC is 2 higher here, and BIC log n."
        )
        return [note] if np.ptp(self.sigma_range) else []


@saved_by_name
class Logit(_Linear, ChoiceModel):
    def utilities(self, **given: Array) -> tuple[float, Array]:
        return 0.0, self._index(given)


@saved_by_name
class Probit(Logit):
    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        super().__init__(endog, exog, **options | {"noise": "probit"})


@saved_by_name
class Poisson(_Linear, DistributionModel):
    def distribution(self, **given: Array) -> Any:
        return stats.poisson(np.exp(self._index(given)))


REGRESSIONS: dict[str, type[_Linear]] = {cls.__name__: cls for cls in (OLS, Logit, Probit, Poisson)}


def from_statsmodels(results: Any, bounds: Any = None, **options: Any) -> Any:
    """Fitted statsmodels results as a rival for `compare`: OLS, Logit, Probit or Poisson.

    The model is fitted again within the bounds. Its ``predict`` takes statsmodels' design matrix.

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
    source = getattr(results, "model", None)
    kind = type(source)
    if kind.__name__ not in REGRESSIONS or not kind.__module__.startswith("statsmodels."):
        what = type(results).__name__ if source is None else kind.__name__
        raise MDLError(
            f"from_statsmodels takes fitted results of OLS, Logit, Probit or Poisson, not {what}. "
            "Write another likelihood as a DistributionModel."
        )
    assert source is not None
    names, labels = [str(name) for name in source.exog_names], source.data.row_labels
    exog: Any = pd.DataFrame(source.exog, labels, names)
    # statsmodels keeps the exposure as its log.
    extras = [getattr(source, name, None) for name in ("offset", "exposure")]
    if any(extra is not None for extra in extras):
        exog["(offset)"] = sum(np.asarray(extra) for extra in extras if extra is not None)
    if bounds is not None and not isinstance(bounds, Mapping):
        bounds = dict.fromkeys(names, bounds)
    estimates = dict(zip(names, np.nan_to_num(np.asarray(results.params)).tolist(), strict=True))
    endog = pd.Series(source.endog, exog.index, name=source.endog_names)
    model = REGRESSIONS[kind.__name__](
        endog, exog, bounds=bounds, coefficients=estimates, **options
    )
    frame = getattr(source.data, "frame", None)
    if isinstance(frame, pd.DataFrame) and (len(frame) == len(exog) or frame.index.is_unique):
        frame = frame if len(frame) == len(exog) else frame.loc[exog.index]
        describe_rows(model, frame=frame.copy())
    describe_rows(model, is_labelled=labels is not None)
    return model.fit(**_covariance_options(results))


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
