"""Fits and data, reduced to what a figure can show."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import NotApplicableError, unknown
from mdlmodels.base import _inputs
from mdlmodels.base._normal import NormalModel
from mdlmodels.base._profile_results import ProfileResults
from mdlmodels.numerics._arrays import Array
from mdlmodels.report._plots import plot_bars, plot_curves

#: More distinct values than this are binned.
_BINS = 25


def plot_fits(results: Mapping[Any, Any], ax: Any, x: str | None) -> Any:
    """Mean outcomes and predictions against one design column: by default the most telling."""
    first = next(iter(results.values()))
    if all(isinstance(fit, ProfileResults) for fit in results.values()):
        shares = {"Observed": first.frequencies} | {
            n: fit.nml_distribution for n, fit in results.items()
        }
        return plot_bars(pd.DataFrame(shares), "Probability", ax)
    model, sample = first.model, first.model._sample
    if not sample.columns:
        raise NotApplicableError("This model has no design column against which to draw its fit.")
    observed, label = sample.require_outcomes(), sample.outcome_label
    fitted = {
        name: np.asarray(fit.fittedvalues).reshape(len(sample), -1)[:, -1]
        for name, fit in results.items()
    }
    if names := model._prediction_names():
        observed, label = observed == len(names) - 1, f"Share with {label} = {names[-1]}"
    elif (
        isinstance(model, NormalModel)
        and (ends := model._declared_range())
        and np.ptp(ends, axis=1).any()
    ):
        low, high = (end[sample.design.point_of_row] for end in ends)
        observed, label = (observed - low) / (high - low), f"{label}, as a share of its range"
        fitted = {name: (values - low) / (high - low) for name, values in fitted.items()}

    def means(values: Array, name: str) -> pd.Series:
        column, weights = sample.columns[name], sample.weights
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

    by_label = {label: name for name, label in sample.labels.items()} | {
        n: n for n in sample.labels
    }
    if x is not None and x not in by_label:
        raise unknown("design column", x, by_label)
    own = next(iter(fitted.values()))
    name = by_label[x] if x else max(sample.columns, key=lambda name: means(own, name).std(ddof=0))
    curves = {key: means(values, name) for key, values in fitted.items()}
    for key, fit in results.items():
        is_same = list(fit.model._sample.labels.values()) == [sample.labels[name]]
        if is_same and label == sample.outcome_label and fit.model._formula_hook():
            grid = np.linspace(sample.columns[name].min(), sample.columns[name].max(), 300)
            curves[key] = pd.Series(
                _inputs.predict(fit.model, fit.params, grid, False).to_numpy(), grid
            )
    return plot_curves(means(observed, name), curves, label, ax)
