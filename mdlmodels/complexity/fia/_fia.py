"""Rissanen's (1996) approximation to the complexity, and the choice of a rule for its integral.

With k parameters, n observations and the Fisher information I per observation,

    FIA = k/2 log(n / 2 pi) + log V,    V = integral of sqrt(det I(theta)) d theta.

V is the *Fisher volume*. That of a linear logit or probit may be a product of smaller ones
(`_blocks`). `_regularity` checks that any other exists. Each is found by the first of these that
applies:

1. A bounded linear model is a flat box, whose volume is a determinant.
2. A choice model with a sensitivity is integrated along rays (`_cone`, `_cone_volume`), those of a
   logit that stands in for it if need be (`_surrogate`, `_hidden_index`).
3. A parameter with covariates behind a saturating link is sampled on its ridges
   (`_covariate_volume`).
4. A large design is integrated on a few of its rows (`_ratios`).
5. All else gets cubature or quasi-Monte Carlo (`_element`).
"""

from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np

from mdlmodels._errors import ComplexityError, InfiniteComplexityError, listing
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._blocks import Block, linear_blocks
from mdlmodels.complexity.fia._cone_volume import EarlyStop, cone_integral
from mdlmodels.complexity.fia._covariate_volume import covariate_integral
from mdlmodels.complexity.fia._element import VolumeElement, element_of, is_unconverged
from mdlmodels.complexity.fia._ratios import thinned_integral
from mdlmodels.complexity.fia._regularity import (
    breakdown_error,
    check_bounded,
    check_identified,
    check_poles,
    equivalent_points,
    infinite_error,
)
from mdlmodels.complexity.fia._surrogate import cone_of
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import NARROW_PEAKS, evenly_by_weight
from mdlmodels.problem._geometry import domain_of, outline_of, rough_axes_of, shared_complexity
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import finely_jumping_axes
from mdlmodels.problem._surface import flat_edges

#: The error that FIA aims for, in nats: the paper's tables have two decimals.
TOLERANCE = 2e-3
#: A volume whose error in nats is larger than this comes with a warning.
LARGE_ERROR = 0.25
#: A larger extrapolated share means a volume that keeps growing.
_INFINITE_TAIL = 0.12
#: A larger one than this could show in the second decimal, and earns a doubt.
_DOUBTFUL_TAIL = 0.01
#: An extrapolated tail may be wrong by all of itself, and a little more.
_TAIL_ERROR = 1.2
#: A central difference is wrong by a multiple of its squared step. This one is generous.
_TRUNCATION = 30
#: Predictions with more relative noise than this leave two digits in the volume element.
_NOISY = 1e-7
#: exp(parameter) overflows at 710, and the last stretch before that starts here.
_NEAR_OVERFLOW = 200
#: It ends here.
_AT_OVERFLOW = 750
#: A parameter so large is well beyond it.
_PAST_OVERFLOW = 900
#: A mass that drops to this share there was cut off. No larger share of the volume counts as lost.
_CUT_OFF = 0.01
#: So many typical points meet any part of a model that holds a twentieth of its volume.
_TYPICAL = 24
#: So few contrasts make few enough ridges for the general rules.
_FEW_CONTRASTS = 16
#: Their result stands within so many tolerances, which rays would hardly better.
_NEARLY = 2.5
#: One ray's derivatives, of each contrast in each parameter, fit in a gigabyte up to this many.
_MOST_SLOPES = 3e6
#: The rays that a costly design still gets.
_FEWEST_RAYS = 8192
#: A thinned design gets more, since a ray's cost stops growing with the design.
_THINNED_RAYS = 20_000
#: For a thinned design, by the number of axes across its cone. These trade time against error.
_EARLY_STOPS = {1: EarlyStop(rays=4096, error=0.024), 2: EarlyStop(rays=8192, error=0.085)}


@dataclass(frozen=True)
class Volume:
    """The Fisher volume of a problem's surface."""

    log: float
    #: An estimate of the error of `log`.
    error: float
    #: Reasons why the error may be too small.
    doubts: tuple[str, ...] = ()


def fia(
    problem: Problem, tolerance: float = TOLERANCE, max_draws: int | None = None, **_: Any
) -> Complexity:
    """FIA with its error and its doubts. The options of the NML are ignored."""
    volume = volume_of(problem, tolerance, max_draws)
    value = float(fia_from_volume(problem, volume.log, problem.param_map.size, problem.sample.nobs))
    if not np.isfinite(value):
        raise ComplexityError("The complexity is not finite. Check the parameters' ranges.")
    doubt = ""
    if volume.doubts:
        doubt = (
            f"COMP = {value:.3f} may be off by more than its error of {volume.error:.2g}: "
            f"{'; '.join(volume.doubts)}. Narrower bounds may help."
        )
    elif volume.error > max(LARGE_ERROR, tolerance):
        doubt = (
            f"COMP = {value:.2f} has a large numerical error, {volume.error:.2g}. Narrower "
            'bounds make the integral easier, and so may method="nml".'
        )
    return Complexity(value, volume.error, "fia", _doubt=doubt)


def fia_from_volume(problem: Problem, log_volume: Any, k: int, nobs: float) -> Any:
    """FIA from the log volume of k dimensions of the problem's surface, or from an array of them.

    The surface's metric sums over the design points with a mean weight of one, so the mean count
    of a point takes the place of n. The family adds the part of an estimated sigma.
    """
    per_dimension = np.log(problem.counts.mean() / (2 * np.pi)) / 2
    return log_volume + k * per_dimension + problem.family.noise_complexity(k, nobs)


def volume_of(problem: Problem, tolerance: float = TOLERANCE, budget: int | None = None) -> Volume:
    """The volume, computed once for equal problems. A `budget` of points replaces the default."""
    key = "volume", tolerance, budget
    contrasts = comb(problem.likelihood.classes, 2) * len(problem.counts)
    if budget is None and contrasts * len(problem.space.free) > _MOST_SLOPES:
        raise ComplexityError(
            f"FIA for {len(problem.space.free)} parameters and {contrasts:,} pairs of alternatives "
            'could take over a gigabyte of memory. Use method="rnml" for a regression, or give '
            "max_draws= to go ahead."
        )

    def compute() -> Volume:
        parts = [block_volume(block, tolerance, budget) for block in linear_blocks(problem)]
        if not parts:
            return _volume_despite_jumps(problem, tolerance, budget)
        doubts = tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
        return Volume(sum(part.log for part in parts), sum(part.error for part in parts), doubts)

    return shared_complexity(problem, key, compute)


def block_volume(block: Block, tolerance: float, budget: int | None) -> Volume:
    if (log := block.closed_form()) is not None:
        return Volume(log, error=1e-12)
    element, integral = _integrate(block.element(), tolerance, budget)
    error, doubts = _error_of(element, integral)
    return Volume(np.log(integral.value), error, tuple(doubts))


def _volume_despite_jumps(problem: Problem, tolerance: float, budget: int | None) -> Volume:
    """A jump in the predictions has no volume, so it earns a doubt, or explains a failure."""
    check_poles(problem)
    domain = domain_of(problem)
    axes = {rough.axis for rough in rough_axes_of(problem) if rough.kind == "jump"}
    if domain.noise <= _NOISY:  # more noise looks like jumps, and earns a doubt of its own
        axes.update(finely_jumping_axes(problem.param_map, outline_of(problem), domain.box))
    jumping = listing(problem.param_map.names[axis] for axis in sorted(axes))
    try:
        volume = _fisher_volume(problem, tolerance, budget)
    except ComplexityError as error:
        if not jumping or isinstance(error, InfiniteComplexityError):
            raise
        raise ComplexityError(
            f"FIA is undefined: the predictions jump with {jumping}, so there is no Fisher "
            'information. Use method="nml".'
        ) from None
    if not jumping:
        return volume
    doubt = f'the predictions jump with {jumping}, which only method="nml" can count'
    return replace(volume, doubts=(*volume.doubts, doubt))


def _fisher_volume(problem: Problem, tolerance: float, budget: int | None) -> Volume:
    """Integrate, and judge the integral."""
    element = element_of(problem)
    surface = element.surface
    domain = element.domain
    param_map = element.param_map
    if not param_map.size:
        return Volume(0.0, 0.0)
    check_identified(element)
    check_bounded(element)
    edges = flat_edges(surface)
    if edges is not None:
        heights = np.diag(np.linalg.qr(edges.T, mode="r"))
        return Volume(np.log(abs(heights)).sum(), error=1e-12)

    element, integral = _integrate(element, tolerance, budget)
    error, doubts = _error_of(element, integral)
    if domain.undefined_at is not None:
        place = param_map.describe(domain.undefined_at)
        doubts.append(f"the model is undefined at {place}, and such values count for nothing")
    if domain.noise > _NOISY:
        doubts.append(f"the model's predictions carry numerical noise of {domain.noise:.0e}")

    chosen = evenly_by_weight(abs(integral.masses), _TYPICAL)
    typical = element.locate(integral.points[chosen])[0]
    if not surface.metric.saturates:  # the volume may lead to a pole that the first look missed
        check_poles(problem, through=typical[_TYPICAL // 2])
    if pair := equivalent_points(problem, typical):
        first, second = map(param_map.describe, pair)
        doubts.append(
            f"({first}) and ({second}) give the same predictions, which FIA counts twice; rule "
            'one out with ordered= or bounds=, or use method="nml"'
        )
    return Volume(np.log(integral.value), float(error), tuple(doubts))


def _integrate(
    element: VolumeElement, tolerance: float, budget: int | None
) -> tuple[VolumeElement, Integral]:
    """The element in whose cube the integral's points lie, and the integral by the best rule."""
    cone = cone_of(element)
    if cone is None:
        return element, _integrate_without_cone(element, tolerance, budget)
    rays = (budget or element.budget) // 2
    if cone.scaling.is_bounded or len(cone.index.counts) <= _FEW_CONTRASTS:
        # With few narrow ridges or none, the general rules are the faster and the more precise.
        integral = element.integrate(tolerance, rays)
        if integral.error <= _NEARLY * tolerance * integral.value:
            return element, integral
    early_stop = None
    if budget is None and cone.is_thinned:
        if early_stop := _EARLY_STOPS.get(len(cone.axes)):
            early_stop = replace(early_stop, rays=max(rays, early_stop.rays))
        rays = max(rays, _THINNED_RAYS)
    elif budget is None:
        rays = max(rays, min(2 * element.budget, _FEWEST_RAYS))
    return cone.face, cone_integral(cone, tolerance, rays, early_stop)


def _integrate_without_cone(
    element: VolumeElement, tolerance: float, budget: int | None
) -> Integral:
    """By the rule for covariates, that for large designs, or else the general ones."""
    saturates = element.surface.metric.saturates
    special_rule = covariate_integral if saturates else thinned_integral
    if integral := special_rule(element, tolerance, budget):
        return integral
    integral = element.integrate(tolerance, budget or element.budget)
    is_unbounded = np.isinf(element.param_map.space.bounds).any()
    if saturates and is_unbounded and is_unconverged(integral, tolerance):
        # Among narrow ridges, the general rules miss more than they suspect.
        return replace(integral, doubt=NARROW_PEAKS)
    return integral


def _error_of(element: VolumeElement, integral: Integral) -> tuple[float, list[str]]:
    """The error of the log volume, and the doubts about it.

    It adds the rule's own, all that is extrapolated beyond the stable domain, and those of the
    finite differences and of the information itself.
    """
    tail, doubts = _extrapolated_share(element, integral)
    error = integral.error / integral.value + _TAIL_ERROR * tail + _TRUNCATION * element.step**2
    error += element.surface.metric.error + _overflowed_share(element, integral)
    return float(error), doubts


def _extrapolated_share(element: VolumeElement, integral: Integral) -> tuple[float, list[str]]:
    """The share of the volume beyond the stable domain, and the doubts about the integral.

    Raise if the volume is infinite or zero, or if too much of it lies beyond one end of an axis.
    """
    param_map = element.param_map
    low, high = element.box
    is_beyond = [integral.points < low, integral.points > high]
    masses = np.nan_to_num(integral.masses, nan=1e300)  # an undefined mass marks the guilty end
    tails = abs(np.einsum("spd,p->sd", is_beyond, masses))
    side, position = divmod(int(tails.argmax()), len(low))
    axis = element.axes[position]
    if not np.isfinite(integral.value):
        raise infinite_error(param_map, [(axis, side)])
    if tails.max() > _INFINITE_TAIL * integral.value:
        raise breakdown_error(element, axis, side)
    if integral.value <= 0:
        raise ComplexityError(
            f"The Fisher volume over {listing(param_map.names)} is too small to measure. "
            'Fix one of them, or use method="nml".'
        )
    shares = tails / integral.value
    doubts = [integral.doubt] if integral.doubt else []
    if shares.max() > _DOUBTFUL_TAIL:
        doubts.append(
            f"{shares.max():.0%} of the volume is extrapolated, since the formula "
            f"cannot be evaluated as {param_map.names[axis]} nears "
            f"{param_map.limit_text(axis, side)}; bound it, or change the data's units"
        )
    return shares.sum(), doubts


def _overflowed_share(element: VolumeElement, integral: Integral) -> float:
    """The share of the volume that is lost where a formula takes exp(parameter).

    Where the mass ends abruptly at the overflow, about as much is taken to be lost as lies just
    before it.
    """
    param_map = element.param_map
    z = element.locate(integral.points)[0]
    theta = param_map.theta(param_map.close(z))
    share = 0.0
    for sizes in abs(theta.T[param_map.is_line]):
        is_near = (sizes > _NEAR_OVERFLOW) & (sizes < _AT_OVERFLOW)
        before = integral.masses[is_near].sum()
        beyond = integral.masses[sizes > _PAST_OVERFLOW].sum()
        if beyond < _CUT_OFF * before:
            share += min(before / integral.value, _CUT_OFF)
    return share
