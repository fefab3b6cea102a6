"""The results of profile models, area theories and finite models."""

import math
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import xlogy
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._errors import MDLError, does_not_apply
from mdlmodels._types import Axes
from mdlmodels.complexity._complexity import in_unit
from mdlmodels.data._sample import require_same_data
from mdlmodels.estimation._outcomes import OutcomeFits, outcome_fits
from mdlmodels.families.profile._area import AreaFamily
from mdlmodels.families.profile._family import FiniteFamily
from mdlmodels.report._plots import plot_bars
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Number, Table
from mdlmodels.results._measures import Measures, model_of, problem_of
from mdlmodels.results._summaries import facts, mdl_block, model_notes, overview

_NO_INFERENCE = "Each subject gives one outcome, so estimates have no sampling distribution."
#: A summary lists the outcomes only if they are this few.
_LISTED = 64


class ProfileResults(Measures):
    """A fitted profile model.

    Attributes
    ----------
    params : DataFrame
        The estimates, with a row for each possible outcome. Where several values fit equally
        well, as is common, it shows one of them.
    max_likelihoods, nml_distribution, frequencies : Series
        By outcome: the highest likelihood, the same normalised, and the share of subjects.
    llf : float
    aic, bic : float
        NaN: they have no meaning here.

    Examples
    --------
    >>> model = mdl.HomoMoralis.from_formula("strategy ~ 1", mdl.datasets.miettinen2020())
    >>> round(model.fit().comp(), 3)
    1.352
    """

    _record: OutcomeFits
    aic = bic = np.nan

    def __init__(self, model: Any) -> None:
        self._record = outcome_fits(problem_of(model))
        self.model, self.nobs, self.df_model = model, model.nobs, model.nparams
        self._sample, self._maxima = self._record.problem.sample, self._record.maxima
        weights = self._sample.weights
        self.llf = float(weights[weights > 0] @ self._maxima.of_rows(self._sample)[weights > 0])

    def _recipe(self) -> dict[str, Any]:
        return {"model": self._as_fitted()}

    def _restore(self, recipe: dict[str, Any]) -> None:
        type(self).__init__(self, recipe["model"])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {type(self.model).__name__}: llf {self.llf:.3f}>"

    @property
    def params(self) -> pd.DataFrame:
        return self._maxima.estimates()

    @property
    def max_likelihoods(self) -> pd.Series:
        index = self._record.family.index
        return pd.Series(np.exp(self._maxima.logs(index)), index, name="max_likelihood")

    @property
    def nml_distribution(self) -> pd.Series:
        return (self.max_likelihoods / self.max_likelihoods.sum()).rename("nml")

    @property
    def frequencies(self) -> pd.Series:
        index, sample = self._record.family.index, self._sample
        observed = list(sample.decode(sample.require_outcomes()))
        codes = index.get_indexer(pd.Index(observed, tupleize_cols=False))
        return pd.Series(
            np.bincount(codes, sample.weights, len(index)) / self.nobs, index, name="observed"
        )

    def kl_divergence(self, unit: str = "nats") -> float:
        """The Kullback-Leibler divergence from the observed frequencies to the NML distribution."""
        entropy = self._record.family.entropy(self._sample)
        return in_unit(self.description_length(per_obs=True) - entropy, unit)

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        return {}, ["It gives an observed outcome no probability."] * (self.llf == -np.inf)

    def summary(self) -> Summary:
        """The fit by outcome and the MDL measures, with notes."""
        kernel, family = self._record.kernel, self._record.family
        columns, remarks = self._in_comparison()
        head = overview(kernel) | {
            "Log-Likelihood": self.llf,
            "KL divergence": self.kl_divergence(),
        }
        head |= {name.replace("_", " ").capitalize(): v for name, v in columns.items()}
        block, notes = mdl_block(self, None)
        tables = [facts(head), block]
        if family.size <= _LISTED and family.is_listed:
            estimates = self.params.map(lambda v: Number(v) if isinstance(v, float) else v)
            parts = [self.frequencies, self.max_likelihoods, self.nml_distribution, estimates]
            tables.insert(1, Table(pd.concat(parts, axis=1), has_own_rows=True))
        notes = [*model_notes(kernel), *notes, *remarks]
        return Summary(f"{kernel.name} Results", tables, notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the NML distribution beside the observed frequencies."""
        return plot_bars(
            pd.DataFrame({"Observed": self.frequencies, "NML": self.nml_distribution}),
            "Probability",
            ax,
        )

    bse = property(does_not_apply("bse", _NO_INFERENCE))
    cov_params = does_not_apply("cov_params", _NO_INFERENCE)
    conf_int = does_not_apply("conf_int", _NO_INFERENCE)
    t_test = does_not_apply("t_test", _NO_INFERENCE)
    wald_test = does_not_apply("wald_test", _NO_INFERENCE)
    bootstrap = does_not_apply("bootstrap", "Use compare(models).bootstrap().")
    predict = does_not_apply("predict", "A new subject's outcome follows nml_distribution.")
    fittedvalues = property(does_not_apply("fittedvalues", "See max_likelihoods."))
    resid = property(does_not_apply("resid", "See max_likelihoods."))


class AreaResults(ProfileResults):
    """A fitted area theory.

    Attributes
    ----------
    hit_rate : float
        The share of subjects whose outcome is predicted.
    area, adjusted_area : float
        The share of outcomes that are predicted, and ``area + (1 - area) / C``.

    Examples
    --------
    >>> model = mdl.HomoMoralis.from_formula("strategy ~ 1", mdl.datasets.miettinen2020())
    >>> round(model.area_theory().fit().predictive_success(), 3)
    0.177
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._family, self.df_model = cast(AreaFamily, self._record.family), model.k

    @property
    def hit_rate(self) -> float:
        sample = self._sample
        hits = self._family.are_hits(sample.levels)[sample.require_outcomes().astype(int)]
        return float(np.average(hits, weights=sample.weights))

    @property
    def area(self) -> float:
        return self._family.area / self._family.size

    @property
    def adjusted_area(self) -> float:
        return math.exp(self._family.log_sum() - math.log(self._family.size))

    def predictive_success(self) -> float:
        """Selten's measure: the hit rate minus the area."""
        return self.hit_rate - self.area

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        columns = {name: getattr(self, name) for name in ("hit_rate", "area", "adjusted_area")}
        return columns | {"predictive_success": self.predictive_success()}, []


class FiniteResults(ProfileResults):
    """A fitted `FiniteModel`, with the Bayesian measures beside MDL's.

    Examples
    --------
    >>> coin = mdl.FiniteModel(["H"], outcomes=("H", "T"), distributions=[[0.9, 0.1], [0.3, 0.7]])
    >>> coin.fit().marginal_likelihoods.round(1).tolist()
    [0.6, 0.4]
    """

    @property
    def marginal_likelihoods(self) -> pd.Series:
        """By outcome: the likelihood averaged over the prior."""
        family = cast(FiniteFamily, self._record.family)
        return pd.Series(family.prior @ family.table, family.index, name="marginal")

    def log_marginal_likelihood(self) -> float:
        """Of the sample, when each subject's distribution is drawn from the prior."""
        return float(xlogy(self.frequencies * self.nobs, self.marginal_likelihoods).sum())

    def bayes_factor(self, other: GenericLikelihoodModel | Measures) -> float:
        """How much likelier the sample is under this model than under `other`.

        Parameters
        ----------
        other : model or results
            Another `FiniteModel` of the same rows.
        """
        rival = other if isinstance(other, Measures) else model_of(other, "other").fit()
        if not isinstance(rival, FiniteResults):
            raise MDLError(
                "A Bayes factor needs a prior on both sides, so other must be a FiniteModel."
            )
        require_same_data({"this model": self._sample, "other": problem_of(rival).sample})
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_marginal_likelihood() - rival.log_marginal_likelihood()))

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        note = "A difference in log_marginal is a log Bayes factor; higher is better."
        return {"log_marginal": self.log_marginal_likelihood()}, [
            *super()._in_comparison()[1],
            note,
        ]
