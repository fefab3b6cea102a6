"""One design's Fisher volume from another's, by the ratio of their elements.

If two designs have the volume elements f and g, then V(f) / V(g) is the mean of f / g over points
that are spread as g is. For designs much alike that ratio hardly varies, so few points find it.
This gives a large design's volume from a few of its rows, and many subjects' from the sample's.

A subject's design is a row of the sparse matrix `shares` (designs, design points): the weights that
it gives to the points of the sample's surface.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement, error_of_mean
from mdlmodels.numerics._arrays import Array, blocks, sobol, take_rows
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import capped, evenly_by_weight, learn_warp
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._thinning import Thinning

#: On fewer rows the whole design is fast enough, and more precise.
_LARGE = 2000
#: So many rows are tried in turn: enough for smooth predictions, and then for steep ones.
_STRATA = 96, 1000
#: They are compared with so many times more.
_FINER = 4
#: At so many points the few rows are compared with more rows.
_CHEAP_POINTS = 256
#: And at so many those with all rows, which is costly.
_COSTLY_POINTS = 12
#: The default budget of a thinned integral.
_THINNED_POINTS = 8192
#: The tolerance of a thinned integral is at least this, since its rows move with the parameters.
_ROUGHNESS = 2e-3
#: A correction with a larger relative error shows that the rows are too few.
_TRUSTED = 0.01
#: A cell's centre may hold none of its volume, so both elements get this share of the mean added.
_FLOOR = 1e-3
#: The importance sample of the ratios.
_RATIO_SAMPLE = 4096
#: That of the features, which need less precision.
_FEATURE_SAMPLE = 2048
#: Added to the variance between designs at a point, lest the calmest point alone decide.
_LEAST_SCATTER = 0.1
#: Features are measured at so many of its points, each of which costs all designs' elements.
_FEATURE_POINTS = 384
#: The points fall into so many bands, by how much the designs differ there.
_BANDS = 3


def thinned_integral(
    element: VolumeElement, tolerance: float, budget: int | None
) -> Integral | None:
    """A large design's volume, as V(few rows) * mean(more / few) * mean(all / more).

    None if the design is small, or if no few rows can stand for it.
    """
    surface = element.surface
    if len(surface.counts) < _LARGE or surface.metric.is_random:
        return None
    thinning = Thinning(surface)
    for strata in _STRATA:
        if _FINER * strata >= len(surface.counts):
            break
        few = VolumeElement(thinning.adaptive(strata), element.domain)
        more = VolumeElement(thinning.adaptive(_FINER * strata), element.domain)
        integral = few.integrate(max(tolerance, _ROUGHNESS), budget or _THINNED_POINTS)
        if not 0 < integral.value < np.inf:
            continue
        value = integral.value
        error = 0.0
        for coarse, fine, count in (few, more, _CHEAP_POINTS), (more, element, _COSTLY_POINTS):
            points = integral.points[evenly_by_weight(abs(integral.masses), count)]
            floor = _FLOOR * integral.value
            ratios = (fine.density(points) + floor) / (coarse.density(points) + floor)
            value *= ratios.mean()
            # What the rows miss at these points suggests what they miss where none was drawn.
            error += error_of_mean(ratios) + abs(ratios.mean() - 1) / 2
        if error < max(_TRUSTED, tolerance, integral.error / integral.value):
            return replace(integral, value=value, error=integral.error + error * value)
    return None


def volume_ratios(element: VolumeElement, shares: Any) -> tuple[Array, Array]:
    """Each design's log volume relative to the element's, and three standard errors of that.

    With weights w that sum to one and ratios r, the estimate is m = sum(w r), and its variance is
    sum(w² (r - m)²). That square is expanded, so that the ratios need not all be kept.
    """
    z, weights = _weighted_points(element, _RATIO_SAMPLE)
    mean, cross, square = np.zeros((3, shares.shape[0]))
    for rows, ratios in _element_ratios(element, z, shares):
        mean += weights[rows] @ ratios
        cross += weights[rows] ** 2 @ ratios
        square += weights[rows] ** 2 @ ratios**2
    variance = abs(square - 2 * mean * cross + mean**2 * (weights @ weights))
    return np.log(mean), 3 * np.sqrt(variance) / mean


def design_features(element: VolumeElement, shares: Any) -> Array:
    """Cheap features of each design, in logs, shape (designs, 5).

    The first is a mean ratio of elements that leaves out the narrow peaks, which lie elsewhere in
    each design. It moves much as the log volume does. The others tell designs of another kind: the
    mean ratios where designs differ little, more and most, and the number of design points.
    """
    surface = element.surface
    assert surface.likelihood is not None
    # The points are spread as the volume of a design of median size is.
    sizes = np.diff(shares.indptr)
    median = shares[[np.argsort(sizes)[len(sizes) // 2]]]
    points = take_rows(surface.points, median.indices)
    counts = median.data * surface.counts[median.indices]
    typical = Surface.of(surface.param_map, surface.likelihood, points, counts)
    z, weights = _weighted_points(VolumeElement(typical, element.domain), _FEATURE_SAMPLE)
    z = z[evenly_by_weight(capped(weights), _FEATURE_POINTS)]

    ratios = np.vstack([ratios for _, ratios in _element_ratios(element, z, shares)])
    ratios = np.nan_to_num(ratios / ratios.mean(axis=1, keepdims=True), nan=1)
    scatter = ratios.var(axis=1)
    precision = 1 / (_LEAST_SCATTER + scatter)
    smooth = np.average(ratios, axis=0, weights=precision)
    bands = np.array_split(np.argsort(scatter), _BANDS)
    means = [ratios[rows].mean(axis=0) for rows in bands]
    features = np.column_stack([smooth, *means, sizes])
    return np.log(features.clip(1e-30))  # a design without volume becomes an outlier


def _weighted_points(element: VolumeElement, count: int) -> tuple[Array, Array]:
    """An importance sample: up to `count` rows of open coordinates, and their shares of volume."""
    k = len(element.axes)
    warp = learn_warp(element.density, k)
    points, slopes = warp(sobol(k, count))
    weights = element.density(points) * slopes.prod(axis=1)
    kept = weights > 0
    return element.locate(points[kept])[0], weights[kept] / weights.sum()


def _element_ratios(element: VolumeElement, z: Array, shares: Any) -> Iterator[tuple[slice, Array]]:
    """Blocks of rows of `z`, with each design's element over the whole one, shape (rows, designs).

    With the Jacobian J = QR and a design's shares S on a diagonal, the ratio is sqrt(det Q'SQ).
    """
    surface = element.surface
    k = len(element.axes)
    designs, points = shares.shape
    for rows in blocks(len(z), max(surface.width, designs) * k):
        tangents = surface.tangents(z[rows], element.axes, element.step)[0]
        basis = np.linalg.qr(tangents.transpose(0, 2, 1))[0]
        by_point = basis.reshape(len(basis), -1, points, k)
        products = np.einsum("mcpi,mcpj->pmij", by_point, by_point).reshape(points, -1)
        grams = (shares @ products).reshape(designs, -1, k, k)
        yield rows, np.sqrt(abs(np.linalg.det(grams))).T
