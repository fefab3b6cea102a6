"""The compression analogues of restrictiveness: likelihoods over an eligible set."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mdlmodels._errors import DataError
from mdlmodels.base._choice import ChoiceModel
from mdlmodels.base._measures import model_of
from mdlmodels.base._model import MDLModel
from mdlmodels.base._normal import NormalModel
from mdlmodels.base._profile import ProfileModel
from mdlmodels.measures._eligible import OutcomeRange, point_order
from mdlmodels.measures._estimate import Estimate, ratio_of_means, warn_if_dominated
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._likelihood import Slots


def profile_points(model: MDLModel, width: int, reference: MDLModel) -> Array:
    """The design point of each column of a profile that is laid out for `reference`."""
    rows = np.arange(len(reference._sample))
    if len(model._sample) != len(rows):
        raise DataError(
            "The model and the baseline must have the same rows. Build both from one table."
        )
    first = np.sort(np.unique(reference._sample.design.point_of_row, return_index=True)[1])
    if width not in (len(first), len(rows)):
        raise DataError(
            f"eligible has {width} columns, but a profile has one for each of the {len(first)} "
            "distinct design points, in order of first appearance."
        )
    return model._sample.design.point_of_row[first if width == len(first) else rows]


def as_profiles(model: MDLModel, eligible: Any) -> Array:
    if (
        isinstance(eligible, OutcomeRange)
        and isinstance(model, ProfileModel)
        and type(eligible) is OutcomeRange
    ):
        eligible = model._index
    if isinstance(eligible, OutcomeRange):
        return eligible.sample(model)
    if isinstance(model, ProfileModel):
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


def _log_maxima(model: MDLModel, profiles: Array, reference: MDLModel) -> Array:
    """The highest log-likelihood of each profile."""
    cells = pd.Series(profiles.ravel())
    if isinstance(model, ProfileModel):
        light = model._subset(np.arange(1), light=True)
        labels = light._decode(light._encode(cells, "eligible"))
        return model._log_maxima()[
            model._index.get_indexer(pd.Index(list(labels), tupleize_cols=False))
        ]
    outcomes = model._encode(cells, "eligible")
    if np.isnan(outcomes).any():
        raise DataError("eligible has missing values. Complete those profiles, or drop them.")
    if model._noise_parameters():
        model._check_complexity()
    engine, count = model._with_domain_frozen()._engine, len(profiles)
    points = profile_points(model, profiles.shape[1], reference)
    slots = Slots(
        {n: c[points] for n, c in engine.points.items()}, np.arange(outcomes.size), profiles.shape
    )
    batch = engine.likelihood.collect(slots, outcomes, np.ones(outcomes.size))
    return engine.fitter(thorough=count <= 200).fit(batch).loglike


def _is_whole_set(model: MDLModel, eligible: Any) -> bool:
    """An array of finite outcomes is the set itself; one of numbers is a sample from it."""
    return isinstance(model, ProfileModel) or (
        isinstance(model, ChoiceModel) and not isinstance(eligible, OutcomeRange)
    )


def likelihood_flexibility(model: Any, baseline: Any, eligible: Any) -> Estimate:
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
    model, baseline = model_of(model, "model"), model_of(baseline, "baseline")
    profiles = as_profiles(model, eligible)
    logs = [_log_maxima(m, profiles, model) for m in (model, baseline)]
    top, bottom = (np.exp(values - values.max()) for values in logs)
    ratio = ratio_of_means(top, bottom)
    with np.errstate(over="ignore"):
        scale = float(np.exp(logs[0].max() - logs[1].max()))
    if _is_whole_set(model, eligible):
        return Estimate(scale * ratio.value, 0.0)
    warn_if_dominated(min(top, bottom, key=np.sum), "the likelihood flexibility")
    return Estimate(scale * ratio.value, scale * ratio.error)


def restricted_comp(model: Any, eligible: Any) -> Estimate:
    """COMP with the eligible set as the sample space, for one profile.

    For an array it is the log of the sum over its rows. For a sampler it is the log of the
    integral over the set. The parameters are those of `likelihood_flexibility`.
    """
    model = model_of(model, "model")
    logs = _log_maxima(model, as_profiles(model, eligible), model)
    total = float(logsumexp(logs))
    if not isinstance(eligible, OutcomeRange) or isinstance(model, ProfileModel):
        return Estimate(total, 0.0)
    terms = np.exp(logs - logs.max())
    warn_if_dominated(terms, "the restricted complexity")
    log_size, size_error = eligible._log_size(model)
    error = terms.std(ddof=1) / terms.mean() / np.sqrt(len(terms))
    return Estimate(
        total - float(np.log(len(terms))) + log_size, float(np.hypot(error, size_error))
    )


def restricted_description_length(model: Any, eligible: Any, by: Any = None) -> Estimate:
    """The description length under the code that is restricted to the eligible set.

    The data are one profile, or one for each group of `by`, each fitted on its own; in a profile
    model, one for each row. All must be eligible. The other parameters are those of
    `likelihood_flexibility`.
    """
    model = model_of(model, "model")
    sample = model._sample
    outcomes, weights = sample.require_outcomes(), sample.weights
    if isinstance(model, ProfileModel):
        observed = model._decode(outcomes)[:, None]
        light = model._subset(np.arange(1), light=True)
        allowed = set(
            light._decode(light._encode(pd.Series(as_profiles(model, eligible)[:, 0]), "eligible"))
        )
        is_eligible = np.array([label in allowed for label in observed[:, 0]]) | (weights == 0)
    else:
        groups = np.zeros(len(sample), int) if by is None else sample.groups(by, "by")[0]
        order = point_order(model)
        cells = groups * len(order) + np.argsort(order)[sample.design.point_of_row]
        if (np.bincount(cells, weights, (groups.max() + 1) * len(order)) != 1).any() or (
            weights != 1
        ).any():
            raise DataError(
                "A restricted code describes whole profiles, with each design point once. Give "
                'by="subject" if each subject has one, and drop incomplete subjects.'
            )
        codes = outcomes[np.argsort(cells)].reshape(-1, len(order))
        observed, weights = model._decode(codes), np.ones(len(codes))
        if not isinstance(eligible, OutcomeRange):
            profiles = as_profiles(model, eligible)
            known = model._encode(pd.Series(profiles.ravel()), "eligible").reshape(profiles.shape)
            profile_points(model, known.shape[1], model)
            is_eligible = np.array([np.isclose(known, row).all(axis=1).any() for row in codes])
        else:
            is_eligible = (
                eligible._region(model).contains(codes)
                if isinstance(model, NormalModel)
                else weights > 0
            )
    if not is_eligible.all():
        raise DataError(
            f"{(~is_eligible).sum()} of the observed profiles are not eligible, so the restricted "
            "code cannot describe them. Widen the eligible set, or drop them."
        )
    comp, count = restricted_comp(model, eligible), float(weights.sum())
    llf = weights[weights > 0] @ _log_maxima(model, observed[weights > 0], model)
    return Estimate(float(count * comp.value - llf), count * comp.error)
