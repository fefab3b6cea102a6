"""Fits and data, reduced to what a figure can show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import NotApplicableError, unknown
from mdlmodels.data._parts import AVAILABLE, is_part
from mdlmodels.families.latent._likelihood import CEILING, FLOOR
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._predictions import predict
from mdlmodels.report._plots import plot_bars, plot_curves
from mdlmodels.results._measures import problem_of

#: More distinct values than this are binned.
_BINS = 25


def plot_fits(results: Mapping[Any, Any], ax: Any, x: str | None) -> Any:
    """Mean outcomes and predictions against one design column: by default the most telling."""
    first = next(iter(results.values()))
    problems = {name: problem_of(fit) for name, fit in results.items()}
    if all(problem.family.is_per_subject for problem in problems.values()):
        shares = {"Observed": first.frequencies} | {
            n: fit.nml_distribution for n, fit in results.items()
        }
        return plot_bars(pd.DataFrame(shares), "Probability", ax)
    family, observations = problem_of(first).family, problem_of(first).sample
    sample = observations.as_given
    if not (design := [name for name in sample.columns if not is_part(name)]):
        raise NotApplicableError("This model has no design column against which to draw its fit.")
    observed, label = sample.require_outcomes(), sample.outcome_label
    if family.is_latent:  # on the scale of the predictions
        observed, label = np.asarray(first.fittedvalues + first.resid), f"Latent {label}"
    weights = sample.weights * sample.columns.get(AVAILABLE, 1)
    fitted = {
        name: np.asarray(fit.fittedvalues).reshape(len(sample), -1)[:, -1]
        for name, fit in results.items()
    }
    if sample is not observations:
        label = "Share chosen, where available"
    elif names := family.alternatives:
        observed, label = observed == len(names) - 1, f"Share with {label} = {names[-1]}"
    elif (ends := family.outcome_range(sample, declared=True)) and np.ptp(ends, axis=1).any():
        low, high = (end[sample.design.point_of_row] for end in ends)
        observed, label = (observed - low) / (high - low), f"{label}, as a share of its range"
        fitted = {name: (values - low) / (high - low) for name, values in fitted.items()}

    def means(values: Array, name: str) -> pd.Series:
        column = sample.columns[name]
        edges = np.unique(column)
        edges = edges if len(edges) <= _BINS else np.quantile(column, np.arange(_BINS) / _BINS)
        bins = np.searchsorted(edges, column, side="right")
        counts = np.bincount(bins, weights)
        place, mean = (
            np.bincount(bins, weights * v)[counts > 0] / counts[counts > 0]
            for v in (column, values)
        )
        shown = sample.labels[name]
        return pd.Series(mean, pd.Index(place, name=shown if isinstance(shown, str) else name))

    by_label = {sample.labels[name]: name for name in design} | {name: name for name in design}
    if x is not None and x not in by_label:
        raise unknown("design column", x, by_label)
    own = next(iter(fitted.values()))
    name = by_label[x] if x else max(design, key=lambda name: means(own, name).std(ddof=0))
    curves = {key: means(values, name) for key, values in fitted.items()}
    for key, problem in problems.items():
        is_same = [v for n, v in problem.sample.labels.items() if n not in (FLOOR, CEILING)] == [
            sample.labels[name]
        ]
        if (
            is_same
            and label.removeprefix("Latent ") == sample.outcome_label
            and problem.family.formula_hook(problem.hooks)
        ):
            grid = np.linspace(sample.columns[name].min(), sample.columns[name].max(), 300)
            curves[key] = pd.Series(
                predict(problem, results[key].params, grid, False).to_numpy(), grid
            )
    return plot_curves(means(observed, name), curves, label, ax)
