"""The volume of a cone, from rays that are spread evenly and rays that are aimed at its peaks.

The two kinds are combined by the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import replace

import numpy as np

from mdlmodels.complexity.fia._cone import Cone
from mdlmodels.complexity.fia._rays import SPACING, Nodes
from mdlmodels.complexity.fia._vertices import GROUPS, Systems, Vertices
from mdlmodels.numerics._arrays import Array, sobol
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


def cone_integral(cone: Cone, tolerance: float, budget: int, enough: tuple[int, float]) -> Integral:
    """The integral's points lie in the cube of the cone's face. The budgets count rays."""
    sampler = _Sampler(cone, enough[0] or budget)
    integral = refine(
        sampler.draw, 1024 // sampler.replicates, tolerance=tolerance, budget=budget, enough=enough
    )
    if not integral.value > 0:
        return integral
    missed, doubt = sampler.missed()
    thinning, its_error = sampler.thinning()
    missed, doubt = (1 + missed) * thinning - 1, np.hypot(doubt, its_error)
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
            _, z, stretch, _, nodes = self._rays(pilot)
            weights = nodes.total(nodes.mass, size) * stretch
            cone.learn(z, nodes, capped(weights))
            self._warp = self._warp.matched(pilot[:, :-1], capped(weights))
        self._vertices: Vertices | None = None
        self._systems = 0
        # Along one axis, even rays resolve the peaks, if there are enough for each contrast.
        if (sides > 1 or budget < 20 * len(cone.index.counts)) and weights.any():
            shares = np.nan_to_num(stretch * capped(weights) / weights)
            self._aim(nodes, nodes.mass * shares[nodes.ray])
        #: The weight of all rays so far, and of their nodes that border on noise.
        self.total, self.shaky, self._posed = 0.0, 0.0, 0
        self._rays_drawn: list[tuple[Array, ...]] = []
        self._solved: list[tuple[Systems, Array]] = []

    def _rays(self, uniform: Array) -> tuple[Array, Array, Array, Array, Nodes]:
        """Places on the face, open coordinates, one over their density, phases, and the nodes."""
        images, slopes = self._warp(uniform[:, :-1])
        z, stretch, phase = self._cone.locate(images, uniform[:, -1])
        return images, z, stretch * slopes.prod(axis=1), phase, self._cone.nodes(z, phase)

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
        images, z, stretch, phase, nodes = self._rays(uniform)
        even = Draws(images, self._weigh(z, stretch, phase, nodes, 1.0), replicates)
        if vertices is None:
            return even
        span = done * self._systems, count * self._systems
        uniform, replicates = replicated(vertices.dimensions, *span, self.replicates)
        solved = vertices.solutions(uniform)
        self._posed += len(uniform)
        if not len(solved):
            return even
        images = cone.face.place(solved.z)
        slopes = self._warp(self._warp.invert(images))[1]
        stretch = cone.locate(images, images[:, 0])[1] * slopes.prod(axis=1)
        nodes = cone.nodes(solved.z, phase := solved.level / SPACING % 1)
        weights = self._weigh(solved.z, stretch, phase, nodes, vertices.shares(solved, nodes))
        self._solved.append((solved, weights))
        return Draws.join([even, Draws(images, weights, replicates[solved.number])])

    def _weigh(
        self, z: Array, stretch: Array, phase: Array, nodes: Nodes, shares: Array | float
    ) -> Array:
        density = 1 / stretch
        if self._vertices is not None:
            density += self._systems * self._vertices.density(z, nodes)
        masses = nodes.mass * (shares / density * self._cone.correction(z, nodes))[nodes.ray]
        self.total += masses.sum()
        self.shaky += masses[nodes.is_shaky].sum()
        weights = nodes.total(masses, len(z))
        if self._cone.is_thinned:
            self._rays_drawn.append((z, phase, nodes.total(nodes.mass, len(z)), weights))
        return weights

    def thinning(self) -> tuple[float, float]:
        """The volume on all design points over that on each ray's sample of them, and its error."""
        if not self._rays_drawn:
            return 1.0, 0.0
        z, phase, masses, weights = map(np.concatenate, zip(*self._rays_drawn, strict=True))
        chosen = evenly_by_weight(weights, count := int(np.clip(len(z) // 100, 32, 256)))
        whole = self._cone.nodes(z[chosen], phase[chosen], thinned=False)
        ratios = whole.total(whole.mass, count) / masses[chosen]
        return float(ratios.mean()), float(3 * ratios.std() / np.sqrt(count))

    def missed(self) -> tuple[float, float]:
        """The volume of solutions that their one start did not find, and its error; both relative.

        A sample of the solutions is sought again from every group. Each stands for as many as
        its chance of being found implies (Horvitz and Thompson 1952).
        """
        if self._vertices is None or not self._solved:
            return 0.0, 0.0
        solved = Systems.join([systems for systems, _ in self._solved])
        weights = np.concatenate([weights for _, weights in self._solved])
        count = int(np.clip(self._posed // (6 * GROUPS), 32, 4000))
        times = self._vertices.times_found(solved.take(evenly_by_weight(weights, count)))
        extra, share = GROUPS / times - 1, weights.sum() / self.total
        # Those that only one group finds suggest how many none does.
        unseen = GROUPS / 2 * np.mean(times == 1)
        return share * extra.mean(), share * (3 * extra.std() / np.sqrt(count) + unseen)
