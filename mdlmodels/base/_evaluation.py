"""The likelihood and its derivatives at given parameters, as statsmodels asks for them."""

from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._errors import NotApplicableError
from mdlmodels.base import _inputs
from mdlmodels.base._sample import Sample
from mdlmodels.numerics import _derivatives
from mdlmodels.numerics._arrays import Array, blocks


class Evaluation(GenericLikelihoodModel):
    _sample: Sample

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its frequency."""
        return self._sample.weights * self._row_loglikes(_inputs.vector(self, params)[None])[0]

    def nloglikeobs(self, params: Any) -> Array:
        """The negative of `loglikeobs`."""
        return -self.loglikeobs(params)

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`: an array in order, or a Series or dict by name."""
        return float(self._loglikes(_inputs.vector(self, params)[None])[0])

    def nloglike(self, params: Any) -> float:
        """The negative of `loglike`."""
        return -self.loglike(params)

    def _loglikes(self, rows: Array) -> Array:
        engine, k = self._engine, self._engine.domain.size
        with np.errstate(all="ignore"):
            return np.concatenate(
                [
                    engine.likelihood.loglike_at(
                        engine.domain.values_at(rows[part, :k]), rows[part, k:], engine.batch
                    )
                    for part in blocks(len(rows), engine.batch.outcomes.shape[1])
                ]
            )

    def _row_loglikes(self, rows: Array) -> Array:
        engine, k = self._engine, self._engine.domain.size
        values, outcomes = engine.domain.values_at(rows[:, :k]), self._sample.require_outcomes()
        with np.errstate(all="ignore"):
            return engine.likelihood.row_loglikes(values, rows[:, k:], engine.row_columns, outcomes)

    def _stencil(self, params: Any) -> tuple[Array, Array, Array, Array]:
        """The point, steps and bounds for finite differences."""
        point, k = _inputs.vector(self, params), len(self._space.free)
        lower, upper = self._space.ranges_at(point[:k])
        # The likelihood is smooth across the ends of sigma's range.
        lower, upper = (
            np.append(a, np.full(len(point) - k, b)) for a, b in ((lower, 0), (upper, np.inf))
        )
        with np.errstate(all="ignore"):
            steps = (
                _derivatives.natural_steps(self._loglikes, point, lower, upper)
                if len(point)
                else point
            )
        return point, steps, lower, upper

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return _derivatives.jacobian(self._loglikes, *self._stencil(params))

    def score_obs(self, params: Any) -> Array:
        """Each row's gradient, times its frequency."""
        scores = _derivatives.jacobian(self._row_loglikes, *self._stencil(params))
        return self._sample.weights[:, None] * scores

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        stencil = self._stencil(params)
        return _derivatives.hessian(self._loglikes, *stencil, np.arange(self.nparams))

    def information(self, params: Any) -> Array:
        """The observed information: the negative of `hessian`."""
        return -self.hessian(params)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> Any:
        """Does not apply."""
        raise NotApplicableError("hessian_factor does not apply to this model. Use hessian().")

    def expandparams(self, params: Any) -> Array:
        """All declared parameters, fixed and tied ones included, from the free ones."""
        values = _inputs.values_of(self, params)
        return np.array([values[name][0, 0] for name in self._all_names()])

    def reduceparams(self, params: Any) -> Array:
        """The free parameters, from all declared ones."""
        given = dict(zip(self._all_names(), np.asarray(params, dtype=float), strict=True))
        return np.array([given[parameter.name] for parameter in self.free_parameters])

    def _all_names(self) -> list[str]:
        return [*self._space.declared, *(p.name for p in self._noise_parameters())]
