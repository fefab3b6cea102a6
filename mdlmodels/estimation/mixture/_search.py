"""The global maximum of a mixture's likelihood.

A *pool* holds fits of each kind of type to single subjects. Starts combine fits from the pools that
explain different subjects. From the best maxima, *moves* then take one type away and seed it anew,
exchange the subjects of two types, or refit each type globally to its own subjects.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import softmax

from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.numerics.integrate._sampling import evenly_by_weight
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._subjects import SubjectPanel

#: Maxima that differ by less log-likelihood than this are the same one.
SAME_MAXIMUM = 2e-3
#: Larger panels are searched on a sample of this many subjects, or rows.
_SEARCHED_SUBJECTS, _SEARCHED_ROWS = 300, 40_000
#: A pool's fit also sees random rows of others, which weigh so much in all beside the subject's.
_OTHERS = 0.15
#: So many starts make one job.
_JOB = 16


@dataclass(frozen=True)
class Effort:
    pool: int
    #: Starts for each type after the first, and new seeds for each type in a round of moves.
    starts: int
    seeds: int
    rounds: int


THOROUGH, LIGHT = Effort(48, 16, 4, 6), Effort(16, 3, 1, 2)


@dataclass(frozen=True)
class Found:
    #: The distinct maxima, best first.
    maxima: Minima
    #: How many descents were started, and how many reached the best.
    starts: int
    hits: int
    #: Whether a higher likelihood was set aside, since a sigma without a floor fell to zero in it.
    has_spike: bool


class Search:
    def __init__(
        self,
        objective: MixtureObjective,
        panel: SubjectPanel,
        effort: Effort,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        """With `n_jobs`, descents are jobs with a progress bar."""
        self._problem, self._whole, self._effort = objective.problem, objective, effort
        self._rng, self._n_jobs = random_stream(seed), n_jobs
        most = max(min(_SEARCHED_SUBJECTS, _SEARCHED_ROWS * panel.count // len(panel)), 40)
        self._subjects = np.sort(self._rng.permutation(panel.count)[:most])
        self._is_sampled = len(self._subjects) < panel.count
        self._panel = panel.of_subjects(self._subjects) if self._is_sampled else panel
        self._objective = objective.on(self._panel) if self._is_sampled else objective
        self._is_own = [
            ~np.isin(p.space.estimated_names, self._problem.shared) for p in self._problem.types
        ]
        self._has_own = any(own.any() for own in self._is_own)
        self._pools = {kind: self._pool(kind) for kind in sorted(set(self._problem.kinds))}

    def _fits(self, position: int, rows: Array, owner: Array, weights: Array) -> Array:
        """A type's global fits to weighted rows of the panel, in its coordinates."""
        problem, part = self._problem.types[position], self._panel.take(rows)
        point = problem.sample.design.point_of_row[part.row]
        data = problem.batches.at_points(point, part.outcomes[None], part.weights * weights, owner)
        fits = fitter_of(problem, thorough=False).for_sampling().fit(data, snap=False, maxiter=30)
        return self._objective.locate_type(position, fits.params)

    def _pool(self, kind: int) -> Array:
        panel, rng, places = self._panel, self._rng, self._problem.places[kind]
        if not self._has_own:
            low, high = np.where(
                self._objective.is_linear, [[0.02], [0.98]], np.clip(self._objective.ends, -3, 3)
            )[:, places]
            return low + (high - low) * (sobol(len(places), 8) if len(places) else np.empty((1, 0)))
        # Sorted, so that the order of the user's rows does not matter.
        point = self._problem.types[kind].sample.design.point_of_row[panel.row]
        order = np.lexsort((panel.weights, panel.outcomes, point, panel.subject))
        sizes = np.bincount(panel.subject, panel.weights)
        chosen = np.resize(rng.permutation(np.flatnonzero(sizes)), self._effort.pool)
        others = order[
            evenly_by_weight(panel.weights[order], 4 * min(len(panel) // panel.count + 8, 100))
        ]
        own = [
            np.append(np.flatnonzero(panel.subject == s), rng.choice(others, len(others) // 4))
            for s in chosen
        ]
        owner, rows = np.repeat(range(len(own)), [*map(len, own)]), np.concatenate(own)
        is_other = np.concatenate([np.arange(len(r)) >= len(r) - len(others) // 4 for r in own])
        # Every second fit leans on its subject alone, as a small type does.
        lean = (
            np.where(owner % 2, _OTHERS / 10, _OTHERS) * sizes[chosen][owner] / (len(others) // 4)
        )
        return self._fits(kind, rows, owner, np.where(is_other, lean / panel.weights[rows], 1))

    @cached_property
    def _tables(self) -> dict[int, Array]:
        return {kind: self._objective.of_type(kind, pool) for kind, pool in self._pools.items()}

    def _seed(self, position: int, explained: Array | None, counts: Array) -> int:
        """A fit from the pool, the likelier the more it adds to what is `explained`."""
        table = self._tables[self._problem.kinds[position]]
        if explained is None:
            return int(self._rng.integers(len(table)))
        gains = np.clip(table - explained, 0, 1e6) @ counts + 1e-9
        return int(self._rng.choice(len(table), p=gains / gains.sum()))

    def _start(self, is_greedy: bool, counts: Array) -> Array:
        problem, explained = self._problem, None
        x = np.full(self._objective.ends.shape[1], 1 / len(problem.types))
        for position in self._rng.permutation(len(problem.types)).tolist():
            kind, chosen = (
                problem.kinds[position],
                self._seed(position, explained if is_greedy else None, counts),
            )
            x[problem.places[position]], row = self._pools[kind][chosen], self._tables[kind][chosen]
            explained = row if explained is None else np.maximum(explained, row)
        return x

    def _put(self, x: Array, position: int, own: Array) -> Array:
        x, is_own = x.copy(), self._is_own[position]
        x[self._problem.places[position][is_own]] = own[is_own]
        return x

    def _moves(self, x: Array, counts: Array) -> Iterator[Array]:
        problem, size = self._problem, self._problem.size
        joint = self._objective.of_types(x[None])[0] + np.log(x[size:, None])
        posterior = softmax(joint, axis=0) * counts
        movable = [position for position, own in enumerate(self._is_own) if own.any()]
        even = np.append(x[:size], 0.7 * x[size:] + 0.3 / len(joint))
        for position in movable if len(joint) > 1 else ():
            kind, rest = problem.kinds[position], np.delete(joint, position, axis=0).max(axis=0)
            for attempt in range(self._effort.seeds):
                chosen = self._seed(position, rest, counts)
                own = self._pools[kind][chosen]
                parent = int(np.argmax(posterior @ softmax(self._tables[kind], axis=0)[chosen]))
                if attempt % 2 and problem.kinds[parent] == kind and parent != position:
                    own = 0.3 * own + 0.7 * x[problem.places[parent]]  # a split of that type
                yield self._put(even, position, own)
        for first, second in combinations(movable, 2):
            if problem.kinds[first] != problem.kinds[second]:
                swapped = even.copy()
                swapped[[size + first, size + second]] = even[[size + second, size + first]]
                for one, other in ((first, second), (second, first)):
                    kind = problem.kinds[one]
                    swapped = self._put(
                        swapped,
                        one,
                        self._pools[kind][np.argmax(self._tables[kind] @ posterior[other])],
                    )
                yield swapped
        rows, refitted = np.arange(len(self._panel)), x
        for position in movable:
            if posterior[position].sum() > 0.5:
                own = self._fits(position, rows, 0 * rows, posterior[position][self._panel.subject])
                refitted = self._put(refitted, position, own[0])
        yield refitted

    def _descend(
        self, objective: MixtureObjective, x: Array, counts: Array, maxiter: int
    ) -> Minima:
        calls = [
            partial(
                descend,
                objective,
                counts[None],
                np.zeros(len(part), dtype=int),
                part,
                tolerance=1e-5,
                maxiter=maxiter,
            )
            for part in (np.clip(x[rows], *objective.ends) for rows in blocks(len(x), 1, _JOB))
        ]
        found = (
            [call() for call in calls]
            if self._n_jobs is None
            else run_calls(calls, self._n_jobs, "Mixture")
        )
        return Minima.join(found)

    def run(self, counts: Array, known: Array, maxiter: int = MAXITER) -> Found:
        """For subjects that count so often. The rows of `known` are starts too."""
        problem, part, steps = self._problem, counts[self._subjects], min(maxiter, 80)
        number = self._effort.starts * max(len(problem.types) - 1, 1) if self._has_own else 4
        starts = [*known, *(self._start(attempt % 4 > 0, part) for attempt in range(number))]
        ended = self._descend(self._objective, np.array(starts), part, steps)
        tried: list[float] = []
        for _ in range(self._effort.rounds * self._has_own):
            leaders = self._ranked(ended).take(slice(2 if self._effort is THOROUGH else 1))
            fresh = [
                i
                for i, loss in enumerate(leaders.loss)
                if all(abs(loss - old) > SAME_MAXIMUM for old in tried)
            ]
            if not fresh or (tried and fresh[0] > 0 and len(tried) > 2):
                break
            tried += leaders.loss[fresh].tolist()
            moves = [move for x in leaders.x[fresh] for move in self._moves(x, part)]
            ended = Minima.join(
                [ended, self._descend(self._objective, np.array(moves), part, steps)]
            )
        maxima = self._ranked(ended).take(slice(6))
        hits = int((np.abs(ended.loss - maxima.loss[0]) < SAME_MAXIMUM).sum())
        has_spike = bool(ended.loss.min() < maxima.loss[0] - SAME_MAXIMUM)
        if self._is_sampled:
            maxima = self._ranked(
                self._descend(self._whole, np.vstack([maxima.x[:3], known]), counts, steps)
            )
        return Found(maxima, len(ended), hits, has_spike)

    def _ranked(self, ended: Minima) -> Minima:
        """The distinct maxima in order. Spikes come last: they say nothing of the types."""
        order = np.lexsort((ended.loss, self._is_spike(ended.x)))
        return ended.take(
            order[~(np.abs(np.diff(ended.loss[order], prepend=-np.inf)) < SAME_MAXIMUM)]
        )

    def _is_spike(self, x: Array) -> Array:
        found, params = np.zeros(len(x), dtype=bool), self._objective.params(x)
        for position, problem in enumerate(self._problem.types):
            sigma = problem.family.estimated_sigma
            has_no_floor = sigma and (problem.family.has_estimated_floor or not sigma.lower)
            if (
                has_no_floor
                and problem.likelihood.is_continuous
                and "sigma" in problem.space.estimated_names
            ):
                axis = self._problem.places[position][problem.space.estimated_names.index("sigma")]
                is_zero = (x[:, axis] <= self._objective.ends[0, axis]) | (params[:, axis] < 1e-9)
                found |= is_zero & (x[:, self._problem.size + position] > 0)
        return found
