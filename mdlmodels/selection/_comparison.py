"""The result of `compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import listing, unknown
from mdlmodels._types import Axes, Groups, Seed
from mdlmodels.complexity._complexity import Complexity, margin_of
from mdlmodels.data._doubts import keeps_doubts
from mdlmodels.data._sample import shared_groups
from mdlmodels.estimation._criteria import CRITERIA, UNITS_PER_NAT, best, is_contested, penalties
from mdlmodels.report._plots import plot_lengths, plot_penalties
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.results._figures import plot_fits
from mdlmodels.results._measures import kernel_of
from mdlmodels.selection._estimates import estimates_table
from mdlmodels.selection._win_rates import WinRates, win_rates

_AREA_COLUMNS = ("hit_rate", "area", "adjusted_area", "predictive_success")
_MAIN = ["rank", "k", "llf", "comp", *CRITERIA]
#: More lines than this cannot be told apart in grey.
_CURVES = 5
_DECIMALS = {"rank": 0}
_PLOTS = ("length", "penalty", "fit")


class Comparison(Report):
    """Rival models side by side.

    Attributes
    ----------
    table : DataFrame
        A row a model: k, llf, comp, mdl, aic, bic, cv, completeness, compression_gain; then each
        criterion's distance from the best (``delta_mdl``, ...) and the weights (``weight_mdl``,
        ``weight_aic``, ``weight_bic``), which sum to 1; and the rank by MDL.
        The notes give the reason for any blank.
    selected : dict
        For "mdl", "aic", "bic" and "cv", the list of winners; several on a tie.
    results, complexities : dict
        Each model's results and `Complexity`.
    verdict : str
        Which model MDL selects, by how much, and which criteria disagree.
    notes : list of str

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> mdl.compare(models, folds=None).table["rank"].tolist()
    [3, 1, 2]
    """

    _TITLE = "Model comparison"

    def __init__(
        self,
        table: pd.DataFrame,
        results: Mapping[Any, Any],
        complexities: Mapping[Any, Complexity],
        notes: Sequence[str],
        method: str | None,
        clusters: np.ndarray | None,
    ) -> None:
        self.results, self.complexities, self.notes = dict(results), dict(complexities), list(notes)
        self._method, self._clusters = method, clusters
        values = table[list(CRITERIA)].to_numpy(float).T
        winners = best(values) & is_contested(values)[:, None]
        self._winners = pd.DataFrame(winners.T, table.index, list(CRITERIA))
        self.selected = {c: sorted(table.index[self._winners[c]], key=str) for c in CRITERIA}
        gaps = {c: (table[c] - table[c].min()).mask(self._winners[c], 0) for c in CRITERIA}
        odds = {c: np.exp(-gaps[c] / scale) for c, scale in UNITS_PER_NAT.items()}
        self.table = table.assign(
            **{f"delta_{c}": gap for c, gap in gaps.items()},
            **{f"weight_{c}": value / np.sort(value.dropna()).sum() for c, value in odds.items()},
        )
        ranks = gaps["mdl"].round(9).rank(method="min")
        self.table["rank"] = ranks if ranks.hasnans else ranks.astype(int)
        if "predictive_success" in table:
            self._winners["predictive_success"] = best(-table.predictive_success.to_numpy())

    def _recipe(self) -> dict[str, Any]:
        return {
            "table": self.table.loc[:, ~self.table.columns.str.match("delta_|weight_|rank")],
            "results": self.results,
            "complexities": self.complexities,
            "notes": self.notes,
            "method": self._method,
            "clusters": self._clusters,
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        Comparison.__init__(self, **recipe)

    @property
    def verdict(self) -> str:
        lengths, winners = self.table.mdl.dropna().sort_values(kind="stable"), self.selected["mdl"]
        if lengths.empty:
            return "MDL selects no model, since none has a description length; the notes say why."
        verdict = f"MDL selects {_both(winners)}" if winners else ""
        if lacking := list(self.table.index[self.table.mdl.isna()]):
            blank = (
                f"{_both(lacking)} ha{'s' if len(lacking) == 1 else 've'} no description length, "
                "so MDL names no winner; the notes say why."
            )
            if not winners:
                return blank
            verdict = f"{blank} Among the others, the shortest is that of {_both(winners)}"
        if len(winners) > 1:
            verdict += ", which tie"
        elif len(lengths) > 1:
            lead, second = lengths.iloc[1] - lengths.iloc[0], lengths.index[1]
            error = sum(self._margin(name) for name in lengths.index[:2])
            beside = "more" if lead > error else "less"
            verdict += (
                f", by {lead:,.2f} nats over {second}" if np.isfinite(lead) else f" over {second}"
            )
            verdict += (
                f", which is {beside} than the numerical error of {error:.2g}"
                if error > 1e-9
                else ""
            )
        others: dict[str, list[str]] = {}
        for criterion in CRITERIA[1:]:
            if (chosen := self.selected[criterion]) and chosen != winners:
                others.setdefault(_both(chosen), []).append(criterion.upper())
        judged = [c.upper() for c in CRITERIA[1:] if self.selected[c]]
        if others:
            parts = (f"{_both(c)} select{'s' * (len(c) == 1)} {name}" for name, c in others.items())
            return f"{verdict}. In contrast, {'; '.join(parts)}."
        return (
            f"{verdict}. {_both(judged)} agree{'s' * (len(judged) == 1)}."
            if judged and len(self.table) > 1
            else f"{verdict}."
        )

    def _margin(self, name: Any) -> float:
        per_subject = kernel_of(self.results[name]).family.is_per_subject
        return 0.0 if per_subject else margin_of(self.complexities[name])

    @property
    def _subject(self) -> str:
        sample = kernel_of(next(iter(self.results.values()))).sample
        return f"{sample.outcome_label}, {sample.nobs:,} observations"

    def summary(self) -> Summary:
        """The criteria with their winners marked, the differences and weights, and notes."""
        table = self.table.dropna(axis=1, how="all")
        relative = [name for name in table if name.startswith(("delta_", "weight_"))]
        areas = [name for name in _AREA_COLUMNS if name in table]
        main = [name for name in _MAIN if name in table]
        further = [name for name in table if name not in (*relative, *areas, *main)]
        in_paper = [shown for n in main for shown in (n, "delta_mdl")[: 1 + (n == "mdl")]]

        def tables(*parts: tuple[list[str], str]) -> list[Table]:
            return [
                Table(table[names].dropna(how="all"), caption, self._winners, _DECIMALS)
                for names, caption in (*parts, (areas, "Area theories: higher success is better"))
                if names
            ]

        distances = "Differences from the best, and weights"
        return Summary(
            f"{self._TITLE}: {self._subject}",
            tables((main, ""), (further, ""), (relative, distances)),
            self.notes,
            Table(self.table, winners=self._winners, decimals=_DECIMALS),
            self.verdict,
            tables(([*in_paper, *further], "")),
        )

    def estimates(self) -> Summary:
        """The estimates side by side, with the criteria at the foot."""
        return estimates_table(f"Estimates: {self._subject}", self.results, self.table, self.notes)

    @keeps_doubts
    def bootstrap(
        self, nrep: int = 1000, *, groups: Groups | None = None, seed: Seed = 0, n_jobs: int = 1
    ) -> WinRates:
        """How often each model wins when rows are resampled.

        Whole `groups` are resampled if given here or to `compare`.

        Parameters
        ----------
        nrep : int
            The number of resamples.
        groups : str or array_like, optional
            Rows that stay together, such as those of a subject.
        seed : int
            The seed of the random numbers.
        n_jobs : int
            The number of workers, or -1 for all cores. The result does not depend on it.
        """
        fitted, clusters = list(self.results.values()), self._clusters
        if groups is not None:
            clusters = shared_groups((kernel_of(fit).sample for fit in fitted), groups, "groups")[0]
        return win_rates(fitted, self.table, nrep, clusters, seed, n_jobs)

    def plot(self, kind: str = "length", ax: Axes | None = None) -> Axes:
        """Draw the comparison.

        Parameters
        ----------
        kind : {"length", "penalty", "fit"}
            Description length split into fit and complexity; penalties against k; or the
            fitted curves over the data.
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        """
        if not isinstance(kind, str) and ax is None:
            kind, ax = "length", kind
        if kind not in _PLOTS:
            raise unknown("kind of plot", kind, _PLOTS)
        if kind == "fit":
            shown = self.table.sort_values("mdl", kind="stable").index[:_CURVES]
            ax = plot_fits({n: fit for n, fit in self.results.items() if n in shown}, ax, None)
            if len(shown) < len(self.results):
                ax.get_legend().set_title(f"The best {_CURVES} of {len(self.results)} by MDL")
            return ax
        if kind == "length":
            return plot_lengths(self.table, ax)
        slopes = penalties(np.nan, 1, next(iter(self.results.values())).nobs)
        return plot_penalties(self.table, slopes["aic"], slopes["bic"], ax)


def _both(names: Sequence[Any]) -> str:
    return " and ".join(filter(None, [listing(names[:-1]), str(names[-1])]))
