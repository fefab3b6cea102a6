"""The Shtarkov sum or integral itself, by the cheapest route that is open."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp

from mdlmodels._errors import ComplexityError
from mdlmodels.base._complexity import Complexity, cached, volume_of
from mdlmodels.base._parallel import Job, random_stream, run_jobs
from mdlmodels.numerics import _exact
from mdlmodels.numerics._arrays import blocks
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._normal import NormalLikelihood
from mdlmodels.numerics._patch import Patch
from mdlmodels.numerics._regularity import InfiniteComplexityError, check_bounded
from mdlmodels.numerics._shtarkov import sample_shtarkov

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel


def nml(
    model: "MDLModel",
    tolerance: float = 0.01,
    seed: Any = 0,
    max_draws: int | None = None,
    n_jobs: int = 1,
    exact: bool = True,
) -> Complexity:
    model = model._with_domain_frozen()
    engine = model._engine
    key = (engine.fingerprint, model.nobs, engine.likelihood.noise_bounds)
    if (exact or not engine.domain.size) and (
        found := cached(("exact", *key), partial(_exact_nml, model, n_jobs))
    ):
        return found
    seed = int(random_stream(seed).integers(2**63))
    sampled = partial(_sampled_nml, model, tolerance, seed, max_draws, n_jobs)
    return cached(("nml", *key, tolerance, seed, max_draws), sampled)


def _exact_nml(model: "MDLModel", n_jobs: int) -> Complexity | None:
    engine = model._engine
    likelihood, counts = engine.likelihood, engine.counts
    if isinstance(likelihood, NormalLikelihood):
        if np.isinf(likelihood.ceiling):
            raise InfiniteComplexityError(
                "The NML is infinite as sigma grows. Give it a finite ceiling, with "
                "sigma=(floor, ceiling)."
            )
        edges = _exact.flat_edges(engine.surface) if engine.domain.size <= 14 else None
        if edges is None:
            return None
        volumes = _exact.box_volumes(edges * np.sqrt(counts.mean()))
        value = _exact.normal_box_nml(volumes, model.nobs, *likelihood.noise_bounds)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the mean is linear.",))
    if not engine.domain.size:
        return Complexity(0.0, 0.0, "nml", ("The model is a single distribution.",))
    if not isinstance(likelihood, Categorical):
        return None
    if _exact.is_saturated(engine.fitter(thorough=False), engine.points, counts):
        value = sum(_exact.multinomial_nml(int(n), likelihood.classes) for n in counts)
        return Complexity(value, 0.0, "nml", ("The NML is a closed form: the model is saturated.",))
    if _exact.table_count(counts, likelihood.classes) > _exact.ENUMERATION_LIMIT:
        return None
    tables, log_sequences = _exact.all_tables(counts, likelihood.classes)
    fitter, batch = (
        engine.fitter(thorough=len(tables) <= 300),
        likelihood.from_counts(engine.points, tables),
    )
    fits = _run(
        [partial(fitter.fit, batch.take(rows)) for rows in blocks(len(tables), 1, 2500)], n_jobs
    )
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


def _run(calls: Sequence[Callable[[], Any]], n_jobs: int) -> list[Any]:
    results: list[Any] = []
    run_jobs((Job(call, results.append) for call in calls), len(calls), n_jobs, "NML")
    return results


def _require_finite(model: "MDLModel") -> None:
    """A sampler would return a number even for an infinite integral."""
    engine = model._engine
    if isinstance(engine.likelihood, Categorical):
        return
    check_bounded(Patch(engine.surface, engine.survey, {}), engine.survey)
    if engine.domain.size <= 2 or engine.surface.is_local:
        try:
            volume_of(model, 0.1)
        except InfiniteComplexityError:
            raise
        except ComplexityError:
            pass  # redundant parameters do not trouble the NML


def _sampled_nml(
    model: "MDLModel", tolerance: float, seed: int, max_draws: int | None, n_jobs: int
) -> Complexity:
    _require_finite(model)
    engine = model._engine
    estimate = sample_shtarkov(
        engine.fitter(thorough=False),
        engine.points,
        engine.counts,
        tolerance=tolerance,
        max_draws=max_draws,
        streams=partial(random_stream, seed),
        run=partial(_run, n_jobs=n_jobs),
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
    if estimate.largest_share > 0.05:
        doubts.append("a few draws dominate the mean, so the error may be understated")
    if estimate.failed_share > 0.02:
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
