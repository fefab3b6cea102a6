"""A measure with its standard error."""

from dataclasses import dataclass

import numpy as np

from mdlmodels._errors import ApproximationWarning, warn
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics.integrate._sampling import effective_size
from mdlmodels.storage._saveable import Saveable

#: A mean that rests on fewer effective draws than this has no reliable standard error.
_FEW_DRAWS = 30


@dataclass(frozen=True)
class Estimate(Saveable):
    """A measure's `value` and its standard `error`, which is zero for an exact one.

    Parameters
    ----------
    value, error : float
        The measure and its standard error.

    Examples
    --------
    >>> float(mdl.Estimate(0.8, 0.01))
    0.8
    """

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def _recipe(self) -> dict[str, float]:
        return dict(vars(self))

    def _restore(self, recipe: dict[str, float]) -> None:
        vars(self).update(recipe)


def ratio_of_means(top: Array, bottom: Array, weights: Array | None = None) -> Estimate:
    """With the delta method's error. `weights` are frequencies."""
    weights = np.ones(len(top)) if weights is None else weights
    count, value = weights.sum(), (weights @ top) / (weights @ bottom)
    variance = weights @ (top - value * bottom) ** 2 * count / max(count - 1, 1)
    return Estimate(float(value), float(np.sqrt(variance) / abs(weights @ bottom)))


def warn_if_dominated(terms: Array, what: str) -> None:
    size = effective_size(terms)
    if size < min(_FEW_DRAWS, len(terms) / 3):
        warn(
            f"A few draws dominate {what}: the effective sample size is {size:.1f} of "
            f"{len(terms):,}, so the value and its error may be far off. Raise n_draws or sigma.",
            ApproximationWarning,
        )
