"""The results of a mixture."""

from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr

from mdlmodels._errors import NotApplicableError, unknown
from mdlmodels._types import Axes, Data
from mdlmodels.data._doubts import like_labels
from mdlmodels.estimation._fit import Fit
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._rows import Rows
from mdlmodels.report._plots import plot_bars, plot_posterior
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Table
from mdlmodels.results._figures import plot_predictions, prediction_of
from mdlmodels.results._functions import params_at
from mdlmodels.results._measures import record_of
from mdlmodels.results._results import MDLResults
from mdlmodels.results._summaries import fit_summary


class MixtureResults(MDLResults):
    """A fitted `Mixture`. It has all that `MDLResults` has, with subjects as the independent units.

    Attributes
    ----------
    shares, shares_bse : Series
        By type, the last one included. A share of zero has no standard error.
    posterior : DataFrame
        Subjects by types: the probability of each type, given the subject's outcomes.
    assignments : Series
        Each subject's likeliest type.
    type_params : DataFrame
        Types by parameters, shared ones included.
    separation : float
        One minus the posteriors' mean entropy over that of the shares. It is 1 if every
        subject's type is certain, and 0 if the outcomes say nothing of it.
    n_starts, n_hits : int
        How many descents were started, and how many reached the maximum.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Exponential.from_formula("weight ~ delay", data, steps=100)
    >>> mdl.Mixture(model, by="subject", n_types=2).fit().posterior.shape
    (67, 2)
    """

    def __init__(self, model: Any, fit: Fit) -> None:
        self._adopt(model, fit)
        self._marginal = cast(Marginal, fit.kernel)
        self._types = pd.Index(list(self._marginal.types), name="type", dtype=object)
        self.n_starts = self.mle_retvals["starts"] = fit.search.starts
        self.n_hits = self.mle_retvals["hits"] = fit.search.hits
        self.mle_settings["optimizer"] = "EM-gradient and Newton steps from many starts"
        if fit.request.cov_type in ("HC0", "HC1"):
            self.cov_kwds["description"] += " Their units are the subjects."

    def _start(self, model: Any, fit: Fit) -> None:
        MixtureResults.__init__(self, model, fit)

    @property
    def shares(self) -> pd.Series:
        return pd.Series(self._marginal.shares(self._record.params), self._types, name="share")

    @property
    def shares_bse(self) -> pd.Series:
        first = self._marginal.first_share
        known = record_of(self).covariance[first:, first:]
        *shares, last = self.shares
        is_missing = np.isnan(np.diag(known)) & (np.array(shares) > 0)
        variance = np.nansum(known) if 0 < last < 1 and not is_missing.any() else np.nan
        errors = np.sqrt(np.abs(np.append(np.diag(known), variance)))
        return pd.Series(errors, self._types, name="se")

    @property
    def posterior(self) -> pd.DataFrame:
        posterior = self._marginal.posterior(record_of(self).params)
        return pd.DataFrame(posterior, self._marginal.subjects, self._types)

    @property
    def assignments(self) -> pd.Series:
        return self.posterior.idxmax(axis=1).rename("type")

    @property
    def type_params(self) -> pd.DataFrame:
        types = self._marginal.by_type(self._record.params).values()
        rows = [dict(zip(own.space.estimated_names, params, strict=True)) for own, params in types]
        return pd.DataFrame(rows, self._types)

    @property
    def separation(self) -> float:
        prior = entr(self.shares).sum()
        return float(1 - entr(self.posterior).sum(axis=1).mean() / prior) if prior > 0 else np.nan

    def params_at(self, data: Data, alpha: float = 0.05) -> pd.DataFrame:
        """As in `MDLResults.params_at`, with a row for each type and each row of `data`.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates.
        alpha : float
            The intervals cover with probability 1 - alpha.
        """
        fit = record_of(self)
        tables = {}
        for (name, own), places in zip(
            self._marginal.types.items(), fit.kernel.places, strict=True
        ):
            tables[name] = params_at(fit, Rows(own), places, data, self._critical(alpha))
        return pd.concat(tables, names=["type"])

    @property
    def resid(self) -> Any:
        """Outcomes minus predictions: each type's residuals, weighted by its share."""

        def residuals(own: Rows, params: Array) -> Any:
            return own.residuals(params, own.predict(params, None, True))

        return self._marginal.average(self._record.params, residuals)

    def _null_fit(self) -> tuple[float, int]:
        raise NotApplicableError(
            "A mixture has no test against a constant. Compare description lengths."
        )

    def _counts(self) -> str:
        subjects = len(self._marginal.subjects)
        return f"BIC's n is the {self.nobs:,} observations, and not the {subjects:,} subjects."

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        _, remarks = super()._in_comparison()
        return {}, [self._counts(), *like_labels(self._marginal.subjects), *remarks]

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: str | None = None,
    ) -> Summary:
        """The fit, the estimates, the types and the MDL measures, with notes.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for the parameters.
        title : str, optional
            A title.
        alpha : float
            The intervals cover with probability 1 - alpha.
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        """
        posterior, assigned = self.posterior, self.assignments
        types = pd.DataFrame({"share": self.shares, "std err": self.shares_bse})
        types["subjects"] = assigned.value_counts().reindex(self._types, fill_value=0)
        types["mean posterior"] = posterior.max(axis=1).groupby(assigned).mean()
        caption = "Types, with the subjects who are most likely of each"
        summary = fit_summary(self, yname, xname, title, alpha, method, [Table(types, caption)])
        if not np.isnan(sharpness := self.separation):
            summary.notes.insert(
                1,
                f"The types' separation is {sharpness:.3f}, where 1 means that every subject's "
                "type is certain."
                + " At so low a value the standard errors are unreliable."
                * (sharpness < 0.5),
            )
        summary.notes += [self._counts(), *like_labels(self._marginal.subjects)]
        return summary

    def plot(self, ax: Axes | None = None, x: str | None = None, kind: str = "types") -> Axes:
        """Draw each type's fit over its subjects' data; or with ``kind="posterior"``, those.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        x : str, optional
            The design column on the horizontal axis. By default it is the most telling one, and if
            none tells enough, outcomes are drawn against predictions.
        kind : {"types", "posterior"}
            What to draw.
        """
        if isinstance(ax, str):
            kind, ax = ax, None
        if kind not in (kinds := ("types", "posterior")):
            raise unknown("kind of plot", kind, kinds)
        kernel = self._marginal
        if kind == "posterior":
            return plot_posterior(self.posterior.add_prefix("Type "), ax)
        if not kernel.reference.sample.columns:
            return plot_bars(self.shares.to_frame(), "Share of subjects", ax)
        predictions, members = {}, {}
        posterior = self.posterior.iloc[kernel.sample.to_rows(kernel.subject_of_row)]
        for name, (own, params) in kernel.by_type(self._record.params).items():
            if share := self.shares[name]:
                label = f"Type {name} ({share:.0%})"
                predictions[label] = prediction_of(own, own.predict(params, None, True), params)
                members[label] = posterior[name].to_numpy()
        return plot_predictions(self, predictions, ax, x, members)

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", cols: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1. For others, use `bootstrap`.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 - alpha.
        method : {"wald"}
            Mixtures have no profile intervals.
        cols : array_like, optional
            The positions or names of the parameters to keep.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        if method == "profile":
            raise NotApplicableError(
                "A mixture has no profile intervals, since its types could swap. Use bootstrap()."
            )
        return super().conf_int(alpha, method, cols)
