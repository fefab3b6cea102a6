"""What a family of distributions owes the library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mdlmodels._errors import NotApplicableError
from mdlmodels.data._columns import to_numbers
from mdlmodels.data._labels import decode
from mdlmodels.data._sample import Sample
from mdlmodels.families._hooks import Hook, Hooks
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.numerics._arrays import Array, Columns
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace


@dataclass(frozen=True)
class Coding:
    """What a description length is the length of. Lengths compare only if that is the same."""

    words: str
    #: Such as each row's censoring points.
    details: Sequence[Array] = ()

    def matches(self, other: "Coding") -> bool:
        return self.words == other.words and all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-12)
            for a, b in zip(self.details, other.details, strict=True)
        )


@dataclass(frozen=True)
class Family(ABC):
    """One kind of outcome, under a model's options.

    It reads the outcomes, and knows their noise and their uniform code. Bound to a theory's
    prediction it gives a `Likelihood`: the log density, the information and draws.
    """

    default_method: ClassVar[str] = "fia"
    #: Whether each row is a subject with parameters of its own. Such a family is a `ProfileFamily`.
    is_per_subject: ClassVar[bool] = False
    #: Whether outcomes are choices, which a model should predict better than guesses do.
    is_choice: ClassVar[bool] = False

    @abstractmethod
    def formula_hook(self, hooks: Hooks) -> Hook | None:
        """The theory's prediction, if it has one apart from its likelihood."""

    @abstractmethod
    def likelihood(
        self, hooks: Hooks, space: ParameterSpace, sample: Sample, probe: Probe
    ) -> Likelihood:
        """The family bound to the theory, whose hooks are checked on `probe`."""

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any] | None]:
        """Outcomes as numbers, with NaN for missing ones; and the labels that they stand for."""
        return to_numbers(column, label), None

    def decode(self, drawn: Array, columns: Columns) -> Array:
        """Outcomes that were drawn on these rows, as the user writes them."""
        return drawn if self.alternatives is None else decode(drawn, self.alternatives)

    def observations(self, sample: Sample) -> Sample:
        """The rows of the user's table, arranged so that each is one observation."""
        return sample

    def on(self, sample: Sample, hooks: Hooks, settings: Mapping[str, Any]) -> Self:
        """The family with whatever it derives from a sample."""
        return self

    def inspect(self, sample: Sample) -> None:
        """Warn of data that look like a mistake."""
        return

    def with_own_columns(self, columns: Columns) -> Columns:
        """The design columns, and any that the family needs. There is always one."""
        return columns or {"_point": np.zeros(1)}

    @property
    def is_latent(self) -> bool:
        """Whether the predictions are of a number that the outcomes show only in part."""
        return False

    @property
    def alternatives(self) -> Sequence[Any] | None:
        """The possible outcomes, if the predictions are their probabilities."""
        return None

    def outcome_range(
        self, sample: Sample, *, declared: bool = False
    ) -> tuple[Array, Array] | None:
        """The ends of a number's range at each design point; if `declared`, only the theory's."""
        return None

    @property
    def noise_parameters(self) -> tuple[Parameter, ...]:
        """The family's parameters whose best values follow from the loss."""
        return ()

    @property
    def searched_parameters(self) -> tuple[Parameter, ...]:
        """Those that are fitted and integrated along with the theory's."""
        return ()

    @property
    def estimated_sigma(self) -> Parameter | None:
        """Of either kind, with the range that COMP uses."""
        return None

    @property
    def key(self) -> Any:
        """What tells it from another of its class, beyond its columns and its parameters."""
        return None

    def coding(self, sample: Sample) -> Coding | None:
        """None if only the theory's author knows."""
        return Coding("an uncensored outcome")

    def residuals(self, sample: Sample, fitted: Any, scales: Callable[[], Array]) -> Any:
        """Of the rows as given. `scales` gives the noise's standard deviation in each."""
        outcomes = sample.as_given.require_outcomes()
        return (
            np.eye(fitted.shape[1])[outcomes.astype(int)] if fitted.ndim == 2 else outcomes
        ) - fitted

    def for_measures(self, bind: Callable[[], Likelihood], points: Columns) -> Self:
        """With what only the theory's hooks can tell of the possible outcomes."""
        return self

    def baseline(self) -> Self | None:
        """The baseline as a family of one parameter, `share`, where it has no closed form."""
        return None

    @property
    def has_estimated_floor(self) -> bool:
        """Whether the noise's range, and so COMP, depends on the outcomes."""
        return False

    @property
    def has_default_ceiling(self) -> bool:
        """Whether the noise's ceiling was not given, and so holds for COMP but not for fits."""
        return False

    def check_complexity(self, k: int) -> None:
        """Raise if the noise leaves the complexity of k free parameters undefined."""
        return

    def noise_complexity(self, k: int, nobs: float) -> float:
        """What the noise parameters add to the FIA of k others."""
        return 0.0

    def uniform_code(self, sample: Sample) -> tuple[float, float]:
        """The uniform code's length, and what to add to a description length to match it."""
        raise NotApplicableError(
            "Compression gain needs a uniform code, and this model's outcomes have "
            "no finite range. Use completeness() with a baseline and an entropy."
        )

    def entropy(self, sample: Sample) -> float:
        """An estimate of the conditional entropy, per observation."""
        raise NotApplicableError(
            "Completeness needs the outcomes' entropy, which this model cannot "
            "estimate. Pass entropy=, in nats per observation."
        )

    def baseline_loglike(self, sample: Sample) -> float:
        """That of the model that ignores the design."""
        raise NotApplicableError(
            "Completeness needs a baseline, and this model has no default one. "
            "Pass baseline=, a model of the same rows."
        )

    def null_fit(self, sample: Sample, likelihood: Likelihood) -> tuple[float, int]:
        """The log-likelihood of statsmodels' constant-only model, and its number of parameters."""
        raise NotApplicableError(
            "llnull does not apply: this model's family has no one constant-only form. Fit the "
            "model with its slopes fixed at zero."
        )

    def baseline_complexity(self, sample: Sample, method: str) -> float:
        return 0.0

    def priority(self, sample: Sample) -> float:
        """Among rivals, the highest sets the uniform code, the baseline and the entropy."""
        return 0.0

    def notes(self, sample: Sample) -> list[str]:
        """Sentences for the summaries."""
        return []
