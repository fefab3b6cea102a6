"""A mixture's loss and its derivatives, at many points at once.

The coordinates are the types' closed ones, log sigma, and a weight w_t for every type. If subject
i counts c_i times and has the log-likelihood l_it under type t, the loss is

    (Σ c_i)·(Σ w_t - 1) - Σ_i c_i·log Σ_t w_t·exp(l_it).

The weights sum to 1 at any minimum of this, so the shares need no constraint but a box, in which
each can be exactly zero. In the shapes, d counts the coordinates.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from mdlmodels.data._panel import Panel
from mdlmodels.estimation.search._ends import sides_of
from mdlmodels.estimation.search._objective import made_positive
from mdlmodels.estimation.search._setup import searched
from mdlmodels.families.normal._likelihood import SMALLEST_SIGMA, SPREAD
from mdlmodels.numerics._arrays import Array, blocks, dot_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.parameters._map import step_scales
from mdlmodels.problem._domain import trusted_ends
from mdlmodels.problem._marginal import Marginal, SubjectLikelihood
from mdlmodels.problem._problem import Problem

#: The relative step of second differences.
_STEP = 5e-5
#: A sigma without a floor is followed down to this share of the outcomes' spread.
_LEAST_SIGMA = 1e-5
#: The box of a weight, whose upper end must never bind.
_WEIGHT_ENDS = [[0.0], [2.0]]
#: A subject's likelihood under an empty type may dwarf the mixture's. Its log ratio is cut here.
_LARGEST_LOG_RATIO = 15
#: A change of a log-likelihood within one stencil is cut here, since LOG_ZERO may be among them.
_LARGEST_CHANGE = 1e6
#: A scaled Hessian whose least eigenvalue is above this counts as convex.
_CONVEX = -1e-3
#: The most scores of subjects that are held at once.
_BLOCK = 1_000_000


class MixtureObjective:
    """Its batch is the table of counts c_i, in shape (data sets, subjects)."""

    def __init__(self, kernel: Marginal) -> None:
        self.kernel = kernel
        self._likelihoods: Sequence[SubjectLikelihood] = ()
        self.is_weight = np.arange(len(kernel.space.free) + 1) >= kernel.first_share
        self.is_linear = self.is_weight.copy()
        self.ends = np.where(self.is_weight, _WEIGHT_ENDS, [[-np.inf], [np.inf]])
        for problem, places in zip(kernel.problems, kernel.places, strict=True):
            if np.isinf(self.ends[:, places]).any():
                self.ends[:, places] = np.clip(_ends_of(problem), *self.ends[:, places])
                self.is_linear[places[: problem.param_map.size]] = problem.param_map.is_linear

    def on(self, panel: Panel) -> "MixtureObjective":
        """For the outcomes of a panel whose groups are the subjects."""
        objective = copy.copy(self)
        vars(objective).update(_likelihoods=self.kernel.likelihoods_of(panel))
        return objective

    def step_limits(self, x: Array) -> Array:
        """A quarter of an interval, or a factor of 4.5 and more far out, or half of a weight.

        A type that lost its weight at once would have no time to find its subjects.
        """
        limits = np.where(self.is_linear, 0.25, np.maximum(1.5, 0.7 * np.abs(x)))
        return np.where(self.is_weight, 0.5 * x + 0.01, limits)

    def type_loglikes(self, position: int, own: Array) -> Array:
        """l_it at rows of one type's coordinates, shape (m, subjects)."""
        param_map = self.kernel.problems[position].param_map
        x, log_sigma = np.hsplit(own, [param_map.size])
        return self._likelihoods[position](param_map.values(x), np.exp(log_sigma))

    def joint_loglikes(self, x: Array) -> Array:
        """l_it plus the log shares, shape (m, types, subjects)."""
        logs = [self.type_loglikes(t, x[:, places]) for t, places in enumerate(self.kernel.places)]
        return np.stack(logs, axis=1) + np.log(self._shares(x))[..., None]

    def loglike(self, x: Array, counts: Array) -> Array:
        """With a row of `counts` for each row of `x`."""
        return dot_rows(logsumexp(self.joint_loglikes(x), axis=1), counts)

    def _shares(self, x: Array) -> Array:
        weights = x[:, self.is_weight]
        return weights / weights.sum(axis=1, keepdims=True)

    def params(self, x: Array) -> Array:
        params = np.empty_like(x)
        params[:, self.is_weight] = self._shares(x)
        for problem, places in zip(self.kernel.problems, self.kernel.places, strict=True):
            free, noise = np.split(places, [problem.param_map.size])
            params[:, free] = problem.param_map.theta(x[:, free])
            params[:, noise] = np.clip(np.exp(x[:, noise]), *problem.likelihood.noise_bounds)
        return params[:, :-1]

    def locate_type(self, position: int, params: Array) -> Array:
        """One type's coordinates, from rows of its parameters."""
        param_map = self.kernel.problems[position].param_map
        theta, sigma = np.hsplit(params, [param_map.size])
        own = np.nan_to_num(np.hstack([param_map.locate(theta), np.log(sigma)]))
        return np.clip(own, *self.ends[:, self.kernel.places[position]])

    def locate(self, params: Array) -> Array:
        """The inverse of `params`."""
        x = np.hstack([params[:, : self.kernel.first_share], self.kernel.shares(params)])
        for position, places in enumerate(self.kernel.places):
            x[:, places] = self.locate_type(position, params[:, places])
        return x

    def expand(
        self, x: Array, owner: Array, batch: Array, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """As `descend` wants it."""
        parts = blocks(len(x), batch.shape[1] * x.shape[1], _BLOCK)
        expansions = [self._expand(x[rows], batch[owner[rows]]) for rows in parts]
        loss, gradient, hessian = map(np.concatenate, zip(*expansions, strict=True))
        return loss, np.ones(len(x)), gradient.T.copy(), hessian.transpose(1, 2, 0).copy()

    def _on_stencil(self, position: int, x: Array) -> tuple[Stencil, Array, Array]:
        """A stencil in one type's coordinates, its steps, and l_it on it: (points, m, subjects)."""
        places = self.kernel.places[position]
        own = x[:, places]
        steps = _STEP * step_scales(own, self.is_linear[places])
        stencil, steps = Stencil.in_box(own, steps, self.ends[:, places], "mixed")
        count = len(stencil.points)
        logs = self.type_loglikes(position, stencil.points.reshape(count * len(x), len(places)))
        return stencil, steps, logs.reshape(count, len(x), -1)

    def _expand(self, x: Array, counts: Array) -> tuple[Array, Array, Array]:
        """The loss (m,), its gradient (m, d) and a curvature (m, d, d).

        With the posterior p_it and g_it = ∇l_it, a subject's score is s_i = Σ_t p_it·g_it. By
        Louis (1982), the Hessian is the complete-data information -Σ p_it·∇²l_it, less the second
        moments Σ p_it·g_it·g_itᵀ, plus Σ s_i·s_iᵀ. For a weight, g_it is 1/w_t.
        """
        first_weight = self.kernel.first_share
        stencils = [self._on_stencil(t, x) for t in range(len(self.kernel.types))]
        logs = np.stack([on_stencil[0] for *_, on_stencil in stencils], axis=1)
        joint = logs + np.log(x[:, first_weight:, None])
        top = joint.max(axis=1, keepdims=True)
        mixed = top + np.log(np.exp(joint - top).sum(axis=1, keepdims=True))
        posterior = np.exp(joint - mixed)
        ratios = np.exp(np.minimum(logs - mixed, _LARGEST_LOG_RATIO))

        scores = np.zeros((*x.shape, counts.shape[1]))
        scores[:, first_weight:] = ratios
        complete, moments = np.zeros((2, *x.shape, x.shape[1]))
        for t, (stencil, steps, on_stencil) in enumerate(stencils):
            places = self.kernel.places[t]
            if not len(places):
                continue
            changes = np.clip(on_stencil - on_stencil[0], -_LARGEST_CHANGE, _LARGEST_CHANGE)
            slopes = np.stack(stencil.first(changes), axis=1) / steps[..., None]
            mass = counts * posterior[:, t]
            bends = stencil.matrix((changes * mass).sum(axis=2))
            block = np.ix_(np.arange(len(x)), places, places)
            complete[block] -= bends / (steps[:, None] * steps[..., None])
            moments[block] += (slopes * mass[:, None]) @ slopes.transpose(0, 2, 1)
            crossed = (slopes * (counts * ratios[:, t])[:, None]).sum(axis=2)
            moments[:, places, first_weight + t] = moments[:, first_weight + t, places] = crossed
            scores[:, places] += posterior[:, t, None] * slopes

        total = counts.sum(axis=1)
        loss = total * (x[:, first_weight:].sum(axis=1) - 1) - dot_rows(counts, mixed[:, 0])
        counted = scores * counts[:, None]
        gradient = np.outer(total, self.is_weight) - counted.sum(axis=2)
        squares = counted @ scores.transpose(0, 2, 1)
        hessian = complete - moments + squares
        complete[:, first_weight:, first_weight:] = squares[:, first_weight:, first_weight:]
        curvature = self._curvature(x, gradient, hessian, complete)
        return np.nan_to_num(loss, nan=np.inf), np.nan_to_num(gradient), curvature

    def _curvature(self, x: Array, gradient: Array, hessian: Array, complete: Array) -> Array:
        """Newton's near a minimum. Elsewhere that of the EM gradient algorithm, which is safer."""
        is_held = sides_of(x, self.ends) * gradient < 0
        is_free = ~is_held & (np.einsum("mkk->mk", complete) != 0)
        mask = is_free[:, None] & is_free[..., None]
        hessian = np.where(mask, np.nan_to_num(hessian), 0)
        complete = np.where(mask, np.nan_to_num(complete), 0)
        scales = np.sqrt(np.abs(np.einsum("mkk->mk", complete))) + 1e-6
        least = np.linalg.eigvalsh(hessian / (scales[:, None] * scales[..., None]))[:, 0]
        chosen = np.where(least[:, None, None] > _CONVEX, hessian, complete)
        return made_positive(chosen, gradient.T).transpose(2, 0, 1) * mask


def _ends_of(problem: Problem) -> Array:
    """The box of one type's coordinates, shape (2, any)."""
    ends = problem.param_map.close(trusted_ends(*searched(problem)))
    if not problem.space.noise:
        return ends
    floor, ceiling = problem.likelihood.noise_bounds
    if floor <= SMALLEST_SIGMA * problem.likelihood.unit:
        outcomes = problem.sample.outcomes
        spread = 0 if outcomes is None else np.std(outcomes / problem.row_columns[SPREAD])
        floor = min(_LEAST_SIGMA * (spread or 1), ceiling / 2)
    return np.hstack([ends, np.log([[floor], [min(ceiling, 1e100)]])])
