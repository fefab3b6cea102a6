"""A model that is a finite list of distributions."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

from mdlmodels._errors import DataError, MDLError
from mdlmodels.base import _labels
from mdlmodels.base._area import LISTING_LIMIT
from mdlmodels.base._measures import model_of, require_same_data
from mdlmodels.base._profile import Tabulated, strict_modes
from mdlmodels.base._profile_results import ProfileResults
from mdlmodels.numerics._arrays import Array


class FiniteResults(ProfileResults):
    """A fitted `FiniteModel`, with the Bayesian measures beside MDL's."""

    model: "FiniteModel"

    @property
    def marginal_likelihoods(self) -> pd.Series:
        """By outcome: the likelihood averaged over the prior."""
        return pd.Series(self.model.prior @ self.model._table, self.model._index, name="marginal")

    def log_marginal_likelihood(self) -> float:
        """Of the sample, when each subject's distribution is drawn from the prior."""
        return float(xlogy(self.frequencies * self.nobs, self.marginal_likelihoods).sum())

    def bayes_factor(self, other: Any) -> float:
        """How much likelier the sample is under this model than under `other`."""
        rival = model_of(other, "other")
        if not isinstance(rival, FiniteModel):
            raise MDLError(
                "A Bayes factor needs a prior on both sides, so other must be a FiniteModel."
            )
        require_same_data({"this model": self.model, "other": rival})
        with np.errstate(over="ignore"):
            return float(
                np.exp(
                    self.log_marginal_likelihood() - FiniteResults(rival).log_marginal_likelihood()
                )
            )

    def _extra_columns(self) -> dict[str, float]:
        return {"log_marginal": self.log_marginal_likelihood()}

    def _fit_remarks(self) -> list[str]:
        note = "A difference in log_marginal is a log Bayes factor; higher is better."
        return [*super()._fit_remarks(), note]


class FiniteModel(Tabulated):
    """A profile model that is a finite list of distributions.

    Parameters
    ----------
    distributions : DataFrame or array_like
        A row a distribution, and a column an outcome. A DataFrame's columns name the outcomes.
    prior : array_like, optional
        Weights of the distributions, for the Bayes factor; equal by default. MDL needs none.

    Examples
    --------
    >>> coins = [[0.9, 0.1], [0.3, 0.7]]
    >>> model = mdl.FiniteModel(["H", "T"], outcomes=("H", "T"), distributions=coins)
    >>> model.fit().max_likelihoods.tolist()
    [0.9, 0.7]
    """

    options: ClassVar[Mapping[str, Any]] = {"distributions": None, "prior": None}
    distributions: Any
    prior: Any

    def _configure(self) -> None:
        given = self.distributions
        try:
            frame = (
                given
                if isinstance(given, pd.DataFrame)
                else pd.DataFrame(np.array(given, dtype=float))
            )
            self.outcomes = _labels.read_labels(
                frame.columns if self.outcomes is None else self.outcomes, "outcomes", LISTING_LIMIT
            )
            if isinstance(given, pd.DataFrame) and set(given.columns) == set(self.outcomes):
                frame = given[list(self.outcomes)]
            self._table, self._names = frame.to_numpy(dtype=float, copy=True), frame.index
        except (TypeError, ValueError) as error:
            raise DataError(f"distributions must be a table of probabilities: {error}") from None
        if self._table.shape[1] != len(self.outcomes) or not len(self._table):
            raise DataError(
                f"distributions must have a column for each of the {len(self.outcomes)} outcomes."
            )
        is_valid = (self._table >= 0).all(axis=1) & (np.abs(self._table.sum(axis=1) - 1) < 1e-6)
        if not is_valid.all():
            raise DataError(
                f"Distribution {self._names[~is_valid][0]!r} has a negative or NaN probability, or "
                "does not sum to 1. Correct it."
            )
        prior = np.ones(len(frame)) if self.prior is None else self.prior
        if isinstance(prior, Mapping | pd.Series):
            prior = pd.Series(prior).reindex(self._names)
        prior = np.array(prior, dtype=float)
        if prior.shape != (len(frame),) or not (prior >= 0).all() or not 0 < prior.sum() < np.inf:
            raise DataError(
                f"prior must hold a non-negative weight for each of the {len(frame)} distributions."
            )
        self.prior = prior / prior.sum()

    @property
    def _results_class(self) -> type[ProfileResults]:
        return FiniteResults

    def _log_maxima(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._table.max(axis=0))

    def _estimates(self) -> pd.DataFrame:
        return pd.DataFrame({"distribution": self._names[self._table.argmax(axis=0)]}, self._index)

    def _predicted_outcomes(self) -> Array:
        return strict_modes(self._table)
