"""Normal noise: its range on a sample, and the codes against which a fit is measured."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from mdlmodels._arguments import as_pair
from mdlmodels._errors import (
    ComplexityError,
    DataError,
    DataWarning,
    MDLError,
    NotApplicableError,
    warn,
)
from mdlmodels.data._columns import row_codes, rows_error
from mdlmodels.data._parts import covariates_of, parts_of
from mdlmodels.data._sample import Design, Sample
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hook, Hooks, as_rows, checked_formula, result_shape
from mdlmodels.families._likelihood import Likelihood, Prediction, Probe
from mdlmodels.families.normal._closed_forms import require_ceiling, sigma_complexity, steiner_nml
from mdlmodels.families.normal._derivatives import checked_derivatives
from mdlmodels.families.normal._likelihood import SMALLEST_SIGMA, SPREAD, NormalLikelihood
from mdlmodels.families.normal._sigma import NO_FLOOR, SigmaRange, sigma_range
from mdlmodels.numerics._arrays import Array, Columns, Values, unit_of
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace

#: The recording grid of the uniform code, where `steps` does not give it.
DEFAULT_STEPS = 100
#: A spread among repeated outcomes below this share of their size is rounding.
_ROUNDING = 1e-10
#: With fewer observations a design point, on average, the saturated model overfits.
REPEATS = 2


@dataclass(frozen=True)
class NormalFamily(Family):
    """`sigma` and `steps` are the model's options. The other fields come from `on`."""

    sigma: Any
    steps: int | None
    spread_hook: Hook | None = None
    #: The theory's outcome range at each design point, if it gives one.
    ends: tuple[Array, Array] | None = None
    #: The outcome range in units of the spread, if known, and sigma's default ceiling.
    units: tuple[float | None, float] | None = None
    range: SigmaRange = SigmaRange(0.0, np.inf, "there is no sample")

    def on(self, sample: Sample, hooks: Hooks, settings: Mapping[str, Any]) -> Self:
        design, hook = sample.design, hooks.get("spread")
        spread = _spread(hook, design.points)[design.point_of_row]
        if (bad := ~(np.isfinite(spread) & (spread > 0))).any():
            problem = "the noise's scale must be positive and finite. Drop these rows."
            raise rows_error("spread", spread, sample.index, bad, problem)
        ends = _declared_range(hooks, design) or self._range_of_task(sample)
        saturated = _lowest_saturated_sigma(sample, spread)
        # A part of a sample keeps the whole's units.
        units = self.units or _units(sample, spread, ends, saturated, bool(hook))
        sigma = settings.get("noise_range") or self.sigma
        found = self._sigma_range(sigma, units, saturated)
        return replace(self, spread_hook=hook, ends=ends, units=units, range=found)

    def _range_of_task(self, sample: Sample) -> tuple[Array, Array] | None:
        """The outcome range that the options imply, for a theory that declares none."""
        return None

    def _sigma_range(
        self, sigma: Any, units: tuple[float | None, float], saturated: float | str
    ) -> SigmaRange:
        return sigma_range(sigma, self.steps, *units, saturated)

    def inspect(self, sample: Sample) -> None:
        if self.ends is None or sample.outcomes is None:
            return
        low, high = (end[sample.design.point_of_row] for end in self.ends)
        excess = np.maximum(low - sample.outcomes, sample.outcomes - high) / (high - low)
        outside, far = (np.average(excess > gap, weights=sample.weights) for gap in (1e-9, 1))
        # Noise takes some outcomes past the ends, but neither most of them nor far.
        if (
            (outside > 1 / 3 and outside * sample.nobs > 3.5)
            or far > 0.05
            or excess[sample.weights > 0].max() > 4
        ):
            worst = int(excess.argmax())
            warn(
                f"{outside * sample.nobs:,.0f} of {sample.nobs:,} values of "
                f"{sample.outcome_label!r} lie outside their outcome range, for "
                f"example {sample.outcomes[worst]:g} against [{low[worst]:g}, {high[worst]:g}]. "
                "Check the units: percentages or amounts of money may need rescaling, and a "
                "code for missing values must be made missing.",
                DataWarning,
            )

    def with_own_columns(self, columns: Columns) -> Columns:
        return {**columns, SPREAD: _spread(self.spread_hook, columns)}

    @property
    def _width(self) -> float | None:
        return self.units[0] if self.units else None

    def outcome_range(self, sample: Sample, *, declared: bool = False) -> Any:
        """The declared range; else (0, 1) for outcomes that suit it, or the observed one."""
        if self.ends or declared:
            return self.ends
        outcomes, shape = sample.outcomes, sample.design.counts.shape
        if outcomes is None or (
            self._width and np.mean(np.abs(outcomes - 0.5) <= 0.5) > 0.5 and unit_of(outcomes) >= 1
        ):
            return np.zeros(shape), np.ones(shape)
        return np.full(shape, outcomes.min()), np.full(shape, outcomes.max())

    def formula_hook(self, hooks: Hooks) -> Hook:
        return hooks.required("mean", "the predicted outcome")

    def _mean(self, hooks: Hooks, probe: Probe) -> tuple[Prediction, bool]:
        """The checked formula, and whether it takes a design for each value by itself."""
        hook = self.formula_hook(hooks)

        def mean(values: Values, columns: Columns) -> Array:
            return as_rows(hook(values, columns), result_shape(values, columns), hook.name)

        formula = checked_formula(mean, *probe, hook.name)
        return formula, formula is mean

    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Likelihood:
        mean, broadcasts = self._mean(hooks, probe)
        slopes = (
            hooks.get("derivatives", with_parameters=True)
            if broadcasts and not space.varying
            else None
        )
        derivatives = slopes and checked_derivatives(
            slopes, mean, [*space.names, *space.tied], *probe
        )
        return NormalLikelihood(mean, *self.range.of_fits, derivatives, unit=self._unit(sample))

    def _unit(self, sample: Sample) -> float:
        """That of the outcomes, over their spread."""
        if sample.outcomes is None:
            return 1.0
        spread = _spread(self.spread_hook, sample.design.points)
        return unit_of(sample.outcomes / spread[sample.design.point_of_row])

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.range.floor, self.range.ceiling

    @property
    def estimated_sigma(self) -> Parameter | None:
        return None if self.range.is_fixed else Parameter("sigma", *self._bounds)

    @property
    def noise_parameters(self) -> tuple[Parameter, ...]:
        sigma = self.estimated_sigma
        return (replace(sigma, upper=self.range.of_fits[1]),) if sigma else ()

    @property
    def has_estimated_floor(self) -> bool:
        return self.range.is_saturated

    @property
    def has_default_ceiling(self) -> bool:
        return self.range.has_default_ceiling

    def check_complexity(self, k: int) -> None:
        if not self.range.floor:
            raise ComplexityError(NO_FLOOR.format(why=self.range.origin))
        if not k:
            require_ceiling(self.range.ceiling)

    def noise_complexity(self, k: int, nobs: float) -> float:
        return sigma_complexity(k, nobs, *self._bounds)

    def _widths(self, sample: Sample) -> Array:
        """Of the outcome range at each design point."""
        if self._width is None:
            raise NotApplicableError(
                "Compression gain needs the outcomes' range. Define outcome_range in the class."
            )
        if self.ends is None:
            return _spread(self.spread_hook, sample.design.points)
        return self.ends[1] - self.ends[0]

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        steps = self.steps or DEFAULT_STEPS
        offset = -float(sample.design.counts @ np.log(self._widths(sample) / steps))
        return sample.nobs * np.log(steps), offset

    def entropy(self, sample: Sample) -> float:
        design = sample.design
        spread = _spread(self.spread_hook, design.points)
        sample.require_outcomes()
        sigma = _saturated_sigma(sample, spread[design.point_of_row])
        if isinstance(sigma, float) and sample.nobs < REPEATS * np.count_nonzero(design.counts):
            sigma = "design points repeat too little"
        if isinstance(sigma, str):
            raise DataError(
                f"Completeness needs the outcomes' entropy, but {sigma}. Pass entropy=, in "
                "nats per observation."
            )
        log_spread = np.average(np.log(spread), weights=design.counts)
        return float(0.5 * (1 + np.log(2 * np.pi * sigma**2)) + log_spread)

    def _baseline(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Each row's lower end and range, in units of its spread; and the spread."""
        design, (low, high) = sample.design, self.outcome_range(sample)
        spread = _spread(self.spread_hook, design.points)
        low, width, spread = np.array([low / spread, (high - low) / spread, spread])[
            :, design.point_of_row
        ]
        return low, width, spread

    def baseline_loglike(self, sample: Sample) -> float:
        """The baseline predicts the same place in every row's outcome range."""
        (low, width, spread), weights = self._baseline(sample), sample.weights
        above = sample.require_outcomes() / spread - low
        share = np.clip(weights @ (width * above) / (weights @ width**2 or 1), 0, 1)
        return self._loglike(above - share * width, spread, weights)

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        outcomes, spread = sample.require_outcomes(), self._baseline(sample)[2]
        errors = outcomes - np.average(outcomes, weights=sample.weights / spread**2)
        return self._loglike(errors / spread, spread, sample.weights), 1 + len(
            self.noise_parameters
        )

    def _loglike(self, errors: Array, spread: Array, weights: Array) -> float:
        sigma = np.clip(
            np.sqrt(np.average(errors**2, weights=weights)), self.range.floor, self.range.of_fits[1]
        )
        sigma = sigma or SMALLEST_SIGMA
        return float(weights @ (stats.norm.logpdf(errors, scale=sigma) - np.log(spread)))

    def baseline_complexity(self, sample: Sample, method: str) -> float:
        self.check_complexity(1)
        length = np.sqrt(sample.weights @ self._baseline(sample)[1] ** 2)
        if method == "nml":
            return steiner_nml(np.array([1, length]), sample.nobs, *self._bounds)
        with np.errstate(divide="ignore"):
            return float(
                np.log(length / np.sqrt(2 * np.pi)) + self.noise_complexity(1, sample.nobs)
            )

    def priority(self, sample: Sample) -> float:
        return 1 + 2 * (self.ends is not None) + (1 - 1 / len(sample.design.counts))

    def notes(self, sample: Sample) -> list[str]:
        notes, is_sparse = [str(self.range)], sample.nobs < REPEATS * len(sample.design.counts)
        if self.range.is_saturated and self.range.floor and is_sparse:
            notes.append(
                "Few design points repeat, so the saturated floor is too low. Prefer steps= or "
                "sigma=(floor, ceiling)."
            )
        return notes


def _spread(hook: Hook | None, columns: Columns) -> Array:
    shape = (max(map(len, columns.values()), default=1),)
    return as_rows(hook(columns), shape, hook.name) if hook else np.ones(shape)


def _declared_range(hooks: Hooks, design: Design) -> tuple[Array, Array] | None:
    if (given := getattr(hooks.instance, "outcome_range", None)) is None:
        return None
    hook = hooks.get("outcome_range") if callable(given) else None
    ends = as_pair(hook(design.points) if hook else given, "outcome_range")
    low, high = (as_rows(end, design.counts.shape, "outcome_range") for end in ends)
    if not (np.isfinite(high - low) & (high > low)).all():
        raise MDLError("outcome_range must give finite ends (lower, upper), lower first.")
    return low, high


def _saturated_sigma(sample: Sample, spread: Array) -> float | str:
    """The noise level around each design point's own mean, or the reason why there is none."""
    design, weights = sample.design, sample.weights
    if sample.outcomes is None:
        return "there are no outcomes"
    if design.counts.max() <= 1:
        return "no design point repeats"
    scaled = sample.outcomes / spread
    means = np.bincount(design.point_of_row, weights * scaled) / np.maximum(design.counts, 1)
    sigma = np.sqrt(np.average((scaled - means[design.point_of_row]) ** 2, weights=weights))
    is_noise = sigma > _ROUNDING * np.abs(scaled).max()
    return float(sigma) if is_noise else "repeated design points have equal outcomes"


def _lowest_saturated_sigma(sample: Sample, spread: Array) -> float | str:
    """Where sigma has covariates, each of their values has a saturated model of its own."""
    if not (names := parts_of(covariates_of("sigma"), sample.columns)) or sample.outcomes is None:
        return _saturated_sigma(sample, spread)
    codes = row_codes([sample.columns[name] for name in names.values()], len(sample))[0]
    found = []
    for rows in pd.Series(codes).groupby(codes).indices.values():
        if isinstance(sigma := _saturated_sigma(sample.take(rows), spread[rows]), str):
            return f"for some values of its covariates {sigma}"
        found.append(sigma)
    return min(found)


def _units(
    sample: Sample, spread: Array, ends: Any, saturated: float | str, has_spread: bool
) -> tuple[float | None, float]:
    """Outcomes in other units than the theory's must not be fitted under a ceiling that binds."""
    if ends is not None:
        low, high = (end[sample.design.point_of_row] for end in ends)
    width = 1.0 if ends is None else float(((high - low) / spread).max())
    if sample.outcomes is None:
        return width, width
    scaled = sample.outcomes / spread
    middle = (
        np.average(scaled, weights=sample.weights) if ends is None else (low + high) / (2 * spread)
    )
    errors = scaled - middle
    deviation = np.sqrt(np.average(errors**2, weights=sample.weights))
    # With a spread but no range, the outcomes' level says nothing about their noise.
    is_wide = deviation > 1.5 * width if ends else deviation > width and not has_spread
    if is_wide or (isinstance(saturated, float) and saturated >= width):
        return width if ends else None, float(max(np.ptp(scaled), np.abs(errors).max()))
    return width, width
