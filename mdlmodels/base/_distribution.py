"""Models whose outcome has any distribution that scipy describes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from mdlmodels._errors import ComplexityError, MDLError
from mdlmodels.base._columns import rows_error
from mdlmodels.base._hooks import Hook, as_stack, checked_formula, result_shape
from mdlmodels.base._model import MDLModel
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._distribution import Distribution


class DistributionModel(MDLModel):
    """A theory that gives each row a frozen `scipy.stats` distribution.

    A subclass declares `design` and `parameters` and writes ``distribution``. Fitting,
    simulation and the expected information follow from it. Predictions are means.

    See `MDLModel` for the options.

    Examples
    --------
    >>> from scipy import stats
    >>> class Counts(mdl.DistributionModel):
    ...     parameters = (mdl.Parameter("rate", 0, 20),)
    ...
    ...     def distribution(self, rate):
    ...         return stats.poisson(rate)
    >>> print(round(Counts([3, 5, 4, 8]).fit().params["rate"], 4))
    5.0
    """

    design: Sequence[str] | None = ()

    @property
    def _distribution(self) -> Distribution:
        likelihood = self._engine.likelihood
        assert isinstance(likelihood, Distribution)
        return likelihood

    @property
    def _is_continuous(self) -> bool:  # type: ignore[override]
        return not self._distribution.is_discrete

    def _inspect(self) -> None:
        self._formula_hook()

    def _formula_hook(self) -> Hook:
        return self._required_hook("distribution", "a frozen scipy.stats distribution")

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> Distribution:
        assert hook is not None

        def arguments(values: Values, columns: Columns) -> Array:
            given = _arguments(hook(values, columns), hook.name)
            return as_stack(given, len(given), result_shape(values, columns), hook.name)

        formula = checked_formula(arguments, values, columns, hook.name)
        found = formula(values, columns)
        varying = np.flatnonzero((np.ptp(found, axis=0) != 0).any(axis=1))
        likelihood = Distribution(formula, hook(values, columns).dist, tuple(varying.tolist()))
        sample = self._sample
        if likelihood.is_discrete and sample.outcomes is not None and not found[:, -1].any():
            least = np.fmin.reduce(
                likelihood.family.support(*found.transpose(1, 0, 2))[0], axis=None
            )
            if (bad := (sample.outcomes % 1 != 0) | (sample.outcomes < least)).any():
                problem = f"{likelihood.family.name} outcomes are whole numbers from {least:g} up."
                raise rows_error(sample.outcome_label, sample.outcomes, sample.index, bad, problem)
        return likelihood

    def _check_complexity(self) -> None:
        likelihood = self._distribution
        if not likelihood.varying:
            return
        is_regular = not (
            likelihood.is_discrete and likelihood.family.numargs in likelihood.varying
        )
        if is_regular:
            with np.errstate(all="ignore"):
                scores, weights = likelihood.scores(
                    likelihood.arguments(*self._probe(self._engine.domain))
                )
                drift = np.abs((scores * weights).sum(axis=1)) / np.sqrt(
                    (scores**2 * weights).sum(axis=1)
                )
            is_regular = not (drift > 0.1).mean(axis=(1, 2)).max() > 0.5
        if not is_regular:
            raise ComplexityError(
                f"The support of this {likelihood.family.name} distribution moves with the "
                "parameters, so it has no Fisher information. Hold the support fixed."
            )

    def _predictions(self, values: Values, columns: Columns) -> Array:
        likelihood = self._distribution
        return likelihood.family.mean(
            *likelihood.arguments(values, self._with_extra_columns(columns))
        )[0]


def _arguments(frozen: Any, hook: str) -> list[Any]:
    """A frozen distribution's shapes, its location and, if it is continuous, its scale."""
    family = getattr(frozen, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise MDLError(
            f"{hook} must return a frozen univariate distribution, such as stats.poisson(rate) "
            f"or stats.t(df, loc, scale), not {type(frozen).__name__}."
        )
    defaults = {"loc": 0.0} | ({"scale": 1.0} if isinstance(family, stats.rv_continuous) else {})
    names = [*(family.shapes or "").replace(",", " ").split(), *defaults]
    given = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in names]
