"""Covariances of estimates: from the observed information, and sandwiches around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, noted_doubts, unknown
from mdlmodels.data._sample import Sample
from mdlmodels.estimation._linear_logit import concave_maximum
from mdlmodels.estimation._loglike import derivatives, row_loglikes
from mdlmodels.estimation._separation import has_sure_predictions, separated_axes
from mdlmodels.estimation.search._setup import jumping_axes
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._problem import Problem

_TYPES = {name.lower(): name for name in ("nonrobust", "HC0", "HC1", "cluster")}


@dataclass(frozen=True)
class CovarianceRequest:
    cov_type: str = "nonrobust"
    #: Each row's cluster, numbered from zero.
    clusters: Array | None = None
    use_correction: bool = True
    use_t: bool = False
    skip: bool = False
    #: What was said of the clusters' labels.
    doubts: Sequence[str] = ()

    @classmethod
    def read(cls, sample: Sample, options: Mapping[str, Any]) -> "CovarianceRequest":
        given = options.get("cov_type") or "nonrobust"
        if str(given).lower() not in _TYPES:
            raise unknown("cov_type", given, _TYPES.values())
        cov_type, keywords = _TYPES[given.lower()], dict(options.get("cov_kwds") or {})
        allowed = ("groups", "use_correction") if cov_type == "cluster" else ()
        for name in keywords:
            if name == "groups" and not allowed:
                raise DataError('cov_kwds has groups, which need cov_type="cluster".')
            if name not in allowed:
                raise unknown(f"cov_kwds of {cov_type}:", name, allowed)
        clusters, doubts = None, list[str]()
        if cov_type == "cluster":
            if keywords.get("groups") is None:
                raise DataError('cov_type="cluster" needs cov_kwds={"groups": "subject"} or alike.')
            with noted_doubts() as doubts:
                clusters = sample.clusters(keywords["groups"])
        flags = (options.get("use_t"), options.get("skip_hessian"))
        correct, (use_t, skip) = keywords.get("use_correction", True), map(bool, flags)
        return cls(cov_type, clusters, correct, use_t, skip, tuple(doubts))

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def description(self) -> str:
        if self.clusters is not None:
            return f"Standard errors are robust to correlation in {self.cluster_count} clusters."
        if self.cov_type == "nonrobust":
            return "Standard errors are from the observed information."
        return f"Standard errors are robust to misspecified noise ({self.cov_type})."


@dataclass(frozen=True)
class Inference:
    #: NaN for a parameter that is on a bound, that the data do not determine, or that is listed.
    covariance: Array
    #: Positions of the parameters in which the likelihood has steps, and of those that run off
    #: because the outcomes are separated. The others' errors hold in the limit.
    jumps: Sequence[int] = ()
    separated: Sequence[int] = ()
    #: With a kink all is NaN: the curvature there is an artefact of the step, and far too large.
    kinks: Sequence[int] = ()


@progress("Standard errors")
def infer(problem: Problem, params: Array, held: Array, request: CovarianceRequest) -> Inference:
    top = None if request.skip else concave_maximum(problem)
    if top and np.array_equal(top.theta, params):
        if request.cov_type == "nonrobust":
            return Inference(top.covariance.copy())
        sample = problem.sample
        scores = top.scores[:, sample.require_outcomes().astype(int), sample.design.point_of_row].T
        return Inference(top.covariance @ _meat(problem, scores, request) @ top.covariance)
    matrix, jumps = np.full((len(params), len(params)), np.nan), jumping_axes(problem)
    axes, may_separate = (
        np.setdiff1d(np.flatnonzero(~held), jumps),
        has_sure_predictions(problem, params),
    )
    if request.skip:
        return Inference(matrix)
    local = derivatives(problem, params)
    with np.errstate(all="ignore"):
        factors = local.factors(axes)
        separated = (
            separated_axes(problem, params, held, factors.flat / local.steps, local.steps)
            if may_separate
            else []
        )
        kinks = local.kinks(np.setdiff1d(axes, separated)).tolist()
        if not kinks and len(factors.moves):
            meat = None
            if request.cov_type != "nonrobust":
                scores = local.slopes(partial(row_loglikes, problem), factors.moves)
                meat = _meat(problem, np.nan_to_num(scores), request)
            known = np.ix_(*[np.setdiff1d(np.flatnonzero(factors.is_determined), separated)] * 2)
            matrix[known] = factors.covariance(meat)[known]
    return Inference(matrix, [axis for axis in jumps if not held[axis]], separated, kinks)


def correction(request: CovarianceRequest, units: int, n: int, k: int) -> float:
    """The small-sample factor on a sandwich."""
    spare = np.float64(n - k)
    if request.cov_type == "HC1":
        return float(n / spare)
    if request.cov_type == "cluster" and request.use_correction:
        return float(units / (units - 1) * (n - 1) / spare)
    return 1.0


def _meat(problem: Problem, scores: Array, request: CovarianceRequest) -> Array:
    units = problem.sample.units.joined(request.clusters)
    # As in OLS, the corrections count the theory's parameters and not sigma.
    factor = correction(request, units.count, problem.sample.nobs, len(problem.space.free))
    return factor * units.outer_products(scores)
