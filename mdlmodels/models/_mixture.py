"""Finite mixtures of types of subjects."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._errors import does_not_apply, unknown
from mdlmodels._types import Data, Groups, Params, Predictions, Seed
from mdlmodels.data._sample import require_same_data, shared_groups
from mdlmodels.estimation._fit import maximize
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.models._mixture_types import check_identified, check_types, read_types, type_problems
from mdlmodels.models._model import MDLModel, announce
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._problem import Problem
from mdlmodels.results._measures import Measures, kernel_of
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
    _posed: Any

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
        self._start(codes, subjects, [shared] if isinstance(shared, str) else shared)
        check_identified(self._posed)

    def _type_problems(self) -> dict[str, Problem]:
        kernels = {name: kernel_of(model) for name, model in self.types.items()}
        return type_problems(kernels)

    def _start(self, subject_of_row: Array, subjects: pd.Index, shared: Sequence[str]) -> None:
        problems = self._type_problems()
        check_types(problems, shared, len(subjects))
        shared = tuple(dict.fromkeys(shared))
        self._adopt(Marginal(problems, subject_of_row, subjects, shared, Mixture._of))

    def _adopt(self, kernel: Marginal) -> None:
        GenericLikelihoodModel.__init__(self, *kernel.sample.arrays(), hasconst=False)
        self._posed = kernel
        self._init_keys = []
        self._set_counts(kernel)

    @classmethod
    def _of(cls, kernel: Marginal) -> "Mixture":
        models = {own: own.model() for own in set(kernel.types.values())}
        model = cls.__new__(cls)
        model.types = {name: models[own] for name, own in kernel.types.items()}
        cls._adopt(model, kernel)
        return model

    @property
    def _as_kernel(self) -> Marginal:
        """Posed anew if any type's problem has been."""
        known = self._posed
        if self._type_problems() != known.types:
            self._start(known.subject_of_row, known.subjects, known.shared)
        return self._posed

    def _recipe(self) -> dict[str, Any]:
        kernel = self._as_kernel
        models = list(self.types.values())
        firsts = [models.index(model) for model in models]
        return {
            "models": {first: models[first] for first in firsts},
            "types": dict(zip(self.types, firsts, strict=True)),
            **{name: getattr(kernel, name) for name in ("subject_of_row", "subjects", "shared")},
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        self.types = {name: recipe["models"][first] for name, first in recipe["types"].items()}
        self._start(recipe["subject_of_row"], recipe["subjects"], recipe["shared"])

    def fit(
        self,
        start_params: Params | None = None,
        method: str | None = None,
        maxiter: int | None = MAXITER,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], object] | None = None,
        retall: bool = False,
        *,
        seed: Seed = 0,
        n_jobs: int = 1,
        **options: Any,
    ) -> MixtureResults:
        """Find the global maximum of the likelihood.

        Parameters
        ----------
        start_params, method, maxiter, full_output, disp, callback, retall
            As in `MDLModel.fit`.
        seed : int
            For the choice of starts.
        n_jobs : int
            joblib's workers. The result does not depend on it.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
            Robust errors take subjects as their units, or clusters of them in `cov_kwds`.
        """
        fit = maximize(self._as_kernel, start_params, maxiter, options, seed, n_jobs)
        announce(fit, disp, callback)
        return MixtureResults(self, fit)

    def predict(
        self,
        params: Params,
        exog: Data | ArrayLike | None = None,
        transform: bool = True,
        which: str | None = None,
        *more: Any,
        **others: Any,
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
        if which is None or more or others:
            return super().predict(params, exog, transform, *more, **others)
        kernel = self._as_kernel
        if str(which) not in self.types:
            raise unknown("type", which, self.types)
        own, point = kernel.by_type(kernel.read(params))[str(which)]
        return own.predict(point, exog, transform)

    def expandparams(self, params: Params) -> Array:
        """The same parameters: fixed and tied ones belong to the types."""
        return self._as_kernel.read(params)

    from_formula: Any = classmethod(
        does_not_apply("from_formula", "Build its types from formulas.")
    )
    parameter_range = does_not_apply("parameter_range", "See free_parameters, or ask a type.")
    fit_each = does_not_apply("fit_each", "A subject is of one type: use fit_each of the types.")
