"""Discount functions: the present value of one unit paid after a delay t."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array, softplus
from mdlmodels.parameters._parameter import Parameter

Problems = Iterator[tuple[Array, str, str]]


def check_delays(**delays: Array) -> Problems:
    for name, t in delays.items():
        yield t < 0, name, "a delay cannot be negative. Count it forward from the present."


def _log(value: Array, exact: Array | None) -> Array:
    return np.log(value) if exact is None else exact


def _log_typical(t: Array) -> float:
    return float(np.log(t[t > 0]).mean()) if (t > 0).any() else 0.0


def _decay(log_factor: Array, t: Array) -> Array:
    """factor ** t, which is 1 at t = 0 for any factor."""
    return np.exp(np.maximum(log_factor, -1e300) * t)


class _Discounting(NormalModel):
    design = ("t",)
    outcome_range = (0.0, 1.0)

    def validate(self, t: Array) -> Problems:
        """Refuse negative delays.

        Parameters
        ----------
        t : ndarray
            The design column.

        Returns
        -------
        iterator
            Of the rows at fault, the column's name and a message.
        """
        return check_delays(t=t)


class Exponential(_Discounting):
    """A constant discount rate: ``(1 + delta) ** -t``, with delta > 0.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> data = pd.DataFrame({"delay": [1, 2, 4], "weight": [0.8, 0.64, 0.4096]})
    >>> results = mdl.Exponential.from_formula("weight ~ delay", data, sigma=0.05).fit()
    >>> print(round(results.params["delta"], 4))
    0.25
    """

    parameters = (Parameter("delta", 0, np.inf),)

    def mean(self, t: Array, delta: Array, log_delta: Array | None = None) -> Array:
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        delta : ndarray
            The parameter, of shape (m, 1).
        log_delta : ndarray, optional
            Exact logarithms, for values beyond floating point.
        """
        if log_delta is None or np.any(delta < 0):
            return _decay(-np.log1p(delta), t)
        return _decay(-softplus(log_delta), t)

    def log_scales(self, t: Array) -> dict[str, Any]:
        """The rate's typical size.

        Parameters
        ----------
        t : ndarray
            The design column.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        return {"delta": min(-_log_typical(t), 0.0)}


class Hyperbolic(_Discounting):
    """Loewenstein and Prelec's (1992) ``(1 + gamma * t) ** (-alpha / gamma)``, both positive.

    As gamma tends to 0 it becomes exponential; as both grow, flat after the present.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> round(mdl.Hyperbolic.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05).comp(), 2)
    4.57
    """

    parameters = (Parameter("alpha", 0, np.inf), Parameter("gamma", 0, np.inf))

    def mean(
        self,
        t: Array,
        alpha: Array,
        gamma: Array,
        log_alpha: Array | None = None,
        log_gamma: Array | None = None,
    ) -> Array:
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        alpha, gamma : ndarray
            The parameters, of shape (m, 1).
        log_alpha, log_gamma : ndarray, optional
            Exact logarithms, for values beyond floating point.
        """
        if np.any((alpha < 0) | (gamma < 0)):  # only under a user's wider bounds
            return np.exp(-alpha * np.where(gamma == 0, t, np.log1p(gamma * t) / gamma))
        log_gamma = np.maximum(_log(gamma, log_gamma), -200)  # as good as the limit at 0
        ratio = np.exp(np.minimum(_log(alpha, log_alpha) - log_gamma, 600))
        if np.max(log_gamma) < 680:
            growth = np.log1p(np.exp(log_gamma) * t)
        else:
            growth = softplus(log_gamma + np.log(t)) * (t > 0)
        return np.exp(-ratio * growth)

    def log_scales(self, t: Array) -> dict[str, Any]:
        """alpha is measured so that the weight at a typical delay does not move with gamma.

        Parameters
        ----------
        t : ndarray
            The design column.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        log_t = _log_typical(t)

        def alpha(log_gamma: Array) -> Array:
            log_gamma = np.fmax(log_gamma, -200)
            return log_gamma - np.log(softplus(log_gamma + log_t))

        return {"gamma": -log_t, "alpha": alpha}


class ConstantSensitivity(_Discounting):
    """Ebert and Prelec's (2007) ``exp(-(a * t) ** b)``, both positive.

    Impatience falls with the delay for b < 1, and rises for b > 1.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> model = mdl.ConstantSensitivity.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05)
    >>> round(model.comp(), 2)
    5.95
    """

    parameters = (Parameter("a", 0, np.inf), Parameter("b", 0, np.inf))

    def mean(self, t: Array, a: Array, b: Array, log_a: Array | None = None) -> Array:
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        a, b : ndarray
            The parameters, of shape (m, 1).
        log_a : ndarray, optional
            Exact logarithms, for values beyond floating point.
        """
        exponent = np.maximum(b, 1e-300) * (_log(a, log_a) + np.log(t))
        # Beyond this the weight would underflow, which is many times slower.
        return np.exp(-np.exp(np.minimum(exponent, 6.5)))

    def log_scales(self, t: Array) -> dict[str, Any]:
        """Where a is extreme, only a small b keeps the weights away from 0 and 1.

        Parameters
        ----------
        t : ndarray
            The design column.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        log_t = _log_typical(t)
        return {"a": -log_t, "b": lambda log_a: -np.log(np.hypot(1, np.fmax(log_a, -1e7) + log_t))}


class Mazur(_Discounting):
    """Mazur's (1987) one-parameter hyperbola, ``1 / (1 + k * t)``, with k > 0.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> round(mdl.Mazur.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05).comp(), 2)
    3.3
    """

    parameters = (Parameter("k", 0, np.inf),)

    def mean(self, t: Array, k: Array) -> Array:
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        k : ndarray
            The parameter, of shape (m, 1).
        """
        return 1 / (1 + k * t)

    def log_scales(self, t: Array) -> dict[str, Any]:
        """The rate's typical size.

        Parameters
        ----------
        t : ndarray
            The design column.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        return {"k": -_log_typical(t)}


class QuasiHyperbolic(_Discounting):
    """Present bias: 1 at t = 0 and ``beta * delta ** t`` later, with both in [0, 1].

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> model = mdl.QuasiHyperbolic.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05)
    >>> round(model.comp(), 2)
    4.58
    """

    parameters = (Parameter("beta", 0, 1), Parameter("delta", 0, 1))

    def mean(self, t: Array, beta: Array, delta: Array, log_delta: Array | None = None) -> Array:
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        beta, delta : ndarray
            The parameters, of shape (m, 1).
        log_delta : ndarray, optional
            Exact logarithms, for values beyond floating point.
        """
        return np.where(t > 0, beta, 1.0) * _decay(_log(delta, log_delta), t)
