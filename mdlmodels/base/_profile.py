"""Models in which each subject gives one outcome, and has parameters of its own."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import ComplexityError, DataError, MDLError, listing, warn
from mdlmodels.base import _labels
from mdlmodels.base._choice import probability_formula
from mdlmodels.base._complexity import Complexity, cached
from mdlmodels.base._fitting import check_fit_options
from mdlmodels.base._hooks import Hook, checked_formula
from mdlmodels.base._model import MDLModel
from mdlmodels.base._profile_results import ProfileResults
from mdlmodels.base._results import does_not_apply
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._fitter import Fits

if TYPE_CHECKING:
    from mdlmodels.base._area import AreaTheory

#: Every outcome needs a fit of its own, and each fit computes every outcome's probability.
OUTCOME_LIMIT = 1024


class ProfileModel(MDLModel):
    """Each row is a subject with one outcome from a finite set, and parameters of its own.

    A subclass declares `outcomes` (at most 1,024) and `parameters`, and writes
    ``probabilities``: a tuple with one array an outcome. They must sum to 1, unless the class
    sets ``normalized = False``. COMP is the exact Shtarkov sum for one subject.

    Parameters
    ----------
    outcomes : sequence
        The possible outcomes, if the class does not declare them. In the data, case and
        surrounding spaces do not matter.

    Examples
    --------
    >>> class Streak(mdl.ProfileModel):
    ...     outcomes = ("HH", "HT", "TH", "TT")
    ...     parameters = (mdl.Parameter("p", 0, 1),)
    ...
    ...     def probabilities(self, p):
    ...         return p * p, p * (1 - p), (1 - p) * p, (1 - p) * (1 - p)
    >>> Streak(["HH", "ht", "TT"]).fit().max_likelihoods.round(4).tolist()
    [1.0, 0.25, 0.25, 1.0]
    """

    design: Sequence[str] | None = ()
    options: ClassVar[Mapping[str, Any]] = {"outcomes": None}
    outcomes: Any
    normalized = True
    _is_listed = True
    _default_method = "nml"
    _is_continuous = False
    _lacks_criteria = (
        "aic, bic and cv are blank: each subject has parameters of its own and one outcome, so "
        "there is no large sample to appeal to, and nothing to hold out."
    )

    def _configure(self) -> None:
        if self.design:
            raise MDLError(
                f"{type(self).__name__} is a ProfileModel, which takes no design columns."
            )
        self.outcomes = _labels.read_labels(self.outcomes, "outcomes", OUTCOME_LIMIT)

    def _inspect(self) -> None:
        self._formula_hook()

    def _encode(self, column: pd.Series, label: str) -> Array:
        problem = f"this is none of the outcomes, {listing(self.outcomes)}. Correct it."
        return _labels.encode(column, label, _labels.finder(self.outcomes), problem)

    def _decode(self, outcomes: Array) -> Array:
        return _labels.decode(outcomes, self.outcomes)

    def _prediction_names(self) -> list[Any]:
        return list(self._index)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self.outcomes), name="outcome", tupleize_cols=False)

    @property
    def _size(self) -> int:
        return len(self.outcomes)

    @property
    def _k(self) -> int:
        return self.nparams

    @property
    def _deterministic_k(self) -> int:
        """How many parameters the area theory inherits."""
        return self._k

    def _formula_hook(self) -> Hook | None:
        return self._required_hook("probabilities", "a tuple with one array an outcome")

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> Categorical:
        assert hook is not None
        formula = probability_formula(hook, self._size, is_log=False, normalized=self.normalized)
        # One observation says nothing about the curvature.
        return Categorical(
            checked_formula(formula, values, columns, hook.name), self._size, needs_newton=True
        )

    @property
    def _categorical(self) -> Categorical:
        likelihood = self._engine.likelihood
        assert isinstance(likelihood, Categorical)
        return likelihood

    @property
    def _fits(self) -> Fits:
        """The fit to each possible outcome."""
        engine = self._engine
        if engine.survey.undefined_at is not None:
            raise MDLError(
                f"{type(self).__name__}.probabilities is NaN at "
                f"{engine.domain.describe(engine.survey.undefined_at)}. Correct the formula or "
                "the parameters' ranges."
            )
        batch = self._categorical.from_counts(engine.points, np.eye(self._size)[:, :, None])
        return cached(
            ("profiles", engine.fingerprint),
            lambda: engine.fitter(thorough=self._size <= 64).fit(batch),
        )

    def _log_maxima(self) -> Array:
        """The highest log-likelihood of each possible outcome."""
        return np.where(self._fits.loglike > -1e90, self._fits.loglike, -np.inf)

    def _estimates(self) -> pd.DataFrame:
        return pd.DataFrame(self._fits.theta, self._index, list(self._space.names), copy=True)

    def _log_sum(self) -> float:
        return float(logsumexp(self._log_maxima()))

    def _row_maxima(self) -> Array:
        """The highest log-likelihood of each row."""
        return self._log_maxima()[self._sample.require_outcomes().astype(int)]

    def _compute_complexity(self, method: str, notes: bool, options: dict[str, Any]) -> Complexity:
        if method == "fia":
            raise ComplexityError(
                "FIA needs many observations for one set of parameters, and here each subject "
                'gives one. Use method="nml", which is exact.'
            )
        note = "COMP is one subject's: the exact sum over the possible outcomes."
        return Complexity(self._log_sum(), 0.0, "nml", (note,))

    def fit(self, *args: Any, **options: Any) -> ProfileResults:  # type: ignore[override]
        """Fit each possible outcome on its own. statsmodels' arguments have no effect."""
        check_fit_options(self, options)
        if options.get("cov_type", "nonrobust") != "nonrobust":
            raise DataError(
                "One outcome a subject gives no standard errors, so leave out cov_type."
            )
        results = self._results_class(self)
        if self._space.free and not self._fits.converged.all():
            stuck = listing(self._index[~self._fits.converged])
            warn(f"{type(self).__name__} did not converge for {stuck}.", ConvergenceWarning)
        return results

    @property
    def _results_class(self) -> type[ProfileResults]:
        return ProfileResults

    def _predictions(self, values: Values, columns: Columns) -> Array:
        return self._categorical.probabilities(values, self._engine.points)[0].T

    def _predicted_outcomes(self) -> Array:
        """Which outcomes are strictly the likeliest at some value of the parameters."""
        fitter = self._engine.fitter(thorough=self._size <= 64)
        with np.errstate(all="ignore"):
            values = fitter.domain.values(np.vstack([fitter.landmarks, self._fits.x]))
            return strict_modes(
                self._categorical.probabilities(values, self._engine.points)[:, :, 0]
            )

    def area_theory(self, miss: str | float = "double") -> "AreaTheory":
        """The area theory of the outcomes that this model predicts for some parameters.

        For a social-preference theory these are the strategies of highest utility, ties
        included. For another model, the outcomes that are strictly the likeliest.
        """
        from mdlmodels.base._area import area_of

        return area_of(self, list(self._index[self._predicted_outcomes()]), miss)

    def _uniform_code(self) -> tuple[float, float]:
        return self.nobs * math.log(self._size), 0.0

    def _entropy(self) -> float:
        counts = np.bincount(self._sample.require_outcomes().astype(int), self._sample.weights)
        return float(-xlogy(counts, counts / self.nobs).sum() / self.nobs)

    def _baseline(self) -> MDLModel:
        """The theory that predicts nothing: the uniform code."""
        from mdlmodels.base._area import area_of

        return area_of(self, (), "double")

    def _family_notes(self) -> list[str]:
        notes = [
            "k counts one subject's parameters, and comp is one subject's: mdl pays it for each."
        ]
        return notes + ["The probabilities need not sum to 1; the NML normalises them."] * (
            not self.normalized
        )

    fit_each = does_not_apply("fit_each", "fit() already gives each row parameters of its own.")


def strict_modes(distributions: Array) -> Array:
    """Which outcomes are the single likeliest in some row."""
    ranked = np.sort(distributions, axis=1)
    winners = distributions.argmax(axis=1)[ranked[:, -1] > ranked[:, -2] + 1e-9]
    return np.isin(np.arange(distributions.shape[1]), winners)


_NO_PARAMETERS = "It has no continuous parameters: see the results' nml_distribution."


class Tabulated(ProfileModel):
    """A profile model whose maximised likelihoods need no search."""

    def _formula_hook(self) -> None:
        return None

    simulate = does_not_apply("simulate", _NO_PARAMETERS)
    predict = does_not_apply("predict", _NO_PARAMETERS)
    _loglikes = does_not_apply("loglike", _NO_PARAMETERS)
    _row_loglikes = does_not_apply("loglikeobs", _NO_PARAMETERS)
