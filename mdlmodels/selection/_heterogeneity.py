"""How many types of subjects there are: one, a few, or as many as subjects."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataWarning, MDLError, does_not_apply, silenced, unknown
from mdlmodels._types import Axes, Groups, Seed
from mdlmodels.data._sample import shared_groups
from mdlmodels.estimation._criteria import CRITERIA, UNITS_PER_NAT
from mdlmodels.models._mixture import Mixture
from mdlmodels.models._rivals import ModelOrResults
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._rows import Rows
from mdlmodels.report._plots import plot_criteria
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._measures import model_of, problem_of, record_of
from mdlmodels.results._mixture import MixtureResults
from mdlmodels.results._summaries import failure_notes
from mdlmodels.selection._common_noise import COMMON_FLOOR, saturated_floors
from mdlmodels.selection._compare import compare
from mdlmodels.selection._comparison import Comparison
from mdlmodels.selection._rivals import fold_count, kernels_of, named, shared_notes

POOLED, INDIVIDUAL = "pooled", "individual"


@progress("Heterogeneity")
def heterogeneity(
    model: ModelOrResults | Mapping[Any, ModelOrResults],
    by: Groups,
    max_types: int = 4,
    folds: int | None = 5,
    seed: Seed = 0,
    n_jobs: int = 1,
    *,
    shared: Sequence[str] = (),
) -> "Heterogeneity":
    """Compare a pooled model with mixtures of its copies, and with a fit for each subject.

    Parameters
    ----------
    model : model, results, or a dict of them
        With a dict, every model gets all rows of the table.
    by : str, list of str or array_like
        What defines a subject.
    max_types : int
    folds : int or None
        Cross-validation holds out whole subjects. None skips it.
    seed : int
        For the folds and the mixtures' starts.
    n_jobs : int
        joblib's workers. The result does not depend on it.
    shared : list of str
        Parameters that have one value for all types of a mixture.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Exponential.from_formula("weight ~ delay", data, steps=100)
    >>> list(mdl.heterogeneity(model, by="subject", max_types=2, folds=None).table.index)
    ['pooled', '2 types', 'individual']
    """
    models: dict[Any, Any] = named(model) if isinstance(model, Mapping) else {"": model}
    kernels_of(models)  # which refuses different rows
    instead = "Pass the model of one type."
    problems = {name: problem_of(item, str(name), instead) for name, item in models.items()}
    codes, _ = shared_groups((problem.sample for problem in problems.values()), by, "by")
    counts = range(2, as_count(max_types, "max_types", 1) + 1)
    fold_count(folds)

    def fitted() -> dict[str, Any]:
        fits: dict[str, Any] = {}
        with silenced(DataWarning, "The types? "):  # the notes say it
            for name, item in models.items():
                fits[_label(name, POOLED)] = item
                for count in counts:
                    mixture = Mixture(item, by, count, shared)
                    fits[_label(name, f"{count} types")] = mixture.fit(seed=seed, n_jobs=n_jobs)
        return fits

    floor_notes = []
    floors = saturated_floors(map(Rows, problems.values()), codes)
    if any(floors):
        if not all(floors):  # some subjects repeat no question, so a type may lie below all floors
            mixtures = (fit for fit in fitted().values() if isinstance(fit, MixtureResults))
            floors += [sigma for fit in mixtures for sigma in record_of(fit).sigmas]
        floor = min(filter(None, floors))
        for name, problem in problems.items():
            if problem.family.has_estimated_floor:
                models[name] = Rows(problem).with_sigma_floor(floor).model()
        floor_notes.append(COMMON_FLOOR.format(floor))
    fits = fitted()
    found = compare(fits, folds=folds, groups=by, seed=seed, n_jobs=n_jobs)
    table = found.table.loc[:, ~found.table.columns.str.match("delta_|weight_|rank")].copy()
    results, complexities, notes = dict(found.results), dict(found.complexities), list(found.notes)
    remarks: dict[str, list[str]] = {label: [] for label in table.index}
    for name, item in models.items():
        label, each = _label(name, INDIVIDUAL), model_of(item).fit_each(by, n_jobs=n_jobs)
        results[label], remarks[label] = each, []
        table.loc[label] = pd.Series(_individual_row(each, remarks[label]))
        if np.isfinite(table.comp[label]):
            complexities[label] = each.complexity()
    order = sorted(
        table.index, key=lambda label: [label.startswith(_label(n, "")) for n in models].index(True)
    )
    return Heterogeneity(
        table.loc[order].astype({"k": int}),
        results,
        complexities,
        [*notes, *floor_notes, *shared_notes(remarks)],
        None,
        codes,
    )


def _label(name: Any, row: str) -> str:
    return f"{name}, {row}" if name != "" else row


def _individual_row(each: GroupResults, remarks: list[str]) -> dict[str, float]:
    row = {"k": np.nansum(record_of(each).k)}
    if len(each.failures):
        remarks += failure_notes(
            each.failures, "The row is blank, since some subjects cannot be fitted"
        )
        return row
    remarks.append(
        "cv is blank: a held-out subject has no parameters to predict with. AIC and BIC are sums "
        "over the subjects, each with its own n."
    )
    row |= {
        name: each.table[name].sum(skipna=False) for name in ("llf", "comp", "mdl", "aic", "bic")
    }
    if np.isnan(row["comp"]):
        remarks += failure_notes(
            each.table.reason[each.table.comp.isna()], "MDL is blank for want of COMP"
        )
    for name in ("completeness", "compression_gain"):
        with suppress(MDLError):  # the notes already say why the other rows lack it
            row[name] = getattr(each, name)()
    return row


class Heterogeneity(Comparison):
    """What `heterogeneity` returns: a `Comparison` with a row for each account of the subjects.

    Attributes
    ----------
    table, selected, results, complexities, notes
        As in `Comparison`. The rows are "pooled", "2 types", ... and "individual".
    verdict : str
        What MDL selects, in words.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Exponential.from_formula("weight ~ delay", data, steps=100)
    >>> mdl.heterogeneity(model, "subject", max_types=1, folds=None).selected["mdl"]
    ['individual']
    """

    _TITLE = "Heterogeneity"

    def plot(self, kind: str = "criteria", ax: Axes | None = None) -> Axes:
        """Draw each criterion's distance from its best row, or a `Comparison`'s "length".

        Parameters
        ----------
        kind : {"criteria", "length"}
            What to draw.
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        """
        if not isinstance(kind, str) and ax is None:
            kind, ax = "criteria", kind
        if kind not in (kinds := ("criteria", "length")):
            raise unknown("kind of plot", kind, kinds)
        if kind == "length":
            return super().plot(kind, ax)
        gaps = {c: self.table[f"delta_{c}"] / UNITS_PER_NAT.get(c, 1) for c in CRITERIA}
        return plot_criteria(pd.DataFrame(gaps).dropna(axis=1, how="all"), ax)

    bootstrap = does_not_apply("bootstrap", "Use compare() of the pooled model and the mixtures.")
