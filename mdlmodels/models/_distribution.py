"""Models whose outcome has any distribution that scipy describes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, Unpack, overload

from numpy.typing import ArrayLike

from mdlmodels._types import Data, ModelOptions
from mdlmodels.families._family import Family
from mdlmodels.families.distribution._family import DistributionFamily
from mdlmodels.models._model import MDLModel


class DistributionModel(MDLModel):
    """A theory that gives each row a frozen `scipy.stats` distribution.

    A subclass declares `design` and `parameters` and writes ``distribution``. Fitting,
    simulation and the expected information follow from it. Predictions are means.

    Parameters
    ----------
    endog, exog, **options
        As for `MDLModel`.

    Examples
    --------
    >>> from scipy import stats
    >>> class Counts(mdl.DistributionModel):
    ...     parameters = (mdl.Parameter("rate", 0, 20),)
    ...
    ...     def distribution(self, rate):
    ...         return stats.poisson(rate)
    >>> print(round(Counts([3, 5, 4, 8]).fit().params["rate"], 4))
    5.0
    """

    design: Sequence[str] | None = ()

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            **options: Unpack[ModelOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

    def _read_family(self) -> Family:
        return DistributionFamily()
