"""Covariances of estimates: from the observed information, and sandwiches around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdlmodels._errors import DataError, unknown
from mdlmodels.numerics import _derivatives
from mdlmodels.numerics._arrays import Array

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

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
    def read(cls, model: "MDLModel", options: Mapping[str, Any]) -> "CovarianceRequest":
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
            clusters = cluster_codes(model, keywords["groups"])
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


def cluster_codes(model: "MDLModel", groups: Any) -> Array:
    """Clusters numbered from zero. One that has only rows of zero frequency does not count."""
    codes, labels = model._sample.groups(groups, "groups")
    if labels.nlevels > 1:  # statsmodels would read two columns as two-way clustering
        raise DataError(
            "groups has several columns, but clustering is one-way only. Give one column; for a "
            "cluster of each combination, make it with data.groupby(columns).ngroup()."
        )
    is_observed = np.bincount(codes, model._sample.weights) > 0
    if is_observed.sum() < 2:
        raise DataError("groups has only one cluster. It takes at least two, and better 30.")
    return np.maximum(np.cumsum(is_observed) - 1, 0)[codes]


def kinks(model: "MDLModel", params: Array, held: Array) -> Array:
    """The positions of the parameters in which the likelihood is not smooth at `params`."""
    with np.errstate(all="ignore"):
        return _derivatives.kinks(model._loglikes, *model._stencil(params), np.flatnonzero(~held))


def covariance(model: "MDLModel", params: Array, held: Array, request: CovarianceRequest) -> Array:
    """NaN for parameters that are `held` on a bound or that the data do not determine.

    At a kink all is NaN: the curvature there is an artefact of the step, and far too large.
    """
    result = np.full((len(params), len(params)), np.nan)
    axes = np.flatnonzero(~held)
    if request.skip or not axes.size:
        return result
    stencil = model._stencil(params)
    with np.errstate(all="ignore"):
        if _derivatives.kinks(model._loglikes, *stencil, axes).size:
            return result
        information = -_derivatives.hessian(model._loglikes, *stencil, axes)
        matrix, known = _derivatives.inverse_information(information, stencil[1][axes])
        if request.cov_type != "nonrobust":
            scores = _derivatives.jacobian(model._row_loglikes, *stencil)[:, axes]
            matrix = matrix @ _meat(model, np.nan_to_num(scores), request) @ matrix
    result[np.ix_(axes[known], axes[known])] = matrix[np.ix_(known, known)]
    return result


def _meat(model: "MDLModel", scores: Array, request: CovarianceRequest) -> Array:
    # As in OLS, the corrections count the theory's parameters and not sigma.
    n, spare = model.nobs, np.float64(model.nobs - len(model._space.free))
    weighted = model._sample.weights[:, None] * scores
    if request.clusters is None:
        return weighted.T @ scores * (n / spare if request.cov_type == "HC1" else 1)
    sums = np.column_stack([np.bincount(request.clusters, column) for column in weighted.T])
    correction = len(sums) / (len(sums) - 1) * (n - 1) / spare
    return sums.T @ sums * (correction if request.use_correction else 1)
