"""The results of a mixture."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import entr

from mdlmodels._arguments import check_level
from mdlmodels._errors import NotApplicableError, listing, unknown
from mdlmodels._types import Axes, ComplexityOptions, Data
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.data._doubts import like_labels
from mdlmodels.estimation._covariance import CovarianceRequest
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation.mixture import _refits  # noqa: F401  it registers the refits
from mdlmodels.estimation.mixture._fit import MixtureFit
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._predictions import predict, residuals
from mdlmodels.report._plots import plot_bars, plot_posterior
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Table
from mdlmodels.results._figures import plot_predictions, prediction_of
from mdlmodels.results._functions import params_at
from mdlmodels.results._measures import problem_of, record_of
from mdlmodels.results._results import MDLResults, saved_columns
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

    _record: MixtureFit

    def __init__(self, model: Any, fit: MixtureFit) -> None:
        self._adopt(model, fit)
        self.n_starts, self.n_hits = fit.starts, fit.hits
        self.mle_retvals |= {"starts": fit.starts, "hits": fit.hits}
        self.mle_settings["optimizer"] = "EM-gradient and Newton steps from many starts"
        self._types = pd.Index(fit.problem.names, name="type", dtype=object)
        if fit.request.cov_type in ("HC0", "HC1"):
            self.cov_kwds["description"] += " Their units are the subjects."

    def _recipe(self) -> dict[str, Any]:
        fit = self._record
        return super()._recipe() | {
            "starts": fit.starts,
            "hits": fit.hits,
            "doubts": list(fit.doubts),
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        problem: Any = problem_of(recipe["model"])
        params = saved_columns(pd.DataFrame([recipe["params"]]), problem.space)[0]
        names = ("llf", "ends", "converged", "iterations", "starts", "hits", "doubts")
        request = CovarianceRequest(**recipe["request"])
        fit = MixtureFit(problem, params, request=request, **{name: recipe[name] for name in names})
        MixtureResults.__init__(self, recipe["model"], fit)

    @property
    def shares(self) -> pd.Series:
        return pd.Series(self._record.shares, self._types, name="share")

    @property
    def shares_bse(self) -> pd.Series:
        fit = record_of(self)
        known = fit.covariance[fit.problem.size :, fit.problem.size :]
        is_missing = np.isnan(np.diag(known)) & (fit.shares[:-1] > 0)
        last = np.nansum(known) if 0 < fit.shares[-1] < 1 and not is_missing.any() else np.nan
        return pd.Series(np.sqrt(np.abs(np.append(np.diag(known), last))), self._types, name="se")

    @property
    def posterior(self) -> pd.DataFrame:
        return pd.DataFrame(
            record_of(self).posterior, self._record.problem.subjects, self._types, copy=True
        )

    @property
    def assignments(self) -> pd.Series:
        return self.posterior.idxmax(axis=1).rename("type")

    @property
    def type_params(self) -> pd.DataFrame:
        problem, params = self._record.problem, self._record.params
        pairs = zip(problem.given.values(), problem.places, strict=True)
        return pd.DataFrame(
            [dict(zip(own.space.estimated_names, params[at], strict=True)) for own, at in pairs],
            self._types,
        )

    @property
    def separation(self) -> float:
        fit = record_of(self)
        prior = entr(fit.shares).sum()
        return float(1 - entr(fit.posterior).sum(axis=1).mean() / prior) if prior > 0 else np.nan

    def _as_coded(self) -> Any:
        """The model, with a floor for sigma that is below every type's estimate."""
        model, problem, types = self._as_fitted(), self._record.problem, {}
        lowest = self.type_params.get("sigma", pd.Series(np.nan, self._types))[
            self.shares > 0
        ].min()
        for name, own in problem.given.items():
            sigma = own.family.estimated_sigma
            if sigma and own.family.has_estimated_floor and lowest < sigma.lower:
                types[name] = own.restricted(noise_range=(lowest, sigma.upper))
        return problem.with_types({**problem.given, **types}).model() if types else model

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """COMP in nats, an upper bound on FIA, with its error and notes.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        **options
            Those of `MDLModel.complexity`, such as `tolerance`.

        Returns
        -------
        Complexity
            The value, its numerical error and notes.
        """
        found = (model := self._as_coded()).complexity(method, **options)
        if model is self._as_fitted():
            return found
        note = (
            "A type's sigma lies below the pooled saturated floor, so COMP takes that estimate as "
            "its floor. For a floor that is the same for all rivals, give steps= or sigma=."
        )
        return replace(found, notes=(*found.notes, note))

    def comp(
        self, method: str | None = None, unit: str = "nats", **options: Unpack[ComplexityOptions]
    ) -> float:
        """COMP, an upper bound on FIA."""
        return self._as_coded().comp(method, unit, **options)

    def params_at(self, data: Data, alpha: float = 0.05) -> pd.DataFrame:
        """As in `MDLResults.params_at`, with a row for each type and each row of `data`.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates.
        alpha : float
            The intervals cover with probability 1 - alpha.
        """
        fit, found = record_of(self), {}
        for (name, own), at in zip(fit.problem.given.items(), fit.problem.places, strict=True):
            part = Fit(own, fit.params[at], fit.llf, {}, True, 0, fit.request)
            vars(part)["covariance"] = fit.covariance[np.ix_(at, at)]
            found[name] = params_at(part, data, self._reference, check_level(alpha))
        return pd.concat(found, names=["type"])

    @property
    def resid(self) -> Any:
        """Outcomes minus predictions: each type's residuals, weighted by its share."""
        problem, params = self._record.problem, self._record.params
        parts = zip(problem.given.values(), problem.places, self.shares, strict=True)
        return sum(
            share * residuals(own, params[at], predict(own, params[at], None, True))
            for own, at, share in parts
            if share
        )

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the subjects' scores."""
        return self._from_scores(self._as_fitted().score_obs(self.params))

    def _null_fit(self) -> tuple[float, int]:
        raise NotApplicableError(
            "A mixture has no test against a constant. Compare description lengths."
        )

    def _counts(self) -> str:
        subjects = len(self._record.problem.subjects)
        return f"BIC's n is the {self.nobs:,} observations, and not the {subjects:,} subjects."

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        fit = self._record
        remarks = [
            self._counts(),
            *fit.doubts,
            *like_labels(fit.problem.subjects),
            *["The fit did not converge."] * (not fit.converged),
        ]
        return {}, remarks + [f"On a bound: {listing(fit.ends)}."] * bool(fit.ends)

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
        summary.notes += [self._counts(), *like_labels(self._record.problem.subjects)]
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
        problem, params = self._record.problem, self._record.params
        if kind == "posterior":
            return plot_posterior(self.posterior.add_prefix("Type "), ax)
        if not problem.reference.sample.columns:
            return plot_bars(self.shares.to_frame(), "Share of subjects", ax)
        predictions, members = {}, {}
        subject = problem.sample.to_rows(problem.subject_of_row)
        for j, (name, own) in enumerate(problem.given.items()):
            if share := self.shares.iloc[j]:
                label, theta = f"Type {name} ({share:.0%})", params[problem.places[j]]
                predictions[label] = prediction_of(own, predict(own, theta, None, True), theta)
                members[label] = self._record.posterior[subject, j]
        return plot_predictions(self, predictions, ax, x, members)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1. For others, use `bootstrap`.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 - alpha.
        method : {"wald"}
            Mixtures have no profile intervals.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        if method == "profile":
            raise NotApplicableError(
                "A mixture has no profile intervals, since its types could swap. Use bootstrap()."
            )
        return super().conf_int(alpha, method)
