"""A theory posed on a sample of independent rows, with one set of parameters for all of them."""

import copy
import hashlib
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.data._parts import offered_alternatives
from mdlmodels.data._sample import Sample
from mdlmodels.families._batch import Batch
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Likelihood
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.parameters._coefficients import coefficient_map, split_restrictions
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._restrictions import RESTRICTIONS
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._binding import (
    Binding,
    calibrated_map,
    declared_map,
    subdesign,
    with_common_axes,
)
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._theory import Theory

#: A hook is checked at so many parameter values.
_PROBED_VALUES = 8


@dataclass(frozen=True, eq=False)
class Problem:
    """Frozen, so that whatever is derived from it can be kept with it: see `per_problem`."""

    theory: Theory
    sample: Sample
    family: Family
    space: ParameterSpace

    @classmethod
    def pose(cls, theory: Theory, sample: Sample, family: Family | None = None) -> "Problem":
        """`family` is that of a sample of which this one is a part."""
        hooks = theory.hooks(sample.columns)
        family = (family or theory.family).on(sample, hooks, theory.settings)
        space = theory.space(sample.design.observed, family.searched_parameters)
        return cls(theory, sample, family, replace(space, noise=family.noise_parameters))

    def take(self, rows: Array, *, alone: bool = False) -> "Problem":
        sample = self.sample.take(rows)
        return Problem.pose(self.theory, sample.alone() if alone else sample, self.family)

    def restricted(self, **settings: Any) -> "Problem":
        """Under further `fixed` or `bounds`, or with other settings such as `noise_range`."""
        known = self.theory.settings
        for name in settings.keys() & {"fixed", "bounds"}:
            settings[name] = {**(known[name] or {}), **settings[name]}
        theory = replace(self.theory, settings={**known, **settings})
        return Problem.pose(theory, self.sample, self.family)

    @per_problem
    def for_new_outcomes(self) -> "Problem":
        """The same problem, with sigma's range as COMP has it, whatever the outcomes."""
        sigma = self.family.estimated_sigma
        if sigma and (self.family.has_estimated_floor or self.family.has_default_ceiling):
            return self.restricted(noise_range=(sigma.lower, sigma.upper))
        return self

    @cached_property
    def pooled(self) -> "Problem":
        """The same problem without covariates."""
        settings = self.theory.settings
        restrictions = {name: settings[name] for name in RESTRICTIONS}
        plain, _ = split_restrictions(restrictions, settings["covariates"])
        settings = {**settings, **plain, "covariates": None, "common_axes": None}
        return Problem.pose(replace(self.theory, settings=settings), self.sample, self.family)

    def model(self, *, with_data: bool = True) -> Any:
        """A new model of this problem."""
        model = copy.copy(self.theory.instance)
        self.theory.present(model, self, with_data)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def counts(self) -> Array:
        """How many observations each design point has."""
        return self.sample.design.counts

    @cached_property
    def points(self) -> Columns:
        """The design points, with any columns that the family adds."""
        return self.family.with_own_columns(self.sample.design.points)

    @cached_property
    def row_columns(self) -> Columns:
        return take_rows(self.points, self.sample.design.point_of_row)

    @cached_property
    def hooks(self) -> Hooks:
        hooks = self.theory.hooks(self.sample.columns, self.model(with_data=False))
        return replace(hooks, varying=self.space.varying)

    def _bind(self, param_map: ParameterMap) -> Binding:
        with np.errstate(all="ignore"):
            ordinary = param_map.ordinary_points(_PROBED_VALUES, seed=3)
            probe = param_map.values(ordinary, is_open=True), subdesign(self.points)
            likelihood = self.family.likelihood(self.hooks, self.space, self.sample, probe)
        binding = Binding(param_map, likelihood, probe)
        call_hooks = partial(binding.signature, self.points)
        self.theory.definition.ignore_side_effects(self.theory.instance, call_hooks)
        return binding

    @cached_property
    def declared(self) -> Binding:
        """In the coordinates that the declaration implies, which cost nothing to find."""
        points = self.sample.design.points
        return self._bind(declared_map(self.hooks, self.family, self.space, points))

    @cached_property
    def binding(self) -> Binding:
        """In coordinates that suit the design. The declared ones may show little of a hook."""
        if self.space.varying:
            rows = offered_alternatives(self.sample.design.observed)
            param_map = coefficient_map(self.pooled.param_map, self.space, rows)
        else:
            param_map = calibrated_map(self.declared, self._digest)
        if common := self.theory.settings.get("common_axes"):
            param_map = with_common_axes(param_map, common)
        if not self.space.varying and param_map is self.declared.param_map:
            return self.declared
        return self._bind(param_map)

    @property
    def param_map(self) -> ParameterMap:
        return self.binding.param_map

    @property
    def likelihood(self) -> Likelihood:
        return self.binding.likelihood

    @property
    def batches(self) -> Batches:
        return Batches(self.likelihood, self.points, self.sample.design.point_of_row)

    @cached_property
    def batch(self) -> Batch:
        """The whole sample as one data set."""
        return self.batches.of(Panel.of(self.sample))

    def fingerprint(self) -> bytes:
        """A cache key that is equal for equal definitions, ranges, designs and predictions.

        The predictions cover what no definition shows, such as a file that a hook reads.
        """
        return self._digest(self.binding.signature(self.points), self.param_map.ends)

    def _digest(self, *arrays: Array) -> bytes:
        space = self.space
        declaration = space.free, space.fixed, space.tied, space.order, space.varying
        family = type(self.family).__name__, self.family.key
        digest = hashlib.sha256(b"".join(self.theory.definition.entries))
        digest.update(repr((declaration, family)).encode())
        layout = self.sample.units.layout(self.sample.design.point_of_row)
        for array in (*arrays, layout, *self.points.values()):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.digest()
