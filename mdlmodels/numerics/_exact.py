"""Shtarkov sums and integrals that need no sampling."""

from itertools import combinations
from math import comb, prod

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp, xlogy

from mdlmodels.numerics._arrays import Array, Columns, row_norms, sobol
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._cube import spread_points
from mdlmodels.numerics._fitter import Fitter
from mdlmodels.numerics._surface import Surface

#: The most tables of counts that are enumerated.
ENUMERATION_LIMIT = 20_000


def flat_edges(surface: Surface) -> Array | None:
    """The edges of the surface, shape (k, width), if it is a flat box: a bounded linear model."""
    domain = surface.domain
    lower, upper = np.array([(p.lower, p.upper) for p in domain.space.free]).reshape(-1, 2).T
    if domain.space.order or surface.is_local or not np.isfinite(upper - lower).all():
        return None
    if not domain.size:
        return np.empty((0, surface.width))

    def positions(theta: Array) -> Array:
        values = domain.values_at(theta)
        return surface.chart(values)(values, slice(None))

    corner, *others = positions(lower + np.vstack([0 * lower, np.diag(upper - lower)]))
    edges = np.array(others) - corner
    even = lower + (upper - lower) * sobol(domain.size, 32)
    uneven = domain.theta(domain.close(spread_points(domain.float_ends, 64)))
    for theta in np.split(np.vstack([even, uneven]), 12):
        misses = row_norms(positions(theta) - corner - (theta - lower) / (upper - lower) @ edges)
        if not (misses <= 1e-11 * np.linalg.norm(edges)).all():
            return None
    return edges


def box_volumes(edges: Array) -> Array:
    """The intrinsic volumes of a box: for each dimension, the sum over its kinds of face."""
    k = len(edges)
    triangle = np.asarray(np.linalg.qr(edges.T, mode="r")) if k else edges
    volumes = np.zeros(k + 1)
    volumes[0] = 1
    for size in range(1, min(k, len(triangle)) + 1):
        faces = triangle.T[list(combinations(range(k), size))].transpose(0, 2, 1)
        volumes[size] = np.abs(
            np.einsum("mkk->mk", np.linalg.qr(faces, mode="r")).prod(axis=1)
        ).sum()
    return volumes


def normal_box_nml(volumes: Array, n: int, floor: float, ceiling: float) -> float:
    """The NML of a convex set of means, by Steiner's formula.

    Data at distance r from a j-dimensional face fill a shell in n - j dimensions, and are fitted
    with sigma = r/√n, within its range.
    """
    terms = []
    for j in np.flatnonzero(volumes[: n + 1]):
        d, low, high = (
            n - j,
            -j / 2 * np.log(2 * np.pi * floor**2),
            -j / 2 * np.log(2 * np.pi * ceiling**2),
        )
        parts = [low]
        if d and floor < ceiling:
            span = np.log(ceiling / floor)
            radial = np.log(-np.expm1(-j * span) / j if j else span) - j * np.log(
                floor * np.sqrt(n)
            )
            sphere = np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2)
            middle = sphere + radial - n / 2 * np.log(2 * np.pi * np.e / n)
            parts = [low + stats.chi2.logcdf(n, d), middle, high + stats.chi2.logsf(n, d)]
        terms.append(np.log(volumes[j]) + logsumexp(parts))
    return float(logsumexp(terms))


def multinomial_nml(n: int, classes: int) -> float:
    """By Kontkanen and Myllymäki's (2007) recurrence."""
    if n == 0:
        return 0.0
    # The two-class sum is that of n!/((n - j)! n^j), whose terms die out near j = √n.
    steps = np.arange(min(n, int(10 * np.sqrt(n)) + 10))
    previous, current = 0.0, float(logsumexp(np.append(0, np.cumsum(np.log1p(-steps / n)))))
    for size in range(1, classes - 1):
        previous, current = current, float(np.logaddexp(current, previous + np.log(n / size)))
    return current


def is_saturated(fitter: Fitter, columns: Columns, counts: Array) -> bool:
    """Whether a model reaches the outcome frequencies of any data, extreme ones included."""
    likelihood = fitter.likelihood
    assert isinstance(likelihood, Categorical)
    classes, rng = likelihood.classes, np.random.default_rng(0)
    if fitter.domain.size < (classes - 1) * np.count_nonzero(counts):
        return False
    corners = np.repeat(np.eye(classes)[:, None], len(counts), axis=1)
    mixed = [rng.dirichlet(np.full(classes, a), (16, len(counts))) for a in (0.02, 0.3, 3)]
    tables = rng.multinomial(counts.astype(np.int64), np.vstack([corners, *mixed])).transpose(
        0, 2, 1
    )
    highest = xlogy(tables, tables / np.maximum(counts, 1)).sum(axis=(1, 2))
    return bool(
        (fitter.fit(likelihood.from_counts(columns, tables)).loglike > highest - 1e-4).all()
    )


def table_count(counts: Array, classes: int) -> float:
    """How many tables of counts a design allows; infinite past any use."""
    sizes = counts[counts > 0]
    if len(sizes) > 64:
        return np.inf
    return prod(comb(int(n) + classes - 1, classes - 1) for n in sizes)


def all_tables(counts: Array, classes: int) -> tuple[Array, Array]:
    """Every table of counts, shape (tables, classes, points), and the log of its sequences."""
    options = []
    for n in counts.astype(int):
        bars = np.array(list(combinations(range(n + classes - 1), classes - 1)))
        options.append(np.diff(bars, axis=1, prepend=-1, append=n + classes - 1) - 1)
    picks = np.arange(prod(map(len, options)))
    columns = []
    for option in options:
        picks, pick = np.divmod(picks, len(option))
        columns.append(option[pick])
    tables = np.stack(columns, axis=2)
    return tables, gammaln(counts + 1).sum() - gammaln(tables + 1).sum(axis=(1, 2))
