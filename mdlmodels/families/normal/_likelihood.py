"""Normal errors around a predicted mean, with the noise level concentrated out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mdlmodels.families._batch import Batch, Layout
from mdlmodels.families._likelihood import Chart, Factorised, Likelihood, Prediction
from mdlmodels.families.normal._sigma_prior import SigmaPrior
from mdlmodels.numerics._arrays import Array, Columns, Values, dot_rows, take_rows

#: The design column that holds each row's noise scale.
SPREAD = "_spread"
#: Keeps the likelihood of a perfect fit finite where sigma has no floor. It is in the `unit`.
SMALLEST_SIGMA = 1e-12

Slopes = Callable[[Values, Columns], Mapping[str, Array]]


@dataclass(frozen=True)
class NormalLikelihood(Likelihood):
    """Predictions and outcomes are in units of the spread; the loss is half the sum of squares.

    A batch's totals are its number of rows, its squares within cells, and its log spreads.
    """

    formula: Prediction
    floor: float
    ceiling: float
    derivatives: Slopes | None = None
    unit: float = field(default=1.0, kw_only=True)

    is_continuous = has_normal_noise = True

    @property
    def _is_estimated(self) -> bool:
        return self.floor < self.ceiling

    @property
    def noise_bounds(self) -> tuple[float, float]:  # type: ignore[override]
        return self.floor or SMALLEST_SIGMA * self.unit, self.ceiling

    @property
    def has_derivatives(self) -> bool:  # type: ignore[override]
        return self.derivatives is not None

    def collect(self, layout: Layout, outcomes: Array, weights: Array) -> Batch:
        spread = np.broadcast_to(layout.columns[SPREAD], layout.shape)
        counts = layout.total(weights)
        means = layout.total(weights * outcomes) / np.where(counts > 0, counts, 1)
        within = layout.total(weights * (outcomes - means.ravel()[layout.cells]) ** 2) / spread**2
        return _batch(layout.columns, counts, means / spread, within.sum(axis=1))

    def predict(self, values: Values, batch: Batch) -> Array:
        return self.formula(values, batch.columns) * (1 / batch.columns[SPREAD])

    def loss(self, predictions: Array, batch: Batch) -> Array:
        errors = predictions - batch.outcomes
        errors *= errors
        return 0.5 * (dot_rows(errors, batch.weights) + batch.totals[:, 1])

    def slopes(self, predictions: Array, batch: Batch) -> tuple[Array, Array]:
        return batch.weights * (predictions - batch.outcomes), batch.weights

    def loss_table(self, values: Values, batch: Batch) -> Array:
        if not batch.is_shared:
            return super().loss_table(values, batch)
        # Centring keeps the expanded square from cancelling.
        centre = batch.outcomes[0]
        predictions, outcomes = self.predict(values, batch) - centre, batch.outcomes - centre
        weighted = batch.weights * outcomes
        constant = 0.5 * (dot_rows(weighted, outcomes) + batch.totals[:, 1:2].T)
        left = np.hstack([batch.weights, weighted, constant.T])
        right = np.hstack([0.5 * predictions**2, -predictions, np.ones((len(predictions), 1))])
        return left @ right.T

    def expectation(self, values: Values, columns: Columns) -> Array:
        return self.formula(values, columns)

    def signature(self, values: Values, columns: Columns) -> Array:
        return self.formula(values, columns) / self.unit

    def sigma(self, loss: Array, batch: Batch) -> Array:
        free = np.sqrt(2 * np.maximum(loss, 0) / batch.totals[:, 0])
        return free.clip(*self.noise_bounds)

    def noise(self, loss: Array, batch: Batch) -> Array:
        return self.sigma(loss, batch)[:, None][:, : int(self._is_estimated)]

    def loglike(self, loss: Array, batch: Batch, noise: Array) -> Array:
        sigma = noise[:, 0] if self._is_estimated else self.floor
        count, _, log_spreads = batch.totals.T
        return -loss / sigma**2 - count * np.log(np.sqrt(2 * np.pi) * sigma) - log_spreads

    def row_loglikes(
        self, values: Values, noise: Array, columns: Columns, outcomes: Array
    ) -> Array:
        scale = (noise if self._is_estimated else self.floor) * columns[SPREAD]
        errors = (outcomes - self.formula(values, columns)) / scale
        return -0.5 * errors**2 - np.log(np.sqrt(2 * np.pi) * scale)

    def factorised(self, columns: Columns, point: Array, outcomes: Array) -> Factorised:
        spread, repeats = columns[SPREAD], np.bincount(point)
        if 3 * len(repeats) > len(point):
            return super().factorised(columns, point, outcomes)
        # Centring keeps the expanded square from cancelling.
        centres = np.bincount(point, outcomes) / repeats

        def features(values: Values, noise: Array) -> Array:
            means = self.formula(values, columns) - centres
            scales = np.broadcast_to(
                (noise if self._is_estimated else self.floor) * spread, means.shape
            )
            constants = -0.5 * (means / scales) ** 2 - np.log(np.sqrt(2 * np.pi) * scales)
            return np.hstack([constants, means / scales**2, -0.5 / scales**2])

        powers, errors = np.arange(3), (outcomes - centres[point])[:, None]
        return Factorised(
            features, 3 * len(repeats), powers * len(repeats) + point[:, None], errors**powers
        )

    def precision(self, loss: Array, batch: Batch) -> Array:
        return self.sigma(loss, batch) ** -2.0

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        """The metric at sigma = 1."""
        scale = np.sqrt(counts) / columns[SPREAD]
        return lambda values, rows: self.formula(values, columns) * scale

    def tangent_chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        assert self.derivatives is not None
        slopes, scale = self.derivatives(anchors, columns), np.sqrt(counts) / columns[SPREAD]

        def position(values: Values, rows: Array | slice) -> Array:
            near = take_rows(anchors, rows)
            steps = ((s[rows], values[name] - near[name]) for name, s in slopes.items())
            return scale * sum(np.where(step == 0, 0, slope * step) for slope, step in steps)

        return position

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        means = self.formula(values, columns)
        sigma = values["sigma"] if self._is_estimated else self.floor
        return means + sigma * columns[SPREAD] * rng.standard_normal(means.shape)

    def for_sampling(self, k: int, nobs: float) -> Likelihood:
        prior = SigmaPrior(self.floor, self.ceiling, k, nobs)
        return _NormalMixture(**vars(self), prior=prior)


@dataclass(frozen=True)
class _NormalMixture(NormalLikelihood):
    prior: SigmaPrior = field(default_factory=lambda: SigmaPrior(1, 1, 0, 1))

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        """Sufficient statistics are drawn directly, so repeated rows cost nothing."""
        means = self.formula(values, columns) / columns[SPREAD]
        sigma = self.prior.draw(len(means), rng)
        means = means + sigma[:, None] * rng.standard_normal(means.shape) / np.sqrt(
            np.maximum(counts, 1)
        )
        within = (
            2 * sigma**2 * rng.gamma((counts.sum() - np.count_nonzero(counts)) / 2, size=len(means))
        )
        return _batch(columns, np.tile(counts, (len(means), 1)), means, within)

    def marginal(self, loss: Array, batch: Batch) -> Array:
        return self.prior.log_density(2 * loss) - batch.totals[:, 2:]


def _batch(columns: Columns, counts: Array, means: Array, within: Array) -> Batch:
    log_spreads = (counts * np.log(columns[SPREAD])).sum(axis=1)
    return Batch(columns, counts, means, np.column_stack([counts.sum(axis=1), within, log_spreads]))
