"""From statsmodels' arguments to the record of a mixture's maximum, with any doubts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataWarning, MDLError, listing, warn
from mdlmodels.estimation._covariance import CovarianceRequest
from mdlmodels.estimation._fit import IMPOSSIBLE, check_fit_options
from mdlmodels.estimation.mixture._fit import MixtureFit
from mdlmodels.estimation.mixture._objective import MixtureObjective
from mdlmodels.estimation.mixture._search import THOROUGH, Search
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.families._likelihood import is_possible
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parallel import check_jobs
from mdlmodels.numerics._progress import progress
from mdlmodels.numerics.optimize._descent import Minima, descend
from mdlmodels.problem._mixture import MixtureProblem


@progress("Fitting")
def maximize_mixture(
    problem: MixtureProblem,
    start: Any,
    maxiter: int | None,
    seed: Any,
    n_jobs: int,
    options: dict[str, Any],
) -> MixtureFit:
    check_fit_options(problem.reference, options)
    check_jobs(n_jobs)
    request = _request(problem, options)
    maxiter = MAXITER if maxiter is None else as_count(maxiter, "maxiter", 0)
    # The search sees the types by name, so that their order cannot matter.
    ordered = problem.with_types(dict(sorted(problem.given.items())))
    ordered = problem if ordered.names == problem.names else ordered
    known = (
        np.empty((0, len(problem.space.free)))
        if start is None
        else problem.read(start, check=True)[None]
    )
    counts = np.ones(len(problem.subjects))
    with np.errstate(all="ignore"):
        objective = MixtureObjective(ordered, ordered.likelihoods)
        search = Search(objective, ordered.panel, THOROUGH, seed, n_jobs)
        found = search.run(counts, objective.locate(_renamed(known, problem, ordered)), maxiter)
        if not is_possible(-found.maxima.loss[0]):
            raise MDLError(f"The mixture cannot be fitted: {IMPOSSIBLE}")
        best = _polished(objective, found.maxima.x[:1], counts, maxiter)
        x = _by_falling_share(ordered, best.x)
        params, others = (
            _renamed(objective.params(rows), ordered, problem) for rows in (x, found.maxima.x[1:])
        )
        ends = _ends(objective, x[0]) | {
            f"share:{name}": f"{share:g}"
            for name, share in zip(problem.names[:-1], problem.shares(params[0]), strict=False)
            if share in (0, 1)
        }
        llf = float(problem.subject_loglikes(params).sum())
    converged = bool(best.converged[0] or found.maxima.converged[0])
    fit = MixtureFit(
        problem,
        params[0],
        llf,
        ends,
        converged,
        int(best.iterations[0] + found.maxima.iterations[0]),
        request,
        found.starts,
        found.hits,
        (),
        others,
    )
    doubts = list(_doubts(fit, found.has_spike))
    for doubt in doubts:
        warn(doubt, DataWarning)
    if options.get("warn_convergence", True) and not converged:
        warn(
            f"The mixture did not converge in {maxiter} steps, so its log-likelihood may be too "
            "low.",
            ConvergenceWarning,
        )
    elif options.get("warn_convergence", True) and found.hits < 2:
        warn(
            "Only one start reached the mixture's maximum, so there may be a higher one. Try "
            "another seed.",
            ConvergenceWarning,
        )
    return replace(fit, doubts=doubts)


def _request(problem: MixtureProblem, options: dict[str, Any]) -> CovarianceRequest:
    """Every robust covariance of a mixture is clustered, by subject unless `groups` says more."""
    request = options
    if (
        str(options.get("cov_type")).lower() == "cluster"
        and (options.get("cov_kwds") or {}).get("groups") is None
    ):
        request = options | {
            "cov_kwds": {**(options.get("cov_kwds") or {}), "groups": problem.subject_of_row}
        }
    found = CovarianceRequest.read(problem.sample, request)
    if found.clusters is not None:
        problem.by_subject(found.clusters, "groups")
    return found


def _renamed(rows: Array, source: MixtureProblem, target: MixtureProblem) -> Array:
    """Parameters of a mixture, for the same one with its types in another order."""
    own = rows[:, [source.space.names.index(name) for name in target.space.names[: target.size]]]
    shares = source.shares(rows)[:, [source.names.index(name) for name in target.names[:-1]]]
    return np.hstack([own, shares])


def _polished(objective: MixtureObjective, x: Array, counts: Array, maxiter: int) -> Minima:
    """At the maximum itself, with each coordinate at an end where that costs nothing."""
    best = descend(
        objective, counts[None], np.zeros(1, dtype=int), x, tolerance=1e-11, maxiter=maxiter
    )
    x, height = best.x, objective.subject_loglikes(best.x) @ counts
    for axis in np.flatnonzero(
        best.curvature[0] * objective.step_limits(x)[0] ** 2 < 0.01
    ).tolist() + list(range(objective.problem.size, x.shape[1])):
        trials = np.repeat(x, 2, axis=0)
        trials[:, axis] = objective.ends[:, axis]
        as_good = objective.subject_loglikes(trials) @ counts > height - 1e-8
        # An axis without any effect stays where it is; of two equal types, one takes all.
        is_weight = axis >= objective.problem.size
        if as_good[0] if is_weight else as_good.sum() == 1:
            x = trials[[as_good.argmax()]]
    return replace(best, x=x)


def _by_falling_share(problem: MixtureProblem, x: Array) -> Array:
    moved, kinds = x.copy(), np.array(problem.kinds)
    for kind in set(problem.kinds):
        copies = sorted(
            np.flatnonzero(kinds == kind), key=lambda j: (len(problem.names[j]), problem.names[j])
        )
        for new, old in zip(
            copies, sorted(copies, key=lambda j: -x[0, problem.size + j]), strict=True
        ):
            moved[:, problem.places[new]] = x[:, problem.places[old]]
            moved[:, problem.size + new] = x[:, problem.size + old]
    return moved


def _ends(objective: MixtureObjective, x: Array) -> dict[str, str]:
    problem, ends = objective.problem, {}
    params = objective.params(x[None])[0]
    for own, places, weight in zip(problem.types, problem.places, x[problem.size :], strict=True):
        for axis, place in enumerate(places.tolist() if weight else []):
            for end in np.flatnonzero(x[place] == objective.ends[:, place]).tolist():
                is_noise = axis >= own.param_map.size
                ends[problem.space.names[place]] = (
                    f"{params[place]:g}" if is_noise else own.param_map.limit_text(axis, end)
                )
    return ends


def _doubts(fit: MixtureFit, has_spike: bool) -> Iterator[str]:
    problem, shares = fit.problem, fit.shares
    names, logs = np.array(problem.names), problem.type_loglikes(fit.params[None])[0]
    if (shares == 0).any():
        yield (
            f"The type{'s' * int((shares == 0).sum() > 1)} {listing(names[shares == 0])} "
            f"{'are' if (shares == 0).sum() > 1 else 'is'} empty: no share above zero fits better."
        )
    for first, second in combinations(range(len(names)), 2):
        if shares[first] + shares[second] > 0 and np.abs(logs[first] - logs[second]).max() < 0.01:
            yield (
                f"The types {names[first]} and {names[second]} are equal: they give every subject "
                "the same likelihood, so only the sum of their shares is determined. Use fewer "
                "types."
            )
    fix = "Give sigma a higher floor, share it, or use fewer types."
    for name, own, members in zip(names, problem.types, fit.posterior.T, strict=True):
        sigma = problem.full_name(name, "sigma")
        if (
            own.likelihood.is_continuous
            and sigma == f"{name}:sigma" in problem.space.names
            and 0.5 < members.sum() < 1.5
        ):
            who = problem.subjects[members.argmax()]
            yield (
                f"The type {name} has collapsed onto one subject, {who}, and its sigma is that "
                f"subject's alone. {fix}"
            )
    if has_spike:
        yield (
            "The likelihood grows without limit where a type collapses onto one subject, whom it "
            f"fits exactly. This is the highest maximum apart from that. {fix}"
        )
