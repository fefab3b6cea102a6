"""From a hook that returns a frozen scipy distribution to its arguments."""

from typing import Any, cast

import numpy as np
from scipy import stats

from mdlmodels._errors import MDLError
from mdlmodels.data._columns import rows_error
from mdlmodels.data._sample import Sample
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hook, Hooks, as_stack, checked_formula, result_shape
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.families.distribution._likelihood import Distribution
from mdlmodels.families.distribution._limiting import limiting_form
from mdlmodels.families.distribution._quadrature import require_fast
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._space import ParameterSpace


class DistributionFamily(Family):
    def formula_hook(self, hooks: Hooks) -> Hook:
        return hooks.required("distribution", "a frozen scipy.stats distribution")

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Distribution:
        hook = self.formula_hook(hooks)

        def arguments(values: Values, columns: Columns) -> Array:
            given = _arguments(hook(values, columns), hook.name)
            return as_stack(given, len(given), result_shape(values, columns), hook.name)

        formula = checked_formula(arguments, *probe, hook.name)
        family = hook(*probe).dist
        if form := limiting_form(family):
            family, formula = form, form.formula(formula, probe)
        found = formula(*probe)
        varying = np.flatnonzero((found != found[:1]).any(axis=(0, 2)))
        likelihood = Distribution(formula, family, tuple(varying.tolist()))
        require_fast(likelihood.family, hook.name)
        if likelihood.is_discrete and sample.outcomes is not None and not found[:, -1].any():
            least = np.fmin.reduce(
                likelihood.family.support(*found.transpose(1, 0, 2))[0], axis=None
            )
            if (bad := (sample.outcomes % 1 != 0) | (sample.outcomes < least)).any():
                problem = f"{likelihood.family.name} outcomes are whole numbers from {least:g} up."
                raise rows_error(sample.outcome_label, sample.outcomes, sample.index, bad, problem)
        return likelihood

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        if not cast(Distribution, likelihood).is_poisson:
            return super().null_fit(sample, likelihood)
        outcomes, weights = sample.require_outcomes(), sample.weights
        return float(
            weights @ stats.poisson.logpmf(outcomes, np.average(outcomes, weights=weights))
        ), 1


def _arguments(frozen: Any, hook: str) -> list[Any]:
    """A frozen distribution's shapes, its location and, if it is continuous, its scale."""
    family = getattr(frozen, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise MDLError(
            f"{hook} must return a frozen univariate distribution, such as stats.poisson(rate) "
            f"or stats.t(df, loc, scale), not {type(frozen).__name__}. For scipy's newer classes, "
            "such as stats.Normal, write their counterparts, such as stats.norm."
        )
    defaults = {"loc": 0.0} | ({"scale": 1.0} if isinstance(family, stats.rv_continuous) else {})
    names = [*(family.shapes or "").replace(",", " ").split(), *defaults]
    given = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in names]
