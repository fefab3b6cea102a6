"""Type aliases and small array helpers."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

Array = NDArray[Any]
#: Parameter values by name, each of shape (m, 1).
Values = Mapping[str, Array]
#: Design columns by name.
Columns = Mapping[str, Array]
#: Every `Values` has this entry, so that a model without parameters knows its m.
ROWS = "_rows"
ALL = slice(None)

#: Work arrays of about this many numbers stay in the processor's cache.
BLOCK = 40_000
#: Numbers of these sizes suit tolerances that were chosen for a size of one.
_ORDINARY_SIZES = 1e-3, 1e4
#: Units beyond these would leave no room for their squares.
_EXTREME_UNITS = 1e-100, 1e100


class RowArrays:
    """For a dataclass whose fields are arrays with a row for each item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Array | slice) -> Self:
        return type(self)(*(field[rows] for field in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))


def blocks(count: int, width: int, size: int = BLOCK) -> Iterator[slice]:
    """Slices that cover `count` rows of `width` numbers each, about `size` numbers at a time."""
    step = max(1, size // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def dot_rows(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


def row_norms(rows: Array) -> Array:
    return np.sqrt(dot_rows(rows, rows))


def softplus(x: Array) -> Array:
    """log(1 + exp(x)); several times faster than numpy's logaddexp."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 700)))


def take_rows(arrays: Mapping[str, Array], rows: Array | slice) -> dict[str, Array]:
    return {name: array[rows] for name, array in arrays.items()}


def sobol(dimensions: int, count: int, seed: int = 0) -> Array:
    """Scrambled Sobol' points strictly inside the unit cube. A longer run extends a shorter."""
    is_small = dimensions * count <= BLOCK  # to keep long runs would take gigabytes
    return (_sobol if is_small else _sobol.__wrapped__)(dimensions, count, seed)


@lru_cache(maxsize=256)
def _sobol(dimensions: int, count: int, seed: int) -> Array:
    power = max(int(np.ceil(np.log2(count))), 0)
    points = qmc.Sobol(dimensions, seed=seed).random_base2(power)[:count] + 2.0**-31
    points.flags.writeable = False
    return points


def small_root(information: Array) -> Array:
    """Cholesky's upper factor of 1 × 1 or 2 × 2 matrices on the first two axes."""
    root = np.zeros_like(information)
    root[0] = information[0] / np.sqrt(information[0, 0])
    if len(root) == 2:
        root[1, 1] = np.sqrt(np.maximum(information[1, 1] - root[0, 1] ** 2, 0))
    return root


def unit_of(values: Array) -> float:
    """The power of ten in which tiny or huge numbers are of ordinary size; else 1.

    Numbers are tiny if all of them are, and huge if their range is.
    """
    size = np.clip(1, np.ptp(values), np.abs(values).max())
    size = size and np.clip(size, *_EXTREME_UNITS)
    smallest, largest = _ORDINARY_SIZES
    return 1.0 if not size or smallest <= size <= largest else 10 ** np.ceil(np.log10(size))
