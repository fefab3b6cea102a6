"""statsmodels' own regressions, written as theories."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special, stats

from mdlmodels._errors import DataError
from mdlmodels.data._intake import as_frame
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.models._distribution import DistributionModel
from mdlmodels.models._model import MDLModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.results._measures import problem_of
from mdlmodels.results._results import MDLResults
from mdlmodels.storage._names import saved_by_name

OFFSET = "(offset)"


@saved_by_name
class RegressionResults(MDLResults):
    """Its constant-only model keeps the offset, weights and trials, as statsmodels' does."""

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the constant-only model."""
        return self.model.constant_only().fit(skip_hessian=True).llf

    @cached_property
    def llr_pvalue(self) -> float:
        """The chi-squared p-value of `llr`."""
        return float(stats.chi2.sf(self.llr, self.df_model - self.model.constant_only().nparams))


class _Linear(MDLModel):
    """A coefficient for each column. An offset may follow them, and then any weights or trials."""

    design: Sequence[str] | None = None
    options: ClassVar[Mapping[str, Any]] = {"coefficients": None, "columns": None, "exposed": False}
    results_class = RegressionResults
    #: statsmodels' estimates by name, and the names of the columns that have coefficients.
    coefficients: dict[str, float]
    columns: Sequence[str]
    #: Whether the offset is the sum of one given as such and of the log of an exposure.
    exposed: bool
    #: The name of a last column that is no part of the index.
    last_column: ClassVar[str | None] = None

    def resolve_options(self) -> None:
        self.parameters = tuple(Parameter(name) for name in self.coefficients)
        self.columns = self.columns or list(self.coefficients)
        super().resolve_options()

    def _index(self, given: Mapping[str, Array], names: Iterable[str] | None = None) -> Array:
        columns = [column for name, column in given.items() if name.startswith("_x")]
        offset = columns[len(self.columns) : len(columns) - bool(self.last_column)]
        terms = zip(names or self.coefficients, columns, strict=False)
        return sum((given[name] * column for name, column in terms), sum(offset, np.zeros(1)))

    def start(self) -> dict[str, float]:
        return self.coefficients

    @staticmethod
    def coefficient_names(columns: Sequence[str], options: Mapping[str, Any]) -> list[str]:
        return list(columns)

    def constant_only(self) -> Self:
        sample = problem_of(self).sample
        exog = np.column_stack(
            [np.ones(len(sample)), *list(sample.columns.values())[len(self.columns) :]]
        )
        options = {
            n: getattr(self, n) for n in ("alternatives", "sigma", "steps") if hasattr(self, n)
        }
        zeros = dict.fromkeys(self.coefficient_names(["const"], options), 0.0)
        return type(self)(
            sample.endog,
            exog,
            freq_weights=sample.weights,
            coefficients=zeros,
            columns=["const"],
            **options,
        )

    def predict(
        self,
        params: Any,
        exog: Any = None,
        transform: bool = True,
        offset: Any = None,
        exposure: Any = None,
        *more: Any,
        **others: Any,
    ) -> Any:
        """As in statsmodels, new rows have no offset and an exposure of 1 by default."""
        sample, count = problem_of(self).sample, len(self.columns)
        labels = list(sample.labels.values())
        if exog is None:
            frame = pd.DataFrame(self.exog, sample.index, labels)
            if self.exposed and (offset is None) != (exposure is None):
                raise DataError("The model has an offset and an exposure. Give both, or neither.")
        else:
            frame = as_frame(
                [exog]
                if isinstance(exog, Mapping) and not any(map(np.ndim, exog.values()))
                else exog
            ).copy()
            if (
                np.ndim(exog) == 1
                and frame.shape[1] == 1
                and len(frame) in (count, len(labels))
                and count > 1
            ):
                frame = frame.T if list(frame) == [0] or isinstance(exog, pd.Series) else frame
            if not any(isinstance(name, str) for name in frame) and frame.shape[1] in (
                count,
                len(labels),
            ):
                frame.columns = labels[: frame.shape[1]]
        if offset is not None or exposure is not None:
            if OFFSET not in labels:
                raise DataError(
                    "The model was fitted without an offset or an exposure. Leave them out."
                )
            frame[OFFSET] = np.asarray(0 if offset is None else offset) + np.log(
                np.asarray(1 if exposure is None else exposure)
            )
        constant = {
            name: 1.0 for name in labels if name in ("Intercept", "const", self.last_column)
        }
        defaults = {
            n: v for n, v in (constant | {OFFSET: 0.0}).items() if n in labels and n not in frame
        }
        is_named = any(isinstance(name, str) for name in frame)
        return super().predict(
            params, frame.assign(**defaults) if is_named else frame, transform, *more, **others
        )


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
class WLS(OLS):
    last_column = "(weights)"

    def spread(self, **columns: Array) -> Array:
        return [*columns.values()][-1] ** -0.5


@saved_by_name
class Logit(_Linear, ChoiceModel):
    def utilities(self, **given: Array) -> tuple[float, Array]:
        return 0.0, self._index(given)


@saved_by_name
class Probit(Logit):
    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        super().__init__(endog, exog, **options | {"noise": "probit"})


@saved_by_name
class MNLogit(_Linear, ChoiceModel):
    @staticmethod
    def coefficient_names(columns: Sequence[str], options: Mapping[str, Any]) -> list[str]:
        return [f"{column}[{label}]" for label in options["alternatives"][1:] for column in columns]

    def utilities(self, **given: Array) -> tuple[Any, ...]:
        names = np.reshape(list(self.coefficients), (-1, len(self.columns))).tolist()
        return 0.0, *(self._index(given, own) for own in names)


@saved_by_name
class Poisson(_Linear, DistributionModel):
    def distribution(self, **given: Array) -> Any:
        return stats.poisson(np.exp(self._index(given)))


@saved_by_name
class Binomial(_Linear, DistributionModel):
    last_column = "(trials)"

    def distribution(self, **given: Array) -> Any:
        trials = [column for name, column in given.items() if name.startswith("_x")][-1]
        return stats.binom(trials, special.expit(self._index(given)))
