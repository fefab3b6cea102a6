"""Fudenberg et al.'s (2022, 2026) completeness and restrictiveness, in squared error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, NotApplicableError
from mdlmodels.base._measures import model_of, require_same_data
from mdlmodels.base._model import MDLModel
from mdlmodels.base._parallel import random_stream
from mdlmodels.base._profile import ProfileModel, Tabulated
from mdlmodels.base._rivals import models_of, named
from mdlmodels.measures._eligible import OutcomeRange, point_order
from mdlmodels.measures._estimate import Estimate, ratio_of_means, warn_if_dominated
from mdlmodels.measures._flexibility import as_profiles, profile_points
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._folds import Folds
from mdlmodels.numerics._likelihood import Batch
from mdlmodels.numerics._normal import SPREAD, NormalLikelihood
from mdlmodels.numerics._parameters import as_count
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table


def _least_squares(model: MDLModel, points: Array, targets: Array, weights: Array) -> Array:
    """The model's closest predictions to `targets`, of shape (data sets, classes, points).

    A number is one class, and a distribution has a class for each outcome.
    """
    if isinstance(model, Tabulated) or not model._engine.likelihood.pools_rows:
        raise NotApplicableError(
            f"Squared error needs predicted numbers or probabilities that can be fitted, which "
            f"{type(model).__name__} does not give. Use likelihood_flexibility or completeness()."
        )
    engine, count = model._engine, len(targets)
    own, columns = (
        engine.likelihood,
        {name: column[points] for name, column in engine.points.items()},
    )

    assert isinstance(own, Categorical | NormalLikelihood)
    predict = own.probabilities if isinstance(own, Categorical) else own.mean

    def predictions(values: Values, _: Columns) -> Array:
        found = predict(values, columns)
        return found.reshape(len(found), -1)

    flat = targets.reshape(count, -1)
    weights = np.broadcast_to(weights[:, None], targets.shape).reshape(count, -1)
    totals = np.column_stack([weights.sum(axis=1), np.zeros((count, 2))])
    batch = Batch({SPREAD: np.ones(flat.shape[1])}, weights, flat, totals)
    fitter = engine.fitter_for(NormalLikelihood(predictions, 0.0, np.inf), thorough=count <= 200)
    with np.errstate(all="ignore"):
        return predictions(fitter.domain.values_at(fitter.fit(batch).theta), columns).reshape(
            targets.shape
        )


def _targets(model: MDLModel, eligible: Any) -> tuple[Array, bool]:
    """Eligible prediction rules, shape (rules, classes, points), and whether they are all."""
    names = model._prediction_names()
    if names is None:
        profiles = as_profiles(model, eligible)
        return model._encode(pd.Series(profiles.ravel()), "eligible").reshape(
            len(profiles), 1, -1
        ), False
    if type(eligible) is OutcomeRange:
        size = (eligible.n_draws, len(point_order(model)))
        return random_stream(eligible.seed).dirichlet(np.ones(len(names)), size).transpose(
            0, 2, 1
        ), False
    given = np.empty(0) if isinstance(eligible, OutcomeRange) else np.asarray(eligible)
    if given.ndim == 2 and given.dtype.kind == "f" and (given % 1 != 0).any():
        if not ((given >= 0) & (given <= 1)).all():
            raise DataError("Eligible probabilities must lie in [0, 1].")
        if isinstance(model, ProfileModel) and given.shape[1] == len(names):
            return given[:, :, None], False
        if len(names) == 2:
            return np.stack([1 - given, given], axis=1), False
    profiles = as_profiles(model, eligible)
    codes = model._encode(pd.Series(profiles.ravel()), "eligible").reshape(profiles.shape)
    return (codes[:, None] == np.arange(len(names))[:, None]).astype(float), True


def _discrepancies(model: MDLModel, targets: Array, reference: MDLModel) -> Array:
    if np.isnan(targets).any():
        raise DataError("eligible has missing values. Complete those profiles, or drop them.")
    points = profile_points(model, targets.shape[2], reference)
    closest = _least_squares(model, points, targets, np.ones((1, len(points))))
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


def restrictiveness(model: Any, baseline: Any, eligible: Any) -> Estimate:
    """The model's mean squared distance from eligible profiles, relative to the baseline's.

    It is 1 for a model no more flexible than the baseline, and 0 for one that fits everything.
    Distances are in the outcome's units, or between probabilities, with each model at its
    closest. The parameters are those of `likelihood_flexibility`; for a binary choice,
    `eligible` may also hold probabilities of the second alternative.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design()
    >>> ev, dt = (cls(None, lotteries) for cls in (mdl.ExpectedValue, mdl.DualTheory))
    >>> mdl.restrictiveness(dt, ev, mdl.OutcomeRange(500)).value < 0.6
    True
    """
    model, baseline = model_of(model, "model"), model_of(baseline, "baseline")
    targets, is_whole = _targets(model, eligible)
    own, base = (_discrepancies(rival, targets, model) for rival in (model, baseline))
    return _restrictiveness(own, base, is_whole)


def predictive_completeness(
    model: Any, baseline: Any, folds: int = 10, groups: Any = None, seed: Any = 0
) -> Estimate:
    """The share of the lookup table's gain over the baseline that the model reaches.

    Errors are squared and cross-validated, and both models are fitted by least squares. The
    lookup table predicts each design point's mean in the training rows, so points must repeat.

    Parameters
    ----------
    model, baseline : models or results
        Of the same rows.
    folds : int
    groups : str or array_like, optional
        Rows that are held out together. The standard error then allows for their correlation.
    seed : int
    """
    model, baseline = model_of(model, "model"), model_of(baseline, "baseline")
    require_same_data({"the model": model, "the baseline": baseline})
    if model._lacks_criteria or baseline._lacks_criteria:
        raise NotApplicableError(
            "A subject with parameters of its own cannot be held out. Use completeness()."
        )
    sample, names = model._sample, model._prediction_names()
    outcomes = sample.require_outcomes()
    targets = (
        outcomes[None] if names is None else (outcomes == np.arange(len(names))[:, None]) * 1.0
    )
    clusters = None if groups is None else sample.groups(groups, "groups")[0]
    held_out = np.array(
        list(Folds.make(sample.weights, clusters, as_count(folds, "folds", 2), random_stream(seed)))
    )
    training = sample.weights - held_out

    def predictions(rival: MDLModel, *, lookup: bool) -> tuple[Array, Array]:
        point = rival._sample.design.point_of_row
        counts = np.array([np.bincount(point, weights) for weights in training])
        sums = np.array([[np.bincount(point, w * target) for target in targets] for w in training])
        means = sums / np.maximum(counts, 1)[:, None]
        found = (
            means if lookup else _least_squares(rival, np.arange(counts.shape[1]), means, counts)
        )
        return found[:, :, point], counts[:, point] == 0

    table, is_unseen = predictions(model, lookup=True)
    if (held_out * is_unseen).sum() > 0.05 * sample.nobs:
        raise DataError(
            "The lookup table needs design points that repeat, but over 5% of the held-out rows "
            "have one that their training rows lack. Pool subjects, or use completeness(entropy=)."
        )
    own, base = (predictions(rival, lookup=False)[0] for rival in (model, baseline))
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


def frontier(
    models: Any, baseline: Any, eligible: Any, folds: int = 10, groups: Any = None, seed: Any = 0
) -> "Frontier":
    """Each model's predictive completeness and restrictiveness, and which no other beats on both.

    `models` is a dict or a list. The other parameters are those of `predictive_completeness` and
    `restrictiveness`. All models meet the same folds and the same eligible profiles.
    """
    rivals, baseline = models_of(named(models)), model_of(baseline, "baseline")
    reference = next(iter(rivals.values()))
    targets, is_whole = _targets(reference, eligible)
    base = _discrepancies(baseline, targets, reference)
    rows = {}
    for name, model in rivals.items():
        complete = predictive_completeness(model, baseline, folds, groups, seed)
        strict = _restrictiveness(_discrepancies(model, targets, reference), base, is_whole)
        rows[name] = (complete.value, complete.error, strict.value, strict.error)
    note = f"Squared errors, over {folds} folds and {len(targets):,} eligible profiles."
    return Frontier(rows, note)


class Frontier(Report):
    """What `frontier` returns.

    Attributes
    ----------
    table : DataFrame
        A row a model: completeness, restrictiveness, their standard errors, and on_frontier.
    """

    def __init__(self, rows: Mapping[Any, tuple[float, ...]], note: str) -> None:
        index = pd.Index(list(rows), name="model", tupleize_cols=False)
        columns = ["completeness", "completeness_se", "restrictiveness", "restrictiveness_se"]
        self.table, self._note = pd.DataFrame(list(rows.values()), index, columns), note
        both = self.table[["completeness", "restrictiveness"]].to_numpy()
        leads = both[:, None] - both
        self.table["on_frontier"] = ~(
            (leads >= -1e-9).all(axis=2) & (leads > 1e-9).any(axis=2)
        ).any(axis=0)

    def __repr__(self) -> str:
        return str(self)

    def summary(self) -> Summary:
        """The two measures, with the models on the frontier marked."""
        notes = ["Higher is better in both; no other model beats a marked one on both.", self._note]
        table = Table(self.table, winners=self.table[["on_frontier"]])
        return Summary("Completeness and restrictiveness", [table], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the models and the frontier. Returns the axes."""
        from mdlmodels.report._plots import plot_frontier

        return plot_frontier(self.table, ax)
