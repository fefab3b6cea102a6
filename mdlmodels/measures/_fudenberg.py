"""Fudenberg et al.'s (2022, 2026) completeness and restrictiveness, in squared error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, NotApplicableError
from mdlmodels._types import Axes, Groups, Seed
from mdlmodels.data._doubts import keeps_doubts
from mdlmodels.data._sample import require_same_data
from mdlmodels.estimation.search._setup import fitter_under
from mdlmodels.families.normal._likelihood import SPREAD, NormalLikelihood
from mdlmodels.measures._eligible import OutcomeRange, point_order
from mdlmodels.measures._estimate import Estimate, ratio_of_means, warn_if_dominated
from mdlmodels.measures._flexibility import FEW_PROFILES, as_profiles, encoded, profile_points
from mdlmodels.models._rivals import ModelOrResults, Models
from mdlmodels.numerics._arrays import Array, Columns, Values, take_rows
from mdlmodels.numerics._parallel import random_stream
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows
from mdlmodels.report._plots import plot_frontier
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.results._measures import problem_of, require_same_coding
from mdlmodels.selection._rivals import data_notes, named


def _least_squares(problem: Problem, points: Array, targets: Array, weights: Array) -> Array:
    """The model's closest predictions to `targets`, of shape (data sets, classes, points).

    A number is one class, and a distribution has a class for each outcome.
    """
    if not problem.family.formula_hook(problem.hooks) or not problem.likelihood.pools_rows:
        raise NotApplicableError(
            f"Squared error needs predicted numbers or probabilities that can be fitted, which "
            f"{problem.theory.name} does not give. Use likelihood_flexibility or completeness()."
        )
    likelihood, columns, count = problem.likelihood, take_rows(problem.points, points), len(targets)

    def predictions(values: Values, _: Columns) -> Array:
        found = likelihood.expectation(values, columns)
        return found.reshape(len(found), -1)

    squares, flat = NormalLikelihood(predictions, 0.0, np.inf), targets.reshape(count, -1)
    weights = np.broadcast_to(weights[:, None], targets.shape).reshape(count, -1)
    batches = Batches(squares, {SPREAD: np.ones(flat.shape[1])})
    batch = batches.at_points(np.arange(flat.shape[1]), flat, weights)
    theta = fitter_under(problem, squares, thorough=count <= FEW_PROFILES).fit(batch).theta
    with np.errstate(all="ignore"):
        return predictions(problem.param_map.values_at(theta), columns).reshape(targets.shape)


def _targets(problem: Problem, eligible: Any) -> tuple[Array, bool]:
    """Eligible prediction rules, shape (rules, classes, points), and whether they are all."""
    names = problem.family.alternatives
    if names is None:
        return encoded(problem, as_profiles(problem, eligible))[0][:, None], False
    if type(eligible) is OutcomeRange:
        size = (eligible.n_draws, len(point_order(problem)))
        return random_stream(eligible.seed).dirichlet(np.ones(len(names)), size).transpose(
            0, 2, 1
        ), False
    given = np.empty(0) if isinstance(eligible, OutcomeRange) else np.asarray(eligible)
    if given.ndim == 2 and given.dtype.kind == "f" and (given % 1 != 0).any():
        if not ((given >= 0) & (given <= 1)).all():
            raise DataError("Eligible probabilities must lie in [0, 1].")
        if problem.family.is_per_subject and given.shape[1] == len(names):
            return given[:, :, None], False
        if len(names) == 2:
            return np.stack([1 - given, given], axis=1), False
    codes = encoded(problem, as_profiles(problem, eligible))[0]
    return (codes[:, None] == np.arange(len(names))[:, None]).astype(float), True


def _discrepancies(problem: Problem, targets: Array, reference: Problem) -> Array:
    points = profile_points(problem, targets.shape[2], reference)
    closest = _least_squares(problem, points, targets, np.ones((1, len(points))))
    return ((closest - targets) ** 2).mean(axis=(1, 2))


def _restrictiveness(own: Array, base: Array, is_whole: bool) -> Estimate:
    if not base.any():
        raise DataError(
            "The baseline fits every eligible profile, so restrictiveness is undefined."
        )
    ratio = ratio_of_means(own, base)
    if is_whole:
        return Estimate(ratio.value, 0.0)
    warn_if_dominated(base, "the restrictiveness")
    return ratio


@progress("Restrictiveness")
def restrictiveness(
    model: ModelOrResults, baseline: ModelOrResults, eligible: ArrayLike | OutcomeRange
) -> Estimate:
    """The model's mean squared distance from eligible profiles, relative to the baseline's.

    It is 1 for a model no more flexible than the baseline, and 0 for one that fits everything.
    Distances are in the outcome's units, or between probabilities, with each model at its
    closest. The parameters are those of `likelihood_flexibility`; for a binary choice,
    `eligible` may also hold probabilities of the second alternative.

    Parameters
    ----------
    model : model or results
        The model to measure.
    baseline : model or results
        The simple model against which the others are measured.
    eligible : array_like or sampler
        The outcomes that are possible in principle; see `likelihood_flexibility`.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design()
    >>> ev, dt = (cls(None, lotteries) for cls in (mdl.ExpectedValue, mdl.DualTheory))
    >>> mdl.restrictiveness(dt, ev, mdl.OutcomeRange(500)).value < 0.6
    True
    """
    problem, rival = problem_of(model), problem_of(baseline, "baseline")
    targets, is_whole = _targets(problem, eligible)
    own, base = (_discrepancies(each, targets, problem) for each in (problem, rival))
    return _restrictiveness(own, base, is_whole)


@progress("Completeness")
def predictive_completeness(
    model: ModelOrResults,
    baseline: ModelOrResults,
    folds: int = 10,
    groups: Groups | None = None,
    seed: Seed = 0,
) -> Estimate:
    """The share of the lookup table's gain over the baseline that the model reaches.

    Errors are squared and cross-validated, and both models are fitted by least squares. The
    lookup table predicts each design point's mean in the training rows, so points must repeat.

    Parameters
    ----------
    model, baseline : models or results
        Of the same rows.
    folds : int
        The number of folds of the cross-validation.
    groups : str or array_like, optional
        Rows that are held out together. The standard error then allows for their correlation.
    seed : int
        The seed of the random numbers.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> baseline = mdl.Exponential.from_formula("weight ~ delay", data, fixed={"delta": 0.05})
    >>> round(mdl.predictive_completeness(model, baseline, groups="subject").value, 1)
    1.0
    """
    problem, rival = problem_of(model), problem_of(baseline, "baseline")
    require_same_data({"the model": problem.sample, "the baseline": rival.sample})
    if problem.family.is_per_subject or rival.family.is_per_subject:
        raise NotApplicableError(
            "A subject with parameters of its own cannot be held out. Use completeness()."
        )
    sample, names = problem.sample, problem.family.alternatives
    outcomes = sample.require_outcomes()
    targets = (
        outcomes[None] if names is None else (outcomes == np.arange(len(names))[:, None]) * 1.0
    )
    clusters = None if groups is None else sample.groups(groups, "groups")[0]
    dealt = sample.units.joined(clusters).folds(as_count(folds, "folds", 2), random_stream(seed))
    held_out = np.array(list(dealt))
    training = sample.weights - held_out

    def predictions(each: Problem, *, lookup: bool) -> tuple[Array, Array]:
        point = each.sample.design.point_of_row
        counts = np.array([np.bincount(point, weights) for weights in training])
        sums = np.array([[np.bincount(point, w * target) for target in targets] for w in training])
        means = sums / np.maximum(counts, 1)[:, None]
        found = means if lookup else _least_squares(each, np.arange(counts.shape[1]), means, counts)
        return found[:, :, point], counts[:, point] == 0

    table, is_unseen = predictions(problem, lookup=True)
    if (held_out * is_unseen).sum() > 0.05 * sample.nobs:
        raise DataError(
            "The lookup table needs design points that repeat, but over 5% of the held-out rows "
            "have one that their training rows lack. Pool subjects, or use completeness(entropy=)."
        )
    own, base = (predictions(each, lookup=False)[0] for each in (problem, rival))
    table = np.where(is_unseen[:, None], base, table)
    own, base, table = (
        (((p - targets) ** 2).sum(axis=1) * held_out).sum(axis=0) for p in (own, base, table)
    )
    gain, most = base - own, base - table
    if not most.sum() > 0:
        raise DataError(
            "The lookup table predicts no better than the baseline, so there is nothing to "
            "complete."
        )
    if clusters is not None:
        return ratio_of_means(np.bincount(clusters, gain), np.bincount(clusters, most))
    per_row = np.maximum(sample.weights, 1)
    return ratio_of_means(gain / per_row, most / per_row, sample.weights)


@keeps_doubts
@progress("Frontier")
def frontier(
    models: Models,
    baseline: ModelOrResults,
    eligible: ArrayLike | OutcomeRange,
    folds: int = 10,
    groups: Groups | None = None,
    seed: Seed = 0,
) -> "Frontier":
    """Each model's predictive completeness and restrictiveness, and which no other beats on both.

    `models` is a dict or a list. The other parameters are those of `predictive_completeness` and
    `restrictiveness`. All models meet the same folds and the same eligible profiles.

    Parameters
    ----------
    models : dict or list
        Models of the same rows, or their results.
    baseline : model or results
        The simple model against which the others are measured.
    eligible : array_like or sampler
        The outcomes that are possible in principle; see `likelihood_flexibility`.
    folds : int
        The number of folds of the cross-validation.
    groups : str or array_like, optional
        Rows that stay together, such as those of a subject.
    seed : int
        The seed of the random numbers.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> baseline = mdl.Exponential.from_formula("weight ~ delay", data, fixed={"delta": 0.05})
    >>> mdl.frontier([model], baseline, mdl.DecreasingWeights(50)).table.on_frontier.tolist()
    [True]
    """
    items = named(models)
    rivals = {name: problem_of(item, str(name)) for name, item in items.items()}
    require_same_coding(rivals)
    reference = next(iter(rivals.values()))
    targets, is_whole = _targets(reference, eligible)
    base = _discrepancies(problem_of(baseline, "baseline"), targets, reference)
    rows = {}
    for name, problem in rivals.items():
        complete = predictive_completeness(items[name], baseline, folds, groups, seed)
        strict = _restrictiveness(_discrepancies(problem, targets, reference), base, is_whole)
        rows[name] = (complete.value, complete.error, strict.value, strict.error)
    note = f"Squared errors, over {folds} folds and {len(targets):,} eligible profiles."
    found = Frontier(rows, note)
    found.notes += data_notes(map(Rows, rivals.values()))
    return found


class Frontier(Report):
    """What `frontier` returns.

    Attributes
    ----------
    table : DataFrame
        A row a model: completeness, restrictiveness, their standard errors, and on_frontier.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> baseline = mdl.Exponential.from_formula("weight ~ delay", data, fixed={"delta": 0.05})
    >>> mdl.frontier(models, baseline, mdl.DecreasingWeights(50)).table.restrictiveness.idxmax()
    'Exponential'
    """

    def __init__(self, rows: Mapping[Any, tuple[float, ...]], note: str) -> None:
        index = pd.Index(list(rows), name="model", tupleize_cols=False)
        columns = ["completeness", "completeness_se", "restrictiveness", "restrictiveness_se"]
        self.table, self.notes = pd.DataFrame(list(rows.values()), index, columns), [note]
        both = self.table[["completeness", "restrictiveness"]].to_numpy()
        leads = both[:, None] - both
        self.table["on_frontier"] = ~(
            (leads >= -1e-9).all(axis=2) & (leads > 1e-9).any(axis=2)
        ).any(axis=0)

    def summary(self) -> Summary:
        """The two measures, with the models on the frontier marked."""
        notes = [
            "Higher is better in both; no other model beats a marked one on both.",
            *self.notes,
        ]
        table = Table(self.table, winners=self.table[["on_frontier"]])
        return Summary("Completeness and restrictiveness", [table], notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the models and the frontier."""
        return plot_frontier(self.table, ax)
