"""Families known only through each row's log density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from scipy.special import expit

from mdlmodels.data._columns import row_codes
from mdlmodels.families._batch import Batch, Layout
from mdlmodels.families._hooks import result_shape
from mdlmodels.families._likelihood import LOG_ZERO, Chart, Likelihood, Metric, Prediction, Probe
from mdlmodels.numerics._arrays import Array, Columns, Values, dot_rows, take_rows

#: The column in which a formula finds the outcomes.
OUTCOME = "_outcome"
#: So many simulated rows estimate the information at one point.
_SIMULATED_ROWS = 1500


def moderate_density(logs: Array) -> Array:
    """Log densities, squeezed so that a probability lost to rounding makes no jump."""
    return expit(logs / 2.5)


class Pointwise(Likelihood):
    """The predictions are the rows' log densities, and a cell holds one outcome."""

    pools_rows = False
    needs_newton = True

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        raise NotImplementedError

    def layout(self, points: Columns, group: Array, point: Array, outcomes: Array) -> Layout:
        if len(outcomes) > 1:  # rows that are equal in one copy differ in the next
            return Layout.of(take_rows(points, point), group, np.arange(len(point)))
        cell, examples = row_codes([point, outcomes[0]], len(point))
        return Layout.of(take_rows(points, point[examples]), group, cell)

    def collect(self, layout: Layout, outcomes: Array, weights: Array) -> Batch:
        placed = np.full(layout.shape, outcomes[0], dtype=float)
        placed.ravel()[layout.cells] = outcomes
        return Batch(layout.columns, layout.total(weights), placed, np.empty((layout.shape[0], 0)))

    def predict(self, values: Values, batch: Batch) -> Array:
        logs = np.maximum(self.log_density(values, batch.columns, batch.outcomes), LOG_ZERO)
        return np.where(batch.weights > 0, logs, 0)

    def loss(self, predictions: Array, batch: Batch) -> Array:
        return -dot_rows(predictions, batch.weights)

    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        return -batch.weights, batch.weights

    def loss_table(self, values: Values, batch: Batch) -> Array:
        if not (batch.is_shared and (batch.outcomes == batch.outcomes[:1]).all()):
            return super().loss_table(values, batch)
        logs = self.log_density(values, batch.columns, batch.outcomes[:1])
        undefined = (batch.weights > 0) @ np.isnan(logs).T if np.isnan(logs).any() else False
        return np.where(undefined, np.nan, -batch.weights @ np.fmax(logs, LOG_ZERO).T)

    def row_loglikes(
        self, values: Values, noise: Array, columns: Columns, outcomes: Array
    ) -> Array:
        return np.maximum(self.log_density(values, columns, outcomes[None]), LOG_ZERO)

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        points = np.repeat(np.arange(len(counts)), counts.astype(int))
        rows = {name: column[points] for name, column in columns.items()}
        outcomes = self.draw(values, rows, rng)
        return Batch(rows, np.ones(outcomes.shape), outcomes, np.empty((len(outcomes), 0)))


@dataclass(frozen=True)
class Simulated(Pointwise):
    """A likelihood with a sampler. The information is the mean square of simulated scores."""

    formula: Prediction
    sampler: Callable[[Values, Columns, np.random.Generator], Array]
    #: All possible outcomes, if they are few. The information is then an exact sum.
    support: Sequence[float]
    #: Some outcomes that the formula takes.
    examples: Array

    @property
    def metric(self) -> Metric:  # type: ignore[override]
        if self.support:
            return Metric(cost=100)
        # Simulated scores miss rare outcomes, which no spread between replicates reveals.
        return Metric(is_local=True, is_random=True, cost=100, error=0.015)

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        return self.formula(
            values, {**columns, OUTCOME: outcomes[0] if len(outcomes) == 1 else outcomes}
        )

    def for_information(self, probe: Probe) -> Likelihood:
        self.sampler(*probe, np.random.default_rng(0))
        return self

    def signature(self, values: Values, columns: Columns) -> Array:
        outcomes = np.resize(self.examples, result_shape(values, columns)[1])
        return self.log_density(values, columns, outcomes[None])

    def outline(self, values: Values, columns: Columns) -> Array:
        return moderate_density(self.signature(values, columns))

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        return self.sampler(values, columns, rng)

    def width(self, points: int) -> int:
        return points * (len(self.support) or -(-_SIMULATED_ROWS // points))

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        repeats = self.width(len(counts)) // len(counts)
        tiled = {name: np.tile(column, repeats) for name, column in columns.items()}
        scale = np.sqrt(np.tile(counts, repeats))
        if self.support:
            every = np.repeat(self.support, len(counts))[None]
            return lambda values, rows: (
                2 * scale * np.exp(self.log_density(values, tiled, every) / 2)
            )
        # Seeds follow the anchors: errors average out over the surface, yet runs repeat.
        seed = crc32(b"".join(np.ascontiguousarray(value).tobytes() for value in anchors.values()))
        outcomes = self.draw(anchors, tiled, np.random.default_rng(seed))
        scale = scale / np.sqrt(repeats)
        return lambda values, rows: scale * self.log_density(values, tiled, outcomes[rows])
