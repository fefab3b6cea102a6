"""Rivals whose outcomes are increasing functions of one column, on that column's scale.

If a model gives g(y) the density f, it gives y the density f(g(y))·g'(y).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, DataWarning, warn
from mdlmodels.data._sample import require_same_data
from mdlmodels.data._syntax import names_in
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._regression import formula_of

#: The step of the differences, as a share of the outcome, and how far the two sides may differ.
_STEP = 1e-5
_SMOOTH = 1e-2
#: Outcomes are coarse if the log of the slope changes by so much from one value to the next.
_COARSE = 0.25

NOTE = (
    "The outcomes are different functions of one column. llf and all criteria are on that column's "
    "own scale, by the Jacobian, so they differ from those of the single fits."
)


def log_jacobians(rivals: Mapping[Any, Kernel]) -> dict[Any, Array]:
    """Each rival's log g'(y) by row; empty if all have the same outcomes. Others are refused."""
    samples = {name: kernel.sample for name, kernel in rivals.items()}
    try:
        require_same_data(samples)
    except DataError:
        columns = {name: _outcome_column(kernel) for name, kernel in rivals.items()}
        known = {name: rows for name, rows in columns.items() if rows is not None}
        if len(known) < len(rivals):
            raise
        require_same_data(
            {n: samples[n].described(outcomes=rows.to_numpy(float)) for n, rows in known.items()}
        )
        return {name: _log_slopes(name, rivals[name], rows) for name, rows in known.items()}
    return {}


def _outcome_column(kernel: Kernel) -> pd.Series | None:
    """The one column of which a density's outcome is a function, in the fitted rows."""
    problem, sample = kernel.reference, kernel.sample
    if sample.outcomes is None or problem.family.is_latent or problem.family.is_per_subject:
        return None
    if not problem.likelihood.is_continuous:
        return None
    if (written := formula_of(problem)) is None or not len(written[1]):
        is_column = sample.outcome_label.isidentifier()
        return sample.endog if is_column else None
    formula, training = written
    names = [n for n in dict.fromkeys(names_in(formula.outcome or "")) if n in formula.columns]
    if len(names) != 1:
        return None
    if training.index.equals(sample.given_index):
        return training[names[0]].iloc[sample.kept]
    return training[names[0]].loc[sample.index] if training.index.is_unique else None


def _log_slopes(name: Any, kernel: Kernel, column: pd.Series) -> Array:
    y, outcomes = column.to_numpy(float), kernel.sample.require_outcomes()
    if np.array_equal(y, outcomes) or (written := formula_of(kernel.reference)) is None:
        return np.zeros(len(y))
    formula, training = written
    steps = _STEP * np.where(y == 0, np.abs(y[y != 0]).min(), np.abs(y))
    refusal = DataError(
        f"{name} cannot be compared with models of other outcomes: {formula.outcome} does not "
        f"increase smoothly with {column.name} in every row. Give the models the same outcome."
    )
    try:
        below, here, above = (
            formula.evaluate(
                str(formula.outcome), pd.DataFrame({column.name: at}), training
            ).to_numpy(float)
            for at in (y - steps, y, y + steps)
        )
    except DataError:
        raise refusal from None
    is_smooth = np.abs(above - 2 * here + below) < _SMOOTH * (above - below)
    if not is_smooth.all() or (np.diff(outcomes[np.argsort(y)]) < 0).any():
        raise refusal
    levels, first = np.unique(y, return_index=True)
    if len(levels) == 2:  # on two values, every function is a line
        return np.full(len(y), np.log(np.ptp(outcomes) / np.ptp(y)))
    log_slopes = np.log((above - below) / (2 * steps))
    is_step = (np.diff(levels) == 1) & (np.abs(np.diff(log_slopes[first])) > _COARSE)
    if is_step.any() and not (levels % 1).any():
        warn(
            f"{column.name} has small whole values, between which {formula.outcome} is far from "
            "straight, so densities on the two scales compare badly. Prefer models of counts.",
            DataWarning,
        )
    return log_slopes
