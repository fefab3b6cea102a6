"""The complexity of each group of a sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import ApproximationWarning, MDLError, warn
from mdlmodels.complexity._complexity import doubt_of
from mdlmodels.complexity._methods import complexity_or_reason
from mdlmodels.complexity.fia._fia import fia_from_volume, volume_of
from mdlmodels.complexity.fia._volume import LARGE_ERROR, volume_ratios
from mdlmodels.estimation._groups import GroupFits, Grouping
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job, run_jobs

#: Points of the integrals that many designs share among them, and the least and most of each.
_BUDGET, _EACH = 2_000_000, (4096, 32_768)
#: A design with this share of the sample's points is alike enough for a ratio of volumes.
_ALIKE = 0.8
#: With more designs than this, each one's integral aims at a looser tolerance, on a budget.
_FEW = 8
_LOOSE_TOLERANCE = 0.01


class GroupComplexities:
    """One integral for all groups with the same design; one ratio each for designs much alike."""

    def __init__(
        self, grouping: Grouping, groups: Array, method: str, options: dict[str, Any]
    ) -> None:
        self._grouping, self._method, self._options = grouping, method, options
        #: Each group's complexity, or the reason why it has none.
        self.found = np.full(len(grouping.keys), "the group was not fitted", dtype=object)
        designs = grouping.designs[groups]
        if grouping.problem.family.has_estimated_floor:
            _, examples, designs = np.unique(designs, return_index=True, return_inverse=True)
            repeats = np.array([grouping.counts(g).max() > 1 for g in groups[examples]], dtype=bool)
            designs = np.where(repeats[designs], -1 - groups, designs)
        self._members = [
            groups[rows] for rows in pd.Series(designs).groupby(designs).indices.values()
        ]
        self.total = len(self._members)
        self._on_budget: tuple[list[Array], dict[str, Any]] = ([], {})

    def jobs(self) -> Iterator[Job]:
        options, pending = dict(self._options), self._members
        if self._method == "fia" and len(pending) > _FEW:
            pending = pending if options else self._by_ratio(pending)
            if len(pending) > _FEW:
                budget = int(np.clip(_BUDGET / len(pending), *_EACH))
                options = {"tolerance": _LOOSE_TOLERANCE, "max_draws": budget} | options
                self._on_budget = ([], {}) if self._options else (pending, options)
        return self._jobs(pending, options)

    def second_jobs(self) -> list[Job]:
        """After `jobs`: a larger budget for the few integrals on which it fell far short."""
        pending, options = self._on_budget
        errors = np.array([getattr(self.found[members[0]], "error", 0.0) for members in pending])
        if not len(errors):
            return []
        unlucky = np.flatnonzero(errors > max(0.8 * LARGE_ERROR, 2 * np.median(errors)))
        options = options | {"max_draws": 8 * options["max_draws"]}
        return list(self._jobs([pending[position] for position in unlucky], options))

    def _jobs(self, pending: list[Array], options: dict[str, Any]) -> Iterator[Job]:
        grouping = self._grouping
        for members in pending:
            try:
                problem = grouping.problem.take(grouping.rows(members[0]), alone=True)
            except MDLError as error:
                self.found[members] = str(error)
                continue
            work = partial(complexity_or_reason, problem, self._method, options)
            yield Job(work, partial(self.found.__setitem__, members))

    def _by_ratio(self, pending: list[Array]) -> list[Array]:
        """Settle designs that lack only a few of the sample's points; return the others."""
        grouping, problem = self._grouping, self._grouping.problem
        k = len(problem.space.free)
        is_plain = grouping.variants[0][0] is problem and not problem.family.has_estimated_floor
        if not (k and is_plain and problem.likelihood.pools_rows and len(problem.counts) <= 1000):
            return pending
        counts = np.array([grouping.counts(members[0]) for members in pending])
        alike = np.flatnonzero((counts > 0).mean(axis=1) >= _ALIKE)
        if len(alike) <= _FEW:
            return pending
        pooled = complexity_or_reason(problem, "fia", {})
        if isinstance(pooled, str):
            return pending
        with np.errstate(all="ignore"):
            shares = counts[alike] / np.maximum(problem.counts, 1)
            logs, errors = volume_ratios(problem.surface, problem.survey, shares)
        volume = volume_of(problem).log
        settled = alike[errors < _LOOSE_TOLERANCE]
        for position, log, error in zip(alike, logs, errors, strict=True):
            if position in settled:
                value = float(fia_from_volume(problem, volume + log, k, counts[position].sum()))
                self.found[pending[position]] = replace(
                    pooled, value=value, error=pooled.error + error
                )
        return [members for position, members in enumerate(pending) if position not in settled]


def group_complexities(
    everything: Sequence[GroupFits], method: str | None = None, options: Any = (), n_jobs: int = 1
) -> list[Array]:
    """Each group's complexity, or the reason why it has none. All models' share one run."""
    keys: list[Any] = [
        (method or fits.method, *sorted(dict(options).items())) for fits in everything
    ]
    plans = {
        (fits, key): GroupComplexities(fits.grouping, fits.fitted, key[0], dict(options))
        for fits, key in zip(everything, keys, strict=True)
        if key not in fits.complexities
    }
    if plans:
        jobs = chain.from_iterable(plan.jobs() for plan in plans.values())
        run_jobs(jobs, sum(plan.total for plan in plans.values()), n_jobs, "Complexities")
    if again := [job for plan in plans.values() for job in plan.second_jobs()]:
        run_jobs(again, len(again), n_jobs, "Complexities")
    for (fits, key), plan in plans.items():
        fits.complexities[key] = plan.found
        if doubts := list(filter(None, map(doubt_of, plan.found))):
            name = fits.problem.theory.name
            warn(
                f"{name}, in {len(doubts):,} groups such as this: {doubts[0]}", ApproximationWarning
            )
    return [fits.complexities[key] for fits, key in zip(everything, keys, strict=True)]
