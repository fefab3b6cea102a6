"""A parameter as a theory declares it."""

from dataclasses import dataclass

import numpy as np

from mdlmodels._arguments import as_number
from mdlmodels._errors import DataError


@dataclass(frozen=True)
class Parameter:
    """A named parameter and its range, which serves both the fit and the complexity.

    Parameters
    ----------
    name : str
        The name under which a model's hooks receive it.
    lower, upper : float
        The ends of the range; either may be infinite.

    Examples
    --------
    >>> mdl.Parameter("rate", 0, np.inf)
    Parameter(name='rate', lower=0.0, upper=inf)
    """

    name: str
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise DataError(f"A parameter's name must be text, not {self.name!r}.")
        for end in ("lower", "upper"):
            value = as_number(getattr(self, end), f"The {end} bound of {self.name}")
            object.__setattr__(self, end, value)
        if self.lower > self.upper:
            raise DataError(
                f"The bounds of {self.name} are inverted: {self.lower:g} is above "
                f"{self.upper:g}. Give them as (lower, upper)."
            )
        if self.lower == self.upper:
            raise DataError(
                f"The bounds of {self.name} are both {self.lower:g}. To hold it there, "
                f"use fixed={{{self.name!r}: {self.lower:g}}}."
            )


def is_positive(parameter: Parameter) -> bool:
    """Whether its range is the whole positive half-line."""
    return parameter.lower == 0 and parameter.upper == np.inf
