"""The volume of a cone, by multiple importance sampling of its rays.

*Even* rays are spread over the cone's face by a learned warp. They almost never hit the narrow
peaks at *vertices*, where d contrasts are indifferent at once, with d axes across the cone. *Aimed*
rays do: a *system* of equations draws d contrasts, a level and a small advantage for each contrast,
and Newton's method finds where the model has them. The balance heuristic (Veach and Guibas 1995)
combines both kinds, by weighting every ray with

    its mass / (density of even rays + systems per even ray * density of a system's solutions).

Two corrections follow, each from a sample of the rays and with an error of its own: for the
solutions that Newton's method missed, and for the thinning of a large design.
"""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np
from scipy.special import expit, logit

from mdlmodels.complexity.fia._cone import MEMORY, SPACING, Cone, Nodes
from mdlmodels.complexity.fia._element import error_of_mean
from mdlmodels.families._index import MultinomialIndex
from mdlmodels.numerics._arrays import Array, RowArrays, blocks, row_norms, sobol
from mdlmodels.numerics._differences import Stencil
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

#: The first round has so many even rays, and each further round doubles them.
_FIRST_RAYS = 1024
#: A pilot round takes one in so many of the budget's rays.
_PILOT_PART = 16
#: It needs so many to fill the warp's bins.
_FEWEST_PILOTS = 192
#: It gains little beyond so many, doubled for each axis.
_MOST_PILOTS = 256
#: One ray in so many is repeated on the whole design, which is costly.
_REPEATED_PART = 100
#: The limits of that sample: enough for a standard error, and a cap on its time.
_REPEATED = 32, 256
#: Seeking solutions again may cost one in so many of the systems that were posed.
_RESOLVED_PART = 6
#: The limits of that sample, which trade its error against time.
_RESOLVED = 32, 4000
#: The share of the volume next to rounding noise from which the result is doubted.
_SHAKY = 0.03
#: Along one axis, so many even rays for each contrast resolve the peaks without aiming.
_RAYS_PER_PEAK = 20
#: Aimed rays take levels this many deviations above the pilot's, which hardly sees the high ones.
_HIGHER = 1.6
#: The levels' deviation counts as no less than about one spacing.
_LEAST_DEVIATION = 1.2
#: Their logistic scale is this share of it, which spreads them wider than the pilot's.
_LEVEL_SCALE = 0.9
#: The most systems that are posed for each even ray, however few of them have a solution.
_MOST_SYSTEMS = 64
#: Beyond so many rays, a further round of the pilot or a closer count of misses is cheap.
_MANY_RAYS = 4096
#: That count takes so many times the usual effort.
_CLOSER = 6

#: A system starts from the best point in one of so many groups, so that it can be tried again.
_GROUPS = 16
#: Each start is compared with each contrast, in about so much work a group.
_GROUP_WORK = 1e6
#: Larger groups would cost each system more than their better starts save.
_LARGEST_GROUP = 128
#: The step that measures a start's cost, which need only be rough.
_COST_STEP = 0.01
#: The cost of its squared coordinates, since Newton's steps go astray far out.
_REMOTENESS = 0.02
#: The cost of a contrast that does not move.
_HIGHEST_COST = 1e6
#: Advantages this close to their targets are solved: a peak is a thousand times as wide.
_SOLVED = 3e-3
#: Two solutions within this relative distance are one.
_SAME = 0.02
#: Newton's method gives up after so many steps. What it misses is counted and corrected.
_ITERATIONS = 30
#: It also gives up after so many long steps that gain little.
_IDLE_STEPS = 5
#: Such a step leaves this share of the residual.
_LITTLE_GAIN = 0.9
#: The longest step in open coordinates. Longer ones would be faster, but overshoot more often.
_TRUST_RADIUS = 1.5
#: Far out, a step may be this share of the coordinate instead.
_FAR_TRUST = 0.6
#: Beyond this logit an interval has too few digits left for Newton's method.
_EDGE = 15


@dataclass(frozen=True)
class EarlyStop:
    """A smaller budget, and the looser relative error at which it will do."""

    rays: int
    error: float


@dataclass(frozen=True)
class _Rays(RowArrays):
    #: Their places in the cube of the face (m, d), and in open coordinates.
    points: Array
    z: Array
    #: One over the density with which even rays come here.
    stretch: Array
    phase: Array


@dataclass(frozen=True)
class _Systems(RowArrays):
    """Each row asks for the z at which exp(level) * gaps(z)[contrasts] equals `advantages`."""

    #: Each system's position among those posed together.
    number: Array
    #: Both of shape (m, d).
    contrasts: Array
    advantages: Array
    level: Array
    #: The start, or the solution, in open coordinates.
    z: Array
    #: At a solution, the absolute determinant of the equations' Jacobian.
    determinant: Array


def cone_integral(
    cone: Cone, tolerance: float, budget: int, early_stop: EarlyStop | None
) -> Integral:
    """The volume from at most about `budget` rays. Its points lie in the cube of the face."""
    sampler = _Sampler(cone, early_stop.rays if early_stop else budget)
    recount = None

    def is_enough(rays: int, error: float) -> bool:
        nonlocal recount
        if early_stop and 2 * rays > early_stop.rays and error <= early_stop.error:
            return True
        is_late = rays > max(budget / 4, _MANY_RAYS)
        if not is_late or sampler.missed(effort=1)[1] < error / 2:
            return False
        # The missed solutions' error matters, and a closer count costs less than the last round.
        # Stop if that count leaves less variance than twice the rays would with the usual count.
        recount = sampler.missed(_CLOSER)
        missed, missed_error, _ = recount
        variance = (missed_error / (1 + missed)) ** 2
        return error**2 + variance < (error**2 + _CLOSER * variance) / 2

    first = _FIRST_RAYS // sampler.replicates
    integral = refine(sampler.draw, first, tolerance=tolerance, budget=budget, is_enough=is_enough)
    if not integral.value > 0:
        return integral
    missed, missed_error, unseen = recount or sampler.missed(effort=1)
    thinning, thinning_error = sampler.thinning()
    factor = (1 + missed) * thinning
    factor_error = np.hypot(missed_error + unseen, thinning_error)
    error = np.hypot(integral.error * factor, integral.value * factor_error)
    shaky = sampler.shaky_weight / sampler.total_weight
    error += 2 * shaky * integral.value  # as much again may lie beyond the noise
    doubt = integral.doubt
    if shaky > _SHAKY:
        doubt = f"{shaky:.0%} of the volume borders on rounding noise or overflow"
    return replace(integral, value=integral.value * factor, error=error, doubt=doubt)


class _Sampler:
    """Draws and weighs rays of both kinds, and remembers them for the corrections."""

    def __init__(self, cone: Cone, budget: int) -> None:
        """Pilot rounds, which take a small part of the budget, learn the warp and the levels."""
        self._cone = cone
        d = len(cone.axes)
        self.replicates = REPLICATES
        if d > (1 if cone.is_thinned else 2):
            # Many axes, or a ray's own sample of the design, undo the evenness of long runs.
            # Many short ones then measure the same error more sharply.
            self.replicates *= 4
        #: The weight of all rays so far, and of their nodes that border on noise.
        self.total_weight = self.shaky_weight = 0.0
        self._posed = 0
        self._even: list[_Rays] = []
        self._even_weights: list[Array] = []
        self._solved: list[_Systems] = []
        self._solved_weights: list[Array] = []

        self._warp = Warp.identity(d)
        pilot_rays = int(np.clip(budget // _PILOT_PART, _FEWEST_PILOTS, _MOST_PILOTS * 2**d))
        pilot_rounds = 3 if budget < _MANY_RAYS else 4
        for attempt in range(pilot_rounds):
            uniform = sobol(d + 1, pilot_rays, seed=100 + attempt)
            rays = self._even_rays(uniform)
            nodes = cone.nodes(rays.z, rays.phase)
            weights = nodes.sum_by_ray(nodes.mass, pilot_rays) * rays.stretch
            tempered = capped(weights)
            cone.learn(rays.z, nodes, tempered)
            self._warp = self._warp.matched(uniform[:, :-1], tempered)

        self._vertices = None
        contrasts = len(cone.index.counts)
        if weights.any() and (d > 1 or budget < _RAYS_PER_PEAK * contrasts):
            largest = min(4 * 2**d, _LARGEST_GROUP)
            group_size = int(np.clip(_GROUP_WORK // contrasts, 1, largest))
            starts = self._even_rays(sobol(d + 1, _GROUPS * group_size, seed=99)).z
            factors = np.nan_to_num(rays.stretch * tempered / weights)
            self._vertices = _Vertices(cone, starts, nodes.level, nodes.mass * factors[nodes.ray])

    def _even_rays(self, uniform: Array) -> _Rays:
        """From uniform numbers (m, d + 1), of which the last gives the phase."""
        points, slopes = self._warp(uniform[:, :-1])
        z, stretch, phase = self._cone.locate(points, uniform[:, -1])
        return _Rays(points, z, stretch * slopes.prod(axis=1), phase)

    def _aimed_rays(self, solved: _Systems) -> _Rays:
        """The rays through solutions, with the phase that makes each solution a node."""
        points = self._cone.face.place(solved.z)
        slopes = self._warp(self._warp.invert(points))[1]
        phase = solved.level / SPACING % 1
        stretch = self._cone.locate(points, phase)[1]
        return _Rays(points, solved.z, stretch * slopes.prod(axis=1), phase)

    def draw(self, done: int, count: int) -> Draws:
        """Each replicate's even rays from `done` up to `count`, and its share of aimed ones."""
        uniform, replicates = replicated(len(self._cone.axes) + 1, done, count, self.replicates)
        rays = self._even_rays(uniform)
        even = Draws(rays.points, self._weigh(rays), replicates)
        self._even.append(rays)
        self._even_weights.append(even.weights)
        vertices = self._vertices
        if vertices is None:
            return even
        first, last = done * vertices.per_ray, count * vertices.per_ray
        each = last - first
        self._posed += each * self.replicates
        parts = []
        for some in blocks(self.replicates, each * vertices.dimensions, MEMORY):
            seeds = range(self.replicates)[some]
            uniform = np.vstack([sobol(vertices.dimensions, last, seed)[first:] for seed in seeds])
            part = vertices.solutions(uniform)
            parts.append(replace(part, number=part.number + each * some.start))
        solved = _Systems.join(parts)
        if not solved:
            return even
        rays = self._aimed_rays(solved)
        aimed = Draws(rays.points, self._weigh(rays, solved), solved.number // each)
        self._solved.append(solved)
        self._solved_weights.append(aimed.weights)
        return Draws.join([even, aimed])

    def _balance(self, rays: _Rays, nodes: Nodes, solved: _Systems | None) -> Array:
        """The factor from each ray's mass to its weight. Aimed rays come with their systems."""
        if self._vertices is None:
            return rays.stretch
        density = 1 / rays.stretch + self._vertices.density(rays.z, nodes)
        if solved is None:
            return 1 / density
        return self._vertices.shares(solved, nodes) / density

    def _weigh(self, rays: _Rays, solved: _Systems | None = None) -> Array:
        """The rays' weights, which also go into the running totals."""
        nodes = self._cone.nodes(rays.z, rays.phase)
        factors = self._balance(rays, nodes, solved) * self._cone.correction(rays.z, nodes)
        weights = nodes.mass * factors[nodes.ray]
        self.total_weight += weights.sum()
        self.shaky_weight += weights[nodes.is_shaky].sum()
        return nodes.sum_by_ray(weights, len(rays))

    def thinning(self) -> tuple[float, float]:
        """The volume on all design points over that on each ray's sample of them, and its error.

        Some rays, chosen by weight, are repeated on all points. Whole weights
        are compared, since a sample that misses a ray's mass misses its density too.
        """
        if not self._cone.is_thinned:
            return 1.0, 0.0

        def weigh(rays: _Rays, solved: _Systems | None, thin: bool) -> Array:
            nodes = self._cone.nodes(rays.z, rays.phase, thin=thin)
            return nodes.sum_by_ray(nodes.mass, len(rays)) * self._balance(rays, nodes, solved)

        weights = np.concatenate(self._even_weights + self._solved_weights)
        count = np.clip(len(weights) // _REPEATED_PART, *_REPEATED)
        chosen = evenly_by_weight(weights, count)
        even = _Rays.join(self._even)
        is_even = chosen < len(even)
        samples: list[tuple[_Rays, _Systems | None]] = []
        if is_even.any():
            samples.append((even.take(chosen[is_even]), None))
        if not is_even.all():
            solved = _Systems.join(self._solved).take(chosen[~is_even] - len(even))
            samples.append((self._aimed_rays(solved), solved))
        ratios = np.hstack([weigh(*one, thin=False) / weigh(*one, thin=True) for one in samples])
        return ratios.mean(), error_of_mean(ratios)

    def missed(self, effort: int) -> tuple[float, float, float]:
        """The volume of solutions that their one start did not find, and two errors; all relative.

        A sample of the solutions is sought again from every group. Each stands for as many as
        its chance of being found implies (Horvitz and Thompson 1952). The first error is that of
        the sample, and the second allows for solutions that no group finds. `effort` multiplies
        the sample's size.
        """
        if self._vertices is None or not self._solved:
            return 0.0, 0.0, 0.0
        weights = np.concatenate(self._solved_weights)
        count = effort * np.clip(self._posed // (_RESOLVED_PART * _GROUPS), *_RESOLVED)
        chosen, repeats = np.unique(evenly_by_weight(weights, count), return_counts=True)
        sample = _Systems.join(self._solved).take(chosen)
        times = self._vertices.times_found(sample).repeat(repeats)
        share = weights.sum() / self.total_weight
        missed = share * (_GROUPS / times - 1)
        # Those that only one group finds suggest how many none does.
        unseen = share * _GROUPS / 2 * np.mean(times == 1)
        return missed.mean(), error_of_mean(missed), unseen


class _Vertices:
    """Poses and solves the systems, and knows the density of their solutions.

    A contrast that occurs c times is drawn with probability sqrt(c) / C, where C sums those roots.
    Its advantage is drawn with the density sqrt(w) / pi, where w is a binary logit's information,
    and the level from a logistic distribution. At a given level, a set S of contrasts with the
    Jacobian J_S then yields solutions with the density

        V_S * d! / (pi C)^d,    V_S = |det J_S| * product over S of sqrt(c w).

    By the Cauchy-Binet formula the sum of V_S² is A², with A the element across the ray. Solutions
    that are weighted by V_S / A therefore have the density A * d! / (pi C)^d.
    """

    def __init__(self, cone: Cone, starts: Array, levels: Array, weights: Array) -> None:
        """`starts` are rows of open coordinates, and `levels` those of weighted pilot nodes."""
        self._cone = cone
        self._starts = starts
        self._d = d = len(cone.axes)
        #: How many uniform numbers one system takes.
        self.dimensions = 2 * d + 2
        mean = np.average(levels, weights=weights)
        variance = np.average((levels - mean) ** 2, weights=weights)
        deviation = max(np.sqrt(variance), _LEAST_DEVIATION)
        self._centre = mean + _HIGHER * deviation
        self._scale = _LEVEL_SCALE * deviation
        edge = np.where(cone.param_map.is_interval, _EDGE, np.inf)
        self._box = cone.face.domain.box.clip(-edge, edge)[:, cone.axes]
        roots = np.sqrt(cone.index.counts)
        self._cumulative = np.cumsum(roots) / roots.sum()
        self._normaliser = (np.pi * roots.sum()) ** d / factorial(d)
        costs = np.vstack([self._start_costs(starts[b]) for b in blocks(len(starts), len(roots))])
        by_group = costs.reshape(_GROUPS, -1, len(roots))
        #: By group, contrast and start.
        self._costs = by_group.transpose(0, 2, 1).astype("f4", order="C")
        #: The systems that are posed for each even ray, so that about one is solved.
        self.per_ray = min(d, 2)
        if d > 2 and cone.index.link.broadcasts:
            trials = 32 * 2 ** min(d, 6)  # solutions get rarer with each axis
            probe = sobol(self.dimensions, trials, seed=98)
            success = max(len(self.solutions(probe)) / len(probe), 1 / _MOST_SYSTEMS)
            self.per_ray = 2 ** round(-np.log2(success))

    def _start_costs(self, z: Array) -> Array:
        """For each start and contrast, the squared length of the step that would make it a tie."""
        stencil = Stencil.along_axes(z, _COST_STEP, "forward", self._cone.axes)
        gaps = [*map(self._cone.gaps, stencil.points)]
        steepness = sum((change / _COST_STEP / gaps[0]) ** 2 for change in stencil.first(gaps))
        remoteness = _REMOTENESS * (z**2).mean(axis=1, keepdims=True)
        return np.fmin(1 / steepness, _HIGHEST_COST).astype("f4") + remoteness.astype("f4")

    def solutions(self, uniform: Array) -> _Systems:
        """Pose a system for each row of uniform numbers, and return those that were solved."""
        d = self._d
        contrasts = np.searchsorted(self._cumulative[:-1], uniform[:, :d])
        level = self._centre + self._scale * logit(uniform[:, d])
        angles = np.pi / 2 * uniform[:, d + 1 : -1]
        advantages = 2 * np.log(np.tan(angles))  # the quantile function of sqrt(w) / pi
        group = (_GROUPS * uniform[:, -1]).astype(int)
        z = self._start(contrasts, group)
        number = np.arange(len(z))
        return self._solve(_Systems(number, contrasts, advantages, level, z, np.zeros(len(z))))

    def shares(self, solved: _Systems, nodes: Nodes) -> Array:
        """Each solution's weight V_S / A, given the nodes of its ray in phase with its level."""
        is_own = abs(nodes.level - solved.level[nodes.ray]) < SPACING / 2
        across = nodes.sum_by_ray(np.where(is_own, nodes.across, 0), len(solved))
        information = self._information(solved)
        counts = self._cone.index.counts[solved.contrasts]
        own = solved.determinant * np.sqrt(counts * information).prod(axis=1)
        # The advantages were drawn as suits a binary logit, for which this is one.
        mismatch = 2 * np.cosh(solved.advantages / 2) * np.sqrt(information)
        shares = np.minimum(own / across, 1) * mismatch.prod(axis=1)
        return np.where(across > 0, shares, 0)

    def density(self, z: Array, nodes: Nodes) -> Array:
        """The density of weighted solutions per even ray, if all were found, at these rays."""
        position = (nodes.level - self._centre) / self._scale
        level_chance = expit(position) * expit(-position) * (SPACING / self._scale)
        density = nodes.sum_by_ray(level_chance * nodes.across, len(z)) / self._normaliser
        return np.where(self._is_inside(z), self.per_ray * density, 0)

    def times_found(self, solved: _Systems) -> Array:
        """How many groups' starts lead to each solution."""
        owner, group = np.divmod(np.arange(len(solved) * _GROUPS), _GROUPS)
        again = solved.take(owner)
        starts = self._start(again.contrasts, group)
        again = self._solve(replace(again, number=owner, z=starts))
        known = solved.z[again.number]
        allowed = _SAME * (1 + abs(known))
        is_same = (abs(again.z - known) < allowed).all(axis=1)
        return np.maximum(np.bincount(again.number, is_same, len(solved)), 1)

    def _information(self, solved: _Systems) -> Array:
        """The w of each solution's own contrasts, (m, d). Among many alternatives, all matter."""
        index = self._cone.index
        if not isinstance(index, MultinomialIndex):
            return index.weights(abs(solved.advantages))
        parts = []
        for part in map(solved.take, blocks(len(solved), len(index.counts))):
            advantages = self._cone.gaps(part.z) * np.exp(part.level[:, None])
            weights = index.weights(index.lags(advantages)[1])
            parts.append(np.take_along_axis(weights, part.contrasts, 1))
        return np.vstack(parts)

    def _is_inside(self, z: Array) -> Array:
        low, high = self._box
        across = z[:, self._cone.axes]
        return ((low < across) & (across < high)).all(axis=1)

    def _start(self, contrasts: Array, group: Array) -> Array:
        """In each system's group, the point at which its contrasts are nearest to indifference."""
        size = self._costs.shape[2]
        best = np.empty_like(group)
        for rows in blocks(len(group), size):
            costs = sum(self._costs[group[rows], contrast] for contrast in contrasts[rows].T)
            best[rows] = np.argmin(costs, axis=1)
        return self._starts[group * size + best]

    def _solve(self, systems: _Systems) -> _Systems:
        parts = blocks(len(systems), self._d**2, size=50_000)
        return _Systems.join([self._newton(systems.take(rows)) for rows in parts])

    def _newton(self, systems: _Systems) -> _Systems:
        """The systems that Newton's method solves, with steps cut to a trust region."""
        cone = self._cone
        d = self._d
        z = systems.z.copy()
        determinant = np.zeros(len(z))
        idle_steps = np.zeros(len(z))
        closest = np.full(len(z), np.inf)
        rows = np.arange(len(z))
        # Only many axes, or a ridge that runs off to infinity, make a solution a long way off.
        is_far = d > 2 or cone.param_map.unscaled_tails >= 2
        for _ in range(_ITERATIONS if is_far else _ITERATIONS // 2):
            steps = cone.steps(z[rows]) / 10  # forward differences need shorter ones
            stencil = Stencil.along_axes(z[rows], steps, "forward", cone.axes)
            contrasts = np.tile(systems.contrasts[rows], (d + 1, 1))
            gaps = cone.gaps(stencil.stacked, contrasts).reshape(d + 1, -1, d)
            advantages = gaps * np.exp(systems.level[rows, None])
            changes = np.stack(stencil.first(advantages), axis=2)
            jacobian = changes / steps[:, None, cone.axes]
            residual = systems.advantages[rows] - advantages[0]
            distance = row_norms(residual)
            size = abs(np.linalg.det(jacobian))
            is_regular = (size > 0) & np.isfinite(size)
            is_solved = is_regular & (distance < _SOLVED)
            determinant[rows[is_solved]] = size[is_solved]

            going = np.flatnonzero(is_regular & ~is_solved)
            rows = rows[going]
            across = rows[:, None], cone.axes
            move = np.linalg.solve(jacobian[going], residual[going, :, None])[..., 0]
            radius = np.maximum(_TRUST_RADIUS, _FAR_TRUST * abs(z[across]))
            length = abs(move / radius).max(axis=1)
            z[across] += move / np.maximum(length, 1)[:, None]
            idle_steps[rows] += (length > 1) & (distance[going] > _LITTLE_GAIN * closest[rows])
            closest[rows] = np.minimum(closest[rows], distance[going])
            rows = rows[(idle_steps[rows] < _IDLE_STEPS) & self._is_inside(z[rows])]
            if not rows.size:
                break
        return replace(systems, z=z, determinant=determinant).take(determinant > 0)
