"""Choices between two lotteries, by cumulative prospect theory."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from mdlmodels._arguments import as_flag
from mdlmodels._errors import unknown
from mdlmodels._types import ChoiceOptions, Data
from mdlmodels.data._lotteries import Lottery, for_parameters, of_two_outcomes
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._theory import declared_parameters
from mdlmodels.theories import _prospects as prospects
from mdlmodels.theories._choices import TAU, log_stake_of

Problems = Iterator[tuple[Array, str, str]]
#: The parameters of each kind of utility.
CURVATURES = {
    "power": (prospects.ALPHA, prospects.BETA),
    "crra": (Parameter("r"),),
    "cara": (Parameter("a"),),
}


class LotteryChoice(prospects.Weighted, ChoiceModel):
    """One of two lotteries, each worth its value under cumulative prospect theory.

    The design is two ``lottery(...)`` terms or, for two outcomes, ``p1 + x1 + z1 + p2 + x2 + z2``.
    Outcome 1 is the second lottery. Its probability is logistic(tau × its advantage in value).
    The other parameters and the option `weighting` are those of `ProspectTheory`.

    Parameters
    ----------
    utility : {"power", "crra", "cara"}
        "power" is that of `ProspectTheory`. "crra" is ``(x ** (1 - r) - 1) / (1 - r)``, for
        positive payoffs. "cara" is ``(1 - exp(-a * x)) / a``, times loss_aversion for a loss.
        r and a are unbounded, and replace alpha and beta.
    contextual : bool
        Divide the advantage by the utility of the pair's best payoff less that of its worst.
    **options
        See `ChoiceModel` for `noise` and `lapse`.

    Examples
    --------
    >>> design = pd.DataFrame({"p": [0.1, 0.2, 0.3], "high": 100, "sure": [30, 50, 80]})
    >>> formula = "~ lottery(1, sure) + lottery(p, high, 0.5, 40, 0.5 - p, 10)"
    >>> mdl.LotteryChoice.from_formula(formula, design, utility="crra", lapse=True)
    <LotteryChoice: 3 observations; parameters: r, delta, gamma, tau, lapse>
    """

    design = ("p1", "x1", "z1", "p2", "x2", "z2")
    lottery_columns = {"lottery1": design[:3], "lottery2": design[3:]}
    parameters: Sequence[Parameter] = (
        *CURVATURES["power"],
        prospects.LOSS_AVERSION,
        prospects.DELTA,
        prospects.GAMMA,
        TAU,
    )
    declared_settings = {"utility": "power", "contextual": False}

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            *,
            utility: Literal["power", "crra", "cara"] = ...,
            contextual: bool = ...,
            weighting: str = ...,
            **options: Unpack[ChoiceOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

    def resolve_options(self) -> None:
        """Put the utility's own parameter in the place of alpha and beta."""
        super().resolve_options()
        as_flag(self.get_setting("contextual"), "contextual")
        if not isinstance(utility := self.get_setting("utility"), str) or utility not in CURVATURES:
            raise unknown("utility", utility, CURVATURES)
        if utility != "power":
            others = [p for p in declared_parameters(self) if p.name not in ("alpha", "beta")]
            own = [p for p in CURVATURES[utility] if p.name not in (o.name for o in others)]
            self.parameters = (*own, *others)
            # A subclass's utilities may change tau, which would leave its logarithm stale.
            if type(self).utilities is LotteryChoice.utilities and not self.get_setting(
                "contextual"
            ):
                self.logged_parameters = ("tau",)

    def utilities(
        self,
        p1: Array,
        x1: Array,
        z1: Array,
        p2: Array,
        x2: Array,
        z2: Array,
        alpha: Any = None,
        beta: Any = None,
        loss_aversion: Any = None,
        delta: Any = None,
        gamma: Any = None,
        tau: Any = None,
        r: Any = None,
        a: Any = None,
        lottery1: Lottery | None = None,
        lottery2: Lottery | None = None,
        **logs: Array,
    ) -> tuple[Array, ...]:
        """Each lottery's value times tau, up to a term that both have.

        Parameters
        ----------
        p1, x1, z1, p2, x2, z2 : ndarray
            The design columns.
        alpha, beta, loss_aversion, delta, gamma, tau, r, a : ndarray
            The parameters, of shape (m, 1).
        lottery1, lottery2 : Lottery, optional
            All outcomes, where there are more than two.
        **logs : ndarray
            Exact logarithms of parameters.

        Returns
        -------
        tuple of ndarray
            One for each alternative.
        """
        utility, contextual = self.get_setting("utility"), self.get_setting("contextual")
        columns, given = ((p1, x1, z1), (p2, x2, z2)), (lottery1, lottery2)
        if utility == "power" and not contextual and not any(isinstance(g, Lottery) for g in given):
            shape = alpha, beta, loss_aversion, delta, gamma
            return tuple(tau * prospects.prospect_value(self.weighting, c, *shape) for c in columns)
        pair = [
            whole if isinstance(whole, Lottery) else for_parameters(of_two_outcomes(*own))
            for whole, own in zip(given, columns, strict=True)
        ]
        worst = np.minimum(pair[0].payoffs[0], pair[1].payoffs[0])
        best = np.maximum(pair[0].payoffs[-1], pair[1].payoffs[-1])
        if utility == "power":
            value, scale = _power(worst, best, alpha, beta, loss_aversion, contextual), tau
        else:
            rate = 1 - r if utility == "crra" else -a
            value, log_unit = _exponential(worst, best, rate, loss_aversion, utility == "crra")
            # Far below this ceiling, every choice is decided.
            scale = np.exp(np.minimum(logs.get("log_tau", np.log(tau)) + log_unit, 600))
        if contextual:
            scale = tau / np.where(best > worst, value(best) - value(worst), 1)
        weights = (prospects.decision_weights(self.weighting, one, delta, gamma) for one in pair)
        return tuple(
            scale * (w * value(one.payoffs)).sum(axis=0)
            for w, one in zip(weights, pair, strict=True)
        )

    def validate(
        self, p1: Array, p2: Array, x1: Any = 1, z1: Any = 1, x2: Any = 1, z2: Any = 1
    ) -> Problems:
        """Probabilities lie in [0, 1], and payoffs in the utility's domain.

        Parameters
        ----------
        p1, p2, x1, z1, x2, z2 : ndarray
            The design columns.

        Returns
        -------
        iterator
            Of the rows at fault, the column's name and a message.
        """
        yield from prospects.check_probabilities("p1 + x1 + z1 + p2 + x2 + z2", p1=p1, p2=p2)
        if self.get_setting("utility") != "crra":
            return
        takes_zero = self.parameter_range("r")[1] < 1
        fault = (
            "CRRA utility is defined for positive payoffs, and for zero if r stays below 1. Add "
            'the show-up fee to all payoffs, give bounds={"r": (None, 0.99)} for zeros, or use '
            "another utility."
        )
        possible = {"z1": (z1, p1 < 1), "x1": (x1, p1 > 0), "z2": (z2, p2 < 1), "x2": (x2, p2 > 0)}
        for name, (payoff, occurs) in possible.items():
            yield occurs & (payoff < 0 if takes_zero else payoff <= 0), name, fault

    def left_out(
        self, p1: Array, x1: Array, z1: Array, p2: Array, x2: Array, z2: Array
    ) -> dict[str, tuple[float, str]]:
        """Parameters that the design cannot show.

        Parameters
        ----------
        p1, x1, z1, p2, x2, z2 : ndarray
            The design columns.

        Returns
        -------
        dict
            For each such parameter, its neutral value and the reason.
        """
        hidden = prospects.unseen_curvature(
            np.concatenate([x1[p1 > 0], z1[p1 < 1], x2[p2 > 0], z2[p2 < 1]])
        )
        aversion = (
            {"loss_aversion": (1.0, "the design does not have both gains and losses")}
            if hidden
            else {}
        )
        if not hidden and self.get_setting("contextual"):
            payoffs = np.array(
                [
                    np.where(p > 0, x, z)
                    for p, x, z in ((p1, x1, z1), (1 - p1, z1, x1), (p2, x2, z2), (1 - p2, z2, x2))
                ]
            )
            if not (payoffs.min(axis=0) * payoffs.max(axis=0) < 0).any():
                aversion = {"loss_aversion": (1.0, "no pair has both a gain and a loss")}
        curvature = hidden if self.get_setting("utility") == "power" else {}
        return curvature | aversion | self._unused_by_weighting()

    def log_scales(self, x1: Array, z1: Array, x2: Array, z2: Array) -> dict[str, Any]:
        """Values are measured at the typical stake, so the currency does not matter.

        Parameters
        ----------
        x1, z1, x2, z2 : ndarray
            The design columns.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        log_stake, payoffs = log_stake_of(x1, z1, x2, z2), np.array([x1, z1, x2, z2])
        scales: dict[str, Any]
        if (utility := self.get_setting("utility")) == "crra":
            logs = np.log(np.where(payoffs > 0, payoffs, np.exp(log_stake)))
            scales = {"tau": lambda r: -_typical_log_unit(logs, 1 - r)}
        elif utility == "cara":
            scales = {"a": -log_stake, "tau": lambda a: -_typical_log_unit(payoffs, -a) - log_stake}
        else:
            scales = {"loss_aversion": prospects.loss_aversion_scale(log_stake)}
            scales["tau"] = (
                (lambda alpha: -alpha * log_stake)
                if (payoffs > 0).any()
                else (lambda beta: -beta * log_stake)
            )
        return scales | {"tau": np.log(5)} if self.get_setting("contextual") else scales


def _power(
    worst: Array, best: Array, alpha: Array, beta: Array, loss_aversion: Array, any_unit: bool
) -> Callable[[Array], Array]:
    """In any unit, a pair on one side of zero is measured from its farthest payoff.

    That keeps the differences as the power nears 0, where utility becomes logarithmic.
    """

    def value(x: Array) -> Array:
        if not any_unit:
            return prospects.value(x, alpha, beta, loss_aversion)
        is_loss, far = worst < 0, np.where(worst < 0, worst, best)
        log_ratios = np.log(np.abs(x / np.where(far == 0, 1, far)))
        one_sided = prospects.box_cox(
            log_ratios, np.where(is_loss, beta, alpha) if is_loss.any() else alpha
        ) * np.where(is_loss, -1, 1)
        if not (is_mixed := is_loss & (best > 0)).any():
            return one_sided
        return np.where(is_mixed, prospects.value(x, alpha, beta, loss_aversion), one_sided)

    return value


def _exponential(
    worst: Array, best: Array, rate: Array, loss_aversion: Array, in_logs: bool
) -> tuple[Callable[[Array], Array], Array]:
    """CARA utility, or CRRA's, which is the same in the log of the payoff; and its unit's log.

    It is measured from the pair's payoff of lowest marginal utility, since near there its
    differences would be lost beside its level. A pair with gains and losses is measured from zero.
    """

    def place(x: Array) -> Array:
        return np.maximum(np.log(x), -1e30) if in_logs else x

    is_mixed, low, high = (worst < 0) & (best > 0), place(worst), place(best)
    origin = np.where(is_mixed, 0, np.where(rate > 0, low, high))
    steepest = np.where(rate > 0, high, low)

    def value(x: Array) -> Array:
        here = place(x)
        height = np.exp(np.maximum(rate * (here - steepest), rate * (origin - steepest)))
        found = (
            height
            * prospects.box_cox(np.abs(here - origin), -np.abs(rate))
            * np.sign(here - origin)
        )
        if not (worst < 0).any():
            return found
        return found * np.where(np.where(is_mixed, x, worst) < 0, loss_aversion, 1)

    return value, rate * steepest


def _typical_log_unit(places: Array, rate: Array) -> Array:
    """About the middle of the pairs' units in `_exponential`, and smooth in the rate."""
    low, high = ((ends.min() + ends.max()) / 2 for ends in (places.min(axis=0), places.max(axis=0)))
    return rate * (low + high) / 2 + np.hypot(1, rate * (high - low) / 2) - 1
