"""Parameters that vary with covariates. Their coefficients take their place among the free ones.

The *index* is any intercept plus each coefficient times its column. A `Link` takes it into the
parameter's range.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._link import Link
from mdlmodels.parameters._parameter import Parameter


@dataclass(frozen=True)
class Varying:
    parameter: Parameter
    #: For each coefficient, the name of its column; None for the intercept.
    columns: Mapping[str, str | None]
    #: The parameters that are tied to it.
    aliases: tuple[str, ...] = ()
    #: Those that it may not fall below, and not exceed, in any row.
    floors: tuple[str, ...] = ()
    ceilings: tuple[str, ...] = ()

    @property
    def link(self) -> str:
        return self._link(defaultdict(float)).name

    @property
    def intercept(self) -> str | None:
        return next((name for name, column in self.columns.items() if not column), None)

    def level(self, columns: Columns) -> dict[str, float]:
        """The coefficients whose index is nearest to 1 in these rows."""
        if self.intercept:
            return {name: float(not column) for name, column in self.columns.items()}
        design = np.column_stack([columns[column] for column in self.columns.values() if column])
        sizes = np.abs(design).max(axis=0) + np.finfo(float).tiny
        found = np.linalg.lstsq(design / sizes, np.ones(len(design)), rcond=None)[0]
        return dict(zip(self.columns, found / sizes, strict=True))

    def index(self, values: Values, columns: Columns) -> Array:
        terms = (values[n] * columns[column] for n, column in self.columns.items() if column)
        return sum(terms, values[self.intercept] if self.intercept else np.zeros(1))

    def _link(self, values: Mapping[str, Any]) -> Link:
        lows: list[Any] = [self.parameter.lower, *(values[name] for name in self.floors)]
        highs: list[Any] = [self.parameter.upper, *(values[name] for name in self.ceilings)]
        return Link(reduce(np.maximum, lows), reduce(np.minimum, highs))

    def value(self, index: Array, values: Values) -> Array:
        return self._link(values).value(index)

    def index_of(self, value: Any, values: Values) -> Any:
        """The inverse of `value`."""
        return self._link(values).index(value)

    def __str__(self) -> str:
        name, lower, upper = self.parameter.name, self.parameter.lower, self.parameter.upper
        low, high = (
            " or ".join(names) or f"{end:g}"
            for names, end in ((self.floors, lower), (self.ceilings, upper))
        )
        return f"{name} in [{low}, {high}] has the {self.link} link"


def varied(
    varying: Sequence[Varying], values: Values, columns: Columns, wanted: Container[str] = ()
) -> dict[str, Array]:
    """`values`, and each varying parameter in shape (m, rows), with any `wanted` logarithm."""
    found = dict(values)
    for one in varying:
        index = one.index(found, columns)
        value = one.value(index, found)
        for name in (one.parameter.name, *one.aliases):
            found[name] = value
            if f"log_{name}" in wanted and f"log_{name}" not in values:
                is_exact = one.link == "log" and one.parameter.lower == 0 and not one.floors
                found[f"log_{name}"] = index if is_exact else np.log(value)
    return found
