"""The volumes of many designs, compared at the same parameter values.

A design is a row of `shares`: the weights that it gives to the points of one surface.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.numerics._arrays import Array, blocks, sobol, take_rows
from mdlmodels.numerics.integrate._sampling import capped, evenly_by_weight, learn_warp
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface

#: Designs are compared at so many points, in so many bands by how much they differ there.
_POINTS, _BANDS = 384, 3


def volume_ratios(surface: Surface, found: StableDomain, shares: Array) -> tuple[Array, Array]:
    """Log volumes relative to the surface's, and estimates of their errors.

    For designs much alike the ratio hardly varies over the surface, so few points find it.
    """
    element = VolumeElement(surface, found, {})
    z, weights = _weighted_points(element, 4096)
    mean, cross, square = np.zeros((3, len(shares)))
    for rows, ratios in _element_ratios(element, z, shares):
        mean += weights[rows] @ ratios
        cross += weights[rows] ** 2 @ ratios
        square += weights[rows] ** 2 @ ratios**2
    variance = np.abs(square - 2 * mean * cross + mean**2 * (weights**2).sum())
    return np.log(mean), 3 * np.sqrt(variance) / mean


def design_traits(surface: Surface, found: StableDomain, shares: Any) -> Array:
    """A few logs for each design of a sparse matrix. The first moves much as its log volume does.

    They leave out the narrow peaks, which lie elsewhere in each design.
    """
    assert surface.likelihood is not None
    sizes = np.diff(shares.indptr)
    own = shares[[np.argsort(sizes)[len(sizes) // 2]]]
    points, counts = take_rows(surface.points, own.indices), own.data * surface.counts[own.indices]
    typical = Surface.of(surface.param_map, surface.likelihood, points, counts)
    z, weights = _weighted_points(VolumeElement(typical, found, {}), 2048)
    z = z[evenly_by_weight(capped(weights), _POINTS)]
    parts = _element_ratios(VolumeElement(surface, found, {}), z, shares)
    ratios = np.vstack([ratios for _, ratios in parts])
    ratios = np.nan_to_num(ratios / ratios.mean(axis=1, keepdims=True), nan=1)
    scatter = ratios.var(axis=1)
    smooth = np.average(ratios, axis=0, weights=1 / (0.1 + scatter))
    bands = [ratios[rows].mean(axis=0) for rows in np.array_split(np.argsort(scatter), _BANDS)]
    return np.log(np.maximum(np.column_stack([smooth, *bands, sizes]), 1e-30))


def _weighted_points(element: VolumeElement, count: int) -> tuple[Array, Array]:
    """Open coordinates, and their shares of the volume."""
    k = len(element.axes)
    images, slopes = learn_warp(lambda u: element.evaluate(u)[0], k)(sobol(k, count))
    weights = element.evaluate(images)[0] * slopes.prod(axis=1)
    return element.locate(images[weights > 0])[0], weights[weights > 0] / weights.sum()


def _element_ratios(element: VolumeElement, z: Array, shares: Any) -> Iterator[tuple[slice, Array]]:
    """Some points at a time, with each design's element over the surface's."""
    surface, k = element.surface, len(element.axes)
    designs, points = shares.shape
    for rows in blocks(len(z), max(surface.width, designs) * k):
        tangents = surface.tangents(z[rows], element.axes, element.step)[0]
        basis = np.linalg.qr(tangents.transpose(0, 2, 1))[0].reshape(len(tangents), -1, points, k)
        products = np.einsum("mcpi,mcpj->pmij", basis, basis).reshape(points, -1)
        grams = (shares @ products).reshape(designs, -1, k, k)
        yield rows, np.sqrt(np.abs(np.linalg.det(grams))).T
