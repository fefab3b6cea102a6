"""How often each model wins when the sample is resampled."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import warn
from mdlmodels._types import Axes
from mdlmodels.estimation._criteria import criteria, shares
from mdlmodels.estimation._refits import resample_job
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job, run_jobs
from mdlmodels.report._plots import plot_bars
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.results._measures import Measures, record_of
from mdlmodels.selection._jacobian import log_jacobians
from mdlmodels.selection._rivals import common_units, data_notes


def win_rates(
    fitted: Sequence[Measures],
    table: pd.DataFrame,
    nrep: Any,
    clusters: Array | None,
    seed: Any,
    n_jobs: int,
) -> "WinRates":
    nrep, records = as_count(nrep, "nrep", 2), list(map(record_of, fitted))
    units = common_units((record.kernel for record in records), clusters)
    per_subject = np.array([record.kernel.family.is_per_subject for record in records])
    llf: list[list[Array]] = [[] for _ in records]
    sizes: list[Array] = []
    jacobians = log_jacobians(
        {name: r.kernel for name, r in zip(table.index, records, strict=True)}
    )
    shifts: list[Array] = []

    def keep(found: list[Array], result: tuple[Fits, Array]) -> None:
        fits, _ = result
        found.append(np.where(fits.has_failed, np.nan, fits.loglike))

    def jobs() -> Iterator[Job]:
        for weights in units.resamples(nrep, seed):
            sizes.append(weights.sum(axis=1))
            if jacobians:
                shifts.append(weights @ np.column_stack([*jacobians.values()]))
            for record, found, is_separate in zip(records, llf, per_subject, strict=True):
                if is_separate:  # a subject's fit does not depend on the others
                    maxima = record.maxima.of_rows(record.kernel.sample)
                    found.append(np.where(weights > 0, weights * maxima, 0).sum(axis=1))
                else:
                    yield resample_job(record, weights, partial(keep, found))

    with np.errstate(invalid="ignore"):
        run_jobs(jobs(), nrep * len(records), n_jobs, "Bootstrap")
    loglikes, nobs = np.column_stack([*map(np.concatenate, llf)]), np.concatenate(sizes)[:, None]
    if jacobians:
        loglikes += np.concatenate(shifts)
    values = criteria(loglikes, table.comp.to_numpy(), table.k.to_numpy(), nobs, per_subject)
    usable = ~np.isnan(loglikes).any(axis=1)
    wins = {c: shares(values[c][usable]) for c in values if np.isfinite(table[c]).any()}
    rates = WinRates(wins, table.index, nrep, str(units))
    rates.notes += data_notes(record.kernel for record in records)
    return rates


class WinRates(Report):
    """What `Comparison.bootstrap` returns.

    Attributes
    ----------
    rates, se : DataFrame
        Models by criteria: the share of resamples won, and its Monte Carlo standard error.
    failures : int
        Resamples in which a fit failed. They are left out.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> list(mdl.compare(models, folds=None).bootstrap(20).rates)
    ['mdl', 'aic', 'bic']
    """

    def __init__(self, wins: dict[str, Array], names: pd.Index, nrep: int, unit: str) -> None:
        frames = {criterion: pd.DataFrame(won, columns=names) for criterion, won in wins.items()}
        self.rates = pd.DataFrame({criterion: frame.mean() for criterion, frame in frames.items()})
        self.se = pd.DataFrame({criterion: frame.sem() for criterion, frame in frames.items()})
        self.failures = nrep - max(map(len, wins.values()), default=nrep)
        note = (
            f"Shares of {nrep:,} resamples of {unit} that a model wins; a tie is shared equally, "
            f"and {self.failures} failed. COMP stays at the original design's value. There is no "
            "cv, since a resample puts copies of a row on both sides of a fold."
        )
        self.notes = [note]
        if self.failures:
            warn(
                f"{self.failures} of {nrep} resamples had a failed fit, and are left out.",
                ConvergenceWarning,
            )

    def summary(self) -> Summary:
        """The shares, with the most frequent winners marked."""
        table = Table(
            self.rates.join(self.se.add_prefix("se_")), winners=self.rates == self.rates.max()
        )
        return Summary("Wins under resampling", [table], self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shares as bars."""
        return plot_bars(self.rates.rename(columns=str.upper), "Share of resamples won", ax)
