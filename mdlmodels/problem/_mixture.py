"""A problem made of problems: each subject is of one *type* throughout.

Its parameters are each type's own, then the shared ones, and then all shares but the last.
Types that are the same problem are of one *kind*.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from mdlmodels._errors import DataError
from mdlmodels.data._columns import row_codes
from mdlmodels.data._sample import Sample
from mdlmodels.data._units import Units
from mdlmodels.families._family import Family
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, blocks
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._subjects import SubjectLikelihood, SubjectPanel
from mdlmodels.problem._theory import Theory


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    given: Mapping[str, Problem]
    subject_of_row: Array
    subjects: pd.Index
    shared: tuple[str, ...]
    #: Makes a new model of a mixture's problem.
    present: Callable[["MixtureProblem"], Any]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def names(self) -> list[str]:
        return list(self.given)

    @cached_property
    def kinds(self) -> list[int]:
        """For each type, the position of the first of its kind."""
        problems = list(self.given.values())
        keys = {
            id(p): (p.fingerprint(), p.space.noise, p.sample.design.point_of_row.tobytes())
            for p in {id(p): p for p in problems}.values()
        }
        listed = [keys[id(problem)] for problem in problems]
        return [listed.index(key) for key in listed]

    @cached_property
    def types(self) -> list[Problem]:
        """With one axis for each shared parameter, the same in all and dependent on no other."""
        problems, first = list(self.given.values()), self.given[min(self.given)].param_map
        axes = {name: first.standing_alone(name) for name in self.shared if name in first.names}

        def aligned(problem: Problem) -> Problem:
            own = problem.param_map
            is_same = all(
                own.standing_alone(n) == axis and not own.scale_sources(own.names.index(n))
                for n, axis in axes.items()
            )
            return problem if is_same else problem.restricted(common_axes=axes)

        found = {kind: aligned(problems[kind]) for kind in set(self.kinds)}
        return [found[kind] for kind in self.kinds]

    def full_name(self, type_name: str, parameter: str) -> str:
        return parameter if parameter in self.shared else f"{type_name}:{parameter}"

    @cached_property
    def space(self) -> ParameterSpace:
        own, order = {}, []
        for name, problem in self.given.items():
            for p in problem.space.estimated:
                lower = 0.0 if p.name == "sigma" and problem.family.has_estimated_floor else p.lower
                full = self.full_name(name, p.name)
                own[full] = Parameter(full, lower, p.upper)
            order += [tuple(self.full_name(name, n) for n in pair) for pair in problem.space.order]
        free = [own[name] for name in sorted(own, key=self.shared.__contains__)]
        free += [Parameter(f"share:{name}", 0, 1) for name in self.names[:-1]]
        pairs: Any = tuple(dict.fromkeys(order))
        return ParameterSpace(tuple(p.name for p in free), tuple(free), {}, {}, pairs, {})

    @cached_property
    def places(self) -> list[Array]:
        """For each type, the positions of its estimated parameters among the mixture's."""
        return [
            np.array(
                [
                    self.space.names.index(self.full_name(name, n))
                    for n in problem.space.estimated_names
                ],
                dtype=int,
            )
            for name, problem in self.given.items()
        ]

    @property
    def size(self) -> int:
        """How many parameters come before the shares."""
        return len(self.space.free) - len(self.given) + 1

    def shares(self, params: Array) -> Array:
        """Of all types, along the last axis."""
        given = params[..., self.size :]
        rest = 1 - given.sum(axis=-1, keepdims=True)
        return np.concatenate([given, np.where(np.abs(rest) < 1e-14, 0, rest)], axis=-1)

    def read(self, params: Any, *, check: bool = False) -> Array:
        point = self.space.read(params, check=check)
        if self.shares(point)[-1] < 0:
            raise DataError(
                f"The shares sum to more than 1, which leaves none for {self.names[-1]}."
            )
        return point

    def with_types(self, types: Mapping[str, Problem]) -> "MixtureProblem":
        return replace(self, given=types)

    @cached_property
    def panel(self) -> SubjectPanel:
        sample = self.sample
        return SubjectPanel(
            np.arange(len(sample)), sample.require_outcomes(), sample.weights, self.subject_of_row
        )

    def likelihoods_of(self, panel: SubjectPanel) -> dict[int, SubjectLikelihood]:
        """By kind."""
        return {kind: SubjectLikelihood(self.types[kind], panel) for kind in set(self.kinds)}

    @cached_property
    def likelihoods(self) -> dict[int, SubjectLikelihood]:
        return self.likelihoods_of(self.panel)

    def type_loglikes(self, rows: Array) -> Array:
        """Of shape (m, types, subjects), for rows of parameters."""
        found = []
        for problem, kind, places in zip(self.types, self.kinds, self.places, strict=True):
            # Finite differences move one type at a time, and leave the others' values equal.
            codes, examples = row_codes(list(rows[:, places].T), len(rows))
            theta = rows[examples][:, places]
            with np.errstate(all="ignore"):
                values = problem.param_map.values_at(theta)
                found.append(
                    self.likelihoods[kind](values, theta[:, len(problem.space.free) :])[codes]
                )
        return np.stack(found, axis=1)

    def joint_loglikes(self, rows: Array) -> Array:
        """The same with the log shares added."""
        with np.errstate(all="ignore"):
            return self.type_loglikes(rows) + np.log(self.shares(rows))[..., None]

    def subject_loglikes(self, rows: Array) -> Array:
        parts = blocks(len(rows), len(self.given) * len(self.subjects), 2_000_000)
        return np.vstack([logsumexp(self.joint_loglikes(rows[part]), axis=1) for part in parts])

    def by_subject(self, labels: Array, option: str) -> Array:
        """Each subject's label, from one for each row."""
        own = np.empty(len(self.subjects), dtype=labels.dtype)
        own[self.subject_of_row] = labels
        if (is_split := own[self.subject_of_row] != labels).any():
            raise DataError(
                f"{option} splits subject {self.subjects[self.subject_of_row[is_split][0]]}, but "
                "in a mixture a subject is one unit. Use the subjects, or groups of whole subjects."
            )
        return own

    # What follows lets a mixture stand wherever only a problem's rows and codes matter.

    def restricted(self, **settings: Any) -> "MixtureProblem":
        """With other `bounds`, by the types' or the mixture's names, or another `noise_range`."""
        types = {}
        for name, own in self.given.items():
            given = (
                dict(settings)
                if own.family.estimated_sigma
                else {n: v for n, v in settings.items() if n != "noise_range"}
            )
            if "bounds" in given:
                ranges = given["bounds"]
                given["bounds"] = {
                    n: ranges[key]
                    for n in own.space.names
                    for key in (n, self.full_name(name, n))
                    if key in ranges
                }
            types[name] = own.restricted(**given)
        return self.with_types(types)

    def for_new_outcomes(self) -> "MixtureProblem":
        return self.with_types({name: own.for_new_outcomes() for name, own in self.given.items()})

    def units(self, clusters: Array | None) -> Units:
        if clusters is not None:
            self.by_subject(clusters, "groups")
        return self.sample.units.joined(self.subject_of_row if clusters is None else clusters)

    def limits(self) -> Array:
        found = self.space.bounds
        for own, places in zip(self.given.values(), self.places, strict=True):
            found[:, places[: len(own.space.free)]] = own.limits()
        return found

    @cached_property
    def reference(self) -> Problem:
        """The type that sets the uniform code, the baseline and the entropy."""
        by_name = [self.given[name] for name in sorted(self.given)]
        return max(by_name, key=lambda problem: problem.measured.priority(problem.sample))

    @cached_property
    def theory(self) -> Theory:
        return replace(self.reference.theory, title="Mixture")

    @property
    def sample(self) -> Sample:
        return next(iter(self.given.values())).sample

    @property
    def family(self) -> Family:
        return self.reference.family

    @property
    def likelihood(self) -> Likelihood:
        return self.reference.likelihood

    def model(self) -> Any:
        return self.present(self)

    def describes(self, model: Any) -> bool:
        return all(problem.describes(model.types[name]) for name, problem in self.given.items())
