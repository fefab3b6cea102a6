"""Binary choices, with the probability logistic(tau × the second option's advantage)."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from mdlmodels._errors import DataError
from mdlmodels.families._hooks import Hooks
from mdlmodels.families.choice._family import choice_hook_name
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._theory import declared_parameters, design_names, without_data
from mdlmodels.theories import _prospects as prospects
from mdlmodels.theories._discounting import Hyperbolic, check_delays

TAU = Parameter("tau", 0, np.inf)


def _log_stake(*payoffs: Array) -> float:
    return float(np.log(np.abs(payoffs).mean() or 1))


class IntertemporalChoice(ChoiceModel):
    """x1 after t1, or x2 after t2. An option is worth its amount times the discount weight.

    Outcome 1 is the second option. The parameters are the discount function's, and the
    sensitivity tau.

    Parameters
    ----------
    discount : class
        Any `NormalModel` whose design is one delay, your own too. By default `Hyperbolic`.

    Examples
    --------
    >>> design = pd.DataFrame({"now": [50, 70, 90], "later": 100, "days": [7, 30, 90]})
    >>> formula = "~ now + I(0) + later + days"
    >>> mdl.IntertemporalChoice.from_formula(formula, design, discount=mdl.Mazur)
    <IntertemporalChoice: 3 observations; parameters: k, tau>
    """

    design = ("x1", "t1", "x2", "t2")
    options: ClassVar[Mapping[str, Any]] = {"discount": Hyperbolic}
    discount: type[NormalModel]

    def resolve_options(self) -> None:
        """Take over the discount function's parameters."""
        super().resolve_options()
        discount = self.discount
        if (
            not (isinstance(discount, type) and issubclass(discount, NormalModel))
            or len(design_names(discount) or ()) != 1
        ):
            raise DataError(
                "discount must be a class such as mdl.Hyperbolic: a NormalModel whose design is "
                f"one delay. It got {discount!r}."
            )
        function, cls = discount(None, [1.0, 2.0, 5.0]), type(self)
        own, shared = [p.name for p in cls.parameters], declared_parameters(function)
        self.parameters = (*(p for p in (*shared, TAU) if p.name not in own), *cls.parameters)
        self.ordered = (*cls.ordered, *discount.ordered)
        (self._delay_name,) = delay = design_names(discount) or ()
        hooks = Hooks(without_data(function), delay, [p.name for p in shared])
        self._weight = hooks.required("mean", "the discount weight")
        # Where all sooner options are immediate, the choices would not show a faulty function.
        function.predict([min(max(p.lower, 0.5), p.upper) for p in function.free_parameters])
        self._discount_scales = hooks.get("log_scales")
        # A subclass's utilities may change a parameter, which would leave its logarithm stale.
        if cls.utilities is IntertemporalChoice.utilities and choice_hook_name(cls) == "utilities":
            self.logged_parameters = [
                p.name for p in shared if f"log_{p.name}" in self._weight.arguments
            ]

    def weight(self, t: Array, **parameters: Array) -> Array:
        """The discount weight."""
        # Options that are all immediate need one weight, not one each.
        return self._weight(parameters, {self._delay_name: t if t.any() else np.zeros(1)})

    def utilities(
        self, x1: Array, t1: Array, x2: Array, t2: Array, tau: Array, **parameters: Array
    ) -> tuple[Array, Array]:
        """Each option's value, times tau."""
        return tau * self.weight(t1, **parameters) * x1, tau * x2 * self.weight(t2, **parameters)

    def validate(self, t1: Array, t2: Array) -> Iterator[tuple[Array, str, str]]:
        """Delays cannot be negative."""
        return check_delays(t1=t1, t2=t2)

    def log_scales(self, x1: Array, t1: Array, x2: Array, t2: Array) -> dict[str, Any]:
        """tau is measured against the stakes, as discounted to the earliest date."""
        delays, log_stake = np.union1d(t1, t2), _log_stake(x1, x2)
        hook = self._discount_scales
        scales = dict(hook({self._delay_name: delays})) if hook else {}
        if delays[0] == 0:
            return scales | {"tau": -log_stake}

        def tau(**parameters: Array) -> Array:
            return -log_stake - np.log(np.fmax(self.weight(delays[:1], **parameters), 1e-250))

        names = [name for name in self._weight.arguments if name != self._delay_name]
        arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
        tau.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
        return scales | {"tau": tau}


class LotteryChoice(prospects.Weighted, ChoiceModel):
    """(p1, x1, z1) or (p2, x2, z2), each worth its prospect-theory value.

    Outcome 1 is the second lottery. The parameters and the option `weighting` are those of
    `ProspectTheory`, with the sensitivity tau. A sure payoff is a lottery with p = 1.

    Examples
    --------
    >>> design = pd.DataFrame({"p": [0.1, 0.5, 0.9], "high": 100, "low": 20, "sure": [30, 50, 80]})
    >>> mdl.LotteryChoice.from_formula("~ I(1) + sure + I(0) + p + high + low", design)
    <LotteryChoice: 3 observations; parameters: alpha, delta, gamma, tau>
    """

    design = ("p1", "x1", "z1", "p2", "x2", "z2")
    parameters = (
        prospects.ALPHA,
        prospects.BETA,
        prospects.LOSS_AVERSION,
        prospects.DELTA,
        prospects.GAMMA,
        TAU,
    )

    def utilities(
        self,
        p1: Array,
        x1: Array,
        z1: Array,
        p2: Array,
        x2: Array,
        z2: Array,
        alpha: Array,
        beta: Array,
        loss_aversion: Array,
        delta: Array,
        gamma: Array,
        tau: Array,
    ) -> tuple[Array, ...]:
        """Each lottery's value, times tau."""
        return tuple(
            tau
            * prospects.prospect_value(
                self.weighting, lottery, alpha, beta, loss_aversion, delta, gamma
            )
            for lottery in ((p1, x1, z1), (p2, x2, z2))
        )

    def validate(self, p1: Array, p2: Array) -> Iterator[tuple[Array, str, str]]:
        """Probabilities lie in [0, 1]."""
        return prospects.check_probabilities("p1 + x1 + z1 + p2 + x2 + z2", p1=p1, p2=p2)

    def left_out(
        self, p1: Array, x1: Array, z1: Array, p2: Array, x2: Array, z2: Array
    ) -> dict[str, tuple[float, str]]:
        """Parameters that the design cannot show."""
        hidden = prospects.unseen_curvature(
            np.concatenate([x1[p1 > 0], z1[p1 < 1], x2[p2 > 0], z2[p2 < 1]])
        )
        if hidden:
            hidden["loss_aversion"] = (1.0, "the design does not have both gains and losses")
        return hidden | self._unused_by_weighting()

    def log_scales(self, x1: Array, z1: Array, x2: Array, z2: Array) -> dict[str, Any]:
        """Values are measured at the typical stake, so the currency does not matter."""
        log_stake = _log_stake(x1, z1, x2, z2)
        scales = {"loss_aversion": prospects.loss_aversion_scale(log_stake)}
        if not (np.array([x1, z1, x2, z2]) > 0).any():
            return scales | {"tau": lambda beta: -beta * log_stake}
        return scales | {"tau": lambda alpha: -alpha * log_stake}
