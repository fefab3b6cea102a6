"""Options worth an amount times a weight that depends on one column with few values, as a delay.

Each weight is then computed once, and looked up.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdlmodels.base._hooks import checked_formula
from mdlmodels.numerics._arrays import Array, Columns, Values

#: The extra design columns: where each option's key stands among all keys.
RANKS = ("_first_rank", "_second_rank")


@dataclass(frozen=True)
class Lookup:
    #: The distinct keys, sorted.
    keys: Array
    #: The columns with the two options' keys, and those with their amounts.
    key_columns: tuple[str, str]
    amount_columns: tuple[str, str]
    #: The utility of one unit at some keys.
    unit_utility: Callable[[Values, Array], Array]

    def with_ranks(self, columns: Columns) -> Columns:
        """New rows may have other keys, and then get no ranks."""
        given = np.array([columns[name] for name in self.key_columns])
        ranks = np.searchsorted(self.keys[:-1], given)
        if (self.keys[ranks] != given).any():
            return columns
        return {**columns, **dict(zip(RANKS, ranks, strict=True))}

    def check(self, values: Values, hook: str) -> None:
        """A table would hide that a weight depends on the other keys."""
        checked_formula(lambda v, c: self._at(v, c["keys"]), values, {"keys": self.keys}, hook)

    def _at(self, values: Values, keys: Array) -> Array:
        return self.unit_utility(values, keys) * np.ones(keys.shape)

    def table(self, values: Values) -> Array:
        return self._at(values, self.keys)

    def utilities(self, **given: Array) -> tuple[Array, ...]:
        if RANKS[0] in given:
            table = self.table(given)
            units = [_look_up(table, given[name]) for name in RANKS]
        else:
            units = [self.unit_utility(given, given[name]) for name in self.key_columns]
        return tuple(u * given[name] for u, name in zip(units, self.amount_columns, strict=True))

    def features(self, columns: Columns) -> Array:
        """What the second option gains at each key, shape (..., keys, slots)."""
        first, second = (columns[name] for name in self.amount_columns)
        *sets, slots = np.ix_(*map(np.arange, first.shape))
        features = np.zeros((*first.shape[:-1], len(self.keys), slots.size))
        features[*sets, columns[RANKS[0]], slots] = -first
        features[*sets, columns[RANKS[1]], slots] += second
        return features


def _look_up(table: Array, ranks: Array) -> Array:
    """From each row of `table`, the entries at the same `ranks` or at a row of them."""
    if not ranks.any():
        return table[:, :1]
    if ranks.ndim == 1:
        return table.take(ranks, axis=1)
    return table.take(ranks + np.arange(0, table.size, table.shape[1])[:, None])
