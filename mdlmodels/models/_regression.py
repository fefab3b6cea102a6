"""statsmodels' own regressions as models. The commonest are written as theories."""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special, stats

from mdlmodels._errors import DataError, DataWarning
from mdlmodels.complexity._rnml import needs_rnml
from mdlmodels.data._intake import as_frame
from mdlmodels.estimation._regression_search import Objective
from mdlmodels.families.latent._likelihood import CEILING, FLOOR
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.models._distribution import DistributionModel
from mdlmodels.models._model import MDLModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._regression import formula_of, indices_of, spans
from mdlmodels.results._measures import problem_of
from mdlmodels.results._results import MDLResults
from mdlmodels.storage._names import saved_by_name

OFFSET, WEIGHTS, TRIALS = "(offset)", "(weights)", "(trials)"
_CONSTANTS = ("Intercept", "const", "inflate_const")


@saved_by_name
class RegressionResults(MDLResults):
    """Its constant-only model keeps the offset, weights, trials and censoring."""

    @cached_property
    def _constant_only(self) -> MDLResults:
        return self.model.null_problem(self._coded).model().fit(skip_hessian=True)

    def _null_fit(self) -> tuple[float, int]:
        return self._constant_only.llf, self._constant_only.df_model

    def _as_coded(self) -> Any:
        return self._as_fitted() if needs_rnml(self._record.kernel) else super()._as_coded()

    @property
    def resid(self) -> Any:
        """Outcomes minus predictions; for several trials, as shares of them."""
        if self.model.last_column == TRIALS and self.model.source:
            return self.endog / self.exog[:, -1] - self.fittedvalues
        return super().resid

    def _recipe(self) -> dict[str, Any]:
        tests = {name: getattr(self, name) for name in ("df_resid_inference", "cov_kwds")}
        return super()._recipe() | {"tests": tests}

    def _restore(self, recipe: dict[str, Any]) -> None:
        super()._restore(recipe)
        self.__dict__.update(recipe.get("tests", {}))


class Linear(MDLModel):
    """A coefficient for each column. An offset may follow them, and then any weights or trials."""

    design: Sequence[str] | None = None
    options: ClassVar[Mapping[str, Any]] = {"coefficients": None, "columns": None, "exposed": False}
    #: How to build statsmodels' model, whether this is that model, and what `formula_of` reads.
    declared_settings: ClassVar[Mapping[str, Any]] = {
        "_source": {},
        "_is_plain": False,
        "_formula": None,
    }
    results_class = RegressionResults
    #: statsmodels' estimates by name, and the names of the columns that have coefficients.
    coefficients: dict[str, float]
    columns: Sequence[str]
    #: Whether the offset is the sum of one given as such and of the log of an exposure.
    exposed: bool
    #: The name of a last column that is no part of the index.
    last_column: ClassVar[str | None] = None
    #: Whether FIA is finite without ranges.
    has_finite_fia: ClassVar[bool] = False
    #: Whether its information is simulated, which cannot be done over all values.
    is_simulated: ClassVar[bool] = False

    def resolve_options(self) -> None:
        self.parameters = tuple(Parameter(name) for name in self.coefficients)
        self.columns = self.columns or list(self.coefficients)
        super().resolve_options()

    @property
    def source(self) -> Mapping[str, Any]:
        return self._settings["_source"]

    @property
    def is_quasi(self) -> bool:
        return self.source.get("is_quasi", False)

    def summary_notes(self) -> list[str]:
        return list(self.source.get("notes", ()))

    @staticmethod
    def _columns_in(given: Columns) -> list[Array]:
        return [column for name, column in given.items() if name.startswith("_x")]

    def offset_in(self, given: Columns) -> Array:
        columns = self._columns_in(given)
        return sum(columns[len(self.columns) : len(columns) - bool(self.last_column)], np.zeros(1))

    def _index(self, given: Columns, names: Iterable[str] | None = None) -> Array:
        terms = zip(names or self.coefficients, self._columns_in(given), strict=False)
        return sum((given[name] * column for name, column in terms), self.offset_in(given))

    def indices(self, columns: Columns) -> list[tuple[list[str], Array]]:
        """The names of each index's coefficients, and their columns."""
        matrix = np.column_stack(self._columns_in(columns)[: len(self.columns)])
        by_index = np.reshape(list(self.coefficients), (-1, len(self.columns))).tolist()
        return [(names, matrix) for names in by_index]

    def start(self) -> dict[str, float]:
        return self.coefficients

    @staticmethod
    def coefficient_names(columns: Sequence[str], options: Mapping[str, Any]) -> list[str]:
        return list(columns)

    def statsmodels_model(self, outcomes: Array, columns: Columns, **keywords: Any) -> Any:
        """Of these rows."""
        import statsmodels.api as sm
        from statsmodels.miscmodels.ordinal_model import OrderedModel

        source, given = self.source, self._columns_in(columns)
        keywords |= copy.deepcopy(source["keywords"])  # a family keeps its model's trials
        endog: Any = outcomes
        exog = np.column_stack(given[: len(self.columns)])
        if len(given) > len(self.columns) + bool(self.last_column):
            keywords["offset"] = self.offset_in(columns)
        if self.last_column == TRIALS:
            endog = np.column_stack([outcomes, given[-1] - outcomes])
        elif self.last_column:
            keywords["var_weights"] = given[-1]
        if source.get("inflating"):
            keywords["exog_infl"], exog = np.hsplit(exog, [source["inflating"]])
        if "levels" in source:
            codes = pd.RangeIndex(len(source["levels"]))
            endog = pd.Series(pd.Categorical(outcomes.astype(int), codes, ordered=True))
            return OrderedModel(endog, exog, hasconst=False, **keywords)
        if source["model"] == "MNLogit":
            endog = np.eye(len(self.coefficients) // len(self.columns) + 1)[outcomes.astype(int)]
        if source["model"] != "GLM" and not source.get("inflating"):
            keywords["check_rank"] = False
        with warnings.catch_warnings():  # its user has seen them
            warnings.simplefilter("ignore")
            model = getattr(sm, source["model"])(endog, exog, hasconst=False, **keywords)
        model._transparams = False  # noqa: SLF001  or a negative binomial takes the log of alpha
        return model

    def objective(self, outcomes: Array, columns: Columns, weights: Array) -> Objective:
        if self.source["model"] != "GLM":
            rows = np.repeat(np.arange(len(weights)), weights.astype(int))
            model = self.statsmodels_model(outcomes[rows], take_rows(columns, rows))
            return Objective(model.loglike, model.score, model.hessian)
        glm = self.statsmodels_model(outcomes, columns, freq_weights=weights)
        weights = weights * glm.var_weights * glm.n_trials
        if self.last_column == TRIALS:  # statsmodels' Hessian takes them only as weights
            family = copy.deepcopy(self.source["keywords"]["family"])
            offset = getattr(glm, "offset", None)
            glm = type(glm)(glm.endog, glm.exog, family, offset, freq_weights=weights)

        def height(slopes: Array) -> float:
            return -glm.family.deviance(glm.endog, glm.predict(slopes), weights) / 2

        def scale(slopes: Array, rank: int) -> float:
            means, spare = glm.predict(slopes), glm.wnobs - rank
            if self.source["scale"] == "dev":
                return -2 * height(slopes) / spare
            return weights @ ((glm.endog - means) ** 2 / glm.family.variance(means)) / spare

        derivatives = partial(glm.score, scale=1.0), partial(glm.hessian, scale=1.0, observed=False)
        return Objective(
            height, *derivatives, scale if "scale" in self.source.get("further", ()) else None
        )

    def null_problem(self, problem: Problem, *, nested: bool = False) -> Problem:
        """With a constant in each index and no slopes. If `nested`, only the model's constants."""
        sample, settings = problem.sample, problem.theory.settings
        indices = self.indices(sample.columns)
        means = [
            float(x.mean(axis=0) @ [self.coefficients[n] for n in names]) for names, x in indices
        ]
        options = self._unresolved_options()
        options.update(exposed=False, _source=self.source)
        options |= {n: settings[n] for n in ("censored", "cuts", "_is_plain") if n in settings}
        options |= self._null_options(means)
        ones = np.ones(len(sample))
        if nested and not (problem.space.varying or problem.space.tied):
            pairs = zip(options["coefficients"], indices_of(problem), strict=False)
            options["fixed"] = {n: 0 for n, i in pairs if not spans(i.matrix, ones, sample.weights)}
        others = self._columns_in(sample.columns)[len(self.columns) :]
        exog = dict.fromkeys(options["columns"], ones) | {f"({j})": c for j, c in enumerate(others)}
        exog |= {name: sample.columns[name] for name in (FLOOR, CEILING) if name in sample.columns}
        with warnings.catch_warnings():  # the model itself has given them
            warnings.simplefilter("ignore", DataWarning)
            frame = pd.DataFrame(exog, sample.index)
            return problem_of(
                type(self)(sample.endog, frame, freq_weights=sample.weights, **options)
            )

    def _null_options(self, means: list[float]) -> dict[str, Any]:
        """From the mean of each index."""
        names = self.coefficient_names(["const"], vars(self))
        return {"coefficients": dict(zip(names, means, strict=True)), "columns": ["const"]}

    def constant_only(self) -> Any:
        return self.null_problem(problem_of(self)).model()

    def predict(
        self,
        params: Any,
        exog: Any = None,
        transform: bool = True,
        offset: Any = None,
        exposure: Any = None,
        *more: Any,
        exog_infl: Any = None,
        **others: Any,
    ) -> Any:
        """As in statsmodels, new rows have no offset and an exposure of 1 by default."""
        sample = problem_of(self).sample
        labels = list(sample.labels.values())
        inflating = list(self.columns[: self.source.get("inflating", 0)])
        if exog is None:
            frame = pd.DataFrame(
                dict(zip(labels, sample.columns.values(), strict=True)), sample.index
            )
            if self.source:  # a model from a file without it predicts counts, as when it was saved
                frame = frame.drop(columns=TRIALS, errors="ignore")
            if self.exposed and (offset is None) != (exposure is None):
                raise DataError("The model has an offset and an exposure. Give both, or neither.")
        else:
            frame = self._new_rows(
                exog, labels[len(inflating) :], len(self.columns) - len(inflating)
            )
            if transform:
                frame = self._through_formula(frame, list(self.columns[len(inflating) :]))
        if exog_infl is not None:
            frame[inflating] = np.reshape(np.asarray(exog_infl, float), (len(frame), -1))
        if offset is not None or exposure is not None:
            if OFFSET not in labels:
                raise DataError(
                    "The model was fitted without an offset or an exposure. Leave them out."
                )
            frame[OFFSET] = np.asarray(0 if offset is None else offset) + np.log(
                np.asarray(1 if exposure is None else exposure)
            )
        neutral = dict.fromkeys([*_CONSTANTS, self.last_column], 1.0) | {OFFSET: 0.0}
        defaults = {n: neutral[n] for n in labels if n in neutral and n not in frame}
        is_named = any(isinstance(name, str) for name in frame)
        return super().predict(
            params, frame.assign(**defaults) if is_named else frame, transform, *more, **others
        )

    @staticmethod
    def _new_rows(exog: Any, labels: list[Any], count: int) -> pd.DataFrame:
        """A matrix of `count` columns, or of all, gets their labels."""
        is_one_row = isinstance(exog, Mapping) and not any(map(np.ndim, exog.values()))
        frame = as_frame([exog] if is_one_row else exog).copy()
        widths = count, len(labels)
        is_vector = np.ndim(exog) == 1 and frame.shape[1] == 1 and len(frame) in widths
        if is_vector and count > 1 and (list(frame) == [0] or isinstance(exog, pd.Series)):
            frame = frame.T
        if not any(isinstance(name, str) for name in frame) and frame.shape[1] in widths:
            frame.columns = labels[: frame.shape[1]]
        return frame

    def _through_formula(self, frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        """With the design's columns, unless it has them. Incomplete rows get NaN."""
        if set(names) <= {*frame, *_CONSTANTS} or not (written := formula_of(problem_of(self))):
            return frame
        design = written[0].evaluate_covariates(frame, written[1])
        fitted = dict(zip(self.columns, self.exog.T, strict=False))
        known = [name for name in names if name in design]
        basis = np.column_stack([np.ones(len(self.exog)), *(fitted[n] for n in known)])
        for name in set(names) - {*known, *_CONSTANTS}:
            # With categories that no row has, statsmodels has dummies that follow from the others.
            loads = np.linalg.lstsq(basis, fitted[name], rcond=None)[0]
            if np.allclose(basis @ loads, fitted[name], atol=1e-9 * np.abs(fitted[name]).max()):
                design[name] = loads[0] + design[known] @ loads[1:]
        return frame.assign(**{name: design[name].to_numpy() for name in names if name in design})


@saved_by_name
class OLS(Linear, NormalModel):
    def mean(self, **given: Array) -> Array:
        return self._index(given)

    def summary_notes(self) -> list[str]:
        note = (
            "k counts sigma, which statsmodels' OLS does not: AIC is 2 higher here, and BIC log n."
        )
        return [note] * bool(np.ptp(self.sigma_range)) + super().summary_notes()


@saved_by_name
class WLS(OLS):
    last_column = WEIGHTS

    def spread(self, **columns: Array) -> Array:
        return [*columns.values()][-1] ** -0.5


@saved_by_name
class Logit(Linear, ChoiceModel):
    has_finite_fia = True

    def utilities(self, **given: Array) -> tuple[float, Array]:
        return 0.0, self._index(given)


@saved_by_name
class Probit(Logit):
    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        super().__init__(endog, exog, **options | {"noise": "probit"})


@saved_by_name
class MNLogit(Linear, ChoiceModel):
    has_finite_fia = True

    @staticmethod
    def coefficient_names(columns: Sequence[str], options: Mapping[str, Any]) -> list[str]:
        return [f"{column}[{label}]" for label in options["alternatives"][1:] for column in columns]

    def utilities(self, **given: Array) -> tuple[Any, ...]:
        names = np.reshape(list(self.coefficients), (-1, len(self.columns))).tolist()
        return 0.0, *(self._index(given, own) for own in names)


@saved_by_name
class Poisson(Linear, DistributionModel):
    def distribution(self, **given: Array) -> Any:
        return stats.poisson(np.exp(self._index(given)))


@saved_by_name
class Binomial(Linear, DistributionModel):
    last_column = TRIALS
    has_finite_fia = True

    def distribution(self, **given: Array) -> Any:
        return stats.binom(self._columns_in(given)[-1], special.expit(self._index(given)))
