"""Outcomes from a finite set, in log space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdlmodels.numerics._arrays import Array, Columns, Values, dot_rows
from mdlmodels.numerics._index import Index, Link, MultinomialIndex
from mdlmodels.numerics._likelihood import Batch, Formula, Likelihood, Slots
from mdlmodels.numerics._surface import Chart

#: Stands for log(0), so that an impossible outcome that never occurred costs nothing.
LOG_ZERO = -1e100
#: Utilities that agree to this share differ by rounding, which a large scale must not amplify.
_TIE = 1e-14
#: Larger utilities are scaled down to this, or their last digits would decide choices.
_LARGEST = 1e9
#: More alternatives than this make too many pairs.
_MOST_ALTERNATIVES = 12


def gap(first: Array, second: Array, size: Array) -> Array:
    """`second - first`, exactly zero for a tie. `size` is that of `first`."""
    difference = second - first
    difference *= np.abs(difference) > _TIE * size
    return difference


def advantage(first: Array, second: Array) -> Array:
    """The gap, in a range in which it is more than rounding."""
    size = np.abs(first)
    difference = gap(first, second, size)
    if not size.max(initial=0) <= _LARGEST:
        difference /= np.maximum(size / _LARGEST, 1)
    return np.clip(difference, LOG_ZERO, -LOG_ZERO, out=difference)


def log_softmax(utilities: Array) -> Array:
    """Log choice probabilities along the second axis."""
    gaps = advantage(utilities.max(axis=1, keepdims=True), utilities)
    return gaps - np.log(np.exp(gaps).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Categorical(Likelihood):
    """`formula` gives log probabilities of shape (m, classes, slots). Outcomes are counts."""

    formula: Formula
    classes: int
    #: Whether to score by the expected information, which is exact for a linear logit.
    is_logit: bool = False
    needs_newton: bool = False
    link: Link | None = None

    cost = 4.0

    def index(self, columns: Columns, counts: Array) -> Index | None:
        if self.link is None or self.classes > _MOST_ALTERNATIVES:
            return None
        if self.classes == 2:
            return Index(self.link, columns, counts)
        return MultinomialIndex(self.link, columns, counts, self.classes)

    def log_probabilities(self, values: Values, columns: Columns) -> Array:
        return np.maximum(self.formula(values, columns), LOG_ZERO)

    def from_counts(self, columns: Columns, counts: Array) -> Batch:
        """A batch from counts of shape (data sets, classes, slots)."""
        flat = counts.reshape(len(counts), -1).astype(float)
        return Batch(columns, counts.sum(axis=1, dtype=float), flat, np.empty((len(counts), 0)))

    def collect(self, slots: Slots, outcomes: Array, weights: Array) -> Batch:
        counts = [slots.total(weights * (outcomes == code)) for code in range(self.classes)]
        return self.from_counts(slots.columns, np.stack(counts, axis=1))

    def predict(self, values: Values, batch: Batch) -> Array:
        logs = self.log_probabilities(values, batch.columns)
        return logs.reshape(len(logs), -1)

    def loss(self, predictions: Array, batch: Batch) -> Array:
        return -dot_rows(predictions, batch.outcomes)

    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        if not self.is_logit:
            return -batch.outcomes, batch.outcomes
        expected = np.tile(batch.weights, self.classes) * np.exp(predictions)
        return -batch.outcomes, expected + 1e-3 * batch.outcomes / (1 - predictions)

    def loss_table(self, values: Values, batch: Batch) -> Array:
        if not batch.is_shared:
            return super().loss_table(values, batch)
        logs = self.log_probabilities(values, batch.columns)
        return -(batch.outcomes @ logs.reshape(len(logs), -1).T)

    def row_loglikes(
        self, values: Values, noise: Array, columns: Columns, outcomes: Array
    ) -> Array:
        logs = self.log_probabilities(values, columns)
        logs = np.broadcast_to(logs, (*logs.shape[:2], len(outcomes)))
        return logs[:, outcomes.astype(int), np.arange(len(outcomes))]

    def width(self, points: int) -> int:
        return self.classes * points

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        def position(values: Values, rows: Array | slice) -> Array:
            roots = np.exp(0.5 * self.log_probabilities(values, columns)) * (2 * np.sqrt(counts))
            return roots.reshape(len(roots), -1)

        return position

    def probabilities(self, values: Values, columns: Columns) -> Array:
        shares = np.exp(self.log_probabilities(values, columns))
        return shares / shares.sum(axis=1, keepdims=True)

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        running = np.cumsum(self.probabilities(values, columns), axis=1)
        codes = (rng.random(running[:, :1].shape) >= running[:, :-1]).sum(axis=1)
        return np.where(np.isnan(running[:, -1]), np.nan, codes)

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        shares = self.probabilities(values, columns).transpose(0, 2, 1)
        return self.from_counts(
            columns, rng.multinomial(counts.astype(np.int64), shares).transpose(0, 2, 1)
        )


class BinaryLogit(Categorical):
    """`formula` gives the second alternative's advantage, shape (m, slots): half the work."""

    def log_probabilities(self, values: Values, columns: Columns) -> Array:
        shared, gain, lack = _logit_parts(self.formula(values, columns))
        return np.stack([-gain - shared, -lack - shared], axis=1)

    def predict(self, values: Values, batch: Batch) -> Array:
        return self.formula(values, batch.columns)

    def loss(self, predictions: Array, batch: Batch) -> Array:
        firsts, seconds = _halves(batch)
        shared, gain, lack = _logit_parts(predictions)
        return dot_rows(shared, batch.weights) + dot_rows(gain, firsts) + dot_rows(lack, seconds)

    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        firsts, seconds = _halves(batch)
        size = np.abs(predictions)
        odds = np.exp(-np.minimum(size, 50))
        rare = odds / (1 + odds)
        share = np.where(predictions > 0, 1 - rare, rare)
        slope = share * firsts - np.where(predictions > 0, rare, 1 - rare) * seconds
        # A confident miss has no curvature, and would hide its axis from the descent.
        return slope, batch.weights * rare * (1 - rare) + 1e-3 * np.abs(slope) / (1 + size)

    def width(self, points: int) -> int:
        return points

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        scale = 2 * np.sqrt(counts)
        return lambda values, rows: np.arctan(np.tanh(0.25 * self.formula(values, columns))) * scale


def _logit_parts(advantages: Array) -> tuple[Array, Array, Array]:
    """-log P(first) is the first two added, and -log P(second) the first and the last."""
    gain = np.maximum(advantages, 0)
    lack = gain - advantages
    return np.log1p(np.exp(np.maximum(-gain - lack, -50))), gain, lack


def _halves(batch: Batch) -> Sequence[Array]:
    width = batch.weights.shape[1]
    return batch.outcomes[:, :width], batch.outcomes[:, width:]
