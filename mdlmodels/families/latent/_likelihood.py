"""A latent normal outcome. Its sigma has no closed form, and is searched like any parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from mdlmodels.data._parts import side
from mdlmodels.families._batch import Batch
from mdlmodels.families._covariates import value_in_rows
from mdlmodels.families._index import CUT, PROBIT_SCALE, CutIndex, Index, Link, probit_information
from mdlmodels.families._likelihood import Chart, Likelihood, Metric, Prediction, Probe
from mdlmodels.families._pointwise import Pointwise
from mdlmodels.families.normal._likelihood import SMALLEST_SIGMA, SPREAD
from mdlmodels.numerics._arrays import Array, Columns, Values, small_root, take_rows
from mdlmodels.numerics._normal_tails import log_density, log_mass
from mdlmodels.parameters._covariates import Varying

#: Design columns: the lower end and the width of each row's outcome range.
RANGE_START, RANGE_WIDTH = side("range start"), side("range width")
#: And its censoring points.
FLOOR, CEILING = side("floor"), side("ceiling")
#: Beyond so many standard deviations, probabilities near the end of floating point.
_FAR = 26.0
#: Of more cuts than these standard scores, the nearest to each lose 0.03% of the information.
_SCORES = np.linspace(-6, 6, 193)
#: With more pairs of a design point and a cut, to follow their ridges would take minutes.
_MOST_CONTRASTS = 200_000
_METRIC = Metric(is_local=True, cost=4)


@dataclass(frozen=True)
class LatentNormal(Pointwise):
    #: Gives the latent mean.
    formula: Prediction
    #: None if it is a parameter.
    sigma: float | None
    varying: Sequence[Varying]
    metric: Metric = _METRIC

    def scales(self, values: Values, columns: Columns) -> Array:
        scales = self._sigma(values, columns) * columns[SPREAD]
        return np.maximum(scales, SMALLEST_SIGMA * columns[RANGE_WIDTH])

    def _sigma(self, values: Values, columns: Columns) -> Any:
        return self.sigma or value_in_rows("sigma", self.varying, values, columns)

    def expectation(self, values: Values, columns: Columns) -> Array:
        return self.formula(values, columns)

    def signature(self, values: Values, columns: Columns) -> Array:
        shares = (self.formula(values, columns) - columns[RANGE_START]) / columns[RANGE_WIDTH]
        if self.sigma is not None:
            return shares
        scales = self.scales(values, columns) / columns[RANGE_WIDTH]
        return np.hstack([shares, scales[:, :1] if "sigma" in values else scales])

    def _latent(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        means = self.formula(values, columns)
        return means + self.scales(values, columns) * rng.standard_normal(means.shape)

    def information(self, means: Array, scales: Array, columns: Columns) -> Array:
        """On the mean, in units of the scale, and on the log scale; shape (2, 2, m, rows)."""
        raise NotImplementedError

    def width(self, points: int) -> int:
        return points * (1 if self.sigma else 2)

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        means = self.formula(anchors, columns)
        units = np.broadcast_to(self.scales(anchors, columns), means.shape)
        information = self.information(means, units, columns)
        information[0, 0] += 1e-300
        root = small_root(information) * np.sqrt(counts)

        def position(values: Values, rows: Array | slice) -> Array:
            along = root[0, 0, rows] / units[rows] * self.formula(values, columns)
            if self.sigma:
                return along
            logs = np.log(self.scales(values, columns))
            return np.hstack([along + root[0, 1, rows] * logs, root[1, 1, rows] * logs])

        return position


def at_ends(outcomes: Array, floor: Array, ceiling: Array, width: Any) -> tuple[Array, Array]:
    """Which outcomes lie at or beyond each censoring point, in single precision."""
    return outcomes <= floor + slack(floor, width), outcomes >= ceiling - slack(ceiling, width)


def slack(end: Array, width: Any) -> Array:
    """The rounding of a censoring point; at zero, that of an outcome range of this `width`."""
    return 2e-7 * np.abs(end) + 1e-14 * width


class Censored(LatentNormal):
    """Tobit noise: an outcome beyond a censoring point is recorded at that point."""

    is_continuous = True

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        scales = self.scales(values, columns)
        errors = (outcomes - self.formula(values, columns)) / scales
        logs = log_density(errors) - np.log(scales)
        ends = at_ends(outcomes, columns[FLOOR], columns[CEILING], columns[RANGE_WIDTH])
        for sign, at_end in zip((1, -1), ends, strict=True):
            at_end = np.broadcast_to(at_end, logs.shape)
            logs[at_end] = log_ndtr(sign * errors[at_end])
        return logs

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        return np.clip(self._latent(values, columns, rng), columns[FLOOR], columns[CEILING])

    def information(self, means: Array, scales: Array, columns: Columns) -> Array:
        low, high = (
            np.clip((columns[end] - means) / scales, -_FAR, _FAR) for end in (FLOOR, CEILING)
        )
        inside = np.exp(log_mass(low, high, high - low))
        first, cross, second = inside, 0.0, 2 * inside
        for z, sign in ((low, 1), (high, -1)):
            bell = np.exp(log_density(z))
            mass = bell**2 / ndtr(sign * z)
            first = first + sign * z * bell + mass
            cross = cross + sign * (z * z + 1) * bell + z * mass
            second = second + sign * z * (z * z + 1) * bell + z * z * mass
        return np.array([[first, cross], [cross, second]]) * (low < high)


@dataclass(frozen=True, kw_only=True)
class Binned(LatentNormal):
    """An outcome from 0 up is an observed interval; -1 is the lowest cell between the cuts."""

    #: The ends of the observed intervals, shape (2, any).
    observed: Array
    cuts: Array
    #: Whether the cuts are shares of each row's outcome range.
    is_relative: bool

    is_continuous = False

    def _frame(self, columns: Columns) -> tuple[Any, Any]:
        return (columns[RANGE_START], columns[RANGE_WIDTH]) if self.is_relative else (0.0, 1.0)

    @cached_property
    def _table(self) -> Array:
        edges = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        return np.hstack([self.observed, [edges[-2::-1], edges[:0:-1]]])

    def ends(self, outcomes: Array, columns: Columns) -> Array:
        """Both ends of each outcome, on a new first axis."""
        ends = self._table[:, np.nan_to_num(outcomes).astype(int)]
        if not self.is_relative:
            return ends
        start, width = self._frame(columns)
        return np.where(outcomes < 0, start + width * ends, ends)

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        (low, high), means = self.ends(outcomes, columns), self.formula(values, columns)
        scales = self.scales(values, columns)
        return log_mass((low - means) / scales, (high - means) / scales, (high - low) / scales)

    def surprise(self, values: Values, batch: Batch) -> Array:
        return -self.predict(values, batch).min(axis=1)

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        latent, (start, width) = self._latent(values, columns, rng), self._frame(columns)
        cells = np.searchsorted(self.cuts, (latent - start) / width)
        return np.where(np.isnan(latent), np.nan, -1.0 - cells)

    def draw_batch(
        self, values: Values, columns: Columns, counts: Array, rng: np.random.Generator
    ) -> Batch:
        """Where points repeat often, a count for each cell is less than a row for each draw."""
        drawn, size = super().draw_batch(values, columns, counts, rng), len(self.cuts) + 1
        if size * len(counts) > counts.sum():
            return drawn
        point, cell = np.divmod(np.arange(size * len(counts)), size)
        places = np.repeat(size * np.arange(len(counts)), counts.astype(int)) - 1
        places = places - np.nan_to_num(drawn.outcomes, nan=-1).astype(int)
        places += len(point) * np.arange(len(drawn))[:, None]
        weights = np.bincount(places.ravel(), minlength=len(drawn) * len(point)).astype(float)
        outcomes = np.tile(-1.0 - cell, (len(drawn), 1))
        return Batch(
            take_rows(columns, point), weights.reshape(outcomes.shape), outcomes, drawn.totals
        )

    def surrogate_index(self, columns: Columns, counts: Array) -> Index | None:
        """As sigma nears zero, an interval tells only on which side of each cut the mean lies."""

        def sides(values: Values, columns: Columns) -> tuple[Array, ...]:
            start, width = self._frame(columns)
            rows = {name: column for name, column in columns.items() if name != CUT}
            unit = PROBIT_SCALE / (self._sigma(values, rows) * columns[SPREAD])
            return (start + width * columns[CUT]) * unit, self.formula(values, rows) * unit

        if self.sigma or len(counts) * len(self.cuts) > _MOST_CONTRASTS:
            return None
        return CutIndex(Link(sides, True, probit_information, False), columns, counts, self.cuts)

    def for_information(self, probe: Probe) -> Likelihood:
        cost = 2 + min(len(self.cuts), len(_SCORES)) / 2
        error = 1e-3 * (len(self.cuts) > len(_SCORES))
        return replace(self, metric=Metric(is_local=True, saturates=True, cost=cost, error=error))

    def information(self, means: Array, scales: Array, columns: Columns) -> Array:
        start, width = self._frame(columns)
        means, scales = ((means - start) / width)[..., None], (scales / width)[..., None]
        cuts = self.cuts
        if len(cuts) > len(_SCORES):
            # The lower half looks down and the upper up, so that both sides of a wide cell count.
            nearest = np.searchsorted(cuts, means + scales * _SCORES) - (_SCORES <= 0)
            cuts = cuts[np.clip(nearest, 0, len(cuts) - 1)]
        z = np.clip((cuts - means) / scales, -_FAR, _FAR)
        bell, tail = np.exp(log_density(z)), np.copysign(ndtr(-np.abs(z)), -z)
        # The upper half's probabilities are kept less one, which keeps their digits.
        masses = np.diff(tail, prepend=0, append=0) + np.diff(
            ~np.signbit(z) * 1.0, prepend=0, append=1
        )
        changes = np.diff([bell, z * bell], prepend=0, append=0) * np.where(
            masses > 0, masses**-0.5, 0
        )
        return np.einsum("amrc,bmrc->abmr", changes, changes)
