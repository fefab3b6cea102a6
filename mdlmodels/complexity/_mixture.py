"""A mixture's COMP: FIA with the information that the data would carry if the types were seen.

That is never less than the true information, which is costly and singular where types meet.
Type t then gives π_t·I_t(θ_t), and N subjects give the shares a multinomial's information. With T
types, d_t parameters of type t's own, h_t = (d_t + 1)/2 and S ways to relabel equal types,

    COMP = log V + (T - 1)/2·log(N/2π) + Σ log Γ(h_t) - log Γ(Σ h_t) - log S.

If nothing is shared, log V is the sum of the types' own FIA. With shared parameters φ,

    V = (2π)^(-k/2) ∫ Π_t √det I_t,own · E √det(Σ_t π_t·I_t,φ) dθ dφ,

where I_t,φ is the information on φ that a type's own parameters leave, and the expectation is over
π ~ Dirichlet(h).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from mdlmodels._errors import ComplexityError, NotApplicableError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity._pooled import pooled_complexity, summed
from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.complexity.fia._fia import LARGE_ERROR, TOLERANCE
from mdlmodels.complexity.fia._regularity import check_bounded
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics.integrate._sampling import learn_warp, sample_integral
from mdlmodels.problem._cache import COMPLEXITIES
from mdlmodels.problem._geometry import domain_of, surface_of, with_searched_sigma
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._problem import Problem

METHOD = "fia upper bound"
_NOTE = (
    "A mixture's COMP is an upper bound on FIA: it counts the information that the data would "
    "carry if each subject's type were seen, and so leans toward fewer types."
)
#: For each value of the shared parameters: points of each type's own, and combinations of them.
_OWN_POINTS = 32
_COMBINATIONS = 8
#: A tangent whose relative error is larger than this is rounding noise.
_NOISY_TANGENT = 0.1


def mixture_complexity(
    kernel: Marginal, method: str, notes: bool, options: dict[str, Any]
) -> Complexity:
    if method != "fia":
        raise NotApplicableError("A mixture has no NML here. Its COMP is an upper bound on FIA.")
    bound = _upper_bound(kernel, options)
    if len(kernel.types) == 1:
        return bound
    remarks = [_NOTE]
    if notes:
        names = list(kernel.types)
        dropped = names[-1:] if kernel.shared else [names[kind] for kind in set(kernel.kinds)]
        fewer = ({n: own for n, own in kernel.types.items() if n != name} for name in dropped)
        smaller = max((_upper_bound(kernel.with_parts(own), options) for own in fewer), key=float)
        if smaller.value > bound.value + bound.error + smaller.error:
            remarks.append(
                f"COMP falls from {smaller.value:.2f} to {bound.value:.2f} as a type is added, "
                "which the true complexity cannot. The sample is too small for this approximation."
            )
    return replace(bound, notes=tuple(remarks))


def _upper_bound(kernel: Marginal, options: dict[str, Any]) -> Complexity:
    types = list(kernel.types.values())
    own_sizes = np.array([len(own.space.estimated) - len(kernel.shared) for own in types])
    halves = (own_sizes + 1) / 2
    shares = (len(types) - 1) / 2 * np.log(len(kernel.subjects) / (2 * np.pi))
    shares += gammaln(halves).sum() - gammaln(halves.sum())
    shares -= gammaln(np.bincount(kernel.kinds) + 1).sum()
    shared = set(kernel.shared) if len(types) > 1 else set()
    if shared <= set.intersection(*({p.name for p in own.space.noise} for own in types)):
        parts = [pooled_complexity(types[kind], "fia", False, options) for kind in kernel.kinds]
        volume = summed(parts, "For one type")
        shares += _saved_by_one_sigma(types) if shared else 0
    else:
        volume = _shared_volume(_with_noise_in_metric(kernel), halves, options)
    return replace(volume, value=float(volume.value + shares), method=METHOD)


def _saved_by_one_sigma(types: Sequence[Problem]) -> float:
    """Every type says the same of sigma, which therefore integrates out as in one large model."""
    nobs = types[0].sample.nobs
    sizes = [len(own.space.free) for own in types]
    widest = min(types, key=lambda own: own.space.noise[0].lower)
    apart = sum(own.family.noise_complexity(k, nobs) for own, k in zip(types, sizes, strict=True))
    return widest.family.noise_complexity(sum(sizes), nobs) - apart


def _with_noise_in_metric(kernel: Marginal) -> Marginal:
    """Each type with surfaces that hold all of its information, and no term for the noise apart.

    Such a term, as a normal family has it, is right for a whole determinant, not for one summand.
    """
    for own in kernel.types.values():
        own.family.check_complexity(len(own.space.free))
    if "sigma" in kernel.shared:
        sigmas = [sigma for own in kernel.types.values() if (sigma := own.family.estimated_sigma)]
        kernel = kernel.covering(min(s.lower for s in sigmas), max(s.upper for s in sigmas))
    searched = {own: with_searched_sigma(own.for_new_outcomes()) for own in kernel.types.values()}
    return kernel.with_parts({name: searched[own] for name, own in kernel.types.items()})


class _TypeInformation:
    """A type's information at given values of the shared parameters."""

    def __init__(self, problem: Problem, shared: Sequence[str], rng: np.random.Generator) -> None:
        surface = self._surface = surface_of(problem)
        domain = domain_of(problem)
        self._repeats = problem.counts.mean()
        self._rng = rng
        self._shared = [problem.space.names.index(name) for name in shared]
        self._own = VolumeElement(surface, domain, dict.fromkeys(self._shared, 0.0))
        self._common = VolumeElement(surface, domain, dict.fromkeys(self._own.axes, 0.0))
        whole = VolumeElement(surface, domain, {})
        check_bounded(whole)
        self.budget = whole.budget
        size = len(self._own.axes)
        self._warp = learn_warp(self._pilot, size) if size else None

    def locate_shared(self, points: Array) -> tuple[Array, Array]:
        """Open coordinates of φ, from points of the unit cube; and that map's Jacobian."""
        z, slopes = self._common.locate(points)
        return z[:, self._shared], slopes.prod(axis=1)

    def _pilot(self, points: Array) -> Array:
        common, jacobian = self.locate_shared(self._rng.random((len(points), len(self._shared))))
        volume, information = self._at(common, points)
        return volume * np.sqrt(np.abs(np.linalg.det(information))) * jacobian

    def _at(self, common: Array, points: Array) -> tuple[Array, Array]:
        """√det I_own on the unit cube, shape (m,), and I_φ, shape (m, shared, shared).

        Both are blocks of the triangular factor of the tangents, with the own axes first.
        """
        size = len(self._own.axes)
        axes = [*self._own.axes, *self._shared]
        z, slopes = self._own.locate(points)
        z[:, self._shared] = common
        triangles = []
        for rows in blocks(len(z), self._surface.width):
            tangents, bends = self._surface.tangents(z[rows], axes, self._own.step)
            tangents = np.where(bends[..., None] < _NOISY_TANGENT, tangents, 0)
            padded = np.pad(tangents, ((0, 0), (0, 0), (0, len(axes))))
            triangles.append(np.linalg.qr(padded.transpose(0, 2, 1), mode="r"))
        triangle = np.concatenate(triangles) * np.sqrt(self._repeats)
        volume = np.abs(np.einsum("mkk->mk", triangle)[:, :size].prod(axis=1))
        rest = triangle[:, size:, size:]
        return volume * slopes.prod(axis=1), rest.transpose(0, 2, 1) @ rest

    def sample(self, common: Array) -> tuple[Array, Array]:
        """For each φ, the volume of the own parameters, and I_φ at a few points typical of that."""
        count = len(common)
        size = len(self._own.axes)
        if self._warp is None:
            volume, information = self._at(common, np.empty((count, 0)))
            return volume, information[:, None]
        shifted = (sobol(size, _OWN_POINTS) + self._rng.random((count, 1, size))) % 1
        points, slopes = self._warp(shifted.reshape(-1, size))
        volume, information = self._at(np.repeat(common, _OWN_POINTS, axis=0), points)
        running = (volume * slopes.prod(axis=1)).reshape(count, _OWN_POINTS).cumsum(axis=1)
        marks = self._rng.random((count, _COMBINATIONS, 1)) * running[:, -1, None, None]
        chosen = (running[:, None] < marks).sum(axis=2) + _OWN_POINTS * np.arange(count)[:, None]
        return running[:, -1] / _OWN_POINTS, information[chosen]


def _shared_volume(kernel: Marginal, halves: Array, options: dict[str, Any]) -> Complexity:
    """log V. Given φ, the types' own parameters are independent, and are sampled apart."""
    tolerance = options.get("tolerance") or TOLERANCE
    budget = options.get("max_draws")
    types = sorted((own.fingerprint(), own.counts.mean()) for own in kernel.problems)
    key = "mixture", *types, kernel.shared, tolerance, budget
    return COMPLEXITIES.get(key, partial(_integrate, kernel, halves, tolerance, budget))


def _integrate(kernel: Marginal, halves: Array, tolerance: float, budget: int | None) -> Complexity:
    rng = np.random.default_rng(0)
    by_name = np.argsort(list(kernel.types))
    problems = [kernel.problems[position] for position in by_name]
    distinct = {own: _TypeInformation(own, kernel.shared, rng) for own in dict.fromkeys(problems)}
    types = [distinct[own] for own in problems]

    def density(points: Array) -> Array:
        common, jacobian = types[0].locate_shared(points)
        volumes, informations = zip(*(own.sample(common) for own in types), strict=True)
        shares = rng.dirichlet(halves[by_name], (len(points), _COMBINATIONS)).transpose(2, 0, 1)
        mixed = sum(s[..., None, None] * own for s, own in zip(shares, informations, strict=True))
        return np.prod(volumes, axis=0) * np.sqrt(np.abs(np.linalg.det(mixed))).mean(1) * jacobian

    budget = budget or min(own.budget for own in types) // len(types)
    size = len(kernel.shared)
    integral = sample_integral(density, size, tolerance=tolerance, budget=budget // _OWN_POINTS)
    if not 0 < integral.value < np.inf:
        raise ComplexityError(
            "The mixture is unidentified: some parameter has no effect. Hold it with fixed=."
        )
    value = float(np.log(integral.value) - kernel.first_share / 2 * np.log(2 * np.pi))
    error = float(integral.error / integral.value)
    doubt = ""
    if integral.doubt or error > LARGE_ERROR:
        cause = integral.doubt or "its numerical error is large"
        doubt = f"COMP is uncertain by {error:.2g} or more: {cause}. Narrower bounds may help."
    return Complexity(value, error, METHOD, _doubt=doubt)
