"""What the engines need from a family of distributions, for a batch of data sets at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels._errors import NotApplicableError
from mdlmodels.data._columns import row_codes
from mdlmodels.families._batch import Batch, Layout
from mdlmodels.families._index import Choices, Index
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values, take_rows

#: A theory's formula: parameters (m, 1) and columns (r,) or (m, r) give (m, r) predictions.
Prediction = Callable[[Values, Columns], Array]
#: Positions (m, width) of parameter values, such that distances are those of the Fisher metric.
#: The second argument says which of the chart's anchors the m values belong to.
Chart = Callable[[Values, Array | slice], Array]

#: A few ordinary parameter values and design points, on which to check a hook.
Probe = tuple[Values, Columns]

#: Stands for log(0), so that an impossible outcome that never occurred costs nothing.
LOG_ZERO = -1e100


def is_possible(loglike: Any) -> Any:
    """Whether no outcome counted as `LOG_ZERO`, at any frequency."""
    return loglike > 1e-10 * LOG_ZERO


@dataclass(frozen=True)
class Factorised:
    """Each row's log-likelihood as a weighted sum of a few features of the parameters."""

    #: From values and noise parameters, of shape (m, width).
    features: Callable[[Values, Array], Array]
    width: int
    #: For each row, which features it has, and their factors.
    positions: Array
    factors: Array


@dataclass(frozen=True)
class Metric:
    """What an integral must know of how a likelihood gives its Fisher information."""

    #: Whether a chart holds only near its anchors.
    is_local: bool = False
    #: Whether a chart rests on simulated outcomes.
    is_random: bool = False
    #: Whether predictions saturate, so that volume gathers on narrow ridges at extreme values.
    saturates: bool = False
    #: The cost of one prediction, relative to plain arithmetic.
    cost: float = 1.0
    #: How far the information itself may be off, as an error of the log volume.
    error: float = 0.0


class Likelihood(ABC):
    """A family bound to a theory's formula.

    The fitter minimises a *loss* of the formula's *predictions*. The log-likelihood is a
    decreasing function of the loss, with any noise parameter at its best value.
    """

    formula: Prediction

    metric = Metric()
    #: Whether rows with the same design can share a cell.
    pools_rows = True
    #: Whether the fitter must find the loss's curvature by finite differences.
    needs_newton = False
    #: Whether the theory gives analytic derivatives.
    has_derivatives = False
    #: Whether these are densities, rather than probabilities; None if unknown.
    is_continuous: bool | None = None
    #: Whether the predictions are means with normal noise, for which some NMLs have a closed form.
    has_normal_noise = False
    #: Whether the predictions are a binary logit's advantages.
    is_binary_logit = False
    #: How many outcomes there are, if the predictions are their probabilities; else zero.
    classes = 0
    #: Says which of them can occur on some rows, in shape (classes, rows); None if all always can.
    offered: Callable[[Columns], Array] | None = None
    #: The range of the family's own parameter, if it has one that follows from the loss.
    noise_bounds = (0.0, np.inf)
    #: The size of ordinary positions, for a chart that is in the outcomes' own units.
    unit = 1.0

    def layout(self, points: Columns, group: Array, point: Array, outcomes: Array) -> Layout:
        """The cells of rows of these groups and design points, with `outcomes` (copies, rows)."""
        return Layout.of(points, group, point, numbered=True)

    @abstractmethod
    def collect(self, layout: Layout, outcomes: Array, weights: Array) -> Batch:
        """Summarise rows of data."""

    @abstractmethod
    def predict(self, values: Values, batch: Batch) -> Array: ...

    @abstractmethod
    def loss(self, predictions: Array, batch: Batch) -> Array: ...

    @abstractmethod
    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        """The loss's first derivative in each prediction, and a non-negative curvature."""

    @abstractmethod
    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        """Positions whose distances near `anchors` are those of the Fisher metric."""

    @abstractmethod
    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        """One outcome for each value of the parameters and each row of the design."""

    @abstractmethod
    def row_loglikes(
        self, values: Values, noise: Array, columns: Columns, outcomes: Array
    ) -> Array:
        """The log-likelihood of each row, shape (m, rows)."""

    def factorised(self, columns: Columns, point: Array, outcomes: Array) -> Factorised:
        """For rows with these outcomes, at these positions of `columns`."""
        cell, examples = row_codes([point, outcomes], len(point))
        own, seen = take_rows(columns, point[examples]), outcomes[examples]
        return Factorised(
            lambda values, noise: self.row_loglikes(values, noise, own, seen),
            len(examples),
            cell[:, None],
            np.ones((len(cell), 1)),
        )

    def expectation(self, values: Values, columns: Columns) -> Array:
        """What users get as predictions: means (m, n), or probabilities (m, classes, n)."""
        raise NotApplicableError(
            "This model has no predictions. Define predict(self, params, exog)."
        )

    def signature(self, values: Values, columns: Columns) -> Array:
        """Numbers that change if the formula does."""
        return self.formula(values, columns)

    def outline(self, values: Values, columns: Columns) -> Array:
        """A row of moderate numbers for each value, which break only where the predictions do."""
        return np.arcsinh(self.signature(values, columns)).reshape(len(values[ROWS]), -1)

    def for_information(self, probe: Probe) -> "Likelihood":
        """Ready to give the Fisher information. Raises if that cannot be had."""
        return self

    def expansion(self, predictions: Array, batch: Batch) -> tuple[Array, Array, Array]:
        """The loss and its slopes, for a family in which they share work."""
        return self.loss(predictions, batch), *self.slopes(predictions, batch)

    def width(self, points: int) -> int:
        """How many numbers a position has, on a design with so many points."""
        return points

    @property
    def logit_utilities(self) -> Callable[[Values, Columns], tuple[Array, ...]] | None:
        """If the outcome is a logit choice: the alternatives' utilities."""
        return None

    def choices(self, columns: Columns, counts: Array) -> Choices | None:
        """The model on a design, if it is one of a choice among a few alternatives."""
        return None

    def surrogate_index(self, columns: Columns, counts: Array) -> Index | None:
        """For any other model with narrow ridges, binary choices that have the same ones."""
        return None

    def surprise(self, values: Values, batch: Batch) -> Array:
        """Each data set's highest cost of one observation; zero where outcomes have densities."""
        return np.zeros(len(batch))

    def scales(self, values: Values, columns: Columns) -> Array:
        """The standard deviation of a noise that the outcomes show only in part."""
        raise NotImplementedError

    def tangent_chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        """With `has_derivatives`: the change in position from `anchors`, to first order.

        At counts of one, that is also the change in the predictions.
        """
        raise NotImplementedError

    def loss_table(self, values: Values, batch: Batch) -> Array:
        """The loss of every data set at every value, shape (data sets, values)."""
        singles = (batch.single(row) for row in range(len(batch)))
        return np.array([self.loss(self.predict(values, one), one) for one in singles])

    def noise(self, loss: Array, batch: Batch) -> Array:
        """The best values of the family's own parameters, shape (m, any)."""
        return np.empty((len(loss), 0))

    def loglike(self, loss: Array, batch: Batch, noise: Array) -> Array:
        return -loss

    def precision(self, loss: Array, batch: Batch) -> Array:
        """How much log-likelihood a unit of loss is worth."""
        return np.ones(len(loss))

    def loglike_at(self, values: Values, noise: Array, batch: Batch) -> Array:
        return self.loglike(self.loss(self.predict(values, batch), batch), batch, noise)

    def can_draw(self, values: Values, columns: Columns) -> Array | bool:
        """Whether `draw_batch` takes each value. An undefined one may also just give NaN."""
        return True

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        """Data sets in which each design point is observed `counts` times."""
        raise NotImplementedError

    def marginal(self, loss: Array, batch: Batch) -> Array:
        """The log density under which `draw_batch` drew, for a row of losses a data set."""
        return -loss

    def for_sampling(self, k: int, nobs: float) -> "Likelihood":
        """The likelihood whose `draw_batch` and `marginal` also cover the family's parameters."""
        return self
