"""A choice model's volume along a ray, on which all advantages grow by the same factor.

Much of the volume lies far out, on narrow ridges where several contrasts are near indifference.
One Jacobian serves a whole ray, and the sum along it turns each ridge into a peak with flanks.
"""

from dataclasses import dataclass

import numpy as np

from mdlmodels.families._index import Index
from mdlmodels.numerics._arrays import Array, RowArrays, blocks, dot_rows, row_norms

#: The distance between nodes, in the log of the factor, and how many one stretch has.
SPACING, _NODES = 1.3, 8
#: A contrast whose advantage exceeds this carries no information.
_DECIDED = 25.0
_BLOCK = 10_000


@dataclass(frozen=True)
class Nodes(RowArrays):
    """The nodes of many rays, one row each."""

    ray: Array
    #: The log of the factor.
    level: Array
    #: The volume element times the spacing, and the element across the ray alone.
    mass: Array
    across: Array
    #: Whether rounding noise is about to drown the element.
    is_shaky: Array

    def total(self, values: Array, rays: int) -> Array:
        return np.bincount(self.ray, values, rays)


@dataclass(frozen=True)
class Contrasts(RowArrays):
    """Those of many rays, one row each."""

    #: From `Index.lags`.
    sizes: Array
    lags: Array
    #: The roots of how often they occur.
    roots: Array


def ray_nodes(
    index: Index, vectors: Array, noise: Array, contrasts: Contrasts, phase: Array, limits: Array
) -> Nodes:
    """The nodes with any volume, at levels within `limits` of shape (2, m).

    `vectors` (k, m, n) are the advantages' derivatives and then the advantages, and `noise`
    estimates the derivatives' errors. Nodes are evenly spaced, so a uniform `phase` is unbiased.
    """
    k, count, width = vectors.shape
    rays, reached = np.arange(count), limits[0]
    found = [Nodes(rays[:0], phase[:0], phase[:0], phase[:0], phase[:0] > 0)]
    sizes, lags, roots = contrasts.sizes, contrasts.lags, contrasts.roots
    while True:
        is_open = sizes < _DECIDED * np.exp(-reached)[:, None]
        is_long = (is_open & (sizes > 0)).sum(axis=1) >= k
        going = np.flatnonzero(is_long & (reached < limits[1, rays]))
        if not going.size:
            return Nodes.join(found)
        if going.size < len(rays) or not is_open.all():
            rays, reached, lags, roots, is_open = (
                a[going] for a in (rays, reached, lags, roots, is_open)
            )
            vectors, noise = (a[:, going] * is_open for a in (vectors, noise))
            sizes = np.where(is_open, sizes[going], 0)
        # Each stretch is measured against its largest advantage. Up to its start the volume
        # grows like the k-th power of the factor, and amounts to a ten-thousandth.
        top = sizes.max(axis=1)
        start = np.maximum(reached, np.minimum(np.log(2 / top), limits[1, rays]) - 9 / k)
        start += (phase[rays] * SPACING - start) % SPACING
        levels = start + SPACING * np.arange(_NODES)[:, None]
        factors, scale = np.exp(levels + np.log(top)), 1 / top[:, None]
        parts = [
            _information(
                index,
                vectors[:, b],
                noise[:, b],
                lags[b] * scale[b],
                roots[b] * scale[b],
                factors[:, b],
            )
            for b in blocks(len(rays), width, _BLOCK)
        ]
        speeds, margin = _speeds(*(np.concatenate(p, axis=-1) for p in zip(*parts, strict=True)))
        node, ray = np.nonzero((margin > 1) & (levels < limits[1, rays]))
        speeds = speeds[:, node, ray] * factors[node, ray]
        across, is_shaky = speeds[:-1].prod(axis=0), margin[node, ray] < 25
        mass = SPACING * across * speeds[-1]
        found.append(Nodes(rays[ray], levels[node, ray], mass, across, is_shaky))
        reached = levels[-1] + 0.999 * SPACING


def _information(
    index: Index, vectors: Array, noise: Array, lags: Array, scale: Array, factors: Array
) -> tuple[Array, Array]:
    """The information's upper triangle and then the noise's, by node; and the basis' lengths.

    The basis is orthonormal, so only the contrasts' weights can make the matrix ill-conditioned.
    """
    # Single precision will do: an error in a weight opens no angle between parallel vectors.
    weights = index.weights(np.einsum("jm,mn->mjn", factors.astype("f4"), lags.astype("f4")))
    basis, lengths = vectors * scale, np.empty(vectors.shape[:2])
    for j, vector in enumerate(basis):
        for earlier in basis[:j]:
            vector -= dot_rows(earlier, vector)[:, None] * earlier
        lengths[j] = row_norms(vector)
        vector *= 1 / lengths[j, :, None]
    blur = np.einsum("kmn,km->mn", noise, 1 / lengths[:-1]) * scale
    pairs = [(basis[i], basis[j]) for i in range(len(basis)) for j in range(i, len(basis))]
    products = np.empty((len(pairs) + 1, *blur.shape))
    for product, pair in zip(products, [*pairs, (blur, blur)], strict=True):
        np.multiply(*pair, out=product)
    sums = products.transpose(1, 0, 2) @ weights.astype(float).transpose(0, 2, 1)
    return sums.transpose(1, 2, 0), lengths


def _speeds(sums: Array, lengths: Array) -> tuple[Array, Array]:
    """Each vector's length beyond the span of those before it, and their margin over the noise."""
    k = len(lengths)
    gram = np.zeros((k, k, *sums.shape[1:]))
    gram[np.triu_indices(k)] = sums[:-1]
    floor = 4 * sums[-1] + 1e-14 * np.einsum("kkjm->kjm", gram)
    for i in range(k):
        for j in range(i + 1, k):
            gram[j, j:] -= gram[i, j] / gram[i, i] * gram[i, j:]
    pivots = np.einsum("kkjm->kjm", gram)
    return np.sqrt(pivots) * lengths[:, None], (pivots / floor).min(axis=0)
