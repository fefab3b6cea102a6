"""The kernel of a pooled model, in which each observation is a unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.data._lotteries import rows_joined
from mdlmodels.data._new_rows import new_columns
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.data._sample import Sample
from mdlmodels.data._units import Units
from mdlmodels.numerics._arrays import Array, Columns, blocks, take_rows
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import validate


@dataclass(frozen=True, eq=False)
class Rows(Kernel):
    """`loglikes` has a column for each of the sample's rows, with one observation of that row."""

    problem: Problem

    @property
    def name(self) -> str:
        return self.problem.theory.name

    @property
    def parts(self) -> Mapping[str, Problem]:
        return {"": self.problem}

    @property
    def space(self) -> ParameterSpace:
        return self.problem.space

    @property
    def units(self) -> Units:
        return self.sample.units

    def with_parts(self, parts: Mapping[str, Problem]) -> "Rows":
        return Rows(*parts.values())

    def model(self) -> Any:
        return self.problem.model()

    def describes(self, model: Any) -> bool:
        return self.problem.theory.definition.matches(model)

    @np.errstate(all="ignore")
    def loglikes(self, params: Array) -> Array:
        problem = self.problem
        values, noise = problem.param_map.split(params)
        outcomes = problem.sample.require_outcomes()
        return problem.likelihood.row_loglikes(values, noise, problem.row_columns, outcomes)

    @np.errstate(all="ignore")
    def loglike(self, params: Array) -> Array:
        """From the batch, in which equal rows are merged."""
        problem = self.problem
        totals = [
            problem.likelihood.loglike_at(*problem.param_map.split(params[rows]), problem.batch)
            for rows in blocks(len(params), problem.batch.outcomes.shape[1])
        ]
        return np.concatenate(totals)

    @np.errstate(all="ignore")
    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        problem = self.problem
        columns = take_rows(problem.row_columns, problem.sample.observed_rows)
        return problem.likelihood.draw(problem.param_map.values_at(params), columns, rng)

    @np.errstate(all="ignore")
    def predict(self, params: Array, exog: Any, transform: bool) -> Any:
        problem, sample = self.problem, self.sample
        columns, index = rows_to_predict(sample, exog, transform)
        complete = sample.arrange(columns, len(index))
        if exog is not None:
            given = take_rows(columns, complete.rows)
            validate(problem.hooks.instance, sample, given, index[complete.rows])
            self._check_shown(complete.columns)
        names = problem.family.alternatives if sample is sample.as_given else None
        result = np.full((len(index), len(names)) if names else len(index), np.nan)
        if complete.rows.size:
            values = problem.param_map.values_at(params[None])
            design = complete.columns or {"_point": np.zeros(1)}
            (expected,) = problem.likelihood.expectation(values, design)
            result[complete.rows] = complete.by_row(expected)
        return pd.DataFrame(result, index, list(names)) if names else pd.Series(result, index)

    def residuals(self, params: Array, fitted: Any) -> Any:
        problem = self.problem

        def scales() -> Array:
            values = problem.param_map.values_at(params[None])
            scales = problem.likelihood.scales(values, problem.row_columns)
            return scales.reshape(-1, len(problem.sample))[0]

        return problem.family.residuals(problem.sample, fitted, scales)

    def _check_shown(self, columns: Columns) -> None:
        """Refuse to predict where a parameter matters that the fitted design left out."""
        if not self.space.left_out:
            return
        fitted = offered_alternatives(self.sample.design.observed)
        hidden = self.problem.theory.hidden_by(rows_joined(fitted, offered_alternatives(columns)))
        for name, reason in self.space.left_out.items():
            if name not in hidden:
                raise DataError(
                    f"These rows depend on {name}, which the model left out because {reason}. "
                    f"Give it a value with fixed={{{name!r}: ...}}, or fit rows that show it."
                )


def rows_to_predict(sample: Sample, exog: Any, transform: bool) -> tuple[Columns, pd.Index]:
    sample = sample.as_given
    return (sample.columns, sample.index) if exog is None else new_columns(sample, exog, transform)
