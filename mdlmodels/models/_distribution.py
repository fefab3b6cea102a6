"""Models whose outcome has any distribution that scipy describes."""

from collections.abc import Sequence

from mdlmodels.families._family import Family
from mdlmodels.families.distribution._family import DistributionFamily
from mdlmodels.models._model import MDLModel


class DistributionModel(MDLModel):
    """A theory that gives each row a frozen `scipy.stats` distribution.

    A subclass declares `design` and `parameters` and writes ``distribution``. Fitting,
    simulation and the expected information follow from it. Predictions are means.

    See `MDLModel` for the options.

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

    def _read_family(self) -> Family:
        return DistributionFamily()
