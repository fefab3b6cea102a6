"""The global maxima of a mixture's likelihood, under any number of weightings of its subjects.

1. A *pool* holds fits of each kind of type to single subjects.
2. A start takes one fit from the pool for each type. As in k-means++, a fit is the likelier the
   more it adds to what the types before it explain.
3. From the best maxima, *moves* take one type away and seed it anew, split a type, exchange the
   subjects of two types, or refit each type globally to its own subjects. This is repeated while
   it finds new maxima, as in the split-and-merge EM of Ueda et al. (2000).

Points are in the coordinates of `MixtureObjective`. Types are visited in the order of their
names, so that the order in which a user lists them cannot matter.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import softmax

from mdlmodels.data._panel import Panel
from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.numerics.integrate._sampling import evenly_by_weight
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._marginal import Marginal

#: Maxima that differ by less log-likelihood than this are the same one.
_SAME_MAXIMUM = 2e-3
#: A larger panel is searched on a sample of this many subjects or rows, but of at least the last.
_SAMPLED_SUBJECTS = 300
_SAMPLED_ROWS = 40_000
_FEWEST_SUBJECTS = 40
#: One subject may not identify a type, so a pool's fit also sees some rows of the others. In turn
#: they weigh these shares of the subject's own; the second suits a small type.
_OTHERS_WEIGHTS = np.array([0.15, 0.015])
#: Those rows number a subject's and so many more, but at most the second.
_SPARE_ROWS = 8
_MOST_OTHER_ROWS = 100
#: A pool's fit is only a start, and a descent needs only to tell maxima apart.
_POOL_STEPS = 30
_DESCENT_STEPS = 80
_TOLERANCE = 1e-5
#: One start in so many ignores what the other types explain, for variety.
_BLIND_EVERY = 4
#: If the types have no parameters of their own, so few starts will do, from a pool of twice that.
_SHARED_STARTS = 4
#: A move goes this share of the way to equal weights, and a split as far from its parent.
_NUDGE = 0.3
#: So many starts make one job.
_JOB = 16
#: So many distinct maxima are kept, and the second number go on from a sample to all subjects.
_KEPT = 6
_PROMOTED = 3


@dataclass(frozen=True, kw_only=True)
class Effort:
    #: Fits in each pool.
    pool: int
    #: Starts for each type after the first.
    starts: int
    #: The most rounds of moves, the maxima that each moves from, and new seeds for each type.
    rounds: int
    leaders: int
    seeds: int


THOROUGH = Effort(pool=48, starts=16, rounds=6, leaders=2, seeds=4)
#: For refits, which also start from the sample's own maxima.
LIGHT = Effort(pool=16, starts=3, rounds=2, leaders=1, seeds=1)


@dataclass(frozen=True)
class Maxima:
    """Of one data set."""

    #: The distinct ones, best first.
    ranked: Minima
    #: How many descents were started, and how many reached the best.
    starts: int
    hits: int
    #: Whether a higher likelihood was set aside, since a sigma without a floor fell to zero in it.
    has_spike: bool


class Multistart:
    """For a panel whose groups are the subjects. With `n_jobs`, descents are jobs."""

    def __init__(
        self,
        objective: MixtureObjective,
        panel: Panel,
        effort: Effort,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        assert panel.group is not None
        self._kernel = kernel = objective.kernel
        self._whole = objective
        self._effort = effort
        self._rng = random_stream(seed)
        self._n_jobs = n_jobs

        count = panel.group.max() + 1
        most = min(_SAMPLED_SUBJECTS, _SAMPLED_ROWS * count // len(panel.row))
        self._subjects = np.sort(self._rng.permutation(count)[: max(most, _FEWEST_SUBJECTS)])
        entries = np.flatnonzero(np.isin(panel.group, self._subjects))
        self._subject = np.searchsorted(self._subjects, panel.group[entries])
        self._panel = panel.take(entries, self._subject)
        self._objective = objective.on(self._panel) if len(self._subjects) < count else objective

        self._by_name = np.argsort(list(kernel.types))
        self._is_own = [~np.isin(p.space.estimated_names, kernel.shared) for p in kernel.problems]
        self._movable = [t for t in self._by_name if self._is_own[t].any()]
        kinds = dict.fromkeys(kernel.kinds[t] for t in self._by_name)
        pools = {kind: self._pool(kind) for kind in kinds}
        logs = {kind: self._objective.type_loglikes(kind, pools[kind]) for kind in kinds}
        #: By type: the pool's coordinates, and its log-likelihoods in shape (fits, subjects).
        self._pools = [pools[kind] for kind in kernel.kinds]
        self._pool_logs = [logs[kind] for kind in kernel.kinds]

    def run(self, counts: Array, known: Array, maxiter: int = MAXITER) -> list[Maxima]:
        """For `counts` of shape (data sets, subjects). `known`, (data sets, any, d), start too."""
        sampled = counts[:, self._subjects]
        descend_from = partial(self._descend, maxiter=min(maxiter, _DESCENT_STEPS))
        starts = [[*given, *self._starts(own)] for given, own in zip(known, sampled, strict=True)]
        ended = descend_from(self._objective, starts, sampled)
        explored: list[list[float]] = [[] for _ in counts]
        for _ in range(self._effort.rounds if self._movable else 0):
            leaders = Minima.join([*map(self._new_leaders, ended, explored)])
            if not len(leaders):
                break
            moved = descend_from(self._objective, self._all_moves(leaders, sampled), sampled)
            ended = [Minima.join(both) for both in zip(ended, moved, strict=True)]
        results = [*map(self._maxima, ended)]
        if self._objective is self._whole:
            return results
        starts = [
            [*own.ranked.x[:_PROMOTED], *given] for own, given in zip(results, known, strict=True)
        ]
        ended = descend_from(self._whole, starts, counts)
        return [
            replace(own, ranked=self._ranked(on_all))
            for own, on_all in zip(results, ended, strict=True)
        ]

    def _descend(
        self,
        objective: MixtureObjective,
        starts: Sequence[list[Array]],
        counts: Array,
        maxiter: int,
    ) -> list[Minima]:
        """From each data set's own list of starts."""
        owner = np.repeat(np.arange(len(starts)), [*map(len, starts)])
        x = np.clip([point for own in starts for point in own], *objective.ends)
        run = partial(descend, objective, counts, tolerance=_TOLERANCE, maxiter=maxiter)
        if self._n_jobs is None:
            ended = run(owner, x)
        else:
            calls = [partial(run, owner[rows], x[rows]) for rows in blocks(len(x), 1, _JOB)]
            ended = Minima.join(run_calls(calls, self._n_jobs, "Mixture"))
        return [ended.take(owner == one) for one in range(len(starts))]

    def _fit_type(self, position: int, panel: Panel) -> Array:
        """A type's global fits to each data set of a panel, in its own coordinates."""
        problem = self._kernel.problems[position]
        fitter = fitter_of(problem, thorough=False).for_sampling()
        fits = fitter.fit(problem.batches.of(panel), snap=False, maxiter=_POOL_STEPS)
        return self._objective.locate_type(position, fits.params)

    def _pool(self, kind: int) -> Array:
        panel, subject = self._panel, self._subject
        if not self._movable:
            return self._spread_points(self._kernel.places[kind])
        sizes = np.bincount(subject, panel.frequencies)
        chosen = np.resize(self._rng.permutation(np.flatnonzero(sizes)), self._effort.pool)
        # Sorted, so that the order of the user's rows does not matter.
        point = self._kernel.problems[kind].sample.design.point_of_row[panel.row]
        order = np.lexsort((panel.frequencies, panel.outcomes[0], point, subject))
        borrowed = min(len(subject) // len(sizes) + _SPARE_ROWS, _MOST_OTHER_ROWS)
        others = order[evenly_by_weight(panel.frequencies[order], 4 * borrowed)]
        entries, weights = [], []
        for one, share in zip(chosen, np.resize(_OTHERS_WEIGHTS, len(chosen)), strict=True):
            own = np.flatnonzero(subject == one)
            entries.append(np.append(own, self._rng.choice(others, borrowed)))
            weights += [panel.frequencies[own], np.full(borrowed, share * sizes[one] / borrowed)]
        group = np.repeat(np.arange(len(chosen)), [*map(len, entries)])
        data_sets = panel.take(np.concatenate(entries), group)
        return self._fit_type(kind, data_sets.reweighted([np.concatenate(weights)]))

    def _spread_points(self, places: Array) -> Array:
        """Over ordinary values of these coordinates."""
        if not len(places):
            return np.empty((1, 0))
        objective = self._objective
        box = np.where(objective.is_linear, [[0.02], [0.98]], np.clip(objective.ends, -3, 3))
        low, high = box[:, places]
        return low + (high - low) * sobol(len(places), 2 * _SHARED_STARTS)

    def _seed(self, position: int, explained: Array | None, counts: Array) -> int:
        """A fit from the pool, the likelier the more it adds to the log-likelihoods `explained`."""
        logs = self._pool_logs[position]
        if explained is None:
            return int(self._rng.integers(len(logs)))
        gains = np.clip(logs - explained, 0, 1e6) @ counts + 1e-9
        return int(self._rng.choice(len(logs), p=gains / gains.sum()))

    def _starts(self, counts: Array) -> Iterator[Array]:
        types = len(self._by_name)
        number = self._effort.starts * max(types - 1, 1) if self._movable else _SHARED_STARTS
        for attempt in range(number):
            x = np.full(len(self._objective.is_weight), 1 / types)
            explained = None
            for position in self._rng.permutation(self._by_name):
                chosen = self._seed(position, explained if attempt % _BLIND_EVERY else None, counts)
                x[self._kernel.places[position]] = self._pools[position][chosen]
                logs = self._pool_logs[position][chosen]
                explained = logs if explained is None else np.maximum(explained, logs)
            yield x

    def _new_leaders(self, ended: Minima, explored: list[float]) -> Minima:
        """The best few maxima that have not been moved from. `explored` gains their losses."""
        leaders = self._ranked(ended).take(slice(self._effort.leaders))
        is_new: Any = (np.abs(leaders.loss[:, None] - explored) > _SAME_MAXIMUM).all(axis=1)
        if not is_new[0] and len(explored) > self._effort.leaders:  # the best has stood a round
            is_new[:] = False
        explored += leaders.loss[is_new].tolist()
        return leaders.take(is_new)

    def _all_moves(self, leaders: Minima, counts: Array) -> list[list[Array]]:
        """The new starts of each data set."""
        joint = self._objective.joint_loglikes(leaders.x)
        members = softmax(joint, axis=1) * counts[leaders.owner, None]
        refitted = leaders.x.copy()
        for position in self._movable:
            rows = np.flatnonzero(members[:, position].sum(axis=1) > 0.5)
            if rows.size:
                weights = members[rows, position][:, self._subject] * self._panel.frequencies
                own = self._fit_type(position, replace(self._panel, group=None).reweighted(weights))
                refitted[rows] = self._with_type(refitted[rows], position, own)
        starts: list[list[Array]] = [[] for _ in counts]
        for row, owner in enumerate(leaders.owner):
            x = leaders.x[row]
            evened = (1 - _NUDGE) * x + _NUDGE / len(self._by_name)
            x = np.where(self._objective.is_weight, evened, x)
            starts[owner] += self._reseeded(x, joint[row], members[row], counts[owner])
            starts[owner] += [*self._exchanged(x, members[row]), refitted[row]]
        return starts

    def _with_type(self, x: Array, position: int, own: Array) -> Array:
        """With other coordinates of one type, apart from those that it shares."""
        is_own = self._is_own[position]
        x = x.copy()
        x[..., self._kernel.places[position][is_own]] = own[..., is_own]
        return x

    def _reseeded(self, x: Array, joint: Array, members: Array, counts: Array) -> Iterator[Array]:
        """`joint` and `members` are the log-likelihoods and the counts, by type and subject."""
        kernel = self._kernel
        for position in self._movable if len(joint) > 1 else ():
            explained = np.delete(joint, position, axis=0).max(axis=0)
            for attempt in range(self._effort.seeds):
                chosen = self._seed(position, explained, counts)
                own = self._pools[position][chosen]
                parent = np.argmax(members @ softmax(self._pool_logs[position], axis=0)[chosen])
                can_split = parent != position and kernel.kinds[parent] == kernel.kinds[position]
                if attempt % 2 and can_split:
                    own = _NUDGE * own + (1 - _NUDGE) * x[kernel.places[parent]]
                yield self._with_type(x, position, own)

    def _exchanged(self, x: Array, members: Array) -> Iterator[Array]:
        """Two types of different kinds each take the pool's best fit to the other's subjects."""
        kernel = self._kernel
        for pair in combinations(self._movable, 2):
            if kernel.kinds[pair[0]] != kernel.kinds[pair[1]]:
                moved = x
                for one, other in (pair, pair[::-1]):
                    best = np.argmax(self._pool_logs[one] @ members[other])
                    moved = self._with_type(moved, one, self._pools[one][best])
                    moved[kernel.first_share + one] = x[kernel.first_share + other]
                yield moved

    def _maxima(self, ended: Minima) -> Maxima:
        ranked = self._ranked(ended).take(slice(_KEPT))
        lags = ended.loss - ranked.loss[0]
        hits = int((np.abs(lags) < _SAME_MAXIMUM).sum())
        return Maxima(ranked, len(ended), hits, has_spike=bool(lags.min() < -_SAME_MAXIMUM))

    def _ranked(self, ended: Minima) -> Minima:
        """The distinct maxima in order. Spikes come last: they say nothing of the types."""
        order = np.lexsort((ended.loss, self._is_spike(ended.x)))
        is_repeat = np.abs(np.diff(ended.loss[order], prepend=-np.inf)) < _SAME_MAXIMUM
        return ended.take(order[~is_repeat])

    def _is_spike(self, x: Array) -> Array:
        """Whether a type that has subjects has a density whose sigma fell to zero."""
        kernel = self._kernel
        is_zero = (x <= self._objective.ends[0])[:, :-1] | (self._objective.params(x) < 1e-9)
        is_spike = np.zeros(len(x), dtype=bool)
        for position, name in enumerate(kernel.types):
            axis = density_sigma(kernel, name)
            if axis is not None and not kernel.space.free[axis].lower:
                is_spike |= is_zero[:, axis] & (x[:, kernel.first_share + position] > 0)
        return is_spike


def density_sigma(kernel: Marginal, name: str) -> int | None:
    """The position of a type's sigma, if that can raise the likelihood without limit."""
    problem = kernel.types[name]
    if problem.likelihood.is_continuous and problem.family.estimated_sigma:
        with suppress(ValueError):  # with covariates, sigma is no parameter
            return kernel.space.names.index(kernel.full_name(name, "sigma"))
    return None
