"""Each subject fitted on its own, and counted by the model that each criterion picks."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import ApproximationWarning, warn
from mdlmodels.base._complexity import METHOD_NAMES
from mdlmodels.base._each import GroupResults, find_complexities, fit_groups
from mdlmodels.base._grouping import complexity_or_reason
from mdlmodels.base._measures import require_same_data
from mdlmodels.base._results import Saveable
from mdlmodels.base._rivals import (
    CRITERIA,
    best,
    check_commensurable,
    fold_count,
    models_of,
    named,
    shared_notes,
    shares,
)
from mdlmodels.base._summaries import dropped_note, failure_notes, family_notes
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.selection._cautions import group_cautions


def classify(
    models: Any,
    by: Any,
    method: str | None = None,
    folds: int | None = 5,
    seed: Any = 0,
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
    folds : int or None
        Folds within each group, the same for every model. None skips cross-validation.
    seed : int
    n_jobs : int
        joblib's workers. The result does not depend on it.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data, steps=100)
    >>> print(round(mdl.classify(models, by="subject", folds=None).counts["mdl"].sum()))
    67
    """
    rivals = models_of(named(models))
    require_same_data(rivals)
    folds = fold_count(folds)
    fitted = fit_groups(
        [*rivals.values()], by, method=method, n_jobs=n_jobs, folds=folds, seed=seed
    )
    find_complexities(fitted, None, {}, n_jobs)
    how = f"{folds} folds within each group" if folds else "skipped"
    notes = [
        "Counts are of groups; a tie is shared equally. Lengths are in nats, and lower is better. "
        f"COMP is by {METHOD_NAMES[fitted[0]._method]}; cross-validation: {how}.",
        *dropped_note(fitted[0].model),
        *shared_notes({name: family_notes(model, True) for name, model in rivals.items()}),
        *check_commensurable(rivals),
    ]
    return Classification(dict(zip(rivals, fitted, strict=True)), notes)


class Classification(Report, Saveable):
    """What `classify` returns.

    Attributes
    ----------
    selected : DataFrame
        Groups by criteria: the winner's name. Tied names are joined by " | ".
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
    """

    def __init__(self, results: Mapping[Any, GroupResults], notes: Sequence[str]) -> None:
        self.results, self._given_notes = dict(results), list(notes)
        names, everything = (
            pd.Index(list(results), name="model", tupleize_cols=False),
            results.values(),
        )
        tables = [each.table.assign(cv=each._cv) for each in everything]
        keys = tables[0].index
        reasons = np.array([each._reasons for each in everything])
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
        wins = {c: shares(values[c]) * comparable[c][:, None] for c in CRITERIA}
        self.counts = pd.DataFrame({c: won.sum(axis=0) for c, won in wins.items()}, names)
        self.counts.loc[:, self.counts.sum() == 0] = np.nan
        self.selected = pd.DataFrame({c: _winners(won, names) for c, won in wins.items()}, keys)
        self.notes = [*notes, *failure_notes(self.failures, "Not counted")]
        if (short := self._counted & ~comparable["cv"]).any() and not np.isnan(values["cv"]).all():
            self.notes.append(f"cv leaves out {short.sum():,} groups with too few rows for a fold.")
        lacking = {
            name: failure_notes(
                table.reason[self._counted & table.comp.isna()], "No COMP, so MDL passes it over"
            )
            for name, table in zip(results, tables, strict=True)
        }
        self.notes += [
            *shared_notes(lacking),
            *group_cautions(self.results, values["mdl"], self._counted),
        ]

    @cached_property
    def _lengths_with_errors(self) -> np.ndarray:
        """Shape (2, models, 2): the lengths and their margins, pooled and by group."""
        found = np.full((2, len(self.results), 2), np.nan)
        for row, (name, each) in enumerate(self.results.items() if self._counted.any() else ()):
            model, entries = each.model, each._by_group(each._method)[self._counted]
            if not self._counted.all():
                model = model._subset(np.flatnonzero(self._counted[each._grouping.group_of_row]))
            pooled = complexity_or_reason(model, each._method, {"tolerance": 0.02})
            if not isinstance(pooled, str):
                found[:, row, 0] = pooled.value - model.fit(skip_hessian=True).llf, pooled._margin
                if pooled._doubt:
                    warn(f"{name}, pooled: {pooled._doubt}", ApproximationWarning)
            found[0, row, 1] = each.table.mdl[self._counted].sum(skipna=False)
            found[1, row, 1] = sum(getattr(entry, "_margin", 0.0) for entry in entries)
        return found

    @cached_property
    def lengths(self) -> pd.DataFrame:
        columns = ["mdl_pooled", "mdl_by_group"]
        return pd.DataFrame(self._lengths_with_errors[0], self.counts.index, columns, copy=True)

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

    def __repr__(self) -> str:
        return str(self)

    def summary(self) -> Summary:
        """The counts, and the pooled description length beside that by group."""
        counts, lengths, notes = (
            self.counts.loc[:, self.counts.sum() > 0],
            self.lengths,
            [*self.notes],
        )
        shortest = pd.DataFrame(
            best(lengths.to_numpy().ravel()).reshape(-1, 2), lengths.index, lengths.columns
        )
        if lengths.notna().any().all():
            notes.insert(1, self._verdict())
        marks = pd.concat([counts == counts.max(), shortest], axis=1)
        decimals = dict.fromkeys(CRITERIA, 0 if (counts % 1 == 0).all(axis=None) else 1)
        table = Table(pd.concat([counts, lengths], axis=1), winners=marks, decimals=decimals)
        return Summary(f"Classification of {self._counted.sum():,} groups", [table], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the counts as bars. Returns the axes."""
        from mdlmodels.report._plots import plot_bars

        return plot_bars(
            self.counts.loc[:, self.counts.sum() > 0].rename(columns=str.upper), "Groups", ax
        )


def _winners(wins: np.ndarray, names: pd.Index) -> np.ndarray:
    labels = np.empty(len(wins), dtype=object)
    labels[:] = names.to_numpy(dtype=object)[wins.argmax(axis=1)]
    for row in np.flatnonzero(wins.max(axis=1) < 1):
        labels[row] = " | ".join(sorted(map(str, names[wins[row] > 0]))) or None
    return labels
