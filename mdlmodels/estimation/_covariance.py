"""Covariances of estimates: from the observed information, and sandwiches around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, unknown
from mdlmodels.data._sample import Sample
from mdlmodels.estimation._loglike import derivatives, row_loglikes
from mdlmodels.numerics._arrays import Array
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
        clusters = None
        if cov_type == "cluster":
            if keywords.get("groups") is None:
                raise DataError('cov_type="cluster" needs cov_kwds={"groups": "subject"} or alike.')
            clusters = sample.clusters(keywords["groups"])
        flags = (options.get("use_t"), options.get("skip_hessian"))
        return cls(cov_type, clusters, keywords.get("use_correction", True), *map(bool, flags))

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


def covariance(
    problem: Problem, params: Array, held: Array, request: CovarianceRequest
) -> tuple[Array, Array]:
    """The matrix, and the positions of the parameters in which the likelihood has a kink.

    It is NaN for parameters that are `held` on a bound or that the data do not determine. At a
    kink all is NaN: the curvature there is an artefact of the step, and far too large.
    """
    result, axes = np.full((len(params), len(params)), np.nan), np.flatnonzero(~held)
    if request.skip or not axes.size:
        return result, axes[:0]
    local = derivatives(problem, params)
    with np.errstate(all="ignore"):
        if (kinks := local.kinks(axes)).size:
            return result, kinks
        matrix, known = _inverse(-local.hessian(axes), local.steps[axes])
        if request.cov_type != "nonrobust":
            scores = local.jacobian(partial(row_loglikes, problem))[:, axes]
            matrix = matrix @ _meat(problem, np.nan_to_num(scores), request) @ matrix
    result[np.ix_(axes[known], axes[known])] = matrix[np.ix_(known, known)]
    return result, kinks


def _meat(problem: Problem, scores: Array, request: CovarianceRequest) -> Array:
    units, n = problem.sample.units.joined(request.clusters), problem.sample.nobs
    # As in OLS, the corrections count the theory's parameters and not sigma.
    spare, correction = np.float64(n - len(problem.space.free)), np.float64(1)
    if request.cov_type == "HC1":
        correction = n / spare
    elif request.cov_type == "cluster" and request.use_correction:
        correction = units.count / (units.count - 1) * (n - 1) / spare
    return correction * units.outer_products(scores)


def _inverse(information: Array, steps: Array) -> tuple[Array, Array]:
    """A generalised inverse, and the parameters for which it is a true covariance."""
    diagonal = np.diag(information)
    # A bend lost in the log-likelihood's rounding is none.
    known = np.isfinite(information).all(axis=1) & (diagonal * steps**2 > 1e-10)
    block = np.ix_(known, known)
    scale = np.outer(diagonal[known], diagonal[known]) ** -0.5
    values, vectors = np.linalg.eigh(information[block] * scale)
    regular = values > 1e-7
    inverse = np.zeros(information.shape)
    inverse[block] = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T * scale
    known[known] = (np.abs(vectors[:, ~regular]) < 1e-3).all(axis=1)
    return inverse, known
