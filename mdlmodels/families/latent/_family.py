"""What censored and interval outcomes share: sigma, and the codes of reference."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize

from mdlmodels._errors import DataError
from mdlmodels.data._sample import Sample
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Likelihood, Prediction, Probe
from mdlmodels.families.latent._likelihood import RANGE_START, RANGE_WIDTH
from mdlmodels.families.normal._family import REPEATS, NormalFamily
from mdlmodels.families.normal._likelihood import SPREAD
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._normal_tails import truncated_scores
from mdlmodels.parameters._covariates import Varying
from mdlmodels.parameters._parameter import Parameter

#: If the noise around a constant exceeds this share of a ceiling, the ceiling rises to so many
#: times that noise.
_NEAR_CEILING = 0.5
_CLEARANCE = 10


@dataclass(frozen=True)
class LatentFamily(NormalFamily):
    #: The outcome range's start and width at each design point, from `on`.
    frame: tuple[Array, Array] | None = None
    is_baseline: bool = False

    @property
    def is_latent(self) -> bool:
        return True

    def numbers(self, sample: Sample) -> Array:
        """The outcomes as numbers that can be averaged."""
        return sample.require_outcomes()

    @abstractmethod
    def row_ends(self, sample: Sample) -> tuple[Array, Array]:
        """Between which each row's latent outcome lies. They are equal if it is seen."""

    def _recorded(self, sample: Sample) -> Sample:
        """With a number for each outcome."""
        if sample.levels is None:
            return sample
        return sample.described(outcomes=self.numbers(sample), levels=None)

    def on(self, sample: Sample, hooks: Hooks, settings: Mapping[str, Any]) -> Self:
        family = super().on(recorded := self._recorded(sample), hooks, settings)
        low, high = family.outcome_range(recorded)
        family = replace(family, frame=(low, np.where(high > low, high - low, 1)))
        if family.has_default_ceiling and "sigma" in (settings.get("covariates") or ()):
            return family.with_ceiling_in_link(
                sample, settings["_clears_ceiling"] and not self.units
            )
        return family

    def with_ceiling_in_link(self, sample: Sample, may_rise: bool) -> Self:
        """With covariates, sigma's link needs the ceiling, which must then lie well above it."""
        units = self.units
        assert units is not None
        if may_rise and sample.outcomes is not None:
            _, noise = self._free_means(sample, np.zeros(len(sample), dtype=int), (0.0, np.inf))
            if noise > _NEAR_CEILING * units[1]:
                units = units[0], _CLEARANCE * noise
        ceiling = replace(self.range, ceiling=units[1], has_default_ceiling=False)
        return replace(self, units=units, range=ceiling)

    def inspect(self, sample: Sample) -> None:
        super().inspect(self._recorded(sample))

    def with_own_columns(self, columns: Columns) -> Columns:
        assert self.frame is not None
        start, width = self.frame
        return {**super().with_own_columns(columns), RANGE_START: start, RANGE_WIDTH: width}

    @property
    def noise_parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def searched_parameters(self) -> tuple[Parameter, ...]:
        return () if self.range.is_fixed else (Parameter("sigma", *self.range.of_fits),)

    @property
    def key(self) -> Any:
        return self._bounds

    def noise_complexity(self, k: int, nobs: float) -> float:
        return 0.0

    def baseline(self) -> Self:
        return replace(self, is_baseline=True)

    def formula_hook(self, hooks: Hooks) -> Any:
        return None if self.is_baseline else super().formula_hook(hooks)

    def _mean_and_sigma(
        self, hooks: Hooks, probe: Probe
    ) -> tuple[Prediction, float | None, Sequence[Varying]]:
        mean = _share_of_range if self.is_baseline else self._mean(hooks, probe)[0]
        return mean, self.range.floor if self.range.is_fixed else None, hooks.varying

    def residuals(self, sample: Sample, fitted: Any, scales: Callable[[], Array]) -> Any:
        """The expected noise, given what was recorded."""
        scale = scales()
        low, high = ((end - fitted.to_numpy()) / scale for end in self.row_ends(sample))
        return pd.Series(scale * truncated_scores(low, high)[1], fitted.index)

    def entropy(self, sample: Sample) -> float:
        """That of a free mean at each design point, with one sigma."""
        sample.require_outcomes()
        if sample.nobs < REPEATS * np.count_nonzero(sample.design.counts):
            raise DataError(
                "Completeness needs the outcomes' entropy, but design points repeat too little. "
                "Pass entropy=, in nats per observation."
            )
        return -self._free_means(sample, sample.design.point_of_row, (0.0, np.inf))[0] / sample.nobs

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        constant, _ = self._free_means(
            sample, np.zeros(len(sample), dtype=int), (self.range.floor, self.range.of_fits[1])
        )
        return constant, 1 + len(self.searched_parameters)

    def _free_means(
        self, sample: Sample, group: Array, bounds: tuple[float, float]
    ) -> tuple[float, float]:
        """The highest log-likelihood with a mean for each group of rows, and its sigma."""
        (low, high), weights = self.row_ends(sample), sample.weights
        spread = self.with_own_columns(sample.design.points)[SPREAD][sample.design.point_of_row]
        numbers, precisions = self.numbers(sample), np.bincount(group, weights / spread**2) + 1e-300
        centres = np.bincount(group, weights * numbers / spread**2) / precisions
        guess = np.sqrt(np.average(((numbers - centres[group]) / spread) ** 2, weights=weights))
        guess = np.clip(guess or 0.1 * self.range.ceiling, *bounds)
        # In units of about their standard errors, the means and log sigma are well conditioned.
        units = np.append(guess / np.sqrt(precisions), sample.nobs**-0.5)

        def loss(point: Array) -> tuple[float, Array]:
            moves = point * units
            means, scales = (centres + moves[:-1])[group], guess * np.exp(moves[-1]) * spread
            logs, by_mean, by_scale = truncated_scores(
                (low - means) / scales, (high - means) / scales
            )
            slopes = np.append(np.bincount(group, weights * by_mean / scales), weights @ by_scale)
            return -weights @ (logs - (low == high) * np.log(scales)), -slopes * units

        limits = np.log(np.clip(np.divide(bounds, guess), 1e-6, 1e6)) / units[-1]
        found = optimize.minimize(
            loss,
            np.zeros(len(units)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(None, None)] * len(centres) + [tuple(limits)],
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        return -float(found.fun), float(guess * np.exp(found.x[-1] * units[-1]))


def _share_of_range(values: Values, columns: Columns) -> Array:
    return columns[RANGE_START] + values["share"] * columns[RANGE_WIDTH]
