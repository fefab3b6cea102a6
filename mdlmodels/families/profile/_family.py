"""Outcomes from a finite set, each of which is fitted on its own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy

from mdlmodels._errors import NotApplicableError, listing
from mdlmodels.data._labels import encode, finder
from mdlmodels.data._sample import Sample
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hook, Hooks, checked_formula
from mdlmodels.families._likelihood import Probe
from mdlmodels.families.choice._hooks import probability_formula
from mdlmodels.families.choice._likelihood import Categorical
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._space import ParameterSpace

#: Series by outcome exist up to this many outcomes. The measures need only counts.
LISTING_LIMIT = 1_000_000
NO_CRITERIA = (
    "aic, bic and cv are blank: each subject has parameters of its own and one outcome, so "
    "there is no large sample to appeal to, and nothing to hold out."
)


@dataclass(frozen=True)
class ProfileFamily(Family):
    outcomes: Any
    normalized: bool

    default_method = "nml"
    is_per_subject = True

    @property
    def size(self) -> int:
        return len(self.outcomes)

    @property
    def is_listed(self) -> bool:
        return True

    @property
    def index(self) -> pd.Index:
        return pd.Index(list(self.outcomes), name="outcome", tupleize_cols=False)

    @property
    def alternatives(self) -> Sequence[Any]:
        return list(self.index)

    @property
    def maxima(self) -> "Maxima | None":
        """The outcomes' highest likelihoods, where they need no search."""
        return None

    def predicted_outcomes(self) -> Array | None:
        """Which outcomes the area theory holds, where that needs no search."""
        return None

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any]]:
        problem = f"this is none of the outcomes, {listing(self.outcomes)}. Correct it."
        return encode(column, label, finder(self.outcomes), problem), self.outcomes

    def formula_hook(self, hooks: Hooks) -> Hook | None:
        return hooks.required("probabilities", "a tuple with one array an outcome")

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Categorical:
        if (hook := self.formula_hook(hooks)) is None:
            raise NotApplicableError(
                f"{hooks.owner} has no continuous parameters: see the results' nml_distribution."
            )
        formula = probability_formula(hook, self.size, is_log=False, normalized=self.normalized)
        # One observation says nothing about the curvature.
        return Categorical(
            checked_formula(formula, *probe, hook.name), self.size, needs_newton=True
        )

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        return sample.nobs * math.log(self.size), 0.0

    def entropy(self, sample: Sample) -> float:
        counts = np.bincount(sample.require_outcomes().astype(int), sample.weights)
        return float(-xlogy(counts, counts / sample.nobs).sum() / sample.nobs)

    def baseline_loglike(self, sample: Sample) -> float:
        """The baseline predicts nothing, and so is the uniform code."""
        return -self.uniform_code(sample)[0]

    def notes(self, sample: Sample) -> list[str]:
        notes = [
            "k counts one subject's parameters, and comp is one subject's: mdl pays it for each."
        ]
        if not self.normalized:
            notes.append("The probabilities need not sum to 1; the NML normalises them.")
        return notes


class Maxima(ABC):
    """The highest likelihood that a model gives each outcome."""

    @abstractmethod
    def logs(self, outcomes: Iterable[Any]) -> Array: ...

    @abstractmethod
    def log_sum(self) -> float:
        """Over all outcomes: one subject's COMP."""

    @abstractmethod
    def estimates(self) -> pd.DataFrame: ...

    def of_rows(self, sample: Sample) -> Array:
        codes = sample.require_outcomes().astype(int)
        return self.logs(sample.levels or ())[codes]


@dataclass(frozen=True)
class ListedMaxima(Maxima):
    values: Array
    #: Where each is reached, by outcome.
    places: pd.DataFrame

    def logs(self, outcomes: Iterable[Any]) -> Array:
        wanted = pd.Index(list(outcomes), tupleize_cols=False)
        return self.values[self.places.index.get_indexer(wanted)]

    def log_sum(self) -> float:
        return float(logsumexp(self.values))

    def estimates(self) -> pd.DataFrame:
        return self.places.copy()


@dataclass(frozen=True)
class FiniteFamily(ProfileFamily):
    """A list of distributions: `table` has a row for each of `names`."""

    table: Array
    names: pd.Index
    prior: Array

    def formula_hook(self, hooks: Hooks) -> None:
        return None

    def predicted_outcomes(self) -> Array:
        return strict_modes(self.table)

    @property
    def maxima(self) -> Maxima:
        best = pd.DataFrame({"distribution": self.names[self.table.argmax(axis=0)]}, self.index)
        with np.errstate(divide="ignore"):
            return ListedMaxima(np.log(self.table.max(axis=0)), best)


def strict_modes(distributions: Array) -> Array:
    """Which outcomes are the single likeliest in some row."""
    ranked = np.sort(distributions, axis=1)
    winners = distributions.argmax(axis=1)[ranked[:, -1] > ranked[:, -2] + 1e-9]
    return np.isin(np.arange(distributions.shape[1]), winners)
