"""Regressions whose likelihood, predictions and draws are those of a statsmodels model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, NotApplicableError
from mdlmodels.data._sample import Sample
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Prediction, Probe
from mdlmodels.families._pointwise import OUTCOME, Simulated
from mdlmodels.models._regression import Linear
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._theory import Theory
from mdlmodels.storage._names import saved_by_name

_CONTINUOUS = ("Gaussian", "Gamma", "InverseGaussian", "Tweedie")


@dataclass(frozen=True)
class _Likelihood(Simulated):
    mean: Prediction
    is_continuous: bool = False

    def expectation(self, values: Values, columns: Columns) -> Array:
        return self.mean(values, columns)


@dataclass(frozen=True)
class _Family(Family):
    #: Those of an ordered outcome.
    levels: Sequence[Any] | None
    is_continuous: bool

    def formula_hook(self, hooks: Hooks) -> None:
        return None

    def coding(self, sample: Sample) -> None:
        return None

    @property
    def alternatives(self) -> Sequence[Any] | None:
        return self.levels

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any] | None]:
        if self.levels is None:
            return super().encode(column, label)
        return pd.Index(self.levels).get_indexer(pd.Index(column)).astype(float), self.levels

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> _Likelihood:
        model = hooks.instance

        def draws(values: Values, columns: Columns, rng: np.random.Generator) -> Array:
            return model.at_each(partial(model.drawn, rng), values, columns)

        logs, mean = partial(model.at_each, model.logs), partial(model.at_each, model.expected)
        return _Likelihood(logs, draws, (), sample.require_outcomes()[:4], mean, self.is_continuous)


@saved_by_name
class Delegated(Linear):
    """The columns' coefficients come first, and then any thresholds, alpha or scale."""

    is_simulated = True

    def resolve_options(self) -> None:
        super().resolve_options()
        if self._settings["covariates"]:
            raise DataError(f"covariates do not apply to {self.source['title']}. Add regressors.")
        if self.source["is_last_positive"]:
            *others, last = self.parameters
            self.parameters = (*others, Parameter(last.name, 0, np.inf))

    @property
    def last_column(self) -> str | None:  # type: ignore[override]
        return self.source.get("last_column")

    def _read_family(self) -> Family:
        family = type(self.source["keywords"].get("family")).__name__
        return _Family(self.source.get("levels"), family in _CONTINUOUS)

    def _declare(self) -> Theory:
        return replace(super()._declare(), title=self.source["title"])

    def indices(self, columns: Columns) -> list[tuple[list[str], Array]]:
        names, count = list(self.coefficients), len(self.columns)
        matrix = np.column_stack(self._columns_in(columns)[:count])
        if "levels" in self.source:  # the first threshold is the intercept
            return [(names[: count + 1], np.column_stack([matrix, -np.ones(len(matrix))]))]
        parts = np.split(np.arange(count), [self.source.get("inflating", 0)])
        return [([names[j] for j in part], matrix[:, part]) for part in parts if len(part)]

    def _null_options(self, means: list[float]) -> dict[str, Any]:
        columns = ["inflate_const", "const"][-len(means) :]
        further = dict(list(self.coefficients.items())[len(self.columns) :])
        if "levels" in self.source:
            further[next(iter(further))] = 0.0
        return {
            "coefficients": dict(zip(columns, means, strict=True)) | further,
            "columns": columns,
            "_source": {**self.source, "inflating": len(means) - 1},
        }

    def at_each(self, call: Callable[..., Array], values: Values, columns: Columns) -> Array:
        """For each parameter vector, `call` on statsmodels' model of these rows."""
        points = np.hstack(np.broadcast_arrays(*(values[name] for name in self.coefficients)))
        is_shared = all(column.ndim == 1 for column in columns.values())
        found: list[Array] = []
        for number, point in enumerate(points):
            if not (found and is_shared):
                own = {n: c if c.ndim == 1 else c[number % len(c)] for n, c in columns.items()}
                outcomes = own.get(OUTCOME, np.ones(len(self._columns_in(own)[0])))
                model = self.statsmodels_model(outcomes, own)
            found.append(call(model, point))
        return np.array(found)

    def _glm_arguments(self, point: Array) -> tuple[Array, float]:
        count = len(self.columns)
        return point[:count], point[count] if len(point) > count else self.source["scale"]

    def logs(self, model: Any, point: Array) -> Array:
        if self.source["model"] != "GLM":
            return model.loglikeobs(point)
        slopes, scale = self._glm_arguments(point)
        return model.family.loglike_obs(
            model.endog, model.predict(slopes), model.var_weights, scale
        )

    def expected(self, model: Any, point: Array) -> Array:
        if self.source["model"] != "GLM":
            return model.predict(point).T
        return model.predict(self._glm_arguments(point)[0]) * model.n_trials

    def drawn(self, rng: np.random.Generator, model: Any, point: Array) -> Array:
        if "levels" in self.source:
            below = model.predict(point).cumsum(axis=1)[:, :-1]
            return 1.0 * (rng.random((len(below), 1)) > below).sum(axis=1)
        if self.source["model"] != "GLM":
            return model.get_distribution(point).rvs(size=len(model.endog), random_state=rng)
        if self.is_quasi or not hasattr(model.family, "get_distribution"):
            raise NotApplicableError(f"statsmodels cannot draw from this {self.source['title']}.")
        slopes, scale = self._glm_arguments(point)
        given: Mapping[str, Any] = {"var_weights": model.var_weights}
        if type(model.family).__name__ == "Binomial":
            given = {"n_trials": model.n_trials.astype(int)}
        return model.family.get_distribution(model.predict(slopes), scale, **given).rvs(
            random_state=rng
        )
