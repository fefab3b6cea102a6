"""Predictions and draws at given parameters."""

from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError
from mdlmodels.data._intake import new_columns
from mdlmodels.data._sample import Sample
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import validate


def values_of(problem: Problem, params: Any, *, check: bool = False) -> dict[str, Array]:
    return problem.param_map.values_at(problem.space.read(params, check=check)[None])


def simulate(problem: Problem, params: Any, size: int | None, seed: Any) -> Array:
    sample, values = problem.sample, values_of(problem, params, check=True)
    count = 1 if size is None else as_count(size, "size", 1)
    columns = take_rows(
        problem.row_columns, np.repeat(np.arange(len(sample)), sample.weights.astype(int))
    )
    with np.errstate(all="ignore"):
        many = take_rows(values, np.zeros(count, dtype=int))
        drawn = problem.likelihood.draw(many, columns, np.random.default_rng(seed))
    if not np.isfinite(drawn).all():
        raise DataError(f"The model is undefined at {params!r}. Choose other values.")
    return problem.family.decode(drawn[0] if size is None else drawn)


def rows_to_predict(sample: Sample, exog: Any, transform: bool) -> tuple[Columns, pd.Index]:
    return (sample.columns, sample.index) if exog is None else new_columns(sample, exog, transform)


def predict(problem: Problem, params: Any, exog: Any, transform: bool) -> Any:
    values, family = values_of(problem, params), problem.family
    columns, index = rows_to_predict(problem.sample, exog, transform)
    complete = np.flatnonzero(~np.isnan([np.zeros(len(index)), *columns.values()]).any(axis=0))
    known = take_rows(columns, complete)
    if exog is not None:
        validate(problem.hooks.instance, problem.sample, known, index[complete])
        _check_shown(problem, known)
    names = family.alternatives
    result = np.full((len(index), len(names)) if names else len(index), np.nan)
    if complete.size:
        with np.errstate(all="ignore"):
            found = problem.likelihood.expectation(values, family.with_own_columns(known))
        result[complete] = found[0].T
    return pd.DataFrame(result, index, list(names)) if names else pd.Series(result, index)


def _check_shown(problem: Problem, columns: Columns) -> None:
    """Refuse to predict where a parameter matters that the fitted design left out."""
    known = problem.sample.design.observed
    hidden = problem.theory.hidden_by({n: np.append(known[n], columns[n]) for n in known})
    for name, reason in problem.space.left_out.items():
        if name not in hidden:
            raise DataError(
                f"These rows depend on {name}, which the model left out because {reason}. "
                f"Give it a value with fixed={{{name!r}: ...}}, or fit rows that show it."
            )
