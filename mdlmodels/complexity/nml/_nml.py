"""The complexity of the normalised maximum likelihood, by the cheapest route that is open.

COMP is the log of Shtarkov's (1987) sum or integral over all data sets y,

    COMP = log sum of max over theta of p(y | theta).

A bounded linear mean has Steiner's formula, a saturated multinomial a recurrence, and choices with
few tables of counts are enumerated. All else is sampled, in `_shtarkov`.
"""

from functools import partial
from itertools import combinations
from math import comb, prod
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from mdlmodels._errors import ComplexityError, InfiniteComplexityError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._element import element_of, spanned
from mdlmodels.complexity.fia._fia import volume_of
from mdlmodels.complexity.fia._regularity import check_bounded, check_poles
from mdlmodels.complexity.nml._shtarkov import sampled_nml
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families.normal._closed_forms import require_ceiling, steiner_nml
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.problem._geometry import shared_complexity, surface_of
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._surface import flat_edges

#: A box has two to this power kinds of face.
_MOST_EDGES = 14
#: The most tables of counts that are enumerated, about as many as the sampler would fit.
_MOST_TABLES = 20_000
#: Up to so many tables, each gets the thorough search.
_FEW_TABLES = 300
#: Unconverged fits with more of the sum than this could move its second decimal.
_STUCK_SHARE = 0.01
#: Dirichlet concentrations of frequencies that are extreme, uneven and even.
_CONCENTRATIONS = 0.02, 0.3, 3
#: A fit on the boundary may stop short of the highest likelihood by so much.
_SHORTFALL = 1e-4
#: One call fits so many tables, and can go to another process.
_CHUNK = 2500


def nml(
    problem: Problem,
    tolerance: float = 0.01,
    seed: Any = 0,
    max_draws: int | None = None,
    n_jobs: int = 1,
    exact: bool = True,
) -> Complexity:
    """COMP, sampled to a standard error of `tolerance` unless an `exact` route is open."""
    problem = problem.for_new_outcomes()
    if problem.space.noise:
        require_ceiling(problem.space.noise[0].upper)
    key = "nml", problem.sample.nobs, problem.likelihood.noise_bounds
    if exact or not problem.space.free:
        complexity = shared_complexity(problem, key, lambda: _exact_nml(problem, n_jobs))
        if complexity:
            return complexity
    seed = int(random_stream(seed).integers(2**63))

    def sample() -> Complexity:
        _require_finite(problem)
        return sampled_nml(problem, tolerance, max_draws, seed=seed, n_jobs=n_jobs)

    return shared_complexity(problem, (key, tolerance, seed, max_draws), sample)


def _require_finite(problem: Problem) -> None:
    """A sampler would return a number even for an infinite integral. A sum is always finite."""
    if problem.likelihood.classes:
        return
    check_poles(problem)
    check_bounded(element_of(problem))
    if problem.param_map.size <= 2 or surface_of(problem).metric.is_local:
        try:
            volume_of(problem, tolerance=0.1)
        except InfiniteComplexityError:
            raise
        except ComplexityError:
            pass  # redundant parameters do not trouble the NML


def _exact_nml(problem: Problem, n_jobs: int) -> Complexity | None:
    """None if no exact route is open."""
    likelihood = problem.likelihood
    classes = likelihood.classes
    counts = problem.counts
    k = problem.param_map.size
    if likelihood.has_normal_noise:
        edges = flat_edges(surface_of(problem)) if k <= _MOST_EDGES else None
        if edges is None:
            return None
        volumes = _intrinsic_volumes(edges * np.sqrt(counts.mean()))
        value = steiner_nml(volumes, problem.sample.nobs, *likelihood.noise_bounds)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the mean is linear.",))
    if not k:
        return Complexity(0.0, 0.0, "nml", ("The model is a single distribution.",))
    if not classes:
        return None
    if _is_saturated(problem):
        value = sum(_multinomial_nml(int(n), classes) for n in counts if n)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the model is saturated.",))
    # Each point with an observation at least doubles the tables, so a few of them show too many.
    sizes = counts[counts > 0][:64]
    tables = prod(comb(int(n) + classes - 1, classes - 1) for n in sizes)
    return _enumerated_nml(problem, n_jobs) if tables <= _MOST_TABLES else None


def _intrinsic_volumes(edges: Array) -> Array:
    """Those of a box with edges (k, width), for the dimensions 0 to k.

    The j-th is the sum of the volumes that each j of the edges span.
    """
    k = len(edges)
    volumes = np.ones(k + 1)
    if k:
        edges = np.linalg.qr(edges.T).R.T  # the same box in at most k coordinates
    for j in range(1, k + 1):
        subsets = [*combinations(range(k), j)]
        volumes[j] = spanned(edges[subsets]).sum()
    return volumes


def _multinomial_nml(n: int, classes: int) -> float:
    """log C(classes) for n > 0 draws, by Kontkanen and Myllymäki's (2007) recurrence.

    It is C(K + 2) = C(K + 1) + n / K * C(K). It starts from C(1) = 1 and from C(2), the sum over j
    of n! / ((n - j)! n^j), whose terms die out within a few times sqrt(n).
    """
    j = np.arange(min(n, int(10 * np.sqrt(n)) + 10))
    log_terms = np.cumsum(np.log1p(-j / n))
    logs = [0, logsumexp([0, *log_terms])]
    for size in range(1, classes - 1):
        logs.append(np.logaddexp(logs[-1], logs[-2] + np.log(n / size)))
    return float(logs[-1])


def _is_saturated(problem: Problem) -> bool:
    """Whether a model reaches the outcome frequencies of random data, extreme ones included."""
    classes = problem.likelihood.classes
    counts = problem.counts
    if problem.param_map.size < (classes - 1) * np.count_nonzero(counts):
        return False
    rng = np.random.default_rng(0)
    corners = np.eye(classes)[:, None].repeat(len(counts), axis=1)
    mixed = [rng.dirichlet([a] * classes, size=(16, len(counts))) for a in _CONCENTRATIONS]
    frequencies = np.vstack([corners, *mixed])
    tables = rng.multinomial(counts.astype(int), frequencies).transpose(0, 2, 1)
    highest = xlogy(tables, tables / np.maximum(counts, 1)).sum(axis=(1, 2))
    fits = fitter_of(problem, thorough=False).fit(problem.batches.of_counts(tables))
    return all(fits.loglike > highest - _SHORTFALL)


def _enumerated_nml(problem: Problem, n_jobs: int) -> Complexity:
    """The sum over all tables of counts, each times its number of sequences of outcomes."""
    tables = _all_tables(problem.counts, problem.likelihood.classes)
    log_sequences = gammaln(problem.counts + 1).sum() - gammaln(tables + 1).sum(axis=(1, 2))
    fitter = fitter_of(problem, thorough=len(tables) <= _FEW_TABLES)
    batch = problem.batches.of_counts(tables)
    chunks = blocks(len(tables), 1, _CHUNK)
    calls = [partial(fitter.fit, batch.take(rows)) for rows in chunks]
    fits = run_calls(calls, n_jobs, "NML")
    terms = log_sequences + np.hstack([fit.loglike for fit in fits])
    is_stuck = ~np.hstack([fit.converged for fit in fits])
    value = float(logsumexp(terms))
    notes = [f"The NML is the exact sum over {len(tables):,} tables of counts."]
    if is_stuck.any():
        notes.append(f"{is_stuck.sum():,} of their fits did not converge, and count as they ended.")
    stuck_share = np.exp(terms[is_stuck] - value).sum()
    doubt = "COMP may be too low." if stuck_share > _STUCK_SHARE else ""
    return Complexity(max(value, 0.0), 0.0, "nml", tuple(notes), _doubt=doubt)


def _all_tables(counts: Array, classes: int) -> Array:
    """Every table of counts, shape (tables, classes, points).

    A point's splits of n into classes are the ways to put bars between n stars.
    """
    splits = []
    for n in counts.astype(int):
        places = n + classes - 1
        bars = [*combinations(range(places), classes - 1)]
        splits.append(np.diff(bars, prepend=-1, append=places) - 1)
    # A table's number, in a mixed radix, has a digit for each point.
    numbers = np.arange(prod(map(len, splits)))
    columns = []
    for options in splits:
        numbers, digits = np.divmod(numbers, len(options))
        columns.append(options[digits])
    return np.stack(columns, axis=2)
