"""A complexity with its error."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mdlmodels._errors import unknown
from mdlmodels.storage._saveable import Saveable

METHOD_NAMES = {
    "fia": "Rissanen's approximation (FIA)",
    "nml": "the Shtarkov sum or integral (NML)",
    "rnml": "the renormalised NML",
}


@dataclass(frozen=True)
class Complexity(Saveable):
    """COMP in nats, and how far to trust it.

    Attributes
    ----------
    value : float
    error : float
        An estimate of the numerical error of `value`: a cautious one for FIA, a standard error
        for a sampled NML, and zero for an exact one.
        It does not cover FIA's distance from the NML.
    method : {"fia", "nml", "rnml"}
    notes : tuple of str
        How the value was found, and signs that it misleads.
    effective_sample_size : float or None
        Of a sampled NML.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> found = model.complexity()
    >>> round(found.value, 2), found.method
    (7.34, 'fia')
    """

    value: float
    error: float
    method: str
    notes: tuple[str, ...] = ()
    effective_sample_size: float | None = None
    #: What an `ApproximationWarning` says of this value, if anything.
    _doubt: str = ""

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return (
            f"Complexity(value={self.value:.4f}, error={self.error:.2g}, "
            f"method={self.method!r}, notes={self.notes!r})"
        )

    def _recipe(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _restore(self, recipe: dict[str, Any]) -> None:
        vars(self).update({field.name: recipe[field.name.lstrip("_")] for field in fields(self)})


def doubt_of(found: Complexity | str) -> str:
    """A reason for having no complexity has no doubt either."""
    return "" if isinstance(found, str) else found._doubt  # noqa: SLF001


def margin_of(found: Complexity | str) -> float:
    """An error that the true one is unlikely to exceed."""
    if isinstance(found, str):
        return 0.0
    return found.error * (1 if found.effective_sample_size is None else 2)


def in_unit(nats: Any, unit: str) -> Any:
    if unit not in ("nats", "bits"):
        raise unknown("unit", unit, ("nats", "bits"))
    return nats / float(np.log(2)) if unit == "bits" else nats
