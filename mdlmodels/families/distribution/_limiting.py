"""scipy's families that become simpler as a shape grows, in shapes that keep their digits there.

A negative binomial tends to a Poisson, a beta-binomial to a binomial and Student's t to a normal.
scipy's formulas cancel on the way. Here the last shape is a *dispersion*, which is 0 in the limit.
The densities go on a little below 0, so that a score is a central difference everywhere.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from mdlmodels.families._likelihood import Prediction, Probe
from mdlmodels.families.distribution._quadrature import is_family
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values

#: Below this dispersion, Stirling's series is more exact than a difference of log-gammas.
_SMALL = 0.005
#: A count's arguments end with its mean, its dispersion and its location.
_MEAN = -3


def _log1p_over(x: Array, a: Array) -> Array:
    """log(1 + a x) / a, which is x at a = 0."""
    return np.where(a == 0, x, np.log1p(a * x) / a)


def _log_rising(y: Any, a: Array) -> Array:
    """log(Gamma(y + 1/a) a^y / Gamma(1/a)): for a count y, the sum of log(1 + j a) over j < y."""
    exact = special.gammaln(y + 1 / a) - special.gammaln(1 / a) + y * np.log(a)
    if not (a < _SMALL).any():
        return exact
    b = a / (1 + a * y)
    series = _log1p_over(y, a) - y + (y - 0.5) * np.log1p(a * y)
    return np.where(a < _SMALL, series + (b - a) / 12 - (b**3 - a**3) / 360, exact)


class Limiting:
    def converted(self, *arguments: Array) -> list[Array]:
        """Its arguments, from scipy's."""
        raise NotImplementedError

    def is_lost(self, *arguments: Array) -> Array:
        """Where scipy's arguments have lost the mean to rounding, as 1 / (1 + alpha mu) does."""
        return np.zeros(arguments[0].shape, dtype=bool)

    def unit(self, *shapes: Array) -> Any:
        """The dispersion at which the distribution begins to differ from its limit."""
        return 1 / (1 + shapes[0])

    def formula(self, scipys: Prediction, probe: Probe) -> Prediction:
        """A lost mean is taken at ordinary values of the parameters that do not move it."""

        def convert(values: Values, columns: Columns) -> tuple[Array, Array]:
            given = scipys(values, columns).transpose(1, 0, 2)
            return np.stack(self.converted(*given), axis=1), self.is_lost(*given)

        def means(name: str, value: Array) -> Array:
            found, is_lost = convert({**probe[0], name: value}, probe[1])
            return np.where(is_lost, np.nan, found[:, _MEAN])

        ordinary, safest = {}, convert(*probe)[1].sum(axis=1).argmin()
        for name in probe[0].keys() - {ROWS} if isinstance(self, stats.rv_discrete) else ():
            value = probe[0][name]
            # A fixed parameter may be fixed at the limit.
            tried = value if np.ptp(value) else np.linspace(0.3, 0.6, len(value))[:, None]
            changes = np.abs(means(name, tried) / means(name, np.roll(tried, 1)) - 1)
            if np.fmax.reduce(changes, axis=None) < 1e-9:
                ordinary[name] = tried[safest]

        def arguments(values: Values, columns: Columns) -> Array:
            found, is_lost = convert(values, columns)
            if ordinary and is_lost.any():
                moved = {
                    n: np.full(v.shape, ordinary[n]) for n, v in values.items() if n in ordinary
                }
                found[:, _MEAN][is_lost] = convert({**values, **moved}, columns)[0][:, _MEAN][
                    is_lost
                ]
            return found

        return arguments


class _NegativeBinomial(Limiting, stats.rv_discrete):
    def converted(self, *arguments: Array) -> list[Array]:
        n, p, loc = arguments
        return [n * (1 - p) / p, np.where(n > 0, 1 / n, np.nan), loc]

    def is_lost(self, *arguments: Array) -> Array:
        n, p, _ = arguments
        return ((p > 0.999) & (p <= 1)) | np.isinf(n)

    def _argcheck(self, mean: Array, alpha: Array) -> Array:
        return (mean >= 0) & (alpha * (1 + mean) > -0.01)

    def _logpmf(self, y: Array, mean: Array, alpha: Array) -> Array:
        odds = special.xlogy(y, mean / (1 + alpha * mean))
        return _log_rising(y, alpha) - special.gammaln(y + 1) + odds - _log1p_over(mean, alpha)

    def _stats(self, mean: Array, alpha: Array) -> tuple[Any, ...]:
        return mean, mean + alpha * mean**2, None, None

    def _rvs(self, mean: Array, alpha: Array, size: Any, random_state: Any) -> Array:
        n = 1 / np.maximum(alpha, 1e-30)
        return random_state.poisson(random_state.gamma(n, mean / n, size))


class _BetaBinomial(Limiting, stats.rv_discrete):
    def converted(self, *arguments: Array) -> list[Array]:
        n, a, b, loc = arguments
        return [n, a / (a + b), np.where((a > 0) & (b > 0), 1 / (a + b), np.nan), loc]

    def is_lost(self, *arguments: Array) -> Array:
        return np.isinf(arguments[1] + arguments[2])

    def unit(self, *shapes: Array) -> Array:
        n, p, _ = shapes
        return p * (1 - p) / (1 + n)

    def _argcheck(self, n: Array, p: Array, theta: Array) -> Array:
        return (n >= 0) & (n % 1 == 0) & (theta > -0.01 * self.unit(n, p, theta))

    def _get_support(self, n: Array, p: Array, theta: Array) -> tuple[Any, Any]:
        return 0, n

    def _logpmf(self, y: Array, n: Array, p: Array, theta: Array) -> Array:
        ways = -np.log1p(n) - special.betaln(n - y + 1, y + 1)
        binomial = ways + special.xlogy(y, p) + special.xlog1py(n - y, -p)
        rising = _log_rising(y, theta / p) + _log_rising(n - y, theta / (1 - p))
        return binomial + rising - _log_rising(n, theta)

    def _stats(self, n: Array, p: Array, theta: Array) -> tuple[Any, ...]:
        return n * p, n * p * (1 - p) * (1 + n * theta) / (1 + theta), None, None

    def _rvs(self, n: Array, p: Array, theta: Array, size: Any, random_state: Any) -> Array:
        total = 1 / np.maximum(theta, 1e-30)
        return random_state.binomial(n, random_state.beta(p * total, (1 - p) * total, size), size)


class _Student(Limiting, stats.rv_continuous):
    def converted(self, *arguments: Array) -> list[Array]:
        df, *rest = arguments
        return [np.where(df > 0, 1 / df, np.nan), *rest]

    def unit(self, *shapes: Array) -> float:
        return 0.1

    def _argcheck(self, tau: Array) -> Array:
        return tau > -0.001

    def _logpdf(self, x: Array, tau: Array) -> Array:
        kernel = (1 + tau) * _log1p_over(x**2, tau)
        return _log_rising(0.5, 2 * tau) - (np.log(2 * np.pi) + kernel) / 2

    def _ppf(self, q: Array, tau: Array) -> Array:
        return stats.t.ppf(q, 1 / tau)

    def _isf(self, q: Array, tau: Array) -> Array:
        return -self._ppf(q, tau)

    def _stats(self, tau: Array) -> tuple[Any, ...]:
        return np.where(tau < 1, 0, np.inf), None, None, None

    def _rvs(self, tau: Array, size: Any, random_state: Any) -> Array:
        return random_state.standard_t(1 / np.maximum(tau, 1e-30), size)


_FORMS = (
    (stats.nbinom, _NegativeBinomial(name="nbinom", shapes="mean, alpha")),
    (stats.betabinom, _BetaBinomial(name="betabinom", shapes="n, p, theta")),
    (stats.t, _Student(name="t", shapes="tau")),
)


def limiting_form(family: Any) -> Any:
    """None for a family that scipy's own formulas serve."""
    return next((form for plain, form in _FORMS if is_family(family, plain)), None)
