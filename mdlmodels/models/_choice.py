"""Models of a choice among a fixed set of alternatives."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, overload

from numpy.typing import ArrayLike

from mdlmodels._arguments import as_flag
from mdlmodels._errors import DataError, unknown
from mdlmodels._types import ChoiceOptions, ChoiceSetOptions, Data
from mdlmodels.data._labels import read_labels
from mdlmodels.data._parts import AVAILABLE, SITUATION
from mdlmodels.families._family import Family
from mdlmodels.families.choice._family import ChoiceFamily
from mdlmodels.families.choice._likelihood import LAPSE
from mdlmodels.families.choice._sets import ChoiceSetFamily
from mdlmodels.models._model import KEYWORDS, MDLModel
from mdlmodels.problem._theory import declared_parameters

_NOISES = ("logit", "probit")
_KEYWORDS = {**KEYWORDS, "noise": "logit", "lapse": False}


class ChoiceModel(MDLModel):
    """A theory of which alternative is chosen.

    A subclass declares `design` and `parameters`, and writes one of ``utilities`` (a logit),
    ``probabilities`` or ``log_probabilities``. Each returns a tuple with one array an
    alternative. Counts go in as `freq_weights`. Predictions have a column an alternative.

    Parameters
    ----------
    alternatives : sequence
        The outcomes as the data spell them, in the order of the tuple. The default, ``(0, 1)``,
        also takes booleans. No other coding is guessed.
    noise : {"logit", "probit"}
        For ``utilities``. With two alternatives, "probit" gives the second the probability
        Φ(its utility minus the first's).
    lapse : bool
        Add the parameter ``lapse``: the probability of a uniform choice among the available
        alternatives. An alternative is unavailable where its utility is ``-np.inf``.
    **options
        See `MDLModel` for the other options.

    Examples
    --------
    >>> class Coin(mdl.ChoiceModel):
    ...     parameters = (mdl.Parameter("p", 0, 1),)
    ...
    ...     def probabilities(self, p):
    ...         return 1 - p, p
    >>> round(Coin([0, 1, 1, 0, 1, 1, 1, 0, 1, 1]).comp("nml"), 6)
    1.539062
    """

    design: Sequence[str] | None = ()
    options: ClassVar[Mapping[str, Any]] = {"alternatives": (0, 1)}
    alternatives: Sequence[Any]
    _keywords = _KEYWORDS

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            **options: Unpack[ChoiceOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

    def _read_family(self) -> Family:
        self.alternatives = read_labels(self.alternatives, "alternatives", 10_000)
        return ChoiceFamily(self.alternatives, *_error_story(self, self._settings))


class ChoiceSetModel(MDLModel):
    """A theory of which row is chosen, among those of one situation.

    The data have a row for each alternative, and the outcome is 1 in the chosen one. A subclass
    declares `design` and `parameters`, and writes ``utility``, which returns one array. The
    choice is a logit in it. An observation is a situation, which no fold or resample splits.
    Predictions are each row's probability of being chosen.

    Parameters
    ----------
    situation : str, list of str or array_like
        What tells the situations apart. They may differ in size.
    available : str or array_like, optional
        0 or False for an alternative that could not be chosen. Its attributes may be missing.
    noise, lapse
        As in `ChoiceModel`.
    **options
        See `MDLModel` for the other options.

    Examples
    --------
    >>> class Thrifty(mdl.ChoiceSetModel):
    ...     design = ("price",)
    ...     parameters = (mdl.Parameter("s", 0, np.inf),)
    ...
    ...     def utility(self, price, s):
    ...         return -s * np.log(price)
    >>> offers = {"visit": [1, 1, 2, 2, 2], "price": [1, 3, 2, 2, 4]}
    >>> Thrifty.from_formula("~ price", offers, situation="visit").predict([1]).round(2).tolist()
    [0.75, 0.25, 0.4, 0.4, 0.2]
    """

    design: Sequence[str] | None = ()

    _keywords = _KEYWORDS
    _row_keywords = ("situation", "available")

    if TYPE_CHECKING:  # for editors; a subclass may have further options

        @overload  # type: ignore[no-overload-impl, override, unused-ignore]
        @classmethod
        def from_formula(
            cls,
            formula: str,
            data: Data,
            subset: ArrayLike | None = None,
            **options: Unpack[ChoiceSetOptions],
        ) -> Self: ...
        @overload
        @classmethod
        def from_formula(
            cls, formula: str, data: Data, subset: ArrayLike | None = None, **options: Any
        ) -> Self: ...

    @classmethod
    def _side_columns(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        given = {SITUATION: options.get("situation"), AVAILABLE: options.get("available")}
        return super()._side_columns(options) | {n: v for n, v in given.items() if v is not None}

    def _read_family(self) -> Family:
        return ChoiceSetFamily((), *_error_story(self, self._settings))


def _error_story(model: MDLModel, settings: Mapping[str, Any]) -> tuple[str, bool]:
    if not isinstance(noise := settings["noise"], str) or noise not in _NOISES:
        raise unknown("noise", noise, _NOISES)
    lapse = as_flag(settings["lapse"], "lapse", ' To hold its rate, add fixed={"lapse": 0.05}.')
    if lapse and any(parameter.name == LAPSE.name for parameter in declared_parameters(model)):
        raise DataError(
            f"{type(model).__name__} has a parameter 'lapse' of its own, and lapse=True would add "
            "another. Leave it out."
        )
    return noise, lapse
