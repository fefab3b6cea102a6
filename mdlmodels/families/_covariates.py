"""Hooks that were written for one value of each parameter, called with one for each row.

Most formulas broadcast as they are. That is tried once, against a call for each distinct row of
covariates, which is the way for all others.
"""

from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from mdlmodels.data._columns import row_codes
from mdlmodels.data._parts import slot
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values, take_rows
from mdlmodels.parameters._covariates import Varying, varied

Call = Callable[[Values, Columns], Any]
#: So many rows show whether a formula broadcasts.
_TRIED = 12


class RowWise:
    """`call`, whose arguments named in `wanted` may have covariates."""

    def __init__(self, call: Call, varying: Sequence[Varying], wanted: Container[str]) -> None:
        self._call, self._varying, self._wanted = call, varying, wanted
        self._names = [column for one in varying for column in one.columns.values() if column]
        self._broadcasts: bool | None = None

    def __call__(self, values: Values, columns: Columns) -> Any:
        with np.errstate(all="ignore"):
            if self._broadcasts is None and all(column.ndim == 1 for column in columns.values()):
                self._broadcasts = self._try(take_rows(values, slice(4)), columns)
            if self._broadcasts:
                return self._call(varied(self._varying, values, columns, self._wanted), columns)
            if not any(np.ptp(columns[name]) for name in self._names):  # one pattern
                first = {name: columns[name].ravel()[:1] for name in self._names}
                return self._call(varied(self._varying, values, first, self._wanted), columns)
            return self.by_pattern(values, columns)

    def _try(self, values: Values, columns: Columns) -> bool | None:
        """None if these rows cannot tell."""
        examples = self._patterns(columns)[1]
        if len(examples) < 2:
            return None
        columns = take_rows(
            columns, np.resize(examples[:: -(-len(examples) // _TRIED)], _TRIED + 1)
        )
        expected = _leaves(self.by_pattern(values, columns))
        try:
            found = _leaves(
                self._call(varied(self._varying, values, columns, self._wanted), columns)
            )
            pairs = list(zip(found, expected, strict=True))
            return all(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs)
        except Exception:  # the contract promises parameters of shape (m, 1) only
            return False

    def _patterns(self, columns: Columns) -> tuple[Array, Array]:
        return row_codes([columns[name] for name in self._names], len(columns[self._names[0]]))

    def by_pattern(self, values: Values, columns: Columns) -> Any:
        if any(column.ndim > 1 for column in columns.values()):
            results = [
                self.by_pattern(
                    take_rows(values, slice(i, i + 1)),
                    {n: c if c.ndim == 1 else c[i] for n, c in columns.items()},
                )
                for i in range(len(values[ROWS]))
            ]
            return _rebuilt(
                results[0], [np.vstack(parts) for parts in zip(*map(_leaves, results), strict=True)]
            )
        codes, examples = self._patterns(columns)
        merged: list[Array] = []
        for code, example in enumerate(examples):
            rows, one = np.flatnonzero(codes == code), take_rows(columns, example[None])
            result = self._call(
                varied(self._varying, values, one, self._wanted), take_rows(columns, rows)
            )
            merged = merged or [np.empty((len(values[ROWS]), len(codes))) for _ in _leaves(result)]
            for whole, part in zip(merged, _leaves(result), strict=True):
                whole[:, rows] = part
        return _rebuilt(result, merged)


def _leaves(result: Any) -> list[Any]:
    """The arrays in what a hook returns: one, a tuple, or a frozen distribution's arguments."""
    if hasattr(result, "dist"):
        return [*result.args, *result.kwds.values()]
    return list(result) if isinstance(result, tuple | list) else [result]


def _rebuilt(example: Any, leaves: list[Array]) -> Any:
    if hasattr(example, "dist"):
        count = len(example.args)
        return example.dist(*leaves[:count], **dict(zip(example.kwds, leaves[count:], strict=True)))
    return tuple(leaves) if isinstance(example, tuple | list) else leaves[0]


def value_in_rows(name: str, varying: Sequence[Varying], values: Values, columns: Columns) -> Array:
    """A family's own parameter, with or without covariates. In a choice set, the first row's."""
    if name in values:
        return values[name]
    used = [column for one in varying for column in one.columns.values() if column]
    own = {column: columns[column if column in columns else slot(column, 0)] for column in used}
    return varied(varying, values, own)[name]
