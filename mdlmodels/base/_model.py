"""The base of every model."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._errors import DataError, unknown
from mdlmodels.base import _fitting, _inputs
from mdlmodels.base._complexity import Complexity, complexity_of, fia, in_unit
from mdlmodels.base._declaration import RESTRICTIONS, Declaration
from mdlmodels.base._diagnosis import diagnose
from mdlmodels.base._engine import Engine, sketch_rows
from mdlmodels.base._evaluation import Evaluation
from mdlmodels.base._family import Family
from mdlmodels.base._formula import INTERCEPT, Formula, pick
from mdlmodels.base._nml import nml
from mdlmodels.base._results import MDLResults, Saveable
from mdlmodels.base._sample import Sample, align, as_frame, match_design, read_sample
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._parameters import Parameter, as_count


class MDLModel(Declaration, Family, Saveable, Evaluation):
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

    Notes
    -----
    Hooks take design columns of shape (n,) and parameters of shape (m, 1), by name. The optional
    hooks ``validate``, ``left_out``, ``log_scales`` and ``start`` take design columns only;
    docs/own-theory.md describes them.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        freq_weights: Any = None,
        missing: str = "drop",
        **options: Any,
    ) -> None:
        before = set(vars(self))
        defaults = self._option_defaults()
        for name in options:
            # The last two are statsmodels', and the declared parameters make them needless.
            if name not in (*defaults, *RESTRICTIONS, "_carried", "hasconst", "extra_params_names"):
                known = [*RESTRICTIONS, "freq_weights", "missing", *defaults]
                raise unknown(f"option of {type(self).__name__}:", name, known)
        self._restrictions = {name: copy.deepcopy(options.get(name)) for name in RESTRICTIONS}
        for name, default in defaults.items():
            setattr(self, name, copy.copy(options.get(name, getattr(self, name, default))))
        # Columns that a rival needs, and that this model holds only to keep the same rows.
        self._carried = tuple(options.get("_carried", ()))
        self._configure()
        self._declared()
        sample = read_sample(
            endog,
            exog,
            match=self._match,
            encode=self._encode,
            freq_weights=freq_weights,
            missing=missing,
        )
        self._sample = sample
        self._validate(sample.columns, sample.index)
        self._adopt(sample)
        self._inspect()
        #: What a subclass set before or sets later is its own, and is saved with the model.
        self._library_attributes = set(vars(self)) - before | {"_library_attributes", "_engine"}

    def _match(self, labels: Sequence[Any]) -> dict[str, int]:
        optional = list(dict.fromkeys([*self.optional_design, *self._carried]))
        return match_design(labels, self._design_names(), optional, type(self).__name__)

    def _adopt(self, sample: Sample) -> None:
        """Become the model of `sample`, as statsmodels sees it too."""
        self._sample = sample
        self.__dict__.pop("_engine", None)
        self._resolve(self._declared(), self._prepare(self._restrictions))
        exog = np.column_stack(list(sample.columns.values())) if sample.columns else None
        outcomes = np.full(len(sample), np.nan) if sample.outcomes is None else sample.outcomes
        GenericLikelihoodModel.__init__(self, outcomes.copy(), exog, hasconst=False)
        self._init_keys: list[str] = []
        self.data.ynames = sample.outcome_label
        self.nobs = sample.nobs
        self._label()

    def _label(self) -> None:
        """statsmodels derives names and counts from the columns; here they are the parameters'."""
        self.data.xnames = [parameter.name for parameter in self.free_parameters]
        self.nparams = self.df_model = len(self.data.xnames)
        self.df_resid, self.k_extra = self.nobs - self.nparams, 0

    def initialize(self) -> None:
        """Nothing to do: the counts of parameters do not depend on the columns' rank."""

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Any) -> Self:
        """Build the model from columns of a DataFrame.

        Parameters
        ----------
        formula : str
            ``"outcome ~ term + term"``, or ``"~ term + term"`` for a design alone. The terms
            fill `design` in order, or by name if they carry exactly its names. There is no
            intercept and no dummy coding; patsy expressions such as ``I(days / 365)`` work.
        data : DataFrame or dict
            It is copied, never changed.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        **options
            The constructor's. `freq_weights` may name a column.
        """
        frame = as_frame(data)
        weights = options.get("freq_weights")
        if weights is not None:
            is_name = isinstance(weights, str)
            weights = (
                pick(frame, weights)
                if is_name
                else align(weights, frame.index, True, "freq_weights")
            )
        rows = _inputs.subset_rows(subset, frame.index)
        frame = frame.iloc[rows].copy()
        if weights is not None:
            options["freq_weights"] = weights.iloc[rows]
        parsed = Formula.parse(formula, frame, _inputs.caller_scope(options.pop("eval_env", 0)))
        if cls.design is not None:
            parsed = replace(parsed, terms=tuple(t for t in parsed.terms if t != INTERCEPT))
        endog = parsed.evaluate(parsed.outcome, frame, frame) if parsed.outcome else None
        model = cls(endog, _inputs.evaluate_terms(parsed, frame, frame), **options)
        model._attach(parsed, frame, frame)
        return model

    def _attach(self, formula: Formula, frame: pd.DataFrame, training: pd.DataFrame) -> None:
        design = self._sample.design
        self._sample = replace(self._sample, formula=formula, frame=frame, training=training)
        vars(self._sample)["design"] = design  # a cached value, unchanged
        self.formula = formula.text
        self._library_attributes = self._library_attributes | {"formula"}

    def _borrow_rows(self, sample: Sample) -> None:
        """Know the rows as another model of them does, with the columns that it can name."""
        names = ("given_index", "kept", "is_labelled", "dropped", "frame")
        self._sample = replace(self._sample, **{name: getattr(sample, name) for name in names})

    def _subset(self, rows: Array, *, light: bool = False) -> Self:
        """The same model on some of its rows; if `light`, with no trace of the others."""
        model, sample = copy.copy(self), self._sample.take(rows)
        if light:
            sample = replace(
                sample,
                given_index=sample.index,
                kept=np.arange(len(rows)),
                frame=None,
                training=None,
            )
        model._adopt(sample)
        return model

    def _with(self, **options: Any) -> Self:
        """The same model under other options."""
        model = copy.copy(self)
        model._restrictions = {n: options.pop(n, v) for n, v in self._restrictions.items()}
        model.__dict__.update(options)
        model._adopt(self._sample)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}

    def __repr__(self) -> str:
        names = ", ".join(parameter.name for parameter in self.free_parameters)
        return f"<{type(self).__name__}: {self.nobs:,} observations; parameters: {names or 'none'}>"

    @cached_property
    def _engine(self) -> Engine:
        hook = self._formula_hook()
        domain = self._make_domain(hook.arguments if hook else ())
        points = self._with_extra_columns(self._sample.design.points)
        with np.errstate(all="ignore"):
            likelihood = self._likelihood(hook and self._detached(hook), *self._probe(domain))
            return Engine(likelihood, domain, self._sample, points, self._hints(domain))

    def _probe(self, domain: Domain) -> tuple[Values, Columns]:
        """A few ordinary parameter values and design points, on which to check a hook."""
        design = self._sample.design
        points = self._with_extra_columns(design.points)
        rows = sketch_rows(points, len(design.counts))
        ordinary = np.clip(domain.float_ends, -2.5, 2.5)
        z = spread_points(ordinary, 8, seed=3) if domain.size else np.empty((2, 0))
        return domain.values(z, is_open=True), {
            name: column[rows] for name, column in points.items()
        }

    @property
    def free_parameters(self) -> tuple[Parameter, ...]:
        """The estimated parameters and their ranges, in the order of ``params``."""
        return (*self._space.free, *self._noise_parameters())

    def fit(
        self,
        start_params: Any = None,
        method: str | None = None,
        maxiter: int | None = 200,
        full_output: Any = True,
        disp: Any = False,
        callback: Any = None,
        retall: Any = False,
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
            For clusters, ``{"groups": column name or array}``.
        use_t, skip_hessian, warn_convergence : bool
            As in statsmodels.
        """
        return _fitting.fit(self, start_params, method, maxiter, disp, callback, options)

    def fit_each(self, by: Any, *, method: str | None = None, n_jobs: int = 1) -> Any:
        """Fit every group on its own, all at once. Returns `GroupResults`.

        `by` is a column's name, a list of names, or a value for each row. `method` is that of
        the complexities in the result's table, and `n_jobs` the number of joblib's workers.
        """
        from mdlmodels.base._each import fit_groups

        return fit_groups([self], by, method=method, n_jobs=n_jobs)[0]

    def comp(self, method: str | None = None, unit: str = "nats", **options: Any) -> float:
        """COMP, the model's complexity on its design. See `complexity`."""
        return in_unit(complexity_of(self, method, notes=False, **options).value, unit)

    def complexity(self, method: str | None = None, **options: Any) -> Complexity:
        """COMP in nats, with its numerical error and notes on how far to trust it.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            Rissanen's approximation (the default), or the Shtarkov sum or integral itself.
        tolerance : float, optional
            The error to aim for, in nats: 0.002 for FIA, a standard error of 0.01 for NML.
        max_draws : int, optional
            The budget: points of FIA's integral, or simulated data sets of the NML.
        seed, n_jobs : int, optional
            For an NML that must be sampled.
        exact : bool, optional
            False samples the NML even where a closed form or an enumeration is cheap.
        """
        return complexity_of(self, method, notes=True, **options)

    def _compute_complexity(self, method: str, notes: bool, options: dict[str, Any]) -> Complexity:
        self._check_complexity()
        if method == "nml":
            return nml(self, **options)
        result = fia(self, **options)
        return replace(result, notes=diagnose(self, result)) if notes else result

    def simulate(self, params: Any, size: int | None = None, seed: Any = 0) -> Array:
        """Draw outcomes: shape (n,), or (size, n). A row with a frequency is drawn that often."""
        values = _inputs.values_of(self, params, check=True)
        count = 1 if size is None else as_count(size, "size", 1)
        repeats = self._sample.weights.astype(int)
        columns = {n: np.repeat(c, repeats) for n, c in self._engine.row_columns.items()}
        many = {name: np.repeat(value, count, axis=0) for name, value in values.items()}
        with np.errstate(all="ignore"):
            drawn = self._engine.likelihood.draw(many, columns, np.random.default_rng(seed))
        if not np.isfinite(drawn).all():
            raise DataError(f"The model is undefined at {params!r}. Choose other values.")
        return self._decode(drawn[0] if size is None else drawn)

    def predict(self, params: Any, exog: Any = None, transform: bool = True) -> Any:
        """Predictions for the model's rows, or for new ones. A missing value gives NaN."""
        return _inputs.predict(self, params, exog, transform)
