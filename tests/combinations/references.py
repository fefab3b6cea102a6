"""Synthetic data and reference estimators that use only numpy, scipy and statsmodels."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

DELAYS = (1, 2, 3, 5, 8, 12)


class Maximum:
    """The maximum of a log-likelihood that is given as one term per independent unit."""

    def __init__(self, terms, start):
        self.terms = terms
        options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 20_000, "maxiter": 20_000}
        with np.errstate(all="ignore"):
            found = optimize.minimize(self.loss, start, method="Nelder-Mead", options=options)
        assert found.success
        self.params = found.x
        self.llf = -found.fun

    def loss(self, params):
        total = np.sum(self.terms(params))
        return -total if np.isfinite(total) else np.inf

    @property
    def cov(self):
        return np.linalg.inv(approx_hess3(self.params, self.loss, epsilon=3e-5))

    @property
    def bse(self):
        return np.sqrt(np.diag(self.cov))

    def sandwich(self, groups=None):
        scores = approx_fprime(self.params, self.terms, centered=True)
        if groups is not None:
            scores = sum_by(scores, groups)
        return self.cov @ scores.T @ scores @ self.cov

    def clustered(self, groups, k):
        n, clusters = len(groups), len(np.unique(groups))
        return self.sandwich(groups) * clusters / (clusters - 1) * (n - 1) / (n - k)


def sum_by(values, groups):
    return pd.DataFrame(np.asarray(values)).groupby(np.asarray(groups)).sum().to_numpy()


def delta_method(function, params, cov):
    gradient = approx_fprime(params, function, centered=True).ravel()
    return np.sqrt(gradient @ cov @ gradient)


def columns(data, *names):
    return [data[name].to_numpy() for name in names]


def panel(subjects, delays=DELAYS):
    rows = itertools.product(range(subjects), delays)
    return pd.DataFrame(rows, columns=["subject", "delay"])


def mazur(t, k):
    return 1 / (1 + k * t)


def exponential(t, delta):
    return (1.0 + delta) ** -t


def normal(y, mean, sigma):
    return -0.5 * ((y - mean) / sigma) ** 2 - np.log(sigma) - 0.5 * np.log(2 * np.pi)


def tobit(y, mean, sigma, low, high):
    below = special.log_ndtr((low - mean) / sigma)
    above = special.log_ndtr((mean - high) / sigma)
    return np.where(y <= low, below, np.where(y >= high, above, normal(y, mean, sigma)))


def interval(low, high, mean, sigma):
    return np.log(special.ndtr((high - mean) / sigma) - special.ndtr((low - mean) / sigma))


def bracket(latent, cuts):
    ends = np.concatenate([[-np.inf], cuts, [np.inf]])
    cell = np.searchsorted(cuts, latent)
    return ends[cell], ends[cell + 1]


def logit(chosen, index):
    return special.log_expit(np.where(chosen == 1, index, -index))


def two_types(first, second, share, subjects):
    """The log of each subject's joint probability of their outcomes and of each type."""
    return sum_by(np.column_stack([first, second]), subjects) + np.log([share, 1 - share])


def least_squares(curve, t, y, start=0.2):
    """A one-parameter curve's estimate, with sigma and the normal log-likelihood."""
    fit = optimize.least_squares(lambda p: curve(t, p[0]) - y, [start], xtol=1e-13, ftol=1e-13)
    sigma = np.sqrt(np.mean(fit.fun**2))
    return fit.x[0], sigma, normal(fit.fun, 0, sigma).sum()


def resamples(clusters):
    """Every distinct resample of the clusters, as counts, with its probability."""
    for drawn in itertools.combinations_with_replacement(range(clusters), clusters):
        counts = np.bincount(drawn, minlength=clusters)
        yield counts, stats.multinomial.pmf(counts, clusters, np.full(clusters, 1 / clusters))


def trips(rng, people, each, cost_by_person, closed=0.0):
    """Choices among three modes, of which the last may be unavailable."""
    rows = itertools.product(range(people * each), ["bus", "car", "rail"])
    data = pd.DataFrame(rows, columns=["trip", "mode"])
    data["person"] = data.trip // each
    data["cost"] = rng.uniform(1, 6, len(data))
    data["time"] = rng.uniform(0, 3, len(data))
    data["open"] = 1 - ((data["mode"] == "rail") & (rng.random(len(data)) < closed))
    utility = np.asarray(cost_by_person)[data.person] * data.cost - 0.6 * data.time
    utility = (utility + rng.gumbel(size=len(data))).where(data.open == 1, -np.inf)
    data["chosen"] = (utility == utility.groupby(data.trip).transform("max")).astype(int)
    return data


def trip_terms(data):
    """The conditional logit's log-likelihood of each trip, given the two coefficients."""
    names = ("cost", "time", "open", "chosen")
    cost, time, is_open, chosen = (c.reshape(-1, 3) for c in columns(data, *names))

    def terms(params):
        utility = np.where(is_open == 1, params[0] * cost + params[1] * time, -np.inf)
        return special.log_softmax(utility, axis=1)[chosen == 1]

    return terms
