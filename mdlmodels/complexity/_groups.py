"""The complexity of each group of a sample, with as few integrals as will do.

Groups with the same design share one integral. Under FIA, two shortcuts serve many designs:

- A design that lacks only a few of the sample's points gets its volume as a ratio to the sample's.
- Experiments often draw each subject's design by the same recipe. Their volumes then differ by less
  than the error of one integral, and what differences there are show in cheap *features*. The
  *knots* are designs that span those features, and a regression line through their integrals gives
  the others'. Outlying designs always get an integral of their own.

Options from the user turn both shortcuts off.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from mdlmodels._errors import ApproximationWarning, MDLError, warn
from mdlmodels.complexity._complexity import Complexity, doubt_of
from mdlmodels.complexity._methods import complexity_or_reason
from mdlmodels.complexity.fia._element import element_of
from mdlmodels.complexity.fia._fia import LARGE_ERROR, fia_from_volume, volume_of
from mdlmodels.complexity.fia._ratios import design_features, volume_ratios
from mdlmodels.estimation._groups import GroupFits
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import Job, run_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._domain import farthest_first

#: With more designs than this, each one's integral is on a budget.
_FEW = 8
#: It then aims at this tolerance, which is small beside one subject's sampling noise.
_LOOSE_TOLERANCE = 0.01
#: The points that all those integrals share, which sets their time.
_BUDGET = 2_000_000
#: The least and the most that each gets.
_EACH = 4096, 32_768
#: An integral whose error is far above the others' is repeated on so many times the budget.
_RETRY = 8
#: An error counts as far above only if it also comes this near to a warning.
_UNLUCKY = 0.7 * LARGE_ERROR
#: A design with this share of the sample's points is alike enough for a ratio of volumes.
_ALIKE = 0.8
#: Ratios cost too much on a sample with more design points.
_MOST_POINTS = 1000
#: So many knots give a line and its scatter. They get twice the budget, so they pay for themselves
#: among three times as many designs.
_KNOTS = 16
#: A line needs this share of its knots to be free of doubt.
_SOUND_SHARE = 0.85
#: A design whose feature lies so many robust deviations from the median is of another kind.
_OUTLYING = 5
#: Logs that differ by less than this are as good as equal.
_LEAST_DEVIATION = 0.003
_INTERPOLATED = "COMP is interpolated between the integrals of other groups with such designs."


@progress("Groups")
def group_complexities(
    everything: Sequence[GroupFits], method: str | None = None, options: Any = (), n_jobs: int = 1
) -> list[Array]:
    """For each model, each group's complexity or the reason why it has none.

    All models' integrals share one run of each round, and the results stay with the fits.
    """
    options = dict(options)
    requests = [(fits, (method or fits.method, *sorted(options.items()))) for fits in everything]
    plans = {
        (fits, key): _Plan(fits, key[0], options)
        for fits, key in requests
        if key not in fits.complexities
    }
    for turn in zip_longest(*map(_Plan.rounds, plans.values()), fillvalue=(0, ())):
        counts, jobs = zip(*turn, strict=True)
        if any(counts):
            run_jobs(chain(*jobs), sum(counts), n_jobs, "Complexities")
    for (fits, key), plan in plans.items():
        fits.complexities[key] = plan.results
        if doubts := list(filter(None, map(doubt_of, plan.results))):
            name = fits.problem.theory.name
            message = f"{name}, in {len(doubts):,} groups such as this: {doubts[0]}"
            warn(message, ApproximationWarning)
    return [fits.complexities[key] for fits, key in requests]


class _Plan:
    """The integrals of one model's groups. A design is named by the first group that has it."""

    def __init__(self, fits: GroupFits, method: str, options: dict[str, Any]) -> None:
        self._fits = fits
        self._grouping = grouping = fits.grouping
        self._problem = grouping.problem
        self._method = method
        self._options = options
        #: Each group's complexity, or the reason why it has none.
        self.results = np.full(len(grouping.keys), "the group was not fitted", dtype=object)
        groups = fits.fitted
        labels = grouping.designs[groups]
        if self._problem.family.has_estimated_floor:
            # Where points repeat, the floor of sigma comes from the group's own outcomes.
            _, examples, labels = np.unique(labels, return_index=True, return_inverse=True)
            repeats = np.array([grouping.counts(g).max() > 1 for g in groups[examples]], dtype=bool)
            labels = np.where(repeats[labels], -1 - groups, labels)
        has_own_range = (fits.noise_to_cover[groups] != [np.inf, 0]).any(axis=1)
        self._has_own_ranges = has_own_range.any()
        # The renormalised NML depends on each group's outcomes.
        labels = np.where(has_own_range | (method == "rnml"), -1 - groups, labels)
        positions = pd.Series(labels).groupby(labels).indices.values()
        #: The groups that have each design.
        self._members = {groups[rows[0]]: groups[rows] for rows in positions}

    def rounds(self) -> Iterator[tuple[int, Iterator[Job]]]:
        """The number of jobs, and the jobs. Each round is planned once the last one is done."""
        pending = np.array([*self._members], dtype=int)
        is_fia = self._method == "fia"
        may_cut_short = is_fia and len(pending) > _FEW and self._may_cut_short()
        if may_cut_short:
            pending = pending[~np.isin(pending, self._settle_by_ratio(pending))]
        if not is_fia or len(pending) <= _FEW:
            yield self._round(pending)
            return
        budget = int(np.clip(_BUDGET / len(pending), *_EACH))
        knots = pending[:0]
        if may_cut_short and len(pending) > 3 * _KNOTS and (line := self._line(pending)):
            knots = line.knots
            yield self._round(knots, tolerance=_LOOSE_TOLERANCE / 2, max_draws=2 * budget)
            pending = line.outliers
            if not self._settle_by_line(line):
                pending = np.append(pending, line.between)
        yield self._round(pending, tolerance=_LOOSE_TOLERANCE, max_draws=budget)
        if not self._options:  # the budget may have fallen far short for a few
            integrated = np.append(knots, pending)
            errors = np.array([getattr(one, "error", 0) for one in self.results[integrated]])
            unlucky = integrated[errors > _unlucky_error(errors)]
            yield self._round(unlucky, tolerance=_LOOSE_TOLERANCE, max_draws=_RETRY * budget)

    def _round(self, designs: Array, **defaults: Any) -> tuple[int, Iterator[Job]]:
        return len(designs), self._jobs(designs, defaults | self._options)

    def _jobs(self, designs: Array, options: dict[str, Any]) -> Iterator[Job]:
        for design in designs:
            try:
                problem = self._fits.coded(design)
            except MDLError as error:
                self._settle(design, str(error))
                continue
            work = partial(complexity_or_reason, problem, self._method, options)
            yield Job(work, partial(self._settle, design))

    def _settle(self, design: int, result: Complexity | str) -> None:
        self.results[self._members[design]] = result

    def _may_cut_short(self) -> bool:
        """Both shortcuts need a group's information to be that of its rows in the whole sample."""
        problem = self._problem
        has_one_range = not (problem.family.has_estimated_floor or self._has_own_ranges)
        if self._options or problem.space.varying or not has_one_range:
            return False
        is_shared = self._grouping.variants[0][0] is problem
        return is_shared and problem.likelihood.pools_rows and problem.param_map.size > 0

    def _shares(self, designs: Array) -> Any:
        """Each design's share of the observations at each point: sparse, (designs, points)."""
        sample = self._problem.sample
        counts = self._problem.counts
        rows_by_design = [*map(self._grouping.rows, designs)]
        owner = np.repeat(range(len(designs)), [*map(len, rows_by_design)])
        rows = np.concatenate(rows_by_design)
        point = sample.design.point_of_row[rows]
        shares = sample.weights[rows] / np.maximum(counts[point], 1)
        return sparse.csr_array((shares, (owner, point)), shape=(len(designs), len(counts)))

    def _settle_by_ratio(self, designs: Array) -> list[int]:
        """Settle the designs that lack only a few of the sample's points, and return them."""
        problem = self._problem
        points = len(problem.counts)
        if points > _MOST_POINTS:
            return []
        shares = self._shares(designs).toarray()
        is_alike = (shares > 0).mean(axis=1) >= _ALIKE
        if is_alike.sum() <= _FEW:
            return []
        pooled = complexity_or_reason(problem, "fia", {})
        if isinstance(pooled, str):
            return []
        with np.errstate(all="ignore"):
            logs, errors = volume_ratios(element_of(problem), shares[is_alike])
        logs += volume_of(problem).log
        settled = []
        for design, log, error in zip(designs[is_alike], logs, errors, strict=True):
            if error < _LOOSE_TOLERANCE:
                nobs = self._grouping.nobs[design]
                value = float(fia_from_volume(problem, log, problem.param_map.size, nobs))
                self._settle(design, replace(pooled, value=value, error=pooled.error + error))
                settled.append(design)
        return settled

    def _line(self, designs: Array) -> "_Line | None":
        with np.errstate(all="ignore"), suppress(MDLError, IndexError, np.linalg.LinAlgError):
            return _Line(designs, design_features(element_of(self._problem), self._shares(designs)))
        return None  # the groups' own integrals will say why there is no volume

    def _settle_by_line(self, line: "_Line") -> bool:
        """Settle the designs between the knots, if that is as precise as their own integrals."""
        known = self.results[line.knots]
        if any(isinstance(one, str) for one in known):
            return False
        stated = np.array([one.error for one in known])
        is_sound = (stated < _unlucky_error(stated)) & [not doubt_of(one) for one in known]
        if is_sound.mean() < _SOUND_SHARE:
            return False

        def sigma_part(designs: Array) -> Array:
            family = self._problem.family
            k = self._problem.param_map.size
            return np.array([family.noise_complexity(k, n) for n in self._grouping.nobs[designs]])

        values, errors = line.predict(known.astype(float) - sigma_part(line.knots), is_sound)
        # With half the knots' budget, an integral of its own would have about this error.
        if not np.median(errors) < max(_LOOSE_TOLERANCE, 2 * np.median(stated)):
            return False
        values += sigma_part(line.between)
        # An error that all knots share does not show in their scatter.
        errors = np.hypot(errors, stated.min())
        for design, value, error in zip(line.between, values, errors, strict=True):
            self._settle(design, Complexity(float(value), float(error), "fia", (_INTERPOLATED,)))
        return True


def _unlucky_error(errors: Array) -> float:
    """The error beyond which an integral met a rare, heavy point that the others did not."""
    return max(_UNLUCKY, 2 * np.median(errors))


class _Line:
    """Splits designs into `knots`, `outliers` and those `between` the knots, by their features.

    The features have shape (designs, any), and the first of them is the line's regressor.
    """

    def __init__(self, designs: Array, features: Array) -> None:
        deviations = features - np.median(features, axis=0)
        # A quantile as high as this leaves a large minority, such as a treatment, in the line.
        # For normal features, it is 1.645 standard deviations.
        spread = np.quantile(abs(deviations), 0.9, axis=0) / 1.645
        scores = deviations / (spread + _LEAST_DEVIATION)
        is_outlier = (abs(scores) > _OUTLYING).any(axis=1)
        order = np.argsort(features[:, 0], kind="stable")
        usual = order[~is_outlier[order]]
        # Half of the knots are the most unlike, and half are spread as the designs are.
        unlike = usual[farthest_first(scores[usual], 1, _KNOTS // 2)]
        rest = usual[~np.isin(usual, unlike)]
        even = rest[np.linspace(0, len(rest) - 1, _KNOTS - len(unlike), dtype=int)]
        knots = np.union1d(unlike, even)
        between = np.setdiff1d(usual, knots)
        self.knots = designs[knots]
        self.between = designs[between]
        self.outliers = designs[is_outlier]
        self._at_knots = features[knots, 0]
        self._at_between = features[between, 0]

    def predict(self, known: Array, is_used: Array) -> tuple[Array, Array]:
        """Least squares through the knots that are used, for the designs between them.

        Returns the values, and the half widths of 99% prediction intervals, whose variance is
        s² (1 + 1 / knots + (x - mean)² / sum of squares).
        """
        y = known[is_used]
        centre = self._at_knots[is_used].mean()
        x = self._at_knots[is_used] - centre
        new = self._at_between - centre
        squares = x @ x + 1e-12  # equal features give a flat line
        slope = x @ y / squares
        residuals = y - y.mean() - slope * x
        freedom = len(x) - 2
        variance = residuals @ residuals / freedom * (1 + 1 / len(x) + new**2 / squares)
        half_widths = stats.t.ppf(0.995, freedom) * np.sqrt(variance)
        return y.mean() + slope * new, half_widths
