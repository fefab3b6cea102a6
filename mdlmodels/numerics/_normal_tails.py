"""The standard normal distribution between two ends, in logarithms, which hold far in its tails."""

import numpy as np
from scipy.special import log_ndtr

from mdlmodels.numerics._arrays import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
#: In a narrower interval the ends' probabilities cancel, and a series is exact to rounding.
_NARROW = 1e-3


def log_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_mass(low: Array, high: Array, width: Array) -> Array:
    """`width` is high - low, from numbers that have not yet lost their digits."""
    # By symmetry, in the lower tail.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    top = log_ndtr(near)
    logs = top + np.log(-np.expm1(np.minimum(log_ndtr(far) - top, 0)))
    if (is_narrow := width * (1 - far) < _NARROW).any():
        middle = (low + high) / 2
        series = log_density(middle) + np.log(width) + width**2 * (middle**2 - 1) / 24
        return np.where(is_narrow, series, logs)
    return logs


def truncated_scores(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log mass and its derivatives in the mean and log scale. Equal ends give a density."""
    with np.errstate(all="ignore"):
        logs = log_mass(low, high, high - low)
        first, second = (np.exp(log_density(end) - logs) for end in (low, high))
        moments = [
            np.where(np.isfinite(z), z * ratio, 0) for z, ratio in ((low, first), (high, second))
        ]
        between = logs, first - second, moments[0] - moments[1]
        exact = log_density(low), low, low**2 - 1
    return tuple(np.where(low == high, a, b) for a, b in zip(exact, between, strict=True))  # type: ignore[return-value]
