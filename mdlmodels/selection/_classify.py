"""Each subject fitted on its own, and counted by the model that each criterion picks."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import ApproximationWarning, listing, warn
from mdlmodels._types import Axes, Groups, Seed
from mdlmodels.complexity._complexity import METHOD_NAMES, doubt_of, margin_of
from mdlmodels.complexity._groups import group_complexities
from mdlmodels.complexity._methods import complexity_or_reason, resolve_method
from mdlmodels.data._doubts import like_labels
from mdlmodels.estimation._criteria import CRITERIA, best, criteria, is_contested, shares
from mdlmodels.estimation._groups import GroupFits, fit_groups
from mdlmodels.models._rivals import Models
from mdlmodels.numerics._progress import progress
from mdlmodels.report._plots import plot_bars
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Number, Table
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._measures import model_of, problem_of, record_of
from mdlmodels.results._summaries import failure_notes
from mdlmodels.selection._cautions import group_cautions
from mdlmodels.selection._rivals import (
    check_chance,
    check_commensurable,
    data_notes,
    fold_count,
    kernels_of,
    named,
    rival_notes,
    shared_notes,
)

#: The pooled length is only set against a sum over groups, whose error is larger still.
_POOLED_TOLERANCE = 0.02


@progress("Classifying")
def classify(
    models: Models,
    by: Groups,
    method: str | None = None,
    folds: int | None = 5,
    seed: Seed = 0,
    n_jobs: int = 1,
) -> "Classification":
    """Fit every model to every group, and count the groups that each criterion gives to each.

    Parameters
    ----------
    models : dict or list
        Models of the same rows, or their results.
    by : str, list of str or array_like
        What defines a group, such as the subject. Designs may differ between groups.
    method : {"fia", "nml"}, optional
        How COMP is computed: by the fast approximation, which is the default, or exactly.
    folds : int or None
        Folds within each group, the same for every model. None skips cross-validation.
    seed : int
        The seed of the random numbers.
    n_jobs : int
        joblib's workers. The result does not depend on it.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data, steps=100)
    >>> print(round(mdl.classify(models, by="subject", folds=None).counts["mdl"].sum()))
    67
    """
    items, folds = named(models), fold_count(folds)
    rivals = kernels_of(items)
    instead = "To classify its subjects, use the assignments of its fit."
    problems = [problem_of(item, str(name), instead) for name, item in items.items()]
    methods = [resolve_method(kernel, method) for kernel in rivals.values()]
    fitted = fit_groups(problems, by, methods, n_jobs, folds, seed)
    group_complexities(fitted, n_jobs=n_jobs)
    how = f"{folds} folds within each group" if folds else "skipped"
    notes = [
        "Counts are of groups; a tie is shared equally. Lengths are in nats, and lower is better. "
        f"COMP is by {METHOD_NAMES[methods[0]]}; cross-validation: {how}.",
        *check_chance(rivals, _charged_misfit(fitted)),
        *data_notes(rivals.values()),
        *like_labels(fitted[0].grouping.keys),
        *shared_notes(rival_notes(rivals, by_group=True)),
        *check_commensurable(rivals),
    ]
    pairs = zip(items.items(), fitted, strict=True)
    results = {name: GroupResults(model_of(item), fits, n_jobs) for (name, item), fits in pairs}
    return Classification(results, notes)


def _charged_misfit(fitted: Sequence[GroupFits]) -> float:
    """With each group's best model, charged half a nat a parameter, which noise alone gains."""
    lengths = np.fmin.reduce([fits.k / 2 - fits.llf for fits in fitted])
    return float(np.nansum(lengths))


class Classification(Report):
    """What `classify` returns.

    Attributes
    ----------
    selected : DataFrame
        Groups by criteria: the winner's name. Tied names are joined by " | ".
    subjects : DataFrame
        A row a group: its observations, each criterion's winner, the lead of MDL's winner in
        nats, and each model's description length and estimates, as ``Hyperbolic:mdl``.
    counts : DataFrame
        Models by criteria: how many groups each wins. A tie is shared equally. A criterion
        that could judge no group is NaN.
    criteria : DataFrame
        A row a group; ``criteria["mdl"]`` has a column a model.
    lengths : DataFrame
        Each model's description length when pooled and when fitted by group. If the second is
        shorter, the groups differ.
    results : dict
        Each model's `GroupResults`.
    failures : Series
        The reason for each group that some model could not fit. Such a group is not counted.
    notes : list of str

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data, steps=100)
    >>> mdl.classify(models, "subject", folds=None).counts["mdl"].idxmax()
    'Exponential'
    """

    def __init__(self, results: Mapping[Any, GroupResults], notes: Sequence[str]) -> None:
        self.results, self._given_notes = dict(results), list(notes)
        names = pd.Index(list(results), name="model", tupleize_cols=False)
        records = {name: record_of(each) for name, each in results.items()}
        tables = [each.table.assign(cv=records[name].cv) for name, each in results.items()]
        keys = tables[0].index
        reasons = np.array([fits.reasons for fits in records.values()])
        self._counted = (reasons == "").all(axis=0)
        first = reasons[(reasons != "").argmax(axis=0), np.arange(len(keys))]
        self.failures = pd.Series(first, keys, name="reason")[~self._counted]
        values = {c: np.column_stack([table[c] for table in tables]) for c in CRITERIA}
        self.criteria = pd.concat(
            {c: pd.DataFrame(v, keys, names) for c, v in values.items()}, axis=1
        )
        # A rival that a fold cannot fit must not lose for that.
        comparable = dict.fromkeys(CRITERIA, self._counted) | {
            "cv": ~np.isnan(values["cv"]).any(axis=1)
        }
        comparable["mdl"] = self._counted & is_contested(values["mdl"])
        wins = {c: shares(values[c]) * comparable[c][:, None] for c in CRITERIA}
        self.counts = pd.DataFrame({c: won.sum(axis=0) for c, won in wins.items()}, names)
        self.counts.loc[:, self.counts.sum() == 0] = np.nan
        self.selected = pd.DataFrame({c: _winners(won, names) for c, won in wins.items()}, keys)
        self.notes = [*notes, *failure_notes(self.failures, "Not counted")]
        self.notes += shared_notes({name: each.notes for name, each in results.items()})
        is_undetermined = np.any([fits.has_undetermined_fold for fits in records.values()], axis=0)
        if is_undetermined.any():
            self.notes.append(
                f"cv leaves out {is_undetermined.sum():,} groups in which a fold does not identify "
                f"a parameter that its held-out rows need: {listing(keys[is_undetermined], 5)}."
            )
        short = self._counted & ~comparable["cv"] & ~is_undetermined
        if short.any() and not np.isnan(values["cv"]).all():
            self.notes.append(f"cv leaves out {short.sum():,} groups with too few rows for a fold.")
        is_separated = np.any([fits.has_separated_fold for fits in records.values()], axis=0)
        if count := (is_separated & comparable["cv"]).sum():
            self.notes.append(
                f"In {count:,} groups a model separates the training rows of a fold, and so all "
                "but rules out a held-out outcome. That decides cv's winner there by accident."
            )
        lacking = {
            name: failure_notes(
                table.reason[self._counted & table.comp.isna()], "No COMP, so MDL passes it over"
            )
            for name, table in zip(results, tables, strict=True)
        }
        self.notes += [
            *shared_notes(lacking),
            *group_cautions(records, values["mdl"], self._counted),
        ]

    @cached_property
    def _lengths_with_errors(self) -> np.ndarray:
        """Shape (2, models, 2): the lengths and their margins, pooled and by group."""
        found = np.full((2, len(self.results), 2), np.nan)
        for row, (name, each) in enumerate(self.results.items() if self._counted.any() else ()):
            fits = record_of(each)
            problem, entries = fits.problem, group_complexities([fits])[0][self._counted]
            if not self._counted.all():
                problem = problem.take(np.flatnonzero(self._counted[fits.grouping.group_of_row]))
            pooled = complexity_or_reason(problem, fits.method, {"tolerance": _POOLED_TOLERANCE})
            if not isinstance(pooled, str):
                llf = problem.model().fit(skip_hessian=True).llf
                length = criteria(llf, pooled.value, 0, problem.sample.nobs)["mdl"]
                found[:, row, 0] = length, margin_of(pooled)
                if doubt := doubt_of(pooled):
                    warn(f"{name}, pooled: {doubt}", ApproximationWarning)
            found[0, row, 1] = each.table.mdl[self._counted].sum(skipna=False)
            found[1, row, 1] = sum(map(margin_of, entries))
        return found

    @cached_property
    def lengths(self) -> pd.DataFrame:
        columns = ["mdl_pooled", "mdl_by_group"]
        return pd.DataFrame(self._lengths_with_errors[0], self.counts.index, columns, copy=True)

    def _lead(self) -> str:
        lacking = self.criteria["mdl"][self._counted].isna().sum()
        if lacking.any():
            names = listing(f"{name} in {n:,} groups" for name, n in lacking[lacking > 0].items())
            return (
                f"There is no description length for {names}, so MDL's counts pass it over there."
            )
        if (counts := self.counts.mdl.dropna()).empty:
            return ""
        most = listing(counts.index[counts == counts.max()])
        share = f"{round(counts.max(), 1):,g} of {self._counted.sum():,} groups"
        lead = f"MDL selects {most} most often, for {share}."
        return f"{lead}\n{self._verdict()}" if self.lengths.notna().any().all() else lead

    def _verdict(self) -> str:
        lengths, margins = self._lengths_with_errors
        leaders = np.nanargmin(lengths, axis=0), [0, 1]
        (pooled, by_group), margin = lengths[leaders], margins[leaders].sum()
        if 0 < abs(pooled - by_group) < margin:
            return (
                "The shortest pooled description and the shortest by group differ by less than "
                f"the error of COMP, {margin:.2g}: MDL cannot say whether the groups differ."
            )
        if by_group < pooled:
            return "The shortest description is by group: the groups differ."
        return "The shortest description is pooled: no sign that the groups differ."

    def _recipe(self) -> dict[str, Any]:
        return {"results": self.results, "notes": self._given_notes}

    def _restore(self, recipe: dict[str, Any]) -> None:
        Classification.__init__(self, **recipe)

    def summary(self) -> Summary:
        """The counts, and the pooled description length beside that by group."""
        counts = self.counts.loc[:, self.counts.sum() > 0]
        lengths = self.lengths
        shortest = pd.DataFrame(
            best(lengths.to_numpy().ravel()).reshape(-1, 2), lengths.index, lengths.columns
        )
        marks = pd.concat([counts == counts.max(), shortest], axis=1)
        decimals = dict.fromkeys(CRITERIA, 0 if (counts % 1 == 0).all(axis=None) else 1)
        table = Table(pd.concat([counts, lengths], axis=1), winners=marks, decimals=decimals)
        return Summary(
            f"Classification of {self._counted.sum():,} groups",
            [table],
            self.notes,
            lead=self._lead(),
        )

    @cached_property
    def subjects(self) -> pd.DataFrame:
        lengths, first = self.criteria["mdl"], next(iter(self.results.values()))
        ordered = np.sort(np.column_stack([lengths, np.full(len(lengths), np.nan)]), axis=1)
        parts = [
            first.table[["nobs"]],
            self.selected.add_prefix("selected_"),
            pd.Series(ordered[:, 1] - ordered[:, 0], lengths.index, name="lead").where(
                self._counted
            ),
        ]
        for name, each in self.results.items():
            params = each.table.iloc[:, : each.params.shape[1]]
            parts.append(pd.concat([each.table.mdl, params], axis=1).add_prefix(f"{name}:"))
        return pd.concat(parts, axis=1)

    def estimates(self) -> Summary:
        """The table of groups: each one's winner by MDL, with that model's estimates.

        Its CSV has all of `subjects`.
        """
        whole, winners = self.subjects, self.selected.mdl
        shown = whole[["selected_mdl", "lead"]].fillna({"selected_mdl": ""})
        names = dict.fromkeys(name for each in self.results.values() for name in each.params)
        values = pd.DataFrame(np.nan, whole.index, list(names))
        for name, each in self.results.items():
            values.update(each.params[[winner == name for winner in winners]])
        shown = pd.concat([shown, values.dropna(axis=1, how="all").map(Number)], axis=1)
        note = "The estimates are those of the model that MDL selects; it leads by so many nats."
        shown_table = Table(shown, has_own_rows=True)
        return Summary(
            "Estimates by group",
            [shown_table],
            [note, *self.notes],
            Table(whole, has_own_rows=True),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the counts as bars."""
        return plot_bars(
            self.counts.loc[:, self.counts.sum() > 0].rename(columns=str.upper), "Groups", ax
        )


def _winners(wins: np.ndarray, names: pd.Index) -> np.ndarray:
    labels = np.empty(len(wins), dtype=object)
    labels[:] = names.to_numpy(dtype=object)[wins.argmax(axis=1)]
    for row in np.flatnonzero(wins.max(axis=1) < 1):
        labels[row] = " | ".join(sorted(map(str, names[wins[row] > 0]))) or None
    return labels
