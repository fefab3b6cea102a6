"""What the engines need from a family of distributions, for a batch of data sets at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._index import Index
from mdlmodels.numerics._surface import Chart

#: A theory's formula: parameters (m, 1) and columns (r,) or (m, r) give (m, r) predictions.
Formula = Callable[[Values, Columns], Array]


#: Where designs differ, this column may number the points of their union.
POINT = "_point_number"


@dataclass(frozen=True)
class Batch:
    """Data sets, each reduced to a weight and a summary of the outcomes in each of its slots."""

    #: Shape (slots,) where the data sets share a design, else (data sets, slots).
    columns: Columns
    weights: Array
    outcomes: Array
    #: Further numbers for each data set, shape (data sets, ...); the family defines them.
    totals: Array

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_shared(self) -> bool:
        return all(column.ndim == 1 for column in self.columns.values())

    def take(self, rows: Array | slice) -> "Batch":
        def pick(field: Array) -> Array:
            return field[rows] if isinstance(rows, slice) else field.take(rows, axis=0)

        columns = {n: c if c.ndim == 1 else pick(c) for n, c in self.columns.items()}
        return Batch(columns, pick(self.weights), pick(self.outcomes), pick(self.totals))

    def single(self, row: int) -> "Batch":
        """One data set, which broadcasts against any number of parameter values."""
        columns = {n: c if c.ndim == 1 else c[row] for n, c in self.columns.items()}
        return replace(self.take(slice(row, row + 1)), columns=columns)

    def union(self) -> tuple[Columns, Array]:
        """The distinct points of designs that differ, and which of them each slot holds."""
        numbers = self.columns[POINT]
        example = np.full(numbers.max() + 1, -1)
        example[numbers.ravel()] = np.arange(numbers.size)
        is_used = example >= 0
        columns = {name: column.take(example[is_used]) for name, column in self.columns.items()}
        return columns, (np.cumsum(is_used) - 1)[numbers]

    def pooled(self) -> "Batch":
        """The same data sets on the union of their designs, if that spares evaluations."""
        if POINT not in self.columns:
            return self
        columns, slot = self.union()
        if 2 * (width := len(columns[POINT])) > self.weights.size:
            return self
        cells = np.arange(len(self))[:, None] * width + slot
        slots = Slots(columns, cells.ravel(), (len(self), width))
        parts = np.hsplit(self.outcomes, self.outcomes.shape[1] // self.weights.shape[1])
        outcomes = np.hstack([slots.total(part.ravel()) for part in parts])
        return Batch(columns, slots.total(self.weights.ravel()), outcomes, self.totals)

    @staticmethod
    def join(batches: list["Batch"]) -> "Batch":
        columns = {
            name: column if column.ndim == 1 else np.vstack([b.columns[name] for b in batches])
            for name, column in batches[0].columns.items()
        }
        fields = ("weights", "outcomes", "totals")
        return Batch(columns, *(np.concatenate([getattr(b, f) for b in batches]) for f in fields))


@dataclass(frozen=True)
class Slots:
    """Where rows of data go in a batch."""

    columns: Columns
    #: For each row, its data set times the number of slots, plus its slot.
    cells: Array
    shape: tuple[int, int]

    def total(self, values: Array) -> Array:
        sums = np.bincount(self.cells, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape)


class Likelihood(ABC):
    """A family bound to a theory's formula.

    The fitter minimises a *loss* of the formula's *predictions*. The log-likelihood is a
    decreasing function of the loss, with any noise parameter at its best value.
    """

    #: Whether rows with the same design can share a slot.
    pools_rows = True
    #: Whether the fitter must find the loss's curvature by finite differences.
    needs_newton = False
    #: Whether a chart holds only near its anchors.
    is_local = False
    #: Whether predictions saturate, so that volume gathers on needles at extreme values.
    has_needles = False
    #: The cost of a prediction, relative to plain arithmetic.
    cost = 1.0
    #: How far the information itself may be off, as an error of the log volume.
    information_error = 0.0
    #: Whether `chart` rests on simulated outcomes.
    is_random = False
    #: Whether the theory gives analytic derivatives.
    has_derivatives = False
    #: Parameters of the family itself, which follow the theory's.
    noise_names: tuple[str, ...] = ()
    noise_bounds = (0.0, np.inf)

    @abstractmethod
    def collect(self, slots: Slots, outcomes: Array, weights: Array) -> Batch:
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

    def expansion(self, predictions: Array, batch: Batch) -> tuple[Array, Array, Array]:
        """The loss and its slopes, for a family in which they share work."""
        return self.loss(predictions, batch), *self.slopes(predictions, batch)

    def width(self, points: int) -> int:
        """How many numbers a position has, on a design with so many points."""
        return points

    def index(self, columns: Columns, counts: Array) -> Index | None:
        """The model on a design as a choice by differences of utilities, if it is one."""
        return None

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
        """The best values of the family's own parameters, shape (m, len(noise_names))."""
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
