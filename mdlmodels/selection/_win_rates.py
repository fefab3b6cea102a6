"""How often each model wins when the sample is resampled."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import warn
from mdlmodels.base._bootstrap import has_failed, refit_job, resamples
from mdlmodels.base._each import shared_groups
from mdlmodels.base._parallel import Job, run_jobs
from mdlmodels.base._profile import ProfileModel
from mdlmodels.base._rivals import criteria, shares
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._fitter import Fits
from mdlmodels.numerics._parameters import as_count
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table

if TYPE_CHECKING:
    from mdlmodels.selection._comparison import Comparison


def win_rates(
    comparison: "Comparison", nrep: Any, groups: Any, seed: Any, n_jobs: int
) -> "WinRates":
    nrep, table = as_count(nrep, "nrep", 2), comparison.table
    fitted = list(comparison.results.values())
    models = [results.model for results in fitted]
    clusters = (
        comparison._clusters if groups is None else shared_groups(models, groups, "groups")[0]
    )
    llf: list[list[Array]] = [[] for _ in models]
    sizes: list[Array] = []

    def jobs() -> Iterator[Job]:
        for weights in resamples(models[0]._sample.weights, clusters, nrep, seed):
            sizes.append(weights.sum(axis=1))
            for results, model, found in zip(fitted, models, llf, strict=True):
                if isinstance(model, ProfileModel):  # a subject's fit does not depend on the others
                    found.append(
                        np.where(weights > 0, weights * model._row_maxima(), 0).sum(axis=1)
                    )
                    continue

                def record(fits: Fits, found: list[Array] = found) -> None:
                    found.append(np.where(has_failed(fits), np.nan, fits.loglike))

                yield refit_job(model, weights, record, results.params.to_numpy())

    with np.errstate(invalid="ignore"):
        run_jobs(jobs(), nrep * len(models), n_jobs, "Bootstrap")
    loglikes, nobs = (
        np.column_stack([np.concatenate(found) for found in llf]),
        np.concatenate(sizes)[:, None],
    )
    is_profile = np.array([isinstance(model, ProfileModel) for model in models])
    comp = table.comp.to_numpy() * np.where(is_profile, nobs, 1)
    values = criteria(loglikes, comp, np.where(is_profile, np.nan, table.k), nobs, None)
    usable = ~np.isnan(loglikes).any(axis=1)
    wins = {c: shares(values[c][usable]) for c in ("mdl", "aic", "bic") if comparison.selected[c]}
    unit = "rows" if clusters is None else f"{clusters.max() + 1} clusters"
    return WinRates(wins, table.index, nrep, unit)


class WinRates(Report):
    """What `Comparison.bootstrap` returns.

    Attributes
    ----------
    rates, se : DataFrame
        Models by criteria: the share of resamples won, and its Monte Carlo standard error.
    failures : int
        Resamples in which a fit failed. They are left out.
    """

    def __init__(self, wins: dict[str, Array], names: pd.Index, nrep: int, unit: str) -> None:
        frames = {criterion: pd.DataFrame(won, columns=names) for criterion, won in wins.items()}
        self.rates = pd.DataFrame({criterion: frame.mean() for criterion, frame in frames.items()})
        self.se = pd.DataFrame({criterion: frame.sem() for criterion, frame in frames.items()})
        self.failures = nrep - max(map(len, wins.values()), default=nrep)
        self._note = (
            f"Shares of {nrep:,} resamples of {unit} that a model wins; a tie is shared equally, "
            f"and {self.failures} failed. COMP stays at the original design's value. There is no "
            "cv, since a resample puts copies of a row on both sides of a fold."
        )
        if self.failures:
            warn(
                f"{self.failures} of {nrep} resamples had a failed fit, and are left out.",
                ConvergenceWarning,
            )

    def __repr__(self) -> str:
        return str(self)

    def summary(self) -> Summary:
        """The shares, with the most frequent winners marked."""
        table = Table(
            self.rates.join(self.se.add_prefix("se_")), winners=self.rates == self.rates.max()
        )
        return Summary("Wins under resampling", [table], [self._note])

    def plot(self, ax: Any = None) -> Any:
        """Draw the shares as bars. Returns the axes."""
        from mdlmodels.report._plots import plot_bars

        return plot_bars(self.rates.rename(columns=str.upper), "Share of resamples won", ax)
