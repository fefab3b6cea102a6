"""The result of `compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import unknown
from mdlmodels.base._complexity import Complexity
from mdlmodels.base._results import Saveable
from mdlmodels.base._rivals import CRITERIA, best
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table

_AREA_COLUMNS = ("hit_rate", "area", "adjusted_area", "predictive_success")
_PLOTS = ("length", "penalty", "fit")


class Comparison(Report, Saveable):
    """Rival models side by side.

    Attributes
    ----------
    table : DataFrame
        A row a model: k, llf, comp, mdl, aic, bic, cv, completeness, compression_gain; then each
        criterion's distance from the best (``delta_mdl``, ...) and the weights (``weight_mdl``,
        ``weight_aic``, ``weight_bic``), which sum to 1. The notes give the reason for any blank.
    selected : dict
        For "mdl", "aic", "bic" and "cv", the list of winners; several on a tie.
    results, complexities : dict
        Each model's results and `Complexity`.
    notes : list of str
    """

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
        self._winners = pd.DataFrame({c: best(table[c].to_numpy()) for c in CRITERIA}, table.index)
        self.selected = {c: sorted(table.index[self._winners[c]], key=str) for c in CRITERIA}
        gaps = {c: (table[c] - table[c].min()).mask(self._winners[c], 0) for c in CRITERIA}
        # AIC and BIC are twice a length.
        odds = {c: np.exp(-gaps[c] / scale) for c, scale in (("mdl", 1), ("aic", 2), ("bic", 2))}
        self.table = table.assign(
            **{f"delta_{c}": gap for c, gap in gaps.items()},
            **{f"weight_{c}": value / np.sort(value.dropna()).sum() for c, value in odds.items()},
        )
        if "predictive_success" in table:
            self._winners["predictive_success"] = best(-table.predictive_success.to_numpy())

    def _recipe(self) -> dict[str, Any]:
        return {
            "table": self.table.loc[:, ~self.table.columns.str.match("delta_|weight_")],
            "results": self.results,
            "complexities": self.complexities,
            "notes": self.notes,
            "method": self._method,
            "clusters": self._clusters,
        }

    def __repr__(self) -> str:
        return str(self)

    @property
    def _title(self) -> str:
        sample = next(iter(self.results.values())).model._sample
        return f"Model comparison: {sample.outcome_label}, {sample.nobs:,} observations"

    def summary(self) -> Summary:
        """The criteria with their winners marked, the differences and weights, and notes."""
        table = self.table
        is_relative = table.columns.str.match("delta_|weight_")
        is_area = table.columns.isin(_AREA_COLUMNS)
        parts = [Table(table.loc[:, ~is_relative & ~is_area], winners=self._winners)]
        if is_area.any():
            areas = table.loc[:, is_area].dropna(how="all")
            parts.append(Table(areas, "Area theories: higher success is better", self._winners))
        if not (relative := table.loc[:, is_relative].dropna(axis=1, how="all")).empty:
            parts.append(Table(relative, "Differences from the best, and weights"))
        return Summary(self._title, parts, self.notes, Table(table, winners=self._winners))

    def estimates(self) -> Any:
        """The estimates side by side, with the criteria at the foot. Returns a `Summary`."""
        from mdlmodels.selection._estimates import estimates_table

        return estimates_table(self)

    def bootstrap(
        self, nrep: int = 1000, *, groups: Any = None, seed: Any = 0, n_jobs: int = 1
    ) -> Any:
        """How often each model wins when rows are resampled. Returns `WinRates`.

        Whole `groups` are resampled if given here or to `compare`.
        """
        from mdlmodels.selection._win_rates import win_rates

        return win_rates(self, nrep, groups, seed, n_jobs)

    def plot(self, kind: str = "length", ax: Any = None) -> Any:
        """Draw the comparison. Returns the axes.

        Parameters
        ----------
        kind : {"length", "penalty", "fit"}
            Description length split into fit and complexity; penalties against k; or the
            fitted curves over the data.
        """
        from mdlmodels.base._figures import plot_fits
        from mdlmodels.report import _plots

        if not isinstance(kind, str) and ax is None:
            kind, ax = "length", kind
        if kind not in _PLOTS:
            raise unknown("kind of plot", kind, _PLOTS)
        if kind == "fit":
            return plot_fits(self.results, ax, None)
        if kind == "length":
            return _plots.plot_lengths(self.table, ax)
        return _plots.plot_penalties(self.table, next(iter(self.results.values())).nobs, ax)
