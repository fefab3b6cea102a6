"""Every group fitted on its own."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from mdlmodels._errors import ComplexityError, DataError, DataWarning, MDLError, listing, warn
from mdlmodels._types import Axes, ComplexityOptions
from mdlmodels.complexity._complexity import Complexity, in_unit
from mdlmodels.complexity._groups import group_complexities
from mdlmodels.complexity._methods import method_of_fit
from mdlmodels.data._doubts import like_labels
from mdlmodels.estimation._criteria import criteria
from mdlmodels.estimation._groups import GroupFits, Grouping
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem
from mdlmodels.report._plots import plot_estimates
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Number, Table
from mdlmodels.results._measures import Measures, problem_of, record_of
from mdlmodels.results._results import MDLResults, results_of, saved_columns
from mdlmodels.results._summaries import facts, failure_notes, mdl_block, model_notes, overview

_BY_PARAMETER = ("estimates", "at_end", "is_unidentified")
_BY_GROUP = (
    "llf",
    "cv",
    "k",
    "converged",
    "iterations",
    "reasons",
    "complexities",
    "has_separated_fold",
    "has_undetermined_fold",
    "noise_to_cover",
)


class GroupResults(Measures):
    """What `fit_each` returns. ``results[key]`` gives one group's full results.

    The four measures are for the whole sample, with ``comp()`` the sum over groups. Completeness
    keeps the pooled model's scale, so it exceeds 1 where the groups differ enough.

    Attributes
    ----------
    table : DataFrame
        A row a group: parameters, llf, comp, mdl, aic, bic, converged, at_bound, nobs, and the
        reason for any blank. The complexities are computed when it is first read.
    params : DataFrame
        The estimates alone, at no further cost. One that a group's rows do not identify is NaN.
    failures : Series
        The reason for each group that could not be fitted.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> model.fit_each("subject").params.shape
    (67, 3)
    """

    _record: GroupFits

    def __init__(self, model: Any, fits: GroupFits, n_jobs: int) -> None:
        self.model, self._record, self._n_jobs = model, fits, n_jobs
        self._keys = fits.grouping.keys

    def _recipe(self) -> dict[str, Any]:
        fits = self._record
        return {
            "model": self._as_fitted(),
            "group_of_row": fits.grouping.group_of_row,
            "keys": self._keys,
            **{n: pd.DataFrame(getattr(fits, n), columns=fits.names) for n in _BY_PARAMETER},
            **{name: getattr(fits, name) for name in ("method", *_BY_GROUP)},
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        problem = problem_of(recipe["model"])
        fits = GroupFits(
            Grouping(problem, recipe["group_of_row"], recipe["keys"]), recipe["method"]
        )
        vars(fits).update({name: recipe[name] for name in _BY_GROUP if name in recipe})
        vars(fits).update(
            {n: saved_columns(recipe[n], problem.space) for n in _BY_PARAMETER if n in recipe}
        )
        GroupResults.__init__(self, recipe["model"], fits, 1)

    @property
    def params(self) -> pd.DataFrame:
        fits = self._record
        return pd.DataFrame(fits.estimates, self._keys, fits.names).mask(fits.is_unidentified)

    @property
    def notes(self) -> list[str]:
        """A sentence for each parameter that the rows of some fitted groups do not identify."""
        blanks = self.params.iloc[self._record.fitted].isna()
        return [
            f"{name} is blank for {blank.sum():,} of the groups, whose rows do not identify it: "
            f"{listing(blank.index[blank], 5)}."
            for name, blank in blanks.items()
            if blank.any()
        ]

    @property
    def failures(self) -> pd.Series:
        reasons = self._record.reasons
        return pd.Series(reasons, self._keys, name="reason")[reasons != ""]

    @property
    def llf(self) -> float:  # type: ignore[override]
        """The sum over the fitted groups."""
        return float(np.nansum(self._record.llf))

    @property
    def nobs(self) -> int:  # type: ignore[override]
        """The observations of the fitted groups."""
        return int(self._record.grouping.nobs[self._record.fitted].sum())

    @cached_property
    def table(self) -> pd.DataFrame:
        fits, found = self._record, self._by_group(self._record.method)
        comp = np.array([getattr(entry, "value", np.nan) for entry in found])
        nobs, reasons = fits.grouping.nobs, [e if isinstance(e, str) else "" for e in found]
        for group in np.flatnonzero(fits.is_unidentified.any(axis=1)):
            names = listing(compress(fits.names, fits.is_unidentified[group]))
            reasons[group] = reasons[group] or f"its rows do not identify {names}"
        statistics = {
            "llf": fits.llf,
            "comp": comp,
            **criteria(fits.llf, comp, fits.k, np.maximum(nobs, 1)),
            "converged": fits.converged,
            "at_bound": fits.at_end.any(axis=1),
            "nobs": nobs,
            "reason": np.where(fits.reasons == "", reasons, fits.reasons),
        }
        params = self.params.rename(columns=lambda n: f"param_{n}" if n in statistics else n)
        return params.assign(**statistics)

    def _by_group(self, method: str, **options: Any) -> Array:
        return group_complexities([record_of(self)], method, options, self._n_jobs)[0]

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """The sum of the groups' complexities, and of their errors.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        **options
            Those of `MDLModel.complexity`, such as `tolerance`.

        Returns
        -------
        Complexity
            The value, its numerical error and notes.
        """
        fits = self._record
        method = method_of_fit(fits.kernel, method or self._record.method)
        found, keys = self._by_group(method, **options)[fits.fitted], self._keys[fits.fitted]
        if lacking := [i for i, entry in enumerate(found) if isinstance(entry, str)]:
            raise ComplexityError(f"Group {listing(keys[lacking], 3)}: {found[lacking[0]]}")
        if not len(found):
            raise DataError(f"No group could be fitted: {fits.reasons[0]}")
        notes = [f"This is the sum over {len(found):,} groups."]
        if len(self.failures):
            notes.append(
                f"The measures leave out groups that failed: {listing(self.failures.index, 5)}."
            )
            warn(notes[-1], DataWarning)
        return Complexity(
            sum(e.value for e in found), sum(e.error for e in found), method, tuple(notes)
        )

    def comp(
        self, method: str | None = None, unit: str = "nats", **options: Unpack[ComplexityOptions]
    ) -> float:
        """The sum of the groups' complexities."""
        return in_unit(self.complexity(method, **options).value, unit)

    @cached_property
    def _coded(self) -> Problem:
        fits = self._record
        rows = np.flatnonzero(np.isin(fits.grouping.group_of_row, fits.fitted))
        return fits.problem.take(rows) if len(self.failures) else fits.problem

    def versus_pooled(self, method: str | None = None) -> pd.DataFrame:
        """The description length with parameters for each group, beside one set for all.

        The shorter one answers whether the groups differ.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.

        Returns
        -------
        DataFrame
            The rows "pooled" and "by group", with llf, comp and mdl.
        """
        method = method or self._record.method
        rows = {"pooled": self._coded.model().fit(skip_hessian=True), "by group": self}
        table = pd.DataFrame({"llf": {name: results.llf for name, results in rows.items()}})
        table["comp"] = [results.comp(method) for results in rows.values()]
        return table.assign(mdl=criteria(table.llf, table.comp, 0, self.nobs)["mdl"])

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __getitem__(self, key: Any) -> MDLResults:
        keys = self._keys
        if key not in keys or not isinstance(group := keys.get_loc(key), int | np.integer):
            raise KeyError(f"There is no group {key!r}. The groups are {listing(keys, 5)}.")
        if reason := self._record.reasons[group]:
            raise DataError(f"Group {key!r} was not fitted: {reason}")
        fit = record_of(self).fit_of(int(group))
        return results_of(fit.kernel.model(), fit)

    def __repr__(self) -> str:
        return f"<GroupResults of {type(self.model).__name__}: {len(self):,} groups>"

    def summary(self) -> Summary:
        """The distribution of the estimates, the measures, and the pooled fit beside them."""
        kernel, params = self._record.kernel, self.params
        head = overview(kernel) | {"Groups": len(self), "Log-Likelihood": self.llf}
        quantiles = {"lowest": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "highest": 1}
        spread = pd.DataFrame({n: params.quantile(q).map(Number) for n, q in quantiles.items()})
        spread["on bound"] = np.count_nonzero(self._record.at_end * params.notna(), axis=0)
        block, notes = mdl_block(self, self._record.method)
        tables = [
            facts(head),
            *([Table(spread, "Estimates by group")] if len(spread) else []),
            block,
        ]
        try:
            both = self.versus_pooled()
            shorter = (both.mdl == both.mdl.min()).to_frame()
            tables.append(Table(both, "Do the groups differ? Lower MDL is better.", shorter))
        except MDLError as error:
            notes += [] if block.frame.isna().all(axis=None) else [f"No pooled comparison. {error}"]
        notes += [*self.notes, *like_labels(self._keys), *failure_notes(self.failures)]
        return Summary(
            f"{kernel.name} by group",
            tables,
            [*model_notes(kernel, by_group=True), *notes],
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the groups' estimates of the first two parameters."""
        return plot_estimates(self.params, np.count_nonzero(self._record.at_end, axis=1) > 0, ax)
