"""The best area theory that a sample allows."""

import math

import numpy as np

from mdlmodels._errors import MDLError, unknown
from mdlmodels.estimation._outcomes import outcome_fits
from mdlmodels.models._profile import AreaTheory, ProfileModel, area_of
from mdlmodels.models._rivals import ModelOrResults
from mdlmodels.numerics._progress import progress
from mdlmodels.results._measures import model_of, problem_of

_MEASURES = ("predictive_success", "compression_gain")


@progress("Searching")
def unimprovable_theory(
    model: ModelOrResults, measure: str = "predictive_success", miss: str | float = "double"
) -> AreaTheory:
    """The area theory that does best on a sample, among all sets of outcomes.

    Under predictive success it holds the outcomes of more than average frequency. Under
    compression gain it holds the most frequent ones, as many as shorten the description.

    Parameters
    ----------
    model : profile model or results
        It supplies the sample and the possible outcomes.
    measure : {"predictive_success", "compression_gain"}
    miss : "double", "single" or float
        As in `AreaTheory`.

    Examples
    --------
    >>> sample = mdl.AreaTheory(list("aaabbc"), outcomes=list("abcd"), predicted=[])
    >>> mdl.unimprovable_theory(sample).predicted
    ('a', 'b')
    """
    source = model_of(model, "model")
    if not isinstance(source, ProfileModel):
        raise MDLError("unimprovable_theory needs a profile model, whose outcomes are finite.")
    if measure not in _MEASURES:
        raise unknown("measure", measure, _MEASURES)
    problem = problem_of(source)
    sample = problem.sample
    counts = np.bincount(sample.require_outcomes().astype(int), sample.weights)
    ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    total, nobs = outcome_fits(problem).family.size, source.nobs
    if measure == "predictive_success":
        size = sum(int(count) * total > nobs for count in counts)
    else:
        misses = nobs - np.append(0, np.cumsum(counts[ranked]))

        def length(size: int) -> float:
            named: dict[str | float, float] = {"double": total, "single": max(total - size, 1)}
            constant = named.get(miss, miss)
            if isinstance(constant, str):
                raise unknown("miss", miss, ("double", "single"))
            if constant < total - size or (not size and constant != total):
                return math.inf
            return misses[size] / nobs * math.log(constant) + math.log(
                size + (total - size) / constant
            )

        # An outcome that never occurred adds area and no hit, so it cannot help.
        size = min(range(len(ranked) + 1), key=lambda size: round(length(size), 12))
    return area_of(source, list(sample.decode(ranked[:size])), miss)
