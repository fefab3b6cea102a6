"""The parameters that a model estimates, and their values as users give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_number
from mdlmodels._errors import DataError, listing, unknown
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._covariates import Varying
from mdlmodels.parameters._parameter import Parameter


@dataclass(frozen=True)
class ParameterSpace:
    """The free parameters, and how every declared parameter follows from them."""

    declared: tuple[str, ...]
    free: tuple[Parameter, ...]
    fixed: Mapping[str, float]
    #: Each tied name, with the free parameter that it equals.
    tied: Mapping[str, str]
    #: Pairs of free parameters (smaller, larger).
    order: tuple[tuple[str, str], ...]
    #: The reason for each parameter that is held because the design cannot show it.
    left_out: Mapping[str, str]
    #: The family's own parameters, such as sigma. They follow the free ones.
    noise: tuple[Parameter, ...] = ()
    #: The parameters that have covariates. Only their coefficients are declared.
    varying: tuple[Varying, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.free)

    @property
    def estimated(self) -> tuple[Parameter, ...]:
        return (*self.free, *self.noise)

    @property
    def estimated_names(self) -> list[str]:
        return [parameter.name for parameter in self.estimated]

    @property
    def all_names(self) -> list[str]:
        return [*self.declared, *(parameter.name for parameter in self.noise)]

    @property
    def bounds(self) -> Array:
        """Of the free parameters, shape (2, k)."""
        return np.reshape([(p.lower, p.upper) for p in self.free], (-1, 2)).T

    def ranges_at(self, point: Array) -> tuple[Array, Array]:
        """How far each estimated parameter can move from `point` while the others stay."""
        # The likelihood is smooth across the ends of a noise level's range.
        lower = np.array([*(p.lower for p in self.free), *[0.0] * len(self.noise)])
        upper = np.array([*(p.upper for p in self.free), *[np.inf] * len(self.noise)])
        for smaller, larger in self.order:
            i, j = self.names.index(smaller), self.names.index(larger)
            upper[i], lower[j] = min(upper[i], point[j]), max(lower[j], point[i])
        return lower, upper

    def read(self, params: Any, *, check: bool = False) -> Array:
        """The estimated parameters in order. With `check`, they must lie in their ranges."""
        names = self.estimated_names
        if isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex):
            params = params.to_numpy()
        if isinstance(params, Mapping | pd.Series):
            given = dict(params.items())
            for name in given:
                if name not in names:
                    raise unknown("free parameter", name, names)
            if absent := [name for name in names if name not in given]:
                raise DataError(f"The parameters lack a value for {listing(absent)}.")
            params = [given[name] for name in names]
        cells = np.atleast_1d(np.asarray([] if params is None else params, dtype=object))
        if cells.shape != (len(names),):
            raise DataError(
                f"The model has {len(names)} free parameters ({listing(names)}), but "
                f"got values of shape {cells.shape}."
            )
        point = np.array([as_number(cell, name) for name, cell in zip(names, cells, strict=True)])
        if check:
            self._check(dict(zip(names, point, strict=True)))
        return point

    def _check(self, values: Mapping[str, float]) -> None:
        for parameter, value in zip(self.estimated, values.values(), strict=True):
            if not (parameter.lower <= value <= parameter.upper and np.isfinite(value)):
                raise DataError(
                    f"{parameter.name} = {value:g} is outside its range "
                    f"[{parameter.lower:g}, {parameter.upper:g}]. Choose a finite value inside "
                    "it, or change the model's bounds."
                )
        for smaller, larger in self.order:
            if values[smaller] > values[larger]:
                raise DataError(f"The model orders {smaller} <= {larger}, and these values do not.")

    def reduce(self, params: Any) -> Array:
        """The estimated parameters, from all of them."""
        given = dict(zip(self.all_names, np.asarray(params, dtype=float), strict=True))
        return np.array([given[name] for name in self.estimated_names])

    def read_start(self, start: Any) -> Array:
        """The free parameters of a user's start. The noise needs none."""
        count, spare = len(self.free), {p.name: min(p.upper, max(p.lower, 1.0)) for p in self.noise}
        if hasattr(start, "items") and all(isinstance(name, str) for name in dict(start.items())):
            start = dict(start.items()) | spare
        elif np.ndim(start) == 1 and len(start) == len(self.all_names) > len(self.estimated):
            start = [*self.reduce(start)[:count], *spare.values()]
        elif np.ndim(start) == 1 and len(start) in (count, len(self.estimated)):
            start = [*list(start)[:count], *spare.values()]
        return self.read(start, check=True)[:count]

    def notes(self) -> list[str]:
        """The ranges that fit and complexity share, and what became of the other parameters."""
        plain = {Parameter(name) for one in self.varying for name in one.columns}
        parts = [f"{p.name} in [{p.lower:g}, {p.upper:g}]" for p in self.free if p not in plain]
        parts += [*map(str, self.varying), *(f"{a} <= {b}" for a, b in self.order)]
        parts += [
            f"{alias} = {one.parameter.name}" for one in self.varying for alias in one.aliases
        ]
        parts += [f"{name} = {root}" for name, root in self.tied.items()]
        parts += [f"{n} = {value:g}" for n, value in self.fixed.items() if n not in self.left_out]
        notes = [f"Domain: {'; '.join(parts)}."] if parts else []
        return notes + [f"{name} is left out: {why}." for name, why in self.left_out.items()]
