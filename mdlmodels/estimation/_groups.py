"""Every group of a sample fitted on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import NotApplicableError, listing, warn
from mdlmodels.data._panel import Panel
from mdlmodels.data._sample import shared_groups
from mdlmodels.data._units import Folds
from mdlmodels.estimation._fit import IMPOSSIBLE, Fit, too_few_rows
from mdlmodels.estimation._identification import Ties, off_idle_bounds
from mdlmodels.estimation._protocol import Refitter
from mdlmodels.estimation._refits import Validation, fit_and_validate
from mdlmodels.estimation._searches import search_of
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.numerics._parallel import Job, check_jobs, random_stream, run_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._batches import CHUNK, chunks
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

#: To check that a theory has not changed, so many groups' likelihoods are computed again.
_CHECKED_DESIGNS = 20


class Variant(NamedTuple):
    """The problem as some groups see it, with the numbers of their rows and of those groups."""

    problem: Problem
    rows: Array
    groups: Array


@dataclass(frozen=True)
class Grouping:
    """A problem's rows, parted into groups that are numbered in the order of `keys`."""

    problem: Problem
    group_of_row: Array
    keys: pd.Index

    @cached_property
    def nobs(self) -> Array:
        return np.bincount(self.group_of_row, self.problem.sample.weights).astype(int)

    @cached_property
    def _rows(self) -> list[Array]:
        """Each group's rows."""
        ends = np.cumsum(np.bincount(self.group_of_row))
        return np.split(np.argsort(self.group_of_row, kind="stable"), ends[:-1])

    def rows(self, group: int) -> Array:
        return self._rows[group]

    @cached_property
    def designs(self) -> Array:
        """Each group's design, numbered."""
        sample = self.problem.sample
        codes = sample.units.design_codes(sample.design.point_of_row, self.group_of_row)
        return pd.factorize(codes)[0]

    def counts(self, group: int) -> Array:
        """How often a group has each of the whole sample's design points."""
        sample = self.problem.sample
        rows = self.rows(group)
        design = sample.design
        return np.bincount(design.point_of_row[rows], sample.weights[rows], len(design.counts))

    @cached_property
    def variants(self) -> list[Variant]:
        """A group's design may hide a parameter that the whole sample shows."""
        problem = self.problem
        sample = problem.sample
        everyone = [Variant(problem, np.arange(len(sample)), np.arange(len(self.keys)))]
        if not problem.theory.may_hide or not self.designs.any():
            return everyone
        examples = np.unique(self.designs, return_index=True)[1]
        hidden = [frozenset(self._hidden_from(group)) for group in examples]
        if set(hidden) == {frozenset(problem.theory.hidden_by(sample.design.observed))}:
            return everyone
        variants = []
        for names in dict.fromkeys(hidden):
            is_alike = np.array([own == names for own in hidden])[self.designs]
            groups = np.flatnonzero(is_alike & (self.nobs > 0))
            rows = np.flatnonzero(np.isin(self.group_of_row, groups))
            if len(rows):
                variants.append(Variant(self._as_seen_by(groups[0], rows), rows, groups))
        return variants

    def _hidden_from(self, group: int) -> dict[str, tuple[float, str]]:
        sample = self.problem.sample
        rows = self.rows(group)
        rows = rows[sample.weights[rows] > 0]
        return self.problem.theory.hidden_by(take_rows(sample.columns, rows)) if len(rows) else {}

    def _as_seen_by(self, group: int, rows: Array) -> Problem:
        """Groups may show together what none shows alone, such as the effect of a subject's age."""
        problem = self.problem.take(rows)
        hidden = self._hidden_from(group)
        fixed = {name: hidden[name][0] for name in problem.space.names if name in hidden}
        return problem.restricted(fixed=fixed) if fixed else problem


_Result = tuple[Fits, Validation, Ties]


def _fit_groups(refitter: Refitter, panel: Panel, held_out: Sequence[Array]) -> _Result:
    fits, validation = fit_and_validate(refitter, panel, held_out)
    ties = refitter.ties(fits, panel)
    return off_idle_bounds(fits, ties), validation, ties


class GroupFits:
    """Arrays with a row for each group, which the jobs fill in."""

    def __init__(self, grouping: Grouping, method: str) -> None:
        self.grouping = grouping
        self.problem = grouping.problem
        self.kernel = Rows(self.problem)
        self.names = self.problem.space.estimated_names
        count = len(grouping.keys)
        k = len(self.names)
        self.estimates = np.full((count, k), np.nan)
        self.at_end = np.zeros((count, k), np.int8)
        self.llf, self.cv, self.k = np.full((3, count), np.nan)
        self.converged = np.zeros(count, bool)
        self.iterations = np.zeros(count, int)
        self.is_unidentified = np.zeros((count, k), bool)
        self.has_separated_fold, self.has_undetermined_fold = np.zeros((2, count), bool)
        #: The lowest and the highest noise that a group's default range for sigma must hold, where
        #: that is not its own range anyway; else inf and 0.
        self.noise_to_cover = np.tile([np.inf, 0], (count, 1))
        #: Why a group was not fitted; empty if it was.
        self.reasons = np.full(count, too_few_rows(0, k), dtype=object)
        #: The default method of the complexities, and those found so far, by method and options.
        self.method = method
        self.complexities: dict[Any, Array] = {}

    @property
    def fitted(self) -> Array:
        return np.flatnonzero(self.reasons == "")

    def jobs(self, held_out: Sequence[Array]) -> Iterator[Job]:
        grouping = self.grouping
        for problem, rows, groups in grouping.variants:
            columns = [self.names.index(name) for name in problem.space.estimated_names]
            self.k[groups] = len(columns)
            sizes, size = np.unique(grouping.nobs[groups], return_inverse=True)
            self.reasons[groups] = np.array([too_few_rows(n, len(columns)) for n in sizes])[size]
            groups = groups[self.reasons[groups] == ""]
            most = CHUNK // (1 + len(held_out))
            for chosen, own, owner in chunks(grouping.group_of_row[rows], groups, most):
                panel = Panel.of(problem.sample, own, owner)
                folds = [held[rows[own]] for held in held_out]
                refitter = search_of(Rows(problem)).refitter(thorough=False)
                work = partial(_fit_groups, refitter, panel, folds)
                yield Job(work, partial(self._record, chosen, columns), len(chosen))

    def _record(self, groups: Array, columns: list[int], result: _Result) -> None:
        fits, cv, ties = result
        possible = is_possible(fits.loglike)
        self.reasons[groups[~possible]] = IMPOSSIBLE
        groups = groups[possible]
        fits = fits.take(possible)
        self.estimates[groups[:, None], columns] = fits.params
        self.at_end[groups[:, None], columns] = fits.at_end
        self.is_unidentified[groups[:, None], columns] = ties.is_unidentified[possible]
        self.has_undetermined_fold[groups] = cv.undetermined[possible] > 0
        self.llf[groups] = fits.loglike
        self.cv[groups] = cv.loss[possible]
        self.has_separated_fold[groups] = cv.separated[possible] > 0
        self.converged[groups] = fits.converged
        self.iterations[groups] = fits.iterations

    def coded(self, group: int) -> Problem:
        """A group's problem as COMP sees it, with no trace of the other groups."""
        problem = self.problem.take(self.grouping.rows(group), alone=True)
        return Rows(problem).covering(*self.noise_to_cover[group]).problem

    def fit_of(self, group: int) -> Fit:
        problem = self.problem.take(self.grouping.rows(group))
        cells = np.ix_([group], [self.names.index(name) for name in problem.space.estimated_names])
        fits = Fits.of(
            self.estimates[cells],
            self.llf[[group]],
            self.iterations[group],
            converged=self.converged[[group]],
            at_end=self.at_end[cells],
        )
        return Fit.of(Rows(problem), fits)

    def is_reproduced(self) -> bool:
        """Checked on one group of each of the first few designs."""
        first = np.unique(self.grouping.designs[self.fitted], return_index=True)[1]
        return all(
            self.fit_of(group).is_reproduced() for group in self.fitted[first[:_CHECKED_DESIGNS]]
        )


@progress("Groups")
def fit_groups(
    problems: Sequence[Problem],
    by: Any,
    methods: Sequence[str],
    n_jobs: int,
    folds: int | None = None,
    seed: Any = 0,
) -> list[GroupFits]:
    """Fit problems of the same rows by group, with the same folds within each group."""
    check_jobs(n_jobs)
    for problem in problems:
        problem.sample.require_outcomes()
        if problem.family.is_per_subject:
            raise NotApplicableError(
                f"{problem.theory.name} already gives each row parameters of its own. Use "
                "fit() and compare(), on a subset of the data if need be."
            )
    codes, keys = shared_groups((problem.sample for problem in problems), by, "by")
    weights = problems[0].sample.weights
    held_out = list(Folds.within(codes, weights, folds, random_stream(seed))) if folds else []
    pairs = zip(problems, methods, strict=True)
    everything = [GroupFits(Grouping(problem, codes, keys), method) for problem, method in pairs]
    jobs = chain.from_iterable(fits.jobs(held_out) for fits in everything)
    run_jobs(jobs, len(keys) * len(problems), n_jobs, "Fitting")
    _share_sigma_ranges(everything)
    for fits in everything:
        if len(stuck := keys[fits.fitted][~fits.converged[fits.fitted]]):
            name = fits.problem.theory.name
            warn(f"{name} did not converge for group {listing(stuck, 5)}.", ConvergenceWarning)
    return everything


def _share_sigma_ranges(everything: Sequence[GroupFits]) -> None:
    """Within a group, default ceilings hold the estimates, and rivals without a floor share one."""
    noisy = [fits for fits in everything if "sigma" in fits.kernel.sigmas and "sigma" in fits.names]
    estimates = {}
    for fits in noisy:
        column = fits.names.index("sigma")
        estimates[fits] = np.where(fits.at_end[:, column], np.nan, fits.estimates[:, column])
        is_above = estimates[fits] > fits.kernel.sigmas["sigma"].upper
        fits.noise_to_cover[is_above, 1] = estimates[fits][is_above]
    unfloored = [fits for fits in noisy if fits.problem.family.has_estimated_floor]
    designs = {
        pd.factorize(fits.problem.sample.design.point_of_row)[0].tobytes() for fits in unfloored
    }
    if len(designs) < 2:
        return
    for group in unfloored[0].fitted:
        floors = [Rows(fits.coded(group)).sigmas["sigma"].lower for fits in unfloored]
        if positive := [floor for floor in floors if floor > 0]:
            lowest = np.nanmin([*positive, *(estimates[fits][group] for fits in unfloored)])
            for fits in unfloored:
                fits.noise_to_cover[group, 0] = lowest
