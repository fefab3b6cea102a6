"""Rival models as users pass them, and how criteria rank them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, NotApplicableError, listing, warn
from mdlmodels.data._sample import require_same_data
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem
from mdlmodels.results._measures import problem_of, require_same_coding
from mdlmodels.results._summaries import chance_notes, family_notes

#: With fewer, no model can be expected to beat chance.
_ENOUGH_CHOICES = 30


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
        found = [problem_of(item, "Each of the models") for item in listed]
        classes = Counter(problem.theory.name for problem in found)
        items = {}
        for item, problem in zip(listed, found, strict=True):
            name = problem.theory.name
            if classes[name] > 1:
                name += f"({', '.join(problem.space.names)})"
            numbered = (name + f" #{i}" * (i > 1) for i in range(1, len(listed) + 1))
            items[next(label for label in numbered if label not in items)] = item
    else:
        raise DataError(f"models must be a dict or a list of models, not {models!r}.")
    if not items:
        raise DataError("There are no models. Pass a dict or a list with at least one.")
    return items


def problems_of(items: Mapping[Any, Any], *, same_data: bool = True) -> dict[Any, Problem]:
    problems = {name: problem_of(item, str(name)) for name, item in items.items()}
    require_same_coding(problems)
    if same_data:
        require_same_data({name: problem.sample for name, problem in problems.items()})
    return problems


def rival_notes(rivals: Mapping[Any, Problem], by_group: bool = False) -> dict[Any, list[str]]:
    return {name: family_notes(problem, by_group) for name, problem in rivals.items()}


def data_notes(rivals: Iterable[Problem]) -> list[str]:
    """What was changed in the data of any rival, or looks wrong with them."""
    ordered = sorted(rivals, key=lambda problem: -problem.sample.dropped)
    remarks = (remark for problem in ordered for remark in problem.sample.remarks)
    return list(dict.fromkeys([*ordered[0].sample.notes(), *remarks]))


def check_chance(rivals: Mapping[Any, Problem], shortest: float) -> list[str]:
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


def check_commensurable(rivals: Mapping[Any, Problem]) -> list[str]:
    """Notes on rivals whose numbers are not on the same footing."""
    notes = []
    if {True, False} <= set(map(_is_continuous, rivals.values())):
        notes.append(
            "Some models give densities and others probabilities. These compare only if the "
            "outcomes are whole numbers and the noise is well above 1."
        )
        warn(notes[-1], DataWarning)
    ranges = {sigma for problem in rivals.values() if (sigma := problem.family.estimated_sigma)}
    if len({(f"{p.lower:.6g}", f"{p.upper:.6g}") for p in ranges}) > 1:
        notes.append("The models have different ranges for sigma, which shifts their COMP.")
    return notes


def _is_continuous(problem: Problem) -> bool | None:
    return not problem.family.is_per_subject and problem.likelihood.is_continuous


def is_mixture(problem: Problem) -> bool:
    return problem.reference is not problem


def whole_subjects(rivals: Mapping[Any, Any]) -> Array | None:
    """Each row's subject, if a rival is a mixture and so needs its subjects held out whole."""
    found = [problem.subject_of_row for problem in rivals.values() if is_mixture(problem)]
    return min(found, key=np.max, default=None)


def refuse_mixtures(rivals: Mapping[Any, Problem], instead: str) -> None:
    for name in (name for name, problem in rivals.items() if is_mixture(problem)):
        raise NotApplicableError(f"{name} is a mixture. {instead}")
