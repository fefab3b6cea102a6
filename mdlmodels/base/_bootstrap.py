"""The bootstrap, as row weights on the batched fitter."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import DataError, warn
from mdlmodels.base._covariance import cluster_codes
from mdlmodels.base._fitting import noise_at_bound
from mdlmodels.base._parallel import Job, random_stream, run_jobs
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._fitter import Fits, Fitter
from mdlmodels.numerics._likelihood import Batch, Slots
from mdlmodels.numerics._parameters import as_count
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table, significant

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel
    from mdlmodels.base._results import MDLResults


def resamples(weights: Array, clusters: Array | None, nrep: int, seed: Any) -> Iterator[Array]:
    """Row weights of resampled data sets, a block at a time."""
    for number, part in enumerate(blocks(nrep, max(len(weights), 500), 500_000)):
        rng, count = random_stream(seed, number), part.stop - part.start
        if clusters is None:
            yield rng.multinomial(int(weights.sum()), weights / weights.sum(), count).astype(float)
        else:
            size = int(clusters.max()) + 1
            yield rng.multinomial(size, np.full(size, 1 / size), count)[:, clusters] * weights


def refit_job(model: "MDLModel", weights: Array, finish: Any, start: Array) -> Job:
    engine, outcomes = model._engine, model._sample.require_outcomes()
    work = partial(_refit, engine.fitter(thorough=False), engine.slots, outcomes, weights, start)
    return Job(work, finish, len(weights))


def _refit(fitter: Fitter, slots: Slots, outcomes: Array, weights: Array, start: Array) -> Fits:
    batch = Batch.join([fitter.likelihood.collect(slots, outcomes, row) for row in weights])
    return fitter.fit(batch, starts=np.tile(start[: fitter.domain.size], (len(batch), 1, 1)))


def has_failed(fits: Fits) -> Array:
    return ~(fits.converged & (fits.loglike > -1e90))


def bootstrap(results: "MDLResults", nrep: Any, groups: Any, seed: Any, n_jobs: int) -> "Bootstrap":
    model, nrep = results.model, as_count(nrep, "nrep", 2)
    clusters = results._request.clusters if groups is None else cluster_codes(model, groups)
    parts: list[Fits] = []
    blocks_of_weights = resamples(model._sample.weights, clusters, nrep, seed)
    jobs = (
        refit_job(model, weights, parts.append, results.params.to_numpy())
        for weights in blocks_of_weights
    )
    run_jobs(jobs, nrep, n_jobs, "Bootstrap")
    unit = "rows" if clusters is None else f"{clusters.max() + 1} clusters"
    return Bootstrap(results, Fits.join(parts), unit)


class Bootstrap(Report):
    """What `MDLResults.bootstrap` returns.

    Like statsmodels' result, it unpacks into the draws' means, their standard deviations and
    the draws themselves.

    Attributes
    ----------
    params : DataFrame
        A row for each resample whose fit converged.
    bse : Series
        The draws' standard deviations. Draws at an infinite limit make one meaningless, and
        then it is NaN; `conf_int` still holds.
    at_bound : Series
        The share of draws on a bound.
    failures : int
        Resamples whose fit failed. They are left out.
    """

    def __init__(self, results: "MDLResults", fits: Fits, unit: str) -> None:
        failed, names = has_failed(fits), results.params.index
        self.nrep, self.failures = len(failed), int(failed.sum())
        self._estimates, self._unit = results.params.copy(), unit
        fits = fits.take(~failed)
        self.params = pd.DataFrame(
            np.hstack([fits.theta, fits.noise]), np.flatnonzero(~failed), names
        )
        ends = np.hstack([fits.at_end, noise_at_bound(results.model, fits)])
        self.at_bound = pd.DataFrame(ends != 0, columns=names).mean()
        domain, finite = results.model._engine.domain, self.params.copy()
        for axis, side in np.ndindex(domain.size, 2):
            if np.isinf(domain.limit(axis, side)) and (ends[:, axis] == 2 * side - 1).any():
                finite[names[axis]] = np.nan
        with np.errstate(all="ignore"):
            self.bse = finite.std().replace(np.inf, np.nan)
        if self.failures:
            warn(
                f"{self.failures} of {self.nrep} bootstrap fits failed, and are left out.",
                ConvergenceWarning,
            )

    def __iter__(self) -> Iterator[Any]:
        return iter((self.params.mean(), self.bse, self.params))

    def __repr__(self) -> str:
        return str(self)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, in columns 0 and 1."""
        if not 0 < alpha < 1:
            raise DataError(f"alpha must lie between 0 and 1, not {alpha!r}. 95% is alpha=0.05.")
        return self.params.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with bootstrap standard errors and percentile intervals."""
        interval = self.conf_int(alpha)
        columns = {
            "coef": self._estimates,
            "std err": self.bse,
            f"[{alpha / 2:g}": interval[0],
            f"{1 - alpha / 2:g}]": interval[1],
        }
        table = pd.DataFrame(columns).map(significant).assign(**{"on bound": self.at_bound})
        notes = [
            f"{self.nrep:,} resamples of {self._unit}; {self.failures} failed. Intervals are "
            "percentiles."
        ]
        if self.at_bound.gt(0.05).any():
            notes.append(
                'Near a bound the bootstrap is unreliable; see conf_int(method="profile").'
            )
        return Summary("Bootstrap", [Table(table)], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the resampled estimates of the first two parameters. Returns the axes."""
        from mdlmodels.report._plots import plot_estimates

        return plot_estimates(self.params, np.zeros(len(self.params), dtype=bool), ax)
