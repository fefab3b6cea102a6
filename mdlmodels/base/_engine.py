"""A model's numerical machinery, built on first use and kept."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mdlmodels.base._columns import row_codes
from mdlmodels.base._sample import Sample
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._fitter import Fitter
from mdlmodels.numerics._likelihood import POINT, Batch, Likelihood, Slots
from mdlmodels.numerics._surface import Surface
from mdlmodels.numerics._survey import Survey, survey

#: So many design points are enough to place landmarks, and to show rounding noise.
_SKETCH, _PROBE = 60, 12
#: About how many slots one chunk of groups holds.
CHUNK = 250_000


@dataclass(frozen=True)
class Chunk:
    """Some groups, laid out as one batch."""

    groups: Array
    rows: Array
    slots: Slots


class Engine:
    """`points` are the sample's design points, with any columns that the family adds."""

    def __init__(
        self, likelihood: Likelihood, domain: Domain, sample: Sample, points: Columns, hints: Array
    ) -> None:
        self._hints = hints
        self.likelihood, self.domain, self.sample, self.points = likelihood, domain, sample, points
        self.counts = sample.design.counts
        self._fitters: dict[bool, Fitter] = {}

    @cached_property
    def surface(self) -> Surface:
        """In the Fisher metric of a design with one observation a point, on average."""
        return self._surface(self.points, self.counts / self.counts.mean())

    @cached_property
    def _sketch(self) -> Surface:
        def on_rows(most: int) -> Surface:
            rows = sketch_rows(self.points, len(self.counts), most)
            return self._surface({n: c[rows] for n, c in self.points.items()}, np.ones(len(rows)))

        probe = on_rows(_PROBE)
        if self.likelihood.is_local or len(self.counts) <= _PROBE:
            return probe
        return replace(on_rows(_SKETCH), probe=probe)

    def _surface(self, points: Columns, counts: Array) -> Surface:
        likelihood = self.likelihood
        analytic = partial(likelihood.tangent_chart, points, counts)
        return Surface(
            self.domain,
            partial(likelihood.chart, points, counts),
            likelihood.width(len(counts)),
            analytic if likelihood.has_derivatives else None,
            likelihood.is_random,
            likelihood.is_local,
            likelihood.cost,
            likelihood.information_error,
            likelihood.index(points, counts),
            likelihood.has_needles,
        )

    @cached_property
    def survey(self) -> Survey:
        with np.errstate(all="ignore"):
            return survey(self._sketch)

    def fitter(self, *, thorough: bool) -> Fitter:
        if thorough not in self._fitters:
            self._fitters[thorough] = self.fitter_for(self.likelihood, thorough)
        return self._fitters[thorough]

    def fitter_for(self, likelihood: Likelihood, thorough: bool) -> Fitter:
        """A fitter of this model's parameters under any loss."""
        with np.errstate(all="ignore"):
            guide = self._guide
            found = self.survey if guide is self._sketch else survey(guide)
            return Fitter(likelihood, guide, found, self._hints, thorough=thorough)

    @cached_property
    def _guide(self) -> Surface:
        """The surface on which the fitter spreads its landmarks."""
        if self.likelihood.pools_rows or self.sample.outcomes is None:
            return self._sketch
        # Such a family has no one chart for the whole surface; the data's densities serve.
        likelihood, whole = self.likelihood, self.batch
        rows = sketch_rows({**whole.columns, "": whole.outcomes[0]}, whole.weights.shape[1])
        columns = {name: column[rows] for name, column in whole.columns.items()}
        data = Batch(columns, np.ones((1, len(rows))), whole.outcomes[:, rows], whole.totals)

        def position(values: Values, rows: Array | slice) -> Array:
            return np.arcsinh(likelihood.predict(values, data))

        return Surface(self.domain, lambda anchors: position, len(rows))

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for two models with the same design, domain and predictions."""
        domain = self.domain
        digest = hashlib.sha256(repr((domain.space, type(self.likelihood))).encode())
        z = spread_points(domain.float_ends, 32, seed=2) if domain.size else np.empty((1, 0))
        with np.errstate(all="ignore"):
            positions = self._sketch.near(z)(z)
        for array in (
            positions,
            domain.ends,
            self.counts / self.counts.mean(),
            *self.points.values(),
        ):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.digest()

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Each row's cell, which gets one slot, and each cell's design point."""
        points = self.sample.design.point_of_row
        if self.likelihood.pools_rows:
            return points, np.arange(len(self.counts))
        codes, examples = row_codes([points, self.sample.require_outcomes()], len(points))
        return codes, points[examples]

    @cached_property
    def slots(self) -> Slots:
        """The whole sample as one data set."""
        cells, points = self._cells
        return Slots({n: c[points] for n, c in self.points.items()}, cells, (1, len(points)))

    @cached_property
    def batch(self) -> Batch:
        return self.collect(self.sample.weights)

    def collect(self, weights: Array) -> Batch:
        """The whole sample under other row weights."""
        return self.likelihood.collect(self.slots, self.sample.require_outcomes(), weights)

    @cached_property
    def row_columns(self) -> Columns:
        return {n: c[self.sample.design.point_of_row] for n, c in self.points.items()}

    def chunks(self, group_of_row: Array, groups: Array, slots: int) -> Iterator[Chunk]:
        """Lay out `groups`, about `slots` rows at a time. Groups of like size go together."""
        cells, points = self._cells
        sizes = np.bincount(group_of_row)
        by_group = np.argsort(group_of_row, kind="stable")
        starts = np.cumsum(sizes) - sizes
        groups = groups[np.argsort(sizes[groups], kind="stable")]
        while len(groups):
            head = sizes[groups[:slots]]
            count = max(1, int((head * np.arange(1, len(head) + 1) <= slots).sum()))
            chosen, groups, size = groups[:count], groups[count:], head[:count]
            owner = np.repeat(np.arange(count), size)
            rows = by_group[
                np.arange(len(owner)) + (starts[chosen] - np.cumsum(size) + size)[owner]
            ]
            slot, examples = row_codes([cells[rows]], len(rows))
            layout = cells[rows][examples]
            if len(layout) > 2 * size.max():  # designs differ: each group gets columns of its own
                pairs, pair = np.unique(owner * len(layout) + slot, return_inverse=True)
                first = np.searchsorted(pairs, np.arange(count) * len(layout))
                slot = pair - first[owner]
                layout = np.repeat(layout[pairs[first] % len(layout), None], slot.max() + 1, axis=1)
                layout[owner, slot] = cells[rows]
            columns = {name: column[points[layout]] for name, column in self.points.items()}
            if layout.ndim == 2 and self.likelihood.pools_rows:
                columns[POINT] = layout
            width = layout.shape[-1]
            yield Chunk(chosen, rows, Slots(columns, owner * width + slot, (count, width)))


def sketch_rows(columns: Columns, count: int, most: int = _SKETCH) -> Array:
    """All rows of a small design; of a large one a sample, with each column's extremes."""
    if count <= most:
        return np.arange(count)
    extremes = [pick(column) for column in columns.values() for pick in (np.argmin, np.argmax)]
    sampled = np.random.default_rng(0).choice(count, most, replace=False)
    return np.unique(np.append(sampled, extremes).astype(int))
