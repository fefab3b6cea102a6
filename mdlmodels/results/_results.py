"""The results of one fit, as statsmodels' users know them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults

from mdlmodels._arguments import check_level
from mdlmodels._errors import MDLError, NotApplicableError, does_not_apply, listing
from mdlmodels._types import Axes, ComplexityOptions, Data, Groups, Predictions, Seed
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.data._parts import is_side
from mdlmodels.estimation._covariance import CovarianceRequest
from mdlmodels.estimation._criteria import criteria
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._protocol import SearchReport
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._kernel import measured_family
from mdlmodels.problem._rows import Rows, rows_to_predict
from mdlmodels.report._summary import Summary
from mdlmodels.results._bootstrap import Bootstrap, bootstrap
from mdlmodels.results._figures import plot_fits
from mdlmodels.results._functions import derived, params_at
from mdlmodels.results._inference import WaldInference
from mdlmodels.results._measures import kernel_of, record_of
from mdlmodels.results._summaries import fit_summary

_OUTCOME = ("llf", "ends", "converged", "iterations")


class MDLResults(WaldInference, GenericLikelihoodModelResults):
    """A fitted model: statsmodels' results, labelled with pandas, and the MDL measures.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        A parameter on a bound, or one that the data do not determine, has no standard error.
        The others' then take its value as given.
    at_bound : Series of bool
        Which estimates lie on a bound, or at the nearest point to an infinite limit.
    llf, aic, bic : float
        AIC and BIC count all free parameters, sigma included: `df_model` of them.
    converged : bool

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> model.fit().params.round(2).to_dict()
    {'alpha': 0.23, 'gamma': 0.63, 'sigma': 0.21}
    """

    def __init__(
        self,
        model: Any,
        params: Array,
        *,
        llf: float,
        ends: Mapping[str, str],
        converged: bool,
        iterations: int,
        request: CovarianceRequest,
    ) -> None:
        fit = Fit(
            kernel_of(model), np.array(params), llf, dict(ends), converged, iterations, request
        )
        self._adopt(model, fit)

    def _adopt(self, model: Any, fit: Fit) -> None:
        self._record = fit
        request = fit.request
        self.model, self.endog, self.exog = model, model.endog, model.exog
        self.params = pd.Series(fit.params.copy(), pd.Index(fit.names, dtype=object), dtype=float)
        self.nobs = model.nobs
        self.df_model = fit.kernel.free_count
        self.df_resid = self.nobs - self.df_model
        self.k_constant, self.scale = 0, 1.0
        self._cache: dict[str, Any] = {"llf": fit.llf}
        self._data_attr: list[str] = []
        self._data_in_cache: list[str] = []
        self._use_t = request.use_t
        self.at_bound = pd.Series(self._record.at_bound, self.params.index)
        self.converged = fit.converged
        self.mle_retvals = {
            "converged": fit.converged,
            "iterations": fit.iterations,
            "fopt": -fit.llf / self.nobs,
        }
        self.mle_settings = {"optimizer": "bounded Gauss-Newton", "cov_type": request.cov_type}
        self.cov_type, self.cov_kwds = request.cov_type, {"description": request.description}
        if request.clusters is not None:
            self.n_groups = request.cluster_count
            self.df_resid_inference = self.n_groups - 1
        else:
            self.df_resid_inference = self.nobs - fit.kernel.structural_count

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {type(self.model).__name__}: llf {self.llf:.3f}>"

    def _recipe(self) -> dict[str, Any]:
        fit, names = self._record, list(self.params.index)
        return {
            "model": self._as_fitted(),
            "params": self.params.to_dict(),
            **{name: getattr(fit, name) for name in _OUTCOME},
            "request": asdict(fit.request),
            **asdict(fit.search),
            "covariance": pd.DataFrame(fit.covariance, names, names),
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        kernel = kernel_of(recipe["model"])
        search = {
            field.name: recipe[field.name] for field in fields(SearchReport) if field.name in recipe
        }
        fit = Fit(
            kernel,
            saved_columns(pd.DataFrame([recipe["params"]]), kernel.space)[0],
            **{name: recipe[name] for name in _OUTCOME},
            request=CovarianceRequest(**recipe["request"]),
            search=SearchReport(**search),
        )
        if recipe["covariance"] is not None:
            vars(fit)["covariance"] = recipe["covariance"].loc[fit.names, fit.names].to_numpy(float)
        self._start(recipe["model"], fit)

    def _start(self, model: Any, fit: Fit) -> None:
        """Through the constructor, which a subclass may have extended."""
        outcome = {name: getattr(fit, name) for name in _OUTCOME}
        type(self).__init__(self, model, fit.params, **outcome, request=fit.request)
        self._record = fit

    def _as_coded(self) -> Any:
        """The model, with any default range of sigma widened to hold the estimates."""
        model = self._as_fitted()
        kernel, sigmas = self._record.kernel, self._record.sigmas
        has_floors = all(sigma.lower for sigma in kernel.sigmas.values())
        covering = kernel.covering(
            min(sigmas if has_floors else (), default=np.inf), max(sigmas, default=0)
        )
        return model if covering is kernel else covering.model()

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """COMP in nats, with its error and notes. See `MDLModel.complexity`."""
        result = super().complexity(method, **options)
        if self._as_coded() is self._as_fitted():
            return result
        note = (
            "An estimate of sigma lies outside its default range, so COMP takes that estimate as "
            "the end of the range. For a range that does not depend on the data, give sigma=."
        )
        return replace(result, notes=(*result.notes, note))

    def _criterion(self, name: str) -> float:
        return float(criteria(self.llf, np.nan, self.df_model, self.nobs)[name])

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._criterion("aic")

    @cached_property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._criterion("bic")

    def params_at(self, data: Data, alpha: float = 0.05) -> pd.DataFrame:
        """The parameters on their own scale, at some values of the covariates.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates, as in ``{"female": [0, 1], "age": 30}``.
        alpha : float
            The intervals cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each row of `data`. It has a column for each parameter, and then
            ``NAME_se``, ``NAME_lower`` and ``NAME_upper``.
        """
        fit = record_of(self)
        return params_at(fit, fit.kernel, slice(None), data, self._critical(alpha))

    def derived(
        self,
        quantities: str
        | Callable[..., float]
        | Sequence[str | Callable[..., float]]
        | Mapping[str, str | Callable[..., float]],
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Functions of the parameters, with standard errors by the delta method.

        Where an estimate is on a bound or tends to one, the value is the function's limit.

        Parameters
        ----------
        quantities : str, callable, or a list or dict of them
            An expression such as ``"time / cost"``, or a function. That gets the parameters
            which its arguments name, or else all of them as a Series.
        alpha : float
            The intervals cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each quantity: estimate, se, z, pvalue, lower and upper.
        """
        return derived(record_of(self), quantities, self._reference, check_level(alpha))

    def predict(
        self,
        exog: Data | ArrayLike | None = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Predictions:
        """Predictions for the fitted rows, or for new ones, matched by name.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows. By default, those of the model.
        transform : bool
            Whether the formula is applied to `exog` first.
        *args, **kwargs
            Passed on to the model's ``predict``.

        Returns
        -------
        Series, DataFrame or ndarray
            For a choice, with a column for each alternative.
        """
        model, problem = self._as_fitted(), self._coded
        if type(model).predict.__module__.startswith("mdlmodels."):
            return model.predict(self.params, exog, transform, *args, **kwargs)
        # A statsmodels-style predict takes arrays and, beside its own loglikeobs, all parameters.
        columns, index = rows_to_predict(problem.sample, exog, transform)
        design = [column for name, column in columns.items() if not is_side(name)]
        matrix = np.column_stack(design) if design else None
        if problem.space.varying:
            raise NotApplicableError(
                "A predict of your own takes one value of each parameter. Use params_at."
            )
        has_formula = problem.family.formula_hook(problem.hooks) is not None
        params = self.params.to_numpy() if has_formula else model.expandparams(self.params)
        predicted = np.asarray(model.predict(params, matrix, *args, **kwargs))
        return (
            pd.Series(predicted, index) if predicted.ndim == 1 else pd.DataFrame(predicted, index)
        )

    @property
    def fittedvalues(self) -> Any:
        """Predictions for the fitted rows."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """Outcomes minus predictions.

        For choices, an outcome is 0 or 1 for each alternative. For an interval or a censored
        outcome, it is the latent number's expectation, given what was recorded.
        """
        return Rows(self._coded).residuals(self._coded.space.read(self.params), self.fittedvalues)

    def _null_fit(self) -> tuple[float, int]:
        problem = self._coded
        return measured_family(problem).null_fit(problem.sample, problem.likelihood)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the constant-only model, as in statsmodels."""
        return self._null_fit()[0]

    @cached_property
    def llr(self) -> float:
        """The likelihood ratio against the constant-only model; NaN if there is none."""
        try:
            return 2 * (self.llf - self.llnull)
        except NotApplicableError:
            return np.nan

    @cached_property
    def llr_pvalue(self) -> float:
        """The chi-squared p-value of `llr`, which assumes that the model contains the constant.

        It is NaN where that cannot be so: the model fits worse, or has no more parameters.
        """
        if not self.llr > -1e-6:
            return np.nan
        return float(stats.chi2.sf(self.llr, self.df_model - self._null_fit()[1]))

    @cached_property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared; NaN for continuous outcomes, whose units it would follow."""
        if self._coded.likelihood.is_continuous or np.isnan(self.llr) or not self.llnull:
            return np.nan
        return 1 - self.llf / self.llnull

    @property
    def covjhj(self) -> Array:
        """The HC0 covariance."""
        return replace(record_of(self), request=CovarianceRequest("HC0")).covariance

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the scores."""
        known = self.bse.notna().to_numpy()
        frequencies = np.maximum(self._record.kernel.units.merged().weights, 1)
        scores = self._as_fitted().score_obs(self.params)[:, known] / np.sqrt(frequencies)[:, None]
        matrix = np.full((len(known), len(known)), np.nan)
        matrix[np.ix_(known, known)] = np.linalg.pinv(scores.T @ scores)
        return matrix

    def bootstrap(
        self,
        nrep: int = 1000,
        method: str | None = None,
        disp: bool = False,
        store: bool = True,
        rng: Seed | np.random.RandomState = None,
        *,
        groups: Groups | None = None,
        seed: Seed = 0,
        n_jobs: int = 1,
    ) -> Bootstrap:
        """Refit on resampled rows, or on resampled `groups`.

        Parameters
        ----------
        nrep : int
            The number of resamples.
        method, disp
            Accepted for statsmodels' sake. They have no effect.
        store : bool
            Whether to keep the draws as ``bootstrap_results``, as statsmodels does.
        rng : int, Generator or RandomState, optional
            statsmodels' name for `seed`.
        groups : str or array_like, optional
            Rows that stay together, such as those of a subject.
        seed : int
            The seed of the random numbers.
        n_jobs : int
            The number of workers, or -1 for all cores. The result does not depend on it.
        """
        if rng is not None:
            seed = rng.randint(2**31) if isinstance(rng, np.random.RandomState) else rng
        draws = bootstrap(record_of(self), nrep, groups, seed, n_jobs)
        if store:
            self.bootstrap_results = draws.params.to_numpy()
        return draws

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        fit = self._record
        remarks = list(fit.search.doubts)
        if not self.converged:
            remarks.append("The fit did not converge.")
        if fit.ends:
            remarks.append(f"On a bound: {listing(fit.ends)}.")
        if sentence := fit.separation():
            remarks.append(sentence)
        return {}, remarks

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: str | None = None,
    ) -> Summary:
        """The fit, the estimates and the MDL measures, with notes.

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
        return fit_summary(self, yname, xname, title, alpha, method)

    def plot(self, ax: Axes | None = None, x: str | None = None) -> Axes:
        """Draw the fit over the data, against the design column `x`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.
        x : str, optional
            The design column on the horizontal axis. By default it is the most telling one, and if
            none tells enough, outcomes are drawn against predictions.
        """
        return plot_fits({type(self.model).__name__: self}, ax, x)

    get_prediction = does_not_apply("get_prediction", "Use predict(), with bootstrap() draws.")
    wald_test_terms = does_not_apply(
        "wald_test_terms", "Terms have no coefficients: use wald_test."
    )
    t_test_pairwise = does_not_apply("t_test_pairwise", "There are no factors: use t_test.")
    get_nlfun = does_not_apply("get_nlfun", "Use derived().")
    remove_data = does_not_apply(
        "remove_data", "Its measures need the data. To share it without them, export summary()."
    )


def results_of(model: Any, fit: Fit) -> MDLResults:
    """Of the class that the model's `results_class` names, if that is one of ours."""
    cls = getattr(model, "results_class", MDLResults)
    results = object.__new__(cls if issubclass(cls, MDLResults) else MDLResults)
    results._start(model, fit)
    return results


def saved_columns(saved: pd.DataFrame, space: ParameterSpace) -> Array:
    """Saved estimates in the order in which the model's class declares them today."""
    if set(saved.columns) != set(space.estimated_names):
        raise MDLError(
            f"The file has estimates of {listing(saved.columns)}, but its model's class now has "
            f"{listing(space.estimated_names)}. Load it with the class as it was saved."
        )
    return saved[space.estimated_names].to_numpy(copy=True)
