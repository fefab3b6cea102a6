"""Shtarkov sums and integrals that need no sampling."""

from itertools import combinations
from math import comb, prod

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem

#: The most tables of counts that are enumerated.
ENUMERATION_LIMIT = 20_000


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


def is_saturated(problem: Problem) -> bool:
    """Whether a model reaches the outcome frequencies of any data, extreme ones included."""
    classes, counts, rng = problem.likelihood.classes, problem.counts, np.random.default_rng(0)
    if problem.param_map.size < (classes - 1) * np.count_nonzero(counts):
        return False
    corners = np.repeat(np.eye(classes)[:, None], len(counts), axis=1)
    mixed = [rng.dirichlet(np.full(classes, a), (16, len(counts))) for a in (0.02, 0.3, 3)]
    tables = rng.multinomial(counts.astype(np.int64), np.vstack([corners, *mixed])).transpose(
        0, 2, 1
    )
    highest = xlogy(tables, tables / np.maximum(counts, 1)).sum(axis=(1, 2))
    fits = fitter_of(problem, thorough=False).fit(problem.batches.of_counts(tables))
    return bool((fits.loglike > highest - 1e-4).all())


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
