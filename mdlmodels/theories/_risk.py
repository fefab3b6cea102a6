"""Certainty equivalents of lotteries that pay x with probability p, and otherwise z.

A ``lottery(...)`` term fills those columns. If it has more outcomes, the means get it as well.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mdlmodels.data._lotteries import Lottery
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._theory import declared_parameters
from mdlmodels.theories import _prospects as prospects

Problems = Iterator[tuple[Array, str, str]]


class _CertaintyEquivalent(prospects.Weighted, NormalModel):
    design = ("p", "x", "z")
    lottery_columns = {"lottery": design}

    def spread(self, x: Array, z: Array) -> Array:
        """Noise is in proportion to the gap between the payoffs.

        Parameters
        ----------
        x, z : ndarray
            The design columns.
        """
        return np.abs(x - z)

    def outcome_range(self, x: Array, z: Array) -> tuple[Array, Array]:
        """A certainty equivalent lies between the payoffs.

        Parameters
        ----------
        x, z : ndarray
            The design columns.

        Returns
        -------
        (ndarray, ndarray)
            The lower and the upper end.
        """
        return np.minimum(x, z), np.maximum(x, z)

    def validate(self, p: Array, x: Array, z: Array) -> Problems:
        """Refuse rows that are no lottery of two different payoffs.

        Parameters
        ----------
        p, x, z : ndarray
            The design columns.

        Returns
        -------
        iterator
            Of the rows at fault, the column's name and a message.
        """
        yield from prospects.check_probabilities("p + x + z", p=p)
        yield (
            x == z,
            "x",
            (
                "x is equal to z. Noise is in proportion to the gap between the payoffs, so a sure "
                "payoff has no likelihood. Drop these rows."
            ),
        )


class ExpectedValue(_CertaintyEquivalent):
    """Risk neutrality: ``p * x + (1 - p) * z``. Only the noise is estimated.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design()
    >>> round(mdl.ExpectedValue.from_formula("~ p + x + z", lotteries, steps=20).comp(), 2)
    2.83
    """

    def mean(self, p: Array, x: Array, z: Array, lottery: Lottery | None = None) -> Array:
        """The certainty equivalent.

        Parameters
        ----------
        p, x, z : ndarray
            The design columns.
        lottery : Lottery, optional
            All outcomes, where there are more than two.
        """
        return lottery.expectation() if isinstance(lottery, Lottery) else p * x + (1 - p) * z


class ExpectedUtility(_CertaintyEquivalent):
    """Expected utility of final wealth, ``u = (omega + endowment + payoff) ** alpha``.

    alpha is in [0, 1] and omega positive. Losses need the fourth design column, `endowment`.
    The paper's one-parameter model is ``fixed={"omega": 0}``.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design()
    >>> round(mdl.ExpectedUtility.from_formula("~ p + x + z", lotteries, sigma=0.1).comp(), 2)
    1.88
    """

    optional_design = ("endowment",)
    parameters = (prospects.ALPHA, Parameter("omega", 0, np.inf))

    def mean(
        self,
        p: Array,
        x: Array,
        z: Array,
        alpha: Array,
        omega: Array,
        endowment: Any = 0.0,
        lottery: Lottery | None = None,
    ) -> Array:
        """The certainty equivalent.

        Parameters
        ----------
        p, x, z, endowment : ndarray
            The design columns.
        alpha, omega : ndarray
            The parameters, of shape (m, 1).
        lottery : Lottery, optional
            All outcomes, where there are more than two.
        """
        gap = np.abs(x - z)
        # Beyond 1e100 nothing changes, and the products below would underflow.
        poorest = np.minimum(omega, 1e100) + (endowment + np.minimum(x, z))
        if np.any(omega < 0) or np.any(endowment + np.minimum(x, z) < 0):
            poorest = np.maximum(poorest, 0)  # a wealth of zero, but for rounding
        # Written as a discount on the better payoff, since subtracting a large omega cancels.
        if isinstance(lottery, Lottery):
            ratios = -np.log1p((x - lottery.payoffs) / (poorest + (lottery.payoffs - z)))
            log_share = prospects.log_power_means(lottery.probabilities, ratios, alpha)
        else:
            share = np.where(x < z, p, 1 - p)
            log_share = prospects.log_power_mean(share, -np.log1p(gap / poorest), alpha)
        return np.maximum(x, z) + (poorest + gap) * np.expm1(log_share)

    def validate(self, p: Array, x: Array, z: Array, endowment: Any = 0.0) -> Problems:
        """Wealth must never be negative.

        Parameters
        ----------
        p, x, z, endowment : ndarray
            The design columns.

        Returns
        -------
        iterator
            Of the rows at fault, the column's name and a message.
        """
        yield from super().validate(p, x, z)
        has_omega = any(parameter.name == "omega" for parameter in declared_parameters(self))
        least = self.parameter_range("omega")[0] if has_omega else 0.0
        for name, payoff in (("x", x), ("z", z)):
            yield (
                endowment + payoff + least < -1e-12 * np.abs(payoff),
                name,
                (
                    "this loss makes wealth negative, where power utility is undefined. Add a "
                    'column that covers it, as in "ce ~ p + x + z + endowment".'
                ),
            )

    def log_scales(self, x: Array, z: Array) -> dict[str, Any]:
        """omega is measured against the stakes.

        Parameters
        ----------
        x, z : ndarray
            The design columns.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        return {"omega": np.log(np.abs(x - z).mean())}


class DualTheory(_CertaintyEquivalent):
    """Yaari's (1987) linear utility with weighted probabilities: ``z + w(p) * (x - z)``.

    The payoff farther from zero gets the weight of its own probability; in a mixed lottery both
    do. delta is positive and gamma in [0, 1].

    Parameters
    ----------
    weighting : str
        ``"prelec"``, ``exp(-delta * (-log p) ** gamma)``, the default;
        ``"goldstein-einhorn"``, ``delta * p**gamma / (delta * p**gamma + (1 - p)**gamma)``; or
        ``"tversky-kahneman"``, ``p**gamma / (p**gamma + (1 - p)**gamma) ** (1 / gamma)``.

    Examples
    --------
    >>> lotteries = mdl.datasets.lottery_design()
    >>> round(mdl.DualTheory.from_formula("~ p + x + z", lotteries, sigma=0.1).comp(), 1)
    5.1
    """

    parameters = (prospects.DELTA, prospects.GAMMA)

    def mean(
        self,
        p: Array,
        x: Array,
        z: Array,
        delta: Array,
        gamma: Array,
        lottery: Lottery | None = None,
    ) -> Array:
        """The certainty equivalent.

        Parameters
        ----------
        p, x, z : ndarray
            The design columns.
        delta, gamma : ndarray
            The parameters, of shape (m, 1).
        lottery : Lottery, optional
            All outcomes, where there are more than two.
        """
        if isinstance(lottery, Lottery):
            weights = prospects.decision_weights(self.weighting, lottery, delta, gamma)
            return (weights * lottery.payoffs).sum(axis=0)
        p, far, near = prospects.ranked(p, x, z)
        if (far * near < 0).any():
            one = np.ones((1, 1))
            return prospects.prospect_value(
                self.weighting, (p, far, near), one, one, one, delta, gamma
            )
        return near + prospects.weight(self.weighting, p, delta, gamma) * (far - near)

    def left_out(self) -> dict[str, tuple[float, str]]:
        """Parameters that the model cannot show.

        Returns
        -------
        dict
            For each such parameter, its neutral value and the reason.
        """
        return self._unused_by_weighting()


class ProspectTheory(_CertaintyEquivalent):
    """Cumulative prospect theory: the sure payoff whose value equals the lottery's.

    The value is ``y ** alpha`` for gains and ``-loss_aversion * (-y) ** beta`` for losses, with
    alpha and beta in [0, 1]. Weights and the option `weighting` are those of `DualTheory`.
    A parameter that the design cannot show is left out.

    Parameters
    ----------
    endog, exog, **options
        As for `NormalModel`.

    Examples
    --------
    >>> mdl.ProspectTheory.from_formula("~ p + x + z", mdl.datasets.lottery_design(), sigma=0.1)
    <ProspectTheory: 50 observations; parameters: alpha, delta, gamma>
    """

    parameters = (
        prospects.ALPHA,
        prospects.BETA,
        prospects.LOSS_AVERSION,
        prospects.DELTA,
        prospects.GAMMA,
    )

    def mean(
        self,
        p: Array,
        x: Array,
        z: Array,
        alpha: Array,
        beta: Array,
        loss_aversion: Array,
        delta: Array,
        gamma: Array,
        lottery: Lottery | None = None,
    ) -> Array:
        """The certainty equivalent.

        Parameters
        ----------
        p, x, z : ndarray
            The design columns.
        alpha, beta, loss_aversion, delta, gamma : ndarray
            The parameters, of shape (m, 1).
        lottery : Lottery, optional
            All outcomes, where there are more than two.
        """
        p, far, near = prospects.ranked(p, x, z)
        power = np.where(far < 0, beta, alpha) if (far < 0).any() else alpha
        if isinstance(lottery, Lottery):
            weights = prospects.decision_weights(self.weighting, lottery, delta, gamma)
            ratios = np.log(np.abs(lottery.payoffs / far))
            one_sided = far * np.exp(prospects.log_power_means(weights, ratios, power))
        else:
            near_weight = 1 - prospects.weight(self.weighting, p, delta, gamma)
            ratio = np.log(np.abs(near / far))
            one_sided = far * np.exp(prospects.log_power_mean(near_weight, ratio, power))
        if not (is_mixed := far * near < 0).any():
            return one_sided
        curvature = alpha, beta, loss_aversion
        if isinstance(lottery, Lottery):
            total = (weights * prospects.value(lottery.payoffs, *curvature)).sum(axis=0)
        else:
            total = prospects.prospect_value(
                self.weighting, (p, far, near), *curvature, delta, gamma
            )
        size = np.log(np.where(total < 0, -total / loss_aversion, total))
        mixed = np.sign(total) * np.exp(size / np.maximum(np.where(total < 0, beta, alpha), 1e-30))
        return np.where(is_mixed, np.clip(mixed, np.minimum(x, z), np.maximum(x, z)), one_sided)

    def left_out(self, x: Array, z: Array) -> dict[str, tuple[float, str]]:
        """Parameters that the design cannot show.

        Parameters
        ----------
        x, z : ndarray
            The design columns.

        Returns
        -------
        dict
            For each such parameter, its neutral value and the reason.
        """
        hidden = prospects.unseen_curvature(np.append(x, z)) | self._unused_by_weighting()
        if not (x * z < 0).any():
            hidden["loss_aversion"] = (1.0, "the design has no mixed lotteries")
        return hidden

    def log_scales(self, x: Array, z: Array) -> dict[str, Any]:
        """Loss aversion is measured at the typical stake, so the currency does not matter.

        Parameters
        ----------
        x, z : ndarray
            The design columns.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        return {"loss_aversion": prospects.loss_aversion_scale(np.log(np.abs(x - z).mean()))}
