"""Rays that pass through a cone's peaks, found by solving for indifference on a few contrasts.

A *vertex* is a point at which d contrasts are indifferent, with d axes across the cone. A *system*
of equations draws d contrasts, a level and a small advantage for each, and Newton's method finds
where the model has them. By the Cauchy-Binet formula the solutions, each weighted by its contrasts'
share in the element across the ray, are spread like that element.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy.special import expit, logit

from mdlmodels.complexity.fia._cone import Cone
from mdlmodels.complexity.fia._rays import SPACING, Nodes
from mdlmodels.families._index import MultinomialIndex
from mdlmodels.numerics._arrays import Array, RowArrays, blocks, row_norms
from mdlmodels.numerics._differences import Stencil

#: Advantages this close to their targets are solved: a peak is a thousand times as wide.
_SOLVED = 3e-3
#: Two solutions within this relative distance are one.
_SAME = 0.02

#: A system starts from the best point in one of so many groups.
GROUPS = 16
#: Newton's method gives up after so many steps, or so many long ones that gain little.
_ITERATIONS, _IDLE_STEPS = 30, 5


@dataclass(frozen=True)
class Systems(RowArrays):
    #: Each system's position among those posed together.
    number: Array
    contrasts: Array
    advantages: Array
    level: Array
    #: The start, or the solution, in open coordinates.
    z: Array
    #: At a solution, the element across the ray that its own contrasts span.
    spanned: Array


class Vertices:
    """Levels are drawn from a logistic distribution. `starts` are rows of open coordinates."""

    def __init__(self, cone: Cone, starts: Array, centre: float, spread: float) -> None:
        self._cone, self._starts, self._centre, self._spread = cone, starts, centre, spread
        far = np.where(cone.param_map.is_interval, 15, np.inf)
        self._box = np.clip(cone.reach, -far, far)[:, cone.axes]
        roots = np.sqrt(cone.index.counts)
        self._shares, sides = np.cumsum(roots) / roots.sum(), len(cone.axes)
        self._room = (np.pi * roots.sum()) ** sides / factorial(sides)
        misses = np.vstack([self._distances(starts[b]) for b in blocks(len(starts), len(roots))])
        self._misses = misses.astype("f4").reshape(GROUPS, -1, len(roots)).transpose(0, 2, 1).copy()

    def _distances(self, z: Array) -> Array:
        """For each contrast, the squared length of the step that would make it a tie."""
        stencil = Stencil.along_axes(z, 0.01, "forward", self._cone.axes)
        gaps = list(map(self._cone.gaps, stencil.points))
        squares = sum((100 * change / gaps[0]) ** 2 for change in stencil.first(gaps))
        remoteness = 0.02 * (z**2).mean(axis=1, keepdims=True)  # far out, steps go astray
        return np.fmin(1 / squares, 1e6) + remoteness

    @property
    def dimensions(self) -> int:
        """How many uniform numbers one system takes."""
        return 2 * len(self._cone.axes) + 2

    def solutions(self, uniform: Array) -> Systems:
        """Pose a system for each row, and return those that were solved."""
        sides = len(self._cone.axes)
        contrasts = np.searchsorted(self._shares[:-1], uniform[:, :sides])
        level = self._centre + self._spread * logit(uniform[:, sides])
        advantages = 2 * np.log(np.tan(np.pi / 2 * uniform[:, sides + 1 : -1]))
        z = self._start(contrasts, (GROUPS * uniform[:, -1]).astype(int))
        return self._solve(Systems(np.arange(len(z)), contrasts, advantages, level, z, 0 * level))

    def shares(self, solved: Systems, nodes: Nodes) -> Array:
        """Each solution's weight, given the nodes of its ray in phase with its level."""
        is_own = np.abs(nodes.level - solved.level[nodes.ray]) < SPACING / 2
        across = nodes.total(nodes.across * is_own, len(solved))
        information = self._information(solved)
        roots = np.sqrt(self._cone.index.counts[solved.contrasts] * information).prod(axis=1)
        # The advantages were drawn as suits a binary logit, for which this is one.
        mismatch = (2 * np.cosh(solved.advantages / 2) * np.sqrt(information)).prod(axis=1)
        return np.where(across > 0, np.minimum(solved.spanned * roots / across, 1) * mismatch, 0)

    def density(self, z: Array, nodes: Nodes) -> Array:
        """The density of one system's weighted solutions, if all were found."""
        position = (nodes.level - self._centre) / self._spread
        chance = expit(position) * expit(-position) * (SPACING / self._spread)
        return nodes.total(chance * nodes.across, len(z)) * self._is_inside(z) / self._room

    def times_found(self, solved: Systems) -> Array:
        """How many groups' starts lead to each solution."""
        again = solved.take(np.repeat(np.arange(len(solved)), GROUPS))
        z = self._start(again.contrasts, np.tile(np.arange(GROUPS), len(solved)))
        owner = np.repeat(np.arange(len(solved)), GROUPS)
        found = self._solve(
            Systems(owner, again.contrasts, again.advantages, again.level, z, z[:, 0])
        )
        known = solved.z[found.number]
        is_same = (np.abs(found.z - known) < _SAME * (1 + np.abs(known))).all(axis=1)
        return np.maximum(np.bincount(found.number, is_same, len(solved)), 1)

    def _information(self, solved: Systems) -> Array:
        """The weights of each solution's own contrasts."""
        cone, parts = self._cone, []
        if not isinstance(cone.index, MultinomialIndex):
            return cone.index.weights(np.abs(solved.advantages))
        for part in map(solved.take, blocks(len(solved), len(cone.index.counts))):
            lags = cone.index.lags(cone.gaps(part.z) * np.exp(part.level[:, None]))[1]
            parts.append(np.take_along_axis(cone.index.weights(lags), part.contrasts, 1))
        return np.vstack(parts)

    def _is_inside(self, z: Array) -> Array:
        across = z[:, self._cone.axes]
        return np.asarray(((across > self._box[0]) & (across < self._box[1])).all(axis=1))

    def _start(self, contrasts: Array, group: Array) -> Array:
        """In each system's group, the point at which its contrasts are nearest to indifference."""
        size, best = self._misses.shape[2], np.empty(len(group), dtype=int)
        for rows in blocks(len(group), size):
            misses = sum(self._misses[group[rows], contrast] for contrast in contrasts[rows].T)
            best[rows] = np.argmin(misses, axis=1)
        return self._starts[group * size + best]

    def _solve(self, systems: Systems) -> Systems:
        per_system = len(self._cone.axes) ** 2
        parts = blocks(len(systems), per_system, 50_000)
        return Systems.join([self._newton(systems.take(rows)) for rows in parts])

    def _newton(self, systems: Systems) -> Systems:
        cone, sides = self._cone, len(self._cone.axes)
        z, spanned = systems.z.copy(), np.zeros(len(systems))
        rows, idle, least = np.arange(len(z)), np.zeros(len(z)), np.full(len(z), np.inf)
        # Only many axes, or a ridge that runs off to infinity, make a solution a long way off.
        is_far = sides > 2 or cone.param_map.unscaled_tails >= 2
        for _ in range(_ITERATIONS if is_far else _ITERATIONS // 2):
            here, factor = z[rows], np.exp(systems.level[rows, None])
            steps = cone.steps(here) / 10
            contrasts = np.tile(systems.contrasts[rows], (sides + 1, 1))
            stencil = Stencil.along_axes(here, steps, "forward", cone.axes)
            gaps = cone.gaps(stencil.stacked, contrasts).reshape(sides + 1, -1, sides) * factor
            jacobian = np.stack(stencil.first(gaps), axis=2) / steps[:, None, cone.axes]
            miss, size = systems.advantages[rows] - gaps[0], np.abs(np.linalg.det(jacobian))
            is_regular = (size > 0) & np.isfinite(size)
            distance = row_norms(miss)
            is_solved = is_regular & (distance < _SOLVED)
            spanned[rows[is_solved]] = size[is_solved]
            going = np.flatnonzero(is_regular & ~is_solved)
            rows, here = rows[going], here[going][:, cone.axes]
            move = np.linalg.solve(jacobian[going], miss[going, :, None])[..., 0]
            length = np.abs(move / np.maximum(1.5, 0.6 * np.abs(here))).max(axis=1)
            here += move / np.maximum(length, 1)[:, None]
            z[rows[:, None], cone.axes] = here
            idle[rows] += (length > 1) & (distance[going] > 0.9 * least[rows])
            least[rows] = np.minimum(least[rows], distance[going])
            rows = rows[(idle[rows] < _IDLE_STEPS) & self._is_inside(z[rows])]
            if not len(rows):
                break
        posed = systems.number, systems.contrasts, systems.advantages, systems.level
        return Systems(*posed, z, spanned).take(np.flatnonzero(spanned))
