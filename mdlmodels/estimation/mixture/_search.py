"""A mixture's search, as the one fitter and the refits ask for it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from mdlmodels._errors import listing
from mdlmodels.data._panel import Panel
from mdlmodels.estimation._identification import Ties, find_ties
from mdlmodels.estimation._protocol import Refitter, Search, SearchReport
from mdlmodels.estimation.mixture._multistart import (
    LIGHT,
    THOROUGH,
    Maxima,
    Multistart,
    density_sigma,
)
from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.search._ends import NEGLIGIBLE, Fits, sides_of, snap_to_ends
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.estimation.search._setup import jumping_axes
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._marginal import Marginal

#: The log-likelihood that the last descent may leave ungained, and that snapping may lose.
_TOLERANCE = 1e-11
_SNAP_COST = 1e-8
#: Refits also start from so many of the next best maxima.
_RUNNERS_UP = 3
#: Types are equal if no subject's log-likelihoods differ by this much.
_EQUAL_TYPES = 0.01
#: The most weights of rows for which resamples are searched at once.
_BLOCK = 500_000


class MixtureSearch(Search, Refitter):
    def __init__(self, kernel: Marginal) -> None:
        self._kernel = kernel

    @cached_property
    def _objective(self) -> MixtureObjective:
        return MixtureObjective(self._kernel)

    def maximum(
        self, start: Any, maxiter: int, seed: Any, n_jobs: int
    ) -> tuple[Fits, SearchReport]:
        kernel = self._kernel
        panel = Panel.of(kernel.sample, group=kernel.subject_of_row)
        objective = self._objective.on(panel)
        given = [] if start is None else [kernel.read(start, check=True)]
        known = objective.locate(np.reshape(given, (len(given), len(kernel.space.free))))
        counts = np.ones((1, len(kernel.subjects)))
        multistart = Multistart(objective, panel, THOROUGH, seed, n_jobs)
        (maxima,) = multistart.run(counts, known[None], maxiter)
        fits = self._finish(objective, [maxima], counts, maxiter=maxiter)
        doubts = list(_doubts(kernel, fits.params[0], maxima.has_spike))
        runners_up = objective.params(maxima.ranked.x[1:][:_RUNNERS_UP])
        return fits, SearchReport(maxima.starts, maxima.hits, doubts, list(runners_up))

    def refitter(self, *, thorough: bool) -> Refitter:
        return self

    def _copies(self, panel: Panel) -> Iterator[tuple[Panel, Array, Array]]:
        """Each copy of the outcomes by subject, its data sets, and their subjects' counts."""
        subject = self._kernel.subject_of_row[panel.row]
        sizes = np.maximum(np.bincount(subject, panel.frequencies), 1)
        weightings, copies, _ = panel.weights.shape
        for copy, outcomes in enumerate(panel.outcomes):
            counts = np.array([np.bincount(subject, row) for row in panel.weights[:, copy]]) / sizes
            data_sets = copy + copies * np.arange(weightings)
            yield Panel(panel.row, outcomes[None], panel.frequencies, subject), data_sets, counts

    def fit(self, panel: Panel, starts: Array | None = None, *, snap: bool = True) -> Fits:
        """Types of one kind are named as in the first of `starts`."""
        if starts is None:
            starts = np.empty((len(panel.sizes), 0, len(self._kernel.space.free)))
        located = self._objective.locate(np.vstack([*starts]))
        known = located.reshape(*starts.shape[:2], located.shape[1])
        parts = []
        for by_subject, data_sets, counts in self._copies(panel):
            objective = self._objective.on(by_subject)
            multistart = Multistart(objective, by_subject, LIGHT)
            for rows in blocks(len(counts), len(panel.row), _BLOCK):
                own = known[data_sets[rows]]
                maxima = multistart.run(counts[rows], own)
                models = own[:, 0] if own.size else None
                parts.append(self._finish(objective, maxima, counts[rows], models, snap=snap))
        return Fits.join(parts).take(_by_weighting(panel))

    def ties(self, fits: Fits, panel: Panel) -> Ties:
        x = self._objective.locate(fits.params)
        types = zip(self._kernel.problems, self._kernel.places, strict=True)
        jumping = [places[axis] for problem, places in types for axis in jumping_axes(problem)]
        parts = []
        for by_subject, rows, counts in self._copies(panel):
            objective = self._objective.on(by_subject)
            parts.append(find_ties(objective, counts, x[rows], jumping, objective.params))
        return Ties.join(parts).take(_by_weighting(panel))

    def loglike(self, params: Array, panel: Panel) -> Array:
        x = self._objective.locate(params)
        loglikes = np.empty(len(x))
        for by_subject, data_sets, counts in self._copies(panel):
            loglikes[data_sets] = self._objective.on(by_subject).loglike(x[data_sets], counts)
        return loglikes

    def _finish(
        self,
        objective: MixtureObjective,
        maxima: list[Maxima],
        counts: Array,
        models: Array | None = None,
        *,
        maxiter: int = MAXITER,
        snap: bool = True,
    ) -> Fits:
        """Each data set's best maximum, polished, and with its types named as in `models`."""
        kernel = self._kernel
        rough = Minima.join([own.ranked.take(slice(1)) for own in maxima])
        tolerance = _TOLERANCE if snap else NEGLIGIBLE
        best = descend(
            objective, counts, rough.owner, rough.x, tolerance=tolerance, maxiter=maxiter
        )

        def loss_at(x: Array, owner: Array) -> Array:
            """Of two equal types, one takes all; so a weight is tried at zero only."""
            is_full = (x == objective.ends[1])[:, objective.is_weight].any(axis=1)
            return np.where(is_full, np.inf, -objective.loglike(x, counts[owner]))

        best.loss = loss_at(best.x, best.owner)
        if snap:
            best.curvature[:, objective.is_weight] = 0
            snap_to_ends(objective, best, _SNAP_COST, loss_at)
        x = _relabelled(objective, best.x, counts, models)
        params = objective.params(x)
        at_end = np.zeros(params.shape, np.int8)
        at_end[:, kernel.first_share :] = sides_of(params[:, kernel.first_share :], np.arange(2))
        for places, weights in zip(kernel.places, x[:, objective.is_weight].T, strict=True):
            used = np.ix_(weights > 0, places)
            at_end[used] = sides_of(x, objective.ends)[used]
        return Fits.of(
            params,
            -best.loss,
            rough.iterations + best.iterations,
            at_end=at_end,
            converged=rough.converged | best.converged,
            is_confirmed=np.array([own.hits > 1 for own in maxima]),
        )


def _by_weighting(panel: Panel) -> Array:
    """Puts results that were found copy by copy in the order of the panel's data sets."""
    weightings, copies, _ = panel.weights.shape
    return np.arange(weightings * copies).reshape(copies, weightings).T.ravel()


def _relabelled(
    objective: MixtureObjective, x: Array, counts: Array, models: Array | None
) -> Array:
    """Types of one kind can swap. They are named by falling share, or else as in `models`.

    There, each type gets the name of the one with which it has most subjects in common.
    """
    kernel = objective.kernel
    names = list(kernel.types)
    if models is None:
        natural = sorted(names, key=lambda name: (len(name), name))
        ranks = np.array([natural.index(name) for name in names])
        merits = -ranks[:, None] * x[:, None, objective.is_weight]
    else:
        old, new = (softmax(objective.joint_loglikes(points), axis=1) for points in (models, x))
        merits = np.einsum("mos,mns,ms->mon", old, new, counts)
    merits = np.where(np.equal.outer(kernel.kinds, kernel.kinds), np.nan_to_num(merits), -np.inf)
    columns = [np.append(places, kernel.first_share + t) for t, places in enumerate(kernel.places)]
    moved = x.copy()
    for row, merit in enumerate(merits):
        for target, source in zip(*linear_sum_assignment(merit, maximize=True), strict=True):
            moved[row, columns[target]] = x[row, columns[source]]
    return moved


def _doubts(kernel: Marginal, params: Array, has_spike: bool) -> Iterator[str]:
    names = np.array(list(kernel.types))
    shares = kernel.shares(params)
    if len(empty := names[shares == 0]):
        subject = f"types {listing(empty)} are" if len(empty) > 1 else f"type {empty[0]} is"
        yield f"The {subject} empty: no share above zero fits better."
    (logs,) = kernel.type_loglikes(params[None])
    for first, second in combinations(range(len(names)), 2):
        is_equal = np.abs(logs[first] - logs[second]).max() < _EQUAL_TYPES
        if is_equal and shares[first] + shares[second] > 0:
            yield (
                f"The types {names[first]} and {names[second]} are equal: they give every subject "
                "the same likelihood, so only the sum of their shares is determined. Use fewer "
                "types."
            )
    fix = "Give sigma a higher floor, share it, or use fewer types."
    for name, members in zip(kernel.types, kernel.posterior(params).T, strict=True):
        has_own_sigma = density_sigma(kernel, name) is not None and "sigma" not in kernel.shared
        if has_own_sigma and round(members.sum(), 0) == 1:
            yield (
                f"The type {name} has collapsed onto one subject, "
                f"{kernel.subjects[members.argmax()]}, and its sigma is that subject's alone. {fix}"
            )
    if has_spike:
        yield (
            "The likelihood grows without limit where a type collapses onto one subject, whom it "
            f"fits exactly. This is the highest maximum apart from that. {fix}"
        )
