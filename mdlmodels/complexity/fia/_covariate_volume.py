"""The Fisher volume of a model whose parameter has more distinct covariates than coefficients.

The parameter is a link of the index x'b, with p coefficients b. As they grow, the link saturates in
all but a few rows x, and the volume gathers on narrow ridges. Any p rows' indices fix b, so drawing
rows and indices finds the ridges.

Let f be the density of a drawn index. A set S of p rows then yields b with the density

    g_S(b) = |det X_S| * product over S of f(x'b).

By the Cauchy-Binet formula, the sum of g_S² over all sets is g² = det(sum of f(x'b)² x x'). Draws
that are weighted by g_S / g are therefore spread like g, which has the ridges of the model's own
element and serves as its importance density.
"""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement, error_of_mean
from mdlmodels.data._columns import row_codes
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.numerics._arrays import Array, blocks, row_norms
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import evenly_by_weight, sample_integral
from mdlmodels.parameters._coefficients import SLOPE_SCALE
from mdlmodels.parameters._parameter import Parameter

#: Indices are drawn from Student's t with 2 degrees of freedom and this scale. Its tails are
#: heavier than those of any parameter's effect.
_INDEX_SCALE = 1.5
#: So many random sets of rows hold enough nearly dependent ones, which carry the volume.
_SETS = 400_000
#: Each draw is compared with each row, in about so much work.
_WORK = 2e7
#: Fewer draws would leave too large an error.
_FEWEST_DRAWS = 4096
#: More would only cost memory and time.
_MOST_DRAWS = 2**17
#: So many draws are kept, with equal weights.
_KEPT = 2**14
#: The integral's default budget is one in so many of the element's, which trades error for time.
_BUDGET_PART = 8
#: With more, among dummies, too few random sets of rows determine them.
_MOST_COEFFICIENTS = 6


@dataclass(frozen=True)
class _Coefficients:
    """Draws of one parameter's coefficients, from the mildest to the steepest."""

    axes: list[int]
    #: Open coordinates (draws, p), and one over their density (draws,).
    z: Array
    stretch: Array
    #: The relative error of that density's normalisation.
    error: float


def covariate_integral(
    element: VolumeElement, tolerance: float, budget: int | None
) -> Integral | None:
    """The volume, or None if no parameter has such ridges.

    Each such parameter takes one axis of the sampled cube, which picks among its draws.
    """
    drawn = _draw_parameters(element)
    if not drawn:
        return None
    others = element.face(axis for coefficients in drawn for axis in coefficients.axes)

    def locate(points: Array) -> tuple[Array, Array]:
        z, slopes = others.locate(points[:, len(drawn) :])
        stretch = slopes.prod(axis=1)
        for coefficients, place in zip(drawn, points.T, strict=False):
            rows = np.minimum(place * _KEPT, _KEPT - 1).astype(int)
            z[:, coefficients.axes] = coefficients.z[rows]
            stretch *= coefficients.stretch[rows]
        return z, stretch

    def density(points: Array) -> Array:
        z, stretch = locate(points)
        return element.at(z)[0] * stretch

    error = float(np.linalg.norm([coefficients.error for coefficients in drawn]))
    integral = sample_integral(
        density,
        len(drawn) + len(others.axes),
        tolerance=max(tolerance, error),
        budget=budget or element.budget // _BUDGET_PART,
    )
    points = element.place(locate(integral.points)[0])
    points[:, others.axes] = integral.points[:, len(drawn) :]
    return replace(integral, error=np.hypot(integral.error, error * integral.value), points=points)


def _draw_parameters(element: VolumeElement) -> list[_Coefficients]:
    """Draws for each parameter with ridges. Its coefficients must be unbounded and unordered."""
    space = element.param_map.space
    points = offered_alternatives(element.surface.points)
    rng = np.random.default_rng(0)
    drawn = []
    for varying in space.varying:
        names = varying.columns
        if space.order or any(Parameter(name) not in space.free for name in names):
            continue
        # The parameter map whitens the covariates: the index is these rows times sinh(z).
        columns = np.array([points[column] for column in names.values() if column]).T
        n = len(columns)
        basis, triangle = np.linalg.qr(columns - bool(varying.intercept) * columns.mean(axis=0))
        whitened = SLOPE_SCALE * basis * np.sign(np.diag(triangle)) * np.sqrt(n)
        distinct = row_codes(list(columns.T), n)[1]
        design = np.column_stack([np.ones(n), whitened])[distinct, -len(names) :]
        rows, p = design.shape
        if p < rows and p <= _MOST_COEFFICIENTS:
            drawn.append(_draw([*map(space.names.index, names)], design, rng))
    return drawn


def _draw(axes: list[int], design: Array, rng: np.random.Generator) -> _Coefficients:
    """Coefficients that are spread like g, for distinct rows of shape (n, p)."""
    n, p = design.shape
    sets = rng.integers(n, size=(_SETS, p))
    determinants = abs(np.linalg.det(design[sets]))
    # Nearly dependent rows make the steep draws, which are rare and hold the volume.
    is_regular = determinants > 1e-9  # whitened rows are of size one, so less is rounding
    smallest = np.quantile(determinants[is_regular], 1 / n)
    odds = np.where(is_regular, 1 / (determinants + smallest), 0)
    count = int(np.clip(_WORK / n, _FEWEST_DRAWS, _MOST_DRAWS))
    chosen = evenly_by_weight(odds, count)
    indices = _INDEX_SCALE * rng.standard_t(2, (count, p))
    coefficients = np.linalg.solve(design[sets[chosen]], indices[..., None])[..., 0]

    g_set = determinants[chosen] * _index_density(indices).prod(axis=1)
    products = np.einsum("ni,nj->nij", design, design).reshape(n, -1)
    grams = [_index_density(coefficients[b] @ design.T) ** 2 @ products for b in blocks(count, n)]
    g_squared = np.linalg.det(np.vstack(grams).reshape(-1, p, p))
    g = np.sqrt(np.maximum(g_squared, g_set**2))  # only rounding makes a sum less than its term
    stands_for = odds.mean() / odds[chosen] * (n**p / factorial(p))  # so many sets
    weights = g_set / g * stands_for  # their mean estimates the integral of g

    order = np.argsort(row_norms(coefficients))
    kept = order[evenly_by_weight(weights[order], _KEPT)]
    z = np.arcsinh(coefficients[kept])
    stretch = weights.mean() / g[kept] / np.cosh(z).prod(axis=1)
    return _Coefficients(axes, z, stretch, error_of_mean(weights) / weights.mean())


def _index_density(index: Array) -> Array:
    """f, without the overhead of scipy's t distribution."""
    spread = 2 + (index / _INDEX_SCALE) ** 2
    return 1 / (_INDEX_SCALE * spread * np.sqrt(spread))
