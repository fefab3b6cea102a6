"""Open coordinates squeezed into the unit cube, for integration and for spreading points."""

import numpy as np
from scipy.special import expit, logit

from mdlmodels.numerics._arrays import Array, sobol

#: How much of an interval's axis is kept for values extremely close to its ends.
_FRINGE = 0.01


def from_cube(u: Array, is_interval: Array | bool = False) -> tuple[Array, Array]:
    """Open coordinates, and their derivatives. A tail like 1/z² gets a bounded density.

    So does an interval's singularity like 1/√θ, the usual one in a Fisher information.
    """
    product = u * (1 - u)
    fringe, slope = (2 * u - 1) / product, (1 - 2 * product) / product**2
    if not np.any(is_interval):
        return fringe, slope
    return (
        np.where(is_interval, 2 * logit(u) + _FRINGE * fringe, fringe),
        np.where(is_interval, 2 / product + _FRINGE * slope, slope),
    )


def to_cube(z: Array, is_interval: Array | bool = False) -> Array:
    """The inverse of `from_cube`."""
    u = 0.5 + z / (4 + 2 * np.sqrt(4 + z**2))
    if not np.any(is_interval):
        return u
    # Newton's method on 2s + 2·fringe·sinh(s) = |z|, which is convex, from above.
    s = np.minimum(np.abs(z) / 2, np.arcsinh(np.abs(z) / (2 * _FRINGE)))
    for _ in range(8):
        s -= (s + _FRINGE * np.sinh(s) - np.abs(z) / 2) / (1 + _FRINGE * np.cosh(s))
    return np.where(is_interval, expit(np.sign(z) * s), u)


def spread_points(ends: Array, count: int, seed: int = 0) -> Array:
    """Points in a box of open coordinates: most near the origin, some very far out."""
    low, high = to_cube(ends)
    return from_cube(low + (high - low) * sobol(ends.shape[1], count, seed))[0]
