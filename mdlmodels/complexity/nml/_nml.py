"""The Shtarkov sum or integral itself, by the cheapest route that is open."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from mdlmodels._errors import ComplexityError, InfiniteComplexityError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._element import VolumeElement
from mdlmodels.complexity.fia._fia import volume_of
from mdlmodels.complexity.fia._regularity import check_bounded, check_poles
from mdlmodels.complexity.nml._exact import (
    ENUMERATION_LIMIT,
    all_tables,
    box_volumes,
    is_saturated,
    multinomial_nml,
    table_count,
)
from mdlmodels.complexity.nml._shtarkov import sample_shtarkov
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.families.normal._closed_forms import require_ceiling, steiner_nml
from mdlmodels.numerics._arrays import blocks
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.problem._geometry import domain_of, rough_axes_of, shared_complexity, surface_of
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._surface import flat_edges

#: One draw, or all failed refits, with more of the weight could move COMP beyond its error.
_DOMINANT, _FAILED = 0.05, 0.02
#: A box has two to this power kinds of face.
_MOST_EDGES = 14
#: Up to so many tables, each gets the thorough search.
_FEW_TABLES = 300


def nml(
    problem: Problem,
    tolerance: float = 0.01,
    seed: Any = 0,
    max_draws: int | None = None,
    n_jobs: int = 1,
    exact: bool = True,
) -> Complexity:
    problem = problem.for_new_outcomes()
    if problem.space.noise:
        require_ceiling(problem.space.noise[0].upper)
    key = ("nml", problem.sample.nobs, problem.likelihood.noise_bounds)
    if (exact or not problem.space.free) and (
        found := shared_complexity(problem, key, partial(_exact_nml, problem, n_jobs))
    ):
        return found
    seed = int(random_stream(seed).integers(2**63))
    sampled = partial(_sampled_nml, problem, tolerance, seed, max_draws, n_jobs)
    return shared_complexity(problem, (*key, tolerance, seed, max_draws), sampled)


def _exact_nml(problem: Problem, n_jobs: int) -> Complexity | None:
    likelihood, counts, k = problem.likelihood, problem.counts, len(problem.space.free)
    if likelihood.has_normal_noise:
        edges = flat_edges(surface_of(problem)) if k <= _MOST_EDGES else None
        if edges is None:
            return None
        volumes = box_volumes(edges * np.sqrt(counts.mean()))
        value = steiner_nml(volumes, problem.sample.nobs, *likelihood.noise_bounds)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the mean is linear.",))
    if not k:
        return Complexity(0.0, 0.0, "nml", ("The model is a single distribution.",))
    if not likelihood.classes:
        return None
    if is_saturated(problem):
        value = sum(multinomial_nml(int(n), likelihood.classes) for n in counts)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the model is saturated.",))
    if table_count(counts, likelihood.classes) > ENUMERATION_LIMIT:
        return None
    tables, log_sequences = all_tables(counts, likelihood.classes)
    fitter = fitter_of(problem, thorough=len(tables) <= _FEW_TABLES)
    batch = problem.batches.of_counts(tables)
    calls = [partial(fitter.fit, batch.take(rows)) for rows in blocks(len(tables), 1, 2500)]
    fits = run_calls(calls, n_jobs, "NML")
    terms = log_sequences + np.concatenate([fit.loglike for fit in fits])
    value, stuck = float(logsumexp(terms)), ~np.concatenate([fit.converged for fit in fits])
    notes = [f"The NML is the exact sum over {len(tables):,} tables of counts."]
    notes += [f"{stuck.sum():,} of their fits did not converge, and count as they ended."] * int(
        stuck.any()
    )
    is_doubtful = np.exp(terms[stuck] - value).sum() > 0.01
    return Complexity(
        max(value, 0.0), 0.0, "nml", tuple(notes), _doubt="COMP may be too low." * bool(is_doubtful)
    )


def _require_finite(problem: Problem) -> None:
    """A sampler would return a number even for an infinite integral."""
    if problem.likelihood.classes:
        return
    check_poles(problem, rough_axes_of(problem))
    check_bounded(VolumeElement(surface_of(problem), domain_of(problem), {}), domain_of(problem))
    if problem.param_map.size <= 2 or surface_of(problem).metric.is_local:
        try:
            volume_of(problem, 0.1)
        except InfiniteComplexityError:
            raise
        except ComplexityError:
            pass  # redundant parameters do not trouble the NML


def _sampled_nml(
    problem: Problem, tolerance: float, seed: int, max_draws: int | None, n_jobs: int
) -> Complexity:
    _require_finite(problem)
    estimate = sample_shtarkov(
        fitter_of(problem, thorough=False),
        problem.points,
        problem.counts,
        tolerance=tolerance,
        max_draws=max_draws,
        streams=partial(random_stream, seed),
        run=partial(run_calls, n_jobs=n_jobs, label="NML"),
    )
    if not np.isfinite(estimate.value):
        raise ComplexityError("No simulated data set could be refitted. Check the model's bounds.")
    notes = [
        f"The NML is sampled from {estimate.draws:,} refitted data sets, with an effective "
        f"sample size of {estimate.effective_size:,.0f}."
    ]
    if estimate.failures:
        notes.append(
            f"{estimate.failures:,} refits did not converge, and count at their best value."
        )
    doubts = []
    if estimate.error > tolerance:
        doubts.append(
            f"its standard error is {estimate.error:.2g}, above the tolerance of {tolerance:g}, "
            f"at the budget of {estimate.draws:,} draws; raise max_draws"
        )
    if estimate.largest_share > _DOMINANT:
        doubts.append("a few draws dominate the mean, so the error may be understated")
    if estimate.failed_share > _FAILED:
        doubts.append(f"failed refits make up {estimate.failed_share:.0%}, so it may be too low")
    doubt = f"COMP = {estimate.value:.3f} is uncertain: {'; '.join(doubts)}." if doubts else ""
    # The true value is never negative.
    return Complexity(
        max(estimate.value, 0.0),
        estimate.error,
        "nml",
        tuple(notes),
        estimate.effective_size,
        doubt,
    )
