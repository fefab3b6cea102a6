"""What a family of models owes the library. The defaults suit a model with its own likelihood."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mdlmodels._errors import NotApplicableError
from mdlmodels.base._columns import to_numbers
from mdlmodels.base._hooks import Hook
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._likelihood import Likelihood
from mdlmodels.numerics._parameters import Parameter

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel


class Family:
    _default_method = "fia"
    #: Whether likelihoods are densities, rather than probabilities; None if unknown.
    _is_continuous: bool | None = None

    #: Why AIC, BIC and cross-validation have no meaning, if they have none.
    _lacks_criteria = ""

    def _configure(self) -> None:
        """Check the options, before the data are read."""

    def _encode(self, column: pd.Series, label: str) -> Array:
        """Outcomes as numbers, with NaN for missing ones."""
        return to_numbers(column, label)

    def _decode(self, outcomes: Array) -> Array:
        """Outcomes as the user writes them."""
        return outcomes

    def _prepare(self, restrictions: Mapping[str, Any]) -> Mapping[str, Any]:
        """Derive what depends on the sample; return the restrictions on the theory's parameters."""
        return restrictions

    def _inspect(self) -> None:
        """Warn of data that look like a mistake."""

    def _with_extra_columns(self, columns: Columns) -> Columns:
        """The design columns, and any that the family needs. There is always one."""
        return columns or {"_point": np.zeros(1)}

    def _formula_hook(self) -> Hook | None:
        return None

    def _likelihood(self, hook: Hook | None, values: Values, columns: Columns) -> Likelihood:
        """The family bound to the theory. `values` and `columns` serve to check the hook."""
        from mdlmodels.base._custom import custom_likelihood

        return custom_likelihood(self, values, columns)  # type: ignore[arg-type]

    def _noise_parameters(self) -> tuple[Parameter, ...]:
        return ()

    def _check_complexity(self) -> None:
        """Raise if the family's own parameters leave the complexity undefined."""
        if self._formula_hook() is None:
            from mdlmodels.base._custom import require_draw

            require_draw(self)

    def _noise_complexity(self, k: int, nobs: float) -> float:
        """What the family's own parameters add to the FIA of k others."""
        return 0.0

    @property
    def _complexity_uses_outcomes(self) -> bool:
        return False

    def _with_domain_frozen(self) -> "MDLModel":
        """The same model, with no part of its domain derived from the outcomes."""
        return self  # type: ignore[return-value]

    def _predictions(self, values: Values, columns: Columns) -> Array:
        """Shape (n,), or (n, alternatives)."""
        raise NotApplicableError(
            f"{type(self).__name__} has no predictions. Define predict(self, params, exog)."
        )

    def _prediction_names(self) -> list[Any] | None:
        return None

    def _uniform_code(self) -> tuple[float, float]:
        """The uniform code's length, and what to add to a description length to match it."""
        raise NotApplicableError(
            f"Compression gain needs a uniform code, and {type(self).__name__}'s outcomes have "
            "no finite range. Use completeness() with a baseline and an entropy."
        )

    def _entropy(self) -> float:
        """An estimate of the conditional entropy, per observation."""
        raise NotApplicableError(
            f"Completeness needs the outcomes' entropy, which {type(self).__name__} cannot "
            "estimate. Pass entropy=, in nats per observation."
        )

    def _baseline(self) -> "MDLModel":
        """The model that ignores the design."""
        raise NotApplicableError(
            f"Completeness needs a baseline, and {type(self).__name__} has no default one. "
            "Pass baseline=, a model of the same rows."
        )

    def _scale_priority(self) -> float:
        """Among rivals, the highest sets the uniform code, the baseline and the entropy."""
        return 0.0

    def _family_notes(self) -> list[str]:
        """Sentences for the summaries."""
        return []
