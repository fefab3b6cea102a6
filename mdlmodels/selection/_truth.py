"""The true parameters of a recovery study: numbers, ranges or distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_number, as_pair
from mdlmodels._errors import DataError, listing, unknown
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace


@dataclass(frozen=True)
class Truth:
    #: For each free parameter, a (low, high) pair or a scipy distribution.
    sources: tuple[Any, ...]
    #: Positions of parameters (smaller, larger).
    order: tuple[tuple[int, int], ...]

    @classmethod
    def read(cls, name: Any, space: ParameterSpace, given: Any) -> "Truth":
        """Check everything now, so that no study fails halfway."""
        names = space.estimated_names
        if not isinstance(given, Mapping | pd.Series):
            raise DataError(f"truth[{name!r}] must be a dict by parameter name, not {given!r}.")
        given = dict(given.items())
        for key in given:
            if key not in names:
                raise unknown(f"free parameter of {name} in truth:", key, names)
        if absent := [key for key in names if key not in given]:
            raise DataError(
                f"truth[{name!r}] lacks {listing(absent)}. Give each a value or a range."
            )
        order = tuple((names.index(a), names.index(b)) for a, b in space.order)
        truth = cls(tuple(_source(name, p, given[p.name]) for p in space.estimated), order)
        if truth._is_ordered(truth._unordered(20_000, np.random.default_rng(0))).mean() < 1e-3:
            pairs = listing(f"{a} <= {b}" for a, b in space.order)
            raise DataError(f"truth[{name!r}] hardly ever meets {pairs}. Change its ranges.")
        return truth

    def _unordered(self, count: int, rng: np.random.Generator) -> Array:
        columns = [_sample(source, count, rng) for source in self.sources]
        return np.array(columns, dtype=float).reshape(len(columns), count).T

    def _is_ordered(self, rows: Array) -> Array:
        return np.all(
            [np.ones(len(rows), bool), *(rows[:, a] <= rows[:, b] for a, b in self.order)], axis=0
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of free parameters, given that they respect the model's ordering."""
        rows = self._unordered(count, rng)
        while (wrong := ~self._is_ordered(rows)).any():
            rows[wrong] = self._unordered(int(wrong.sum()), rng)
        return rows


def _sample(source: Any, count: int, rng: np.random.Generator) -> Any:
    if isinstance(source, tuple):
        return rng.uniform(source[0], source[1], count)
    if hasattr(source, "rvs"):
        return source.rvs(size=count, random_state=rng)
    return source.sample(count, rng=rng)


def _source(model: Any, parameter: Parameter, given: Any) -> Any:
    what = f"The true {parameter.name} of {model}"
    if hasattr(given, "rvs") or hasattr(given, "icdf"):  # scipy's older and newer kinds
        try:
            source, (low, high) = given, np.reshape(given.support(), 2)
        except (AttributeError, TypeError, ValueError):
            raise DataError(
                f"{what} must be a distribution of one number, with its arguments given, such as "
                f"stats.beta(2, 3); not {given!r}."
            ) from None
    else:
        ends = (given, given) if np.ndim(given) == 0 else as_pair(given, what)
        source = low, high = as_number(ends[0], what), as_number(ends[1], what)
        if not (np.isfinite(source).all() and low <= high):
            raise DataError(f"{what} must be a finite number or (low, high), not {given!r}.")
    if not parameter.lower <= low <= high <= parameter.upper:
        raise DataError(
            f"{what} reaches [{low:g}, {high:g}], outside its bounds [{parameter.lower:g}, "
            f"{parameter.upper:g}]. Narrow it, or widen the model's bounds."
        )
    return source
