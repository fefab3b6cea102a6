"""Nodes and weights for expectations under scipy's distributions, and safe calls of scipy."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from mdlmodels._errors import MDLError, all_silenced
from mdlmodels.numerics._arrays import Array

#: So many quantiles give a smooth density's information to 0.1%; other rules take twice as many.
_NODES = 40
#: The quantiles lie evenly within this normal score. None is at the median, where kinks are common.
_LAST_SCORE = 6.8
#: Tails beyond this probability are left out.
_TAIL = 1e-9
#: With larger shapes scipy's series take minutes, or differences are lost in rounding.
_LARGEST_SHAPE = 1e9
#: scipy computes these one number at a time, by integration or root finding.
_SLOW_DENSITIES = (
    "levy_stable",
    "studentized_range",
    "kstwo",
    "ksone",
    "irwinhall",
    "nchypergeom_wallenius",
    "nchypergeom_fisher",
)
_SLOW_QUANTILES = ("norminvgauss", "ncx2", "nct", "ncf", "invgauss", "wald", "skewnorm", "rice")

#: The position of a noncentrality, and its size from which scipy's series takes seconds a number.
_LONG_SERIES = {"nct": (1, 100), "ncf": (2, 1e4)}


def is_family(family: Any, *others: Any) -> bool:
    """By its class, since a name says nothing of a user's own distribution."""
    return any(type(family) is type(other) for other in others)


def _is_among(family: Any, names: Sequence[str]) -> bool:
    return is_family(family, *(getattr(stats, name, None) for name in names))


def require_fast(family: Any, hook: str) -> None:
    if _is_among(family, _SLOW_DENSITIES):
        raise MDLError(
            f"{hook} returns stats.{family.name}, whose density scipy computes one number at a "
            "time: a global fit would take hours. Use one with a formula for its density."
        )


def guarded(function: Callable[..., Any], *arrays: Any) -> Array:
    """`function` of arrays that broadcast, with NaN where scipy raises for an extreme argument."""
    with all_silenced():
        try:
            return np.asarray(function(*arrays), dtype=float)
        except (ArithmeticError, ValueError, RuntimeError, MemoryError):
            arrays = np.broadcast_arrays(*arrays)
    shape = arrays[0].shape
    # The first axis along which halving is possible is that of the parameter values.
    axis = max(len(shape) - 2, 0)
    if not shape or shape[axis] == 1:
        return np.full(shape, np.nan)
    halves = zip(*(np.array_split(array, 2, axis) for array in arrays), strict=True)
    return np.concatenate([guarded(function, *half) for half in halves], axis)


def log_density(family: Any, outcomes: Array, arguments: Any) -> Array:
    is_discrete = isinstance(family, stats.rv_discrete)
    for name, (position, largest) in _LONG_SERIES.items():
        if _is_among(family, [name]):
            arguments = [*arguments]
            arguments[position] = np.where(
                abs(arguments[position]) < largest, arguments[position], np.nan
            )
    return guarded(family.logpmf if is_discrete else family.logpdf, outcomes, *arguments)


def quadrature(family: Any, shapes: Array, fineness: int) -> tuple[Array, Array]:
    """For the standardised distribution, with the nodes on a new first axis."""
    # An infinite shape is a bound that is left open, as in a normal truncated on one side.
    shapes = np.where((np.abs(shapes) < _LARGEST_SHAPE) | np.isinf(shapes), shapes, np.nan)
    if isinstance(family, stats.rv_discrete):
        return _lattice(family, shapes, 2 * _NODES * fineness)
    # Without a formula, scipy finds each quantile by a search that may never end.
    own, generic = (inspect.getattr_static(item, "_ppf") for item in (family, stats.rv_continuous))
    if own is generic or _is_among(family, _SLOW_QUANTILES):
        return _trapezoid(family, shapes, 2 * _NODES * fineness)
    half = _NODES * fineness // 2
    scores = (np.arange(half, 0, -1) - 0.5)[:, None, None] * _LAST_SCORE / half
    tails, weights = special.ndtr(-scores), np.exp(-(scores**2) / 2)
    halves = guarded(family.ppf, tails, *shapes), guarded(family.isf, tails[::-1], *shapes)
    return np.concatenate(halves), np.concatenate([weights, weights[::-1]]) / (2 * weights.sum())


def _likely_span(places: Array, logs: Array) -> tuple[Array, Array]:
    """The places just outside those at which the mass, given in logs, is above the tail's."""
    logs = np.where(logs < np.inf, logs, -np.inf)
    is_likely, places = (
        logs >= logs.max(axis=0) + np.log(_TAIL),
        np.broadcast_to(places, logs.shape),
    )
    first, last = is_likely.argmax(axis=0) - 1, len(logs) - is_likely[::-1].argmax(axis=0)
    low, high = np.take_along_axis(places, np.clip([first, last], 0, len(logs) - 1), 0)
    return low, high


def _trapezoid(family: Any, shapes: Array, count: int) -> tuple[Array, Array]:
    """From the density alone, on a coordinate in which both tails fall off quickly."""
    # Its density repeats for ever, though scipy gives it the whole line.
    is_circular = is_family(family, stats.vonmises) and np.isinf(family.a)
    least, most = (-np.pi, np.pi) if is_circular else family.support(*shapes)
    has_least, has_most = np.isfinite(least), np.isfinite(most)

    def outcomes(t: Array) -> tuple[Array, Array]:
        kinds = [has_least & has_most, has_least, has_most]
        odds = 2 * np.sinh(t / 7.5)  # which crowds the nodes less at the ends than a logit does
        inside = least + (most - least) * special.expit(odds)
        slope = (most - least) / (2 + 2 * np.cosh(odds)) * np.cosh(t / 7.5) / 3.75
        x = np.select(kinds, [inside, least + np.exp(t), most - np.exp(t)], np.sinh(t))
        slopes = np.select(kinds, [slope, np.exp(t), np.exp(t)], np.cosh(t))
        return x, log_density(family, x, shapes) + np.log(slopes)

    t = np.linspace(-24, 24, 25)[:, None, None]
    logs = outcomes(t)[1]
    ends, peak = np.array(_likely_span(t, logs)), np.zeros((1, 1))
    for spacing in 2 / 4.0 ** np.arange(1, 6):
        best = np.nan_to_num(logs, nan=-np.inf).argmax(axis=0)[None]
        peak = np.take_along_axis(np.broadcast_to(t, logs.shape), best, 0)[0]
        t = peak + spacing * np.arange(-4, 5)[:, None, None]
        logs = outcomes(t)[1]
    # The nodes are densest at the peak, whose height says how wide it is.
    width = 0.5 * np.exp(-np.fmax.reduce(logs))
    low, high = np.arcsinh((ends - peak) / width)
    arcs = low + (high - low) * (np.arange(count) + 0.4)[:, None, None] / count
    nodes, logs = outcomes(peak + width * np.sinh(arcs))
    weights = np.nan_to_num(np.exp(logs)) * width * np.cosh(arcs) * (high - low) / count
    total = weights.sum(axis=0)
    return nodes, weights / np.where(np.abs(total - 1) < 0.02, total, np.nan)


def _lattice(family: Any, shapes: Array, count: int) -> tuple[Array, Array]:
    """Every likely integer if they are few; else the middles of bins that widen upward."""
    least, most = family.support(*shapes)
    sizes = np.unique(np.round(np.append(0, np.geomspace(1, 1e12, 32))))
    sizes = sizes if np.isfinite(least).any() else np.append(-sizes[:0:-1], sizes)
    places = np.minimum(np.nan_to_num(least, neginf=0) + sizes[:, None, None], most)
    for _ in range(3):
        # Far out a place stands for about as many integers as its size.
        low, high = _likely_span(
            places, log_density(family, places, shapes) + np.log1p(np.abs(places))
        )
        if not (high - low >= count).any():
            break
        places = np.round(
            low + (high - low) * np.linspace(0, 1, 12)[:, None, None] ** np.where(low > least, 1, 2)
        )
    spare = np.maximum(high + 1 - low - count, 0)
    size = count if spare.any() else int(np.nan_to_num(high - low).max()) + 1
    share = np.linspace(0, 1, size + 1)[:, None, None]
    edges = np.round(
        low + size * share + np.where(low > least, spare * share, np.expm1(np.log1p(spare) * share))
    )
    nodes = np.floor((edges[:-1] + edges[1:] - 1) / 2 + 0.5 * (np.arange(size) % 2)[:, None, None])
    weights = np.exp(log_density(family, nodes, shapes)) * np.diff(edges, axis=0)
    return nodes, weights / weights.sum(axis=0)
