"""A mixture's loss and its derivatives, at many points at once.

The coordinates are the types' closed ones, log sigma, and a weight for every type. The loss charges
the number of subjects times the weights' sum. That sum is then 1 at any minimum, so the shares need
no constraint but a box, in which each can be exactly zero.
"""

import copy
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from mdlmodels.estimation.search._objective import made_positive
from mdlmodels.estimation.search._setup import searched
from mdlmodels.families.normal._likelihood import SMALLEST_SIGMA, SPREAD
from mdlmodels.numerics._arrays import Array, blocks, dot_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._domain import trusted_ends
from mdlmodels.problem._mixture import MixtureProblem
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._subjects import SubjectLikelihood, SubjectPanel

#: The relative step of second differences.
_STEP = 5e-5
#: A sigma without a floor is followed down to this share of the outcomes' spread.
_LEAST_SIGMA = 1e-5


class MixtureObjective:
    """A batch is a table of weights, with a row for each data set and a column for each subject."""

    def __init__(
        self, problem: MixtureProblem, likelihoods: Mapping[int, SubjectLikelihood]
    ) -> None:
        self.problem, self._likelihoods, size = problem, likelihoods, problem.size
        self.ends = np.repeat([[-np.inf], [np.inf]], size + len(problem.types), axis=1)
        self.ends[:, size:] = [[0.0], [2.0]]
        self.is_linear = np.arange(self.ends.shape[1]) >= size
        for own, places in zip(problem.types, problem.places, strict=True):
            if np.isinf(self.ends[:, places]).any():
                self.ends[:, places] = np.clip(_ends_of(own), *self.ends[:, places])
                self.is_linear[places[: own.param_map.size]] = own.param_map.is_linear

    def on(self, panel: SubjectPanel) -> "MixtureObjective":
        objective = copy.copy(self)
        vars(objective).update(_likelihoods=self.problem.likelihoods_of(panel))
        return objective

    def step_limits(self, x: Array) -> Array:
        limits = np.where(self.is_linear, 0.25, np.maximum(1.5, 0.7 * np.abs(x)))
        # A type that lost its weight at once would have no time to find its subjects.
        limits[:, self.problem.size :] = 0.5 * x[:, self.problem.size :] + 0.01
        return limits

    def of_type(self, position: int, x: Array) -> Array:
        """The subjects' log-likelihoods at rows of one type's coordinates."""
        param_map = self.problem.types[position].param_map
        own, noise = np.hsplit(x, [param_map.size])
        return self._likelihoods[self.problem.kinds[position]](param_map.values(own), np.exp(noise))

    def of_types(self, x: Array) -> Array:
        """Of shape (m, types, subjects)."""
        return np.stack([self.of_type(j, x[:, at]) for j, at in enumerate(self.problem.places)], 1)

    def subject_loglikes(self, x: Array) -> Array:
        weights = x[:, self.problem.size :, None]
        return logsumexp(
            self.of_types(x) + np.log(weights / weights.sum(axis=1, keepdims=True)), axis=1
        )

    def params(self, x: Array) -> Array:
        found = x / x[:, self.problem.size :].sum(axis=1, keepdims=True)
        for own, places in zip(self.problem.types, self.problem.places, strict=True):
            free, noise = np.split(places, [own.param_map.size])
            found[:, free] = own.param_map.theta(x[:, free])
            found[:, noise] = np.clip(np.exp(x[:, noise]), *own.likelihood.noise_bounds)
        return found[:, :-1]

    def locate_type(self, position: int, theta: Array) -> Array:
        param_map = self.problem.types[position].param_map
        own, noise = np.hsplit(theta, [param_map.size])
        x = np.nan_to_num(np.hstack([param_map.locate(own), np.log(noise)]))
        return np.clip(x, *self.ends[:, self.problem.places[position]])

    def locate(self, params: Array) -> Array:
        x = np.hstack([params[:, : self.problem.size], self.problem.shares(params)])
        for position, places in enumerate(self.problem.places):
            x[:, places] = self.locate_type(position, params[:, places])
        return x

    def expand(
        self, x: Array, owner: Array, batch: Array, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        parts = blocks(len(x), batch.shape[1] * x.shape[1], 1_000_000)
        found = [self._expand(x[rows], batch[owner[rows]]) for rows in parts]
        loss, gradient, hessian = map(np.concatenate, zip(*found, strict=True))
        return loss, np.ones(len(x)), gradient.T.copy(), hessian.transpose(1, 2, 0).copy()

    def _around(self, position: int, x: Array) -> tuple[Stencil, Array, Array]:
        """A stencil in one type's coordinates, its steps, and the log-likelihoods on it."""
        places = self.problem.places[position]
        x = x[:, places]
        sizes = np.where(
            self.is_linear[places], np.clip(10 * np.minimum(x, 1 - x), 0.1, 1), 1 + 0.1 * np.abs(x)
        )
        stencil, steps = Stencil.in_box(x, _STEP * sizes, self.ends[:, places], "mixed")
        points = stencil.points.reshape(len(stencil.points) * len(x), len(places))
        return (
            stencil,
            steps,
            self.of_type(position, points).reshape(len(stencil.points), len(x), -1),
        )

    def _expand(self, x: Array, counts: Array) -> tuple[Array, Array, Array]:
        size, (count, width) = self.problem.size, x.shape
        around = [self._around(position, x) for position in range(width - size)]
        logs, weights = np.stack([found[0] for *_, found in around], axis=1), x[:, size:, None]
        joint = logs + np.log(weights)
        top = joint.max(axis=1, keepdims=True)
        mixed = top + np.log(np.exp(joint - top).sum(axis=1, keepdims=True))
        posterior, ratios = np.exp(joint - mixed), np.exp(np.minimum(logs - mixed, 15))
        scores = np.zeros((count, width, counts.shape[1]))
        scores[:, size:] = ratios
        # The Hessian if the types were seen, and the squares of what they would tell.
        seen, told = np.zeros((2, count, width, width))
        for j, ((stencil, steps, found), places) in enumerate(
            zip(around, self.problem.places, strict=True)
        ):
            if not len(places):
                continue
            changes, mass = np.clip(found - found[0], -1e6, 1e6), counts * posterior[:, j]
            slopes = np.stack(stencil.first(changes), axis=1) / steps[..., None]
            block = np.ix_(np.arange(count), places, places)
            seen[block] -= stencil.matrix((changes * mass).sum(axis=2)) / (
                steps[:, None] * steps[..., None]
            )
            told[block] += (slopes * mass[:, None]) @ slopes.transpose(0, 2, 1)
            told[:, places, size + j] = told[:, size + j, places] = (
                slopes * (counts * ratios[:, j])[:, None]
            ).sum(axis=2)
            scores[:, places] += posterior[:, j, None] * slopes
        total = counts.sum(axis=1)
        loss = total * (x[:, size:].sum(axis=1) - 1) - dot_rows(counts, mixed[:, 0])
        gradient = np.outer(total, np.arange(width) >= size) - (scores * counts[:, None]).sum(
            axis=2
        )
        squares = (scores * counts[:, None]) @ scores.transpose(0, 2, 1)
        true = seen - told + squares
        seen[:, size:, size:] = squares[:, size:, size:]
        return (
            np.nan_to_num(loss, nan=np.inf),
            np.nan_to_num(gradient),
            self._curvature(x, gradient, true, seen),
        )

    def _curvature(self, x: Array, gradient: Array, true: Array, seen: Array) -> Array:
        """Newton's near a minimum. Elsewhere that of the EM algorithm, whose steps are safer."""
        is_held = ((x == self.ends[0]) & (gradient > 0)) | ((x == self.ends[1]) & (gradient < 0))
        is_free = ~is_held & (np.einsum("mkk->mk", seen) != 0)
        mask = is_free[:, None] & is_free[..., None]
        true, seen = (np.where(mask, np.nan_to_num(matrix), 0) for matrix in (true, seen))
        sizes = np.sqrt(np.abs(np.einsum("mkk->mk", seen))) + 1e-6
        is_convex = np.linalg.eigvalsh(true / (sizes[:, None] * sizes[..., None]))[:, 0] > -1e-3
        chosen = made_positive(np.where(is_convex[:, None, None], true, seen), gradient.T)
        return chosen.transpose(2, 0, 1) * mask


def _ends_of(problem: Problem) -> Array:
    ends = problem.param_map.close(trusted_ends(*searched(problem)))
    if not problem.space.noise:
        return ends
    floor, ceiling = problem.likelihood.noise_bounds
    numbers = problem.sample.outcomes
    spread = 1.0 if numbers is None else np.std(numbers / problem.row_columns[SPREAD]) or 1.0
    floor = min(_LEAST_SIGMA * spread, ceiling / 2) if floor <= SMALLEST_SIGMA else floor
    return np.hstack([ends, np.log([[floor], [min(ceiling, 1e100)]])])
