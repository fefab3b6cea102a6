"""An axis that is centred where a parameter acts, whatever its range.

Around the centre it is an inverse hyperbolic sine, and it nears a finite bound as a logit does.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mdlmodels.numerics._arrays import Array, Values, softplus
from mdlmodels.parameters._parameter import Parameter


@dataclass(frozen=True)
class Location:
    #: The centre, where the parameters in `slopes` are zero, and the size of a typical move.
    centre: float
    scale: float
    #: How the centre follows other parameters, as an intercept follows the slope of a year.
    slopes: Mapping[str, float] = field(default_factory=dict)
    #: Whether all of this describes the logarithm of a positive parameter.
    in_logs: bool = False
    #: A further term of the centre: a function of all values, and the names that it reads.
    follows: tuple[Callable[[Values], Any], tuple[str, ...]] | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        return (*self.slopes, *(self.follows[1] if self.follows else ()))

    @classmethod
    def near(
        cls, parameter: Parameter, centre: float, scale: float, slopes: Mapping[str, float]
    ) -> Self:
        """A coefficient keeps its origin, about which a logit is a cone."""
        is_near_zero = parameter.lower < 0 < parameter.upper and abs(centre) < 2 * scale
        return cls(0.0 if is_near_zero else float(centre), float(scale), slopes)

    @classmethod
    def even(cls, parameter: Parameter) -> Self:
        """For a parameter that acts all over a finite range, and so needs a plain interval."""
        return cls(parameter.lower, parameter.upper - parameter.lower)

    def centre_at(self, values: Values) -> Any:
        centre = self.centre + sum(slope * values[name] for name, slope in self.slopes.items())
        return centre + self.follows[0](values) if self.follows else centre

    def _arcs(self, values: Values, *places: Any) -> list[Array]:
        centre = self.centre_at(values)
        return [np.arcsinh((place - centre) / self.scale) for place in places]

    def value(self, z: Array, values: Values, lower: Any, upper: float) -> Array:
        low, high = self._arcs(values, lower, upper)
        z = z + _shift(low, high)
        arc = np.clip(z + softplus(low - z) - softplus(z - high), low, high)
        value = self.centre_at(values) + self.scale * np.sinh(np.clip(arc, -700, 700))
        # Near a bound the distance to it is computed directly, as the sum above would cancel.
        for bound, end, sign in ((lower, low, 1), (upper, high, -1)):
            if np.isfinite(bound).all():
                depth = sign * (z - end)
                gap = softplus(depth) - softplus(depth - (high - low))
                distance = 2 * self.scale * np.cosh(end + sign * gap / 2) * np.sinh(gap / 2)
                value = np.where(depth < -1, bound + sign * distance, value)
        return np.clip(value, lower, upper)

    def locate(self, value: Array, values: Values, lower: Any, upper: float) -> Array:
        """The inverse of `value`; infinite on a bound."""
        arc, low, high = self._arcs(values, np.clip(value, lower, upper), lower, upper)
        return (
            arc + np.log(-np.expm1(low - arc)) - np.log(-np.expm1(arc - high)) - _shift(low, high)
        )


def _shift(low: Array, high: Array) -> Array:
    """Keeps the range near z = 0 if the centre lies outside it."""
    return softplus(low - 3) - softplus(-high - 3)
