"""Whether one model contains another, and which of its parameters are then on a bound.

A larger model *embeds* a smaller one's distribution where it gives every row the same
log-likelihood. That is measured in nats, so it has no units, and it holds for every family. The
embedding is first read from the declarations, by the parameters' names. If that fails, it is the
global minimum of

    ½ Σ_rows weight·arsinh(l_large(θ) - l_small)².

The types of mixtures are matched in any order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress, permutations
from typing import Any

import numpy as np

from mdlmodels.complexity._rnml import lacks_ranges
from mdlmodels.data._columns import row_codes
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._identification import find_ties
from mdlmodels.estimation.search._setup import fitter_under, jumping_axes
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.families.normal._likelihood import SPREAD, NormalLikelihood
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values, take_rows
from mdlmodels.parameters._map import ParameterMap
from mdlmodels.problem._batches import Batches
from mdlmodels.problem._binding import subdesign_rows
from mdlmodels.problem._covariates import from_pooled
from mdlmodels.problem._geometry import with_searched_sigma
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._regression import has_plain_indices, indices_of, spans
from mdlmodels.problem._rows import Rows

#: Log-likelihoods agree if that sum is below this. It is about the divergence, in nats.
_AGREEMENT = 1e-3
#: A declared embedding is exact but for rounding.
_EXACT = 1e-9
#: The sums of the rows' log-likelihoods, which are off to first order, must agree to this.
_TOTALS_AGREE = 0.2
#: About so many rows are compared.
_ROWS = 300
#: An estimate on a bound moves inside until that costs so many nats, along so many values.
_INSIDE = 0.5
_SCANNED = 400
#: Without estimates, a submodel must be embedded at so many ordinary values.
_TRIED = 3


@dataclass(frozen=True)
class Embedding:
    #: The larger model's parameters, by name.
    values: dict[str, float]
    #: Those that lie on a bound there, and those that have no effect.
    on_bounds: list[str]
    idle: list[str]
    #: False if too few rows differ for their agreement to prove anything.
    is_certain: bool


def embedding(large: Fit, small: Fit) -> Embedding | None:
    """Of `small` near its estimates; None if there is none.

    An estimate on a bound is moved inside first, so that only restrictions show as bounds.
    """
    inner, outer = small.kernel, large.kernel
    if _are_alike(outer, inner):
        both = zip(indices_of(outer.reference), indices_of(inner.reference), strict=True)
        weights = outer.sample.weights
        if all(
            spans(a.matrix, np.column_stack([b.matrix, b.known - a.known]), weights)
            for a, b in both
        ):
            return Embedding({}, [], [], True)
        return None
    params = _inside(small)
    parts = list(outer.parts)

    @cache
    def part_in(target: int, source: int) -> Embedding | None:
        given = inner.problems[source], params[inner.places[source]]
        return _embedded(outer.problems[target], *given, large.params[outer.places[target]])

    for targets in _matchings(parts, list(inner.parts)):
        pairs = [(target, part_in(target, source)) for source, target in enumerate(targets)]
        if None in (own for _, own in pairs):
            continue
        whole = Embedding(dict(zip(large.names, large.params, strict=True)), [], [], True)
        for target, own in pairs:
            assert own is not None
            name = partial(outer.full_name, parts[target])
            whole = Embedding(
                whole.values | {name(key): value for key, value in own.values.items()},
                list(dict.fromkeys([*whole.on_bounds, *map(name, own.on_bounds)])),
                list(dict.fromkeys([*whole.idle, *map(name, own.idle)])),
                whole.is_certain and own.is_certain,
            )
        point = np.array(list(whole.values.values()))
        if isinstance(outer, Marginal):
            shares = np.zeros(len(parts))
            shares[list(targets)] = inner.shares(params) if isinstance(inner, Marginal) else 1
            point[outer.first_share :] = shares[:-1]
        if abs(outer.loglike(point[None]) - inner.loglike(params[None]))[0] < _TOTALS_AGREE:
            return whole
    return None


def _are_alike(first: Kernel, second: Kernel) -> bool:
    """Whether two regressions without ranges differ in their regressors alone."""

    def rest(kernel: Kernel) -> Any:
        problem, model = kernel.reference, kernel.reference.theory.instance
        in_indices = sum(len(index.places) for index in indices_of(problem))
        # The null model has the likelihood, the offset and the weights, but no regressor.
        null = model.null_problem(problem)
        point = np.full((1, len(null.space.estimated)), 0.5)
        return len(kernel.space.estimated) - in_indices, Rows(null).loglikes(point).tobytes()

    are_plain = all(lacks_ranges(k) and has_plain_indices(k.reference) for k in (first, second))
    return are_plain and rest(first) == rest(second)


def contains(large: Problem, small: Problem) -> bool:
    """Whether `small` is a special case of `large`, judged on outcomes that it draws itself."""
    if len(large.sample) != len(small.sample):
        return False
    small = with_searched_sigma(small.for_new_outcomes())
    param_map = small.param_map
    rows = np.searchsorted(small.sample.observed_rows, np.arange(len(small.sample)))
    for theta in param_map.theta(param_map.close(param_map.ordinary_points(_TRIED, seed=1))):
        (drawn,) = Rows(small).draw(theta[None], np.random.default_rng(0))
        outcomes = drawn.take(rows, mode="clip")
        if not np.isfinite(outcomes).all():
            return False
        outer, inner = (
            replace(own, sample=own.sample.described(outcomes=outcomes)) for own in (large, small)
        )
        if _embedded(outer, inner, theta, None) is None:
            return False
    return True


def _matchings(targets: list[str], sources: list[str]) -> Iterator[tuple[int, ...]]:
    """The positions among `targets` that `sources` might take, first those of the same names."""
    if set(sources) <= set(targets):
        yield tuple(map(targets.index, sources))
    yield from permutations(range(len(targets)), len(sources))


@np.errstate(all="ignore")
def _inside(fit: Fit) -> Array:
    params = fit.params.copy()
    for problem, places in zip(fit.kernel.problems, fit.kernel.places, strict=True):
        free, noise = np.split(places, [problem.param_map.size])
        for axis in np.flatnonzero(fit.at_bound[free]).tolist():
            trials = np.tile(params, (_SCANNED, 1))
            trials[:, free] = _inward(problem.param_map, params[free], axis)
            heights = fit.kernel.loglike(np.vstack([params, trials]))
            is_costly = heights[1:] < heights[0] - _INSIDE
            params = trials[is_costly.argmax()] if is_costly.any() else params
        for place in noise[fit.at_bound[noise]]:
            floor, ceiling = problem.likelihood.noise_bounds
            params[place] = (floor + min(ceiling, 2 * floor)) / 2
    return params


def _inward(param_map: ParameterMap, theta: Array, axis: int) -> Array:
    """Rows of parameters along one axis, from the end at which `theta` lies to the other."""
    ends = param_map.float_ends
    z = np.clip(param_map.open(np.nan_to_num(param_map.locate(theta[None]))), *ends)
    low, high = np.arcsinh(ends[:, axis])
    places = np.sinh(np.linspace(low, high, _SCANNED + 2))[1:-1]
    z = np.repeat(z, _SCANNED, axis=0)
    z[:, axis] = places if z[0, axis] < ends[:, axis].mean() else places[::-1]
    return param_map.theta(param_map.close(z))


@np.errstate(all="ignore")
def _embedded(
    large: Problem, small: Problem, params: Array, estimates: Array | None
) -> Embedding | None:
    """Of `small` at `params`. The search also starts from the `estimates` of `large`."""
    large = with_searched_sigma(large)
    space = large.space
    rows, weights = _telling_rows(large, small)
    (targets,) = Rows(small).loglikes(params[None])[:, rows]
    columns = take_rows(large.row_columns, rows)
    outcomes = large.sample.require_outcomes()[rows]

    def gaps(values: Values, _: Columns) -> Array:
        logs = large.likelihood.row_loglikes(values, values[ROWS], columns, outcomes)
        return np.arcsinh(logs - targets)

    is_certain = len(rows) > len(space.free) or large.likelihood.classes == 2
    theta = _by_name(large, small, params)
    squares = NormalLikelihood(gaps, 1.0, 1.0)
    cells = np.arange(len(rows))
    batch = Batches(squares, {SPREAD: np.ones(len(rows))}).at_points(
        cells, 0.0 * cells[None], weights
    )
    fitter = fitter_under(large, squares, thorough=True)
    owner = np.zeros(1, dtype=int)
    (misfit,) = fitter.objective.loss_at(large.param_map.values_at(theta), owner, batch)
    if misfit < _EXACT and not space.varying:  # through a link, a bound is only approached
        x = fitter.objective.locate(theta)
        at_end = np.equal(theta, space.ranges_at(theta[0])[0]) | np.equal(theta, space.bounds[1])
    else:
        starts = theta if estimates is None else np.vstack([theta, estimates])
        fits = fitter.fit(batch, starts=starts[None])
        if not fitter.losses(fits.x, owner, batch)[0] < _AGREEMENT:
            return None
        theta, x, at_end = fits.theta, fits.x, fits.at_end != 0
    ties = find_ties(fitter.objective, batch, x, jumping_axes(large), fitter.param_map.theta)
    (is_idle,) = ties.is_unidentified
    return Embedding(
        dict(zip(space.names, theta[0], strict=True)),
        on_bounds=list(compress(space.names, at_end[0] & ~is_idle)),
        idle=list(compress(space.names, is_idle)),
        is_certain=is_certain,
    )


def _telling_rows(large: Problem, small: Problem) -> tuple[Array, Array]:
    """Some distinct rows with each column's extremes, and weights that make up the sample."""
    sample = large.sample
    keys = [own.sample.design.point_of_row for own in (large, small)]
    codes, distinct = row_codes([*keys, sample.require_outcomes()], len(sample))
    distinct = distinct[np.bincount(codes, sample.weights) > 0]
    columns = [*large.row_columns.values(), *small.row_columns.values(), sample.require_outcomes()]
    chosen = subdesign_rows({str(j): column[distinct] for j, column in enumerate(columns)}, _ROWS)
    return distinct[chosen], np.full(len(chosen), sample.nobs / len(chosen))


def _by_name(large: Problem, small: Problem, params: Array) -> Array:
    """The free parameters of `large`, shape (1, k), as `small` names them; others are nearest 0."""
    values = {
        name: value.item()
        for name, value in small.param_map.values_at(params[None]).items()
        if value.size
    }
    if isinstance(small.family, NormalFamily):
        values.setdefault("sigma", small.family.range.floor)
    base = large.pooled if large.space.varying and not small.space.varying else large
    theta = np.clip([[values.get(name, 0.0) for name in base.space.names]], *base.space.bounds)
    return large.param_map.in_range(theta if base is large else from_pooled(large, theta))
