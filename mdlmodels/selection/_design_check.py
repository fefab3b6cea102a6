"""Before any data exist: which rival a design lets the usual criteria favour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError
from mdlmodels._types import Axes
from mdlmodels.complexity._complexity import METHOD_NAMES
from mdlmodels.complexity._methods import resolve_method
from mdlmodels.estimation._criteria import penalties
from mdlmodels.families.profile._family import NO_CRITERIA
from mdlmodels.models._rivals import Models
from mdlmodels.numerics._progress import progress
from mdlmodels.report._plots import plot_bars
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.selection._cautions import rival_cautions
from mdlmodels.selection._common_noise import with_common_sigma
from mdlmodels.selection._rivals import (
    check_commensurable,
    data_notes,
    kernels_of,
    named,
    rival_notes,
    shared_notes,
)

#: A smaller advantage than this, in nats, counts as balanced.
_BALANCED = 0.5


@progress("Checking the design")
def check_design(models: Models | Mapping[Any, Models], method: str | None = None) -> "DesignCheck":
    """The rivals' complexities on a design, and which of them AIC, BIC and CV will favour.

    AIC charges a model k nats and BIC k/2 log n, while its flexibility is worth COMP. The model
    that is undercharged most is favoured. Cross-validation errs much as AIC does.

    Parameters
    ----------
    models : dict or list
        Rivals on one design; they need no outcomes. For several designs side by side, a dict
        of such dicts or lists, by the design's name.
    method : {"fia", "nml"}, optional
        How COMP is computed: by the fast approximation, which is the default, or exactly.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design("narrow payoffs")
    >>> models = mdl.candidates("risk", "~ p + x + z", lotteries, sigma=0.1)
    >>> mdl.check_design({name: models[name] for name in ("gamma", "alpha=beta")}).favoured["aic"]
    'gamma'
    """
    designs = models if isinstance(models, Mapping) else {}
    entries = designs.values()
    if entries and all(isinstance(entry, Mapping | list | tuple) for entry in entries):
        return DesignCheck({name: _check(rivals, method) for name, rivals in designs.items()})
    return DesignCheck({None: _check(models, method)})


def _check(models: Any, method: str | None) -> tuple[pd.DataFrame, dict[str, Any], str, list[str]]:
    items = named(models)
    given = kernels_of(items, same_data=False)
    rivals, floor_note = with_common_sigma(given)
    if len({kernel.sample.nobs for kernel in rivals.values()}) > 1:
        raise DataError(
            "The rivals have different numbers of rows. Build them on one design; for several "
            "designs, pass a dict of dicts, {design: {name: model}}."
        )
    rows, complexities = [], {}
    remarks = rival_notes(rivals)
    for name, kernel in rivals.items():
        used = resolve_method(kernel, method)
        remarks[name].insert(0, f"COMP is in nats, by {METHOD_NAMES[used]}.")
        comp = error = np.nan
        try:
            coded = items[name] if kernel is given[name] else kernel.model()
            complexities[name] = coded.complexity(used)
            comp, error = complexities[name].value, complexities[name].error
        except MDLError as reason:
            remarks[name].append(f"COMP is undefined. {reason}")
        k, per_subject = len(kernel.space.estimated), kernel.family.is_per_subject
        remarks[name] += [NO_CRITERIA] * per_subject
        charged = penalties(comp, k, kernel.sample.nobs, per_subject)
        rows.append((k, comp, error, comp - charged["aic"], comp - charged["bic"]))
    index = pd.Index(list(rivals), name="model", tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["k", "comp", "error", "aic_advantage", "bic_advantage"])
    favoured, sentences = {}, {}
    for criterion in ("aic", "bic"):
        column = f"{criterion}_advantage"
        table[column] -= table[column].min()
        ranked = table[column].dropna().sort_values(kind="stable")
        is_tilted = len(ranked) > 1 and ranked.iloc[-1] >= _BALANCED
        favoured[criterion] = ranked.index[-1] if is_tilted else None
        if is_tilted:
            sentences[criterion] = (
                f"will favour {ranked.index[-1]}, which gets {ranked.iloc[-1]:.2f} nats of "
                f"flexibility more for free than {ranked.index[0]}."
            )
        elif len(ranked) > 1:
            sentences[criterion] = f"favour no model by more than {_BALANCED} nats: it is balanced."
    if not sentences:
        verdict = "No two models have both a COMP and a parameter count to set against it."
    elif sentences["aic"] == sentences["bic"]:
        verdict = f"On this design AIC, BIC and CV {sentences['aic']}"
    else:
        verdict = f"On this design AIC and CV {sentences['aic']} BIC {sentences['bic']}"
        verdict = verdict.replace("BIC favour ", "BIC favours ")
    notes = [
        *data_notes(rivals.values()),
        *shared_notes(remarks),
        *floor_note,
        *check_commensurable(rivals),
        *rival_cautions(rivals, complexities, None),
    ]
    return table, favoured | {"cv": favoured["aic"]}, verdict, notes


class DesignCheck(Report):
    """What `check_design` returns. With several designs, each attribute is by design first.

    Attributes
    ----------
    table : DataFrame
        A row a model: k, comp, its error, and the nats of flexibility that AIC and BIC leave
        uncharged, relative to the model that they treat worst.
    favoured : dict
        For "aic", "bic" and "cv", the favoured model's name; None if the design is balanced.
    verdict : str
        The same in words.
    notes : list of str

    Examples
    --------
    >>> models, truth = mdl.datasets.recovery_studies()["narrow payoffs"]
    >>> mdl.check_design(models).favoured["aic"]
    'gamma'
    """

    def __init__(
        self, checks: Mapping[Any, tuple[pd.DataFrame, dict[str, Any], str, list[str]]]
    ) -> None:
        self._is_single = list(checks) == [None]
        self.favoured: dict[Any, Any]
        if self._is_single:
            self.table, self.favoured, self.verdict, self.notes = checks[None]
            return
        self.table = pd.concat({name: check[0] for name, check in checks.items()}, names=["design"])
        self.favoured = {name: check[1] for name, check in checks.items()}
        self.verdict = "\n".join(f"{name}: {check[2]}" for name, check in checks.items())
        self.notes = shared_notes({name: check[3] for name, check in checks.items()})

    @property
    def _by_design(self) -> pd.DataFrame:
        if self._is_single:
            return self.table[["comp"]]
        return pd.DataFrame({name: self.table.comp.loc[name] for name in self.favoured})

    def summary(self) -> Summary:
        """The complexities and the verdict."""
        table = (
            Table(self.table)
            if self._is_single
            else Table(self._by_design, "COMP by design", has_own_columns=True)
        )
        return Summary("Design check", [table], self.notes, lead=self.verdict)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the complexities as bars."""
        return plot_bars(self._by_design, "COMP (nats)", ax)
