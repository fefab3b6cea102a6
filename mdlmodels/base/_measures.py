"""The four measures that all fitted models share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mdlmodels._errors import DataError, MDLError
from mdlmodels.base._complexity import Complexity, in_unit
from mdlmodels.numerics._parameters import as_number

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel


class Measures:
    model: "MDLModel"
    llf: float
    nobs: int

    def complexity(self, method: str | None = None, **options: Any) -> Complexity:
        """COMP in nats, with its error and notes. See `MDLModel.complexity`."""
        return self.model.complexity(method, **options)

    def comp(self, method: str | None = None, unit: str = "nats", **options: Any) -> float:
        """COMP, the model's complexity on its design."""
        return self.model.comp(method, unit, **options)

    @property
    def _codes(self) -> int:
        """How often COMP is paid."""
        return 1

    def description_length(
        self, method: str | None = None, per_obs: bool = False, unit: str = "nats"
    ) -> float:
        """``-llf + COMP``: the length of the data's shortest description under the model."""
        length = -self.llf + self._codes * self.comp(method)
        return in_unit(length / self.nobs if per_obs else length, unit)

    def compression_gain(self, method: str | None = None) -> float:
        """The share of the uniform code's length that the model saves.

        A continuous outcome is coded on its recording grid: `steps`, or else 100 steps.
        """
        return compression_gain(self.description_length(method), self._coded_model)

    def completeness(
        self, baseline: Any = None, entropy: float | None = None, method: str | None = None
    ) -> float:
        """The share of the available compression that the model reaches.

        Parameters
        ----------
        baseline : model or results, optional
            Of the same rows. By default, a constant prediction.
        entropy : float, optional
            In nats per observation. By default that of the saturated model, which needs
            repeated design points.
        method : {"fia", "nml"}, optional
        """
        length = self.description_length(method)
        longest, shortest = completeness_scale(self._coded_model, baseline, entropy, method)
        return (longest - length) / (longest - shortest)

    @property
    def _coded_model(self) -> "MDLModel":
        """The pooled model of the rows that the description covers."""
        return self.model


def compression_gain(length: Any, model: "MDLModel") -> Any:
    uniform, offset = model._uniform_code()
    return 1 - (length + offset) / float(uniform)


def completeness_scale(
    model: "MDLModel", baseline: Any, entropy: float | None, method: str | None
) -> tuple[float, float]:
    """The description lengths at which completeness is 0 and 1."""
    per_obs = model._entropy() if entropy is None else as_number(entropy, "entropy")
    if baseline is None:
        baseline = model._baseline()
    else:
        require_same_data({"the model": model, "the baseline": model_of(baseline, "baseline")})
    fitted = baseline if isinstance(baseline, Measures) else baseline.fit(skip_hessian=True)
    longest, shortest = fitted.description_length(method), model.nobs * per_obs
    if not longest > shortest + 1e-9:
        raise DataError(
            f"Completeness is undefined: the baseline's {longest / model.nobs:.4f} nats per "
            f"observation do not exceed the entropy, {per_obs:.4f}, so nothing is left to gain."
        )
    return longest, shortest


def model_of(item: Any, what: str) -> "MDLModel":
    """The model of a model or of its results."""
    model = item.model if isinstance(item, Measures) else item
    if isinstance(model, type) or not hasattr(model, "_sample"):
        is_statsmodels = hasattr(item, "model") or hasattr(item, "endog")
        fix = (
            "Convert fitted statsmodels results with mdl.from_statsmodels(results)."
            if is_statsmodels
            else "Build one with Model.from_formula(formula, data)."
        )
        raise MDLError(f"{what} must be an mdlmodels model or its results, not {item!r}. {fix}")
    return model


def require_same_data(models: "dict[Any, MDLModel]") -> None:
    """Refuse models whose likelihoods are of different rows or outcomes."""
    (first_name, first), *others = models.items()
    for name, model in others:
        a, b = first._sample, model._sample
        if len(a) != len(b) or (a.is_labelled and b.is_labelled and not a.index.equals(b.index)):
            cause = f"different rows ({len(a):,} and {len(b):,}, after dropping incomplete ones)"
        elif not np.array_equal(a.weights, b.weights):
            cause = "rows of different frequencies"
        elif (a.outcomes is None) != (b.outcomes is None) or (
            a.outcomes is not None
            and not np.array_equal(first._decode(a.outcomes), model._decode(b.require_outcomes()))
        ):
            cause = f"different outcomes ({a.outcome_label!r} and {b.outcome_label!r})"
        else:
            continue
        raise DataError(
            f"{first_name} and {name} cannot be compared: they have {cause}. Build every model "
            "from the same outcome and the same complete rows, in the same order."
        )
