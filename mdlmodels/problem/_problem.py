"""All that an engine gets: a sample, parameters, a family and a theory's prediction."""

import copy
import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from mdlmodels._arguments import as_number
from mdlmodels._errors import unknown
from mdlmodels.data._columns import row_codes
from mdlmodels.data._parts import offered_alternatives, varying_parameter
from mdlmodels.data._sample import Sample
from mdlmodels.data._units import Units
from mdlmodels.families._batch import Batch
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks
from mdlmodels.families._likelihood import Likelihood, Probe
from mdlmodels.numerics._arrays import Array, Columns, take_rows
from mdlmodels.parameters._coefficients import coefficient_map, split_restrictions
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._restrictions import RESTRICTIONS
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._batches import Batches, DataSets
from mdlmodels.problem._cache import COMPLEXITIES, GUIDES
from mdlmodels.problem._calibration import locations
from mdlmodels.problem._definition import definition
from mdlmodels.problem._linear_logit import LinearLogit, Maximum
from mdlmodels.problem._roughness import Outline, RoughAxis, rough_axes
from mdlmodels.problem._surface import Surface
from mdlmodels.problem._survey import Survey, survey
from mdlmodels.problem._theory import Theory

T = TypeVar("T")

#: A *sketch* of so many design points is enough to place starts, and a smaller one to show noise.
SKETCH, _NOISE_SKETCH = 60, 12
#: A typical size beyond exp(300) would leave no room in floating point to move from it.
_LARGEST_LOG_SCALE = 300


@dataclass(frozen=True, eq=False)
class Problem:
    """Frozen, so that whatever is derived from it can be kept with it."""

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
        """Under further `fixed` or `bounds`, or with another `noise_range`."""
        known = self.theory.settings
        for name in settings.keys() & {"fixed", "bounds"}:
            settings[name] = {**(known[name] or {}), **settings[name]}
        theory = replace(self.theory, settings={**known, **settings})
        return Problem.pose(theory, self.sample, self.family)

    def for_new_outcomes(self) -> "Problem":
        """The same problem, with no range that would move with the outcomes."""
        if not (self.family.has_estimated_floor and (sigma := self.family.estimated_sigma)):
            return self
        settings = {"noise_range": (sigma.lower, sigma.upper)}
        return self.remember("new outcomes", partial(self.restricted, **settings))

    def for_complexity(self) -> "Problem":
        """With the floor of a sigma that is searched, which the fit does without."""
        return self.for_new_outcomes() if self.family.searched_parameters else self

    def units(self, clusters: Array | None) -> Units:
        """What folds and resamples keep whole, given any clusters of rows."""
        return self.sample.units.joined(clusters)

    def limits(self) -> Array:
        """What the free parameters tend to at the ends of their axes, shape (2, k)."""
        return np.reshape(
            [self.param_map.limit(j, s) for s, j in np.ndindex(2, self.param_map.size)], (2, -1)
        )

    @property
    def reference(self) -> "Problem":
        """The problem that sets the codes against which a fit is measured; in a mixture, a type."""
        return self

    @cached_property
    def measured(self) -> Family:
        """The family, ready to give the codes against which a fit is measured."""
        return self.family.for_measures(lambda: self.likelihood, self.points)

    def model(self, *, with_data: bool = True) -> Any:
        """A new model of this problem."""
        model = copy.copy(self.theory.instance)
        self.theory.present(model, self, with_data)
        return model

    def describes(self, model: Any) -> bool:
        """Whether nothing that `model`'s hooks can reach has changed since this was posed."""
        then, now = self.theory.definition, definition(model)
        if then == now or len(then) != len(now) or "_first_likelihood" not in vars(self):
            return then == now
        # What a hook itself changes at every call, such as a count of its calls, is no change.
        self._signature()
        after = definition(model)
        return len(after) == len(now) and all(
            first == second or second != third
            for first, second, third in zip(then, now, after, strict=True)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep an engine's work with this problem."""
        memory = vars(self).setdefault("_memory", {})
        return memory[key] if key in memory else memory.setdefault(key, compute())

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The same for a result that depends on the theory, its ranges and the design alone."""
        return COMPLEXITIES.get((key, self.identity()), compute)

    def guide(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The same for what a search learns of the design, as in a loop over subjects."""
        return GUIDES.get((key, self._first_identity), compute)

    @cached_property
    def _first_identity(self) -> bytes:
        return self.identity()

    def identity(self) -> bytes:
        """Equal for equal definitions, designs and predictions on every design point.

        The last cover what no definition shows, such as a file.
        """
        return self._digest(self._signature(), self.param_map.ends)

    def _digest(self, *arrays: Array) -> bytes:
        space, digest = self.space, hashlib.sha256(b"".join(self.theory.definition))
        family = type(self.family).__name__, self.family.key
        digest.update(
            repr((space.free, space.fixed, space.tied, space.order, space.varying, family)).encode()
        )
        shares = self.counts / self.counts.mean()
        for array in (*arrays, shares, *self.points.values()):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.digest()

    def _signature(self) -> Array:
        with np.errstate(all="ignore"):
            return self.likelihood.signature(self.probe[0], self.points)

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

    @cached_property
    def pooled(self) -> "Problem":
        """The same without covariates."""
        settings = self.theory.settings
        plain = split_restrictions({n: settings[n] for n in RESTRICTIONS}, settings["covariates"])[
            0
        ]
        theory = replace(
            self.theory, settings={**settings, **plain, "covariates": None, "common_axes": None}
        )
        return Problem.pose(theory, self.sample, self.family)

    @cached_property
    def _declared_map(self) -> ParameterMap:
        formula = self.family.formula_hook(self.hooks)
        scales = dict(self.hooks.on_design("log_scales", self.sample.design.points) or {})
        for name, scale in scales.items():
            if name not in self.space.declared:
                raise unknown("parameter in log_scales:", name, self.space.declared)
            if not callable(scale):
                scale = as_number(scale, f"The log scale of {name}")
                scales[name] = float(np.clip(scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE))
        return ParameterMap(self.space, scales, formula.arguments if formula else ())

    @cached_property
    def param_map(self) -> ParameterMap:
        found = self._coefficient_map() if self.space.varying else self._calibrated_map()
        if not (common := self.theory.settings.get("common_axes")):
            return found
        scales, locations = found.guides()
        scales |= {name: scale for name, (scale, _) in common.items()}
        locations = {
            n: at for n, at in (locations | {n: at for n, (_, at) in common.items()}).items() if at
        }
        return found.on(self.space, scales, locations)

    def _coefficient_map(self) -> ParameterMap:
        rows = offered_alternatives(self.sample.design.observed)
        return coefficient_map(self.pooled.param_map, self.space, rows)

    def _calibrated_map(self) -> ParameterMap:
        declared, likelihood = self._declared_map, self._first_likelihood
        if not declared.unscaled_axes:
            return declared
        values, points = self._first_probe

        def predict(theta: Array, columns: Columns) -> Array:
            return likelihood.signature(declared.values_at(theta), columns).reshape(len(theta), -1)

        with np.errstate(all="ignore"):
            key = "locations", self._digest(likelihood.signature(values, points))
        found = GUIDES.get(key, partial(locations, declared, predict, points))
        return declared.located(found) if found else declared

    def _sketch_points(self, most: int) -> Columns:
        return take_rows(self.points, sketch_rows(self.points, len(self.counts), most))

    def _probe(self, param_map: ParameterMap) -> Probe:
        with np.errstate(all="ignore"):
            values = param_map.values(param_map.ordinary_points(8, 3), is_open=True)
        return values, self._sketch_points(SKETCH)

    @cached_property
    def _first_probe(self) -> Probe:
        return self._probe(self._declared_map)

    @cached_property
    def probe(self) -> Probe:
        return self._probe(self.param_map)

    def _bind(self, probe: Probe) -> Likelihood:
        with np.errstate(all="ignore"):
            return self.family.likelihood(self.hooks, self.space, self.sample, probe)

    @cached_property
    def _first_likelihood(self) -> Likelihood:
        return self._bind(self._first_probe)

    @cached_property
    def likelihood(self) -> Likelihood:
        """Where the declared coordinates do not suit the design, they show little of a hook."""
        is_declared = not self.space.varying and self.param_map is self._declared_map
        return self._first_likelihood if is_declared else self._bind(self.probe)

    @cached_property
    def concave_maximum(self) -> Maximum | None:
        """The maximum likelihood, if the model is a linear logit and that is a regular one."""
        if self.space.varying:
            return None
        likelihood, sample, count = self._first_likelihood, self.sample, len(self.counts)
        with np.errstate(all="ignore"):
            logit = LinearLogit.of(
                likelihood, self._declared_map, self.points, self._first_probe[1]
            )
            if logit is None:
                return None
            cells = sample.require_outcomes().astype(int) * count + sample.design.point_of_row
            counts = np.bincount(cells, sample.weights, likelihood.classes * count)
            return logit.maximum(counts.reshape(-1, count))

    def outline(self, most: int) -> Outline:
        """The predictions on at most about so many design points, in numbers of moderate size."""
        return partial(self.likelihood.outline, columns=self._sketch_points(most))

    @cached_property
    def rough_axes(self) -> list[RoughAxis]:
        outline, reach = self.outline(SKETCH // 2), self.survey.reach
        return self.guide("rough", partial(rough_axes, self.param_map, outline, reach))

    @cached_property
    def starts(self) -> Array:
        """Rows of free parameters from the `start` hook; a value not given is a central one."""
        space, param_map = self.space, self.param_map
        if space.varying:
            return self.from_pooled(self.pooled.starts)
        # This hook may look at the model's endog and exog.
        hooks = (
            replace(self.hooks, instance=self.model()) if self.hooks.get("start") else self.hooks
        )
        given = hooks.on_design("start", self.sample.design.points)
        given = [] if given is None else given
        with np.errstate(all="ignore"):
            central = param_map.theta(param_map.close(np.zeros((1, param_map.size))))[0]
        rows = []
        for start in [given] if isinstance(given, Mapping) else given:
            if strange := [name for name in start if name not in space.declared]:
                raise unknown("parameter in start:", strange[0], space.declared)
            rows.append(
                [start.get(n, value) for n, value in zip(space.names, central, strict=True)]
            )
        return np.clip(
            np.array(rows, dtype=float).reshape(len(rows), param_map.size), *space.bounds
        )

    def from_pooled(self, theta: Array) -> Array:
        """Free parameters that are the same in all rows, from those of `pooled`."""
        values = dict(zip(self.pooled.space.names, theta.T, strict=True))
        for one in self.space.varying:
            with np.errstate(all="ignore"):
                index = np.nan_to_num(one.index_of(values[one.parameter.name], values))
            # A descent would be blind on a bound.
            values[one.intercept] = (
                np.clip(index, -8, 8) if one.link == "logit" else np.clip(index, -1e30, 1e30)
            )
        columns = [values.get(name, np.zeros(len(theta))) for name in self.space.names]
        return np.clip(np.reshape(columns, (len(columns), len(theta))).T, *self.space.bounds)

    @cached_property
    def separate_groups(self) -> list["Problem"]:
        """The groups' own problems, if covariates give each group all parameters of its own."""
        varying, sample = self.space.varying, self.sample
        names = [name for one in varying for name in one.columns]
        if (
            not varying
            or self.space.estimated != tuple(Parameter(n) for n in self.space.names)
            or set(names) != set(self.space.names)
        ):
            return []
        rows = [column for name, column in sample.columns.items() if varying_parameter(name)]
        codes, examples = row_codes(rows, len(sample))
        if any(len(one.columns) != len(examples) for one in varying):
            return []
        return [self.pooled.take(np.flatnonzero(codes == code)) for code in range(len(examples))]

    @property
    def batches(self) -> Batches:
        return Batches(self.likelihood, self.points)

    @cached_property
    def data(self) -> DataSets:
        """The whole sample as one data set."""
        return self.batches.of_rows(self.sample)

    @cached_property
    def batch(self) -> Batch:
        return self.data.batch()

    @cached_property
    def _metric(self) -> Likelihood:
        with np.errstate(all="ignore"):
            return self.likelihood.for_information(self.probe)

    @cached_property
    def surface(self) -> Surface:
        """In the Fisher metric of a design with one observation a point, on average."""
        shares = self.counts / self.counts.mean()
        return Surface.of(self.param_map, self._metric, self.points, shares)

    @cached_property
    def sketch(self) -> Surface:
        def on_rows(most: int) -> Surface:
            points = self._sketch_points(most)
            counts = np.ones(len(next(iter(points.values()))))
            return Surface.of(self.param_map, self._metric, points, counts)

        small = on_rows(_NOISE_SKETCH)
        if self.likelihood.is_local or len(self.counts) <= _NOISE_SKETCH:
            return small
        return replace(on_rows(SKETCH), probe=small)

    @cached_property
    def survey(self) -> Survey:
        return self.guide("survey", lambda: survey(self.sketch))


def sketch_rows(columns: Columns, count: int, most: int = SKETCH) -> Array:
    """All rows of a small design; of a large one a sample, with each column's extremes."""
    if count <= most:
        return np.arange(count)
    extremes = [pick(column) for column in columns.values() for pick in (np.argmin, np.argmax)]
    sampled = np.random.default_rng(0).choice(count, most, replace=False)
    return np.unique(np.append(sampled, extremes).astype(int))
