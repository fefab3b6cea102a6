"""A choice: the hooks that give its probabilities, and the codes against which it is measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import logsumexp, xlogy

from mdlmodels._errors import DataError, listing
from mdlmodels.data._columns import rows_error
from mdlmodels.data._labels import encode, finder
from mdlmodels.data._sample import Sample
from mdlmodels.families._covariates import value_in_rows
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hook, Hooks, as_parts, on_arrays, result_shape
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.families.choice._error_stories import Utilities, by_probabilities, by_utilities
from mdlmodels.families.choice._hooks import choice_hook_name, probability_formula
from mdlmodels.families.choice._likelihood import LAPSE, Categorical
from mdlmodels.numerics._arrays import Array, Columns, Values, take_rows
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace

#: Fewer observations a point, per alternative, bias the frequencies' entropy too far down.
_REPEATS = 2.5


@dataclass(frozen=True)
class ChoiceFamily(Family):
    labels: Sequence[Any]
    #: How a difference of utilities becomes a probability: "logit" or "probit".
    noise: str
    lapse: bool
    #: Which alternatives there are at each design point, from `for_measures`; None if all.
    available: Array | None = None
    is_choice = True

    @property
    def searched_parameters(self) -> tuple[Parameter, ...]:
        return (LAPSE,) * self.lapse

    @property
    def key(self) -> Any:
        return self.noise, self.lapse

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

    def _utilities(self, hooks: Hooks) -> Utilities | None:
        if choice_hook_name(type(hooks.instance)) != "utilities":
            return None
        hook, count = self.formula_hook(hooks), len(self.labels)
        return lambda values, columns: as_parts(
            hook(values, columns), count, result_shape(values, columns), hook.name
        )

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Categorical:
        hook, count = self.formula_hook(hooks), len(self.labels)
        has_lapses = self.lapse and space.fixed.get(LAPSE.name) != 0
        lapse = partial(value_in_rows, LAPSE.name, space.varying) if has_lapses else None
        if (utilities := self._utilities(hooks)) is None:
            is_log = choice_hook_name(type(hooks.instance)) != "probabilities"
            logs = probability_formula(hook, count, is_log=is_log, normalized=True)
            return by_probabilities(logs, count, lapse, probe, hook.name)
        on_arrays(utilities, *probe, hook.name)
        offered = self._offered(utilities, sample, take_rows(probe[0], slice(3)))
        return by_utilities(utilities, count, self.noise, lapse, offered, probe, hook.name)

    def _offered(
        self, utilities: Utilities, sample: Sample, values: Values
    ) -> Callable[[Columns], Array] | None:
        """An alternative is unavailable if its utility is minus infinity at all ordinary values."""

        def offered(columns: Columns) -> Array:
            return ~(np.stack(utilities(values, columns)) == -np.inf).all(axis=1)

        available = offered(self.with_own_columns(sample.design.points))
        if available.all():
            return None
        by_row = available[:, sample.design.point_of_row]
        shown = np.zeros(len(sample)) if sample.outcomes is None else sample.decode(sample.outcomes)
        faults: dict[str, Any] = {
            "every alternative has a utility of -inf here. Drop these rows.": ~by_row.any(0)
        }
        if sample.outcomes is not None:
            fault = "this alternative is chosen, but its utility is -inf. Correct the data."
            faults[fault] = ~by_row[sample.outcomes.astype(int), np.arange(len(sample))]
        for fault, bad in faults.items():
            if bad.any():
                raise rows_error(sample.outcome_label, shown, sample.index, bad, fault)
        return offered

    def for_measures(self, bind: Callable[[], Likelihood], points: Columns) -> Self:
        offered = bind().offered
        return self if offered is None else replace(self, available=offered(points))

    def _set_sizes(self, sample: Sample) -> Array:
        shape = sample.design.counts.shape
        return np.full(shape, len(self.labels)) if self.available is None else self.available.sum(0)

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        if self.available is None:
            return sample.nobs * np.log(len(self.labels)), 0.0
        return float(sample.design.counts @ np.log(self._set_sizes(sample))), 0.0

    def _cells(self, sample: Sample) -> tuple[Array, Array]:
        """For each row, a number that rows with the same menu share; and its choice from it."""
        return sample.design.point_of_row, sample.require_outcomes()

    def entropy(self, sample: Sample) -> float:
        menu, outcomes = self._cells(sample)
        classes = range(len(self.labels))
        counts = np.array([np.bincount(menu, sample.weights * (outcomes == c)) for c in classes])
        totals = counts.sum(axis=0)
        needed = _REPEATS * np.average(self._set_sizes(sample), weights=sample.design.counts)
        if needed > (repeats := sample.nobs / np.count_nonzero(totals)):
            raise DataError(
                f"Completeness needs the outcomes' entropy, but design points repeat too little "
                f"to estimate it: {repeats:.1f} times on average, and it takes {needed:.3g}. Pass "
                "entropy=, in nats per observation."
            )
        return float(-xlogy(counts, counts / np.maximum(totals, 1)).sum() / sample.nobs)

    def baseline_loglike(self, sample: Sample) -> float:
        """In the baseline every available alternative is equally likely."""
        return -self.uniform_code(sample)[0]

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        outcomes, count = sample.require_outcomes().astype(int), len(self.labels)
        chosen = np.bincount(outcomes, sample.weights, count)
        if self.available is None:
            return float(xlogy(chosen, chosen / sample.nobs).sum()), count - 1
        menus, menu = np.unique(self.available.T, axis=0, return_inverse=True)
        times = np.bincount(menu.ravel(), sample.design.counts)

        def loss(constants: Array) -> tuple[float, Array]:
            offered = np.where(menus, constants, -np.inf)
            sums = logsumexp(offered, axis=1)
            return times @ sums - chosen @ constants, times @ np.exp(
                offered - sums[:, None]
            ) - chosen

        return -float(optimize.minimize(loss, np.zeros(count), jac=True).fun), count - 1

    def priority(self, sample: Sample) -> float:
        """A model that knows what was available sets the shorter uniform code."""
        absent = (
            0 if self.available is None else (~self.available).sum(axis=0) @ sample.design.counts
        )
        return 2 - 1 / len(sample.design.counts) + absent

    def notes(self, sample: Sample) -> list[str]:
        return ["The noise is normal: this is a probit."] * (self.noise == "probit")
