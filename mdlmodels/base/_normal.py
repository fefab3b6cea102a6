"""Models of a number: a theory's prediction plus normal noise."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mdlmodels._errors import (
    ComplexityError,
    DataError,
    DataWarning,
    MDLError,
    NotApplicableError,
    warn,
)
from mdlmodels.base._columns import rows_error
from mdlmodels.base._hooks import Hook, as_rows, checked_formula, result_shape
from mdlmodels.base._model import MDLModel
from mdlmodels.base._sigma import NO_FLOOR, SigmaRange, sigma_range
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._likelihood import Formula
from mdlmodels.numerics._normal import SPREAD, Derivatives, NormalLikelihood, sigma_complexity
from mdlmodels.numerics._parameters import Parameter, as_count, as_pair

_DEFAULT_STEPS = 100


class NormalModel(MDLModel):
    """A theory that predicts a number: ``y = mean + sigma * spread * standard normal``.

    A subclass declares `design` and `parameters` and writes ``mean``. It may add
    ``spread`` (the noise's scale by row), ``outcome_range`` (a pair of lower and upper ends) and
    ``derivatives`` (of the mean, as a dict by parameter). Without ``outcome_range``, outcomes
    are taken to span one unit of the spread.

    Parameters
    ----------
    sigma : float, (floor, ceiling) or ("saturated", ceiling), optional
        Fix the noise, or give its range. Without it the floor comes from `steps` or, failing
        that, from the saturated model where design points repeat.
    steps : int, optional
        Outcomes were recorded on this many steps of their range.

    See `MDLModel` for the other options.

    Examples
    --------
    >>> class Power(mdl.NormalModel):
    ...     design = ("t",)
    ...     parameters = (mdl.Parameter("c", 0, 1), mdl.Parameter("r", 0, np.inf))
    ...
    ...     def mean(self, t, c, r):
    ...         return c * (1 + t) ** -r
    >>> round(Power.from_formula("~ t", {"t": range(1, 11)}, sigma=0.05).comp(), 2)
    4.02
    """

    options: ClassVar[Mapping[str, Any]] = {"sigma": None, "steps": None}
    sigma: Any
    steps: int | None
    _is_continuous = True
    _sigma: SigmaRange
    _width: float | None
    _default_ceiling: float

    @property
    def sigma_range(self) -> tuple[float, float]:
        """The floor and the ceiling of sigma. They are equal if it is fixed."""
        return self._sigma.floor, self._sigma.ceiling

    def _configure(self) -> None:
        if self.steps is not None:
            self.steps = as_count(self.steps, "steps", 2)
        if any(parameter.name == "sigma" for parameter in self._declared()):
            raise MDLError(
                f"{type(self).__name__} declares 'sigma', which a NormalModel adds itself. "
                "Leave it out, or rename the parameter."
            )
        # sigma may be restricted like any parameter.
        for option in ("fixed", "bounds"):
            given = self._restrictions[option]
            if isinstance(given, dict) and "sigma" in given:
                if self.sigma is not None:
                    raise DataError(f"sigma is given twice, by {option}= and otherwise. Keep one.")
                self.sigma = given.pop("sigma")

    def _prepare(self, restrictions: Mapping[str, Any]) -> Mapping[str, Any]:
        sample = self._sample
        design = sample.design
        spread = self._spread(design.points)
        if (bad := ~(np.isfinite(spread) & (spread > 0))[design.point_of_row]).any():
            problem = "the noise's scale must be positive and finite. Drop these rows."
            raise rows_error("spread", spread[design.point_of_row], sample.index, bad, problem)
        ends = self._declared_range()
        width: float | None = 1.0 if ends is None else float(((ends[1] - ends[0]) / spread).max())
        ceiling = width or 1.0
        saturated: float | str = "there are no outcomes"
        if sample.outcomes is not None:
            scaled = sample.outcomes / spread[design.point_of_row]
            if ends is not None:
                errors = scaled - ((ends[0] + ends[1]) / (2 * spread))[design.point_of_row]
            else:
                errors = scaled - np.average(scaled, weights=sample.weights)
            saturated = self._saturated_sigma(scaled)
            # Outcomes in other units must not be fitted against a ceiling that binds.
            is_wide = (
                np.sqrt(np.average(errors**2, weights=sample.weights))
                > (1 if ends is None else 1.5) * ceiling
            )
            if ends is None and self._hook("spread"):
                is_wide = False  # the outcomes' level says nothing about their noise
            if is_wide or (isinstance(saturated, float) and saturated >= ceiling):
                ceiling = float(max(np.ptp(scaled), np.abs(errors).max()))
                width = None if ends is None else width
        if hasattr(self, "_sigma"):  # a part of a sample keeps the whole's units
            width, ceiling = self._width, self._default_ceiling
        self._width, self._default_ceiling = width, ceiling
        self._sigma = sigma_range(self.sigma, self.steps, width, ceiling, saturated)
        return restrictions

    def _saturated_sigma(self, scaled: Array) -> float | str:
        design, weights = self._sample.design, self._sample.weights
        if design.counts.max() <= 1:
            return "no design point repeats"
        means = np.bincount(design.point_of_row, weights * scaled) / np.maximum(design.counts, 1)
        sigma = np.sqrt(np.average((scaled - means[design.point_of_row]) ** 2, weights=weights))
        is_noise = sigma > 1e-10 * np.abs(scaled).max()
        return float(sigma) if is_noise else "repeated design points have equal outcomes"

    def _inspect(self) -> None:
        sample, ends = self._sample, self._declared_range()
        self._formula_hook()
        if ends is None or sample.outcomes is None:
            return
        low, high = (end[sample.design.point_of_row] for end in ends)
        excess = np.maximum(low - sample.outcomes, sample.outcomes - high) / (high - low)
        outside, far = (np.average(excess > gap, weights=sample.weights) for gap in (1e-9, 1))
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
                "code for missing values must be NaN.",
                DataWarning,
            )

    def _spread(self, columns: Columns) -> Array:
        hook = self._hook("spread")
        shape = (max(map(len, columns.values()), default=1),)
        return as_rows(hook(columns), shape, hook.name) if hook else np.ones(shape)

    def _declared_range(self) -> tuple[Array, Array] | None:
        """The ends of the outcome range at each design point, if the theory gives them."""
        design, given = self._sample.design, getattr(self, "outcome_range", None)
        if given is None:
            return None
        hook = self._hook("outcome_range") if callable(given) else None
        ends = as_pair(hook(design.points) if hook else given, "outcome_range")
        low, high = (as_rows(end, design.counts.shape, "outcome_range") for end in ends)
        if not (np.isfinite(high - low) & (high > low)).all():
            raise MDLError("outcome_range must give finite ends (lower, upper), lower first.")
        return low, high

    def _outcome_ends(self) -> tuple[Array, Array]:
        """The declared range; else (0, 1) for outcomes that suit it, or the observed one."""
        if ends := self._declared_range():
            return ends
        outcomes, shape = self._sample.outcomes, self._sample.design.counts.shape
        if outcomes is None or (self._width and np.mean(np.abs(outcomes - 0.5) <= 0.5) > 0.5):
            return np.zeros(shape), np.ones(shape)
        return np.full(shape, outcomes.min()), np.full(shape, outcomes.max())

    def _with_extra_columns(self, columns: Columns) -> Columns:
        return {**columns, SPREAD: self._spread(columns)}

    def _formula_hook(self) -> Hook:
        return self._required_hook("mean", "the predicted outcome")

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> NormalLikelihood:
        assert hook is not None

        def mean(values: Values, columns: Columns) -> Array:
            return as_rows(hook(values, columns), result_shape(values, columns), hook.name)

        formula = checked_formula(mean, values, columns, hook.name)
        # A saturated floor cannot bind, and a fold or a resample has another.
        floor = 0.0 if self._sigma.is_saturated else self._sigma.floor
        derivatives = self._derivatives(mean, values, columns) if formula is mean else None
        return NormalLikelihood(formula, floor, self._sigma.ceiling, derivatives)

    def _derivatives(self, mean: Formula, values: Values, columns: Columns) -> Derivatives | None:
        """The analytic derivatives, checked against finite differences."""
        attached = self._hook("derivatives", with_parameters=True)
        if attached is None:
            return None
        hook, names = self._detached(attached), [*self._space.names, *self._space.tied]

        def derivatives(values: Values, columns: Columns) -> dict[str, Array]:
            given, shape = hook(values, columns), result_shape(values, columns)
            if absent := [name for name in names if name not in given]:
                raise MDLError(f"{hook.name} must return a dict with an entry for {absent[0]!r}.")
            return {name: as_rows(given[name], shape, hook.name) for name in names}

        plain = {name: v for name, v in values.items() if name[:4] != "log_" or name in names}
        for name, slope in derivatives(values, columns).items():
            step = 1e-6 * (np.abs(values[name]) + 1e-6)
            above, below = (mean(plain | {name: values[name] + s}, columns) for s in (step, -step))
            gap = np.abs(above - below - 2 * step * slope)
            if (gap > 1e-3 * np.abs(above - below) + 1e-11 * (1 + np.abs(above))).mean() > 0.1:
                raise MDLError(
                    f"{hook.name} disagrees with the mean's finite differences in {name!r}. "
                    "Correct it, or remove the hook."
                )
        return derivatives

    def _noise_parameters(self) -> tuple[Parameter, ...]:
        return () if self._sigma.is_fixed else (Parameter("sigma", *self.sigma_range),)

    def _check_complexity(self) -> None:
        if not self._sigma.floor:
            raise ComplexityError(NO_FLOOR.format(why=self._sigma.origin))
        if np.isinf(self._sigma.ceiling) and not self._space.free:
            raise ComplexityError(
                "The complexity is infinite as sigma grows. Give it a finite ceiling, with "
                "sigma=(floor, ceiling)."
            )

    def _noise_complexity(self, k: int, nobs: float) -> float:
        return sigma_complexity(k, nobs, *self.sigma_range)

    @property
    def _complexity_uses_outcomes(self) -> bool:
        return self._sigma.is_saturated

    def _with_domain_frozen(self) -> MDLModel:
        return self._with(sigma=self.sigma_range) if self._sigma.is_saturated else self

    def _predictions(self, values: Values, columns: Columns) -> Array:
        hook = self._formula_hook()
        return as_rows(hook(values, columns), result_shape(values, columns), hook.name)[0]

    def _uniform_code(self) -> tuple[float, float]:
        design, steps = self._sample.design, self.steps or _DEFAULT_STEPS
        if self._width is None:
            raise NotApplicableError(
                "Compression gain needs the outcomes' range. Define outcome_range in the class."
            )
        ends = self._declared_range()
        widths = self._spread(design.points) if ends is None else ends[1] - ends[0]
        return self.nobs * np.log(steps), -float(design.counts @ np.log(widths / steps))

    def _entropy(self) -> float:
        design = self._sample.design
        spread = self._spread(design.points)
        sigma = self._saturated_sigma(self._sample.require_outcomes() / spread[design.point_of_row])
        if isinstance(sigma, float) and self.nobs < 2 * np.count_nonzero(design.counts):
            sigma = "design points repeat too little"
        if isinstance(sigma, str):
            raise DataError(
                f"Completeness needs the outcomes' entropy, but {sigma}. Pass entropy=, in "
                "nats per observation."
            )
        log_spread = np.average(np.log(spread), weights=design.counts)
        return float(0.5 * np.log(2 * np.pi * np.e * sigma**2) + log_spread)

    def _baseline(self) -> MDLModel:
        sample, design = self._sample, self._sample.design
        columns = np.column_stack([*self._outcome_ends(), self._spread(design.points)])
        sigma = self._sigma
        return _ConstantMean(
            pd.Series(sample.outcomes, sample.index),
            columns[design.point_of_row],
            freq_weights=sample.weights,
            sigma=sigma.floor if sigma.is_fixed else self.sigma_range,
        )

    def _scale_priority(self) -> float:
        has_range = getattr(self, "outcome_range", None) is not None
        return 1 + 2 * has_range + (1 - 1 / len(self._sample.design.counts))

    def _family_notes(self) -> list[str]:
        notes, counts = [str(self._sigma)], self._sample.design.counts
        if self._sigma.is_saturated and self._sigma.floor and self.nobs < 2 * len(counts):
            notes.append(
                "Few design points repeat, so the saturated floor is too low. Prefer steps= or "
                "sigma=(floor, ceiling)."
            )
        return notes


class _ConstantMean(NormalModel):
    """The same place in every row's outcome range."""

    design = ("low", "high", "scale")
    parameters = (Parameter("share", 0, 1),)

    def mean(self, low: Array, high: Array, share: Array) -> Array:
        return low + share * (high - low)

    def spread(self, scale: Array) -> Array:
        return scale
