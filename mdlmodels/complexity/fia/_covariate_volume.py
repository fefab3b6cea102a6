"""The volume of a model whose parameter has more distinct covariates than coefficients.

As the coefficients grow, the link saturates in all but a few rows, and the volume gathers on
narrow ridges. Any p rows' indices fix p coefficients, so drawing rows and indices finds the ridges.
The Cauchy-Binet formula gives the density of such draws, as in the area formula.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.data._columns import row_codes
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.numerics._arrays import Array, Columns, blocks, row_norms
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import evenly_by_weight, sample_integral
from mdlmodels.parameters._coefficients import SLOPE_SCALE
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface

#: Indices are drawn from Student's t, whose tails are heavier than those of any parameter's effect.
_INDEX = stats.t(2, scale=1.5)
#: About so many numbers go into choosing one parameter's draws, and so many draws are kept.
_WORK, _KEPT = 2e7, 2**14
#: With more, among dummies, too few random sets of rows determine them.
_MOST_COEFFICIENTS = 6


@dataclass(frozen=True)
class _Block:
    """Draws of one parameter's coefficients, from the mildest to the steepest."""

    axes: list[int]
    #: Open coordinates, and one over their density.
    z: Array
    stretch: Array
    error: float


def ridged_parameters(param_map: ParameterMap, points: Columns) -> list[tuple[list[int], Array]]:
    """Their axes, and the distinct rows by which the sinh of those axes gives the index."""
    space, found, points = param_map.space, [], offered_alternatives(points)
    for one in space.varying:
        if all(Parameter(name) in space.free for name in one.columns) and not space.order:
            columns = np.array([points[column] for column in one.columns.values() if column]).T
            basis, triangle = np.linalg.qr(columns - columns.mean(axis=0))
            whitened = SLOPE_SCALE * basis * np.sign(np.diag(triangle)) * np.sqrt(len(basis))
            rows = np.column_stack([np.ones(len(basis)), whitened])
            rows = rows[row_codes(list(columns.T), len(rows))[1]]
            if len(rows) > rows.shape[1] <= _MOST_COEFFICIENTS:
                found.append(([space.names.index(name) for name in one.columns], rows))
    return found


def _block(axes: list[int], design: Array, rng: np.random.Generator) -> _Block:
    (n, p), products = (
        design.shape,
        np.einsum("ni,nj->nij", design, design).reshape(len(design), -1),
    )
    # Nearly dependent rows make the steep draws, which are rare and hold the volume.
    sets = rng.integers(n, size=(400_000, p))
    sizes = np.abs(np.linalg.det(design[sets]))
    is_regular = sizes > 1e-9
    odds = is_regular / (sizes + np.quantile(sizes[is_regular], 1 / n))
    chosen = evenly_by_weight(odds, count := int(np.clip(_WORK / n, 4096, 2**17)))
    indices = _INDEX.rvs((count, p), random_state=rng)
    coefficients = np.linalg.solve(design[sets[chosen]], indices[..., None])[..., 0]

    def information(rows: slice) -> Array:
        weights = _density(coefficients[rows] @ design.T) ** 2
        return np.linalg.det((weights @ products).reshape(-1, p, p))

    own = sizes[chosen] * _density(indices).prod(axis=1)
    whole = np.sqrt(np.maximum(np.concatenate([information(b) for b in blocks(count, n)]), own**2))
    weights = own / whole * odds.mean() / odds[chosen] * (n**p / math.factorial(p))
    order = np.argsort(row_norms(coefficients))
    kept = order[evenly_by_weight(weights[order], _KEPT)]
    z = np.arcsinh(coefficients[kept])
    error = 3 * weights.std() / weights.mean() / np.sqrt(count)
    return _Block(axes, z, weights.mean() / whole[kept] / np.cosh(z).prod(axis=1), float(error))


def _density(index: Array) -> Array:
    """That of `_INDEX`, without scipy's overhead."""
    spread = 2 + (index / 1.5) ** 2
    return 1 / (1.5 * spread * np.sqrt(spread))


def covariate_integral(
    surface: Surface,
    found: StableDomain,
    ridged: list[tuple[list[int], Array]],
    tolerance: float,
    budget: int,
) -> tuple[VolumeElement, Integral]:
    """The integral, and the element in whose cube its points lie."""
    rng, whole = np.random.default_rng(0), VolumeElement(surface, found, {})
    drawn = [_block(axes, design, rng) for axes, design in ridged]
    plain = VolumeElement(surface, found, {axis: 0.0 for block in drawn for axis in block.axes})

    def locate(points: Array) -> tuple[Array, Array]:
        z, slopes = plain.locate(points[:, len(drawn) :])
        stretch = slopes.prod(axis=1)
        for block, place in zip(drawn, points.T, strict=False):
            rows = np.minimum(place * _KEPT, _KEPT - 1).astype(int)
            z[:, block.axes], stretch = block.z[rows], stretch * block.stretch[rows]
        return z, stretch

    def density(points: Array) -> Array:
        z, stretch = locate(points)
        return whole.at(z)[0] * stretch

    error = float(np.linalg.norm([block.error for block in drawn]))
    integral = sample_integral(
        density, len(drawn) + len(plain.axes), tolerance=max(tolerance, error), budget=budget
    )
    points = whole.place(locate(integral.points)[0])
    points[:, plain.axes] = integral.points[:, len(drawn) :]
    return whole, replace(
        integral, error=np.hypot(integral.error, error * integral.value), points=points
    )
