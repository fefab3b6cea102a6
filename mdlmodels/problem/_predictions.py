"""Predictions and draws at given parameters."""

from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError
from mdlmodels.data._lotteries import rows_joined
from mdlmodels.data._new_rows import new_columns
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.data._sample import Sample
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.problem._mixture import MixtureProblem
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import validate


def values_of(problem: Problem, params: Any, *, check: bool = False) -> dict[str, Array]:
    return problem.param_map.values_at(problem.space.read(params, check=check)[None])


def draw(problem: Problem, theta: Array, rng: np.random.Generator) -> Array:
    """An outcome for each row of parameters and each observation."""
    columns = take_rows(problem.row_columns, problem.sample.observed_rows)
    with np.errstate(all="ignore"):
        return problem.likelihood.draw(problem.param_map.values_at(theta), columns, rng)


def draw_mixture(problem: MixtureProblem, params: Array, rng: np.random.Generator) -> Array:
    running = problem.shares(params).cumsum(axis=1)[:, :-1, None]
    chosen = (rng.random((len(params), 1, len(problem.subjects))) >= running).sum(axis=1)
    chosen = chosen[:, problem.subject_of_row[problem.sample.observed_rows]]
    drawn = np.empty(chosen.shape)
    for position, (own, places) in enumerate(
        zip(problem.given.values(), problem.places, strict=True)
    ):
        np.copyto(drawn, draw(own, params[:, places], rng), where=chosen == position)
    return drawn


def as_written(problem: Problem, drawn: Array, size: int | None, params: Any) -> Array:
    """Drawn outcomes as the user would write them."""
    if not np.isfinite(drawn).all():
        raise DataError(f"The model is undefined at {params!r}. Choose other values.")
    columns = take_rows(problem.row_columns, problem.sample.observed_rows)
    return problem.sample.by_row(
        problem.family.decode(drawn[0] if size is None else drawn, columns)
    )


def simulate(problem: Problem, params: Any, size: int | None, seed: Any) -> Array:
    point, count = (
        problem.space.read(params, check=True),
        1 if size is None else as_count(size, "size", 1),
    )
    drawn = draw(problem, np.tile(point, (count, 1)), np.random.default_rng(seed))
    return as_written(problem, drawn, size, params)


def rows_to_predict(sample: Sample, exog: Any, transform: bool) -> tuple[Columns, pd.Index]:
    sample = sample.as_given
    return (sample.columns, sample.index) if exog is None else new_columns(sample, exog, transform)


def predict(problem: Problem, params: Any, exog: Any, transform: bool) -> Any:
    values, sample = values_of(problem, params), problem.sample
    columns, index = rows_to_predict(sample, exog, transform)
    known = sample.arrange(columns, len(index))
    if exog is not None:
        validate(problem.hooks.instance, sample, take_rows(columns, known.rows), index[known.rows])
        _check_shown(problem, known.columns)
    names = problem.family.alternatives if sample is sample.as_given else None
    result = np.full((len(index), len(names)) if names else len(index), np.nan)
    if known.rows.size:
        with np.errstate(all="ignore"):
            found = problem.likelihood.expectation(values, known.columns or {"_point": np.zeros(1)})
        result[known.rows] = known.by_row(found[0])
    return pd.DataFrame(result, index, list(names)) if names else pd.Series(result, index)


def residuals(problem: Problem, params: Any, fitted: Any) -> Any:
    def scales() -> Array:
        found = problem.likelihood.scales(values_of(problem, params), problem.row_columns)
        return found.reshape(-1, len(problem.sample))[0]

    return problem.family.residuals(problem.sample, fitted, scales)


def _check_shown(problem: Problem, columns: Columns) -> None:
    """Refuse to predict where a parameter matters that the fitted design left out."""
    if not problem.space.left_out:
        return
    known, columns = map(offered_alternatives, (problem.sample.design.observed, columns))
    hidden = problem.theory.hidden_by(rows_joined(known, columns))
    for name, reason in problem.space.left_out.items():
        if name not in hidden:
            raise DataError(
                f"These rows depend on {name}, which the model left out because {reason}. "
                f"Give it a value with fixed={{{name!r}: ...}}, or fit rows that show it."
            )
