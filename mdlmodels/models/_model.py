"""The base of every model: statsmodels' face on a `Problem`."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.data import handle_data
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, does_not_apply, noted_doubts, unknown
from mdlmodels._types import ComplexityOptions, Data, Groups, Params, Predictions, Seed
from mdlmodels.complexity._complexity import Complexity, in_unit
from mdlmodels.complexity._methods import complexity_of, method_of_fit
from mdlmodels.data._intake import (
    check_for_codes,
    match_design,
    read_formula,
    read_recipe,
    read_sample,
)
from mdlmodels.data._parts import covariates_of
from mdlmodels.estimation._fit import METHODS, Fit, maximize
from mdlmodels.estimation._groups import fit_groups
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.families._custom import OwnLikelihood
from mdlmodels.families._family import Family
from mdlmodels.models._likelihood_methods import LikelihoodMethods
from mdlmodels.models._signatures import ClassMethodWithOptions, ConstructorSignature
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.parameters._coefficients import split_restrictions
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._restrictions import RESTRICTIONS, restrict
from mdlmodels.problem._definition import Definition
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows
from mdlmodels.problem._theory import (
    Theory,
    check_covariates,
    class_defaults,
    declared_parameters,
    design_names,
    option_defaults,
    read_covariates,
    validate,
    without_data,
)
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._results import MDLResults, results_of
from mdlmodels.storage._early_coding import with_todays_coding
from mdlmodels.storage._saveable import Saveable

#: The library's own keywords. They never become attributes, so no name of a subclass's clashes.
#: `_carried` are columns that a rival needs, held only so that both keep the same rows.
KEYWORDS = {**dict.fromkeys(RESTRICTIONS), "covariates": None, "_carried": ()}
#: statsmodels' own keywords, which the declared parameters make needless.
_IGNORED = ("hasconst", "extra_params_names")
#: Users draw their designs with small seeds, whose random numbers the noise must not repeat.
_OWN_SEED = 7_204_118_635_090_447_313


def _all_options(cls: Any) -> dict[str, Any]:
    own = option_defaults(cls) | class_defaults(cls, "declared_settings")
    rows = dict.fromkeys(cls._row_keywords)
    return own | rows | dict(cls._keywords) | {"freq_weights": None, "missing": "drop"}


class MDLModel(Saveable, LikelihoodMethods, GenericLikelihoodModel):
    """A likelihood model with bounded parameters, a global fit and an MDL complexity.

    Subclass one of the families: `NormalModel`, `ChoiceModel`, `DistributionModel` or
    `ProfileModel`. A `GenericLikelihoodModel` with its own ``loglikeobs`` can subclass this
    class directly: it declares `parameters` and, for the complexity, ``draw(params, rng)``.

    Parameters
    ----------
    endog : array_like or None
        The outcomes; None for a design that has not been run.
    exog : array_like, optional
        The design columns, in the order of `design` or named exactly as there.
    fixed : dict, optional
        Parameters to hold at values, as in ``{"delta": 1}``.
    tied : dict, optional
        ``{"beta": "alpha"}`` makes beta equal alpha.
    bounds : dict, optional
        Ranges that replace the declared ones, as in ``{"alpha": (0, 2)}``.
    ordered : list of tuples, optional
        Non-decreasing chains, as in ``[("beta", "alpha")]``.
    covariates : dict, optional
        ``{"gamma": "female + age"}`` lets gamma vary with these patsy terms. Its link is the
        identity, the log or the logit, as its range demands. The coefficients are named
        ``gamma:Intercept``, ``gamma:female`` and so on, and take `fixed` and `bounds`.
    freq_weights : str or array_like, optional
        How many observations each row stands for.
    missing : {"drop", "raise"}
        What to do with incomplete rows.
    **options
        Those that the class declares in `options`.

    Attributes
    ----------
    design, optional_design : tuple of str
        The names under which hooks receive the design columns.
    parameters : tuple of Parameter
    ordered : list of tuples
        Chains that always hold.
    options : dict
        Further constructor options with their defaults. Each becomes an attribute.
    logged_parameters : tuple of str
        Parameters whose exact logarithm a hook's ``**parameters`` get too, as ``log_NAME``.
    lottery_columns : dict
        Three design columns (p, x, z) that one ``lottery(...)`` term may fill, by the name under
        which a hook can ask for the whole `Lottery`.
    dummy_coding : bool
        Whether formulas get patsy's ordinary coding, for a class without a `design`.
    declared_settings : dict
        Like `options`, but they never become attributes, and so cannot clash with a subclass's.
        `get_setting` reads them.

    Notes
    -----
    Hooks take design columns of shape (n,) and parameters of shape (m, 1), by name. The optional
    hooks ``validate``, ``left_out``, ``log_scales``, ``start`` and ``summary_notes`` take design
    columns only; the manual's page on theories of your own describes them.

    Examples
    --------
    >>> class Waiting(mdl.MDLModel):
    ...     parameters = (mdl.Parameter("rate", 0, 10),)
    ...
    ...     def loglikeobs(self, params):
    ...         return np.log(params[0]) - params[0] * self.endog
    >>> print(round(Waiting([1.0, 2.0, 3.0]).fit().params["rate"], 3))
    0.5
    """

    design: Sequence[str] | None = None
    optional_design: Sequence[str] = ()
    parameters: Sequence[Parameter] = ()
    ordered: Sequence[Sequence[str]] = ()
    options: ClassVar[Mapping[str, Any]] = {}
    logged_parameters: Sequence[str] = ()
    lottery_columns: ClassVar[Mapping[str, Sequence[str]]] = {}
    dummy_coding: ClassVar[bool] = False
    declared_settings: ClassVar[Mapping[str, Any]] = {}

    _keywords: ClassVar[Mapping[str, Any]] = KEYWORDS
    #: Options that hold data, and so belong to the sample.
    _row_keywords: ClassVar[Sequence[str]] = ()

    def __init__(
        self,
        endog: ArrayLike | None,
        exog: Data | ArrayLike | None = None,
        *,
        freq_weights: str | ArrayLike | None = None,
        missing: str = "drop",
        **options: Any,
    ) -> None:
        before, defaults, name = set(vars(self)), option_defaults(type(self)), type(self).__name__
        keywords = {**self._keywords, **class_defaults(type(self), "declared_settings")}
        known = [*keywords, *self._row_keywords, "freq_weights", "missing", *defaults]
        for option in options:
            if option not in (*known, *_IGNORED):
                raise unknown(f"option of {name}:", option, (k for k in known if k[0] != "_"))
        for option, default in defaults.items():
            value = options.pop(option, getattr(self, option, default))
            setattr(self, option, copy.copy(value))
        settings = {name: options.get(name, default) for name, default in keywords.items()}
        endog = self._read_endog(endog, settings)
        self._settings: Mapping[str, Any] = copy.deepcopy(settings)
        self._given_options: dict[str, tuple[Any, Any]] = {}
        #: What a subclass set before or sets later is its own, and is saved with the model.
        self._library_attributes = {"formula"}
        theory = self._declare()
        optional = list(dict.fromkeys([*self.optional_design, *self._settings["_carried"]]))
        design = design_names(type(self))
        match = partial(match_design, design=design, optional=optional, model=name)
        with noted_doubts() as doubts:
            sample = read_sample(
                endog,
                exog,
                match=match,
                encode=theory.family.encode,
                freq_weights=freq_weights,
                missing=missing,
                sides=self._side_columns(options),
                design=[*(design or ()), *optional],
            )
            validate(self, sample, sample.columns, sample.index)
            problem = Problem.pose(theory, sample := theory.family.observations(sample))
            check_covariates(problem.space)
            self._posed = problem
            self._present(problem)
            GenericLikelihoodModel.__init__(self, *sample.arrays(), hasconst=False)
            self._init_keys: list[str] = []
            self._present(problem)
            problem.family.formula_hook(theory.hooks(sample.columns))
            said = len(doubts)
            problem.family.inspect(sample)
            check_for_codes(sample.as_given, with_outcomes=len(doubts) == said)
        if doubts:
            self._describe_rows(remarks=tuple(doubts))
        self._library_attributes.update(vars(self).keys() - before)

    def initialize(self) -> None:
        """Nothing to do: the counts of parameters do not depend on the columns' rank."""

    def resolve_options(self) -> None:
        """A hook: check the options, and set what follows from them, such as `parameters`.

        It runs before the data are read, and again after loading or a change of an attribute.
        """

    def _read_family(self) -> Family:
        """The family under the model's options."""
        return OwnLikelihood()

    def _read_endog(self, endog: Any, settings: dict[str, Any]) -> Any:
        """The outcomes as one column. Their kind may decide a setting."""
        return endog

    @classmethod
    def _side_columns(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """The names or the values of the columns that the library's own options refer to."""
        terms = read_covariates(options.get("covariates"))
        return {covariates_of(name): given for name, given in terms.items()}

    def get_setting(self, name: str) -> Any:
        """The value of one of the class's `declared_settings`."""
        if name not in (known := class_defaults(type(self), "declared_settings")):
            raise unknown("setting", name, known)
        return self._settings[name]

    def _unresolved_options(self) -> dict[str, Any]:
        """The options as they were given, where `resolve_options` has replaced them."""
        options = {name: getattr(self, name) for name in option_defaults(type(self))}
        given = self._given_options.items()
        return options | {name: old for name, (old, new) in given if options[name] is new}

    def _declare(self) -> Theory:
        given = self._unresolved_options()
        for name in self._given_options:
            setattr(self, name, given[name])
        self.resolve_options()
        resolved = {name: (old, getattr(self, name)) for name, old in given.items()}
        self._given_options = {
            n: (old, new) for n, (old, new) in resolved.items() if old is not new
        }
        family, parameters = self._read_family(), declared_parameters(self)
        self._family = family
        instance = without_data(self)
        return Theory(
            instance, Definition(instance), parameters, family, self._settings, MDLModel._present
        )

    @property
    def _problem(self) -> Problem:
        """Posed anew if anything that the hooks can reach has changed."""
        if not self._posed.theory.definition.matches(self):
            theory, sample = self._declare(), self._posed.sample
            if sample.levels is not None:
                codes, levels = theory.family.encode(sample.endog, sample.outcome_label)
                sample = sample.described(outcomes=codes, levels=levels)
                self.endog = self.data.endog = codes.copy()
            self._posed = Problem.pose(theory, sample)
            self._present(self._posed)
        return self._posed

    @property
    def _as_kernel(self) -> Kernel:
        return Rows(self._problem)

    def _present(self, problem: Problem, with_data: bool = False) -> None:
        """Take on the attributes by which statsmodels and users know a problem."""
        self._settings = problem.theory.settings
        self._family = problem.family
        if problem.sample.formula:
            self.formula = problem.sample.formula.text
        if with_data:
            self._posed, self.data = problem, handle_data(*problem.sample.arrays(), hasconst=False)
            self.endog, self.exog = self.data.endog, self.data.exog
        self._set_counts(Rows(problem))

    def _set_counts(self, kernel: Kernel) -> None:
        """Set the counts and the names, which statsmodels would take from the columns."""
        self._space = kernel.space
        self.nobs = kernel.sample.nobs
        self.k_extra = self.k_constant = 0
        self.nparams = self.df_model = len(kernel.space.estimated)
        self.df_resid = self.nobs - self.nparams
        if hasattr(getattr(self, "data", None), "xnames"):
            self.data.xnames = kernel.space.estimated_names
            self.data.ynames = kernel.sample.outcome_label

    def _recipe(self) -> dict[str, Any]:
        sample = self._problem.sample
        own = vars(self).keys() - self._library_attributes
        options = {**self._settings, **self._unresolved_options()}
        return sample.recipe() | {
            "options": options,
            "attributes": {n: vars(self)[n] for n in sorted(own)},
        }

    def _restore(self, recipe: dict[str, Any]) -> None:
        recipe = with_todays_coding(recipe)
        endog, exog, origin = read_recipe(recipe)
        # A subclass's own constructor has already shaped the data, and must not do so again.
        self.__dict__.update(recipe["attributes"])
        options = dict(recipe["options"])
        noise_range = options.pop("noise_range", None)  # as a comparison set it
        MDLModel.__init__(self, endog, exog, freq_weights=recipe["weights"], **options)
        if noise_range:
            self._posed = self._posed.restricted(noise_range=noise_range)
        labels = {
            name: recipe["labels"][place] for name, place in self._posed.sample.positions.items()
        }
        self._describe_rows(labels=labels, **origin)

    def _describe_rows(self, **origin: Any) -> None:
        self._posed = replace(self._posed, sample=self._posed.sample.described(**origin))
        self._present(self._posed)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: ArrayLike | None = None,
        *drop_cols: Any,
        **options: Any,
    ) -> Self:
        """Build the model from columns of a DataFrame.

        Parameters
        ----------
        formula : str
            ``"outcome ~ term + term"``, or ``"~ term + term"`` for a design alone. The terms
            fill `design` in order, or by name if they carry exactly its names. There is no
            intercept and no dummy coding; patsy expressions such as ``I(days / 365)`` work. A
            term may be ``lottery(p, x, p, x, ...)``, and the outcome ``interval(low, high)``.
        data : DataFrame or dict
            It is copied, never changed.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        **options
            The constructor's. `freq_weights` may name a column.

        Returns
        -------
        MDLModel
            A model of this class.
        """
        if any(given is not None for given in drop_cols):
            raise DataError("from_formula has no drop_cols. Leave such terms out of the formula.")
        claimed = option_defaults(cls)
        with noted_doubts() as doubts:
            endog, exog, weights, origin = read_formula(
                formula,
                data,
                subset,
                options.get("freq_weights"),
                options.pop("eval_env", 0),
                cls._side_columns({n: value for n, value in options.items() if n not in claimed}),
                is_coded=cls.dummy_coding is True,
                has_design=cls.design is not None,
                fills_three=bool(cls.lottery_columns),
            )
            if weights is not None:
                options["freq_weights"] = weights
            model = cls(endog, exog, **options)
        origin["remarks"] += tuple(doubts)
        describe_rows(model, **origin)
        return model

    if not TYPE_CHECKING:
        __signature__ = ConstructorSignature(_all_options)
        from_formula = ClassMethodWithOptions(from_formula.__func__, _all_options)

    def __repr__(self) -> str:
        names = ", ".join(parameter.name for parameter in self.free_parameters)
        return f"<{type(self).__name__}: {self.nobs:,} observations; parameters: {names or 'none'}>"

    @property
    def free_parameters(self) -> tuple[Parameter, ...]:
        """The estimated parameters and their ranges, in the order of ``params``."""
        if not hasattr(self, "_posed"):  # the copy on which hooks run has no problem of its own
            return self._space.estimated
        kernel = self._as_kernel
        ceilings = {name: sigma.upper for name, sigma in kernel.sigmas.items()}
        return tuple(
            replace(p, upper=ceilings.get(p.name, p.upper)) for p in kernel.space.estimated
        )

    def parameter_range(self, name: str) -> tuple[float, float]:
        """The values that a declared parameter may take under fixed, tied, bounds and ordered.

        Parameters
        ----------
        name : str
            The parameter's name.

        Returns
        -------
        (float, float)
            The lower and the upper end.
        """
        given = {n: self._settings[n] for n in RESTRICTIONS}
        given = split_restrictions(given, read_covariates(self._settings["covariates"]))[0]
        searched = self._family.searched_parameters if hasattr(self, "_family") else ()
        space = restrict((*declared_parameters(self), *searched), **given)
        ranges = {p.name: (p.lower, p.upper) for p in space.free}
        ranges |= {held: (value, value) for held, value in space.fixed.items()}
        if name not in space.declared:
            raise unknown("parameter", name, space.declared)
        return ranges[space.tied.get(name, name)]

    def fit(
        self,
        start_params: Params | None = None,
        method: str | None = None,
        maxiter: int | None = MAXITER,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], object] | None = None,
        retall: bool = False,
        **options: Any,
    ) -> MDLResults:
        """Find the global maximum of the likelihood within the parameters' ranges.

        Parameters
        ----------
        start_params : array_like, Series or dict, optional
            One more place to start from; none is needed.
        method, full_output, retall
            Accepted for statsmodels' sake, like its optimisers' tolerances. They have no effect.
        maxiter : int
            The most steps of any one descent.
        disp : bool
            Print a line on convergence.
        callback : callable, optional
            Called once, with the estimates.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
        cov_kwds : dict, optional
            For clusters, ``{"groups": column name or array}``. With any type,
            ``{"information": "expected"}`` puts the expected information in the Hessian's place.
        use_t, skip_hessian, warn_convergence : bool
            As in statsmodels.
        """
        problem = self._problem
        self._present(problem)  # a statsmodels-style constructor may have added names
        start = getattr(self, "start_params", None) if start_params is None else start_params
        if method is not None and method not in METHODS:
            raise unknown("method of fit:", method, METHODS)
        fit = maximize(Rows(problem), start, maxiter, options)
        announce(fit, disp, callback)
        return results_of(self, fit)

    def fit_each(self, by: Groups, *, method: str | None = None, n_jobs: int = 1) -> GroupResults:
        """Fit every group on its own, all at once.

        `by` is a column's name, a list of names, or a value for each row. `method` is that of
        the complexities in the result's table, and `n_jobs` the number of joblib's workers.

        Parameters
        ----------
        by : str, list of str or array_like
            What defines a group: columns, or a value for each row.
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        n_jobs : int
            The number of workers, or -1 for all cores. The result does not depend on it.
        """
        problem = self._problem
        (fits,) = fit_groups([problem], by, [method_of_fit(Rows(problem), method)], n_jobs)
        return GroupResults(self, fits, n_jobs)

    def comp(
        self, method: str | None = None, unit: str = "nats", **options: Unpack[ComplexityOptions]
    ) -> float:
        """COMP, the model's complexity on its design. See `complexity`."""
        return in_unit(complexity_of(self._as_kernel, method, notes=False, **options).value, unit)

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """COMP in nats, with its numerical error and notes on how far to trust it.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            Rissanen's approximation (the default), or the Shtarkov sum or integral itself. A
            mixture has only an upper bound on the first.
        tolerance : float, optional
            The error to aim for, in nats: 0.002 for FIA, a standard error of 0.01 for NML.
        max_draws : int, optional
            The budget: points of FIA's integral, or simulated data sets of the NML.
        seed, n_jobs : int, optional
            For an NML that must be sampled.
        exact : bool, optional
            False samples the NML even where a closed form or an enumeration is cheap.

        Returns
        -------
        Complexity
            The value, its numerical error and notes.
        """
        return complexity_of(self._as_kernel, method, notes=True, **options)

    def simulate(self, params: Params, size: int | None = None, seed: Seed = _OWN_SEED) -> Array:
        """Draw outcomes: shape (n,), or (size, n). A row with a frequency is drawn that often.

        An interval has its two ends on a further axis. A mixture first draws each subject's type.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.
        size : int, optional
            The number of data sets. By default, one.
        seed : int
            The seed of numpy's ``default_rng``. Do not pass the one with which you drew the
            design, or the noise will reuse the design's random numbers.
        """
        kernel = self._as_kernel
        count = 1 if size is None else as_count(size, "size", 1)
        points = np.tile(kernel.read(params, check=True), (count, 1))
        drawn = kernel.draw(points, np.random.default_rng(seed))
        if not np.isfinite(drawn).all():
            raise DataError(f"The model is undefined at {params!r}. Choose other values.")
        columns = take_rows(kernel.reference.row_columns, kernel.sample.observed_rows)
        written = kernel.family.decode(drawn[0] if size is None else drawn, columns)
        return kernel.sample.by_row(written)

    def predict(
        self,
        params: Params,
        exog: Data | ArrayLike | None = None,
        transform: bool = True,
        *more: Any,
        **others: Any,
    ) -> Predictions:
        """Predictions for the model's rows, or for new ones. A missing value gives NaN.

        Parameters
        ----------
        params : array_like, Series or dict
            The free parameters, in order or by name.
        exog : DataFrame or array_like, optional
            New rows. By default, those of the model.
        transform : bool
            Whether the formula is applied to `exog` first.

        Returns
        -------
        Series, DataFrame or ndarray
            For a choice, with a column for each alternative.
        """
        for name in (*more, *others):
            raise unknown("option of predict:", name, ("exog", "transform"))
        kernel = self._as_kernel
        return kernel.predict(kernel.read(params), exog, transform)

    def expandparams(self, params: Params) -> Array:
        """All declared parameters, fixed and tied ones included, from the free ones."""
        problem = self._problem
        values = problem.param_map.values_at(problem.space.read(params)[None])
        return np.array([values[name][0, 0] for name in self._space.all_names])

    def reduceparams(self, params: Params) -> Array:
        """The free parameters, from all declared ones."""
        return self._space.reduce(params)

    fit_regularized = does_not_apply("fit_regularized", "A penalised fit has no COMP; use bounds=.")
    fit_constrained = does_not_apply("fit_constrained", "Build the model with fixed= or tied=.")
    hessian_factor = does_not_apply("hessian_factor", "Use hessian().")


def describe_rows(model: MDLModel, **origin: Any) -> None:
    """Tell a new model where its rows came from, in fields of `Sample`."""
    model._describe_rows(**origin)  # noqa: SLF001


def announce(fit: Fit, disp: bool, callback: Callable[[Array], object] | None) -> None:
    if callback is not None:
        callback(fit.params.copy())
    if disp:
        state = "Converged" if fit.converged else "Did not converge"
        print(f"{state} after {fit.iterations} steps; log-likelihood {fit.llf:.6f}.")
