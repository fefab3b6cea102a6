"""Models of a number: a theory's prediction plus normal noise."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, MDLError
from mdlmodels._types import Data, NormalOptions
from mdlmodels.data._intervals import as_intervals
from mdlmodels.families._family import Family
from mdlmodels.families.latent._censored import CensoredFamily, read_censoring
from mdlmodels.families.latent._intervals import IntervalFamily, read_cuts
from mdlmodels.families.latent._likelihood import CEILING, FLOOR
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.models._model import KEYWORDS, MDLModel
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
    cuts : array_like, optional
        For an outcome ``interval(low, high)``, the ends that the task allowed. By default they
        are the grid of `steps`, or else the distinct finite ends in the data.
    censored : (low, high), optional
        An outcome that would pass an end is recorded at it, as in a Tobit model. Each end is a
        number, the name of a column, or None.
    **options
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

    _keywords = {
        **KEYWORDS,
        "cuts": None,
        "censored": None,
        "_has_intervals": False,
        "_clears_ceiling": True,
    }

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            **options: Unpack[NormalOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

    @property
    def sigma_range(self) -> tuple[float, float]:
        """The floor and the ceiling of sigma. They are equal if it is fixed."""
        family = self._problem.family if hasattr(self, "_posed") else self._family
        found = cast(NormalFamily, family).range
        return found.floor, found.ceiling

    def _restore(self, recipe: dict[str, Any]) -> None:
        # A file without this option has coefficients of sigma under the plain default ceiling.
        super()._restore(recipe | {"options": {"_clears_ceiling": False, **recipe["options"]}})

    def _read_endog(self, endog: Any, settings: dict[str, Any]) -> Any:
        if (intervals := as_intervals(endog)) is None:
            return endog
        settings["_has_intervals"] = True
        return intervals

    @classmethod
    def _side_columns(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        ends = () if options.get("censored") is None else read_censoring(options["censored"])
        named = zip((FLOOR, CEILING), ends, strict=False)
        return super()._side_columns(options) | {n: end for n, end in named if isinstance(end, str)}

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
        cuts, censored = read_cuts(self._settings["cuts"]), self._settings["censored"]
        if cuts is not None or self._settings["_has_intervals"]:
            if censored is not None:
                raise DataError("An interval is censored by an infinite end. Leave out censored=.")
            return IntervalFamily(self.sigma, self.steps, cuts=cuts)
        if censored is None or (limits := read_censoring(censored)) == (-np.inf, np.inf):
            varies = "sigma" in (self._settings["covariates"] or ())
            return (CensoredFamily if varies else NormalFamily)(self.sigma, self.steps)
        return CensoredFamily(self.sigma, self.steps, limits=limits)
