"""One fit of a mixture: its record, its covariance, and its refits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from mdlmodels.data._units import Units
from mdlmodels.estimation._covariance import Inference, correction
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation.search._setup import jumping_axes
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._mixture import MixtureProblem


@dataclass(frozen=True, eq=False)
class MixtureFit(Fit):
    problem: MixtureProblem  # type: ignore[assignment]
    #: How many descents were started, and how many reached the maximum.
    starts: int = 0
    hits: int = 0
    #: What the fit warned of.
    doubts: Sequence[str] = ()
    #: The other maxima that were found, as rows of parameters.
    others: Array | None = None

    def is_reproduced(self) -> bool:
        found = self.problem.subject_loglikes(self.params[None]).sum()
        return bool(np.isclose(found, self.llf, rtol=1e-9, atol=1e-9))

    @property
    def shares(self) -> Array:
        return self.problem.shares(self.params)

    @cached_property
    def posterior(self) -> Array:
        """Of shape (subjects, types)."""
        return softmax(self.problem.joint_loglikes(self.params[None])[0].T, axis=1)

    @cached_property
    @progress("Standard errors")
    def _inference(self) -> Inference:
        problem, size, shares = self.problem, self.problem.size, self.shares
        matrix = np.full((len(self.params), len(self.params)), np.nan)
        if self.request.skip:
            return Inference(matrix)
        # The largest share takes up the others' changes, since the last may be zero.
        others = np.delete(np.arange(len(shares)), shares.argmax())
        linear = np.eye(len(self.params) + 1)[:, np.append(range(size), size + others).astype(int)]
        linear[size + shares.argmax(), size:] = -1
        point = np.append(self.params[:size], shares[others])

        def by_subject(rows: Array) -> Array:
            return problem.subject_loglikes(self.params + (rows - point) @ linear[:-1].T)

        is_held = np.append(self.at_bound[:size], shares[others] == 0)
        is_used, jumps = np.arange(len(point)) >= size, list[int]()
        for own, places, share in zip(problem.types, problem.places, shares, strict=True):
            is_used[places] |= share > 0
            jumps += places[jumping_axes(own)].tolist() if share > 0 else []
        axes = np.setdiff1d(np.flatnonzero(is_used & ~is_held), jumps)
        with np.errstate(all="ignore"):
            local = Derivatives(
                lambda rows: by_subject(rows).sum(axis=1), point, *problem.space.ranges_at(point)
            )
            factors, kinks = local.factors(axes), local.kinks(axes).tolist()
            if len(factors.moves) and not kinks:
                meat = None
                if self.request.cov_type != "nonrobust":
                    meat = self._meat(np.nan_to_num(local.slopes(by_subject, factors.moves)))
                matrix = (linear @ factors.covariance(meat) @ linear.T)[:-1, :-1]
                is_unknown = ~factors.is_determined & is_used & ~is_held
                is_known = np.abs(linear[:-1]) @ factors.is_determined > 0
                is_known &= ~(np.abs(linear[:-1]) @ is_unknown > 0)
                matrix[~np.outer(is_known, is_known)] = np.nan
        return Inference(matrix, jumps, (), kinks)

    def _meat(self, scores: Array) -> Array:
        request, n = self.request, self.problem.sample.nobs
        clusters = (
            np.arange(len(scores))
            if request.clusters is None
            else self.problem.by_subject(request.clusters, "groups")
        )
        units = Units(np.ones(len(scores)), clusters)
        return correction(request, units.count, n, len(self.params)) * units.outer_products(scores)

    def why_no_error(self) -> dict[str, str]:
        reasons, problem = super().why_no_error(), self.problem
        for places, share in zip(problem.places, self.shares, strict=True):
            own = [problem.space.names[place] for place in places] if share == 0 else []
            reasons |= {name: "empty" for name in own if name not in problem.shared}
        return reasons

    def notes(self) -> list[str]:
        found = f"{self.hits} of {self.starts} starts reached this maximum."
        return [found, *self.doubts, *super().notes()]
