"""A model's complexity: the choice of method, the cache, and Rissanen's approximation."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from threading import Lock
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mdlmodels._errors import ApproximationWarning, ComplexityError, DataError, unknown, warn
from mdlmodels.numerics._parameters import as_count, as_number
from mdlmodels.numerics._volume import LARGE_ERROR, Volume, fisher_volume

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

T = TypeVar("T")
METHOD_NAMES = {
    "fia": "Rissanen's approximation (FIA)",
    "nml": "the Shtarkov sum or integral (NML)",
}


@dataclass(frozen=True)
class Complexity:
    """COMP in nats, and how far to trust it.

    Attributes
    ----------
    value : float
    error : float
        The numerical error of `value`: a bound for FIA, a standard error for a sampled NML, and
        zero for an exact one. It does not cover FIA's distance from the NML.
    method : {"fia", "nml"}
    notes : tuple of str
        How the value was found, and signs that it misleads.
    effective_sample_size : float or None
        Of a sampled NML.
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

    @property
    def _margin(self) -> float:
        """An error that the true one is unlikely to exceed."""
        return self.error * (1 if self.effective_sample_size is None else 2)


_CACHE: OrderedDict[Hashable, Any] = OrderedDict()
_CACHE_SIZE = 8192
_CACHE_LOCK = Lock()


def cached(key: Hashable, compute: Callable[[], T]) -> T:
    """Integrals by design. `functools.lru_cache` would keep every model's data alive."""
    with _CACHE_LOCK:
        if key in _CACHE:
            _CACHE.move_to_end(key)
            return _CACHE[key]
    with np.errstate(all="ignore"):
        value = compute()
    with _CACHE_LOCK:
        _CACHE[key] = value
        if len(_CACHE) > _CACHE_SIZE:
            _CACHE.popitem(last=False)
    return value


def in_unit(nats: Any, unit: str) -> Any:
    if unit not in ("nats", "bits"):
        raise unknown("unit", unit, ("nats", "bits"))
    return nats / float(np.log(2)) if unit == "bits" else nats


def resolve_method(model: "MDLModel", method: str | None) -> str:
    if method is None:
        return model._default_method
    if not isinstance(method, str) or method.lower() not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    return method.lower()


def complexity_of(
    model: "MDLModel", method: str | None, *, notes: bool, quiet: bool = False, **options: Any
) -> Complexity:
    """With `notes`, FIA is diagnosed too. With `quiet`, the caller passes on any doubt."""
    method = resolve_method(model, method)
    for name in options:
        if name not in (known := ("tolerance", "seed", "max_draws", "n_jobs", "exact")):
            raise unknown("option of complexity:", name, known)
    if options.get("tolerance") is None:
        options.pop("tolerance", None)
    elif not as_number(options["tolerance"], "tolerance") > 0:
        raise DataError(f"tolerance must be above zero, not {options['tolerance']!r}.")
    if options.get("max_draws") is not None:
        options["max_draws"] = as_count(options["max_draws"], "max_draws", 100)
    result = model._compute_complexity(method, notes, options)
    if result._doubt:
        result = replace(result, notes=(*result.notes, result._doubt))
        if not quiet:
            warn(f"{type(model).__name__}: {result._doubt}", ApproximationWarning)
    return result


def volume_of(model: "MDLModel", tolerance: float = 2e-3, max_draws: int | None = None) -> Volume:
    engine = model._engine

    def compute() -> Volume:
        return fisher_volume(engine.surface, engine.survey, tolerance=tolerance, budget=max_draws)

    return cached(("volume", engine.fingerprint, tolerance, max_draws), compute)


def structural_fia(model: "MDLModel", log_volume: Any, k: int) -> Any:
    """FIA without the family's own parameters, from the volume of the engine's surface."""
    return log_volume + k / 2 * np.log(model._engine.counts.mean() / (2 * np.pi))


def fia(
    model: "MDLModel", tolerance: float = 2e-3, max_draws: int | None = None, **_: Any
) -> Complexity:
    k, volume = len(model._space.free), volume_of(model, tolerance, max_draws)
    value = float(structural_fia(model, volume.log, k) + model._noise_complexity(k, model.nobs))
    if not np.isfinite(value):
        raise ComplexityError("The complexity is not finite. Check the parameters' ranges.")
    doubt = ""
    if volume.doubts:
        doubt = (
            f"COMP = {value:.3f} may be off by more than its error of {volume.error:.2g}: "
            f"{'; '.join(volume.doubts)}. Narrower bounds may help."
        )
    elif volume.error > max(LARGE_ERROR, tolerance):
        doubt = (
            f"COMP = {value:.2f} has a large numerical error, {volume.error:.2g}. Narrower "
            'bounds make the integral easier, and so may method="nml".'
        )
    return Complexity(value, volume.error, "fia", _doubt=doubt)
