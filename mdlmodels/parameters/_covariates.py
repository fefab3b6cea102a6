"""Parameters that vary with covariates. Their coefficients take their place among the free ones.

The *index* is the intercept plus each coefficient times its column. A *link* takes it into the
parameter's range: as it is, as an exponential on a half-line, or as a logistic in an interval.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import expit, logit

from mdlmodels.numerics._arrays import Array, Columns, Values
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
        ends = (
            np.isfinite(self.parameter.lower) or self.floors,
            np.isfinite(self.parameter.upper) or self.ceilings,
        )
        return "logit" if all(ends) else "log" if any(ends) else "identity"

    @property
    def intercept(self) -> str:
        return next(iter(self.columns))

    def index(self, values: Values, columns: Columns) -> Array:
        terms = (values[n] * columns[column] for n, column in self.columns.items() if column)
        return sum(terms, values[self.intercept])

    def _ends(self, values: Values) -> tuple[Any, Any]:
        lows: list[Any] = [self.parameter.lower, *(values[name] for name in self.floors)]
        highs: list[Any] = [self.parameter.upper, *(values[name] for name in self.ceilings)]
        return reduce(np.maximum, lows), reduce(np.minimum, highs)

    def value(self, index: Array, values: Values) -> Array:
        if self.link == "identity":
            return index
        lower, upper = self._ends(values)
        if self.link == "logit":
            return lower + (upper - lower) * expit(np.maximum(index, -700))
        distance = np.exp(np.clip(index, -700, 700))
        return lower + distance if np.isfinite(lower).all() else upper - distance

    def index_of(self, value: Any, values: Values) -> Any:
        """The inverse of `value`."""
        if self.link == "identity":
            return value
        lower, upper = self._ends(values)
        if self.link == "logit":
            return logit((value - lower) / (upper - lower))
        return np.log(value - lower if np.isfinite(lower).all() else upper - value)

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
