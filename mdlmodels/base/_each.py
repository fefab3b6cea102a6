"""Every group fitted on its own."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import (
    ApproximationWarning,
    ComplexityError,
    DataError,
    DataWarning,
    MDLError,
    NotApplicableError,
    listing,
    warn,
)
from mdlmodels.base._complexity import Complexity, in_unit, resolve_method
from mdlmodels.base._covariance import CovarianceRequest
from mdlmodels.base._engine import CHUNK
from mdlmodels.base._fitting import IMPOSSIBLE, noise_at_bound, results_of, too_few_rows
from mdlmodels.base._grouping import GroupComplexities, Grouping
from mdlmodels.base._measures import Measures
from mdlmodels.base._parallel import Job, check_jobs, random_stream, run_jobs
from mdlmodels.base._results import MDLResults, Saveable
from mdlmodels.base._summaries import each_summary
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._fitter import Fits, Fitter
from mdlmodels.numerics._folds import Folds, held_out_losses
from mdlmodels.numerics._likelihood import Slots
from mdlmodels.report._summary import Report, Summary

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

_STATISTICS = ("llf", "comp", "mdl", "aic", "bic", "converged", "at_bound", "nobs", "reason")


class GroupResults(Measures, Report, Saveable):
    """What `fit_each` returns. ``results[key]`` gives one group's full results.

    The four measures are for the whole sample, with ``comp()`` the sum over groups. Completeness
    keeps the pooled model's scale, so it exceeds 1 where the groups differ enough.

    Attributes
    ----------
    table : DataFrame
        A row a group: parameters, llf, comp, mdl, aic, bic, converged, at_bound, nobs, and the
        reason for any blank. The complexities are computed when it is first read.
    params : DataFrame
        The estimates alone, at no further cost.
    failures : Series
        The reason for each group that could not be fitted.
    """

    def __init__(self, grouping: Grouping, method: str | None, n_jobs: int) -> None:
        self.model, self._grouping, self._n_jobs = grouping.model, grouping, n_jobs
        self._method = resolve_method(self.model, method)
        self._names = [parameter.name for parameter in self.model.free_parameters]
        count, k = len(grouping.keys), len(self._names)
        self._estimates, self._at_end = np.full((count, k), np.nan), np.zeros((count, k), np.int8)
        self._llf, self._cv, self._k = np.full((3, count), np.nan)
        self._converged, self._iterations = np.zeros(count, bool), np.zeros(count, int)
        self._reasons = np.full(count, too_few_rows(0, k), dtype=object)
        self._complexities: dict[Any, Array] = {}

    def _jobs(self, held_out: Sequence[Array]) -> Iterator[Job]:
        grouping = self._grouping
        for model, rows, groups in grouping.variants:
            self._k[groups] = model.nparams
            self._reasons[groups] = [too_few_rows(n, model.nparams) for n in grouping.nobs[groups]]
            groups = groups[self._reasons[groups] == ""]
            engine, sample = model._engine, model._sample
            columns = [self._names.index(parameter.name) for parameter in model.free_parameters]
            for chunk in engine.chunks(
                grouping.group_of_row[rows], groups, CHUNK // (1 + len(held_out))
            ):
                work = partial(
                    fit_and_validate,
                    engine.fitter(thorough=False),
                    chunk.slots,
                    sample.require_outcomes()[chunk.rows],
                    sample.weights[chunk.rows],
                    [held[rows[chunk.rows]] for held in held_out],
                )
                yield Job(work, partial(self._record, chunk.groups, columns), len(chunk.groups))

    def _record(self, groups: Array, columns: list[int], result: tuple[Fits, Array]) -> None:
        fits, cv = result
        possible = fits.loglike > -1e90
        self._reasons[groups[~possible]] = IMPOSSIBLE
        groups, fits = groups[possible], fits.take(possible)
        self._estimates[groups[:, None], columns] = np.hstack([fits.theta, fits.noise])
        self._at_end[groups[:, None], columns] = np.hstack(
            [fits.at_end, noise_at_bound(self.model, fits)]
        )
        self._llf[groups], self._cv[groups] = fits.loglike, cv[possible]
        self._converged[groups], self._iterations[groups] = fits.converged, fits.iterations

    @property
    def _fitted(self) -> Array:
        return np.flatnonzero(self._reasons == "")

    @property
    def params(self) -> pd.DataFrame:
        return pd.DataFrame(self._estimates, self._grouping.keys, self._names, copy=True)

    @property
    def failures(self) -> pd.Series:
        return pd.Series(self._reasons, self._grouping.keys, name="reason")[self._reasons != ""]

    @property
    def llf(self) -> float:  # type: ignore[override]
        """The sum over the fitted groups."""
        return float(np.nansum(self._llf))

    @property
    def nobs(self) -> int:  # type: ignore[override]
        """The observations of the fitted groups."""
        return int(self._grouping.nobs[self._fitted].sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        found = self._by_group(self._method)
        comp = np.array([getattr(entry, "value", np.nan) for entry in found])
        nobs, reasons = self._grouping.nobs, [e if isinstance(e, str) else "" for e in found]
        statistics = (
            self._llf,
            comp,
            comp - self._llf,
            2 * self._k - 2 * self._llf,
            self._k * np.log(np.maximum(nobs, 1)) - 2 * self._llf,
            self._converged,
            self._at_end.any(axis=1),
            nobs,
            np.where(self._reasons == "", reasons, self._reasons),
        )
        params = self.params.rename(columns=lambda n: f"param_{n}" if n in _STATISTICS else n)
        return params.assign(**dict(zip(_STATISTICS, statistics, strict=True)))

    def _by_group(self, method: str, **options: Any) -> Array:
        find_complexities([self], method, options, self._n_jobs)
        return self._complexities[method, *sorted(options.items())]

    def complexity(self, method: str | None = None, **options: Any) -> Complexity:
        """The sum of the groups' complexities, and of their errors."""
        method = self._method if method is None else resolve_method(self.model, method)
        found, keys = (
            self._by_group(method, **options)[self._fitted],
            self._grouping.keys[self._fitted],
        )
        if lacking := [i for i, entry in enumerate(found) if isinstance(entry, str)]:
            raise ComplexityError(f"Group {listing(keys[lacking], 3)}: {found[lacking[0]]}")
        if not len(found):
            raise DataError(f"No group could be fitted: {self._reasons[0]}")
        notes = [f"This is the sum over {len(found):,} groups."]
        if len(self.failures):
            notes.append(
                f"The measures leave out groups that failed: {listing(self.failures.index, 5)}."
            )
            warn(notes[-1], DataWarning)
        return Complexity(
            sum(e.value for e in found), sum(e.error for e in found), method, tuple(notes)
        )

    def comp(self, method: str | None = None, unit: str = "nats", **options: Any) -> float:
        """The sum of the groups' complexities."""
        return in_unit(self.complexity(method, **options).value, unit)

    @cached_property
    def _coded_model(self) -> "MDLModel":
        if not len(self.failures):
            return self.model
        return self.model._subset(
            np.flatnonzero(np.isin(self._grouping.group_of_row, self._fitted))
        )

    def versus_pooled(self, method: str | None = None) -> pd.DataFrame:
        """The description length with parameters for each group, beside one set for all.

        The shorter one answers whether the groups differ.
        """
        method = method or self._method
        rows = {"pooled": self._coded_model.fit(skip_hessian=True), "by group": self}
        table = pd.DataFrame({"llf": {name: results.llf for name, results in rows.items()}})
        table["comp"] = [results.comp(method) for results in rows.values()]
        return table.assign(mdl=table.comp - table.llf)

    def __len__(self) -> int:
        return len(self._grouping.keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._grouping.keys)

    def __getitem__(self, key: Any) -> MDLResults:
        keys = self._grouping.keys
        if key not in keys or not isinstance(group := keys.get_loc(key), int | np.integer):
            raise KeyError(f"There is no group {key!r}. The groups are {listing(keys, 5)}.")
        if self._reasons[group]:
            raise DataError(f"Group {key!r} was not fitted: {self._reasons[group]}")
        model = self.model._subset(self._grouping.rows(int(group)))
        columns = [self._names.index(parameter.name) for parameter in model.free_parameters]
        one, k = slice(group, group + 1), len(model._space.free)
        theta, noise = np.hsplit(self._estimates[one, columns], [k])
        ends = self._at_end[one, columns[:k]]
        fits = Fits(
            theta, noise, theta, self._llf[one], self._converged[one], self._iterations[one], ends
        )
        return results_of(model, fits, CovarianceRequest())

    def __repr__(self) -> str:
        return f"<GroupResults of {type(self.model).__name__}: {len(self):,} groups>"

    def summary(self) -> Summary:
        """The distribution of the estimates, the measures, and the pooled fit beside them."""
        return each_summary(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the groups' estimates of the first two parameters. Returns the axes."""
        from mdlmodels.report._plots import plot_estimates

        return plot_estimates(self.params, np.count_nonzero(self._at_end, axis=1) > 0, ax)


def fit_and_validate(
    fitter: Fitter, slots: Slots, outcomes: Array, weights: Array, held_out: Sequence[Array]
) -> tuple[Fits, Array]:
    fits = fitter.fit(fitter.likelihood.collect(slots, outcomes, weights))
    if not len(held_out):
        return fits, np.full(slots.shape[0], np.nan)
    return fits, held_out_losses(fitter, slots, outcomes, weights, held_out)[0]


def fit_groups(
    models: Sequence["MDLModel"],
    by: Any,
    *,
    method: str | None,
    n_jobs: int,
    folds: int | None = None,
    seed: Any = 0,
) -> list[GroupResults]:
    """Fit models of the same rows by group, with the same folds within each group."""
    check_jobs(n_jobs)
    for model in models:
        model._sample.require_outcomes()
        if model._lacks_criteria:
            raise NotApplicableError(
                f"{type(model).__name__} already gives each row parameters of its own. Use "
                "fit() and compare(), on a subset of the data if need be."
            )
    codes, keys = shared_groups(models, by, "by")
    weights = models[0]._sample.weights
    held_out = list(Folds.within(codes, weights, folds, random_stream(seed))) if folds else []
    everything = [GroupResults(Grouping(model, codes, keys), method, n_jobs) for model in models]
    jobs = chain.from_iterable(results._jobs(held_out) for results in everything)
    run_jobs(jobs, len(keys) * len(models), n_jobs, "Fitting")
    for results in everything:
        if len(stuck := keys[results._fitted][~results._converged[results._fitted]]):
            name = type(results.model).__name__
            warn(f"{name} did not converge for group {listing(stuck, 5)}.", ConvergenceWarning)
    return everything


def shared_groups(models: Sequence["MDLModel"], key: Any, option: str) -> tuple[Array, pd.Index]:
    """Groups for models of the same rows, from whichever of them knows the named columns."""
    found: list[tuple[MDLModel, tuple[Array, pd.Index]]] = []
    errors = []
    for model in models:
        if not any(model._sample.frame is other._sample.frame for other, _ in found):
            try:
                found.append((model, model._sample.groups(key, option)))
            except MDLError as error:
                errors.append((model._sample.frame is None, error))
    if not found:
        raise min(errors, key=lambda entry: entry[0])[1]
    if any(not np.array_equal(groups[0], found[0][1][0]) for _, groups in found):
        raise DataError(f"The models' data disagree on {option}. Build all from one DataFrame.")
    return found[0][1]


def find_complexities(
    everything: Sequence[GroupResults], method: str | None, options: dict[str, Any], n_jobs: int
) -> None:
    """Compute the groups' complexities that are not yet known, all models' in one run."""
    plans = {}
    for position, results in enumerate(everything):
        key: tuple[Any, ...] = (method or results._method, *sorted(options.items()))
        if key not in results._complexities:
            plans[position, key] = GroupComplexities(
                results._grouping, results._fitted, key[0], options
            )
    if plans:
        jobs = chain.from_iterable(plan.jobs() for plan in plans.values())
        run_jobs(jobs, sum(plan.total for plan in plans.values()), n_jobs, "Complexities")
    if again := [job for plan in plans.values() for job in plan.second_jobs()]:
        run_jobs(again, len(again), n_jobs, "Complexities")
    for (position, key), plan in plans.items():
        everything[position]._complexities[key] = plan.found
        if doubts := [entry._doubt for entry in plan.found if getattr(entry, "_doubt", "")]:
            name = type(everything[position].model).__name__
            warn(
                f"{name}, in {len(doubts):,} groups such as this: {doubts[0]}", ApproximationWarning
            )
