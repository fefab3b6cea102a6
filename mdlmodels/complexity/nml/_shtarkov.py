"""The Shtarkov integral by adaptive importance sampling.

Data sets y are drawn from a mixture q of the model's own distributions, and refitted. Then

    exp(COMP) = mean of max over theta of p(y | theta) / q(y).

The mixture, or *proposal*, has two parts. *Atoms* are points of the model, its boundary included;
they suffice while the model has a few hundred distinguishable distributions. The *continuum* is a
density on a warped cube of the parameters, and serves for more. Its part of q(y) is estimated from
points near each fit. With the generating point among them the weights stay unbiased, however poor
those points are. Pilot rounds spread both parts as the NML is spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from mdlmodels._errors import ComplexityError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.estimation.search._starts import loss_table
from mdlmodels.families._batch import Batch
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns, RowArrays, blocks
from mdlmodels.numerics._cube import from_cube, to_cube
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.numerics.integrate._sampling import Warp, effective_size
from mdlmodels.problem._problem import Problem

#: The default budget is this work: draws times cells times a prediction's cost.
_WORK = 2e7
#: Fewer draws would show no error.
_FEWEST_DRAWS = 200
#: So many meet the default tolerance with an effective size of a tenth.
_MOST_DRAWS = 100_000
#: One call draws about so many cells, and can go to another process.
_CHUNK_CELLS = 1e5
#: With fewer draws a call's overhead would dominate.
_SMALLEST_CHUNK = 20
#: With more, too few calls would be left to share out.
_LARGEST_CHUNK = 1000
#: The most draws of a pilot round, which need only show where the weight lies.
_PILOT_DRAWS = 1000
#: The most of the first round that counts, after which the error sets the pace.
_FIRST_DRAWS = 4000
#: A pilot round takes no more than one in so many of the budget's draws.
_PILOT_PART = 8
#: The first round is sized for weights with this squared coefficient of variation, as is usual.
_USUAL_VARIANCE = 0.4
#: A further round draws a little more than the error asks for, so that it is the last.
_SURPLUS = 1.1
#: But it multiplies the draws by no more than this, since the error is itself uncertain.
_MOST_GROWTH = 3
#: A draw costs as much as so many cells, however small the design.
_OVERHEAD = 20
#: The proposal learns from so many of the latest pilots.
_MEMORY = 4
#: The random streams of the final rounds, past those of all pilots. All but the last may restart.
_FINAL_STAGES = 10, 11, 12
#: A first round that misses the tolerance by this factor would need three times the draws.
_FAR_OFF = 1.7
#: One draw with more of the weight could move COMP beyond its error.
_DOMINANT = 0.05
#: So could failed refits with more of it.
_FAILED = 0.02

#: The atoms that come from the pilots, where one matrix product scores them all.
_CHEAP_ATOMS = 1500
#: The same where each needs a pass over the data.
_COSTLY_ATOMS = 100
#: The atoms' mass that stays on the search's starting points, so that no part goes unsampled.
_DEFENSIVE_SHARE = 0.2
#: Neither the atoms nor the continuum get less than this, for the same reason.
_LEAST_SHARE = 0.1
#: A draw with so many times the mean weight gets a box.
_HEAVY = 5
#: At most so many do, since each box costs a pass over all points.
_MOST_BOXES = 40
#: The most mass of all boxes together, which leaves the rest to the warp.
_BOX_MASS = 0.25
#: A box's least and greatest half width. Near a face it is narrow, since missing mass clings there.
_BOX_RADII = 0.04, 0.2
#: Of the Student-t points around a fit: tails heavy enough for a skewed likelihood.
_DEGREES = 4
#: Their precision is the secants' times this. A normal likelihood would take 2, so they are wider.
_SHARPNESS = 1.6
#: This much more precision keeps them near the cube where the likelihood is flat.
_LEAST_PRECISION = 6
#: A secant's first width, in the cube.
_FIRST_WIDTH = 0.03
#: Its greatest, which is most of the cube.
_WIDEST = 0.7
#: It is adjusted so often. A poor width costs variance, and no bias.
_ADJUSTMENTS = 5
#: An adjustment takes this power of the nats, short of a parabola's -1/2 so that it settles.
_DAMPED_POWER = -0.4
#: It stays within these factors, for a cliff or a shelf.
_SAFE_FACTORS = 0.1, 4
#: Keeps places off the cube's faces, which lie at infinity, and widths and nats above zero.
_TINY = 1e-9


@dataclass(frozen=True)
class _Refits(RowArrays):
    """Data sets that were drawn and refitted, one row each."""

    log_weights: Array
    failed: Array
    #: The estimates, in closed coordinates and as places in the warped cube.
    fitted: Array
    places: Array
    #: The atoms' share of q(y).
    atom_share: Array

    @property
    def weights(self) -> Array:
        """Relative to the largest."""
        return np.exp(self.log_weights - self.log_weights.max())


def sampled_nml(
    problem: Problem, tolerance: float, max_draws: int | None, *, seed: int, n_jobs: int
) -> Complexity:
    """Adapt the proposal, and then draw until the standard error meets the tolerance."""
    k = problem.param_map.size
    counts = problem.counts
    fitter = fitter_of(problem, thorough=False).for_sampling()
    likelihood = fitter.likelihood.for_sampling(k, counts.sum())
    cells = max(len(counts) if likelihood.pools_rows else counts.sum(), _OVERHEAD)
    affordable = _WORK / (cells * likelihood.metric.cost)
    budget = max_draws or int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))
    chunk = int(np.clip(min(_CHUNK_CELLS / cells, budget / 4), _SMALLEST_CHUNK, _LARGEST_CHUNK))
    starts = fitter.starting_points
    proposal = _Proposal(
        fitter,
        likelihood,
        problem.points,
        counts,
        atoms=starts,
        masses=np.full(len(starts), 1 / len(starts)),
        atom_share=0.5,
        warp=Warp.identity(k),
        boxes=_Boxes.around(np.empty((0, k)), np.empty(0)),
    )

    def draw(stage: int, draws: float, done: int = 0) -> _Refits:
        """The chunks that take a stage from `done` up to `draws`; each has a stream of its own."""
        numbers = range(done // chunk, int(np.ceil(draws / chunk)))
        calls = [partial(proposal.draw, chunk, random_stream(seed, stage, i)) for i in numbers]
        return _Refits.join(run_calls(calls, n_jobs, "NML"))

    pilots = []
    pilot_chunks = max(1, min(_PILOT_DRAWS, budget // _PILOT_PART) // chunk)
    most_pilots = 2 + min(k, 4)  # more axes take longer to learn
    for stage in range(most_pilots):
        pilots.append(draw(stage, pilot_chunks * chunk))
        proposal = proposal.adapted(pilots[-_MEMORY:], random_stream(seed, stage))
        if stage and effective_size(pilots[-1].weights) > len(pilots[-1]) / 2:
            break

    first = min(_FIRST_DRAWS, _USUAL_VARIANCE / tolerance**2, budget)
    for stage in _FINAL_STAGES:
        refits = draw(stage, first)
        is_far_off = _error(refits) > _FAR_OFF * tolerance and 4 * len(refits) < budget
        if not is_far_off or stage == _FINAL_STAGES[-1]:
            break
        pilots.append(refits)  # these draws serve better as one more pilot
        proposal = proposal.adapted(pilots[-_MEMORY:], random_stream(seed, stage))
    while _error(refits) > tolerance and len(refits) < budget:
        growth = min(_SURPLUS * (_error(refits) / tolerance) ** 2, _MOST_GROWTH)
        more = draw(stage, min(growth * len(refits), budget), done=len(refits))
        refits = _Refits.join([refits, more])
    return _summary(refits, tolerance)


def _error(refits: _Refits) -> float:
    """The standard error of the log of the mean weight."""
    weights = refits.weights
    return float(stats.sem(weights) / weights.mean())


def _summary(refits: _Refits, tolerance: float) -> Complexity:
    """COMP with its notes and doubts."""
    draws = len(refits)
    value = float(logsumexp(refits.log_weights) - np.log(draws))
    if not np.isfinite(value):
        raise ComplexityError("No simulated data set could be refitted. Check the model's bounds.")
    error = _error(refits)
    shares = refits.weights / refits.weights.sum()
    size = effective_size(shares)
    notes = [
        f"The NML is sampled from {draws:,} refitted data sets, with an effective "
        f"sample size of {size:,.0f}."
    ]
    if failures := refits.failed.sum():
        notes.append(f"{failures:,} refits did not converge, and count at their best value.")
    doubts = []
    if error > tolerance:
        doubts.append(
            f"its standard error is {error:.2g}, above the tolerance of {tolerance:g}, "
            f"at the budget of {draws:,} draws; raise max_draws"
        )
    if shares.max() > _DOMINANT:
        doubts.append("a few draws dominate the mean, so the error may be understated")
    failed_share = max(shares @ refits.failed, failures / draws)
    if failed_share > _FAILED:
        doubts.append(f"failed refits make up {failed_share:.0%}, so it may be too low")
    doubt = f"COMP = {value:.3f} is uncertain: {'; '.join(doubts)}." if doubts else ""
    # The true value is never negative.
    return Complexity(max(value, 0.0), error, "nml", tuple(notes), size, doubt)


@dataclass(frozen=True)
class _Boxes:
    """A mixture of uniform densities on boxes, for where an axis-by-axis warp falls short."""

    #: The corners, of shape (boxes, k). The last box is the whole cube.
    low: Array
    high: Array
    masses: Array

    @classmethod
    def around(cls, centres: Array, masses: Array) -> "_Boxes":
        """The whole cube gets the mass that these boxes leave."""
        radii = np.minimum(centres, 1 - centres).clip(*_BOX_RADII)
        last_row = (0, 1), (0, 0)
        low = np.pad(np.maximum(centres - radii, 0), last_row)
        high = np.pad(np.minimum(centres + radii, 1), last_row, constant_values=1)
        return cls(low, high, np.append(masses, 1 - masses.sum()))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        box = rng.choice(len(self.masses), count, p=self.masses)
        return rng.uniform(self.low[box], self.high[box])

    def log_density(self, places: Array) -> Array:
        """At places of shape (data sets, any, k)."""
        axes = np.moveaxis(places, -1, 0).copy()  # contiguous axes compare faster
        density = np.zeros(axes.shape[1:])
        for low, high, mass in zip(self.low, self.high, self.masses, strict=True):
            inside = ((axes >= low[:, None, None]) & (axes <= high[:, None, None])).all(axis=0)
            density[inside] += mass / np.prod(high - low)
        return np.log(density)


@dataclass(frozen=True)
class _Proposal:
    """The mixture q. Here `x` are closed coordinates, and *places* lie in the warped cube."""

    fitter: Fitter
    likelihood: Likelihood
    #: The design points, and how often each is observed.
    columns: Columns
    counts: Array
    #: Closed coordinates (atoms, k), the search's starting points first, and their probabilities.
    atoms: Array
    masses: Array
    #: The probability of drawing from an atom.
    atom_share: float
    #: The continuum draws a place from the boxes, and warps it.
    warp: Warp
    boxes: _Boxes

    def adapted(self, pilots: Sequence[_Refits], rng: np.random.Generator) -> "_Proposal":
        """With atoms, warp and boxes moved toward where the pilots' weight lies."""
        # A rare huge weight says where to look, but must not take over (Ionides 2008).
        weights = [pilot.weights for pilot in pilots]
        truncated = [np.minimum(w, np.sqrt(len(w)) * w.mean()) for w in weights]
        # Systematic resampling of the fits, in which a pilot counts by its effective size.
        pooled = [w / w.sum() * effective_size(w) for w in truncated]
        running = np.cumsum(np.hstack(pooled))
        count = _CHEAP_ATOMS if self.likelihood.pools_rows else _COSTLY_ATOMS
        marks = (np.arange(count) + rng.random()) / count * running[-1]
        chosen, repeats = np.unique(np.searchsorted(running, marks), return_counts=True)
        fitted = _Refits.join(pilots).fitted
        starts = self.fitter.starting_points
        defensive = np.full(len(starts), _DEFENSIVE_SHARE / len(starts))
        atom_share = np.average(pilots[-1].atom_share, weights=truncated[-1])
        warp = self.warp.matched(pilots[-1].places, truncated[-1])

        # Each heavy draw gets a box, so that its like will be common and light. The oldest of
        # several pilots is left out, since what was heavy then has been mended.
        relative = np.hstack([w / w.mean() for w in weights[1:] or weights])
        heavy = np.argsort(-relative, kind="stable")[:_MOST_BOXES]
        heavy = heavy[relative[heavy] > _HEAVY]
        centres = self._places(fitted[-len(relative) :][heavy], warp)
        box_mass = min(_BOX_MASS, 3 * relative[heavy].sum() / len(relative))
        heights = np.sqrt(relative[heavy])
        return replace(
            self,
            atoms=np.vstack([starts, fitted[chosen]]),
            masses=np.append(defensive, (1 - _DEFENSIVE_SHARE) * repeats / count),
            atom_share=np.clip(atom_share, _LEAST_SHARE, 1 - _LEAST_SHARE),
            warp=warp,
            boxes=_Boxes.around(centres, box_mass * heights / heights.sum()),
        )

    def _coordinates(self, places: Array) -> Array:
        param_map = self.fitter.param_map
        inside = self.warp(places)[0].clip(_TINY, 1 - _TINY)
        z = from_cube(inside, param_map.is_interval)[0]
        return param_map.close(z).clip(*self.fitter.ends)

    def _places(self, x: Array, warp: Warp) -> Array:
        param_map = self.fitter.param_map
        return warp.invert(to_cube(param_map.open(x), param_map.is_interval))

    def _losses(self, places: Array, batch: Batch) -> Array:
        """The loss at places of shape (data sets, any, k); infinite outside the cube."""
        inside = ((places >= 0) & (places <= 1)).all(axis=2)
        owner = np.nonzero(inside)[0]
        losses = np.full(inside.shape, np.inf)
        losses[inside] = self.fitter.losses(self._coordinates(places[inside]), owner, batch)
        return losses

    def draw(self, count: int, rng: np.random.Generator) -> _Refits:
        """Draw data sets, refit them, and weigh each by its maximised likelihood over q."""
        fitter = self.fitter
        likelihood = self.likelihood
        param_map = fitter.param_map
        from_atom = rng.random(count) < self.atom_share
        sources = self.boxes.sample(count, rng)
        x = rng.choice(self.atoms, count, p=self.masses)
        x[~from_atom] = self._coordinates(sources[~from_atom])
        sources[from_atom] = np.nan
        # Where the formula is undefined or mere noise, the mixture yields no data: weight zero.
        kept = likelihood.can_draw(param_map.values(x), self.columns)
        kept &= from_atom | fitter.is_trusted(x)
        batch = likelihood.draw_batch(param_map.values(x[kept]), self.columns, self.counts, rng)
        fits = fitter.fit(batch, snap=False)
        rows = np.arange(len(batch))
        fitted_loss = fitter.losses(fits.x, rows, batch)
        places = self._places(fits.x, self.warp)

        atom_losses = loss_table(likelihood, param_map, self.atoms, batch)
        log_atoms = _log_mean(likelihood.marginal(atom_losses, batch), self.masses)
        log_atoms += np.log(self.atom_share)
        precision = self._precision(batch, fits.x, fitted_loss, places)
        log_continuum = self._continuum(batch, places, precision, sources[kept], rng)
        log_q = np.logaddexp(log_atoms, log_continuum + np.log1p(-self.atom_share))

        # A failed refit still has a lower bound: the best value that was seen.
        source_loss = fitter.losses(x[kept], rows, batch)
        loss = np.min([fitted_loss, source_loss, atom_losses.min(axis=1)], axis=0)
        log_weights = likelihood.loglike(loss, batch, likelihood.noise(loss, batch)) - log_q
        is_lost = ~(log_weights < np.inf)
        log_weights[is_lost] = -np.inf

        def padded(values: Array, fill: float = 0) -> Array:
            whole = np.full((count, *values.shape[1:]), fill, values.dtype)
            whole[kept] = values
            return whole

        return _Refits(
            log_weights=padded(log_weights, -np.inf),
            failed=padded(is_lost | ~fits.converged | ~np.isfinite(fitted_loss)),
            fitted=padded(fits.x),
            places=padded(places),
            atom_share=padded(np.nan_to_num(np.exp(log_atoms - log_q))),
        )

    def _continuum(
        self,
        batch: Batch,
        centres: Array,
        precision: Array,
        sources: Array,
        rng: np.random.Generator,
    ) -> Array:
        """The log of the continuum's density of each data set, shape (m,).

        That is the integral of p(y | place) * boxes(place), which is estimated from Student-t
        points around the fits' `centres` (m, k). The place that generated the data is the first of
        them. Those `sources` are NaN for the data of an atom.
        """
        count, k = centres.shape
        size = 24 * k if k > 1 else 16  # more points cost time, and fewer add variance
        root = np.linalg.cholesky(np.linalg.inv(precision))
        standard = rng.standard_normal((count, size, k))
        standard /= np.sqrt(rng.chisquare(_DEGREES, (count, size, 1)) / _DEGREES)
        has_source = np.isfinite(sources[:, 0])
        offsets = (sources - centres)[has_source, :, None]
        standard[has_source, 0] = np.linalg.solve(root[has_source], offsets)[..., 0]
        places = centres[:, None] + standard @ root.transpose(0, 2, 1)
        places[has_source, 0] = sources[has_source]
        student = stats.multivariate_t(np.zeros(k), df=_DEGREES)
        log_student = student.logpdf(standard.reshape(-1, k)).reshape(count, size)
        log_student -= np.linalg.slogdet(root)[1][:, None]
        logs = self.likelihood.marginal(self._losses(places, batch), batch)
        logs += self.boxes.log_density(places) - log_student
        return _log_mean(logs, np.full(size, 1 / size))

    def _precision(self, batch: Batch, x: Array, loss: Array, centres: Array) -> Array:
        """The likelihood's precision (m, k, k) in the warped cube, around fits with this `loss`.

        It comes from secants as long as the likelihood is wide, since derivatives would miss the
        flat shelves into which the warp stretches the boundary. Each axis' *width* is the move that
        costs about one nat, and the correlations are the cosines between the secants.
        """
        count, k = centres.shape
        likelihood = self.likelihood
        values_at = self.fitter.param_map.values
        nats_per_loss = likelihood.precision(loss, batch)
        widths = np.full((count, k), _FIRST_WIDTH)
        for _ in range(_ADJUSTMENTS):
            moves = widths[:, None] * np.eye(k)
            ends = np.clip(centres[:, None] + np.hstack([moves, -moves]), 0, 1)
            rises = self._losses(ends, batch) - loss[:, None]
            nats = rises.reshape(count, 2, k).max(axis=1) * nats_per_loss[:, None]
            factor = np.nan_to_num(nats.clip(_TINY) ** _DAMPED_POWER)
            widths = np.clip(widths * factor.clip(*_SAFE_FACTORS), _TINY, _WIDEST)
        correlation = np.empty((count, k, k))
        for rows in blocks(count, 2 * k * batch.outcomes.shape[1], size=400_000):
            data = batch.take(rows)
            at_ends = [values_at(self._coordinates(ends[rows, j])) for j in range(2 * k)]
            moved = np.array([likelihood.predict(values, data) for values in at_ends])
            weights = likelihood.slopes(likelihood.predict(values_at(x[rows]), data), data)[1]
            secants = (moved[:k] - moved[k:]) * np.sqrt(weights)
            secants = np.nan_to_num(secants).clip(-1e100, 1e100)  # their squares must not overflow
            secants /= np.linalg.norm(secants, axis=2, keepdims=True) + 1e-100
            correlation[rows] = np.einsum("imr,jmr->mij", secants, secants)
        correlation *= 1 - 1e-6  # keeps parallel secants positive definite
        correlation[:, range(k), range(k)] = 1
        scales = widths[:, :, None] * widths[:, None]
        return _SHARPNESS * correlation / scales + _LEAST_PRECISION * np.eye(k)


def _log_mean(logs: Array, weights: Array) -> Array:
    """log(exp(logs) @ weights), in which NaN counts as no density.

    The floor keeps exp from underflowing, which is slow.
    """
    logs = np.fmax(logs, -np.inf)
    top = np.maximum(logs.max(axis=1), -1e300)
    relative = np.maximum(logs - top[:, None], -700)
    return top + np.log(np.exp(relative) @ weights)
