"""The bootstrap, as row weights on the batched fitter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._arguments import as_count, check_level
from mdlmodels._errors import warn
from mdlmodels._types import Axes
from mdlmodels.data._doubts import keeps_doubts
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._refits import resample_job
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import run_jobs
from mdlmodels.report._plots import plot_estimates
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Number, Table, estimates


@keeps_doubts
def bootstrap(fit: Fit, nrep: Any, groups: Any, seed: Any, n_jobs: int) -> "Bootstrap":
    sample, nrep = fit.kernel.sample, as_count(nrep, "nrep", 2)
    units = fit.kernel.units.joined(
        fit.request.clusters if groups is None else sample.clusters(groups)
    )
    parts: list[tuple[Fits, Array]] = []
    jobs = (resample_job(fit, weights, parts.append) for weights in units.resamples(nrep, seed))
    run_jobs(jobs, nrep, n_jobs, "Bootstrap")
    fits, is_unidentified = zip(*parts, strict=True)
    return Bootstrap(fit, Fits.join(fits), str(units), np.vstack(is_unidentified))


class Bootstrap(Report):
    """What `MDLResults.bootstrap` returns.

    Like statsmodels' result, it unpacks into the draws' means, their standard deviations and
    the draws themselves.

    Attributes
    ----------
    params : DataFrame
        A row for each resample whose fit converged. A parameter that a resample does not identify,
        as when it lacks a rare group, is NaN there.
    unidentified : Series
        How many resamples that leaves out, by parameter.
    bse : Series
        The draws' standard deviations. Draws at an infinite limit make one meaningless, and
        then it is NaN; `conf_int` still holds.
    at_bound : Series
        The share of draws on a bound.
    failures : int
        Resamples whose fit failed. They are left out.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> model.fit().bootstrap(20, groups="subject").params.shape
    (20, 3)
    """

    def __init__(self, fit: Fit, fits: Fits, unit: str, is_unidentified: Array) -> None:
        failed, names = fits.has_failed, pd.Index(fit.kernel.space.estimated_names, dtype=object)
        self.nrep, self.failures = len(failed), int(failed.sum())
        self._estimates, self._unit = pd.Series(fit.params, names), unit
        draws = np.where(is_unidentified, np.nan, fits.params)
        self.params = pd.DataFrame(draws[~failed], np.flatnonzero(~failed), names)
        ends = (fits.at_end * ~is_unidentified)[~failed]
        self.at_bound = pd.DataFrame(ends != 0, columns=names).mean()
        self.notes = [
            f"{count:,} resamples do not identify {name}, and are left out of its statistics."
            for name, count in self.unidentified.items()
            if count
        ]
        self.notes += fit.kernel.sample.notes()
        finite = self.params.copy()
        for side, axis in np.argwhere(np.isinf(fit.kernel.limits())).tolist():
            if (ends[:, axis] == 2 * side - 1).any():
                finite[names[axis]] = np.nan
        with np.errstate(all="ignore"):
            self.bse = finite.std().replace(np.inf, np.nan)
        if self.failures:
            warn(
                f"{self.failures} of {self.nrep} bootstrap fits failed, and are left out.",
                ConvergenceWarning,
            )

    @property
    def unidentified(self) -> pd.Series:
        return self.params.isna().sum()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.params.mean(), self.bse, self.params))

    def cov_params(self) -> pd.DataFrame:
        """The draws' covariance. It is NaN for a parameter whose `bse` is."""
        return (
            self.params.loc[:, self.bse.notna()]
            .cov()
            .reindex(self.bse.index, columns=self.bse.index)
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        check_level(alpha)
        return self.params.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with bootstrap standard errors and percentile intervals.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 - alpha.
        """
        interval = self.conf_int(alpha)
        columns = {
            "coef": self._estimates,
            "std err": self.bse,
            f"[{alpha / 2:g}": interval[0],
            f"{1 - alpha / 2:g}]": interval[1],
        }
        table = pd.DataFrame(columns).map(Number).assign(**{"on bound": self.at_bound})
        pvalues = 2 * stats.norm.sf((self._estimates / self.bse).abs())
        table["coef"] = estimates(self._estimates, pvalues)
        notes = [
            f"{self.nrep:,} resamples of {self._unit}; {self.failures} failed. Intervals are "
            "percentiles."
        ]
        if self.at_bound.gt(0.05).any():
            notes.append(
                'Near a bound the bootstrap is unreliable; see conf_int(method="profile").'
            )
        return Summary("Bootstrap", [Table(table)], [*notes, *self.notes])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the resampled estimates of the first two parameters."""
        return plot_estimates(self.params, np.zeros(len(self.params), dtype=bool), ax)
