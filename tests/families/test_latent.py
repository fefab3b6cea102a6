"""Intervals and censored outcomes."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import ndtr
from statsmodels.tools import numdiff

import mdlmodels as mdl
from tests.support import LOTTERIES, Line, real_data, theory

T, CUTS, INF = np.arange(1.0, 11), np.arange(1, 10) / 10, np.inf


def price_lists(repeats=6, **options):
    data = pd.DataFrame({"t": np.tile(T, repeats)})
    truth = mdl.Hyperbolic(None, data, sigma=0.1, cuts=CUTS)
    data[["low", "high"]] = truth.simulate([0.3, 0.5])
    return data, mdl.Hyperbolic.from_formula("interval(low, high) ~ t", data, **options)


def best_of(loglike, start):
    return optimize.minimize(
        lambda x: -loglike(*x), start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}
    )


def test_intervals_against_a_likelihood_written_by_hand():
    data, model = price_lists()

    def loglike(alpha, gamma, sigma):
        noise = stats.norm((1 + gamma * data.t) ** (-alpha / gamma), sigma)
        return np.log(noise.cdf(data.high) - noise.cdf(data.low)).sum()

    results, expected = model.fit(), best_of(loglike, [0.3, 0.5, 0.1])
    assert results.llf == pytest.approx(-expected.fun, abs=1e-7)
    assert results.params.tolist() == pytest.approx(expected.x, rel=1e-4)
    covariance = np.linalg.inv(-numdiff.approx_hess(expected.x, lambda x: loglike(*x)))
    assert results.bse.tolist() == pytest.approx(np.sqrt(np.diag(covariance)), rel=2e-3)


def test_a_tobit_with_a_ceiling_for_each_row():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.normal(size=200), "cap": rng.choice([1, 2, INF], 200)})
    data["y"] = np.clip(0.5 + data.t + rng.normal(size=200), 0, data.cap)

    def loglike(a, b, sigma):
        noise = stats.norm(a + b * data.t, sigma)
        cases = [data.y == 0, data.y == data.cap], [noise.logcdf(0), noise.logsf(data.cap)]
        return np.select(*cases, noise.logpdf(data.y)).sum()

    options = {"censored": (0, "cap"), "sigma": (0.01, 10)}
    expected = best_of(loglike, [0, 1, 1])
    for model in (
        Line.from_formula("y ~ t", data, **options),
        Line(data.y, data[["t", "cap"]], **options),
    ):
        results = model.fit()
        assert results.params.tolist() == pytest.approx(expected.x, rel=1e-5)
        assert results.llf == pytest.approx(-expected.fun, abs=1e-7)
    assert results.predict({"t": [9]}).item() == pytest.approx(expected.x[:2] @ [1, 9], rel=1e-5)
    assert abs(results.resid.sum()) < 1e-5  # the score of the intercept


@given(st.floats(1, 1e4), st.sampled_from([-1, 1]))
def test_tails_are_exact_however_far(distance, side):
    cls = theory(lambda t, m: m + 0 * t, ("m", -1e5, 1e5))
    ends = sorted([0, side * INF])
    tail = stats.norm.logsf(distance)
    interval = cls([ends], [1], sigma=1, cuts=[0])
    censored = cls([0], [1], sigma=1, censored=(0, None) if side < 0 else (None, 0))
    assert [m.loglike([-side * distance]) for m in (interval, censored)] == pytest.approx(
        [tail] * 2
    )
    narrow = cls([(0, 1e-9)], [1], sigma=1).loglike([side * distance])
    assert narrow == pytest.approx(
        stats.norm.logpdf(5e-10 - side * distance) + np.log(1e-9), rel=1e-12
    )


def test_the_reference_complexities():
    assert mdl.Exponential(None, T, sigma=0.05, cuts=CUTS).comp() == pytest.approx(3.1952, abs=1e-4)
    assert mdl.Exponential(None, T, sigma=0.2, censored=(0, 1)).comp() == pytest.approx(
        1.9722, abs=1e-4
    )


def test_fine_intervals_and_distant_ends_approach_the_continuous_model():
    data, options = pd.DataFrame({"t": np.tile(T, 2)}), {"sigma": (0.05, 0.3)}
    data["y"] = mdl.Mazur(None, data, sigma=0.1).simulate([0.2])
    plain, cuts = (
        mdl.Mazur.from_formula("y ~ t", data, **options).fit(),
        np.arange(-2000, 3001) / 1000,
    )
    data["low"] = np.floor(1000 * data.y) / 1000
    fine = mdl.Mazur.from_formula(
        "interval(low, low + 0.001) ~ t", data, cuts=cuts, **options
    ).fit()
    assert fine.llf - 20 * np.log(0.001) == pytest.approx(plain.llf, abs=0.05)
    assert fine.comp() == pytest.approx(plain.comp(), abs=0.003)
    far = mdl.Mazur.from_formula("y ~ t", data, censored=(-9, 9), **options).fit()
    for measure in ("comp", "description_length", "completeness"):
        assert getattr(far, measure)() == pytest.approx(getattr(plain, measure)(), abs=1e-3)
    assert far.llnull == pytest.approx(plain.llnull)


def volume_on_a_grid(cells, log_sigmas, count):
    """FIA of the mean u * t, from the probabilities of cells alone."""
    u, total = (np.arange(count)[:, None, None] + 0.5) / count, 0
    for s in np.exp(log_sigmas):

        def roots(u, s):
            return 2 * np.sqrt(
                np.diff(ndtr((cells - u * T[:4, None] / 4) / s), prepend=0, append=1)
            )

        first = (roots(u + 1e-4 * s, s) - roots(u - 1e-4 * s, s)).reshape(len(u), -1) / (2e-4 * s)
        second = (roots(u, s * 1.0001) - roots(u, s / 1.0001)).reshape(len(u), -1) / 2e-4
        squares = (first**2).sum(1) * (second**2).sum(1) - (first * second).sum(1) ** 2
        total += np.sqrt(np.maximum(squares, 0)).mean()
    return np.log(total * (log_sigmas[1] - log_sigmas[0]) / (2 * np.pi))


def test_an_estimated_sigma_against_brute_force():
    cls, cuts = theory(lambda t, u: u * t / 4, ("u", 0, 1)), np.array([0.13, 0.41, 0.58, 0.77, 0.9])
    found = cls(None, T[:4], cuts=cuts).complexity(max_draws=20_000)
    assert (
        abs(found.value - volume_on_a_grid(cuts, np.arange(-8.875, 0, 0.25), 8000))
        < found.error + 0.003
        < 0.04
    )
    tobit = cls(None, T[:4], censored=(0.2, 0.7), sigma=(np.exp(-2), 1)).comp()
    assert tobit == pytest.approx(
        volume_on_a_grid(np.linspace(0.2, 0.7, 50), np.arange(-1.95, 0, 0.1), 100), abs=0.004
    )


def test_the_nml_against_enumeration():
    cls, cuts = theory(lambda t, u: u * t / 4, ("u", 0, 1)), np.array([0.2, 0.5])
    means = np.linspace(0, 1, 2001) * T[:4, None, None] / 4
    shares = np.diff(ndtr((cuts[:, None] - means) / 0.1), axis=1, prepend=0, append=1)
    total = sum(np.prod(picks, axis=0).max() for picks in product(*shares))
    found = cls(None, T[:4], cuts=cuts, sigma=0.1).complexity("nml", tolerance=0.02)
    assert abs(found.value - np.log(total)) < 3 * found.error


def test_the_nml_of_a_censored_mean_against_its_closed_form():
    """Each end has half of a sure outcome's probability or more, and the inside a flat density."""
    model = theory(lambda t, m: m + 0 * t, ("m", 0, 1))(None, [1], sigma=0.2, censored=(0, 1))
    found = model.complexity("nml", tolerance=0.02)
    assert abs(found.value - np.log(1 + stats.norm.pdf(0, scale=0.2))) < 3 * found.error


@pytest.mark.parametrize(
    ("options", "words", "cells"),
    [
        ({"cuts": np.arange(1, 20) / 20}, "19 given as cuts=", 10),
        ({"steps": 10}, "grid of steps=10", 10),
        ({}, "distinct finite ends", None),
    ],
)
def test_the_cuts_and_their_uniform_code(options, words, cells):
    data, model = price_lists(sigma=0.1, **options)
    results = model.fit()
    assert words in " ".join(results.summary().notes)
    if "cuts" not in options:
        uniform = 60 * np.log(cells or len({*data.low, *data.high} - {INF, -INF}) + 1)
    else:  # an answer spans two of these cells
        uniform = 60 * np.log(20 / 2)
    assert results.compression_gain() == pytest.approx(1 - results.description_length() / uniform)


def test_steps_are_of_each_rows_range():
    data = LOTTERIES.iloc[::3]
    drawn = mdl.ExpectedValue.from_formula("~ p + x + z", data, sigma=0.1, cuts=[0.5]).simulate([])
    data = data.assign(low=data.z + 0.25 * (data.x - data.z), high=data.z + 0.5 * (data.x - data.z))
    model = mdl.ExpectedValue.from_formula(
        "interval(low, high) ~ p + x + z", data, steps=4, sigma=1e-6
    )
    shares = (model.simulate([]) - data[["z"]].to_numpy()) / (data.x - data.z).to_numpy()[:, None]
    is_clear = (data.p != 0.5).to_numpy()
    expected = {0.1: (-INF, 0.25), 0.3: (0.25, 0.5), 0.7: (0.5, 0.75), 0.9: (0.75, INF)}
    np.testing.assert_allclose(shares[is_clear], [expected[p] for p in data.p[is_clear]])
    assert set(drawn.ravel()) == {-INF, 0.5, INF}


@pytest.mark.parametrize(
    ("low", "high", "options", "words"),
    [
        (0.6, 0.5, {}, "row 1 .*low is above high"),
        (0.5, 0.5, {}, "row 1 .*equal to high"),
        (0.45, 0.5, {"cuts": CUTS}, "row 1 .*none of the cuts"),
        (40, 50, {"steps": 10}, "row 1 .*none of the cuts"),
        (0.4, 0.5, {"censored": (0, 1)}, "Leave out censored"),
        (0.4, 0.5, {"cuts": "fine"}, "cuts must list"),
    ],
)
def test_faulty_intervals(low, high, options, words):
    data = {"low": [0.1, low], "high": [0.2, high], "t": [1, 2]}
    with pytest.raises(mdl.DataError, match=words):
        mdl.Mazur.from_formula("interval(low, high) ~ t", data, **options)


def test_an_empty_end_is_not_dropped_in_silence():
    data = {"low": [0.1, np.nan, np.nan], "high": [0.2, 0.1, np.nan], "t": [1, 2, 3]}
    with pytest.warns(mdl.DataWarning, match="one end in row 1,.*write -inf or inf"):
        assert mdl.Mazur.from_formula("interval(low, high) ~ t", data).nobs == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"censored": (0, 0.8)}, r"row 1 \(0.9\).*beyond its censoring point"),
        ({"censored": ("t", None)}, "rows 0 .*beyond its censoring point"),
        ({"censored": (1, 0)}, "low below high"),
        ({"censored": (0, "cap")}, "Unknown column 'cap'"),
        ({"cuts": CUTS}, "holds single values"),
    ],
)
def test_faulty_censoring(options, words):
    with pytest.raises(mdl.DataError, match=words):
        mdl.Mazur.from_formula("y ~ t", {"y": [0.5, 0.9], "t": [1, 2]}, **options)


def test_lengths_of_different_outcomes_are_not_compared(time_data):
    data = time_data.assign(weight=time_data.weight.clip(0, 1))
    build = partial(mdl.Mazur.from_formula, "weight ~ delay", data)
    coarse, fine = (price_lists(cuts=np.arange(1, n) / n)[1] for n in (10, 20))
    for rivals in (
        [build(), build(censored=(0, 1))],
        [build(censored=(None, 1)), build(censored=(0, 1))],
        [coarse, fine],
    ):
        for study in (mdl.compare, mdl.check_design, partial(mdl.classify, by="subject")):
            with pytest.raises(
                mdl.DataError, match="cannot be compared: their description lengths"
            ):
                study(rivals)
    with pytest.raises(mdl.DataError, match="cannot be compared"):
        build(censored=(0, 1)).fit().completeness(baseline=build())


def test_a_saturated_floor_does_not_bind_in_resamples():
    y = np.clip(np.random.default_rng(0).normal(0.5, 0.1, 60), 0, 1)
    results = theory(lambda t, m: m + 0 * t, ("m", 0, 1))(y, np.ones(60), censored=(0, 1)).fit()
    assert results.bootstrap(100).bse["sigma"] == pytest.approx(results.bse["sigma"], rel=0.3)


class Giving(mdl.NormalModel):
    design = ("price",)
    parameters = (mdl.Parameter("a", 0, 1), mdl.Parameter("rho", -5, 0.99))

    def mean(self, price, a, rho):
        weight = (a / (1 - a)) ** (1 / (1 - rho))
        return weight / (price ** (-rho / (1 - rho)) + weight)


def test_the_andreoni_miller_budgets():
    build = partial(
        Giving.from_formula, "share_kept ~ I(hold_value / pass_value)", real_data("andreoni")
    )
    censored, plain = build(censored=(0, 1)).fit(), build().fit()
    assert (censored.llf, plain.llf) == pytest.approx((-1076.701, -201.547), abs=1e-3)
    assert censored.params.tolist() == pytest.approx([0.72914, 0.55345, 0.45020], abs=1e-5)
    assert plain.params["rho"] == pytest.approx(0.27225, abs=1e-5)
