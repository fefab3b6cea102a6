"""A statsmodels-style subclass, with its own ``loglikeobs``, as a batched likelihood."""

import copy
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mdlmodels._errors import ComplexityError, MDLError
from mdlmodels.base._hooks import checked_formula, result_shape
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._pointwise import OUTCOME, Simulated

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

#: Up to this many distinct outcomes are summed over, rather than simulated.
_FEW_OUTCOMES = 30


def _overrides(model: Any, name: str) -> bool:
    method = getattr(type(model), name, None)
    return method is not None and not method.__module__.startswith(("mdlmodels.", "statsmodels."))


def require_draw(model: Any) -> None:
    if not (_overrides(model, "draw") or _overrides(model, "simulate")):
        raise ComplexityError(
            f"{type(model).__name__} has no way to draw outcomes, which COMP and simulations "
            "need. Add a method draw(self, params, rng) that returns one for each row of self.exog."
        )


def custom_likelihood(model: "MDLModel", values: Values, columns: Columns) -> Simulated:
    name = next((n for n in ("loglikeobs", "nloglikeobs") if _overrides(model, n)), None)
    label = f"{type(model).__name__}.{name}"
    if name is None:
        raise MDLError(
            f"{type(model).__name__} has no likelihood. Subclass NormalModel, ChoiceModel, "
            "DistributionModel or ProfileModel, or define loglikeobs(self, params) with one "
            "value for each row."
        )
    if not model._space.declared:
        raise MDLError(
            f"{type(model).__name__} must declare parameters, in the order in which {name} reads "
            'them, as in parameters = (mdl.Parameter("slope"), mdl.Parameter("scale", 0, 10)).'
        )
    theory, declared, design = (
        model._without_data(),
        model._space.declared,
        list(model._sample.columns),
    )
    sign = 1 if name == "loglikeobs" else -1

    def views(values: Values, columns: Columns) -> Iterator[tuple[Any, Array]]:
        """For each parameter vector, the model as it would be with these rows for its data."""
        view, width = copy.copy(theory), result_shape(values, columns)[1]
        view.nobs, view.exog = width, None
        is_shared = all(columns[n].ndim == 1 for n in design)
        outcomes = columns.get(OUTCOME, np.full(width, np.nan))
        for row, params in enumerate(np.hstack([values[n] for n in declared])):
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
                # Scalar code raises where numpy would give NaN; at ordinary values it is a fault.
                if (np.abs(params) < 15).all() and (np.abs(params) > 0.03).all():
                    raise
                result = np.full(shape, np.nan)
            if result.size != shape[0]:
                raise MDLError(
                    f"{hook} must return one value for each row of self.endog, and read its data "
                    "from self.endog and self.exog alone."
                )
            rows.append(result.ravel())
        return np.array(rows).reshape(len(rows), *shape)

    def formula(values: Values, columns: Columns) -> Array:
        return sign * each(lambda view, params: getattr(view, name)(params), values, columns, label)

    def sampler(values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        require_draw(theory)

        def draw(view: Any, params: Array) -> Any:
            if _overrides(view, "draw"):
                return view.draw(params, rng)
            return view.simulate(params, seed=int(rng.integers(2**32)))

        return each(draw, values, columns, f"{type(theory).__name__}.draw")

    support: tuple[float, ...] = ()
    can_draw = _overrides(model, "draw") or _overrides(model, "simulate")
    width = result_shape(values, columns)[1]
    if can_draw:
        many = {n: np.tile(column, -(-500 // width)) for n, column in columns.items()}
        drawn = sampler(values, many, np.random.default_rng(0))
        support = _support(formula, values, columns, np.unique(drawn))
    outcomes = model._sample.outcomes
    probe = np.resize(
        drawn[0] if outcomes is None and can_draw else model._sample.require_outcomes(),
        max(width, 4),
    )
    rows = {n: np.resize(column, len(probe)) for n, column in columns.items()} | {OUTCOME: probe}
    checked_formula(formula, values, rows, label)
    return Simulated(formula, sampler, support)


def _support(formula: Any, values: Values, columns: Columns, seen: Array) -> tuple[float, ...]:
    """The outcomes seen, if they are few and take all of the probability."""
    if len(seen) > _FEW_OUTCOMES or (seen % 1 != 0).any():
        return ()
    width = result_shape(values, columns)[1]
    total = sum(np.exp(formula(values, {**columns, OUTCOME: np.full(width, y)})) for y in seen)
    return tuple(seen.tolist()) if np.allclose(total, 1, rtol=0, atol=1e-12) else ()
