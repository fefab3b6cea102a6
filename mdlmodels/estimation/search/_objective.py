"""The losses of many data sets, with the derivatives that a descent needs.

A loss is a function L(p) of the predictions p(x) in a data set's cells. The likelihood gives its
derivatives in p, and finite differences that never leave the bounds give those of p in x. The
classes differ in how they get the Hessian, and `objective_for` chooses among them.

Throughout, `x` has shape (m, k) and holds closed coordinates, and row i belongs to the data set
`owner[i]` of the batch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import ALL, Array, Values, blocks, dot_rows, take_rows
from mdlmodels.numerics._differences import Stencil
from mdlmodels.parameters._map import ParameterMap

#: Second differences lose twice the digits that first ones do, and so need this longer step.
_NEWTON_STEP = 5e-5
#: A central difference's error is of second order, so its step can be this many times as long.
_CENTRAL_FACTOR = 30
#: Steps shrink where a move of unit size spans more standard errors than this,
_SHARP = 1e3
#: but by no more than this factor, beyond which rounding would take over.
_MOST_SHRINKAGE = 1e-4
#: Arrays of about this many numbers keep a whole stencil in the processor's cache.
_SMALL_BLOCK = 12_000
#: Arrays of this many repay the fixed cost of a call, which for scipy is a millisecond.
_LARGE_BLOCK = 200_000


@dataclass(frozen=True)
class Objective:
    """The Gauss-Newton method: with J = dp/dx, the gradient is Jᵀ L′ and the Hessian Jᵀ L″ J.

    L″ is diagonal, and the likelihood gives a stand-in for it that is never negative, so that
    Hessian is never indefinite.
    """

    likelihood: Likelihood
    param_map: ParameterMap
    #: The box, in closed coordinates, shape (2, k).
    ends: Array
    #: The relative step of finite differences.
    step: float

    #: Up to so many predictions, all points of a stencil go into one call of the formula.
    _most_stacked = _SMALL_BLOCK

    def loss(self, x: Array, owner: Array, batch: Batch) -> Array:
        """Shape (m,); infinite where it is undefined."""
        return self.loss_at(self.param_map.values(x), owner, batch)

    def loss_at(self, values: Values, owner: Array, batch: Batch) -> Array:
        """The same at parameter values, which may lie outside the box."""
        loss = np.empty(len(owner))
        for rows in blocks(len(owner), batch.outcomes.shape[1]):
            data = batch.take(owner[rows])
            predictions = self.likelihood.predict(take_rows(values, rows), data)
            loss[rows] = self.likelihood.loss(predictions, data)
        return np.where(np.isfinite(loss), loss, np.inf)

    def locate(self, theta: Array) -> Array:
        """The points of the box that are nearest to free parameters of shape (..., k)."""
        x = self.param_map.locate(theta.reshape(-1, theta.shape[-1]))
        return np.nan_to_num(x).clip(*self.ends).reshape(theta.shape)

    def step_limits(self, x: Array) -> Array:
        """The longest sensible move along each axis.

        That is half of an interval. On a logarithmic axis it is max(2, 0.7 |x|), which grows
        with x so that a few steps come close to an infinite limit.
        """
        return np.where(self.param_map.is_linear, 0.5, np.maximum(2.0, 0.7 * np.abs(x)))

    def expand(
        self, x: Array, owner: Array, batch: Batch, curvature: Array, central: bool
    ) -> tuple[Array, Array, Array, Array]:
        """The loss, its log-likelihood per unit, its gradient (k, m) and its Hessian (k, k, m).

        `curvature`, shape (m, k), is the log-likelihood's at the last iterate. Derivatives along
        an axis on which they are undefined come back as zero, so a descent holds that axis.
        """
        stencil, steps = self._stencil(x, curvature, central)
        values = self.param_map.values(stencil.stacked)
        count, k = x.shape
        value_rows = np.arange(len(stencil.stacked)).reshape(len(stencil.points), count)
        loss, precision = np.empty((2, count))
        gradient = np.empty((k, count))
        hessian = np.empty((k, k, count))
        cells = batch.outcomes.shape[1]
        # A block holds a hundred rows of x, as far as its limits allow.
        block = min(max(100 * cells, _SMALL_BLOCK), _LARGE_BLOCK)
        for rows in blocks(count, cells, block):
            data = batch.take(owner[rows])
            centre, around = self._predictions(values, value_rows[:, rows], data)
            loss[rows], *slopes = self.likelihood.expansion(centre, data)
            precision[rows] = self.likelihood.precision(loss[rows], data)
            gradient[:, rows], hessian[..., rows] = self._differences(stencil, rows, around, slopes)
        gradient /= steps.T
        hessian /= steps.T[:, None] * steps.T
        is_undefined = ~(np.isfinite(gradient) & np.isfinite(hessian.diagonal().T))
        if is_undefined.any():
            gradient[is_undefined] = 0
            hessian[is_undefined[:, None] | is_undefined] = 0
        return np.where(np.isfinite(loss), loss, np.inf), precision, gradient, hessian

    def _stencil(self, x: Array, curvature: Array, central: bool) -> tuple[Stencil, Array]:
        """The points around `x`, and the signed step along each axis, shape (m, k).

        A step is relative to the coordinate's size. In an interval that size falls to a tenth
        near an end, where formulas bend most; on other axes it grows slowly with |x|.
        """
        kind, step = self._rule(central)
        size_in_interval = (10 * np.minimum(x, 1 - x)).clip(0.1, 1)
        size = np.where(self.param_map.is_linear, size_in_interval, 1 + 0.1 * np.abs(x))
        standard_errors = size * np.sqrt(curvature)
        shrinkage = np.fmax(np.minimum(_SHARP / standard_errors, 1), _MOST_SHRINKAGE)
        return Stencil.in_box(x, size * step * shrinkage, self.ends, kind)

    def _rule(self, central: bool) -> tuple[str, float]:
        """The kind of stencil, and its relative step."""
        if central:
            return "central", self.step * _CENTRAL_FACTOR
        return "forward", self.step

    def _predictions(self, values: Values, value_rows: Array, data: Batch) -> tuple[Array, Any]:
        """The predictions at the stencil's centre, and up to a constant at all of its points.

        `value_rows`, shape (points, m), says where those points are among the `values`. The
        results have the shapes (m, cells) and (points, m, cells).
        """
        predict = self.likelihood.predict
        around: Any
        if value_rows.size * data.outcomes.shape[1] <= self._most_stacked:
            repeated = data.take(np.arange(value_rows.size) % len(data))
            stacked = predict(take_rows(values, value_rows.ravel()), repeated)
            around = stacked.reshape(*value_rows.shape, -1)
        else:
            around = [predict(take_rows(values, rows), data) for rows in value_rows]
        return around[0], around

    def _differences(
        self, stencil: Stencil, rows: slice, around: Any, slopes: list[Array]
    ) -> tuple[Any, Array]:
        """The gradient and the Hessian in units of the steps. `slopes` are L′ and L″."""
        first, second = slopes
        jacobian = stencil.first(around, rows)
        hessian = np.empty((len(jacobian), len(jacobian), len(first)))
        for i, column in enumerate(jacobian):
            weighted = second * column
            for j in range(i + 1):
                hessian[i, j] = hessian[j, i] = dot_rows(weighted, jacobian[j])
        return [dot_rows(first, column) for column in jacobian], hessian


class _AnalyticObjective(Objective):
    """Gauss-Newton with the theory's own derivatives. Only the coordinates are differenced."""

    def _predictions(self, values: Values, value_rows: Array, data: Batch) -> tuple[Array, Any]:
        centre, *others = (take_rows(values, rows) for rows in value_rows)
        tangent = self.likelihood.tangent_chart(data.columns, np.ones(1), centre)
        changes = [tangent(other, ALL) for other in others]
        return self.likelihood.predict(centre, data), [0, *changes]


class _NewtonObjective(Objective):
    """Newton's method, for a loss that is linear in its predictions, such as log densities.

    All of its curvature lies in p(x), which Gauss-Newton takes to be straight. So the Hessian
    comes from second differences of L′ · p(x), and is then made positive definite.
    """

    _most_stacked = _LARGE_BLOCK

    def _rule(self, central: bool) -> tuple[str, float]:
        return "mixed", max(self.step, _NEWTON_STEP)

    def _differences(
        self, stencil: Stencil, rows: slice, around: Any, slopes: list[Array]
    ) -> tuple[Any, Array]:
        changes = np.array([dot_rows(slopes[0], there - around[0]) for there in around])
        gradient = np.array(stencil.first(changes, rows))
        return gradient, made_positive(stencil.matrix(changes, rows), gradient)


def objective_for(likelihood: Likelihood) -> type[Objective]:
    if likelihood.needs_newton:
        return _NewtonObjective
    return _AnalyticObjective if likelihood.has_derivatives else Objective


def made_positive(hessian: Array, gradient: Array) -> Array:
    """Hessians (m, k, k) with each eigenvalue replaced by its size, in shape (k, k, m).

    This is the modified Newton method of Greenstadt (1967). Each matrix is first scaled to a unit
    diagonal, so that the floor on its eigenvalues does not depend on the axes' units. A trace of
    the gradient, shape (k, m), gives a scale to an axis without curvature.
    """
    hessian[~np.isfinite(hessian)] = 0
    diagonal = np.abs(np.einsum("mkk->mk", hessian))
    roots = np.sqrt(diagonal + 1e-7 * np.nan_to_num(np.abs(gradient.T)) + 1e-300)
    scale = roots[:, :, None] * roots[:, None]
    values, vectors = np.linalg.eigh(np.clip(hessian / scale, -1e3, 1e3))
    sizes = np.maximum(np.abs(values), 1e-9)
    positive = (vectors * sizes[:, None]) @ vectors.transpose(0, 2, 1)
    return (positive * scale).transpose(1, 2, 0)
