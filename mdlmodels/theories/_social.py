"""Social preferences in the sequential prisoner's dilemma of Miettinen et al. (2020).

A strategy is three letters: the first move, the answer to C, and the answer to D.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np

from mdlmodels._errors import DataError
from mdlmodels.families._hooks import Hook, as_rows
from mdlmodels.families.choice._likelihood import advantage
from mdlmodels.models._profile import ProfileModel
from mdlmodels.numerics._arrays import Array, softplus
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._theory import declared_parameters
from mdlmodels.theories._choices import TAU

STRATEGIES = tuple("".join(moves) for moves in product("CD", repeat=3))
#: Whether each strategy defects at each node, and the strategy that differs at that node alone.
_DEFECTS = np.array([[move == "D" for move in strategy] for strategy in STRATEGIES], dtype=int)
_FLIPPED = np.arange(8)[:, None] ^ np.array([4, 2, 1])


class SocialPreferences(ProfileModel):
    """The base of the social-preference theories: a subclass writes ``utility`` only.

    ``utility(self, own, other, ...)`` takes the two players' payoffs and the parameters by name.
    At each of the three nodes the choice is a logit with sensitivity tau, which is added to
    `parameters`. `area_theory` gives the deterministic theory.

    Parameters
    ----------
    payoffs : (T, R, P, S)
        Temptation, reward, punishment and sucker's payoff.
    beliefs : (after C, after D)
        The first mover's probabilities that the second cooperates. The defaults of both
        reproduce the paper's table.

    Examples
    --------
    >>> class Spite(mdl.SocialPreferences):
    ...     parameters = (mdl.Parameter("s", 0, 1),)
    ...
    ...     def utility(self, own, other, s):
    ...         return own - s * other
    >>> Spite.from_formula("strategy ~ 1", mdl.datasets.miettinen2020()).area_theory().predicted
    ('CDD', 'DDD')
    """

    outcomes = STRATEGIES
    options: ClassVar[Mapping[str, Any]] = {
        "payoffs": (50, 30, 10, 5),
        "beliefs": (45 / 96, 15 / 96),
    }
    payoffs: Any
    beliefs: Any
    precision_parameters = ("tau",)

    def resolve_options(self) -> None:
        """Check the payoffs and beliefs, and add tau to the parameters."""
        if tuple(self.outcomes) != STRATEGIES:
            raise DataError("The outcomes of a social-preference theory are its eight strategies.")
        super().resolve_options()
        self.payoffs = _numbers(
            self.payoffs, 4, "payoffs must be four finite numbers, (T, R, P, S)"
        )
        problem = "beliefs must be two probabilities in [0, 1], (after C, after D)"
        self.beliefs = _numbers(self.beliefs, 2, problem)
        if min(self.beliefs) < 0 or max(self.beliefs) > 1:
            raise DataError(f"{problem}, not {self.beliefs}. Divide percentages by 100.")
        own = declared_parameters(self)
        self.parameters = own if any(p.name == "tau" for p in own) else (*own, TAU)
        if not hasattr(self, "utility"):
            raise DataError(f"{type(self).__name__} needs a method utility(self, own, other, ...).")
        self._utility_arguments = Hook(
            self.utility, ["own", "other", *(p.name for p in self.parameters)]
        ).arguments

    def strategy_utilities(self, **parameters: Array) -> Array:
        """Each strategy's utility, shape (m, 8): the sum over the nodes, each as if reached.

        Parameters
        ----------
        **parameters : ndarray
            The theory's parameters, by name.
        """
        temptation, reward, punishment, sucker = self.payoffs
        # By the player's own move and then the other's: CC, CD, DC, DD.
        own = np.array([reward, sucker, temptation, punishment])
        known = parameters | {"own": own, "other": own[[0, 2, 1, 3]]}
        given = self.utility(**{name: known[name] for name in self._utility_arguments})
        ends = as_rows(given, (len(parameters["tau"]), 4), f"{type(self).__name__}.utility")
        first, after_c, after_d = _DEFECTS.T
        belief = np.array(self.beliefs)[first]
        opening = belief * ends[:, 2 * first] + (1 - belief) * ends[:, 2 * first + 1]
        return opening + ends[:, 2 * after_c] + ends[:, 2 * after_d + 1]

    def probabilities(self, **parameters: Array) -> tuple[Array, ...]:
        """The product of three logits: a strategy against flipping one node alone.

        Parameters
        ----------
        **parameters : ndarray
            The theory's parameters, by name.

        Returns
        -------
        tuple of ndarray
            One for each outcome.
        """
        utilities = parameters["tau"] * self.strategy_utilities(**parameters)
        regrets = advantage(utilities[:, :, None], utilities[:, _FLIPPED], smooth=True)
        logs = -softplus(regrets).sum(axis=2)
        return tuple(np.exp(logs).T[:, :, None])

    def log_scales(self) -> dict[str, float]:
        """tau is measured against the payoffs.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        return {"tau": float(-np.log(np.ptp(self.payoffs) / 8 or 1))}

    def outcome_utilities(self, **parameters: Array) -> tuple[Array, ...]:
        """The strategies' utilities, from which `area_theory` takes the best.

        Parameters
        ----------
        **parameters : ndarray
            The theory's parameters, by name.

        Returns
        -------
        tuple of ndarray
            One for each outcome.
        """
        return tuple(self.strategy_utilities(**parameters).T[:, :, None])


def _numbers(given: Any, count: int, problem: str) -> tuple[float, ...]:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise DataError(f"{problem}, not {given!r}.")
    return tuple(numbers.tolist())


class HomoOeconomicus(SocialPreferences):
    """Self-interest: the utility is one's own payoff.

    Parameters
    ----------
    endog, exog, **options
        As for `SocialPreferences`.

    Examples
    --------
    >>> model = mdl.HomoOeconomicus.from_formula("strategy ~ 1", mdl.datasets.miettinen2020())
    >>> model.area_theory().predicted, round(model.comp(), 3)
    (('CDD',), 0.808)
    """

    def utility(self, own: Array) -> Array:
        """The utility of an end of the game.

        Parameters
        ----------
        own : ndarray
            The payoffs.
        """
        return own


class Altruism(SocialPreferences):
    """``own + theta * other``, with theta in [0, 1].

    Parameters
    ----------
    endog, exog, **options
        As for `SocialPreferences`.

    Examples
    --------
    >>> mdl.Altruism(["CCC"]).area_theory().predicted
    ('CCC', 'CDC', 'CDD')
    """

    parameters = (Parameter("theta", 0, 1),)

    def utility(self, own: Array, other: Array, theta: Array) -> Array:
        """The utility of an end of the game.

        Parameters
        ----------
        own, other : ndarray
            The payoffs.
        theta : ndarray
            The parameter, of shape (m, 1).
        """
        return own + theta * other


class HomoMoralis(HomoOeconomicus):
    """Self-interest, mixed by kappa with what both players get if both use one's strategy.

    A node's advantage depends on the other nodes, so the eight products of logits need not sum
    to 1. The NML normalises them.

    Parameters
    ----------
    endog, exog, **options
        As for `HomoOeconomicus`.

    Examples
    --------
    >>> model = mdl.HomoMoralis.from_formula("strategy ~ 1", mdl.datasets.miettinen2020())
    >>> round(model.fit().compression_gain(), 3)
    0.107
    """

    parameters = (Parameter("kappa", 0, 1),)
    normalized = False

    def strategy_utilities(self, **parameters: Array) -> Array:
        """Each strategy's utility, shape (m, 8).

        Parameters
        ----------
        **parameters : ndarray
            The theory's parameters, by name.
        """
        temptation, reward, punishment, sucker = self.payoffs
        first, after_c, after_d = _DEFECTS.T
        defections = first + np.where(first, after_d, after_c)
        together = np.array([2 * reward, temptation + sucker, 2 * punishment])[defections]
        kappa = parameters["kappa"]
        return (1 - kappa) * super().strategy_utilities(**parameters) + kappa * together


class InequityAversion(SocialPreferences):
    """Fehr and Schmidt's: envy alpha when behind and guilt beta when ahead, beta <= alpha <= 1.

    Parameters
    ----------
    endog, exog, **options
        As for `SocialPreferences`.

    Examples
    --------
    >>> mdl.InequityAversion(["DDD"]).area_theory().predicted
    ('CDD', 'DCD', 'DDD')
    """

    parameters = (Parameter("alpha", 0, 1), Parameter("beta", 0, 1))
    ordered = (("beta", "alpha"),)

    def utility(self, own: Array, other: Array, alpha: Array, beta: Array) -> Array:
        """The utility of an end of the game.

        Parameters
        ----------
        own, other : ndarray
            The payoffs.
        alpha, beta : ndarray
            The parameters, of shape (m, 1).
        """
        return own - alpha * np.maximum(other - own, 0) - beta * np.maximum(own - other, 0)


class ConditionalWelfare(SocialPreferences):
    """The other's payoff weighs rho when ahead and sigma when behind; sigma <= 1/2 and <= rho.

    Parameters
    ----------
    endog, exog, **options
        As for `SocialPreferences`.

    Examples
    --------
    >>> mdl.ConditionalWelfare(["CCD"]).area_theory().predicted
    ('CCC', 'CCD', 'CDC', 'CDD')
    """

    parameters = (Parameter("rho", 0, 1), Parameter("sigma", 0, 0.5))
    ordered = (("sigma", "rho"),)

    def utility(self, own: Array, other: Array, rho: Array, sigma: Array) -> Array:
        """The utility of an end of the game.

        Parameters
        ----------
        own, other : ndarray
            The payoffs.
        rho, sigma : ndarray
            The parameters, of shape (m, 1).
        """
        return own + np.where(own >= other, rho, sigma) * (other - own)


THEORIES = (HomoOeconomicus, Altruism, HomoMoralis, InequityAversion, ConditionalWelfare)
