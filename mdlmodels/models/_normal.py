"""Models of a number: a theory's prediction plus normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, MDLError
from mdlmodels.families._family import Family
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.models._model import MDLModel
from mdlmodels.problem._theory import declared_parameters


class NormalModel(MDLModel):
    """A theory that predicts a number: ``y = mean + sigma * spread * standard normal``.

    A subclass declares `design` and `parameters` and writes ``mean``. It may add
    ``spread`` (the noise's scale by row), ``outcome_range`` (a pair of lower and upper ends) and
    ``derivatives`` (of the mean, as a dict by parameter). Without ``outcome_range``, outcomes
    are taken to span one unit of the spread.

    Parameters
    ----------
    sigma : float, (floor, ceiling) or ("saturated", ceiling), optional
        Fix the noise, or give its range. Without it the floor comes from `steps` or, failing
        that, from the saturated model where design points repeat.
    steps : int, optional
        Outcomes were recorded on this many steps of their range.

    See `MDLModel` for the other options.

    Examples
    --------
    >>> class Power(mdl.NormalModel):
    ...     design = ("t",)
    ...     parameters = (mdl.Parameter("c", 0, 1), mdl.Parameter("r", 0, np.inf))
    ...
    ...     def mean(self, t, c, r):
    ...         return c * (1 + t) ** -r
    >>> round(Power.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05).comp(), 2)
    4.02
    """

    options: ClassVar[Mapping[str, Any]] = {"sigma": None, "steps": None}
    sigma: Any
    steps: int | None

    @property
    def sigma_range(self) -> tuple[float, float]:
        """The floor and the ceiling of sigma. They are equal if it is fixed."""
        family = self._problem.family if hasattr(self, "_posed") else self._family
        found = cast(NormalFamily, family).range
        return found.floor, found.ceiling

    def _read_family(self) -> Family:
        if self.steps is not None:
            self.steps = as_count(self.steps, "steps", 2)
        if any(parameter.name == "sigma" for parameter in declared_parameters(self)):
            raise MDLError(
                f"{type(self).__name__} declares 'sigma', which a NormalModel adds itself. "
                "Leave it out, or rename the parameter."
            )
        # sigma may be restricted like any parameter.
        for option in ("fixed", "bounds"):
            given = self._settings[option]
            if isinstance(given, dict) and "sigma" in given:
                if self.sigma is not None:
                    raise DataError(f"sigma is given twice, by {option}= and otherwise. Keep one.")
                self.sigma = given.pop("sigma")
        return NormalFamily(self.sigma, self.steps)
