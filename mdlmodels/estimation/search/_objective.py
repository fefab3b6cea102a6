"""The loss of many problems, and its derivatives, from points that never leave the bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import ALL, Array, Values, blocks, dot_rows, take_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.parameters._map import ParameterMap

#: Second differences need a longer step than first ones, and a central one can afford one.
_NEWTON_STEP, _CENTRAL_FACTOR = 5e-5, 30
#: Arrays of about this many numbers keep a whole stencil in the processor's cache.
_BLOCK = 12_000
#: So many go into one call for Newton's wide stencil, as scipy takes a millisecond over any call.
_STACKED = 200_000


@dataclass(frozen=True)
class Objective:
    likelihood: Likelihood
    param_map: ParameterMap
    #: The box, in closed coordinates, shape (2, k).
    ends: Array
    #: The relative step of finite differences.
    step: float

    def loss(self, x: Array, owner: Array, batch: Batch) -> Array:
        return self.loss_at(self.param_map.values(x), owner, batch)

    def loss_at(self, values: dict[str, Array], owner: Array, batch: Batch) -> Array:
        loss = np.empty(len(owner))
        for rows in blocks(len(owner), batch.outcomes.shape[1]):
            data = batch.take(owner[rows])
            predictions = self.likelihood.predict(take_rows(values, rows), data)
            loss[rows] = self.likelihood.loss(predictions, data)
        return np.where(np.isfinite(loss), loss, np.inf)

    def step_limits(self, x: Array) -> Array:
        """The longest sensible move along each axis."""
        return np.where(self.param_map.is_linear, 0.5, np.maximum(2.0, 0.7 * np.abs(x)))

    def _stencil(self, x: Array, curvature: Array, central: bool) -> tuple[Stencil, Array]:
        is_newton = self.likelihood.needs_newton
        near_edge = (10 * np.minimum(x, 1 - x)).clip(0.1, 1)
        size = np.where(self.param_map.is_linear, near_edge, 1 + 0.1 * np.abs(x))
        steps = size * (
            max(self.step, _NEWTON_STEP)
            if is_newton
            else self.step * (_CENTRAL_FACTOR if central else 1)
        )
        # Where the likelihood is very sharp, the step shrinks with it.
        steps *= np.fmax(np.minimum(1e3 / (size * np.sqrt(curvature)), 1), 1e-4)
        kind = "mixed" if is_newton else "central" if central else "forward"
        return Stencil.in_box(x, steps, self.ends, kind)

    def expand(
        self, x: Array, owner: Array, batch: Batch, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The loss, its log-likelihood per unit, its gradient (k, m) and its Hessian (k, k, m)."""
        stencil, steps = self._stencil(x, curvature, central)
        loss, precision, gradient, hessian = self._differences(stencil, owner, batch)
        gradient /= steps.T
        hessian /= steps.T[:, None] * steps.T
        usable = np.isfinite(gradient) & np.isfinite(hessian.diagonal().T)
        if not usable.all():
            gradient[~usable] = 0
            hessian[~(usable[:, None] & usable)] = 0
        return np.where(np.isfinite(loss), loss, np.inf), precision, gradient, hessian

    def _differences(self, stencil: Stencil, owner: Array, batch: Batch) -> tuple[Array, ...]:
        """The same in units of the stencil's steps."""
        likelihood, width = self.likelihood, batch.outcomes.shape[1]
        (points, count, k), values = stencil.points.shape, self.param_map.values(stencil.stacked)
        loss, precision = np.empty(count), np.empty(count)
        gradient, hessian = np.empty((k, count)), np.empty((k, k, count))
        for rows in blocks(count, width, max(_BLOCK, min(100 * width, 200_000))):
            data = batch.take(owner[rows])
            centre, moved = self._predictions(values, rows, count, points, data)
            loss[rows], first, second = likelihood.expansion(centre, data)
            precision[rows] = likelihood.precision(loss[rows], data)
            if likelihood.needs_newton:
                losses = np.array([dot_rows(first, there - moved[0]) for there in moved])
                gradient[:, rows] = stencil.first(losses, rows)
                hessian[:, :, rows] = made_positive(stencil.matrix(losses, rows), gradient[:, rows])
                continue
            changes = stencil.first(moved, rows)
            for i in range(k):
                gradient[i, rows] = dot_rows(first, changes[i])
                weighted = second * changes[i]
                for j in range(i + 1):
                    hessian[i, j, rows] = hessian[j, i, rows] = dot_rows(weighted, changes[j])
        return loss, precision, gradient, hessian

    def _predictions(
        self, values: Values, rows: slice, count: int, points: int, data: Batch
    ) -> tuple[Array, Any]:
        """The predictions at the stencil's centre, and up to a constant at all its points."""
        likelihood = self.likelihood
        most = _STACKED if likelihood.needs_newton else _BLOCK
        if points * len(data) * data.outcomes.shape[1] <= most and not likelihood.has_derivatives:
            # For a handful of problems one call is cheaper than one for each point.
            flat = (np.arange(points)[:, None] * count + np.arange(rows.start, rows.stop)).ravel()
            repeated = data.take(np.arange(len(flat)) % len(data))
            stack = likelihood.predict(take_rows(values, flat), repeated).reshape(
                points, len(data), -1
            )
            return stack[0], stack
        here, *moved = (
            take_rows(values, slice(n * count + rows.start, n * count + rows.stop))
            for n in range(points)
        )
        centre = likelihood.predict(here, data)
        if likelihood.has_derivatives:
            chart = likelihood.tangent_chart(data.columns, np.ones(1), here)
            return centre, [np.zeros(1), *(chart(there, ALL) for there in moved)]
        return centre, [centre, *(likelihood.predict(there, data) for there in moved)]


def made_positive(hessian: Array, gradient: Array) -> Array:
    """Hessians (m, k, k) with their eigenvalues made positive, in shape (k, k, m)."""
    hessian[~np.isfinite(hessian)] = 0
    scale = np.sqrt(
        np.abs(np.einsum("mkk->mk", hessian)) + 1e-7 * np.nan_to_num(np.abs(gradient.T)) + 1e-300
    )
    scale = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh(np.clip(hessian / scale, -1e3, 1e3))
    positive = (vectors * np.maximum(np.abs(values), 1e-9)[:, None]) @ vectors.transpose(0, 2, 1)
    return (positive * scale).transpose(1, 2, 0)
