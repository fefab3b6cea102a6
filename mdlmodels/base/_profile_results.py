"""The results of a profile model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mdlmodels.base._complexity import in_unit
from mdlmodels.base._measures import Measures
from mdlmodels.base._results import Saveable, does_not_apply
from mdlmodels.base._summaries import facts, mdl_block, model_notes, overview
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table, significant

if TYPE_CHECKING:
    from mdlmodels.base._profile import ProfileModel

_NO_INFERENCE = "Each subject gives one outcome, so estimates have no sampling distribution."
#: A summary lists the outcomes only if they are this few.
_LISTED = 64


class ProfileResults(Measures, Report, Saveable):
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
    """

    model: "ProfileModel"
    aic = bic = np.nan

    def __init__(self, model: "ProfileModel") -> None:
        self.model, self.nobs, self.df_model = model, model.nobs, model._k
        weights = model._sample.weights
        self.llf = float(weights[weights > 0] @ model._row_maxima()[weights > 0])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {type(self.model).__name__}: llf {self.llf:.3f}>"

    @property
    def _codes(self) -> int:
        return self.nobs

    @property
    def params(self) -> pd.DataFrame:
        return self.model._estimates()

    @property
    def max_likelihoods(self) -> pd.Series:
        return pd.Series(np.exp(self.model._log_maxima()), self.model._index, name="max_likelihood")

    @property
    def nml_distribution(self) -> pd.Series:
        return (self.max_likelihoods / self.max_likelihoods.sum()).rename("nml")

    @property
    def frequencies(self) -> pd.Series:
        index, sample = self.model._index, self.model._sample
        codes = index.get_indexer(
            pd.Index(list(self.model._decode(sample.require_outcomes())), tupleize_cols=False)
        )
        return pd.Series(
            np.bincount(codes, sample.weights, len(index)) / self.nobs, index, name="observed"
        )

    def kl_divergence(self, unit: str = "nats") -> float:
        """The Kullback-Leibler divergence from the observed frequencies to the NML distribution."""
        return in_unit(self.description_length(per_obs=True) - self.model._entropy(), unit)

    def _extra_columns(self) -> dict[str, float]:
        return {}

    def _fit_remarks(self) -> list[str]:
        return ["It gives an observed outcome no probability."] * (self.llf == -np.inf)

    def summary(self) -> Summary:
        """The fit by outcome and the MDL measures, with notes."""
        model = self.model
        head = overview(model) | {"Log-Likelihood": self.llf, "KL divergence": self.kl_divergence()}
        head |= {
            name.replace("_", " ").capitalize(): v for name, v in self._extra_columns().items()
        }
        block, notes = mdl_block(self, None)
        tables = [facts(head), block]
        if model._size <= _LISTED and model._is_listed:
            estimates = self.params.map(lambda v: significant(v) if isinstance(v, float) else v)
            parts = [self.frequencies, self.max_likelihoods, self.nml_distribution, estimates]
            tables.insert(1, Table(pd.concat(parts, axis=1)))
        notes = [*model_notes(model), *notes, *self._fit_remarks()]
        return Summary(f"{type(model).__name__} Results", tables, notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the NML distribution beside the observed frequencies. Returns the axes."""
        from mdlmodels.report._plots import plot_bars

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
