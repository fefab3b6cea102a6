"""Models of a choice among a fixed set of alternatives."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from mdlmodels._errors import unknown
from mdlmodels.data._labels import read_labels
from mdlmodels.families._family import Family
from mdlmodels.families.choice._family import ChoiceFamily
from mdlmodels.models._model import KEYWORDS, MDLModel

_NOISES = ("logit", "probit")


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
    _keywords = {**KEYWORDS, "noise": "logit"}

    def _read_family(self) -> Family:
        self.alternatives = read_labels(self.alternatives, "alternatives", 10_000)
        if (noise := self._settings["noise"]) not in _NOISES:
            raise unknown("noise", noise, _NOISES)
        return ChoiceFamily(self.alternatives, noise)
