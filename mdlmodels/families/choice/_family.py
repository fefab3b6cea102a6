"""A choice: the hooks that give its probabilities, and the codes against which it is measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, xlogy

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.data._labels import encode, finder
from mdlmodels.data._sample import Sample
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hook, Hooks, as_parts, as_stack, checked_formula, result_shape
from mdlmodels.families._index import PROBIT_SCALE, Link, logit_information, probit_information
from mdlmodels.families._likelihood import Likelihood, Prediction, Probe
from mdlmodels.families.choice._likelihood import BinaryLogit, Categorical, advantage, log_softmax
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._space import ParameterSpace

_HOOKS = ("utilities", "probabilities", "log_probabilities")
#: Fewer observations a point, per alternative, bias the frequencies' entropy too far down.
_REPEATS = 2.5


@dataclass(frozen=True)
class ChoiceFamily(Family):
    labels: Sequence[Any]
    #: How a difference of utilities becomes a probability: "logit" or "probit".
    noise: str

    @property
    def alternatives(self) -> Sequence[Any]:
        return self.labels

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any]]:
        problem = (
            f"this is none of the alternatives, {listing(map(repr, self.labels))}. Name "
            "them in the model's order, as in alternatives={seen}; a coding is never guessed."
        )
        return encode(column, label, finder(self.labels), problem), self.labels

    def formula_hook(self, hooks: Hooks) -> Hook:
        returns = "a tuple with one array an alternative; or a method probabilities(self, ...)"
        name = choice_hook_name(type(hooks.instance))
        if self.noise == "probit" and (name != "utilities" or len(self.labels) > 2):
            raise DataError('noise="probit" needs utilities, and two alternatives. Leave it out.')
        return hooks.required(name, returns)

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Categorical:
        hook, count = self.formula_hook(hooks), len(self.labels)
        if (kind := choice_hook_name(type(hooks.instance))) != "utilities":
            formula = probability_formula(
                hook, count, is_log=kind != "probabilities", normalized=True
            )
            return Categorical(checked_formula(formula, *probe, hook.name), count)

        def utilities(values: Values, columns: Columns) -> tuple[Array, ...]:
            return as_parts(hook(values, columns), count, result_shape(values, columns), hook.name)

        def logit(values: Values, columns: Columns) -> Array:
            given = utilities(values, columns)
            return advantage(*given) if count == 2 else log_softmax(np.stack(given, axis=1))

        def probit(values: Values, columns: Columns) -> Array:
            index = advantage(*utilities(values, columns))
            return log_ndtr(np.stack([-index, index], axis=1))

        def scaled(values: Values, columns: Columns) -> tuple[Array, ...]:
            return tuple(PROBIT_SCALE * utility for utility in utilities(values, columns))

        if self.noise == "probit":
            formula = checked_formula(probit, *probe, hook.name)
            return Categorical(formula, link=Link(scaled, formula is probit, probit_information))
        formula = checked_formula(logit, *probe, hook.name)
        link = Link(utilities, formula is logit, logit_information)
        return (BinaryLogit if count == 2 else Categorical)(
            formula, count, is_logit=True, link=link
        )

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        return sample.nobs * np.log(len(self.labels)), 0.0

    def entropy(self, sample: Sample) -> float:
        point, outcomes = sample.design.point_of_row, sample.require_outcomes()
        classes, totals = range(len(self.labels)), sample.design.counts
        counts = np.array([np.bincount(point, sample.weights * (outcomes == c)) for c in classes])
        if (needed := _REPEATS * len(counts)) > (repeats := sample.nobs / np.count_nonzero(totals)):
            raise DataError(
                f"Completeness needs the outcomes' entropy, but design points repeat too little "
                f"to estimate it: {repeats:.1f} times on average, and it takes {needed:g}. Pass "
                "entropy=, in nats per observation."
            )
        return float(-xlogy(counts, counts / np.maximum(totals, 1)).sum() / sample.nobs)

    def baseline_loglike(self, sample: Sample) -> float:
        """In the baseline every alternative is equally likely."""
        return -self.uniform_code(sample)[0]

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        counts = np.bincount(sample.require_outcomes().astype(int), sample.weights)
        return float(xlogy(counts, counts / sample.nobs).sum()), len(self.labels) - 1

    def priority(self, sample: Sample) -> float:
        return 2 - 1 / len(sample.design.counts)


def choice_hook_name(cls: type) -> str:
    """The hook of the most derived class that has one."""
    for base in cls.__mro__:
        if len(names := [name for name in _HOOKS if name in vars(base)]) > 1:
            raise MDLError(f"{base.__name__} defines {' and '.join(names)}. Keep one of them.")
        if names:
            return names[0]
    return "utilities"


def probability_formula(hook: Hook, count: int, *, is_log: bool, normalized: bool) -> Prediction:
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
            faults["distribution does not sum to 1"] = (np.abs(totals - 1) > 1e-6) & (totals > 0)
        else:
            faults["exceeds 1"] = (shares > 1 + 1e-6).any(axis=1)
        # Overflow at extreme values is no fault of the theory's, and the survey keeps clear of it.
        named = {name: v for name, v in values.items() if name in hook.arguments}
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
        is_undefined = np.any([*faults.values(), (totals == 0) & normalized], axis=0)
        return np.where(is_undefined[:, None], np.nan, logs)

    return formula
