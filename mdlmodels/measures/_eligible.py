"""Eligible sets: the outcome profiles that a background theory allows, sampled uniformly.

A profile has one outcome for each distinct design point, in order of first appearance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, MDLError
from mdlmodels.data._labels import decode
from mdlmodels.data._parts import is_part, is_side
from mdlmodels.models._rivals import ModelOrResults
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import random_stream
from mdlmodels.problem._problem import Problem
from mdlmodels.results._measures import kernel_of


def point_order(problem: Problem) -> Array:
    """The model's design points in order of first appearance."""
    return pd.unique(problem.sample.design.point_of_row)


def _choices(problem: Problem) -> Sequence[Any] | None:
    return None if problem.family.is_per_subject else problem.family.alternatives


@dataclass(frozen=True)
class _Region:
    """Profiles within a box, with some outcomes at least as high as others."""

    low: Array
    high: Array
    #: `above[i, j]` if outcome i may not be below outcome j.
    above: Array

    def contains(self, profiles: Array) -> Array:
        slack = 1e-9 * (self.high - self.low).max()
        higher, lower = np.nonzero(self.above)
        inside = ((profiles >= self.low - slack) & (profiles <= self.high + slack)).all(axis=1)
        return inside & (profiles[:, higher] >= profiles[:, lower] - slack).all(axis=1)


@dataclass(frozen=True)
class OutcomeRange:
    """Every outcome anywhere in its range, independently. Exactly uniform.

    For a choice model, flexibility gets uniform choices, and restrictiveness uniform
    probabilities.

    Parameters
    ----------
    n_draws : int
    seed : int

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> mdl.OutcomeRange(n_draws=10).sample(model).shape
    (10, 6)
    """

    n_draws: int = 2000
    seed: int = 0

    def __post_init__(self) -> None:
        as_count(self.n_draws, "n_draws", 2)

    def sample(self, model: ModelOrResults) -> Array:
        """Profiles for a model's design: a row a draw, and a column a distinct design point.

        Parameters
        ----------
        model : model or results
            It supplies the design and the outcomes' ranges.

        Returns
        -------
        ndarray
            A row for each profile.
        """
        problem, rng = kernel_of(model).reference, random_stream(self.seed)
        if (labels := _choices(problem)) and type(self) is OutcomeRange:
            return decode(
                rng.integers(len(labels), size=(self.n_draws, len(point_order(problem)))), labels
            )
        return self._draw(self._region(problem), rng)

    def _box(self, problem: Problem) -> tuple[Array, Array]:
        if (ends := problem.family.outcome_range(problem.sample)) is None:
            raise MDLError(
                f"{type(self).__name__} does not apply to {problem.theory.name}. Pass the "
                "eligible profiles as an array."
            )
        low, high = (end[point_order(problem)] for end in ends)
        return low, high

    def _region(self, problem: Problem) -> _Region:
        low, high = self._box(problem)
        return _Region(low, high, np.zeros((len(low), len(low)), dtype=bool))

    def _draw(self, region: _Region, rng: np.random.Generator) -> Array:
        return rng.uniform(region.low, region.high, (self.n_draws, len(region.low)))

    def _log_size(self, problem: Problem) -> tuple[float, float]:
        """The log of the set's volume or number of profiles, and its standard error."""
        if labels := _choices(problem):
            return len(point_order(problem)) * math.log(len(labels)), 0.0
        low, high = self._box(problem)
        return float(np.log(high - low).sum()), 0.0

    def _columns(self, problem: Problem, count: int, meaning: str) -> list[Array]:
        given = problem.sample.design.points
        points = [column for name, column in given.items() if not is_side(name)]
        has_parts = any(is_part(name) and not is_side(name) for name in given)
        if has_parts or len(points) < count or (count == 1 and len(points) > 1):
            raise DataError(f"{type(self).__name__} needs a model whose design is {meaning}.")
        return [column[point_order(problem)] for column in points[:count]]


class DecreasingWeights(OutcomeRange):
    """Discount weights in [0, 1] that fall with the delay: sorted uniform draws. Exactly uniform.

    The parameters are those of `OutcomeRange`.

    Parameters
    ----------
    n_draws, seed : int
        As for `OutcomeRange`.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> print((np.diff(mdl.DecreasingWeights(10).sample(model)) <= 0).all())
    True
    """

    def _region(self, problem: Problem) -> _Region:
        low, high = self._box(problem)
        (t,) = self._columns(problem, 1, "one delay")
        if np.ptp(low) or np.ptp(high):
            raise DataError("DecreasingWeights needs the same outcome range at every delay.")
        return _Region(low, high, t[:, None] < t)

    def _draw(self, region: _Region, rng: np.random.Generator) -> Array:
        return np.sort(super()._draw(region, rng), axis=1)[:, region.above.sum(axis=1)]

    def _log_size(self, problem: Problem) -> tuple[float, float]:
        return super()._log_size(problem)[0] - math.lgamma(len(self._region(problem).low) + 1), 0.0


class StochasticDominance(OutcomeRange):
    """Certainty equivalents between the payoffs that respect first-order stochastic dominance.

    Draws come from coupling from the past (Propp and Wilson 1996), and lie within 1e-9 of the
    range of exactly uniform ones. The parameters are those of `OutcomeRange`.

    Parameters
    ----------
    n_draws, seed : int
        As for `OutcomeRange`.

    Examples
    --------
    >>> model = mdl.ExpectedValue(None, mdl.datasets.lottery_design().head(5))
    >>> mdl.StochasticDominance(10).sample(model).shape
    (10, 5)
    """

    def _region(self, problem: Problem) -> _Region:
        self._box(problem)
        p, x, z = self._columns(problem, 3, "p, x and z")
        levels = np.unique([x, z])
        cumulative = p[:, None] * (x[:, None] <= levels) + (1 - p[:, None]) * (z[:, None] <= levels)
        weakly = np.array([(row <= cumulative + 1e-12).all(axis=1) for row in cumulative])
        above = weakly & ~weakly.T
        low, high = np.minimum(x, z), np.maximum(x, z)
        # With p = 0 or 1 a payoff never occurs, and a rival's bound may be the tighter one.
        low = np.maximum(low, np.where(above, low, -np.inf).max(axis=1))
        return _Region(low, np.minimum(high, np.where(above.T, high, np.inf).min(axis=1)), above)

    def _draw(self, region: _Region, rng: np.random.Generator) -> Array:
        size, seed = len(region.low), int(rng.integers(2**63))
        direct = region.above & ~(region.above.astype(float) @ region.above > 0)
        links = [(np.flatnonzero(direct[i]), np.flatnonzero(direct[:, i])) for i in range(size)]
        for sweeps in 64 * 2 ** np.arange(9):
            # The lowest and the highest profile enclose every other chain, a uniform one too.
            state = np.tile(np.column_stack([region.low, region.high])[:, :, None], self.n_draws)
            for sweep in range(sweeps, 0, -1):
                shares = random_stream(seed, sweep).random((size, self.n_draws))
                for i, (lower, higher) in enumerate(links):
                    floor = state[lower].max(axis=0, initial=region.low[i])
                    state[i] = floor + shares[i] * (
                        state[higher].min(axis=0, initial=region.high[i]) - floor
                    )
            if (state[:, 1] - state[:, 0]).max() < 1e-9 * (region.high - region.low).max():
                return state[:, 0].T
        raise DataError("The sampler did not converge on so many ordered lotteries. Use fewer.")

    def _log_size(self, problem: Problem) -> tuple[float, float]:
        """By sequential Monte Carlo: outcomes are placed from the lowest lottery up."""
        region, rng, count = self._region(problem), random_stream(self.seed, 1), 20_000
        logs = np.zeros(8)
        for replicate in range(len(logs)):
            state = np.zeros((len(region.low), count))
            for i in np.argsort(region.above.sum(axis=1), kind="stable"):
                floor = state[region.above[i]].max(axis=0, initial=region.low[i])
                room = np.maximum(region.high[i] - floor, 0)
                logs[replicate] += np.log(room.mean())
                kept = np.searchsorted(
                    np.cumsum(room) / room.sum(), (np.arange(count) + rng.random()) / count
                )
                kept = np.minimum(kept, count - 1)
                state = state[:, kept]
                state[i] = floor[kept] + room[kept] * rng.random(count)
        shares = np.exp(logs - logs.max())
        return float(logsumexp(logs) - np.log(len(logs))), float(
            shares.std(ddof=1) / shares.mean() / np.sqrt(len(logs))
        )


def log_size(eligible: OutcomeRange, problem: Problem) -> tuple[float, float]:
    return eligible._log_size(problem)  # noqa: SLF001


def are_eligible(eligible: OutcomeRange, problem: Problem, profiles: Array) -> Array:
    if _choices(problem):
        return np.ones(len(profiles), dtype=bool)
    return eligible._region(problem).contains(profiles)  # noqa: SLF001
