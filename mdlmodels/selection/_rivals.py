"""Rival models as users pass them, and how criteria rank them."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.data._sample import require_same_data
from mdlmodels.data._units import Units
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.results._measures import kernel_of, require_same_coding
from mdlmodels.results._summaries import chance_notes, family_notes
from mdlmodels.theories._from_statsmodels import as_rival

#: With fewer, no model can be expected to beat chance.
_ENOUGH_CHOICES = 30


def named(models: Any) -> dict[Any, Any]:
    """Models or results by name. In a list, each is named for its class."""
    if isinstance(models, Mapping):
        items = {name: as_rival(item) for name, item in models.items()}
    elif (
        isinstance(models, Iterable)
        and not isinstance(models, str)
        and not hasattr(models, "model")
    ):
        listed = [as_rival(item) for item in models]
        found = [kernel_of(item, "Each of the models") for item in listed]
        classes = Counter(kernel.name for kernel in found)
        items = {}
        for item, kernel in zip(listed, found, strict=True):
            name = kernel.name
            if classes[name] > 1:
                name += f"({', '.join(kernel.space.names)})"
            numbered = (name + f" #{i}" * (i > 1) for i in range(1, len(listed) + 1))
            items[next(label for label in numbered if label not in items)] = item
    else:
        raise DataError(f"models must be a dict or a list of models, not {models!r}.")
    if not items:
        raise DataError("There are no models. Pass a dict or a list with at least one.")
    return items


def kernels_of(items: Mapping[Any, Any], *, same_data: bool = True) -> dict[Any, Kernel]:
    kernels = {name: kernel_of(item, str(name)) for name, item in items.items()}
    require_same_coding(kernels)
    if same_data:
        require_same_data({name: kernel.sample for name, kernel in kernels.items()})
    return kernels


def rival_notes(rivals: Mapping[Any, Kernel], by_group: bool = False) -> dict[Any, list[str]]:
    return {name: family_notes(kernel, by_group) for name, kernel in rivals.items()}


def data_notes(rivals: Iterable[Kernel]) -> list[str]:
    """What was changed in the data of any rival, or looks wrong with them."""
    ordered = sorted(rivals, key=lambda kernel: -kernel.sample.dropped)
    remarks = (remark for kernel in ordered for remark in kernel.sample.remarks)
    return list(dict.fromkeys([*ordered[0].sample.notes(), *remarks]))


def check_chance(rivals: Mapping[Any, Kernel], shortest: float) -> list[str]:
    problem = next(iter(rivals.values())).reference
    notes = chance_notes(problem, shortest)
    if notes and problem.sample.nobs >= _ENOUGH_CHOICES:
        warn(notes[0], DataWarning)
    return notes


def fold_count(folds: Any) -> int | None:
    return None if folds is None else as_count(folds, "folds (None skips them)", 2)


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


def check_commensurable(rivals: Mapping[Any, Kernel], rangeless: Container[Any] = ()) -> list[str]:
    """Notes on rivals whose numbers are not on one footing. The `rangeless` COMPs use no range."""
    notes = []
    if {True, False} <= set(map(_is_continuous, rivals.values())):
        notes.append(
            "Some models give densities and others probabilities. These compare only if the "
            "outcomes are whole numbers and the noise is well above 1."
        )
        warn(notes[-1], DataWarning)
    ranges = {
        s for n, kernel in rivals.items() if n not in rangeless for s in kernel.sigmas.values()
    }
    if len({(f"{p.lower:.6g}", f"{p.upper:.6g}") for p in ranges}) > 1:
        notes.append("The models have different ranges for sigma, which shifts their COMP.")
    return notes


def _is_continuous(kernel: Kernel) -> bool | None:
    return not kernel.family.is_per_subject and kernel.reference.likelihood.is_continuous


def whole_subjects(rivals: Mapping[Any, Kernel]) -> Array | None:
    """Each row's subject, if some rival's units are subjects, which must be held out whole."""
    units = (kernel.units.unit_of_row for kernel in rivals.values())
    return min((unit for unit in units if unit is not None), key=np.max, default=None)


def common_units(rivals: Iterable[Kernel], clusters: Array | None) -> Units:
    """What folds and resamples keep whole. The clusters may split no rival's units."""
    return [kernel.units.joined(clusters) for kernel in rivals][0]
