"""The Shtarkov integral by importance sampling.

Data are drawn from a mixture of the model's own distributions, refitted, and weighted by their
maximised likelihood over the mixture's density. Pilot rounds spread the mixture as the NML is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from mdlmodels.complexity.nml._proposal import Boxes, Draws, Proposal
from mdlmodels.estimation.search._fitter import Fitter
from mdlmodels.numerics._arrays import Array, Columns
from mdlmodels.numerics.integrate._sampling import Warp, effective_size

#: The atoms' mass that stays on the net, so that no part of the model goes unsampled.
_NET_SHARE = 0.2
#: A draw this many times the mean weight gets a box; at most so many do, with so much mass.
_HEAVY, _MOST_BOXES, _BOX_MASS = 5, 40, 0.25
#: The most draws by default, and the most draws times cells times a prediction's cost.
MAX_DRAWS, MAX_WORK = 100_000, 2e7


@dataclass(frozen=True)
class SampledIntegral:
    value: float
    error: float
    effective_size: float
    draws: int
    #: Draws whose refit failed, and their share of the weight.
    failures: int
    failed_share: float
    #: The largest weight's share.
    largest_share: float


def _weights(log_weights: Array) -> Array:
    return np.exp(log_weights - log_weights.max())


def _adapted(
    proposal: Proposal, rounds: Sequence[Draws], limit: int, rng: np.random.Generator
) -> Proposal:
    """Move atoms, warp and shares toward where the pilot draws' weight lies."""
    last, net_points = rounds[-1], proposal.fitter.starting_points
    # A rare huge weight says where to look, but must not take over.
    tempered = [
        np.minimum(w := _weights(r.log_weights), np.sqrt(len(w)) * w.mean()) for r in rounds
    ]
    weights = np.concatenate([w / w.sum() * effective_size(w) for w in tempered])
    edges = (np.arange(limit) + rng.random()) / limit
    chosen, repeats = np.unique(
        np.searchsorted(np.cumsum(weights) / weights.sum(), edges), return_counts=True
    )
    atoms = np.vstack([net_points, np.vstack([r.fitted for r in rounds])[chosen]])
    masses = np.append(
        np.full(len(net_points), _NET_SHARE / len(net_points)), (1 - _NET_SHARE) * repeats / limit
    )
    share = float(np.clip(np.average(last.atom_share, weights=tempered[-1]), 0.1, 0.9))
    warp = proposal.warp.matched(last.places, tempered[-1])
    # Each heavy draw gets a box, so that its like will be common and light.
    heavy = np.concatenate(
        [(w := _weights(r.log_weights)) / w.mean() for r in rounds[1:] or rounds]
    )
    top = np.argsort(-heavy, kind="stable")[: min(_MOST_BOXES, np.count_nonzero(heavy > _HEAVY))]
    fitted = np.vstack([r.fitted for r in rounds[1:] or rounds])
    heights = np.sqrt(heavy[top])
    total = min(_BOX_MASS, 3 * heavy[top].sum() / len(heavy))
    boxes = Boxes.around(proposal.places(fitted[top], warp), total * heights / (heights.sum() or 1))
    return replace(proposal, atoms=atoms, masses=masses, warp=warp, boxes=boxes, atom_share=share)


Run = Callable[[Sequence[Callable[[], Draws]]], list[Draws]]


def sample_shtarkov(
    fitter: Fitter,
    columns: Columns,
    counts: Array,
    *,
    tolerance: float,
    max_draws: int | None,
    streams: Callable[..., np.random.Generator],
    run: Run,
) -> SampledIntegral:
    """`streams(*numbers)` gives independent generators, and `run` evaluates a list of calls."""
    k, net_points = fitter.param_map.size, fitter.starting_points
    fitter = fitter.for_sampling()
    likelihood = fitter.likelihood.for_sampling(k, counts.sum())
    work = max(len(counts) if likelihood.pools_rows else counts.sum(), 20) * likelihood.metric.cost
    budget = max_draws or int(np.clip(MAX_WORK / work, 200, MAX_DRAWS))
    chunk = int(np.clip(min(1e5 / work * likelihood.metric.cost, budget / 4), 20, 1000))
    masses = np.full(len(net_points), 1 / len(net_points))
    proposal = Proposal(
        fitter,
        likelihood,
        columns,
        counts,
        net_points,
        masses,
        Warp.identity(k),
        Boxes.around(np.empty((0, k)), np.empty(0)),
        0.5,
    )

    def draw(stage: int, first: int, chunks: int) -> Draws:
        calls = [partial(proposal.draw, chunk, streams(stage, first + i)) for i in range(chunks)]
        return Draws.join(run(calls))

    pilots: list[Draws] = []
    atoms = 1500 if likelihood.pools_rows else 100
    for stage in range(2 + min(k, 4)):
        pilots.append(draw(stage, 0, max(1, min(1000, budget // 8) // chunk)))
        weights = _weights(pilots[-1].log_weights)
        proposal = _adapted(proposal, pilots[-4:], atoms, streams(stage))
        if stage and effective_size(weights) > 0.5 * len(weights):
            break

    parts: list[Draws] = []
    stage, done, wanted = 10, 0, min(4000, 0.4 / tolerance**2)
    while True:
        chunks = int(np.ceil((min(wanted, budget) - done) / chunk))
        parts.append(draw(stage, done // chunk, chunks))
        done += chunks * chunk
        log_weights = np.concatenate([part.log_weights for part in parts])
        weights = _weights(log_weights)
        error = float(weights.std(ddof=1) / weights.mean() / np.sqrt(done))
        if not error > tolerance or done >= budget:
            break
        if stage < 12 and len(parts) == 1 and error > 1.7 * tolerance and 4 * done < budget:
            # So far from the goal, these draws serve better as one more pilot.
            pilots.append(parts.pop())
            proposal = _adapted(proposal, pilots[-4:], atoms, streams(stage))
            stage, done = stage + 1, 0
        else:
            wanted = done * min(1.1 * (error / tolerance) ** 2, 3)
    failed = np.concatenate([part.failed for part in parts])
    return SampledIntegral(
        value=float(logsumexp(log_weights) - np.log(done)),
        error=error,
        effective_size=effective_size(weights),
        draws=done,
        failures=int(failed.sum()),
        failed_share=float(max(weights[failed].sum() / weights.sum(), failed.mean())),
        largest_share=float(1 / weights.sum()),
    )
