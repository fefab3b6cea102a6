"""Steps, breaks, kinks and cycles, against exhaustive searches."""

import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mdlmodels as mdl
from tests.support import choice_theory, free, theory

YEARS = np.arange(1961.0, 2021)
Break = theory(lambda t, at, a, b: np.where(t < at, a, b), ("at", 1961, 2020), *free("a b"))
Kink = theory(lambda t, at, a, b: a + b * np.maximum(t - at, 0), ("at", 1965, 2015), *free("a b"))
Cycle = theory(
    lambda t, period, a, b: a * np.sin(2 * np.pi * t / period) + b * np.cos(2 * np.pi * t / period),
    ("period", 2, 60),
    *free("a b"),
)


def panel(mean, subjects=8, noise=0.8):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(subjects), 60), "t": np.tile(YEARS, subjects)})
    return data.assign(y=mean(data.t, 1972 + 5 * data.id) + noise * rng.normal(size=len(data)))


def least_squares(y, designs):
    """The highest log-likelihood of the linear regressions on each of the designs."""
    fits = (np.column_stack(x) @ np.linalg.lstsq(np.column_stack(x), y, None)[0] for x in designs)
    squares = min(((y - fitted) ** 2).sum() for fitted in fits)
    return -len(y) / 2 * (np.log(2 * np.pi * squares / len(y)) + 1)


def best_break(rows):
    t = rows.t.to_numpy()
    return least_squares(rows.y, ([1.0 * (t < at), 1.0 * (t >= at)] for at in np.unique(t)))


def best_kink(rows):
    places = np.linspace(1965, 2015, 501)
    return least_squares(rows.y, ([np.ones(60), np.maximum(YEARS - at, 0)] for at in places))


@pytest.mark.parametrize(
    ("cls", "mean", "best"),
    [
        (Break, lambda t, at: 1.0 * (t > at), best_break),
        (Kink, lambda t, at: 0.05 * np.maximum(t - at, 0), best_kink),
    ],
)
def test_fit_and_fit_each_reach_the_exhaustive_maximum(cls, mean, best):
    data = panel(mean)
    expected = np.array([best(rows) for _, rows in data.groupby("id")])
    each = cls.from_formula("y ~ t", data).fit_each("id").table.llf
    assert_allclose(each, expected, atol=3e-3)
    one = cls.from_formula("y ~ t", data.query("id == 2")).fit(skip_hessian=True)
    assert_allclose(one.llf, expected[2], atol=3e-3)


def test_cross_validation_moves_the_threshold_with_the_training_rows():
    """Each year occurs once in each fold, so the held-out predictions are unique."""
    data = panel(lambda t, at: 1.0 * (t > 1990), subjects=3, noise=1.5)
    results, expected = Break.from_formula("y ~ t", data, sigma=1.5).fit(skip_hessian=True), 0
    for fold in range(3):
        train, test = data[data.id != fold], data[data.id == fold]
        squares = {
            at: (train.y.groupby(train.t < at).transform("mean") - train.y).pow(2).sum()
            for at in YEARS[1:]
        }
        at = min(squares, key=squares.get)
        errors = test.y - (test.t < at).map(train.y.groupby(train.t < at).mean())
        expected += (0.5 * (errors / 1.5) ** 2 + np.log(1.5 * np.sqrt(2 * np.pi))).sum()
    found = mdl.compare([results], folds=3, groups=data.id)
    assert_allclose(found.table["cv"], expected, atol=1e-3)


@pytest.mark.slow
def test_the_bootstrap_spreads_a_threshold_as_exhaustive_refits_do():
    data = panel(lambda t, at: 1.0 * (t > 1990), subjects=1, noise=1.0)
    results = Break.from_formula("y ~ t", data).fit(skip_hessian=True)
    rows = np.sort(np.random.default_rng(1).integers(0, 60, (4000, 60)))
    t, y = YEARS[rows], data.y.to_numpy()[rows]
    squares = [i * y[:, :i].var(axis=1) + (60 - i) * y[:, i:].var(axis=1) for i in range(1, 60)]
    last = np.where(np.diff(t) > 0, np.transpose(squares), np.inf).argmin(axis=1)
    expected = ((t[:, 1:] + t[:, :-1]) / 2)[range(4000), last]
    found = results.bootstrap(300).params["at"]
    far = [(np.abs(draws - results.params["at"]) > 3).mean() for draws in (found, expected)]
    assert far[1] > 0.1
    assert far[0] == pytest.approx(far[1], abs=0.06)


def test_nml_of_a_switching_point_with_a_tremble_is_the_exact_sum():
    prices, tremble = 100.0 * np.arange(1, 11), 0.1
    cls = choice_theory(lambda t, at: (0, np.log(9) * np.where(t < at, 1, -1)), ("at", 0, 1100))
    patterns = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    rules = np.arange(10) < np.arange(11)[:, None]
    errors = (patterns[:, None] != rules).sum(axis=2).min(axis=1)
    expected = np.log((tremble**errors * (1 - tremble) ** (10 - errors)).sum())
    model = cls(None, pd.DataFrame({"t": prices}))
    assert_allclose(model.comp("nml"), expected, atol=1e-6)
    with pytest.raises(mdl.ComplexityError, match="jump with at"):
        model.comp("fia")


@pytest.mark.parametrize("period", [2.7, 4.4, 11.3])
def test_the_period_of_a_cycle_is_found(period):
    data = panel(lambda t, _: np.sin(2 * np.pi * t / period), subjects=1).assign(t=YEARS - 1990)
    angles = np.outer(np.linspace(1 / 60, 1 / 2, 4000), 2 * np.pi * data.t)
    expected = least_squares(data.y, ([np.sin(each), np.cos(each)] for each in angles))
    assert_allclose(Cycle.from_formula("y ~ t", data).fit().llf, expected, atol=3e-3)


@pytest.mark.parametrize("origin", [0, 1900, 1960])
@pytest.mark.slow
def test_a_cycle_with_a_bounded_phase_is_found_from_any_origin(origin):
    cls = theory(
        lambda t, m, a, period, phase: m + a * np.sin(2 * np.pi * t / period + phase),
        *free("m"),
        ("a", 0, np.inf),
        ("period", 3, 30),
        ("phase", -np.pi, np.pi),
    )
    years, rng = np.arange(1900.0, 2020), np.random.default_rng(zlib.crc32(b"cycle"))
    y = 250 + 30 * np.sin(2 * np.pi * years / 8.6 + 1) + rng.normal(0, 25, 120)
    angles = np.outer(1 / np.linspace(8, 9.5, 3000), 2 * np.pi * years)
    expected = least_squares(y, ([np.ones(120), np.sin(each), np.cos(each)] for each in angles))
    assert_allclose(cls(y, years - origin).fit().llf, expected, atol=1e-3)


@pytest.mark.slow
def test_a_peak_that_was_reached_only_once_is_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(0, 1e7, 60), "y": rng.normal(size=60)})
    with pytest.warns(Warning, match="reached only once"):
        Cycle.from_formula("y ~ t", data).fit(skip_hessian=True)
