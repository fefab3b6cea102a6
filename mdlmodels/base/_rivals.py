"""Rival models as users pass them, and how criteria rank them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.base._measures import model_of
from mdlmodels.base._model import MDLModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parameters import as_count

CRITERIA = ("mdl", "aic", "bic", "cv")
#: Fits are found to about 1e-6 in log-likelihood, so closer values than this are a tie.
_TIE = 1e-5


def named(models: Any) -> dict[Any, Any]:
    """Models or results by name. In a list, each is named for its class."""
    if isinstance(models, Mapping):
        items = dict(models)
    elif (
        isinstance(models, Iterable)
        and not isinstance(models, str)
        and not hasattr(models, "model")
    ):
        listed = list(models)
        found = [model_of(item, "Each of the models") for item in listed]
        classes = Counter(type(model).__name__ for model in found)
        items = {}
        for item, model in zip(listed, found, strict=True):
            name = type(model).__name__
            if classes[name] > 1:
                name += f"({', '.join(model._space.names)})"
            items[
                next(
                    n
                    for i in range(1, len(listed) + 1)
                    if (n := name + f" #{i}" * (i > 1)) not in items
                )
            ] = item
    else:
        raise DataError(f"models must be a dict or a list of models, not {models!r}.")
    if not items:
        raise DataError("There are no models. Pass a dict or a list with at least one.")
    return items


def models_of(items: Mapping[Any, Any]) -> dict[Any, MDLModel]:
    return {name: model_of(item, str(name)) for name, item in items.items()}


def fold_count(folds: Any) -> int | None:
    return None if folds is None else as_count(folds, "folds (None skips them)", 2)


def best(values: Array) -> Array:
    """Which entries along the last axis are lowest, ties included. NaN never is."""
    lowest = np.where(np.isnan(values), np.inf, values).min(axis=-1, keepdims=True)
    return np.isfinite(values) & (values <= lowest + _TIE + 1e-12 * np.abs(lowest))


def shares(values: Array) -> Array:
    """One win along the last axis, shared equally among ties."""
    winners = best(values)
    return winners / np.maximum(winners.sum(axis=-1, keepdims=True), 1)


def criteria(llf: Array, comp: Array, k: Array, nobs: Any, cv: Any) -> dict[str, Array]:
    return {"mdl": comp - llf, "aic": 2 * (k - llf), "bic": k * np.log(nobs) - 2 * llf, "cv": cv}


def shared_notes(by_model: Mapping[Any, Iterable[str]]) -> list[str]:
    """Each sentence once, with the models that it concerns unless that is all of them."""
    holders: dict[str, list[Any]] = {}
    for name, notes in by_model.items():
        for note in dict.fromkeys(notes):
            holders.setdefault(note, []).append(name)
    return [
        note if len(names) == len(by_model) else f"{listing(names)}: {note}"
        for note, names in holders.items()
    ]


def check_commensurable(models: Mapping[Any, MDLModel]) -> list[str]:
    """Notes on rivals whose numbers are not on the same footing."""
    notes = []
    if {True, False} <= {model._is_continuous for model in models.values()}:
        notes.append(
            "Some models give densities and others probabilities. These compare only if the "
            "outcomes are whole numbers and the noise is well above 1."
        )
        warn(notes[-1], DataWarning)
    ranges = {p for model in models.values() for p in model._noise_parameters()}
    if len({(f"{p.lower:.6g}", f"{p.upper:.6g}") for p in ranges}) > 1:
        notes.append("The models have different ranges for sigma, which shifts their COMP.")
    return notes
