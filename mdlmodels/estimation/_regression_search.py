"""The search of a regression: least squares, or Newton's method on statsmodels' own derivatives.

Both move only in directions that the rows identify, so collinear columns and unseen levels do no
harm, and neither do the columns' units.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import linalg, special

from mdlmodels.data._panel import Panel
from mdlmodels.estimation._identification import Ties
from mdlmodels.estimation._linear_logit import concave_maximum
from mdlmodels.estimation._protocol import Refitter, SearchReport
from mdlmodels.estimation._rows_search import RowsSearch
from mdlmodels.estimation.search._ends import NEGLIGIBLE, Fits
from mdlmodels.families.latent._censored import CensoredFamily
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.families.normal._likelihood import SMALLEST_SIGMA, SPREAD
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._regression import directions, has_ranges, indices_of, triangle
from mdlmodels.problem._rows import Rows

#: Newton's method ends when it hopes to gain less than this share of the objective.
_TOLERANCE = 1e-12
#: Where estimates run off, it ends with some probability within this of 1.
_SURE = 1e-8
_STEPS = 60
_HALVINGS = 30
#: An idle direction involves each coefficient that it moves by this share of the most.
_INVOLVED = 1e-6


@dataclass(frozen=True)
class Objective:
    """What statsmodels maximises, as functions of all the coefficients."""

    height: Callable[[Array], float]
    score: Callable[[Array], Array]
    hessian: Callable[[Array], Array]
    #: A GLM's estimate of its scale, from the coefficients and their rank.
    scale: Callable[[Array, int], float] | None = None


class RegressionSearch(RowsSearch):
    """Ranges that may bind are left to the global search."""

    def maximum(
        self, start: Any, maxiter: int, seed: Any, n_jobs: int
    ) -> tuple[Fits, SearchReport]:
        problem = self._problem
        if not (has_ranges(problem) or concave_maximum(problem)):
            refitter, panel = RegressionRefitter(problem), Panel.of(problem.sample)
            fits = refitter.fit(panel, snap=False)
            lower, upper = problem.space.bounds
            is_regular = fits.converged.all() and not refitter.may_be_separated(fits.params, panel)
            if is_regular and ((lower <= fits.theta) & (fits.theta <= upper)).all():
                return fits, SearchReport()
        return super().maximum(start, maxiter, seed, n_jobs)

    def refitter(self, *, thorough: bool) -> Refitter:
        if has_ranges(self._problem):
            return super().refitter(thorough=thorough)
        return RegressionRefitter(self._problem)


def _data_sets(panel: Panel) -> Iterator[tuple[Array, Array, Array]]:
    """The rows, outcomes and weights of each, without the entries of weight zero."""
    group = np.zeros_like(panel.row) if panel.group is None else panel.group
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    for weighting in panel.weights:
        for outcomes, weights in zip(panel.outcomes, weighting, strict=True):
            for entries in members:
                used = entries[weights[entries] > 0]
                yield panel.row[used], outcomes[used], weights[used]


@dataclass(frozen=True)
class RegressionRefitter(Refitter):
    problem: Problem

    @np.errstate(all="ignore")
    def fit(self, panel: Panel, starts: Array | None = None, *, snap: bool = True) -> Fits:
        solvers: dict[type, Any] = {NormalFamily: self._least_squares, CensoredFamily: self._tobit}
        solve = solvers.get(type(self.problem.family), self._newton)
        unfitted = np.full(len(self.problem.space.estimated), np.nan), False, 0
        found = [solve(*data) if len(data[0]) else unfitted for data in _data_sets(panel)]
        params, converged, steps = map(np.array, zip(*found, strict=True))
        if snap and self.may_be_separated(params, panel):  # the global search finds the limits
            return RowsSearch(Rows(self.problem)).refitter(thorough=False).fit(panel, starts)
        theta, noise = np.hsplit(params, [len(self.problem.space.free)])
        at_end = np.zeros(params.shape, np.int8)
        if noise.size:
            floor, ceiling = self._sigma_range
            at_end[:, -1:] = 1 * (noise >= ceiling) - (noise <= floor)
        fits = Fits.of(params, self.loglike(params, panel), steps, converged=converged)
        return replace(fits, theta=theta, noise=noise, at_end=at_end)

    def may_be_separated(self, params: Array, panel: Panel) -> bool:
        if self.problem.likelihood.is_continuous:
            return False
        return any((logs > -_SURE).any() for logs, _ in self._logs(params, panel))

    @property
    def _sigma_range(self) -> tuple[float, float]:
        floor, ceiling = self.problem.likelihood.noise_bounds
        return max(floor, SMALLEST_SIGMA), ceiling

    def _least_squares(
        self, rows: Array, outcomes: Array, weights: Array
    ) -> tuple[Array, bool, int]:
        problem = self.problem
        (index,) = indices_of(problem)
        targets = (
            outcomes
            - (index.known + problem.theory.instance.offset_in(problem.sample.columns))[rows]
        )
        precisions = weights / problem.row_columns[SPREAD][rows] ** 2
        root = triangle(np.column_stack([index.matrix[rows], targets]), precisions)
        basis, _ = directions(root[:-1, :-1])
        params = basis @ ((root[:, :-1] @ basis).T @ root[:, -1])
        if problem.space.noise:
            sigma = np.linalg.norm(root @ np.append(params, -1)) / np.sqrt(weights.sum())
            params = np.append(params, np.clip(sigma, *self._sigma_range))
        return params, True, 1

    def _tobit(self, rows: Array, outcomes: Array, weights: Array) -> tuple[Array, bool, int]:
        problem = self.problem
        (index,) = indices_of(problem)
        sample = replace(problem.sample.take(rows), outcomes=outcomes)
        low, high = cast(CensoredFamily, problem.family).row_ends(sample)
        # A row that is censored above is the mirror image of one that is censored below.
        factors = np.where(np.isinf(high), -1, 1) / problem.row_columns[SPREAD][rows]
        matrix = index.matrix[rows] * factors[:, None]
        targets = (outcomes - index.known[rows]) * factors
        basis, _ = directions(triangle(matrix, weights))
        slopes = basis @ ((weights * targets) @ matrix @ basis)
        sigma = np.sqrt(np.average((targets - matrix @ slopes) ** 2, weights=weights))
        moves = linalg.block_diag(basis * sigma * np.sqrt(weights.sum()), 1)
        objective = _censored_normal(matrix, targets, low != high, weights)
        is_sigma = np.arange(len(moves)) == len(slopes)
        return _climb(objective, np.append(slopes, sigma), moves, is_sigma)

    def _newton(self, rows: Array, outcomes: Array, weights: Array) -> tuple[Array, bool, int]:
        problem, model = self.problem, self.problem.theory.instance
        objective = model.objective(outcomes, take_rows(problem.sample.columns, rows), weights)
        values = model.coefficients | dict(problem.space.fixed)
        start = np.array([*values.values()])
        free = np.array([[*values].index(name) for name in problem.space.names], int)
        # The moves of the indices, and then those of further parameters such as a dispersion.
        axes = np.eye(len(start))[:, free]
        indices = indices_of(problem)
        moves = [
            axes[:, i.places] @ directions(triangle(i.matrix[rows], weights))[0] for i in indices
        ]
        further = np.delete(axes, np.concatenate([i.places for i in indices]), axis=1)
        basis = np.hstack(moves) * np.sqrt(weights.sum())
        if objective.scale:
            point, converged, steps = _climb(objective, start[:-1], basis[:-1], False)
            point = np.append(point, objective.scale(point, basis.shape[1]))
        else:
            is_positive = np.array([parameter.lower == 0 for parameter in model.parameters])
            is_positive &= further.any(axis=1)
            point, converged, steps = _climb(
                objective, start, np.hstack([basis, further]), is_positive
            )
        return point[free], converged, steps

    def ties(self, fits: Fits, panel: Panel) -> Ties:
        """One idle move of all unidentified coefficients, tried both ways."""
        moves = np.zeros(fits.params.shape)
        is_unidentified = np.zeros(moves.shape, dtype=bool)
        for index in indices_of(self.problem):
            sizes = np.linalg.norm(index.matrix, axis=0) / np.sqrt(len(index.matrix))
            sizes[sizes == 0] = 1
            for number, (rows, _, weights) in enumerate(_data_sets(panel)):
                idle = directions(triangle(index.matrix[rows], weights) / sizes)[1]
                if idle.size:
                    idle /= np.abs(idle).max(axis=0)
                    is_unidentified[number, index.places] = np.abs(idle).max(axis=1) > _INVOLVED
                    # Irrational weights keep the directions from cancelling in any row.
                    move = idle @ np.log(2 + np.arange(idle.shape[1])) ** 0.5 / sizes
                    reach = np.abs(index.matrix @ fits.params[number, index.places]).max()
                    moves[number, index.places] = move * max(reach, *fits.noise[number], 1)
        return Ties(is_unidentified, np.stack([fits.params + moves, fits.params - moves], axis=1))

    def _logs(self, params: Array, panel: Panel) -> Iterator[tuple[Array, Array]]:
        problem = self.problem
        for point, (rows, outcomes, weights) in zip(params, _data_sets(panel), strict=True):
            if len(rows):
                values, noise = problem.param_map.split(point[None])
                columns = take_rows(problem.row_columns, rows)
                yield problem.likelihood.row_loglikes(values, noise, columns, outcomes)[0], weights
            else:
                yield weights, weights

    def loglike(self, params: Array, panel: Panel) -> Array:
        return np.array([logs @ weights for logs, weights in self._logs(params, panel)])

    def surprise(self, params: Array, panel: Panel) -> Array:
        if self.problem.likelihood.is_continuous:
            return super().surprise(params, panel)
        return np.array([-logs.min(initial=0) for logs, _ in self._logs(params, panel)])


def _censored_normal(
    matrix: Array, targets: Array, is_censored: Array, weights: Array
) -> Objective:
    """In (b, s), with z = (y - xb)/s: a row gives log Φ(z) if censored, and else -z²/2 - log s."""
    seen = weights @ ~is_censored

    def standardised(point: Array) -> Array:
        return (targets - matrix @ point[:-1]) / point[-1]

    def height(point: Array) -> float:
        z = standardised(point)
        logs = np.where(is_censored, special.log_ndtr(z), -(z**2) / 2)
        return weights @ logs - seen * np.log(point[-1])

    def expansion(point: Array) -> tuple[Array, Array, Array]:
        """The gradients of z, and the rows' first and second derivatives in z."""
        z = standardised(point)
        mills = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        first, second = (
            np.where(is_censored, mills, -z),
            np.where(is_censored, -mills * (z + mills), -1),
        )
        return -np.column_stack([matrix, z]) / point[-1], weights * first, weights * second

    def score(point: Array) -> Array:
        gradients, first, _ = expansion(point)
        total = first @ gradients
        total[-1] -= seen / point[-1]
        return total

    def hessian(point: Array) -> Array:
        gradients, first, second = expansion(point)
        total, bend = gradients.T * second @ gradients, -first @ gradients / point[-1]
        total[-1] += bend
        total[:, -1] += bend
        total[-1, -1] += seen / point[-1] ** 2
        return total

    return Objective(height, score, hessian)


def _climb(
    objective: Objective, point: Array, basis: Array, is_positive: Array | bool
) -> tuple[Array, bool, int]:
    """Newton's method along the columns of `basis`. Positive parameters move in logarithms."""
    height, hope, count = objective.height(point), np.inf, 0
    for count in range(_STEPS):
        slopes = np.where(is_positive, point, 1)
        score = objective.score(point) * slopes
        hessian = objective.hessian(point) * np.outer(slopes, slopes) + np.diag(score * is_positive)
        if not np.isfinite(hessian).all():
            break
        # Absolute curvatures lead uphill where the likelihood is not concave.
        curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        axes, curvatures = basis @ vectors, np.abs(curvatures)
        step = axes @ (
            score @ axes / np.maximum(curvatures, 1e-14 * curvatures.max(initial=1e-280))
        )
        hope = score @ step
        if hope <= _TOLERANCE * abs(height):
            return np.where(is_positive, point, point + step), True, count
        for share in 0.5 ** np.arange(_HALVINGS):
            trial = np.where(is_positive, point * np.exp(share * step), point + share * step)
            if (reached := objective.height(trial)) > height:
                point, height = trial, reached
                break
        else:
            break
    return point, bool(hope < NEGLIGIBLE), count
