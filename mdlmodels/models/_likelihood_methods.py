"""The likelihood and its derivatives, as statsmodels' users call them."""

from functools import partial

from mdlmodels._types import Params
from mdlmodels.estimation._loglike import derivatives, loglikes, row_loglikes
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem


class LikelihoodMethods:
    @property
    def _problem(self) -> Problem:
        raise NotImplementedError

    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: an array in order, or a Series or dict by name."""
        problem = self._problem
        return float(loglikes(problem, problem.space.read(params)[None])[0])

    def loglikeobs(self, params: Params) -> Array:
        """Each row's log-likelihood, times its frequency."""
        problem = self._problem
        return problem.sample.weights * row_loglikes(problem, problem.space.read(params)[None])[0]

    def nloglike(self, params: Params) -> float:
        """The negative of `loglike`."""
        return -self.loglike(params)

    def nloglikeobs(self, params: Params) -> Array:
        """The negative of `loglikeobs`."""
        return -self.loglikeobs(params)

    def score(self, params: Params) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            Of shape (k,).
        """
        problem = self._problem
        return derivatives(problem, problem.space.read(params)).jacobian(partial(loglikes, problem))

    def score_obs(self, params: Params) -> Array:
        """Each row's gradient, times its frequency.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            With a column for each parameter.
        """
        problem = self._problem
        local = derivatives(problem, problem.space.read(params))
        return problem.sample.weights[:, None] * local.jacobian(partial(row_loglikes, problem))

    def hessian(self, params: Params) -> Array:
        """The second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            Of shape (k, k).
        """
        problem = self._problem
        return derivatives(problem, problem.space.read(params)).hessian()

    def information(self, params: Params) -> Array:
        """The observed information: the negative of `hessian`.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            Of shape (k, k).
        """
        return -self.hessian(params)
