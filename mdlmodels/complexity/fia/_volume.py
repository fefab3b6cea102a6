"""The Fisher volume of a model: the integral of the root of the information's determinant."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mdlmodels._errors import ComplexityError, listing
from mdlmodels.complexity.fia._cone_volume import cone_integral
from mdlmodels.complexity.fia._covariate_volume import covariate_integral, ridged_parameters
from mdlmodels.complexity.fia._element import UNCONVERGED, VolumeElement
from mdlmodels.complexity.fia._guide import cone_of
from mdlmodels.complexity.fia._regularity import (
    breakdown_error,
    check_bounded,
    check_identified,
    infinite_error,
)
from mdlmodels.complexity.fia._thinned_volume import thinned_integral
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import NARROW_PEAKS, evenly_by_weight
from mdlmodels.problem._domain import StableDomain
from mdlmodels.problem._surface import Surface, flat_edges
from mdlmodels.problem._thinning import Thinning

#: A larger share beyond the reach means a volume that keeps growing; above the second, a doubt.
_INFINITE_TAIL, _DOUBTFUL_TAIL = 0.12, 0.01
#: Predictions with more relative noise than this leave two digits in the volume element.
_NOISY = 1e-7
#: So many typical points meet any part of a model that holds a twentieth of its volume.
_TYPICAL = 24
#: A volume whose error in nats is larger than this comes with a warning.
LARGE_ERROR = 0.25
#: So few contrasts make few enough ridges for the ordinary rules.
_FEW_CONTRASTS = 16
#: A ray's cost hardly grows with a design so large that it is thinned.
_THINNED_RAYS = 20_000
#: By the number of axes across its cone: fewer rays, and the error at which they will do.
_ENOUGH = {1: (4096, 0.024), 2: (8192, 0.085)}
_FEW_ROWS = 200


@dataclass(frozen=True)
class Volume:
    log: float
    #: An estimate of the error of `log`.
    error: float
    #: Reasons why the error may be too small.
    doubts: tuple[str, ...] = ()
    #: Open coordinates of points that are spread as the volume is, if it was integrated.
    typical: Array | None = None


def fisher_volume(
    surface: Surface, found: StableDomain, *, tolerance: float, budget: int | None
) -> Volume:
    """The log volume of a surface."""
    param_map = surface.param_map
    if param_map.size == 0:
        return Volume(0.0, 0.0)
    element = VolumeElement(surface, found, {})
    if not _is_identified_by_few(surface, found):
        check_identified(element, found)
    check_bounded(element, found)
    if (edges := flat_edges(surface)) is not None:
        return Volume(float(np.log(np.abs(np.diag(np.linalg.qr(edges.T, mode="r")))).sum()), 1e-12)
    element, integral = _integrate(element, found, tolerance, budget)
    beyond = np.stack([integral.points < element.reach[0], integral.points > element.reach[1]])
    tails = np.abs(np.einsum("spk,p->sk", beyond, np.nan_to_num(integral.masses, nan=1e300)))
    side, position = np.unravel_index(tails.argmax(), tails.shape)
    axis = element.axes[position]
    if not np.isfinite(integral.value) or tails.max() > _INFINITE_TAIL * integral.value:
        if np.isfinite(integral.value) and found.box[side, axis] != param_map.ends[side, axis]:
            raise breakdown_error(element, found, axis, int(side))
        raise infinite_error(surface, [(axis, int(side))])
    if not integral.value > 0:
        raise ComplexityError(
            f"The Fisher volume over {listing(param_map.names)} is too small to measure. "
            'Fix one of them, or use method="nml".'
        )
    doubts = [integral.doubt] if integral.doubt else []
    if tails.max() > _DOUBTFUL_TAIL * integral.value:
        doubts.append(
            f"{tails.max() / integral.value:.0%} of the volume is extrapolated, since the formula "
            f"cannot be evaluated as {param_map.names[axis]} nears "
            f"{param_map.limit_text(axis, int(side))}; bound it, or change the data's units"
        )
    if found.undefined_at is not None:
        place = param_map.describe(found.undefined_at)
        doubts.append(f"the model is undefined at {place}, and such values count for nothing")
    if found.noise > _NOISY:
        doubts.append(f"the model's predictions carry numerical noise of {found.noise:.0e}")
    error = (integral.error + 1.2 * tails.sum()) / integral.value + 30 * element.step**2
    error += surface.metric.error + _overflowed_share(element, integral)
    chosen = evenly_by_weight(np.abs(integral.masses), _TYPICAL)
    typical = element.locate(integral.points[chosen])[0]
    return Volume(float(np.log(integral.value)), float(error), tuple(doubts), typical)


def _is_identified_by_few(surface: Surface, found: StableDomain) -> bool:
    """What a few rows of a large design identify, all of them do."""
    if len(surface.counts) > 4 * _FEW_ROWS:
        with suppress(ComplexityError):
            check_identified(VolumeElement(Thinning(surface).fixed(_FEW_ROWS), found, {}), found)
            return True
    return False


def _integrate(
    element: VolumeElement, found: StableDomain, tolerance: float, budget: int | None
) -> tuple[VolumeElement, Integral]:
    """The integral, and the element in whose cube its points lie."""
    surface, points = element.surface, budget or element.budget
    if (cone := cone_of(surface, found)) is None:
        if surface.metric.saturates and (
            ridged := ridged_parameters(surface.param_map, surface.points)
        ):
            return covariate_integral(surface, found, ridged, tolerance, budget or points // 8)
        if thinned := thinned_integral(surface, found, tolerance, budget):
            return thinned
        return element, _doubted(element.integrate(tolerance, points), surface, tolerance)
    if cone.scaling.is_bounded or len(cone.index.counts) <= _FEW_CONTRASTS:
        # With few narrow ridges or none, the ordinary rules are the faster and the more precise.
        plain = element.integrate(tolerance, points // 2)
        if plain.error <= 2.5 * tolerance * plain.value:
            return element, plain
    least = 0 if budget else _THINNED_RAYS if cone.is_thinned else min(2 * points, 8192)
    rays, error = _ENOUGH.get(len(cone.axes) if least == _THINNED_RAYS else 0, (0, 0.0))
    enough = rays and max(rays, points // 2), error
    return cone.face, cone_integral(cone, tolerance, max(points // 2, least), enough)


def _doubted(integral: Integral, surface: Surface, tolerance: float) -> Integral:
    """Ordinary rules that do not converge among narrow ridges miss more than they suspect."""
    is_endless = any(np.isinf(p.upper - p.lower) for p in surface.param_map.space.free)
    if (
        surface.metric.saturates
        and is_endless
        and integral.error > max(UNCONVERGED, tolerance) * integral.value
    ):
        return replace(integral, doubt=NARROW_PEAKS)
    return integral


def _overflowed_share(element: VolumeElement, integral: Integral) -> float:
    """The volume that is lost where a formula takes exp(parameter), which ends at about 700."""
    param_map, share = element.surface.param_map, 0.0
    sizes = np.abs(param_map.theta(param_map.close(element.locate(integral.points)[0])))
    for axis in np.flatnonzero(param_map.is_line):
        last = integral.masses[(sizes[:, axis] > 200) & (sizes[:, axis] < 750)].sum()
        if integral.masses[sizes[:, axis] > 900].sum() < 0.01 * last:
            share += min(last / integral.value, 0.01)
    return share
