"""The likelihood and its derivatives, as statsmodels' users call them.

`params` is an array in order, or a Series or dict by name. A *unit* is a row or a choice set, or
in a mixture a subject.
"""

import numpy as np

from mdlmodels._types import Params
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.problem._kernel import Kernel


class LikelihoodMethods:
    @property
    def _as_kernel(self) -> Kernel:
        raise NotImplementedError

    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: an array in order, or a Series or dict by name."""
        kernel = self._as_kernel
        return float(kernel.loglike(kernel.read(params)[None])[0])

    def loglikeobs(self, params: Params) -> Array:
        """Each row's log-likelihood, times its frequency; in a mixture, each subject's."""
        kernel = self._as_kernel
        return kernel.units.merged().weights * kernel.loglikes(kernel.read(params)[None])[0]

    def nloglike(self, params: Params) -> float:
        """The negative of `loglike`."""
        return -self.loglike(params)

    def nloglikeobs(self, params: Params) -> Array:
        """The negative of `loglikeobs`."""
        return -self.loglikeobs(params)

    def score(self, params: Params) -> Array:
        """The gradient of `loglike`, in shape (k,)."""
        kernel = self._as_kernel
        return _derivatives(kernel, params).jacobian(kernel.loglike)

    def score_obs(self, params: Params, **ignored: object) -> Array:
        """The gradients of `loglikeobs`, with a column for each parameter. It picks its steps."""
        kernel = self._as_kernel
        scores = _derivatives(kernel, params).jacobian(kernel.loglikes)
        return kernel.units.merged().weights[:, None] * scores

    def hessian(self, params: Params) -> Array:
        """The second derivatives of `loglike`, in shape (k, k)."""
        return _derivatives(self._as_kernel, params).hessian()

    def information(self, params: Params) -> Array:
        """The observed information: the negative of `hessian`."""
        return -self.hessian(params)


@np.errstate(all="ignore")
def _derivatives(kernel: Kernel, params: Params) -> Derivatives:
    point = kernel.read(params)
    return Derivatives(kernel.loglike, point, *kernel.ranges_at(point))
