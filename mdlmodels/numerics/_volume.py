"""The Fisher volume of a model: the integral of the root of the information's determinant."""

from dataclasses import dataclass, replace

import numpy as np

from mdlmodels._errors import ComplexityError, listing
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics._cone import Cone
from mdlmodels.numerics._cone_volume import cone_integral
from mdlmodels.numerics._cubature import Integral
from mdlmodels.numerics._exact import flat_edges
from mdlmodels.numerics._patch import Patch
from mdlmodels.numerics._regularity import check_bounded, check_identified, infinite_error
from mdlmodels.numerics._sampling import NARROW_PEAKS, learn_warp
from mdlmodels.numerics._scaling import find_scaling
from mdlmodels.numerics._surface import Surface
from mdlmodels.numerics._survey import Survey

#: A volume whose error in nats is larger than this comes with a warning.
LARGE_ERROR = 0.25
_FEW_CONTESTS = 16


@dataclass(frozen=True)
class Volume:
    log: float
    #: A bound on the error of `log`.
    error: float
    #: Reasons why the error may be too small.
    doubts: tuple[str, ...] = ()


def fisher_volume(
    surface: Surface, found: Survey, *, tolerance: float, budget: int | None
) -> Volume:
    """The log volume of a surface."""
    domain = surface.domain
    if domain.size == 0:
        return Volume(0.0, 0.0)
    patch = Patch(surface, found, {})
    check_identified(patch, found)
    check_bounded(patch, found)
    if (edges := flat_edges(surface)) is not None:
        return Volume(float(np.log(np.abs(np.diag(np.linalg.qr(edges.T, mode="r")))).sum()), 1e-12)
    patch, integral = _integrate(patch, found, tolerance, budget)
    beyond = np.stack([integral.points < patch.reach[0], integral.points > patch.reach[1]])
    tails = np.abs(np.einsum("spk,p->sk", beyond, np.nan_to_num(integral.masses, nan=1e300)))
    side, position = np.unravel_index(tails.argmax(), tails.shape)
    axis = patch.axes[position]
    if not np.isfinite(integral.value) or tails.max() > 0.12 * integral.value:
        raise infinite_error(surface, [(axis, int(side))])
    if not integral.value > 0:
        raise ComplexityError(
            f"The Fisher volume over {listing(domain.names)} is too small to measure. "
            'Fix one of them, or use method="nml".'
        )
    doubts = [integral.doubt] if integral.doubt else []
    if tails.max() > 0.01 * integral.value:
        doubts.append(
            f"{tails.max() / integral.value:.0%} of the volume is extrapolated, since the formula "
            f"cannot be evaluated as {domain.names[axis]} nears "
            f"{domain.limit_text(axis, int(side))}; bound it, or change the data's units"
        )
    if found.undefined_at is not None:
        place = domain.describe(found.undefined_at)
        doubts.append(f"the model is undefined at {place}, and such values count for nothing")
    if found.noise > 1e-7:
        doubts.append(f"the model's predictions carry numerical noise of {found.noise:.0e}")
    error = (integral.error + 1.2 * tails.sum()) / integral.value + 30 * patch.step**2
    error += surface.error + _overflowed_share(patch, integral)
    return Volume(float(np.log(integral.value)), float(error), tuple(doubts))


def _integrate(
    patch: Patch, found: Survey, tolerance: float, budget: int | None
) -> tuple[Patch, Integral]:
    """The integral, and the patch in whose cube its points lie."""
    surface, index, points = patch.surface, patch.surface.index, budget or patch.budget
    if index is None or (scaling := find_scaling(surface.domain, index)) is None:
        return patch, _doubted(patch.integrate(tolerance, points), surface, tolerance)
    if scaling.is_bounded or len(index.counts) <= _FEW_CONTESTS:
        # With few needles or none, the ordinary rules are the faster and the more precise.
        plain = patch.integrate(tolerance, points // 2)
        if plain.error <= 2.5 * tolerance * plain.value:
            return patch, plain
    cone = Cone(surface, found, index, scaling)
    rays = max(points // 2, 0 if budget else min(2 * points, 8192))
    return cone.face, cone_integral(cone, tolerance, rays)


def _doubted(integral: Integral, surface: Surface, tolerance: float) -> Integral:
    """Where the ordinary rules do not converge among needles, they miss more than they suspect."""
    is_endless = any(np.isinf(p.upper - p.lower) for p in surface.domain.space.free)
    if (
        surface.has_needles
        and is_endless
        and integral.error > max(0.02, tolerance) * integral.value
    ):
        return replace(integral, doubt=NARROW_PEAKS)
    return integral


def _overflowed_share(patch: Patch, integral: Integral) -> float:
    """The volume that is lost where a formula takes exp(parameter), which ends at about 700."""
    domain, share = patch.surface.domain, 0.0
    sizes = np.abs(domain.theta(domain.close(patch.locate(integral.points)[0])))
    for axis in np.flatnonzero(domain.is_line):
        last = integral.masses[(sizes[:, axis] > 200) & (sizes[:, axis] < 750)].sum()
        if integral.masses[sizes[:, axis] > 900].sum() < 0.01 * last:
            share += min(last / integral.value, 0.01)
    return share


def face_volumes(surface: Surface, found: Survey) -> Array:
    """Rough log volumes of the faces on which one parameter is at an end, shape (2, k)."""
    size = surface.domain.size
    logs = np.zeros((2, size))
    for side, axis in np.ndindex(2, size if size > 1 else 0):
        patch = Patch(surface, found, {axis: float(found.reach[side, axis])})
        if size <= 3 and not surface.is_local:
            volume = patch.integrate(0.2, budget=2048).value
        else:
            volume = patch.evaluate(sobol(size - 1, 1024 if surface.cost < 5 else 128))[0].mean()
        logs[side, axis] = np.log(abs(volume))
    return logs


def volume_ratios(surface: Surface, found: Survey, shares: Array) -> tuple[Array, Array]:
    """Log volumes of designs that weigh the same points by `shares`, relative to the surface's.

    For designs much alike the ratio hardly varies over the surface, so few points find it.
    Returns the logs and bounds on their errors.
    """
    patch, k = Patch(surface, found, {}), surface.domain.size
    images, slopes = learn_warp(lambda u: patch.evaluate(u)[0], k)(sobol(k, 4096))
    weights = patch.evaluate(images)[0] * slopes.prod(axis=1)
    z, weights = patch.locate(images[weights > 0])[0], weights[weights > 0] / weights.sum()
    shares = np.tile(shares, surface.width // shares.shape[1])
    mean, cross, square = np.zeros((3, len(shares)))
    for rows in blocks(len(z), max(surface.width, len(shares)) * k):
        tangents = surface.tangents(z[rows], patch.axes, patch.step)[0]
        basis = np.linalg.qr(tangents.transpose(0, 2, 1))[0]
        products = (basis[..., None] * basis[..., None, :]).reshape(len(basis), -1, k * k)
        grams = (shares @ products).reshape(len(basis), -1, k, k)
        ratios = np.sqrt(np.abs(np.linalg.det(grams)))
        mean += weights[rows] @ ratios
        cross += weights[rows] ** 2 @ ratios
        square += weights[rows] ** 2 @ ratios**2
    variance = np.abs(square - 2 * mean * cross + mean**2 * (weights**2).sum())
    return np.log(mean), 3 * np.sqrt(variance) / mean
