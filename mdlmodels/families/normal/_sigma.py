"""The range of a normal model's noise level, and where it comes from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels._arguments import as_number, as_pair
from mdlmodels._errors import DataError

NO_FLOOR = (
    "The complexity is infinite without a floor for sigma, and {why}. Choose one: "
    "steps=20 if outcomes were recorded on 20 steps of their range; sigma=(floor, ceiling); "
    'sigma=0.1 to fix the noise; or sigma=("saturated", 1) where design points repeat.'
)


@dataclass(frozen=True)
class SigmaRange:
    #: Zero if there is none.
    floor: float
    ceiling: float
    #: Where the floor comes from or, if there is none, why.
    origin: str
    is_saturated: bool = False
    has_default_ceiling: bool = False

    @property
    def is_fixed(self) -> bool:
        return self.floor == self.ceiling

    @property
    def of_fits(self) -> tuple[float, float]:
        """An end that was not given serves COMP alone: a default never changes an estimate."""
        floor = 0.0 if self.is_saturated else self.floor
        return floor, np.inf if self.has_default_ceiling else self.ceiling

    def __str__(self) -> str:
        if self.is_fixed:
            return f"sigma is fixed at {self.floor:.6g}."
        if not self.floor:
            return f"sigma has no floor, since {self.origin}; its ceiling is {self.ceiling:.6g}."
        return f"sigma is estimated in [{self.floor:.6g}, {self.ceiling:.6g}]; {self.origin}."


def sigma_range(
    sigma: Any, steps: int | None, width: float | None, ceiling: float, saturated: float | str
) -> SigmaRange:
    """Resolve the options `sigma` and `steps`.

    `width` is the outcome range in units of the spread, if known, and `ceiling` the default one.
    `saturated` is the saturated model's noise level, or the reason why there is none.
    """
    if sigma is not None and not isinstance(sigma, str) and np.ndim(sigma) == 0:
        level = _positive(sigma, "sigma")
        return SigmaRange(level, level, "given")
    floor, given = sigma, None
    if sigma is not None and not isinstance(sigma, str):
        floor, given = as_pair(sigma, "sigma")
        ceiling = ceiling if given is None else _positive(given, "sigma's ceiling", infinite=True)
    if isinstance(floor, str) and floor != "saturated":
        raise DataError(
            f'sigma must be a number, (floor, ceiling) or ("saturated", ceiling), not {sigma!r}.'
        )
    if floor is None and steps is not None:
        if width is None:
            raise DataError(
                "steps needs the outcomes' range, and these outcomes do not fit in one unit. "
                "Define outcome_range in the class, or give sigma=(floor, ceiling)."
            )
        found = SigmaRange(width / (steps * 12**0.5), ceiling, f"the floor is from steps={steps}")
    elif floor is None or floor == "saturated":
        if isinstance(saturated, str):
            return SigmaRange(0.0, ceiling, saturated, True, has_default_ceiling=given is None)
        origin = "the floor is the saturated model's residual standard deviation"
        found = SigmaRange(saturated, ceiling, origin, is_saturated=True)
    elif as_number(floor, "sigma's floor") == 0:
        found = SigmaRange(0.0, ceiling, "the range given starts at zero")
    else:
        found = SigmaRange(_positive(floor, "sigma's floor"), ceiling, "the range was given")
    if found.floor >= ceiling:
        raise DataError(
            f"The bounds of sigma are inverted or equal: its floor, {found.floor:.6g}, is not "
            f"below its ceiling, {ceiling:g} ({found.origin}). Give sigma=(floor, ceiling) with "
            "a higher ceiling, or one number to fix it."
        )
    return replace(found, has_default_ceiling=given is None)


def _positive(value: Any, what: str, *, infinite: bool = False) -> float:
    number = as_number(value, what)
    if number <= 0 or (np.isinf(number) and not infinite) or isinstance(value, bool):
        raise DataError(f"{what} must be a positive, finite number, not {value!r}.")
    return number
