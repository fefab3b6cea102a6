"""Hard maxima, alone and in batches, against scipy started at the truth and against grids."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from tests.support import theory

INF = np.inf


def hump(t, place, width):
    return np.exp(-(((t - place) / width) ** 2))


def two_humps(t, a, m, s, b, n, u, c, d):
    return a * hump(t, m, s) + b * hump(t, n, u) + c * np.exp(-d * t)


def bent_valley(t, a, b, c):
    return a * (b + t) ** (-1 / c)


def normal_llf(residuals):
    return -residuals.shape[-1] / 2 * (np.log(2 * np.pi * (residuals**2).mean(axis=-1)) + 1)


def signed_model(curve, t, truth, noise):
    """A model that knows only the parameters' signs, and the maximum next to the truth."""
    y = curve(t, *truth) + noise * np.random.default_rng(4).normal(size=len(t))
    options = dict.fromkeys(("ftol", "gtol", "xtol"), 1e-15) | {"max_nfev": 9000}
    exact = optimize.least_squares(lambda b: curve(t, *b) - y, truth, x_scale="jac", **options)
    names = curve.__code__.co_varnames[1:]
    ranges = [(name, *sorted((0, value * INF))) for name, value in zip(names, truth, strict=True)]
    return theory(curve, *ranges)(y, t, sigma=(1e-6, 1e3)), normal_llf(exact.fun)


def llf_by_subject(cls, t, y):
    subject = np.repeat(range(len(y)), y.shape[1])
    data = pd.DataFrame({"id": subject, "t": np.broadcast_to(t, y.shape).ravel(), "y": y.ravel()})
    return cls.from_formula("y ~ t", data, sigma=(0.001, 5)).fit_each("id")._record.llf


def test_a_component_that_descents_switch_off_is_brought_back():
    truth = [60, 80, 15, 45, 130, 14, 70, 0.02]
    model, maximum = signed_model(two_humps, np.arange(1.0, 201, 3), truth, 2)
    assert model.fit().llf == pytest.approx(maximum, abs=1e-3)


def test_a_crawl_goes_on_unless_maxiter_stops_it():
    model, maximum = signed_model(bent_valley, np.linspace(7, 12, 150), [-4000, 80, 0.85], 0.001)
    results = model.fit()
    assert results.converged and results.llf == pytest.approx(maximum, abs=1e-3)
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 steps"):
        stopped = model.fit(maxiter=3)
    assert not stopped.converged and stopped.llf < maximum - 1


def test_a_part_that_stays_switched_off_is_named_and_so_are_its_missing_errors():
    ranges = ("a", 0, 5), ("m", 0, 10), ("s", 1, 5)
    cls = theory(lambda t, a, m, s: a * hump(t, m, s), *ranges)
    with pytest.warns(ConvergenceWarning, match="switched off.*depend on m"):
        results = cls(-np.ones(10), np.arange(10.0), sigma=1).fit()
    assert results.at_bound["a"]
    with pytest.warns(HessianInversionWarning, match="flat along m"):
        assert results.bse.isna().all()


def test_the_summary_counts_the_starts_that_reached_the_maximum():
    t = np.arange(1.0, 31)
    one_peak = theory(lambda t, a: a * t, ("a", 0, 1))(0.5 * t, t, sigma=1).fit()
    many = theory(lambda t, m: hump(t, m, 1), ("m", 0, 30))
    many_peaks = many(hump(t, 7, 1) + 0.9 * hump(t, 21, 1), t, sigma=0.1).fit()
    search = one_peak._record.search
    assert f"{search.starts} of {search.starts} starts reached" in str(one_peak.summary())
    assert 0 < many_peaks._record.search.hits < many_peaks._record.search.starts / 2


def test_no_grid_point_beats_a_batch_of_noisy_logistic_curves():
    def curve(t, a, m, k):
        return a * expit(k * (t - m))

    rng, t = np.random.default_rng(3), np.arange(1.0, 31)
    truths = rng.uniform([0.3, 5, 0.1], [1, 25, 1], (150, 3))
    y = curve(t, *truths.T[:, :, None]) + 0.25 * rng.normal(size=(150, 30))
    a, m, k = stats.qmc.Sobol(3, seed=1).random_base2(16).T[:, :, None]
    means = curve(t, 1.5 * a, 30 * m, np.exp(7 * k - 3))
    nearest = ((means**2).sum(axis=1)[:, None] - 2 * means @ y.T).argmin(axis=0)
    cls = theory(curve, ("a", 0, 2), ("m", 0, 30), ("k", 0, INF))
    assert (llf_by_subject(cls, t, y) > normal_llf(y - means[nearest]) - 1e-3).all()


def test_subjects_who_see_different_parts_of_a_range():
    rng = np.random.default_rng(1)
    centres = rng.uniform(20, 980, (12, 1))
    t = centres + rng.uniform(-10, 10, (12, 20))
    means = hump(t, centres + rng.uniform(-4, 4, (12, 1)), 3)
    y = means + 0.1 * rng.normal(size=t.shape)
    cls = theory(hump, ("place", 0, 1000), ("width", 0.5, 100))
    assert (llf_by_subject(cls, t, y) > normal_llf(y - means)).all()
