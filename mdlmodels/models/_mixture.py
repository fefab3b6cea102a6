"""Finite mixtures of types of subjects."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._arguments import as_count
from mdlmodels._errors import does_not_apply, unknown
from mdlmodels._types import ComplexityOptions, Data, Groups, Params, Predictions, Seed
from mdlmodels.complexity._complexity import Complexity, in_unit
from mdlmodels.complexity._mixture import mixture_complexity
from mdlmodels.data._sample import require_same_data, shared_groups
from mdlmodels.estimation.mixture._maximize import maximize_mixture
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.models._mixture_types import check_identified, check_types, read_types
from mdlmodels.models._model import MDLModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._curvature import Derivatives
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._mixture import MixtureProblem
from mdlmodels.problem._predictions import as_written, draw_mixture, predict
from mdlmodels.problem._problem import Problem
from mdlmodels.results._measures import Measures, problem_of
from mdlmodels.results._mixture import MixtureResults


class Mixture(MDLModel):
    """Each subject is of one of several types, and each type is a model.

    The fit finds the global maximum without starting values. COMP is an upper bound on FIA.
    Parameters are named ``TYPE:NAME``, and ``share:TYPE`` for all types but the last.

    Parameters
    ----------
    types : dict of models, or a model
        Models of the same rows, by the names of their types; or one model, with `n_types`.
    by : str, list of str or array_like
        What defines a subject.
    n_types : int, optional
        The number of copies of one model. They are named "1", "2", ... by falling share.
    shared : list of str
        Parameters that have one value for all types.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Exponential.from_formula("weight ~ delay", data, steps=100)
    >>> mdl.Mixture(model, by="subject", n_types=2, shared=["sigma"])
    <Mixture: 402 observations; parameters: 1:delta, 2:delta, sigma, share:1>
    """

    results_class = MixtureResults

    def __init__(
        self,
        types: MDLModel | Measures | Mapping[Any, MDLModel | Measures],
        by: Groups,
        n_types: int | None = None,
        shared: Sequence[str] = (),
    ) -> None:
        #: The models of the types, by name.
        self.types = read_types(types, n_types)
        problems = self._type_problems()
        require_same_data({name: problem.sample for name, problem in problems.items()})
        codes, subjects = shared_groups((problem.sample for problem in problems.values()), by, "by")
        self._start(problems, codes, subjects, [shared] if isinstance(shared, str) else shared)
        check_identified(self._mixture)

    def _type_problems(self) -> dict[str, Problem]:
        return {name: problem_of(model) for name, model in self.types.items()}

    def _start(
        self,
        problems: Mapping[str, Problem],
        codes: Array,
        subjects: pd.Index,
        shared: Sequence[str],
    ) -> None:
        check_types(problems, shared, len(subjects))
        problem = MixtureProblem(
            problems, codes, subjects, tuple(dict.fromkeys(shared)), Mixture._of
        )
        GenericLikelihoodModel.__init__(self, *problem.sample.arrays(), hasconst=False)
        self._mixture, self._space, self._init_keys = problem, problem.space, []
        self.nobs, self.k_extra, self.k_constant = problem.sample.nobs, 0, 0
        self.nparams = self.df_model = len(problem.space.free)
        self.df_resid = self.nobs - self.nparams
        self.data.xnames, self.data.ynames = list(problem.space.names), problem.sample.outcome_label

    @classmethod
    def _of(cls, problem: MixtureProblem) -> "Mixture":
        model, by_kind = cls.__new__(cls), {id(p): p.model() for p in problem.given.values()}
        model.types = {name: by_kind[id(p)] for name, p in problem.given.items()}
        cls._start(model, problem.given, problem.subject_of_row, problem.subjects, problem.shared)
        return model

    @property
    def _problem(self) -> Any:
        """Posed anew if any type's has been."""
        if (problems := self._type_problems()) != (known := self._mixture).given:
            self._start(problems, known.subject_of_row, known.subjects, known.shared)
        return self._mixture

    def _recipe(self) -> dict[str, Any]:
        problem, models = self._problem, list(self.types.values())
        firsts = [
            problem.kinds[j] if models[j] is models[problem.kinds[j]] else j
            for j in range(len(models))
        ]
        return {
            "models": {j: models[j] for j in set(firsts)},
            "types": dict(zip(self.types, firsts, strict=True)),
            **{name: getattr(problem, name) for name in ("subject_of_row", "subjects", "shared")},
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        self.types = {name: recipe["models"][j] for name, j in recipe["types"].items()}
        self._start(
            self._type_problems(), recipe["subject_of_row"], recipe["subjects"], recipe["shared"]
        )

    @property
    def free_parameters(self) -> tuple[Parameter, ...]:
        """The estimated parameters and their ranges, in the order of ``params``."""
        return self._problem.space.estimated

    def fit(  # type: ignore[override]
        self,
        start_params: Params | None = None,
        method: str | None = None,
        maxiter: int | None = MAXITER,
        *,
        seed: Seed = 0,
        n_jobs: int = 1,
        **options: Any,
    ) -> MixtureResults:
        """Find the global maximum of the likelihood.

        Parameters
        ----------
        start_params, method, maxiter
            As in `MDLModel.fit`.
        seed : int
            For the choice of starts.
        n_jobs : int
            joblib's workers. The result does not depend on it.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
            Robust errors take subjects as their units, or clusters of them in `cov_kwds`.
        """
        return MixtureResults(
            self, maximize_mixture(self._problem, start_params, maxiter, seed, n_jobs, options)
        )

    def comp(
        self, method: str | None = None, unit: str = "nats", **options: Unpack[ComplexityOptions]
    ) -> float:
        """An upper bound on FIA. See `complexity`."""
        return in_unit(
            mixture_complexity(self._problem, method, notes=False, **options).value, unit
        )

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """FIA with the information that the data would carry if each subject's type were seen.

        Parameters
        ----------
        method : {"fia"}, optional
            Mixtures have no NML.
        **options
            Those of `MDLModel.complexity`, such as `tolerance`.

        Returns
        -------
        Complexity
            The value, its numerical error and notes.
        """
        return mixture_complexity(self._problem, method, notes=True, **options)

    def simulate(self, params: Params, size: int | None = None, seed: Seed = 0) -> Array:
        """Draw a type for each subject, and then its outcomes. See `MDLModel.simulate`.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.
        size : int, optional
            The number of data sets. By default, one.
        seed : int
            The seed of the random numbers.
        """
        problem = self._problem
        point, count = (
            problem.read(params, check=True),
            1 if size is None else as_count(size, "size", 1),
        )
        drawn = draw_mixture(problem, np.tile(point, (count, 1)), np.random.default_rng(seed))
        return as_written(problem.reference, drawn, size, params)

    def predict(
        self,
        params: Params,
        exog: Data | ArrayLike | None = None,
        transform: bool = True,
        which: str | None = None,
    ) -> Predictions:
        """The types' predictions, weighted by their shares; or those of the type `which`.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.
        exog : DataFrame or array_like, optional
            New rows. By default, those of the model.
        transform : bool
            Whether the formula is applied to `exog` first.
        which : str, optional
            The name of one type.

        Returns
        -------
        Series, DataFrame or ndarray
            For a choice, with a column for each alternative.
        """
        problem = self._problem
        point = problem.read(params)
        if which is not None and str(which) not in self.types:
            raise unknown("type", which, self.types)
        weights = problem.shares(point) if which is None else np.array(problem.names) == str(which)
        parts = zip(problem.given.values(), problem.places, weights, strict=True)
        return sum(
            weight * predict(own, point[at], exog, transform) for own, at, weight in parts if weight
        )

    def loglikeobs(self, params: Params) -> Array:
        """Each subject's log-likelihood."""
        problem = self._problem
        return problem.subject_loglikes(problem.read(params)[None])[0]

    def loglike(self, params: Params) -> float:
        """The log-likelihood at `params`: an array in order, or a Series or dict by name."""
        return float(self.loglikeobs(params).sum())

    def _derivatives(self, params: Any) -> Derivatives:
        problem = self._problem
        point = problem.read(params)
        lower, upper = problem.space.ranges_at(point)
        upper[problem.size :] = point[problem.size :] + max(problem.shares(point)[-1], 1e-12)
        with np.errstate(all="ignore"):
            return Derivatives(
                lambda rows: problem.subject_loglikes(rows).sum(axis=1), point, lower, upper
            )

    def score_obs(self, params: Params) -> Array:
        """Each subject's gradient.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            With a column for each parameter.
        """
        return self._derivatives(params).jacobian(self._problem.subject_loglikes)

    def score(self, params: Params) -> Array:
        """The gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            Of shape (k,).
        """
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Params) -> Array:
        """The second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.

        Returns
        -------
        ndarray
            Of shape (k, k).
        """
        return self._derivatives(params).hessian()

    def expandparams(self, params: Params) -> Array:
        """The same parameters: fixed and tied ones belong to the types."""
        return self._problem.read(params)

    from_formula: Any = classmethod(
        does_not_apply("from_formula", "Build its types from formulas.")
    )
    parameter_range = does_not_apply("parameter_range", "See free_parameters, or ask a type.")
    fit_each = does_not_apply("fit_each", "A subject is of one type: use fit_each of the types.")
