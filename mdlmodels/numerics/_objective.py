"""The loss of many problems, and its derivatives, from points that never leave the bounds."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mdlmodels.numerics._arrays import ROWS, Array, Values, blocks, dot_rows, take_values
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._likelihood import Batch, Likelihood


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    domain: Domain
    #: The box, in closed coordinates, shape (2, k).
    ends: Array
    #: The relative step of finite differences.
    step: float

    def prepared(self, batch: Batch) -> Batch:
        """The batch in the form that `expand` takes."""
        return batch

    def loss(self, x: Array, owner: Array, batch: Batch) -> Array:
        return self.loss_at(self.domain.values(x), owner, batch)

    def loss_at(self, values: dict[str, Array], owner: Array, batch: Batch) -> Array:
        loss = np.empty(len(owner))
        for rows in blocks(len(owner), batch.outcomes.shape[1]):
            data = batch.take(owner[rows])
            predictions = self.likelihood.predict(take_values(values, rows), data)
            loss[rows] = self.likelihood.loss(predictions, data)
        return np.where(np.isfinite(loss), loss, np.inf)

    def strides(self, x: Array) -> Array:
        """The longest sensible move along each axis."""
        return np.where(self.domain.is_linear, 0.5, np.maximum(2.0, 0.7 * np.abs(x)))

    def _stencil(self, x: Array, curvature: Array, central: bool) -> tuple[Array, Array, Array]:
        """Points for differences, shape (points, m, k); the steps; and which are two-sided."""
        k, is_newton = x.shape[1], self.likelihood.needs_newton
        near_edge = np.clip(10 * np.minimum(x, 1 - x), 0.1, 1)
        size = np.where(self.domain.is_linear, near_edge, 1 + 0.1 * np.abs(x))
        steps = size * (max(self.step, 5e-5) if is_newton else self.step * (30 if central else 1))
        # Where the likelihood is very sharp, the step shrinks with it.
        steps *= np.fmax(np.minimum(1e3 / (size * np.sqrt(curvature)), 1), 1e-4)
        steps = np.where(x + 2 * steps > self.ends[1], -steps, steps)
        # The second point of a three-point formula lies opposite the first, if there is room.
        opposite = (x - steps >= self.ends[0]) & (x - steps <= self.ends[1])
        eye = np.eye(k)
        moves = [0 * steps, *(steps * unit for unit in eye)]
        if central or is_newton:
            moves += [np.where(opposite, -steps, 2 * steps) * unit for unit in eye]
        if is_newton:
            moves += [steps * (eye[i] + eye[j]) for i, j in combinations(range(k), 2)]
        return x + np.array(moves), steps, opposite

    def expand(
        self, x: Array, owner: Array, batch: Batch, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The loss, its worth in log-likelihood, its gradient (k, m) and Hessian (k, k, m)."""
        points, steps, opposite = self._stencil(x, curvature, central)
        values = self.domain.values(points.reshape(-1, x.shape[1]))
        loss, worth, gradient, hessian = self._differences(values, owner, batch, opposite, central)
        gradient /= steps.T
        hessian /= steps.T[:, None] * steps.T
        usable = np.isfinite(gradient) & np.isfinite(np.einsum("kkm->km", hessian))
        if not usable.all():
            gradient[~usable] = 0
            hessian[~(usable[:, None] & usable)] = 0
        return np.where(np.isfinite(loss), loss, np.inf), worth, gradient, hessian

    def _differences(
        self, values: Values, owner: Array, batch: Batch, opposite: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The same from the values on the stencil, in units of its steps."""
        (count, k), likelihood, width = opposite.shape, self.likelihood, batch.outcomes.shape[1]
        points = len(values[ROWS]) // count
        loss, worth = np.empty(count), np.empty(count)
        gradient, hessian = np.empty((k, count)), np.empty((k, k, count))
        for rows in blocks(count, width, max(12_000, min(100 * width, 200_000))):
            data = batch.take(owner[rows])
            centre, changes = self._changes(values, rows, count, points, data)
            loss[rows], first, second = likelihood.expansion(centre, data)
            worth[rows] = likelihood.precision(loss[rows], data)
            if likelihood.needs_newton:
                moves = np.array([dot_rows(first, change) for change in changes])
                gradient[:, rows], hessian[:, :, rows] = _newton(moves, opposite[rows].T)
                continue
            if central:
                for j in range(k):
                    changes[j] = three_point(changes[j], changes[k + j], opposite[rows, j, None])
            for i in range(k):
                gradient[i, rows] = dot_rows(first, changes[i])
                weighted = second * changes[i]
                for j in range(i + 1):
                    hessian[i, j, rows] = hessian[j, i, rows] = dot_rows(weighted, changes[j])
        return loss, worth, gradient, hessian

    def _changes(
        self, values: Values, rows: slice, count: int, points: int, data: Batch
    ) -> tuple[Array, list[Array]]:
        """The predictions at the stencil's centre, and their change at its other points."""
        likelihood = self.likelihood
        if points * len(data) * data.outcomes.shape[1] <= 12_000 and not likelihood.has_derivatives:
            # For a handful of problems one call is cheaper than one for each point.
            flat = (np.arange(points)[:, None] * count + np.arange(rows.start, rows.stop)).ravel()
            repeated = data.take(np.tile(np.arange(len(data)), points))
            stack = likelihood.predict(take_values(values, flat), repeated).reshape(
                points, len(data), -1
            )
            return stack[0], list(stack[1:] - stack[0])
        here, *moved = (
            take_values(values, slice(n * count + rows.start, n * count + rows.stop))
            for n in range(points)
        )
        centre = likelihood.predict(here, data)
        if likelihood.has_derivatives:
            chart = likelihood.tangent_chart(data.columns, np.ones(1), here)
            return centre, [chart(there, slice(None)) for there in moved]
        return centre, [likelihood.predict(there, data) - centre for there in moved]


def three_point(first: Array, second: Array, opposite: Array) -> Array:
    return np.where(opposite, 0.5, 2) * first - 0.5 * second


def _newton(moves: Array, opposite: Array) -> tuple[Array, Array]:
    """The gradient and a positive version of the Hessian, per step, from the loss's changes."""
    k, count = opposite.shape
    ahead, other, crossed = moves[:k], moves[k : 2 * k], moves[2 * k :]
    gradient = three_point(ahead, other, opposite)
    hessian = np.empty((count, k, k))
    hessian[:, range(k), range(k)] = (other + np.where(opposite, 1, -2) * ahead).T
    for (i, j), both in zip(combinations(range(k), 2), crossed, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = both - ahead[i] - ahead[j]
    hessian[~np.isfinite(hessian)] = 0
    scale = np.sqrt(
        np.abs(np.einsum("mkk->mk", hessian)) + 1e-7 * np.nan_to_num(np.abs(gradient.T)) + 1e-300
    )
    scale = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(np.clip(hessian / scale, -1e3, 1e3))
    positive = (vectors * np.maximum(np.abs(values), 1e-9)[:, None]) @ vectors.transpose(0, 2, 1)
    return gradient, (positive * scale).transpose(1, 2, 0)
