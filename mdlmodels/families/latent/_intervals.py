"""Outcomes that lie between two of a task's cuts, as in a price list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.data._columns import rows_error
from mdlmodels.data._intervals import as_intervals, encode_intervals
from mdlmodels.data._sample import Sample
from mdlmodels.families._family import Coding
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Probe
from mdlmodels.families.latent._family import LatentFamily
from mdlmodels.families.latent._likelihood import RANGE_START, RANGE_WIDTH, Binned
from mdlmodels.families.normal._sigma import SigmaRange, sigma_range
from mdlmodels.numerics._arrays import Array, Columns, unit_of
from mdlmodels.parameters._space import ParameterSpace

#: An end within this share of the narrowest cell from a cut is that cut, rounded.
_ROUNDED = 0.1


def read_cuts(given: Any) -> Array | None:
    if given is None:
        return None
    try:
        cuts = np.array(given, dtype=float)
    except (TypeError, ValueError):
        cuts = np.empty(0)
    if cuts.ndim != 1 or np.isnan(cuts).any() or not np.isfinite(cuts).any():
        raise DataError(
            f"cuts must list the ends that the task allowed, such as [0.25, 0.5], not {given!r}."
        )
    return _distinct(cuts)


def _distinct(ends: Array) -> Array:
    """The finite ones in order; those that differ by rounding, as 0.1 + 0.2 and 0.3, are one."""
    ends = np.unique(ends[np.isfinite(ends)])
    return ends[np.diff(ends, prepend=-np.inf) > 1e-12 * np.abs(ends).max(initial=0)]


@dataclass(frozen=True, kw_only=True)
class IntervalFamily(LatentFamily):
    """Without given `cuts`, `on` finds them. A part of a sample keeps the whole's."""

    cuts: Array | None
    #: Where the cuts come from: "cuts", "steps" or "data". Those of steps are shares of the range.
    source: str = "cuts"

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any]]:
        if as_intervals(column) is None and column.notna().any():
            raise DataError(
                f"cuts= is for outcomes that are intervals, and {label!r} holds single values. "
                'Write the formula as "interval(low, high) ~ ...".'
            )
        return encode_intervals(column, label)

    def on(self, sample: Sample, hooks: Hooks, settings: Mapping[str, Any]) -> Self:
        if self.cuts is not None:
            return super().on(sample, hooks, settings)
        if self.steps:
            cuts, source = np.arange(1, self.steps) / self.steps, "steps"
        else:
            cuts, source = _distinct(np.array(self.row_ends(sample))), "data"
        if not len(cuts):
            raise DataError("No interval has a finite end, so the outcomes say nothing.")
        return replace(self, cuts=cuts, source=source).on(sample, hooks, settings)

    @property
    def _grid(self) -> Array:
        assert self.cuts is not None
        return self.cuts

    def _range_of_task(self, sample: Sample) -> tuple[Array, Array] | None:
        cuts, shape = self._grid, sample.design.counts.shape
        if self.source == "steps":
            return None
        are_shares = np.abs(cuts - 0.5).max() <= 0.5 and unit_of(cuts) == 1
        ends = (0.0, 1.0) if are_shares else (cuts[0], cuts[-1])
        return (np.full(shape, ends[0]), np.full(shape, ends[1])) if np.ptp(ends) else None

    def _sigma_range(
        self, sigma: Any, units: tuple[float | None, float], saturated: float | str
    ) -> SigmaRange:
        if self.source == "steps" and units[0] is None:
            raise DataError(
                "steps needs the outcomes' range. Define outcome_range in the class, or give cuts=."
            )
        floor, ceiling = (
            (None, None)
            if sigma is None
            else sigma
            if np.ndim(sigma) == 1 and len(sigma) == 2
            else (sigma, None)
        )
        if floor is None:
            found = sigma_range((0, ceiling), None, *units, saturated)
            return replace(found, origin="intervals need none")
        return sigma_range(sigma, None, *units, saturated)

    @property
    def key(self) -> Any:
        return super().key, self.source == "steps", self._grid.tolist()

    def check_complexity(self, k: int) -> None:
        return

    def row_ends(self, sample: Sample) -> tuple[Array, Array]:
        low, high = np.array(sample.levels)[sample.require_outcomes().astype(int)].T
        return low, high

    def numbers(self, sample: Sample) -> Array:
        """The middle of an interval, or its one finite end."""
        if sample.levels is None:
            return sample.require_outcomes()
        ends = np.array(self.row_ends(sample))
        known = np.isfinite(ends).sum(axis=0)
        middles = np.where(np.isfinite(ends), ends, 0).sum(axis=0) / np.maximum(known, 1)
        return np.where(known > 0, middles, np.median(middles[known > 0]) if known.any() else 0)

    def _row_frame(self, sample: Sample) -> Array:
        """The start and the unit of the cuts in each row."""
        if self.source != "steps":
            return np.repeat([[0.0], [1.0]], len(sample), axis=1)
        return np.array(self.frame)[:, sample.design.point_of_row]

    def _places(self, sample: Sample) -> tuple[Array, float]:
        """The observed ends in the units of the cuts, and how far from one they may be."""
        (start, unit), gaps = self._row_frame(sample), np.diff(self._grid)
        allowed = _ROUNDED * gaps.min() if len(gaps) else 1e-6 * np.abs(self._grid[0]) or 1e-12
        return (np.array(self.row_ends(sample)) - start) / unit, allowed

    def _cells_spanned(self, sample: Sample) -> Array:
        (low, high), allowed = self._places(sample)
        below = np.searchsorted(self._grid, low + allowed, side="right")
        return np.maximum(np.searchsorted(self._grid, high - allowed) - below + 1, 1)

    def inspect(self, sample: Sample) -> None:
        if sample.outcomes is not None:
            (places, allowed), cuts = self._places(sample), self._grid
            above = np.searchsorted(cuts, places - allowed)
            is_between = (above > 0) & (
                above == np.searchsorted(cuts, places + allowed, side="right")
            )
            is_outside = (places[1] < cuts[0] - allowed) | (places[0] > cuts[-1] + allowed)
            if (bad := (is_between & (above < len(cuts))).any(axis=0) | is_outside).any():
                fix = (
                    f"an end is none of the cuts, which are {self._origin}. Give all the ends "
                    "that the task allowed as cuts=, in the units of the outcome."
                )
                raise rows_error(
                    sample.outcome_label, sample.decode(sample.outcomes), sample.index, bad, fix
                )
        super().inspect(sample)

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Binned:
        return Binned(
            *self._mean_and_sigma(hooks, probe),
            observed=np.reshape(sample.levels or (), (-1, 2)).T,
            cuts=self._grid,
            is_relative=self.source == "steps",
        )

    def decode(self, drawn: Array, columns: Columns) -> Array:
        """With the two ends on a new last axis."""
        edges, cells = np.concatenate([[-np.inf], self._grid, [np.inf]]), (-1 - drawn).astype(int)
        ends = np.stack([edges[cells], edges[cells + 1]], axis=-1)
        if self.source != "steps":
            return ends
        return columns[RANGE_START][:, None] + columns[RANGE_WIDTH][:, None] * ends

    def coding(self, sample: Sample) -> Coding:
        (start, unit), cuts = self._row_frame(sample), self._grid
        shape = (cuts - cuts[0]) / (np.ptp(cuts) or 1)
        return Coding("an interval", [shape, start + unit * cuts[0], start + unit * cuts[-1]])

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        """Every cell is equally likely. An answer that spans several has all their probability."""
        return float(
            sample.weights @ np.log((len(self._grid) + 1) / self._cells_spanned(sample))
        ), 0.0

    @property
    def _origin(self) -> str:
        cuts = self._grid
        if self.source == "steps":
            return f"the {len(cuts):,} inner points of the grid of steps={self.steps}"
        where = "given as cuts=" if self.source == "cuts" else "distinct finite ends in the data"
        return f"the {len(cuts):,} {where}, from {cuts[0]:g} to {cuts[-1]:g}"

    def notes(self, sample: Sample) -> list[str]:
        notes = [f"Outcomes are intervals. The cuts are {self._origin}.", str(self.range)]
        if sample.outcomes is not None:
            places, allowed = self._places(sample)
            is_closed = np.isfinite(places) & (
                (places < self._grid[0] - allowed) | (places > self._grid[-1] + allowed)
            )
            if count := int(sample.weights @ is_closed.any(axis=0)):
                notes.append(
                    f"{count:,} intervals have a finite end beyond the outermost cuts, which is "
                    "taken as given. If such an answer has no limit, write -inf or inf."
                )
        return notes
