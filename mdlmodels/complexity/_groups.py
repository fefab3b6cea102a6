"""The complexity of each group of a sample."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mdlmodels._errors import ApproximationWarning, MDLError, warn
from mdlmodels.complexity._complexity import Complexity, doubt_of
from mdlmodels.complexity._interpolation import KNOTS, Interpolation
from mdlmodels.complexity._methods import complexity_or_reason
from mdlmodels.complexity.fia._fia import fia_from_volume, volume_of
from mdlmodels.complexity.fia._ratios import design_traits, volume_ratios
from mdlmodels.complexity.fia._volume import LARGE_ERROR
from mdlmodels.estimation._groups import GroupFits, Grouping
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job, run_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._geometry import domain_of, surface_of

#: Points of the integrals that many designs share among them, and the least and most of each.
_BUDGET, _EACH = 2_000_000, (4096, 32_768)
#: A design with this share of the sample's points is alike enough for a ratio of volumes.
_ALIKE = 0.8
#: With more designs than this, each one's integral aims at a looser tolerance, on a budget.
_FEW = 8
_LOOSE_TOLERANCE = 0.01
_INTERPOLATED = "COMP is interpolated between the integrals of other groups with such designs."


class GroupComplexities:
    """One integral for all groups with the same design, and fewer for designs that are alike."""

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

    def rounds(self) -> Iterator[tuple[int, Iterator[Job]]]:
        """Jobs and their number. Each round is planned once the one before it is done."""
        options, pending = dict(self._options), self._members
        if self._method == "fia" and len(pending) > _FEW and not options:
            pending = self._by_ratio(pending)
        if self._method != "fia" or len(pending) <= _FEW:
            yield len(pending), self._jobs(pending, options)
            return
        budget = int(np.clip(_BUDGET / len(pending), *_EACH))
        options = {"tolerance": _LOOSE_TOLERANCE, "max_draws": budget} | options
        knots = []
        if len(pending) > 3 * KNOTS and not self._options and (line := self._line(pending)):
            knots = [pending[position] for position in line.knots]
            finer = {"tolerance": _LOOSE_TOLERANCE / 2, "max_draws": 2 * budget}
            yield len(knots), self._jobs(knots, finer)
            left = line.odd if self._interpolate(line, pending) else [*line.odd, *line.between]
            pending = [pending[position] for position in left]
        yield len(pending), self._jobs(pending, options)
        if not self._options:  # the budget may have fallen far short for a few
            pending = knots + pending
            errors = np.array([getattr(self.found[own[0]], "error", 0.0) for own in pending])
            again = [pending[position] for position in np.flatnonzero(errors > _unlucky(errors))]
            yield len(again), self._jobs(again, options | {"max_draws": 8 * budget})

    @property
    def _share_a_surface(self) -> bool:
        """Whether each group's information is that of its rows in the whole sample's problem."""
        problem = self._grouping.problem
        is_plain = self._grouping.variants[0][0] is problem and not problem.space.varying
        is_plain &= not problem.family.has_estimated_floor and problem.likelihood.pools_rows
        return is_plain and bool(problem.space.free)

    def _line(self, pending: list[Array]) -> Interpolation | None:
        if not self._share_a_surface:
            return None
        problem, sample = self._grouping.problem, self._grouping.problem.sample
        rows = [self._grouping.rows(members[0]) for members in pending]
        owner, own = np.repeat(np.arange(len(rows)), [*map(len, rows)]), np.concatenate(rows)
        point = sample.design.point_of_row[own]
        shares = sparse.csr_array(
            (sample.weights[own] / np.maximum(problem.counts[point], 1), (owner, point)),
            (len(rows), len(problem.counts)),
        )
        with np.errstate(all="ignore"), suppress(MDLError, IndexError, np.linalg.LinAlgError):
            return Interpolation.of(design_traits(surface_of(problem), domain_of(problem), shares))
        return None  # the groups' own integrals will say why there is no volume

    def _interpolate(self, line: Interpolation, pending: list[Array]) -> bool:
        """Settle the designs between the knots, if that is as precise as their own integrals."""
        first = np.array([members[0] for members in pending])
        known = self.found[first[line.knots]]
        if any(isinstance(one, str) for one in known):
            return False
        stated = np.array([one.error for one in known])
        is_sound = np.array([not doubt_of(one) for one in known]) & (stated < _unlucky(stated))
        if is_sound.mean() < 0.85:
            return False
        family, k = self._grouping.problem.family, len(self._grouping.problem.space.free)
        noise = np.array([family.noise_complexity(k, n) for n in self._grouping.nobs[first]])
        volumes = np.array([one.value for one in known]) - noise[line.knots]
        values, errors = line.predict(np.where(is_sound, volumes, np.nan))
        # With half the knots' budget, an integral of its own would have about this error.
        if not np.median(errors) < max(_LOOSE_TOLERANCE, 2 * float(np.median(stated))):
            return False
        # An error that all knots share does not show in their scatter.
        errors = np.hypot(errors, stated.min())
        for position, value, error in zip(line.between, values, errors, strict=True):
            self.found[pending[position]] = Complexity(
                float(value + noise[position]), float(error), "fia", (_INTERPOLATED,)
            )
        return True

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
        if not (self._share_a_surface and len(problem.counts) <= 1000):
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
            logs, errors = volume_ratios(surface_of(problem), domain_of(problem), shares)
        volume = volume_of(problem).log
        settled = alike[errors < _LOOSE_TOLERANCE]
        for position, log, error in zip(alike, logs, errors, strict=True):
            if position in settled:
                value = float(fia_from_volume(problem, volume + log, k, counts[position].sum()))
                self.found[pending[position]] = replace(
                    pooled, value=value, error=pooled.error + error
                )
        return [members for position, members in enumerate(pending) if position not in settled]


def _unlucky(errors: Array) -> float:
    """The error beyond which an integral met a rare, heavy point that the others did not."""
    return max(0.7 * LARGE_ERROR, 2 * float(np.median(errors)))


@progress("Groups")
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
    for turn in zip_longest(*(plan.rounds() for plan in plans.values()), fillvalue=(0, iter(()))):
        if total := sum(count for count, _ in turn):
            run_jobs(chain.from_iterable(jobs for _, jobs in turn), total, n_jobs, "Complexities")
    for (fits, key), plan in plans.items():
        fits.complexities[key] = plan.found
        if doubts := list(filter(None, map(doubt_of, plan.found))):
            name = fits.problem.theory.name
            warn(
                f"{name}, in {len(doubts):,} groups such as this: {doubts[0]}", ApproximationWarning
            )
    return [fits.complexities[key] for fits, key in zip(everything, keys, strict=True)]
