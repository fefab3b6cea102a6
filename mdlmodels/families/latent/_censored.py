"""Outcomes that cannot pass a floor or a ceiling, as on a budget line or a slider."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels._arguments import as_number, as_pair
from mdlmodels._errors import DataError
from mdlmodels.data._columns import rows_error
from mdlmodels.data._sample import Sample
from mdlmodels.data._sides import OPEN_END
from mdlmodels.families._family import Coding
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.families.latent._family import LatentFamily
from mdlmodels.families.latent._likelihood import CEILING, FLOOR, Censored, at_ends, slack
from mdlmodels.families.normal._family import DEFAULT_STEPS
from mdlmodels.families.normal._likelihood import SPREAD
from mdlmodels.numerics._arrays import Array, Columns
from mdlmodels.parameters._space import ParameterSpace


def read_censoring(given: Any) -> tuple[Any, Any]:
    """Each end as a number, which is infinite if there is none, or as the name of a column."""
    low, high = (
        end
        if isinstance(end, str)
        else default
        if end is None
        else as_number(end, "Each end of censored, unless it is None or the name of a column,")
        for end, default in zip(as_pair(given, "censored"), (-np.inf, np.inf), strict=True)
    )
    if not (isinstance(low, str) or isinstance(high, str) or low < high):
        raise DataError(f"censored must be (low, high) with low below high, not {given!r}.")
    return low, high


@dataclass(frozen=True, kw_only=True)
class CensoredFamily(LatentFamily):
    #: From `read_censoring`. A column's values are the side column `FLOOR` or `CEILING`.
    #: Without either, this is plain normal noise whose sigma is searched.
    limits: tuple[Any, Any] = (-np.inf, np.inf)

    @property
    def is_latent(self) -> bool:
        return bool(self._words)

    @property
    def _widest(self) -> float:
        """The width of the widest outcome range."""
        return np.array(self.frame)[1].max()

    def _limits(self, columns: Columns, count: int) -> list[Array]:
        return [
            columns[name]
            if isinstance(end, str)
            else np.full(count, np.clip(end, -OPEN_END, OPEN_END))
            for name, end in zip((FLOOR, CEILING), self.limits, strict=True)
        ]

    def _range_of_task(self, sample: Sample) -> tuple[Array, Array] | None:
        low, high = self._limits(sample.design.points, len(sample.design.counts))
        return (low, high) if ((low < high) & (high - low < OPEN_END / 2)).all() else None

    def inspect(self, sample: Sample) -> None:
        low, high = self._limits(sample.columns, len(sample))
        if (bad := low >= high).any():
            label = next(end for end in self.limits if isinstance(end, str))
            fix = "the lower censoring point is not below the upper one. Drop these rows."
            raise rows_error(
                label, low if label == self.limits[0] else high, sample.index, bad, fix
            )
        if (y := sample.outcomes) is not None and (
            bad := (y < low - slack(low, self._widest)) | (y > high + slack(high, self._widest))
        ).any():
            fix = (
                f"the outcome lies beyond its censoring point ({self._words}). Correct it or "
                "censored=, and check that both have the same units."
            )
            raise rows_error(sample.outcome_label, y, sample.index, bad, fix)
        super().inspect(sample)

    @property
    def _words(self) -> str:
        ends = zip(("below", "above"), self.limits, strict=True)
        return " and ".join(
            f"{where} at {end if isinstance(end, str) else format(end, 'g')}"
            for where, end in ends
            if isinstance(end, str) or np.isfinite(end)
        )

    def with_own_columns(self, columns: Columns) -> Columns:
        own = super().with_own_columns(columns)
        low, high = self._limits(columns, len(own[SPREAD]))
        return {**own, FLOOR: low, CEILING: high}

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Likelihood:
        return Censored(*self._mean_and_sigma(hooks, probe))

    def check_complexity(self, k: int) -> None:
        super().check_complexity(max(k, 1))

    def row_ends(self, sample: Sample) -> tuple[Array, Array]:
        outcomes = sample.require_outcomes()
        low, high = self._limits(sample.columns, len(sample))
        is_low, is_high = at_ends(outcomes, low, high, self._widest)
        return np.where(is_low, -np.inf, outcomes), np.where(is_high, np.inf, outcomes)

    def coding(self, sample: Sample) -> Coding | None:
        if not self.is_latent:
            return super().coding(sample)
        return Coding("a censored outcome", self._limits(sample.columns, len(sample)))

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        """Each censoring point is one more value beside the steps of the recording grid."""
        steps, (low, high) = self.steps or DEFAULT_STEPS, self._limits(sample.columns, len(sample))
        ranges = (
            (high - low)
            if self._range_of_task(sample)
            else self._widths(sample)[sample.design.point_of_row]
        )
        values = steps + (low > -OPEN_END) + (high < OPEN_END)
        seen = sample.weights * np.equal(*self.row_ends(sample))
        return float(sample.weights @ np.log(values)), -float(seen @ np.log(ranges / steps))

    def notes(self, sample: Sample) -> list[str]:
        if not self.is_latent:
            return super().notes(sample)
        note = f"Outcomes are censored {self._words}"
        if sample.outcomes is not None:
            low, high = (sample.weights @ np.isinf(end) for end in self.row_ends(sample))
            note += f": {low:,.0f} lie at the lower end and {high:,.0f} at the upper"
        return [f"{note}. Predictions are of the uncensored mean.", *super().notes(sample)]
