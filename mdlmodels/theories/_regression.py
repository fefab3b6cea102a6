"""statsmodels' own regressions, as rivals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import log_ndtr

from mdlmodels._errors import DataWarning, MDLError, warn
from mdlmodels.base._choice import ChoiceModel
from mdlmodels.base._distribution import DistributionModel
from mdlmodels.base._hooks import Hook
from mdlmodels.base._model import MDLModel
from mdlmodels.base._normal import NormalModel
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._index import PROBIT_SCALE, Link, probit_information
from mdlmodels.numerics._parameters import Parameter


class _Linear(MDLModel):
    """A coefficient for each column. One more column, if there is one, is an offset."""

    design: Sequence[str] | None = None
    options: ClassVar[Mapping[str, Any]] = {"coefficients": None}
    #: statsmodels' estimates by name.
    coefficients: dict[str, float]

    def _configure(self) -> None:
        self.parameters = tuple(Parameter(name) for name in self.coefficients)
        super()._configure()

    def _index(self, given: Mapping[str, Array]) -> Array:
        terms = (given[name] * given[f"_x{i}"] for i, name in enumerate(self.coefficients))
        return sum(terms, given.get(f"_x{len(self.coefficients)}", np.zeros(1)))

    def start(self) -> dict[str, float]:
        return self.coefficients

    def log_scales(self, **columns: Array) -> dict[str, float]:
        sizes = (np.sqrt(np.mean(column**2)) or 1.0 for column in columns.values())
        return {name: -np.log(size) for name, size in zip(self.coefficients, sizes, strict=False)}


class OLS(_Linear, NormalModel):
    def mean(self, **given: Array) -> Array:
        return self._index(given)

    def _family_notes(self) -> list[str]:
        note = (
            "k counts sigma, which statsmodels' OLS does not: AIC is 2 higher here, and BIC log n."
        )
        return [*super()._family_notes(), *[note] * len(self._noise_parameters())]


class Logit(_Linear, ChoiceModel):
    def utilities(self, **given: Array) -> tuple[float, Array]:
        return 0.0, self._index(given)


class Probit(_Linear, ChoiceModel):
    def log_probabilities(self, **given: Array) -> tuple[Array, Array]:
        index = self._index(given)
        return log_ndtr(-index), log_ndtr(index)

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> Categorical:
        index = self._without_data()._index

        def utilities(values: Values, columns: Columns) -> tuple[Array, Array]:
            second = PROBIT_SCALE * index({**values, **columns})
            return np.zeros_like(second), second

        link = Link(utilities, True, probit_information)
        return replace(super()._likelihood(hook, values, columns), link=link)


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
        model._sample = replace(model._sample, frame=frame.copy())
    model._sample = replace(model._sample, is_labelled=labels is not None)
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
