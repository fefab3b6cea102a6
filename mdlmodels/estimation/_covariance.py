"""The covariance of the estimates of any kernel.

With the observed information J = -∇²l(θ), it is J⁻¹. A robust one is the sandwich
J⁻¹·(Σ_c s_c·s_cᵀ)·J⁻¹, where s_c sums the scores of the units in cluster c. The expected
information may take the place of J. It is TᵀT, with T the tangents of the likelihood's chart.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, MDLError, noted_doubts, unknown
from mdlmodels.estimation._searches import search_of
from mdlmodels.estimation._separation import separated_parameters
from mdlmodels.estimation.search._setup import jumping_axes
from mdlmodels.numerics._arrays import ALL, Array
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._geometry import with_searched_sigma
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._rows import Rows

_TYPES = {name.lower(): name for name in ("nonrobust", "HC0", "HC1", "cluster")}
_INFORMATIONS = "observed", "expected"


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
    information: str = "observed"

    @classmethod
    def read(cls, kernel: Kernel, options: Mapping[str, Any]) -> "CovarianceRequest":
        given = options.get("cov_type") or "nonrobust"
        if (cov_type := _TYPES.get(str(given).lower())) is None:
            raise unknown("cov_type", given, _TYPES.values())
        keywords = dict(options.get("cov_kwds") or {})
        information = keywords.pop("information", "observed")
        if information not in _INFORMATIONS:
            raise unknown("information", information, _INFORMATIONS)
        if information == "expected":
            _fisher_chart(kernel)  # which refuses before the search
        allowed = ("groups", "use_correction") if cov_type == "cluster" else ()
        for name in keywords:
            if name == "groups" and not allowed:
                raise DataError('cov_kwds has groups, which need cov_type="cluster".')
            if name not in allowed:
                raise unknown(f"cov_kwds of {cov_type}:", name, (*allowed, "information"))
        with noted_doubts() as doubts:
            clusters = _clusters(kernel, keywords.get("groups")) if allowed else None
        return cls(
            cov_type,
            clusters,
            use_correction=keywords.get("use_correction", True),
            use_t=bool(options.get("use_t")),
            skip=bool(options.get("skip_hessian")),
            doubts=tuple(doubts),
            information=information,
        )

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def description(self) -> str:
        if self.cov_type == "nonrobust":
            return f"Standard errors are from the {self.information} information."
        fault = f"misspecified noise ({self.cov_type})"
        if self.clusters is not None:
            fault = f"correlation in {self.cluster_count} clusters"
        bread = ", and use the expected information" * (self.information == "expected")
        return f"Standard errors are robust to {fault}{bread}."

    def meat(self, kernel: Kernel, scores: Array) -> Array:
        """Σ s_c·s_cᵀ from the units' scores, times the small-sample factor of statsmodels."""
        units = kernel.units.merged(self.clusters)
        nobs = kernel.sample.nobs
        spare = np.float64(nobs - kernel.structural_count)
        factor = np.float64(1)
        if self.cov_type == "HC1":
            factor = nobs / spare
        elif self.cov_type == "cluster" and self.use_correction:
            factor = units.count / (units.count - 1) * (nobs - 1) / spare
        return factor * units.outer_products(scores)


def _clusters(kernel: Kernel, groups: Any) -> Array:
    """By default they are the units, if those hold several rows."""
    groups = kernel.units.unit_of_row if groups is None else groups
    if groups is None:
        raise DataError('cov_type="cluster" needs cov_kwds={"groups": "subject"} or alike.')
    clusters = kernel.sample.clusters(groups)
    kernel.units.joined(clusters)  # which refuses to split a unit
    return clusters


@np.errstate(all="ignore")
def _fisher_chart(kernel: Kernel) -> Callable[[Array, Array], Array]:
    """Positions (m, width) of parameters (m, k) near an estimate, in the sample's Fisher metric."""
    refusal = DataError(
        f"{kernel.name} has no formula for its expected information. Leave "
        '"information" out of cov_kwds, to use the observed one.'
    )
    if not isinstance(kernel, Rows):
        raise refusal
    problem = with_searched_sigma(kernel.problem)
    try:
        likelihood = problem.likelihood.for_information(problem.binding.probe)
    except MDLError as error:
        raise refusal from error
    if likelihood.metric.is_random:
        raise refusal
    values_at = problem.param_map.values_at

    def positions(estimate: Array, params: Array) -> Array:
        chart = likelihood.chart(problem.points, problem.counts, values_at(estimate[None]))
        return chart(values_at(params), ALL)

    return positions


@dataclass(frozen=True)
class Inference:
    #: NaN for a parameter that has no standard error. The others' errors take it as given.
    covariance: Array
    #: For each parameter, the word that explains a NaN: "skipped", "bound", "empty" (its part has
    #: no effect), "step", "separated", "kink" or "flat".
    reasons: Array
    #: With a kink all is NaN: the curvature there is an artefact of the step, and far too large.
    kinks: Sequence[int] = ()


@progress("Standard errors")
@np.errstate(all="ignore")
def infer(kernel: Kernel, params: Array, at_bound: Array, request: CovarianceRequest) -> Inference:
    """Which parameters the data determine at a maximum, and their covariance."""
    is_robust = request.cov_type != "nonrobust"
    covariance = np.full((len(params), len(params)), np.nan)
    if request.skip:
        return Inference(covariance, np.where(at_bound, "bound", "skipped"))
    if exact := search_of(kernel).exact_derivatives(params):
        bread, scores = exact
        covariance = bread @ request.meat(kernel, scores) @ bread if is_robust else bread
        return Inference(covariance, np.full(len(params), "flat"))

    local = kernel.local_coordinates(params)
    lower, upper = kernel.space.ranges_at(local.point)
    reasons = _held_parameters(kernel, params, at_bound)
    is_free = (reasons == "") & (lower != local.point)
    derivatives = Derivatives(lambda x: kernel.loglike(local.params(x)), local.point, lower, upper)
    derivatives, factors = derivatives.straightened(np.flatnonzero(is_free))
    flat = factors.flat @ local.basis
    is_separated = separated_parameters(kernel, params, at_bound, flat, derivatives.steps)
    kinks = derivatives.kinks(np.flatnonzero(is_free & ~is_separated)).tolist()
    reasons[reasons == ""] = "kink" if kinks else "flat"
    reasons[is_separated] = "separated"
    if kinks or not len(factors.moves):
        return Inference(covariance, reasons, kinks)

    if request.information == "expected":
        chart = _fisher_chart(kernel)
        tangents = derivatives.slopes(lambda x: chart(params, local.params(x)), factors.moves)
        factors = replace(factors, information=tangents.T @ tangents)
    meat = None
    if is_robust:
        scores = derivatives.slopes(lambda x: kernel.loglikes(local.params(x)), factors.moves)
        meat = request.meat(kernel, np.nan_to_num(scores))
    # A parameter is known if determined coordinates move it, and no other free one does.
    is_determined = factors.is_determined & ~is_separated
    moves = local.basis != 0
    is_known = moves[is_determined].any(axis=0) & ~moves[is_free & ~is_determined].any(axis=0)
    basis = local.basis[np.ix_(is_determined, is_known)]
    determined = factors.covariance(meat)[np.ix_(is_determined, is_determined)]
    covariance[np.ix_(is_known, is_known)] = basis.T @ determined @ basis
    return Inference(covariance, reasons)


def _held_parameters(kernel: Kernel, params: Array, at_bound: Array) -> Array:
    """The word for why the likelihood is not differentiated in a parameter; empty if it is."""
    reasons = np.full(len(params), "", dtype=object)
    reasons[np.concatenate(kernel.places)] = "empty"
    active = kernel.active_parts(params)
    for _, places in active:
        reasons[places] = ""
    for problem, places in active:
        reasons[places[jumping_axes(problem)]] = "step"
    reasons[at_bound] = "bound"
    return reasons
