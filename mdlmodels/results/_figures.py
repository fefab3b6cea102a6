"""Fits and data, reduced to what a figure can show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import NotApplicableError, unknown
from mdlmodels.data._parts import AVAILABLE, is_part
from mdlmodels.families.latent._likelihood import CEILING, FLOOR
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._problem import Problem
from mdlmodels.report._plots import plot_bars, plot_calibration, plot_curves
from mdlmodels.results._measures import kernel_of

#: More distinct values than this are binned.
_BINS = 25
#: A column that explains less of the predictions' variance would give a zigzag, not a curve.
_TELLING = 0.9


@dataclass(frozen=True)
class Fitted:
    #: For each of the user's rows; of a choice, the probability of the last alternative.
    fitted: Array
    #: The same at any values of the design's one column, if that can be had.
    at: Callable[[Array], Any] | None = None


def prediction_of(kernel: Kernel, fitted: Any, params: Any) -> Fitted:
    def at(grid: Array) -> Any:
        return kernel.predict(kernel.read(params), grid, False)

    is_curve = all(
        len(own.sample.columns.keys() - {FLOOR, CEILING}) == 1
        and own.family.formula_hook(own.hooks)
        for own in kernel.parts.values()
    )
    return Fitted(_last(fitted), at if is_curve else None)


def _last(predicted: Any) -> Array:
    return np.asarray(predicted).reshape(len(predicted), -1)[:, -1]


def plot_fits(results: Mapping[Any, Any], ax: Any, x: str | None) -> Any:
    first = next(iter(results.values()))
    kernels = {name: kernel_of(fit) for name, fit in results.items()}
    if all(kernel.family.is_per_subject for kernel in kernels.values()):
        shares = {"Observed": first.frequencies} | {
            n: fit.nml_distribution for n, fit in results.items()
        }
        return plot_bars(pd.DataFrame(shares), "Probability", ax)
    predictions = {
        name: prediction_of(kernels[name], fit.fittedvalues, fit.params)
        for name, fit in results.items()
    }
    return plot_predictions(first, predictions, ax, x)


def plot_predictions(
    results: Any,
    predictions: Mapping[Any, Fitted],
    ax: Any,
    x: str | None,
    members: Mapping[Any, Array] | None = None,
) -> Any:
    """Against a design column that tells the story, if there is one; else against the predictions.

    With `members`, each prediction is of rows with those weights, and has observations of its own.
    """
    problem = kernel_of(results).reference
    sample = problem.sample.as_given
    if not (design := [name for name in sample.columns if not is_part(name)]):
        raise NotApplicableError("This model has no design column against which to draw its fit.")
    by_label = {sample.labels[name]: name for name in design} | {name: name for name in design}
    if x is not None and x not in by_label:
        raise unknown("design column", x, by_label)
    observed, label, low, width = _observed(problem, results)
    fitted = {name: (each.fitted - low) / width for name, each in predictions.items()}
    weights = sample.weights * sample.columns.get(AVAILABLE, 1)
    own = {name: weights * (1 if members is None else members[name]) for name in fitted}
    leading = next(iter(fitted.values()))
    columns = _columns(problem, design)
    explained = {name: _explained(column, leading, weights) for name, column in columns.items()}
    name = by_label[x] if x else max(explained, key=explained.__getitem__)
    if x is None and len(design) > 1 and explained[name] < _TELLING:
        found = {
            key: _means(values, observed, own[key], _BINS // 2) for key, values in fitted.items()
        }
        return plot_calibration(found, label, ax)
    column = sample.columns[name] if x else columns[name]
    shown = (
        name
        if name not in design
        else sample.labels[name]
        if isinstance(sample.labels[name], str)
        else name
    )
    curves = {key: _means(column, values, own[key]) for key, values in fitted.items()}
    low_end, high_end = column.min(), column.max()
    is_skewed = low_end > 0 and high_end > 100 * low_end and high_end > 10 * np.median(column)
    grid = (np.geomspace if is_skewed else np.linspace)(low_end, high_end, 300)
    for key, each in predictions.items():
        if each.at and len(design) == 1 and np.ndim(low) == 0:
            curves[key] = pd.Series(_last(each.at(grid)), grid)
    points = {None: weights} if members is None else own
    means = {key: _means(column, observed, counted) for key, counted in points.items()}
    ax = plot_curves(means, curves, shown, label, ax)
    if is_skewed:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    return ax


def _observed(problem: Problem, results: Any) -> tuple[Array, str, Any, Any]:
    """The outcomes on a common scale, their name, and that scale's origin and unit."""
    family, sample = problem.family, problem.sample.as_given
    observed, label = sample.require_outcomes(), sample.outcome_label
    if sample is not problem.sample:
        return observed, "Share chosen", 0, 1
    if names := family.alternatives:
        return observed == len(names) - 1, f"Share with {label} = {names[-1]}", 0, 1
    if family.is_latent:  # on the scale of the predictions
        observed, label = np.asarray(results.fittedvalues + results.resid), f"Latent {label}"
    if (ends := family.outcome_range(sample, declared=True)) and np.ptp(ends, axis=1).any():
        low, high = (end[sample.design.point_of_row] for end in ends)
        return (observed - low) / (high - low), f"{label}, as a share of its range", low, high - low
    return observed, label, 0, 1


def _columns(problem: Problem, design: list[str]) -> dict[str, Array]:
    """The design, and for a single lottery the chance of its better payoff, whichever is first."""
    columns = problem.sample.as_given.columns
    found = {name: columns[name] for name in design}
    if len(lotteries := problem.theory.instance.lottery_columns) == 1:
        p, x, z = (columns[name] for name in next(iter(lotteries.values())))
        return {"Probability of the best payoff": np.where(x >= z, p, 1 - p).round(12)} | found
    return found


def _bins(column: Array, weights: Array, most: int) -> Array:
    edges = np.unique(column)
    if len(edges) > most:
        order = np.argsort(column)
        edges = column[order][
            np.searchsorted(weights[order].cumsum(), np.arange(most) / most * weights.sum())
        ]
    return np.searchsorted(edges, column, side="right")


def _means(column: Array, values: Array, weights: Array, most: int = _BINS) -> pd.Series:
    counts = np.bincount(bins := _bins(column, weights, most), weights)
    is_seen = counts > 1e-6 * counts.max()
    place, mean = (
        np.bincount(bins, weights * v)[is_seen] / counts[is_seen] for v in (column, values)
    )
    return pd.Series(mean, place)


def _explained(column: Array, values: Array, weights: Array) -> float:
    counts = np.bincount(bins := _bins(column, weights, _BINS // 2), weights)
    centred = values - np.average(values, weights=weights)
    between = (np.bincount(bins, weights * centred) ** 2 / np.maximum(counts, 1e-300)).sum()
    return float(between / (weights @ centred**2 or 1))
