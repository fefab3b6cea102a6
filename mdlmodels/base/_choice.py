"""Models of a choice among a fixed set of alternatives."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.base import _labels
from mdlmodels.base._hooks import Hook, as_parts, as_stack, checked_formula, result_shape
from mdlmodels.base._model import MDLModel
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._categorical import BinaryLogit, Categorical, advantage, log_softmax
from mdlmodels.numerics._index import Link, logit_information
from mdlmodels.numerics._likelihood import Formula

_HOOKS = ("utilities", "probabilities", "log_probabilities")
#: Fewer observations a point, per alternative, bias the frequencies' entropy too far down.
_REPEATS = 2.5


class ChoiceModel(MDLModel):
    """A theory of which alternative is chosen.

    A subclass declares `design` and `parameters`, and writes one of ``utilities`` (a logit),
    ``probabilities`` or ``log_probabilities``. Each returns a tuple with one array an
    alternative. Counts go in as `freq_weights`. Predictions have a column an alternative.

    Parameters
    ----------
    alternatives : sequence
        The outcomes as the data spell them, in the order of the tuple. The default, ``(0, 1)``,
        also takes booleans. No other coding is guessed.

    See `MDLModel` for the other options.

    Examples
    --------
    >>> class Coin(mdl.ChoiceModel):
    ...     parameters = (mdl.Parameter("p", 0, 1),)
    ...
    ...     def probabilities(self, p):
    ...         return 1 - p, p
    >>> round(Coin([0, 1, 1, 0, 1, 1, 1, 0, 1, 1]).comp("nml"), 6)
    1.539062
    """

    design: Sequence[str] | None = ()
    options: ClassVar[Mapping[str, Any]] = {"alternatives": (0, 1)}
    alternatives: Sequence[Any]
    _is_continuous = False

    def _configure(self) -> None:
        self.alternatives = _labels.read_labels(self.alternatives, "alternatives", 10_000)

    def _inspect(self) -> None:
        self._formula_hook()

    def _encode(self, column: pd.Series, label: str) -> Array:
        problem = (
            f"this is none of the alternatives, {listing(map(repr, self.alternatives))}. Name "
            "them in the model's order, as in alternatives={seen}; a coding is never guessed."
        )
        return _labels.encode(column, label, _labels.finder(self.alternatives), problem)

    def _decode(self, outcomes: Array) -> Array:
        return _labels.decode(outcomes, self.alternatives)

    def _prediction_names(self) -> list[Any]:
        return list(self.alternatives)

    @property
    def _hook_name(self) -> str:
        """The hook of the most derived class that has one."""
        for base in type(self).__mro__:
            if len(names := [name for name in _HOOKS if name in vars(base)]) > 1:
                raise MDLError(f"{base.__name__} defines {' and '.join(names)}. Keep one of them.")
            if names:
                return names[0]
        return "utilities"

    def _formula_hook(self) -> Hook:
        returns = "a tuple with one array an alternative; or a method probabilities(self, ...)"
        return self._required_hook(self._hook_name, returns)

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> Categorical:
        assert hook is not None
        count, kind = len(self.alternatives), self._hook_name
        if kind != "utilities":
            formula = probability_formula(
                hook, count, is_log=kind != "probabilities", normalized=True
            )
            return Categorical(checked_formula(formula, values, columns, hook.name), count)

        def utilities(values: Values, columns: Columns) -> tuple[Array, ...]:
            return as_parts(hook(values, columns), count, result_shape(values, columns), hook.name)

        def logit(values: Values, columns: Columns) -> Array:
            given = utilities(values, columns)
            return advantage(*given) if count == 2 else log_softmax(np.stack(given, axis=1))

        formula = checked_formula(logit, values, columns, hook.name)
        link = Link(utilities, formula is logit, logit_information)
        return (BinaryLogit if count == 2 else Categorical)(
            formula, count, is_logit=True, link=link
        )

    def _predictions(self, values: Values, columns: Columns) -> Array:
        likelihood = self._engine.likelihood
        assert isinstance(likelihood, Categorical)
        return likelihood.probabilities(values, self._with_extra_columns(columns))[0].T

    def _uniform_code(self) -> tuple[float, float]:
        return self.nobs * np.log(len(self.alternatives)), 0.0

    def _entropy(self) -> float:
        counts = self._engine.batch.outcomes.reshape(len(self.alternatives), -1)
        totals = counts.sum(axis=0)
        if (needed := _REPEATS * len(counts)) > (repeats := self.nobs / np.count_nonzero(totals)):
            raise DataError(
                f"Completeness needs the outcomes' entropy, but design points repeat too little "
                f"to estimate it: {repeats:.1f} times on average, and it takes {needed:g}. Pass "
                "entropy=, in nats per observation."
            )
        return float(-xlogy(counts, counts / np.maximum(totals, 1)).sum() / self.nobs)

    def _baseline(self) -> MDLModel:
        sample = self._sample
        outcomes = pd.Series(self._decode(sample.require_outcomes()), sample.index)
        return _Chance(outcomes, freq_weights=sample.weights, alternatives=self.alternatives)

    def _scale_priority(self) -> float:
        return 2 - 1 / len(self._sample.design.counts)


class _Chance(ChoiceModel):
    """Every alternative is equally likely: the uniform code."""

    def utilities(self) -> tuple[float, ...]:
        return (0.0,) * len(self.alternatives)


def probability_formula(hook: Hook, count: int, *, is_log: bool, normalized: bool) -> Formula:
    """Log probabilities from a subclass's hook, which is checked at every call."""

    def formula(values: Values, columns: Columns) -> Array:
        given = as_stack(hook(values, columns), count, result_shape(values, columns), hook.name)
        shares = np.exp(given) if is_log else given
        totals = shares.sum(axis=1)
        logs = given if is_log else np.log(np.maximum(given, 0))
        excess = np.abs(totals - 1).max(initial=0) if normalized else shares.max(initial=0) - 1
        if shares.min(initial=0) >= -1e-9 and excess <= 1e-6:
            return logs
        faults = {"is negative": (shares < -1e-9).any(axis=1)}
        if normalized:
            faults["distribution does not sum to 1"] = np.abs(totals - 1) > 1e-6
        else:
            faults["exceeds 1"] = (shares > 1 + 1e-6).any(axis=1)
        # Overflow at extreme values is no fault of the theory's, and the survey keeps clear of it.
        named = {name: v for name, v in values.items() if name in hook.arguments}
        is_ordinary = np.all(
            [(np.abs(v) < 15) & (np.abs(v) > 0.03) for v in named.values()], axis=0
        )
        faults["is NaN"] = np.isnan(totals) & is_ordinary
        is_moderate = np.all([(np.abs(v) < 1e4) for v in named.values()], axis=0)
        for fault, where in faults.items():
            if (where & is_moderate).any():
                row = int(np.argwhere(where & is_moderate)[0, 0])
                place = listing(f"{name} = {value[row, 0]:.4g}" for name, value in named.items())
                remedy = " A ProfileModel may declare normalized = False." * ("sum" in fault)
                raise MDLError(
                    f"{hook.name} is invalid{' at ' + place if place else ''}: a probability "
                    f"{fault}. Correct the formula or the parameters' ranges.{remedy}"
                )
        return np.where(np.any(list(faults.values()), axis=0)[:, None], np.nan, logs)

    return formula
