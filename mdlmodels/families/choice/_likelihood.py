"""Outcomes from a finite set, in log space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdlmodels.families._batch import Batch, Layout
from mdlmodels.families._index import Choices, Link
from mdlmodels.families._likelihood import (
    LOG_ZERO,
    Chart,
    Factorised,
    Likelihood,
    Metric,
    Prediction,
)
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values, dot_rows, softplus
from mdlmodels.parameters._parameter import Parameter

#: Utilities that agree to this share differ by rounding, which a large scale must not amplify.
_TIE = 1e-14
#: Above this size, the last digits of two close utilities would decide a choice.
_UNREADABLE = 1e12
#: They would roughen the model's surface from this size on.
_ROUGH = 1e9
#: And from this size on, a close look cannot tell their ridges from jumps.
_STEEP = 300.0
#: More alternatives than this make too many contrasts.
_MOST_ALTERNATIVES = 12
LAPSE = Parameter("lapse", 0, 1)


def untied(difference: Array, size: Array) -> Array:
    """The difference of two utilities of about `size`, in place; exactly zero for a tie."""
    distance = np.abs(difference)
    if not distance.min(initial=np.inf) > _TIE * size.max(initial=0):
        difference *= distance > _TIE * size
    return difference


def readable(difference: Array, size: Array) -> Array:
    """The same, and NaN where rounding leaves the choice open: a fit would exploit any number."""
    untied(difference, size)
    if not size.max(initial=0) <= _UNREADABLE:
        is_close = (difference != 0) & (np.abs(difference) < 50 / _UNREADABLE * size)
        difference[is_close & (size > _UNREADABLE)] = np.nan
    return np.clip(difference, LOG_ZERO, -LOG_ZERO, out=difference)


def advantage(first: Array, second: Array, *, smooth: bool = False) -> Array:
    """`second - first`. If `smooth`, large utilities are scaled down, which keeps it smooth."""
    size = np.abs(first)
    if not smooth:
        return readable(second - first, size)
    difference = untied(second - first, size) / np.maximum(size / _ROUGH, 1)
    return np.clip(difference, LOG_ZERO, -LOG_ZERO, out=difference)


def log_softmax(utilities: Array, *, smooth: bool = False) -> Array:
    """Log choice probabilities along the second axis."""
    gaps = advantage(utilities.max(axis=1, keepdims=True), utilities, smooth=smooth)
    return gaps - np.log(np.exp(gaps).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Categorical(Likelihood):
    """`formula` gives log probabilities of shape (m, classes, cells). Outcomes are counts."""

    formula: Prediction
    classes: int = 2
    #: Whether to score by the expected information, which is exact for a linear logit.
    is_logit: bool = False
    needs_newton: bool = False
    link: Link | None = None
    #: Whether the theory's hook takes a design for each value of the parameters.
    broadcasts: bool = True
    offered: Callable[[Columns], Array] | None = None
    metric = Metric(saturates=True, cost=4)
    is_continuous = False

    def choices(self, columns: Columns, counts: Array) -> Choices | None:
        if self.classes > _MOST_ALTERNATIVES:
            return None
        available = np.ones((self.classes, len(counts)), dtype=bool)
        if self.offered is not None:
            available = self.offered(columns)
        return Choices(
            self.log_probabilities, self.broadcasts, self.link, columns, counts, available
        )

    @property
    def logit_utilities(self) -> Callable[[Values, Columns], tuple[Array, ...]] | None:
        return self.link.utilities if self.is_logit and self.link else None

    def surprise(self, values: Values, batch: Batch) -> Array:
        logs = self.log_probabilities(values, batch.columns).reshape(len(batch), -1)
        return np.where(batch.outcomes > 0, -logs, 0).max(axis=1)

    def log_probabilities(self, values: Values, columns: Columns) -> Array:
        return np.maximum(self.formula(values, columns), LOG_ZERO)

    def _from_counts(self, columns: Columns, counts: Array) -> Batch:
        """A batch from counts of shape (data sets, classes, cells)."""
        flat = counts.reshape(len(counts), -1).astype(float)
        return Batch(columns, counts.sum(axis=1, dtype=float), flat, np.empty((len(counts), 0)))

    def collect(self, layout: Layout, outcomes: Array, weights: Array) -> Batch:
        counts = [layout.total(weights * (outcomes == code)) for code in range(self.classes)]
        return self._from_counts(layout.columns, np.stack(counts, axis=1))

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

    def factorised(self, columns: Columns, point: Array, outcomes: Array) -> Factorised:
        def features(values: Values, noise: Array) -> Array:
            logs = self.log_probabilities(values, columns)
            return logs.reshape(len(logs), -1)

        count = int(point.max()) + 1
        positions = (outcomes.astype(int) * count + point)[:, None]
        return Factorised(features, self.classes * count, positions, np.ones(positions.shape))

    def width(self, points: int) -> int:
        return self.classes * points

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        def position(values: Values, rows: Array | slice) -> Array:
            if self.is_logit and self.link:
                logs = log_softmax(np.stack(self.link.utilities(values, columns), 1), smooth=True)
            else:
                logs = self.log_probabilities(values, columns)
            roots = np.exp(0.5 * logs) * (2 * np.sqrt(counts))
            return roots.reshape(len(roots), -1)

        return position

    def expectation(self, values: Values, columns: Columns) -> Array:
        shares = np.exp(self.log_probabilities(values, columns))
        return shares / shares.sum(axis=1, keepdims=True)

    def signature(self, values: Values, columns: Columns) -> Array:
        """Advantages over the first available alternative, which are linear in the utilities."""
        if self.link is None:
            return self.formula(values, columns)
        given = np.stack(self.link.utilities(values, columns), axis=1)
        if self.offered is None:
            return advantage(given[:, :1], given[:, 1:])
        first = np.take_along_axis(given, (given != -np.inf).argmax(axis=1)[:, None], 1)
        return np.where(given == -np.inf, 0, advantage(first, given))

    def outline(self, values: Values, columns: Columns) -> Array:
        if self.link is None:
            logs = self.log_probabilities(values, columns)
        else:  # huge utilities would make a smooth change of sign look like a jump
            given = np.stack(self.link.utilities(values, columns), axis=1)
            size = np.abs(np.where(given == -np.inf, 0, given)).max(axis=1, keepdims=True)
            logs = log_softmax(given / np.exp(softplus(8 * np.log(size / _STEEP)) / 8))
        return np.exp(logs[:, 1:]).reshape(len(logs), -1)

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        running = np.cumsum(self.expectation(values, columns), axis=1)
        codes = (rng.random(running[:, :1].shape) >= running[:, :-1]).sum(axis=1)
        return np.where(np.isnan(running[:, -1]), np.nan, codes)

    def can_draw(self, values: Values, columns: Columns) -> Array:
        return ~np.isnan(self.formula(values, columns).reshape(len(values[ROWS]), -1).max(axis=1))

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        shares = self.expectation(values, columns).transpose(0, 2, 1)
        return self._from_counts(
            columns, rng.multinomial(counts.astype(np.int64), shares).transpose(0, 2, 1)
        )


@dataclass(frozen=True, kw_only=True)
class Lapsing(Categorical):
    """With the probability `lapse`, the choice is uniform among the available alternatives."""

    attentive: Categorical
    rate: Prediction

    def signature(self, values: Values, columns: Columns) -> Array:
        found = self.attentive.signature(values, columns)
        return np.hstack([found.reshape(len(found), -1), self.rate(values, columns)])

    def outline(self, values: Values, columns: Columns) -> Array:
        return np.hstack([self.attentive.outline(values, columns), self.rate(values, columns)])


def with_lapses(logs: Array, lapse: Array, is_offered: Array) -> Array:
    """From log probabilities of shape (m, classes, cells), and a lapse of shape (m, any)."""
    uniform = np.where(
        is_offered, np.log(lapse)[:, None] - np.log(is_offered.sum(axis=1, keepdims=True)), -np.inf
    )
    return np.logaddexp(np.log1p(-lapse)[:, None] + logs, uniform)


@dataclass(frozen=True)
class BinaryLogit(Categorical):
    """`formula` gives the second alternative's advantage, shape (m, cells): half the work."""

    is_binary_logit = True

    def log_probabilities(self, values: Values, columns: Columns) -> Array:
        shared, gain, lack = _logit_parts(self.formula(values, columns))
        return np.stack([-gain - shared, -lack - shared], axis=1)

    def expectation(self, values: Values, columns: Columns) -> Array:
        """New rows may have an unavailable alternative, or larger choice sets."""
        assert self.link is not None
        if all(column.ndim == 1 for column in columns.values()):
            return np.exp(log_softmax(np.stack(self.link.utilities(values, columns), axis=1)))
        return super().expectation(values, columns)

    def predict(self, values: Values, batch: Batch) -> Array:
        return self.formula(values, batch.columns)

    def loss(self, predictions: Array, batch: Batch) -> Array:
        return _logit_loss(predictions, batch)[0]

    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        return self.expansion(predictions, batch)[1:]

    def expansion(self, predictions: Array, batch: Batch) -> tuple[Array, Array, Array]:
        loss, sign, odds, against = _logit_loss(predictions, batch)
        total = 1 + odds
        expected = batch.weights * odds / total
        against -= expected
        expected /= total
        # A confident miss has no curvature, and would hide its axis from the descent.
        expected += np.abs(against) / (1e3 * np.abs(predictions) + 1e3)
        return loss, np.multiply(against, sign, out=against), expected

    def width(self, points: int) -> int:
        return points

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        scale, link = 2 * np.sqrt(counts), self.link
        assert link is not None

        def position(values: Values, rows: Array | slice) -> Array:
            advantages = advantage(*link.utilities(values, columns), smooth=True)
            return np.arctan(np.tanh(0.25 * advantages)) * scale

        return position


def _logit_parts(advantages: Array) -> tuple[Array, Array, Array]:
    """-log P(first) is the first two added, and -log P(second) the first and the last."""
    gain = np.maximum(advantages, 0)
    lack = gain - advantages
    return np.log1p(np.exp(np.maximum(-gain - lack, -50))), gain, lack


def _logit_loss(advantages: Array, batch: Batch) -> tuple[Array, Array, Array, Array]:
    """The loss; and the advantages' signs, the worse side's odds and how often it was chosen."""
    size, sign, width = np.abs(advantages), np.copysign(1.0, advantages), batch.weights.shape[1]
    against = batch.outcomes[:, :width] - batch.outcomes[:, width:]
    against = (against * sign + batch.weights) * 0.5  # np.where is slow on a mixed mask
    odds = np.exp(np.clip(-size, -50, 0))
    return dot_rows(np.log1p(odds), batch.weights) + dot_rows(size, against), sign, odds, against
