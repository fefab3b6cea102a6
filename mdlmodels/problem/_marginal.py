"""The kernel of a finite mixture: each subject is of one *type* throughout.

With shares π_t, and subject i's log-likelihood l_it under type t,

    l_i = log Σ_t π_t·exp(l_it).

The parameters are each type's own, then the shared ones, and then all shares but the last.
Types that are the same problem are of one *kind*.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp, softmax

from mdlmodels._errors import DataError
from mdlmodels.data._columns import row_codes
from mdlmodels.data._panel import Panel
from mdlmodels.data._units import Units
from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._arrays import Array, Values, blocks, take_rows
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._kernel import Kernel, LocalCoordinates
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

#: A table of subjects by features with fewer entries, or a larger share filled, is kept dense.
_SMALL_TABLE = 20_000
_FILLED_SHARE = 0.1
#: The most log-likelihoods of types and subjects that are held at once.
_BLOCK = 2_000_000
#: A last share that is nearer to zero is what rounding left of the others' sum.
_ROUNDING = 1e-14


class SubjectLikelihood:
    """A problem's log-likelihood of each group of a panel that has one copy of the outcomes.

    A row's log-likelihood is a weighted sum of a few features of the parameters. The weights are
    summed by subject once, so that each evaluation is one matrix product.
    """

    def __init__(self, problem: Problem, panel: Panel) -> None:
        assert panel.group is not None
        used, point = np.unique(problem.sample.design.point_of_row[panel.row], return_inverse=True)
        points = take_rows(problem.points, used)
        self._factorised = rows = problem.likelihood.factorised(points, point, panel.outcomes[0])
        weights = panel.frequencies[:, None] * rows.factors
        subject = np.repeat(panel.group, rows.positions.shape[1])
        shape = subject.max() + 1, rows.width
        sums = sparse.csr_array((weights.ravel(), (subject, rows.positions.ravel())), shape)
        sums.eliminate_zeros()
        is_dense = np.prod(shape) < max(_SMALL_TABLE, sums.nnz / _FILLED_SHARE)
        self._sums = sums.toarray() if is_dense else sums

    def __call__(self, values: Values, noise: Array) -> Array:
        """Shape (m, subjects). Where the model is undefined, the data are impossible."""
        parts = []
        for rows in blocks(len(noise), self._factorised.width):
            features = self._factorised.features(take_rows(values, rows), noise[rows])
            parts.append((self._sums @ features.T).T)
        logs = np.vstack(parts)
        return np.where(logs < np.inf, np.maximum(logs, LOG_ZERO), LOG_ZERO)


@dataclass(frozen=True, eq=False)
class Marginal(Kernel):
    types: Mapping[str, Problem]
    subject_of_row: Array
    subjects: pd.Index
    shared: tuple[str, ...]
    #: Makes a new model of such a kernel.
    present: Callable[["Marginal"], Any]

    name = "Mixture"

    @property
    def parts(self) -> Mapping[str, Problem]:
        return self.types

    @property
    def units(self) -> Units:
        return Units(self.sample.weights, self.subject_of_row, self.subjects)

    def with_parts(self, parts: Mapping[str, Problem]) -> "Marginal":
        return replace(self, types=parts)

    def model(self) -> Any:
        return self.present(self)

    def describes(self, model: Any) -> bool:
        return all(Rows(own).describes(model.types[name]) for name, own in self.types.items())

    @cached_property
    def kinds(self) -> list[int]:
        """For each type, the position of the first of its kind."""
        keys = {
            own: (
                own.fingerprint(),
                own.family.estimated_sigma,
                own.sample.design.point_of_row.tobytes(),
            )
            for own in set(self.types.values())
        }
        listed = [keys[own] for own in self.types.values()]
        return [listed.index(key) for key in listed]

    @cached_property
    def problems(self) -> list[Problem]:
        """With one axis for each shared parameter, the same in all and dependent on no other."""
        first = self.types[min(self.types)].param_map
        axes = {name: first.standing_alone(name) for name in self.shared if name in first.names}

        def aligned(problem: Problem) -> Problem:
            own = problem.param_map
            for name, axis in axes.items():
                if own.standing_alone(name) != axis or own.scale_sources(own.names.index(name)):
                    return problem.restricted(common_axes=axes)
            return problem

        given = list(self.types.values())
        by_kind = {kind: aligned(given[kind]) for kind in set(self.kinds)}
        return [by_kind[kind] for kind in self.kinds]

    def full_name(self, part: str, parameter: str) -> str:
        return parameter if parameter in self.shared else f"{part}:{parameter}"

    @cached_property
    def space(self) -> ParameterSpace:
        ranges = {}
        order = {}
        for part, own in self.types.items():
            for parameter in own.space.estimated:
                name = self.full_name(part, parameter.name)
                is_open = parameter.name == "sigma" and own.family.has_estimated_floor
                ranges[name] = Parameter(name, 0 if is_open else parameter.lower, parameter.upper)
            for smaller, larger in own.space.order:
                order[self.full_name(part, smaller), self.full_name(part, larger)] = True
        free = [ranges[name] for name in sorted(ranges, key=self.shared.__contains__)]
        free += [Parameter(f"share:{part}", 0, 1) for part in list(self.types)[:-1]]
        names = tuple(parameter.name for parameter in free)
        return ParameterSpace(names, tuple(free), {}, {}, tuple(order), {})

    @property
    def first_share(self) -> int:
        """Its position among the parameters."""
        return len(self.space.free) - len(self.types) + 1

    def shares(self, params: Array) -> Array:
        """Of all types, along the last axis."""
        given = params[..., self.first_share :]
        last = 1 - given.sum(axis=-1, keepdims=True)
        return np.concatenate([given, np.where(np.abs(last) < _ROUNDING, 0, last)], axis=-1)

    def read(self, params: Any, *, check: bool = False) -> Array:
        point = super().read(params, check=check)
        self._check_shares(point)
        return point

    def _check_shares(self, params: Array) -> None:
        if (self.shares(params) < 0)[..., -1].any():
            raise DataError(
                f"The shares sum to more than 1, which leaves none for {list(self.types)[-1]}. "
                "Lower them."
            )

    def active_parts(self, params: Array) -> list[tuple[Problem, Array]]:
        return list(compress(super().active_parts(params), self.shares(params) > 0))

    def ranges_at(self, params: Array) -> tuple[Array, Array]:
        lower, upper = super().ranges_at(params)
        room = max(self.shares(params)[-1], 100 * _ROUNDING)
        upper[self.first_share :] = params[self.first_share :] + room
        return lower, upper

    def local_coordinates(self, params: Array) -> LocalCoordinates:
        """The largest share takes up the others' changes, since the last one may be zero."""
        local = super().local_coordinates(params.copy())
        shares = self.shares(params)
        if (largest := self.first_share + shares.argmax()) < len(params):
            local.point[largest] = shares[-1]
            local.basis[self.first_share :, largest] = -1
            local.offset[largest] = 1
        return local

    def likelihoods_of(self, panel: Panel) -> list[SubjectLikelihood]:
        """By type, for a panel whose groups are the subjects."""
        by_kind = {kind: SubjectLikelihood(self.problems[kind], panel) for kind in set(self.kinds)}
        return [by_kind[kind] for kind in self.kinds]

    @cached_property
    def likelihoods(self) -> list[SubjectLikelihood]:
        return self.likelihoods_of(Panel.of(self.sample, group=self.subject_of_row))

    @np.errstate(all="ignore")
    def type_loglikes(self, params: Array) -> Array:
        """l_it, in shape (m, types, subjects)."""
        logs = []
        for own, likelihood, places in zip(
            self.problems, self.likelihoods, self.places, strict=True
        ):
            # Finite differences move one type at a time, and leave the others' values equal.
            codes, distinct = row_codes(list(params[:, places].T), len(params))
            logs.append(likelihood(*own.param_map.split(params[distinct][:, places]))[codes])
        return np.stack(logs, axis=1)

    @np.errstate(all="ignore")
    def _joint_loglikes(self, params: Array) -> Array:
        return self.type_loglikes(params) + np.log(self.shares(params))[..., None]

    def loglikes(self, params: Array) -> Array:
        parts = blocks(len(params), len(self.types) * len(self.subjects), _BLOCK)
        return np.vstack([logsumexp(self._joint_loglikes(params[rows]), axis=1) for rows in parts])

    def posterior(self, params: Array) -> Array:
        """Each type's probability, given a subject's outcomes; shape (subjects, types)."""
        return softmax(self._joint_loglikes(params[None])[0].T, axis=1)

    def draw(self, params: Array, rng: np.random.Generator) -> Array:
        self._check_shares(params)
        thresholds = self.shares(params).cumsum(axis=1)[:, :-1, None]
        type_of_subject = (rng.random((len(params), 1, len(self.subjects))) >= thresholds).sum(1)
        chosen = type_of_subject[:, self.subject_of_row[self.sample.observed_rows]]
        drawn = np.empty(chosen.shape)
        for position, own in enumerate(self.types.values()):
            of_type = Rows(own).draw(params[:, self.places[position]], rng)
            np.copyto(drawn, of_type, where=chosen == position)
        return drawn

    def by_type(self, params: Array) -> dict[str, tuple[Rows, Array]]:
        """Each type's kernel and parameters."""
        types = zip(self.types.items(), self.places, strict=True)
        return {name: (Rows(own), params[places]) for (name, own), places in types}

    def average(self, params: Array, function: Callable[[Rows, Array], Any]) -> Any:
        """Of a function of a type and its parameters, weighted by the shares."""
        types = zip(self.by_type(params).values(), self.shares(params), strict=True)
        return sum(share * function(*own) for own, share in types if share)

    def predict(self, params: Array, exog: Any, transform: bool) -> Any:
        return self.average(params, partial(Rows.predict, exog=exog, transform=transform))
