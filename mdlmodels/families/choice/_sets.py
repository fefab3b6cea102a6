"""A choice from a set whose alternatives are known by their attributes alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.data._columns import row_codes
from mdlmodels.data._labels import encode, finder
from mdlmodels.data._parts import AVAILABLE, SITUATION, slot_count, slots_joined
from mdlmodels.data._sample import Sample
from mdlmodels.data._situations import Situations
from mdlmodels.families._family import Coding
from mdlmodels.families._hooks import Hook, Hooks, as_rows, result_shape
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.families.choice._error_stories import Utilities
from mdlmodels.families.choice._family import ChoiceFamily
from mdlmodels.numerics._arrays import Array, Columns, Values


@dataclass(frozen=True)
class ChoiceSetFamily(ChoiceFamily):
    """`labels` are the slots of a `Situations` sample."""

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any]]:
        problem = "the chosen row of a situation has 1 or True, and the others 0 or False."
        return encode(column, label, finder((0, 1)), problem), (0, 1)

    def decode(self, drawn: Array, columns: Columns) -> Array:
        return drawn

    def observations(self, sample: Sample) -> Sample:
        if SITUATION not in sample.columns:
            raise DataError(
                "A choice set model needs situation=: the column that tells which rows were "
                'offered together, as in situation="trip".'
            )
        return Situations.of(sample)

    def on(self, sample: Sample, hooks: Hooks, settings: Mapping[str, Any]) -> Self:
        return replace(self, labels=range(slot_count(sample.columns)))

    def formula_hook(self, hooks: Hooks) -> Hook:
        if self.noise == "probit" and len(self.labels) > 2:
            raise DataError('noise="probit" needs sets of two alternatives. Leave it out.')
        return hooks.required("utility", "the utility of each row's alternative")

    def _utilities(self, hooks: Hooks) -> Utilities:
        hook = self.formula_hook(hooks)

        def utilities(values: Values, columns: Columns) -> tuple[Array, ...]:
            long = slots_joined(columns)
            given = as_rows(hook(values, long), result_shape(values, long), hook.name)
            return tuple(
                np.hsplit(np.where(long[AVAILABLE] > 0, given, -np.inf), slot_count(columns))
            )

        return utilities

    def _cells(self, sample: Sample) -> tuple[Array, Array]:
        """Two situations are the same, whatever the order of their rows."""
        long, count = slots_joined(sample.columns), len(self.labels)
        kinds = row_codes(list(long.values()), count * len(sample))[0].reshape(count, -1)
        kinds = np.where(long[AVAILABLE].reshape(count, -1) > 0, kinds, kinds.max() + 1)
        order = np.argsort(kinds, axis=0, kind="stable")
        menu = row_codes(list(np.take_along_axis(kinds, order, 0)), len(sample))[0]
        return menu, (order == sample.require_outcomes()).argmax(axis=0)

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        """Alternatives have no names, and so no constants."""
        return self.baseline_loglike(sample), 0

    def coding(self, sample: Sample) -> Coding:
        rows = sample.as_given.columns
        menus = [
            pd.factorize(rows[SITUATION])[0],
            rows.get(AVAILABLE, np.ones(len(rows[SITUATION]))),
        ]
        return Coding("a choice from a set", menus)

    def notes(self, sample: Sample) -> list[str]:
        return [*super().notes(sample), "An observation is a choice situation."]
