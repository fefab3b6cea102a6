"""Choices between a sooner and a later amount."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from mdlmodels._errors import DataError
from mdlmodels._types import ChoiceOptions, Data
from mdlmodels.families._hooks import Hooks
from mdlmodels.families.choice._hooks import choice_hook_name
from mdlmodels.models._choice import ChoiceModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.numerics._arrays import Array, Values
from mdlmodels.parameters._map import by_names
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._theory import declared_parameters, design_names, without_data
from mdlmodels.theories._discounting import Hyperbolic, check_delays

TAU = Parameter("tau", 0, np.inf)


def log_stake_of(*payoffs: Array) -> float:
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

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            *,
            discount: type[NormalModel] = ...,
            **options: Unpack[ChoiceOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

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
        """The discount weight.

        Parameters
        ----------
        t : ndarray
            The design column.
        **parameters : ndarray
            The theory's parameters, by name.
        """
        # Options that are all immediate need one weight, not one each.
        return self._weight(parameters, {self._delay_name: t if t.any() else np.zeros(1)})

    def utilities(
        self, x1: Array, t1: Array, x2: Array, t2: Array, tau: Array, **parameters: Array
    ) -> tuple[Array, Array]:
        """Each option's value, times tau.

        Parameters
        ----------
        x1, t1, x2, t2 : ndarray
            The design columns.
        tau : ndarray
            The parameter, of shape (m, 1).
        **parameters : ndarray
            The theory's parameters, by name.

        Returns
        -------
        tuple of ndarray
            One for each alternative.
        """
        return tau * self.weight(t1, **parameters) * x1, tau * x2 * self.weight(t2, **parameters)

    def validate(self, t1: Array, t2: Array) -> Iterator[tuple[Array, str, str]]:
        """Delays cannot be negative.

        Parameters
        ----------
        t1, t2 : ndarray
            The design columns.

        Returns
        -------
        iterator
            Of the rows at fault, the column's name and a message.
        """
        return check_delays(t1=t1, t2=t2)

    def log_scales(self, x1: Array, t1: Array, x2: Array, t2: Array) -> dict[str, Any]:
        """tau is measured against the stakes, as discounted to the earliest date.

        Parameters
        ----------
        x1, t1, x2, t2 : ndarray
            The design columns.

        Returns
        -------
        dict
            For each parameter, a number or a function of other parameters.
        """
        delays, log_stake = np.union1d(t1, t2), log_stake_of(x1, x2)
        hook = self._discount_scales
        scales = dict(hook({self._delay_name: delays})) if hook else {}
        if delays[0] == 0:
            return scales | {"tau": -log_stake}

        def tau(parameters: Values) -> Array:
            return -log_stake - np.log(np.fmax(self.weight(delays[:1], **parameters), 1e-250))

        names = [name for name in self._weight.arguments if name != self._delay_name]
        return scales | {"tau": by_names(tau, names)}
