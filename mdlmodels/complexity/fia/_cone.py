"""A choice model as a cone, and its Fisher volume along each ray.

Some parameters scale all advantages at once (see `problem._scaling`). Each value of the d other
parameters then has a *ray*, on which the advantages are exp(level) * a, with a their value on the
cone's *face*. Contrast i occurs c_i times, and carries the information w_i on its advantage. In
the coordinates across the ray and the level, the Fisher information is

    I = exp(2 level) * sum of c_i w_i(exp(level) a) v_i v_i',    v_i = (gradient of a_i, a_i).

Much of the volume lies far out, on narrow ridges where several contrasts are near indifference.
One Jacobian serves a whole ray, since only the w_i change along it. Summing sqrt(det I) over evenly
spaced levels, the *nodes*, turns each ridge into a peak with flanks, which sampling can find. A
uniformly random offset of the nodes, the ray's *phase*, makes that sum unbiased.

Shapes: m rays, n contrasts, and k = d + 1 vectors v.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.families._index import Index
from mdlmodels.families.choice._likelihood import untied
from mdlmodels.numerics._arrays import (
    Array,
    RowArrays,
    Values,
    blocks,
    dot_rows,
    row_norms,
    take_rows,
)
from mdlmodels.numerics._differences import Stencil
from mdlmodels.problem._scaling import Scaling

#: The distance between nodes' levels, about the width of one contrast's information.
SPACING = 1.3
#: So many nodes make a *stretch*, after which the contrasts that are decided drop out.
_NODES = 8
#: A contrast whose advantage exceeds this is decided, and carries no information.
_DECIDED = 25.0
#: A stretch starts where the volume below it is about exp(-9), or a ten-thousandth.
_LEAD_IN = 9
#: A node whose pivots exceed their noise by less than this factor is about to drown in it.
_SHAKY_MARGIN = 25
#: One point's residual may understate a difference's noise, so it gets this factor.
_UNDERSTATED = 1.5
#: The noise is never below one rounding of the utilities.
_ROUNDING = 3e-16
#: Nor is it below that of a subnormal number.
_SUBNORMAL = 1e-320
#: A formula may hold its utilities below overflow, and beyond this they no longer count.
_LARGEST_GAP = 1e230
#: A difference's step in an exact formula, short because ridges are narrow.
_STEP = 1e-5
#: It grows by this share per unit of an open coordinate, as the coordinate's rounding does.
_STEP_GROWTH = 0.03
#: Of a large design, a ray sees the nearest so many points, and as many from each further factor e.
_KEPT = 48
#: Beyond so many points they lie so close that two thirds as many will do.
_DENSE = 2500
#: The vectors hold about so many numbers at a time, which bounds the memory.
MEMORY = 1_000_000
#: So many contrasts at a time stay in the processor's cache while they are differenced.
_DIFFERENCE_BLOCK = 15_000
#: And so many while their information is summed.
_INFORMATION_BLOCK = 10_000


@dataclass(frozen=True)
class Nodes(RowArrays):
    """The nodes of many rays, one row each."""

    ray: Array
    level: Array
    #: The volume element times the spacing.
    mass: Array
    #: The element of the d axes across the ray alone.
    across: Array
    #: Whether the node borders on rounding noise or overflow.
    is_shaky: Array

    def sum_by_ray(self, values: Array, rays: int) -> Array:
        return np.bincount(self.ray, values, rays)


@dataclass
class _Contrasts:
    """The contrasts of some rays at level zero. The rays are on each array's last axis but one."""

    #: The advantages' changes over a step along each axis, and last the advantages: (k, m, n).
    vectors: Array
    #: The errors of those changes, (d, m, n).
    noise: Array
    #: From `Index.lags`: how far each contrast is from a tie, and what its information depends on.
    sizes: Array
    lags: Array
    #: The roots of how often the contrasts occur, (m, n).
    roots: Array
    #: Whether a ray spans more than floating point, and so misses what lies beyond, (m, 1).
    is_cut: Array

    def take(self, rays: Array | slice) -> "_Contrasts":
        return _Contrasts(*(array[..., rays, :] for array in vars(self).values()))


class Cone:
    """A ray is named by the open coordinates of its point on `face`.

    There the scaling parameter's axis is held, and so are any others in `held`.
    """

    def __init__(
        self, element: VolumeElement, index: Index, scaling: Scaling, held: Sequence[int] = ()
    ) -> None:
        self.param_map = element.param_map
        self.index = index
        self.scaling = scaling
        self.face = element.face([scaling.axis, *held])
        #: The d axes across the cone.
        self.axes = self.face.axes
        self._step = max(_STEP, element.domain.noise ** (1 / 3))
        points = index.by_point(index.counts[None]).shape[1]
        self._strata = _strata(points)
        #: Whether each ray sees only a weighted sample of the design points, which must spare half.
        self.is_thinned = index.link.broadcasts and 2 * len(self._strata) < points

    def locate(self, points: Array, turns: Array) -> tuple[Array, Array, Array]:
        """Rays at points (m, d) of the face's cube: z, its volume per unit of the cube, and phases.

        `turns` in (0, 1) give the phase, and the sign of a scaling parameter that can have either.
        """
        z, slopes = self.face.locate(points)
        stretch = slopes.prod(axis=1)
        if not self.scaling.has_two_signs:
            return z, stretch, turns
        z[:, self.scaling.axis] = np.where(turns < 0.5, -1, 1)
        return z, 2 * stretch, 2 * turns % 1

    def steps(self, z: Array) -> Array:
        """For finite differences; short beside the distance to an end at which a range stops."""
        steps = self._step * (1 + _STEP_GROWTH * abs(z))
        ends = np.where(self.param_map.stops, self.param_map.ends, np.inf)
        return np.minimum(steps, abs(z - ends[:, None]).min(axis=0))

    def gaps(self, z: Array, contrasts: Array | None = None) -> Array:
        """The advantages on all contrasts (m, n), or on a row of `contrasts` for each point."""
        if contrasts is not None and not self.index.link.broadcasts:
            parts = blocks(len(z), len(self.index.counts))
            return np.vstack([np.take_along_axis(self.gaps(z[b]), contrasts[b], 1) for b in parts])
        first, second = self.index.utilities(self.param_map.values(z, is_open=True), contrasts)
        return second - first

    def learn(self, z: Array, nodes: Nodes, weights: Array) -> None:
        """Adapt `correction` to some pilot rays."""

    def correction(self, z: Array, nodes: Nodes) -> Array:
        """For each ray, an unbiased estimate of the model's volume over the cone's."""
        return np.ones(len(z))

    def nodes(self, z: Array, phase: Array, *, thin: bool = True) -> Nodes:
        """The nodes with any volume on these rays. Without `thin`, rays see the whole design."""
        thin = thin and self.is_thinned
        width = len(self.index.counts)
        if thin:
            width = width * (len(self._strata) - 1) // self._strata[-1]
        parts = []
        k = self.param_map.size
        for rays in blocks(len(z), k * max(width, _NODES * k), MEMORY):
            nodes = self._block_of_nodes(z[rays], phase[rays], width, thin=thin)
            parts.append(replace(nodes, ray=nodes.ray + rays.start))
        return Nodes.join(parts)

    def _block_of_nodes(self, z: Array, phase: Array, width: int, *, thin: bool) -> Nodes:
        """Difference the `width` contrasts of each ray, and walk up the rays."""
        count = len(z)
        steps = self.steps(z)
        stencil = Stencil.along_axes(z, steps, "checked", self.axes)
        values = self.param_map.values(stencil.stacked, is_open=True)
        # The stencil's points are stacked, with the centres first.
        shifts = range(0, len(stencil.stacked), count)
        pieces = []
        for rows in blocks(count, width, _DIFFERENCE_BLOCK):
            around = [take_rows(values, slice(rows.start + s, rows.stop + s)) for s in shifts]
            index = self._thinned(around[0], phase[rows]) if thin else self.index
            pieces.append(_differences(index, stencil, around))
        fields = (np.concatenate(field, axis=-2) for field in zip(*pieces, strict=True))
        limits = self.scaling.limits_at(values)[:, :count]
        nodes = _walk(self.index, _Contrasts(*fields), phase, limits)
        # The vectors are changes over a step, and not yet derivatives.
        inverse_steps = np.nan_to_num(1 / steps[:, self.axes], posinf=0)
        factor = inverse_steps.prod(axis=1)[nodes.ray]
        return replace(nodes, mass=factor * nodes.mass, across=factor * nodes.across)

    def _thinned(self, values: Values, phase: Array) -> Index:
        """For each ray, a stratified sample of the design points, ranked by nearness to a tie.

        One point stands for each stratum. Its place there comes from the phase, by multiples of
        the golden ratio, so it is uniform and differs between strata.
        """
        first, second = self.index.utilities(values)
        sizes = self.index.by_point(self.index.lags(second - first)[0])
        widths = np.diff(self._strata)
        offsets = 0.618034 * np.arange(len(widths))
        places = (97 * phase[:, None] + offsets) % 1  # 97 turns untie it from the nodes' offset
        ranks = self._strata[:-1] + (places * widths).astype(int)
        return self.index.at(_at_ranks(sizes, ranks), widths)


def _strata(points: int) -> Array:
    """The edges of strata of ranks, which hold one point at first and widen geometrically."""
    count = _KEPT * np.log(points + 1)
    if points > _DENSE:
        count *= 2 / 3
    edges = np.unique(np.geomspace(1, points + 1, int(count)).astype(int)) - 1
    edges[-1] = points
    return edges


def _at_ranks(sizes: Array, ranks: Array) -> Array:
    """The positions of each row's sizes at about these ranks; any order would be unbiased.

    Positive floats are ordered as their bits are. Sorting a size's leading bits, with its position
    behind them, is far faster than argsort. A 32-bit key will do while it has room for 13 of them.
    """
    width = sizes.shape[1]
    bits = width.bit_length()
    kind, shift = (np.uint32, 31) if bits <= 19 else (np.uint64, 0)
    keys = (sizes.view(np.uint64) >> (shift + bits)).astype(kind)
    keys <<= bits
    keys |= np.arange(width, dtype=kind)
    keys.sort()
    return (np.take_along_axis(keys, ranks, 1) & (2**bits - 1)).astype(int)


def _differences(index: Index, stencil: Stencil, around: Sequence[Values]) -> tuple[Array, ...]:
    """The fields of `_Contrasts`, from the parameters' values at each point of a stencil."""
    utilities = map(index.utilities, around)
    first, second = next(utilities)
    gaps = [second - first, *(other - one for one, other in utilities)]
    size = abs(first)
    vectors = np.array([*stencil.first(gaps), untied(gaps[0], size)])
    noise = np.array([*stencil.rounding(gaps)])
    noise *= _UNDERSTATED
    noise += _ROUNDING * size + _SUBNORMAL
    is_beyond = abs(vectors[-1]) > _LARGEST_GAP
    if is_beyond.any():
        vectors[:, is_beyond] = noise[:, is_beyond] = 0
    roots = np.broadcast_to(np.sqrt(index.counts), is_beyond.shape)
    sizes, lags = index.lags(vectors[-1])
    is_cut = is_beyond.any(axis=1, keepdims=True)
    return vectors, noise, sizes, lags, roots, is_cut


def _walk(index: Index, contrasts: _Contrasts, phase: Array, limits: Array) -> Nodes:
    """Walk up all rays a stretch at a time, between their `limits` (2, m) of the level.

    A ray ends where fewer than k contrasts are undecided, since the information is then singular.
    """
    k = len(contrasts.vectors)
    rays = np.arange(len(phase))
    reached, highest = limits
    nothing = phase[:0]
    stretches = [Nodes(rays[:0], nothing, nothing, nothing, nothing.astype(bool))]
    while True:
        is_open = contrasts.sizes < _DECIDED * np.exp(-reached)[:, None]
        has_rank = (is_open & (contrasts.sizes > 0)).sum(axis=1) >= k
        going = has_rank & (reached < highest[rays])
        if not going.any():
            return Nodes.join(stretches)
        if not (going.all() and is_open.all()):
            rays = rays[going]
            reached = reached[going]
            is_open = is_open[going]
            contrasts = contrasts.take(going)
            contrasts.vectors *= is_open
            contrasts.noise *= is_open
            contrasts.sizes[~is_open] = 0
        # Until the largest open advantage is about 2, the volume grows like exp(k * level).
        largest = contrasts.sizes.max(axis=1)
        peak = np.minimum(np.log(2 / largest), highest[rays])
        start = np.maximum(reached, peak - _LEAD_IN / k)
        start += (phase[rays] * SPACING - start) % SPACING
        levels = start + SPACING * np.arange(_NODES)[:, None]
        # Advantages are measured against the largest, which keeps all products in range.
        factors = np.exp(levels + np.log(largest))
        parts = [
            _information(index, contrasts.take(b), 1 / largest[b, None], factors[:, b])
            for b in blocks(len(rays), is_open.shape[1], _INFORMATION_BLOCK)
        ]
        sums, lengths = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        heights, margin = _heights(sums, lengths)

        node, ray = np.nonzero((margin > 1) & (levels < highest[rays]))
        heights = heights[:, node, ray] * factors[node, ray]
        across = heights[:-1].prod(axis=0)
        mass = SPACING * across * heights[-1]
        is_shaky = (margin[node, ray] < _SHAKY_MARGIN) | contrasts.is_cut[ray, 0]
        stretches.append(Nodes(rays[ray], levels[node, ray], mass, across, is_shaky))
        reached = levels[-1] + 0.999 * SPACING  # just short of the next node, for rounding


def _information(
    index: Index, contrasts: _Contrasts, scale: Array, factors: Array
) -> tuple[Array, Array]:
    """The information at nodes whose advantages are `factors` (nodes, m) times `scale` (m, 1).

    Gram-Schmidt first makes the vectors orthonormal, so that only the weights w can make the matrix
    ill-conditioned. Returns its upper triangle followed by the noise's weighted sum of squares,
    shape (k (k + 1) / 2 + 1, nodes, m), and the lengths (k, m) that Gram-Schmidt divided out.
    """
    # Single precision will do: an error in a weight opens no angle between parallel vectors.
    lags = (contrasts.lags * scale).astype("f4")
    weights = index.weights(np.einsum("jm,mn->mjn", factors.astype("f4"), lags))
    scale = contrasts.roots * scale
    basis = contrasts.vectors * scale
    lengths = np.empty(basis.shape[:2])
    for j, vector in enumerate(basis):
        for earlier in basis[:j]:
            vector -= dot_rows(earlier, vector)[:, None] * earlier
        lengths[j] = row_norms(vector)
        vector *= 1 / lengths[j, :, None]
    noise = np.einsum("kmn,km->mn", contrasts.noise, 1 / lengths[:-1]) * scale
    pairs = [*combinations_with_replacement(basis, 2), (noise, noise)]
    weights = weights.astype(float).transpose(0, 2, 1)
    sums = []
    for some in blocks(len(pairs), noise.size, MEMORY):
        products = np.empty((len(pairs[some]), *noise.shape))
        for row, pair in enumerate(pairs[some]):
            np.multiply(*pair, out=products[row])
        sums.append(products.transpose(1, 0, 2) @ weights)
    return np.hstack(sums).transpose(1, 2, 0), lengths


def _heights(sums: Array, lengths: Array) -> tuple[Array, Array]:
    """Each vector's height above the span of those before it, shape (k, nodes, m).

    The heights are the roots of the pivots of Gaussian elimination, and their product is
    sqrt(det I). Also returns the least ratio of a pivot to its noise, shape (nodes, m).
    """
    k = len(lengths)
    gram = np.zeros((k, k, *sums.shape[1:]))
    gram[np.triu_indices(k)] = sums[:-1]
    diagonal = np.einsum("kkjm->kjm", gram)  # a view, which the elimination turns into the pivots
    floor = 4 * sums[-1] + 1e-14 * diagonal  # twice the vectors' noise, and the rounding here
    for i, j in combinations(range(k), 2):
        gram[j, j:] -= gram[i, j] / gram[i, i] * gram[i, j:]
    heights = np.sqrt(diagonal) * lengths[:, None]
    return heights, (diagonal / floor).min(axis=0)
