"""A mixture's COMP: FIA with the information that the data would carry if the types were seen.

That is never less than the true information, which is costly and singular where types meet.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from mdlmodels._errors import ApproximationWarning, ComplexityError, NotApplicableError, warn
from mdlmodels.complexity._complexity import Complexity, doubt_of
from mdlmodels.complexity._methods import complexity_of, resolve_method
from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.complexity.fia._fia import TOLERANCE
from mdlmodels.complexity.fia._regularity import check_bounded
from mdlmodels.complexity.fia._volume import LARGE_ERROR
from mdlmodels.families.latent._censored import CensoredFamily
from mdlmodels.numerics._arrays import Array, blocks, sobol
from mdlmodels.numerics._progress import progress
from mdlmodels.numerics.integrate._sampling import learn_warp, sample_integral
from mdlmodels.problem._cache import COMPLEXITIES
from mdlmodels.problem._geometry import domain_of, surface_of
from mdlmodels.problem._mixture import MixtureProblem
from mdlmodels.problem._problem import Problem

METHOD = "fia upper bound"
_NOTE = (
    "A mixture's COMP is an upper bound on FIA: it counts the information that the data would "
    "carry if each subject's type were seen, and so leans toward fewer types."
)
#: For each value of the shared parameters: points of each type's own, and combinations of them.
_INNER, _COMBINATIONS = 32, 8


@progress("COMP")
def mixture_complexity(
    problem: MixtureProblem, method: str | None, *, notes: bool, **options: Any
) -> Complexity:
    if resolve_method(problem.reference, method) != "fia":
        raise NotApplicableError("A mixture has no NML here. Its COMP is an upper bound on FIA.")
    found = _bound(problem, options)
    remarks = [_NOTE] if len(problem.given) > 1 else []
    if notes and len(problem.given) > 1:
        names = (
            problem.names[-1:]
            if problem.shared
            else [problem.names[kind] for kind in set(problem.kinds)]
        )
        fewer = (
            problem.with_types({n: p for n, p in problem.given.items() if n != name})
            for name in names
        )
        smaller = max((_bound(each, options) for each in fewer), key=float)
        if smaller.value > found.value + found.error + smaller.error:
            remarks.append(
                f"COMP falls from {smaller.value:.2f} to {found.value:.2f} as a type is added, "
                "which the true complexity cannot. The sample is too small for this approximation."
            )
    if doubt := doubt_of(found):
        warn(f"Mixture: {doubt}", ApproximationWarning)
    return replace(found, notes=(*remarks, *filter(None, [doubt])))


def _bound(problem: MixtureProblem, options: dict[str, Any]) -> Complexity:
    types, count = list(problem.given.values()), len(problem.given)
    own = np.array([len(each.space.estimated) - len(problem.shared) for each in types])
    halves = (own + 1) / 2
    shares = (count - 1) / 2 * np.log(len(problem.subjects) / (2 * np.pi))
    shares += (
        gammaln(halves).sum()
        - gammaln(halves.sum())
        - gammaln(np.bincount(problem.kinds) + 1).sum()
    )
    if (
        count > 1
        and problem.shared
        and not (problem.shared == ("sigma",) and all(each.space.noise for each in types))
    ):
        found = _shared_integral(_searching_sigma(problem), halves, options)
        return replace(found, value=float(found.value + shares))
    parts = [
        complexity_of(types[kind], "fia", notes=False, quiet=True, **options)
        for kind in problem.kinds
    ]
    value = sum(part.value for part in parts)
    if count > 1 and problem.shared:  # every type says the same of sigma, which integrates out
        n, lowest = problem.sample.nobs, min(types, key=lambda each: each.space.noise[0].lower)
        value -= sum(each.family.noise_complexity(k, n) for each, k in zip(types, own, strict=True))
        value += lowest.family.noise_complexity(own.sum(), n)
    doubt = next((f"For one type, {doubt}" for part in parts if (doubt := doubt_of(part))), "")
    return Complexity(
        float(value + shares), sum(part.error for part in parts), METHOD, _doubt=doubt
    )


def _searching_sigma(problem: MixtureProblem) -> MixtureProblem:
    """With any sigma as an ordinary parameter, in the range that COMP uses."""
    for each in problem.given.values():
        each.family.check_complexity(len(each.space.free))
    sigmas = [sigma for each in problem.given.values() if (sigma := each.family.estimated_sigma)]

    def converted(each: Problem) -> Problem:
        if (sigma := each.family.estimated_sigma) is None:
            return each
        floor = min(s.lower for s in sigmas) if "sigma" in problem.shared else sigma.lower
        theory = replace(
            each.theory, settings={**each.theory.settings, "noise_range": (floor, sigma.upper)}
        )
        return Problem.pose(
            theory, each.sample, CensoredFamily(None, None) if each.space.noise else each.family
        )

    found = {kind: converted(problem.given[problem.names[kind]]) for kind in set(problem.kinds)}
    return problem.with_types(
        {n: found[k] for n, k in zip(problem.names, problem.kinds, strict=True)}
    )


class _Type:
    """A type's information at given values of the shared parameters."""

    def __init__(self, problem: Problem, shared: Sequence[str], rng: np.random.Generator) -> None:
        self._problem, self._rng, names = problem, rng, problem.space.names
        self.shared = [names.index(name) for name in shared]
        self._own = VolumeElement(
            surface_of(problem), domain_of(problem), dict.fromkeys(self.shared, 0.0)
        )
        self.common = VolumeElement(
            surface_of(problem), domain_of(problem), dict.fromkeys(self._own.axes, 0.0)
        )
        check_bounded(
            VolumeElement(surface_of(problem), domain_of(problem), {}), domain_of(problem)
        )
        size = len(self._own.axes)

        def pilot(points: Array) -> Array:
            z, slopes = self.common.locate(rng.random((len(points), len(shared))))
            volume, information = self._at(z[:, self.shared], points)
            return volume * np.sqrt(np.abs(np.linalg.det(information))) * slopes.prod(axis=1)

        self._warp = learn_warp(pilot, size) if size else None

    def _at(self, common: Array, points: Array) -> tuple[Array, Array]:
        """The element of its own parameters, and the information that they leave on the others."""
        surface, size = surface_of(self._problem), len(self._own.axes)
        z, slopes = self._own.locate(points)
        z[:, self.shared], parts = common, []
        for rows in blocks(len(z), surface.width):
            tangents, bends = surface.tangents(
                z[rows], [*self._own.axes, *self.shared], self._own.step
            )
            tangents = np.where((bends < 0.1)[..., None], tangents, 0) * np.sqrt(
                self._problem.counts.mean()
            )
            padded = np.pad(tangents, ((0, 0), (0, 0), (0, z.shape[1])))
            parts.append(np.linalg.qr(padded.transpose(0, 2, 1), mode="r"))
        triangle = np.concatenate(parts)
        rest = triangle[:, size:, size:]
        volume = np.abs(np.einsum("mkk->mk", triangle)[:, :size].prod(axis=1)) * slopes.prod(axis=1)
        return volume, rest.transpose(0, 2, 1) @ rest

    def sample(self, common: Array) -> tuple[Array, Array]:
        """For each row its own volume, and the information at a few points typical of that."""
        count, size = len(common), len(self._own.axes)
        if self._warp is None:
            volume, information = self._at(common, np.empty((count, 0)))
            return volume, information[:, None]
        shifted = (sobol(size, _INNER) + self._rng.random((count, 1, size))) % 1
        images, slopes = self._warp(shifted.reshape(-1, size))
        volume, information = self._at(np.repeat(common, _INNER, axis=0), images)
        running = (volume * slopes.prod(axis=1)).reshape(count, _INNER).cumsum(axis=1)
        marks = self._rng.random((count, _COMBINATIONS, 1)) * running[:, -1, None, None]
        chosen = (running[:, None] < marks).sum(axis=2) + _INNER * np.arange(count)[:, None]
        return running[:, -1] / _INNER, information[chosen]


def _shared_integral(problem: MixtureProblem, halves: Array, options: dict[str, Any]) -> Complexity:
    """Given the shared values, the types' own parameters are independent, and sampled apart."""
    tolerance, budget = options.get("tolerance") or TOLERANCE, options.get("max_draws")

    def compute() -> Complexity:
        rng, order = np.random.default_rng(0), np.argsort(problem.names)
        kinds = {
            kind: _Type(problem.types[kind], problem.shared, rng)
            for kind in dict.fromkeys(np.array(problem.kinds)[order].tolist())
        }
        types = [kinds[problem.kinds[j]] for j in order]

        def density(points: Array) -> Array:
            z, slopes = types[0].common.locate(points)
            volumes, informations = zip(
                *(each.sample(z[:, types[0].shared]) for each in types), strict=True
            )
            shares = rng.dirichlet(halves[order], (len(z), _COMBINATIONS)).transpose(2, 0, 1)
            mixed = sum(s[..., None, None] * i for s, i in zip(shares, informations, strict=True))
            roots = np.sqrt(np.abs(np.linalg.det(mixed))).mean(axis=1)
            return np.prod(volumes, axis=0) * roots * slopes.prod(axis=1)

        most = budget or min(
            VolumeElement(surface_of(p), domain_of(p), {}).budget for p in problem.types
        ) // len(types)
        integral = sample_integral(
            density, len(problem.shared), tolerance=tolerance, budget=most // _INNER
        )
        if not 0 < integral.value < np.inf:
            raise ComplexityError(
                "The mixture is unidentified: some parameter has no effect. Hold it with fixed=."
            )
        value = float(np.log(integral.value) - problem.size / 2 * np.log(2 * np.pi))
        error = float(integral.error / integral.value)
        doubt = integral.doubt or "its numerical error is large" * (error > LARGE_ERROR)
        return Complexity(
            value,
            error,
            METHOD,
            _doubt=doubt
            and f"COMP is uncertain by {error:.2g} or more: {doubt}. Narrower bounds may help.",
        )

    key = sorted((each.fingerprint(), each.counts.mean()) for each in problem.types)
    return COMPLEXITIES.get(("mixture", *key, problem.shared, tolerance, budget), compute)
