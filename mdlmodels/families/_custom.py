"""A statsmodels-style subclass, with its own ``loglikeobs``, as a batched likelihood."""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from mdlmodels._errors import ComplexityError, MDLError
from mdlmodels.data._parts import is_side
from mdlmodels.data._sample import Sample
from mdlmodels.families._covariates import RowWise
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks, checked_formula, result_shape
from mdlmodels.families._likelihood import Prediction, Probe
from mdlmodels.families._pointwise import OUTCOME, Simulated
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._space import ParameterSpace

#: Up to this many distinct outcomes are summed over, rather than simulated.
_FEW_OUTCOMES = 30


def _overrides(model: Any, name: str) -> bool:
    method = getattr(type(model), name, None)
    return method is not None and not method.__module__.startswith(("mdlmodels.", "statsmodels."))


class OwnLikelihood(Family):
    """Outcomes of which nothing is known but the subclass's log-likelihood."""

    def formula_hook(self, hooks: Hooks) -> None:
        return None

    def coding(self, sample: Sample) -> None:
        return None

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Simulated:
        return _likelihood(hooks, sample, *probe)


def _can_draw(model: Any) -> bool:
    return _overrides(model, "draw") or _overrides(model, "simulate")


def _require_draw(model: Any) -> None:
    if not _can_draw(model):
        raise ComplexityError(
            f"{type(model).__name__} has no way to draw outcomes, which COMP and simulations "
            "need. Add a method draw(self, params, rng) that returns one for each row of self.exog."
        )


def _likelihood(hooks: Hooks, sample: Sample, values: Values, columns: Columns) -> Simulated:
    model, declared = hooks.instance, hooks.parameters
    name = next((n for n in ("loglikeobs", "nloglikeobs") if _overrides(model, n)), None)
    label = f"{type(model).__name__}.{name}"
    if name is None:
        raise MDLError(
            f"{type(model).__name__} has no likelihood. Subclass NormalModel, ChoiceModel, "
            "DistributionModel or ProfileModel, or define loglikeobs(self, params) with one "
            "value for each row."
        )
    if not declared:
        raise MDLError(
            f"{type(model).__name__} must declare parameters, in the order in which {name} reads "
            'them, as in parameters = (mdl.Parameter("slope"), mdl.Parameter("scale", 0, 10)).'
        )
    design, sign = [n for n in sample.columns if not is_side(n)], 1 if name == "loglikeobs" else -1

    has_worked: set[str] = set()

    def views(values: Values, columns: Columns) -> Iterator[tuple[Any, Array]]:
        """For each parameter vector, the model as it would be with these rows for its data."""
        view, width = copy.copy(model), result_shape(values, columns)[1]
        view.nobs, view.exog = width, None
        is_shared = all(columns[n].ndim == 1 for n in design)
        outcomes = columns.get(OUTCOME, np.full(width, np.nan))
        stack = np.stack(np.broadcast_arrays(*(values[n] for n in declared)), axis=1)
        for row, params in enumerate(stack[..., 0] if stack.shape[2] == 1 else stack):
            if design and not (is_shared and row):
                view.exog = np.column_stack(
                    [columns[n] if is_shared else columns[n][row] for n in design]
                )
            view.endog = outcomes if outcomes.ndim == 1 else outcomes[row]
            yield view, params

    def each(
        call: Callable[[Any, Array], Any], values: Values, columns: Columns, hook: str
    ) -> Array:
        shape, rows = result_shape(values, columns)[1:], []
        for view, params in views(values, columns):
            try:
                result = np.asarray(call(view, params), dtype=float)
            except (ArithmeticError, ValueError):
                # Scalar code raises where numpy would give NaN. To fail everywhere is a fault.
                if hook not in has_worked and _fails_nearer_zero(call, view, params):
                    raise
                result = np.full(shape, np.nan)
            else:
                has_worked.add(hook)
            if result.size != shape[0]:
                raise MDLError(
                    f"{hook} must return one value for each row of self.endog, and read its data "
                    "from self.endog and self.exog alone."
                )
            rows.append(result.ravel())
        return np.array(rows).reshape(len(rows), *shape)

    def logs(values: Values, columns: Columns) -> Array:
        return sign * each(lambda view, params: getattr(view, name)(params), values, columns, label)

    formula: Prediction = RowWise(logs, hooks.varying, ()) if hooks.varying else logs

    def sampler(values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        _require_draw(model)

        def draw(view: Any, params: Array) -> Any:
            if _overrides(view, "draw"):
                return view.draw(params, rng)
            return view.simulate(params, seed=int(rng.integers(2**32)))

        drawn = partial(each, draw, hook=f"{type(model).__name__}.draw")
        if hooks.varying:
            return RowWise(drawn, hooks.varying, ()).by_pattern(values, columns)
        return drawn(values, columns)

    support: tuple[float, ...] = ()
    width = result_shape(values, columns)[1]
    if _can_draw(model):
        many = {n: np.tile(column, -(-500 // width)) for n, column in columns.items()}
        drawn = sampler(values, many, np.random.default_rng(0))
        support = _support(formula, values, columns, np.unique(drawn))
    probe = np.resize(
        drawn[0] if sample.outcomes is None and _can_draw(model) else sample.require_outcomes(),
        max(width, 4),
    )
    rows = {n: np.resize(column, len(probe)) for n, column in columns.items()} | {OUTCOME: probe}
    checked_formula(formula, values, rows, label)
    return Simulated(formula, sampler, support, probe)


def _fails_nearer_zero(call: Callable[[Any, Array], Any], view: Any, params: Array) -> bool:
    for trial in (np.abs(params), 1e-3 * np.abs(params), 1e-9 * np.abs(params)):
        with suppress(ArithmeticError, ValueError):
            call(view, trial)
            return False
    return True


def _support(formula: Any, values: Values, columns: Columns, seen: Array) -> tuple[float, ...]:
    """The outcomes seen, if they are few and take all of the probability."""
    if len(seen) > _FEW_OUTCOMES or (seen % 1 != 0).any():
        return ()
    width = result_shape(values, columns)[1]
    total = sum(np.exp(formula(values, {**columns, OUTCOME: np.full(width, y)})) for y in seen)
    return tuple(seen.tolist()) if np.allclose(total, 1, rtol=0, atol=1e-12) else ()
