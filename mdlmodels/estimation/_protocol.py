"""What a kernel's search owes the one fitter, and the one way of refitting."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.estimation._identification import Ties
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.numerics._arrays import Array


@dataclass(frozen=True)
class SearchReport:
    """How a maximum was found."""

    #: How many descents were started, and how many reached the maximum; zero if not counted.
    starts: int = 0
    hits: int = 0
    #: Sentences on what makes the maximum hard to interpret.
    doubts: Sequence[str] = ()
    #: The next best local maxima, as rows of parameters. In a resample, one may be the best.
    runners_up: Sequence[Array] = ()
    #: The parameters that have no effect at the maximum, whatever their values.
    switched_off: Sequence[str] = ()


class Refitter(ABC):
    """Fits the data sets of any panel. It travels to workers, so it holds no more than it needs."""

    #: Whether a fold should also start from the estimates of all rows.
    has_warm_folds = True

    @abstractmethod
    def fit(self, panel: Panel, starts: Array | None = None, *, snap: bool = True) -> Fits:
        """The global maxima. `starts`, of shape (data sets, any, k), are tried as well.

        Without `snap`, an estimate that tends to a limit stays where it got close enough.
        """

    @abstractmethod
    def ties(self, fits: Fits, panel: Panel) -> Ties:
        """Which parameters each data set leaves undetermined at its fit."""

    @abstractmethod
    def loglike(self, params: Array, panel: Panel) -> Array:
        """Each data set's log-likelihood at its own row of `params`."""

    def surprise(self, params: Array, panel: Panel) -> Array:
        """Likewise, the highest cost of one observation; zero if that is not a probability's."""
        return np.zeros(len(params))


class Search(ABC):
    @abstractmethod
    def maximum(
        self, start: Any, maxiter: int, seed: Any, n_jobs: int
    ) -> tuple[Fits, SearchReport]:
        """The sample's global maximum, as a batch of one. `start` is as the user gave it."""

    @abstractmethod
    def refitter(self, *, thorough: bool) -> Refitter:
        """A thorough one suits a few data sets, and the other thousands."""

    def exact_derivatives(self, params: Array) -> tuple[Array, Array] | None:
        """If they have a closed form: the inverse information, and the scores (units, k)."""
        return None
