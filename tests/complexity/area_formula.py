"""FIA of choices by a linear index, by a method that shares nothing with the library's.

Any k rows' logit probabilities fix the coefficients, and those rows' share in the determinant of
the information lies between 0 and 1. So the volume is an average of bounded terms.
"""

from math import comb

import numpy as np
from scipy import special, stats


def linear_fia(design, *, probit=False, lapse=False, allowed=None, draws=60_000):
    """The value and three standard errors."""
    rng, (n, k) = np.random.default_rng(0), design.shape
    rows = np.argsort(rng.random((draws, n)), axis=1)[:, :k]
    rows = rows[np.abs(np.linalg.det(design[rows])) > 1e-9]
    shares = np.sin(np.pi / 2 * rng.random(rows.shape)) ** 2
    link = special.ndtri if probit else special.logit
    coefficients = np.linalg.solve(design[rows], link(shares)[..., None])[..., 0]
    index = np.clip(coefficients @ design.T, *np.array([-1, 1]) * (30 if probit else 300))
    cdf, pdf = (special.ndtr, stats.norm.pdf) if probit else (special.expit, stats.logistic.pdf)
    weights = pdf(index) ** 2 / (cdf(index) * cdf(-index))
    whole = np.linalg.det((design.T * weights[:, None]) @ design)
    own = np.take_along_axis(weights, rows, 1).prod(axis=1) * np.linalg.det(design[rows]) ** 2
    whole = np.maximum(whole, own)
    terms = np.sqrt(own / whole) * (allowed(*coefficients.T) if allowed else 1)
    if lapse:
        root = rng.beta(1, 2, (len(rows), 1))
        rate = root**2
        variances = np.prod([rate / 2 + (1 - rate) * cdf(s * index) for s in (1, -1)], axis=0)
        slopes = np.dstack([((1 - rate) * pdf(index))[..., None] * design, 0.5 - cdf(index)])
        triangle = np.linalg.qr(slopes / np.sqrt(variances)[..., None], mode="r")
        element = np.abs(np.einsum("mkk->mk", triangle).prod(axis=1))
        terms *= element / np.sqrt(whole) * (root / (1 - root))[:, 0] / np.sqrt(2 * np.pi)
    mean = terms.sum() / draws
    error = 3 * np.sqrt((terms**2).sum() / draws - mean**2) / np.sqrt(draws) / mean
    return np.log(mean * comb(n, k)) + k / 2 * np.log(np.pi / 2), error


def assert_agrees(found, truth, truth_error, most):
    assert abs(found.value - truth) <= np.hypot(found.error, truth_error) <= most
