"""Many data sets in one set of arrays.

A *cell* holds the observations of one data set that a family can summarise together: those at one
design point or, for a family without sufficient statistics, those that also have the same outcome.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.numerics._arrays import Array, Columns, take_rows

#: Where designs differ, this column may number the points of their union.
POINT = "_point_number"


@dataclass(frozen=True)
class Batch:
    """Data sets, each reduced to a weight and a summary of the outcomes in each of its cells."""

    #: Shape (cells,) where the data sets share a design, else (data sets, cells).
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

    def sampled(self, count: int) -> "Batch":
        """On so many random cells. The totals are right only on average."""
        width = self.weights.shape[1]
        cells = np.sort(np.random.default_rng(0).choice(width, count, replace=False))
        outcomes = self.outcomes.reshape(len(self), -1, width)[..., cells].reshape(len(self), -1)
        columns = {name: column[..., cells] for name, column in self.columns.items()}
        return Batch(columns, self.weights[:, cells], outcomes, self.totals * count / width)

    def single(self, row: int) -> "Batch":
        """One data set, which broadcasts against any number of parameter values."""
        columns = {n: c if c.ndim == 1 else c[row] for n, c in self.columns.items()}
        return replace(self.take(slice(row, row + 1)), columns=columns)

    def union(self) -> tuple[Columns, Array]:
        """The distinct points of designs that differ, and which of them each cell holds."""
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
        columns, cell = self.union()
        if 2 * (width := len(columns[POINT])) > self.weights.size:
            return self
        cells = np.arange(len(self))[:, None] * width + cell
        layout = Layout(columns, cells.ravel(), (len(self), width))
        parts = np.hsplit(self.outcomes, self.outcomes.shape[1] // self.weights.shape[1])
        outcomes = np.hstack([layout.total(part.ravel()) for part in parts])
        return Batch(columns, layout.total(self.weights.ravel()), outcomes, self.totals)

    @staticmethod
    def join(batches: list["Batch"]) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        columns = {
            name: column if column.ndim == 1 else np.vstack([b.columns[name] for b in batches])
            for name, column in batches[0].columns.items()
        }
        fields = ("weights", "outcomes", "totals")
        return Batch(columns, *(np.concatenate([getattr(b, f) for b in batches]) for f in fields))


@dataclass(frozen=True)
class Layout:
    """Where rows of data go in a batch."""

    columns: Columns
    #: For each row, its data set times the number of cells, plus its cell.
    cells: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, columns: Columns, owner: Array, cell: Array, *, numbered: bool = False) -> "Layout":
        """For rows of the data sets `owner`, each at the position `cell` of `columns`.

        Where the designs differ much, each data set gets columns of its own. If `numbered`, these
        then say which positions they are, so that `Batch.pooled` can bring them together.
        """
        sizes = np.bincount(owner)
        is_used = np.bincount(cell) > 0
        positions, place = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[cell]
        if len(positions) > 2 * sizes.max():
            pairs, pair = np.unique(owner * len(positions) + place, return_inverse=True)
            first = np.searchsorted(pairs, np.arange(len(sizes)) * len(positions))
            place = pair - first[owner]
            positions = positions[pairs[first] % len(positions), None].repeat(place.max() + 1, 1)
            positions[owner, place] = cell
        own, width = take_rows(columns, positions), positions.shape[-1]
        if numbered and positions.ndim == 2:
            own[POINT] = positions
        return cls(own, owner * width + place, (len(sizes), width))

    def repeated(self, count: int) -> "Layout":
        """For `count` copies of one data set's rows, one after the other."""
        sets, width = self.shape
        cells = np.arange(count)[:, None] * width + self.cells
        return Layout(self.columns, cells.ravel(), (count * sets, width))

    def total(self, values: Array) -> Array:
        sums = np.bincount(self.cells, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape)
