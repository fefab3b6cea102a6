"""Long data, with a row for each alternative, as a sample with a row for each situation.

Engines then cannot split a situation. Its available alternatives fill the slots in the order of
their rows.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels.data._columns import rows_error
from mdlmodels.data._parts import AVAILABLE, SITUATION, slot
from mdlmodels.data._sample import Arrangement, Sample
from mdlmodels.data._units import Units
from mdlmodels.numerics._arrays import Array, Columns, take_rows


@dataclass(frozen=True)
class _Slots(Arrangement):
    #: For each row, its situation and its slot; -1 if it is unavailable.
    situation: Array
    slot: Array

    @classmethod
    def of(cls, columns: Columns, rows: Array) -> "_Slots":
        columns = take_rows(columns, rows)
        situation = pd.factorize(columns.pop(SITUATION))[0]
        is_offered = columns.pop(AVAILABLE, np.ones(len(rows))) > 0
        number = np.where(is_offered, pd.Series(is_offered).groupby(situation).cumsum() - 1, -1)
        source = np.full((number.max(initial=1) + 1, situation.max(initial=-1) + 1), -1)
        source[number[is_offered], situation[is_offered]] = np.flatnonzero(is_offered)
        wide = {slot(AVAILABLE, j): (found >= 0).astype(float) for j, found in enumerate(source)}
        # An empty slot repeats the first, so that a formula meets only values that occur.
        source = np.where(source < 0, source[0], source)
        for name, column in columns.items():
            wide |= {slot(name, j): column[found] for j, found in enumerate(source)}
        return cls(wide, rows, situation, number)

    def by_row(self, predictions: Array) -> Array:
        return np.where(self.slot < 0, 0, predictions[self.slot, self.situation])


@dataclass(frozen=True, kw_only=True)
class Situations(Sample):
    """An outcome is the slot of the chosen alternative."""

    long: Sample
    slots: _Slots

    @classmethod
    def of(cls, long: Sample) -> "Situations":
        slots = _Slots.of(long.columns, np.arange(len(long)))
        first, outcomes = np.unique(slots.situation, return_index=True)[1], None
        weights = long.weights[first]
        if (bad := long.weights != weights[slots.situation]).any():
            fix = "the frequency differs within a situation. Give all its rows the same."
            raise rows_error("freq_weights", long.weights, long.index, bad, fix)
        if long.outcomes is not None:
            _check_choices(long, slots)
            outcomes = np.bincount(slots.situation, long.outcomes * slots.slot)
        if (bad := slots.columns[slot(AVAILABLE, 0)][slots.situation] == 0).any():
            fix = "no alternative of this situation is available. Drop its rows."
            raise rows_error("available", long.columns[AVAILABLE], long.index, bad, fix)
        own: dict[str, Any] = {"columns": slots.columns, "outcomes": outcomes, "levels": None}
        own |= {"units": Units(weights), "kept": long.kept[first]}
        given = {field.name: getattr(long, field.name) for field in fields(long)}
        return cls(**given | own, long=long, slots=slots)

    @property
    def as_given(self) -> Sample:
        return self.long

    def arrange(self, columns: Columns, count: int) -> Arrangement:
        is_offered = columns.get(AVAILABLE, np.ones(count)) != 0
        has_gap = np.isnan(list(columns.values())).any(axis=0) & is_offered
        situation = columns[SITUATION]
        is_kept = ~np.isin(situation, situation[has_gap])
        is_kept &= np.isin(situation, situation[is_offered])
        return _Slots.of(columns, np.flatnonzero(is_kept))

    def to_rows(self, values: Array) -> Array:
        return values[self.slots.situation]

    def by_row(self, drawn: Array) -> Array:
        times, slots = self.weights.astype(int), self.slots
        rows = np.repeat(np.arange(len(self.long)), times[slots.situation])
        copy = np.arange(len(rows)) - np.searchsorted(rows, rows)
        place = (np.cumsum(times) - times)[slots.situation[rows]] + copy
        return (drawn[..., place] == slots.slot[rows]).astype(int)

    def arrays(self) -> tuple[Array, Array | None]:
        return self.long.arrays()

    def recipe(self) -> dict[str, Any]:
        return self.long.recipe()

    def notes(self) -> list[str]:
        whole = ["A situation with an incomplete row is dropped as a whole."] * bool(self.dropped)
        return [*super().notes(), *whole]

    def described(self, **origin: Any) -> Sample:
        return super().described(**origin, long=self.long.described(**origin))

    def alone(self) -> Sample:
        return replace(super().alone(), long=self.long.alone())  # type: ignore[call-arg]

    def take(self, rows: Array) -> Sample:
        place = np.full(len(self), -1)
        place[rows] = np.arange(len(rows))
        own = np.flatnonzero(place[self.slots.situation] >= 0)
        part, situation = super().take(rows), place[self.slots.situation[own]]
        slots = _Slots(part.columns, np.arange(len(own)), situation, self.slots.slot[own])
        return replace(part, long=self.long.take(own), slots=slots)  # type: ignore[call-arg]

    def groups(self, key: Any, option: str) -> tuple[Array, pd.Index]:
        """`key` has a value for each row of the user's table, or one for each situation."""
        is_names = isinstance(key, list | tuple) and all(isinstance(part, str) for part in key)
        if np.ndim(key) == 1 and len(key) == len(self) < len(self.long) and not is_names:
            key = np.asarray(key)[self.slots.situation]
        codes, labels = self.long.groups(key, option)
        own = np.empty(len(self), dtype=int)
        own[self.slots.situation] = codes
        if (
            is_split := np.isin(
                self.slots.situation, self.slots.situation[own[self.slots.situation] != codes]
            )
        ).any():
            fix = f"{option} would split a situation. Give all of its rows the same value."
            raise rows_error(option, labels[codes], self.long.index, is_split, fix)
        return own, labels


def _check_choices(long: Sample, slots: _Slots) -> None:
    chosen = long.require_outcomes()
    total = np.bincount(slots.situation, chosen)[slots.situation]
    faults = {
        "this alternative is chosen, but it was not available. Correct either column.": (
            (chosen > 0) & (slots.slot < 0)
        ),
        "this situation has more than one choice. Mark one row; if each subject's situations "
        'are numbered from 1, pass both columns, as in situation=["subject", "task"].': (
            (chosen > 0) & (total > 1)
        ),
        "this situation has no choice. Mark one row, or drop the situation. An outside option "
        "needs a row of its own.": total == 0,
    }
    for fault, bad in faults.items():
        if bad.any():
            raise rows_error(long.outcome_label, chosen, long.index, bad, fault)
