"""The volume of a cone, from rays that are spread evenly and rays that are aimed at its peaks.

The two kinds are combined by the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import dataclass, replace

import numpy as np

from mdlmodels.complexity.fia._cone import Cone
from mdlmodels.complexity.fia._rays import SPACING, Nodes
from mdlmodels.complexity.fia._vertices import GROUPS, Systems, Vertices
from mdlmodels.numerics._arrays import Array, RowArrays, sobol
from mdlmodels.numerics.integrate._cubature import Integral
from mdlmodels.numerics.integrate._sampling import (
    REPLICATES,
    Draws,
    Warp,
    capped,
    evenly_by_weight,
    refine,
    replicated,
)

#: The share of the volume next to rounding noise from which the result is doubted.
_SHAKY = 0.03
#: Aimed rays take levels this many deviations above the pilot's, which hardly sees the high ones.
_HIGHER = 1.6
#: The most systems that are posed for each evenly spread ray.
_MOST_SYSTEMS = 64
#: Beyond so many rays, a count of missed solutions with so many times the effort is cheap.
_MANY_RAYS, _CLOSER = 4096, 6


@dataclass(frozen=True)
class _Rays(RowArrays):
    z: Array
    #: One over the density with which even rays come here.
    stretch: Array
    phase: Array


def cone_integral(cone: Cone, tolerance: float, budget: int, enough: tuple[int, float]) -> Integral:
    """The integral's points lie in the cube of the cone's face. The budgets count rays.

    `enough` is a smaller budget, and the looser tolerance that it takes to stop there.
    """
    sampler = _Sampler(cone, enough[0] or budget)
    counted: tuple[float, float, float] | None = None

    def is_enough(rays: int, error: float) -> bool:
        nonlocal counted
        if 2 * rays > enough[0] and error <= enough[1]:
            return True
        if 4 * rays <= budget or rays <= _MANY_RAYS or sampler.missed(1)[1] < error / 2:
            return False
        # The missed solutions' error matters, and a closer count costs less than the last round.
        missed, noise, _ = counted = sampler.missed(_CLOSER)
        noise /= 1 + missed
        return bool(np.hypot(error, noise) < np.sqrt((error**2 + _CLOSER * noise**2) / 2))

    first = 1024 // sampler.replicates
    integral = refine(sampler.draw, first, tolerance=tolerance, budget=budget, is_enough=is_enough)
    if not integral.value > 0:
        return integral
    missed, noise, unseen = counted or sampler.missed(1)
    thinning, its_error = sampler.thinning()
    missed, doubt = (1 + missed) * thinning - 1, np.hypot(noise + unseen, its_error)
    shaky = sampler.shaky / sampler.total
    integral = replace(
        integral,
        value=integral.value * (1 + missed),
        error=np.hypot(integral.error * (1 + missed), integral.value * doubt)
        + 2 * integral.value * shaky,
    )
    if shaky > _SHAKY:
        return replace(
            integral, doubt=f"{shaky:.0%} of the volume borders on rounding noise or overflow"
        )
    return integral


class _Sampler:
    def __init__(self, cone: Cone, budget: int) -> None:
        self._cone, sides = cone, len(cone.axes)
        # Many axes, or a ray's own sample of the design, undo the evenness of long runs. Many
        # short ones then measure the same error more sharply.
        self.replicates = REPLICATES * (4 if sides + cone.is_thinned > 2 else 1)
        self._warp, size = Warp.identity(sides), int(np.clip(budget // 16, 192, 256 * 2**sides))
        for attempt in range(3 if budget < 4096 else 4):
            pilot = sobol(sides + 1, size, 100 + attempt)
            rays = self._even(pilot)[1]
            nodes = cone.nodes(rays.z, rays.phase)
            weights = nodes.total(nodes.mass, size) * rays.stretch
            cone.learn(rays.z, nodes, capped(weights))
            self._warp = self._warp.matched(pilot[:, :-1], capped(weights))
        self._vertices: Vertices | None = None
        self._systems = 0
        # Along one axis, even rays resolve the peaks, if there are enough for each contrast.
        if (sides > 1 or budget < 20 * len(cone.index.counts)) and weights.any():
            shares = np.nan_to_num(rays.stretch * capped(weights) / weights)
            self._aim(nodes, nodes.mass * shares[nodes.ray])
        #: The weight of all rays so far, and of their nodes that border on noise.
        self.total, self.shaky, self._posed = 0.0, 0.0, 0
        self._spread: list[tuple[_Rays, Array]] = []
        self._solved: list[tuple[Systems, Array]] = []

    def _even(self, uniform: Array) -> tuple[Array, _Rays]:
        """Places on the face, and their rays."""
        images, slopes = self._warp(uniform[:, :-1])
        z, stretch, phase = self._cone.locate(images, uniform[:, -1])
        return images, _Rays(z, stretch * slopes.prod(axis=1), phase)

    def _aimed(self, solved: Systems) -> tuple[Array, _Rays]:
        """The same for solutions, each of which is a node of its ray."""
        images = self._cone.face.place(solved.z)
        slopes = self._warp(self._warp.invert(images))[1]
        stretch = self._cone.locate(images, images[:, 0])[1] * slopes.prod(axis=1)
        return images, _Rays(solved.z, stretch, solved.level / SPACING % 1)

    def _aim(self, nodes: Nodes, weights: Array) -> None:
        cone, sides = self._cone, len(self._cone.axes)
        mean = np.average(nodes.level, weights=weights)
        deviation = max(np.sqrt(np.average((nodes.level - mean) ** 2, weights=weights)), 1.2)
        size = int(np.clip(1e6 // len(cone.index.counts), 1, 8 * 2 ** min(sides - 1, 4)))
        uniform = sobol(sides + 1, GROUPS * size, 99)
        starts = cone.locate(self._warp(uniform[:, :-1])[0], uniform[:, -1])[0]
        vertices = Vertices(cone, starts, mean + _HIGHER * deviation, 0.9 * deviation)
        self._vertices, self._systems = vertices, min(sides, 2)
        if sides > 2 and cone.index.link.broadcasts:  # about one solution for each even ray
            probe = sobol(vertices.dimensions, 32 * 2 ** min(sides, 6), 98)
            success = max(len(vertices.solutions(probe)) / len(probe), 1 / _MOST_SYSTEMS)
            self._systems = 2 ** round(-np.log2(success))

    def draw(self, done: int, count: int) -> Draws:
        cone, vertices = self._cone, self._vertices
        uniform, replicates = replicated(len(cone.axes) + 1, done, count, self.replicates)
        images, rays = self._even(uniform)
        even = Draws(images, self._weigh(rays, None), replicates)
        self._spread.append((rays, even.weights))
        if vertices is None:
            return even
        span = done * self._systems, count * self._systems
        uniform, replicates = replicated(vertices.dimensions, *span, self.replicates)
        solved = vertices.solutions(uniform)
        self._posed += len(uniform)
        if not len(solved):
            return even
        images, rays = self._aimed(solved)
        self._solved.append((solved, weights := self._weigh(rays, solved)))
        return Draws.join([even, Draws(images, weights, replicates[solved.number])])

    def _factors(self, rays: _Rays, solved: Systems | None, nodes: Nodes) -> Array:
        """From each ray's mass to its weight."""
        if self._vertices is None:
            return rays.stretch
        density = 1 / rays.stretch + self._systems * self._vertices.density(rays.z, nodes)
        return (1 if solved is None else self._vertices.shares(solved, nodes)) / density

    def _weigh(self, rays: _Rays, solved: Systems | None) -> Array:
        nodes = self._cone.nodes(rays.z, rays.phase)
        factors = self._factors(rays, solved, nodes) * self._cone.correction(rays.z, nodes)
        masses = nodes.mass * factors[nodes.ray]
        self.total += masses.sum()
        self.shaky += masses[nodes.is_shaky].sum()
        return nodes.total(masses, len(rays))

    def thinning(self) -> tuple[float, float]:
        """The volume on all design points over that on each ray's sample of them, and its error.

        Whole weights are compared, since a sample that misses a ray's mass misses its density too.
        """
        if not self._cone.is_thinned:
            return 1.0, 0.0
        even = _Rays.join([rays for rays, _ in self._spread])
        weights = np.concatenate([weights for _, weights in (*self._spread, *self._solved)])
        chosen = evenly_by_weight(weights, count := int(np.clip(len(weights) // 100, 32, 256)))
        ratios = self._thinning_ratios(even.take(chosen[chosen < len(even)]), None)
        if (aimed := chosen[chosen >= len(even)] - len(even)).size:
            solved = Systems.join([systems for systems, _ in self._solved]).take(aimed)
            ratios = np.append(ratios, self._thinning_ratios(self._aimed(solved)[1], solved))
        return float(ratios.mean()), float(3 * ratios.std() / np.sqrt(count))

    def _thinning_ratios(self, rays: _Rays, solved: Systems | None) -> Array:
        if not len(rays):
            return np.empty(0)
        both = (self._cone.nodes(rays.z, rays.phase, thinned=is_few) for is_few in (False, True))
        whole, thinned = (
            nodes.total(nodes.mass, len(rays)) * self._factors(rays, solved, nodes)
            for nodes in both
        )
        return np.asarray(whole / thinned)

    def missed(self, effort: int) -> tuple[float, float, float]:
        """The volume of solutions that their one start did not find, and two errors; all relative.

        A sample of the solutions is sought again from every group. Each stands for as many as
        its chance of being found implies (Horvitz and Thompson 1952). The first error is that of
        the sample, and the second allows for solutions that no group finds.
        """
        if self._vertices is None or not self._solved:
            return 0.0, 0.0, 0.0
        solved = Systems.join([systems for systems, _ in self._solved])
        weights = np.concatenate([weights for _, weights in self._solved])
        count = effort * int(np.clip(self._posed // (6 * GROUPS), 32, 4000))
        chosen, repeats = np.unique(evenly_by_weight(weights, count), return_counts=True)
        times = self._vertices.times_found(solved.take(chosen)).repeat(repeats)
        extra, share = GROUPS / times - 1, weights.sum() / self.total
        # Those that only one group finds suggest how many none does.
        unseen = GROUPS / 2 * np.mean(times == 1)
        return share * extra.mean(), share * 3 * extra.std() / np.sqrt(count), share * unseen
