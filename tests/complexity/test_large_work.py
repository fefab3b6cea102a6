"""The shortcuts for large designs, many groups and costly information, against the long way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from scipy.interpolate import CubicSpline

from mdlmodels.complexity.fia._cone import _at_ranks
from mdlmodels.numerics._table import Table
from tests.complexity.area_formula import assert_agrees, linear_fia
from tests.support import Power, WideCounts, choice_theory, free, theory


def gauss_legendre(count, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return zip(low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2, strict=True)


def power_volume(t):
    def element(r):
        curve = (1 + t) ** -r
        return 0.5 * abs(np.diag(np.linalg.qr(np.c_[curve, curve * np.log1p(t)], "r")).prod())

    return sum(w * np.exp(z) * element(np.exp(z)) for z, w in gauss_legendre(60, -9, 6))


def test_thirty_thousand_distinct_delays():
    t = np.random.default_rng(0).uniform(0.1, 10, 30_000)
    found = Power(None, t, sigma=0.1).complexity()
    assert abs(found.value - np.log(power_volume(t) / (2 * np.pi * 0.01))) < found.error < 0.01


@pytest.mark.slow
def test_a_logit_on_so_many_rows_that_each_ray_sees_a_sample():
    x = np.random.default_rng(0).normal(size=600)
    found = choice_theory(lambda t, a, b: (0, a + b * t), *free("a b"))(None, x).complexity()
    assert_agrees(found, *linear_fia(np.c_[np.ones_like(x), x], draws=30_000), most=0.15)


@given(st.integers(2, 3000), st.integers(0, 99))
def test_sorted_keys_give_each_position_once_and_in_order(width, seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-300, 300, (2, width))
    order = _at_ranks(sizes, np.tile(np.arange(width), (2, 1)))
    assert (np.sort(order) == np.arange(width)).all()
    assert (np.diff(np.log(np.take_along_axis(sizes, order, 1))) > -0.01).all()


def test_the_maximum_of_large_data_lies_in_the_right_basin():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 10, 20_000)
    y = np.exp(-((t - 7) ** 2)) + 0.9 * np.exp(-((t - 2) ** 2)) + 0.3 * rng.normal(size=len(t))
    bump = theory(lambda t, c: np.exp(-((t - c) ** 2)), ("c", 0, 10))
    best = optimize.minimize_scalar(lambda c: ((y - bump.mean(t, c)) ** 2).sum(), bounds=(6, 8))
    assert bump(y, t).fit().params["c"] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.slow
def test_each_of_many_like_designs_has_its_own_comp():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(90), 40), "t": rng.uniform(0.5, 10, 3600)})
    data.loc[data.id == 89, "t"] /= 20
    data["y"] = 0.9 / (1 + data.t) + 0.1 * rng.normal(size=3600)
    found = Power.from_formula("y ~ t", data, sigma=0.1).fit_each("id")._by_group("fia")
    for (_, rows), own in zip(data.groupby("id"), found, strict=True):
        exact = np.log(power_volume(rows.t.to_numpy()) / (2 * np.pi * 0.01))
        assert abs(own.value - exact) < max(1.5 * own.error, 2e-3) < 0.03


def test_a_negative_binomial_against_its_information_summed_over_counts():
    x, counts, volume = np.linspace(-1, 1, 20), np.arange(12_000)[:, None], 0
    for log_size, outer in gauss_legendre(8, np.log(0.5), np.log(20)):
        size, mean = np.exp(log_size), np.exp(grid := np.linspace(-1, 6, 15))
        share = size / (size + mean)
        score = special.digamma(counts + size) - special.digamma(size) + np.log(share)
        score += (mean - counts) / (size + mean)
        on_size = (stats.nbinom.pmf(counts, size, share) * score**2).sum(axis=0)
        log_on_size = CubicSpline(grid, np.log(on_size))
        for a, middle in gauss_legendre(10, 0, 5):
            for b, inner in gauss_legendre(6, -1, 1):
                w = size / (1 + size * np.exp(-a - b * x))
                on_mean = w.sum() * (w @ x**2) - (w @ x) ** 2
                root = np.sqrt(on_mean * np.exp(log_on_size(a + b * x)).sum())
                volume += outer * size * middle * inner * root
    found = WideCounts(None, x).complexity()
    assert abs(found.value - np.log(volume / (2 * np.pi) ** 1.5)) < found.error < 0.005


def test_a_table_leaves_out_the_cells_at_a_kink_and_those_far_off():
    def function(points):
        return np.abs(points[:, :1] - 0.1) * np.cos(points[:, 1:])

    table = Table(function, lambda a, b: np.abs(a - b)[:, 0] < 1e-3, 2, 1)
    points = np.random.default_rng(0).uniform(-10, 10, (3000, 2))
    rows, values = table(points)
    assert 0.7 < len(rows) / len(points) < 0.81
    assert np.abs(values - function(points[rows])).max() < 2e-3


def test_a_loop_of_fits_sees_a_changed_constant():
    constants, t = {"shift": 0.0}, np.linspace(2000, 2020, 30)
    cls = theory(lambda t, c: special.expit(t - c - constants["shift"]), ("c", -np.inf, np.inf))
    y = special.expit(t - 2010)
    assert cls(y, t, sigma=0.1).fit().params["c"] == pytest.approx(2010)
    constants["shift"] = 1e4
    assert cls(y, t, sigma=0.1).fit().params["c"] == pytest.approx(2010 - 1e4)
