"""The compression analogues of restrictiveness: likelihoods over an eligible set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from mdlmodels._errors import DataError
from mdlmodels._types import Groups
from mdlmodels.data._labels import decode
from mdlmodels.estimation._outcomes import outcome_fits
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.measures._eligible import OutcomeRange, are_eligible, log_size, point_order
from mdlmodels.measures._estimate import Estimate, ratio_of_means, warn_if_dominated
from mdlmodels.models._rivals import ModelOrResults
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._problem import Problem
from mdlmodels.results._measures import problem_of

#: Up to so many profiles, each gets the thorough search.
FEW_PROFILES = 200


def profile_points(problem: Problem, width: int, reference: Problem) -> Array:
    """The design point of each column of a profile that is laid out for `reference`."""
    rows = np.arange(len(reference.sample))
    if len(problem.sample) != len(rows):
        raise DataError(
            "The model and the baseline must have the same rows. Build both from one table."
        )
    first = np.sort(np.unique(reference.sample.design.point_of_row, return_index=True)[1])
    if width not in (len(first), len(rows)):
        raise DataError(
            f"eligible has {width} columns, but a profile has one for each of the {len(first)} "
            "distinct design points, in order of first appearance."
        )
    return problem.sample.design.point_of_row[first if width == len(first) else rows]


def as_profiles(problem: Problem, eligible: Any) -> Array:
    if type(eligible) is OutcomeRange and problem.family.is_per_subject:
        eligible = problem.family.alternatives
    if isinstance(eligible, OutcomeRange):
        return eligible.sample(problem.model())
    if problem.family.is_per_subject:
        labels = (
            eligible[:, 0]
            if isinstance(eligible, np.ndarray) and eligible.shape[1:] == (1,)
            else eligible
        )
        return pd.Series(list(labels), dtype=object).to_numpy()[:, None]
    profiles = np.asarray(eligible)
    if profiles.ndim != 2 or not len(profiles):
        raise DataError(
            "eligible must be an array with a row a profile, or a sampler such as "
            f"mdl.OutcomeRange(); not {eligible!r:.80}."
        )
    return profiles


def encoded(problem: Problem, profiles: Array) -> tuple[Array, Sequence[Any] | None]:
    """Profiles as numbers, and the labels that these stand for."""
    codes, levels = problem.family.encode(pd.Series(profiles.ravel()), "eligible")
    if np.isnan(codes).any():
        raise DataError("eligible has missing values. Complete those profiles, or drop them.")
    return codes.reshape(profiles.shape), levels


def _log_maxima(problem: Problem, profiles: Array, reference: Problem) -> Array:
    """The highest log-likelihood of each profile."""
    outcomes, levels = encoded(problem, profiles)
    if problem.family.is_per_subject:
        return outcome_fits(problem).maxima.logs(levels or ())[outcomes[:, 0].astype(int)]
    if problem.space.noise:
        problem.family.check_complexity(len(problem.space.free))
    points = profile_points(problem, profiles.shape[1], reference)
    problem = problem.for_new_outcomes()
    fitter = fitter_of(problem, thorough=len(profiles) <= FEW_PROFILES)
    return fitter.fit(problem.batches.at_points(points, outcomes)).loglike


def _is_whole_set(problem: Problem, eligible: Any) -> bool:
    """An array of finite outcomes is the set itself; one of numbers is a sample from it."""
    family = problem.family
    return family.is_per_subject or bool(
        family.alternatives and not isinstance(eligible, OutcomeRange)
    )


@progress("Flexibility")
def likelihood_flexibility(
    model: ModelOrResults, baseline: ModelOrResults, eligible: ArrayLike | OutcomeRange
) -> Estimate:
    """F: the model's mean maximised likelihood over eligible profiles, relative to the baseline's.

    log F is the difference of the two complexities on the eligible set.

    Parameters
    ----------
    model, baseline : models or results
        Of the same design. They need no outcomes.
    eligible : array_like or sampler
        A row a profile, with a column for each distinct design point in order of first
        appearance; for a profile model, a list of outcomes. Or `OutcomeRange`,
        `DecreasingWeights` or `StochasticDominance`.

    Examples
    --------
    >>> wide, narrow = mdl.ConditionalWelfare(["CCD"]), mdl.HomoOeconomicus(["CCD"])
    >>> round(mdl.likelihood_flexibility(wide, narrow, wide.outcomes).value, 2)
    2.19
    """
    problem, rival = problem_of(model), problem_of(baseline, "baseline")
    profiles = as_profiles(problem, eligible)
    logs = [_log_maxima(each, profiles, problem) for each in (problem, rival)]
    top, bottom = (np.exp(values - values.max()) for values in logs)
    ratio = ratio_of_means(top, bottom)
    with np.errstate(over="ignore"):
        scale = float(np.exp(logs[0].max() - logs[1].max()))
    if _is_whole_set(problem, eligible):
        return Estimate(scale * ratio.value, 0.0)
    warn_if_dominated(min(top, bottom, key=np.sum), "the likelihood flexibility")
    return Estimate(scale * ratio.value, scale * ratio.error)


@progress("COMP")
def restricted_comp(model: ModelOrResults, eligible: ArrayLike | OutcomeRange) -> Estimate:
    """COMP with the eligible set as the sample space, for one profile.

    For an array it is the log of the sum over its rows. For a sampler it is the log of the
    integral over the set.

    Parameters
    ----------
    model : model or results
        The model to measure.
    eligible : array_like or sampler
        The outcomes that are possible in principle; see `likelihood_flexibility`.

    Examples
    --------
    >>> coin = mdl.FiniteModel(["H"], outcomes=("H", "T"), distributions=[[0.9, 0.1], [0.3, 0.7]])
    >>> round(np.exp(mdl.restricted_comp(coin, ["H", "T"]).value).item(), 2)
    1.6
    """
    problem = problem_of(model)
    logs = _log_maxima(problem, as_profiles(problem, eligible), problem)
    total = float(logsumexp(logs))
    if not isinstance(eligible, OutcomeRange) or problem.family.is_per_subject:
        return Estimate(total, 0.0)
    terms = np.exp(logs - logs.max())
    warn_if_dominated(terms, "the restricted complexity")
    size, size_error = log_size(eligible, problem)
    error = terms.std(ddof=1) / terms.mean() / np.sqrt(len(terms))
    return Estimate(total - float(np.log(len(terms))) + size, float(np.hypot(error, size_error)))


@progress("COMP")
def restricted_description_length(
    model: ModelOrResults, eligible: ArrayLike | OutcomeRange, by: Groups | None = None
) -> Estimate:
    """The description length under the code that is restricted to the eligible set.

    The data are one profile, or one for each group of `by`, each fitted on its own; in a profile
    model, one for each row. All must be eligible.

    Parameters
    ----------
    model : model or results
        The model to measure.
    eligible : array_like or sampler
        The outcomes that are possible in principle; see `likelihood_flexibility`.
    by : str or array_like, optional
        What defines a group that is fitted on its own.

    Examples
    --------
    >>> coin = mdl.FiniteModel(["H"], outcomes=("H", "T"), distributions=[[0.9, 0.1], [0.3, 0.7]])
    >>> round(mdl.restricted_description_length(coin, ["H", "T"]).value, 3)
    0.575
    """
    problem = problem_of(model)
    sample = problem.sample
    outcomes, weights = sample.require_outcomes(), sample.weights
    if problem.family.is_per_subject:
        observed = sample.decode(outcomes)[:, None]
        listed, levels = encoded(problem, as_profiles(problem, eligible))
        allowed = set(decode(listed[:, 0], levels or ()))
        is_eligible = np.array([label in allowed for label in observed[:, 0]]) | (weights == 0)
    else:
        groups = np.zeros(len(sample), int) if by is None else sample.groups(by, "by")[0]
        order = point_order(problem)
        cells = groups * len(order) + np.argsort(order)[sample.design.point_of_row]
        if (np.bincount(cells, weights, (groups.max() + 1) * len(order)) != 1).any() or (
            weights != 1
        ).any():
            raise DataError(
                "A restricted code describes whole profiles, with each design point once. Give "
                'by="subject" if each subject has one, and drop incomplete subjects.'
            )
        codes = outcomes[np.argsort(cells)].reshape(-1, len(order))
        observed, weights = sample.decode(codes), np.ones(len(codes))
        if not isinstance(eligible, OutcomeRange):
            known = encoded(problem, as_profiles(problem, eligible))[0]
            profile_points(problem, known.shape[1], problem)
            is_eligible = np.array([np.isclose(known, row).all(axis=1).any() for row in codes])
        else:
            is_eligible = are_eligible(eligible, problem, codes)
    if not is_eligible.all():
        raise DataError(
            f"{(~is_eligible).sum()} of the observed profiles are not eligible, so the restricted "
            "code cannot describe them. Widen the eligible set, or drop them."
        )
    comp, count = restricted_comp(model, eligible), float(weights.sum())
    llf = weights[weights > 0] @ _log_maxima(problem, observed[weights > 0], problem)
    return Estimate(float(count * comp.value - llf), count * comp.error)
