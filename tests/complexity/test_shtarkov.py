"""The NML itself: exact routes against brute force, and sampling against exact values."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import mdlmodels as mdl
from mdlmodels.estimation.search._fitter import Fitter
from tests.support import (
    DELAYS,
    LOTTERIES,
    MIRRORED,
    Coin,
    Die,
    Line,
    PlainHyperbolic,
    intertemporal_design,
    lottery_pairs,
    theory,
)

EU1, DT1 = {"fixed": {"omega": 0}}, {"fixed": {"delta": 1}}


def assert_agrees(found, truth, reference_error=0.0):
    assert 0 < found.error <= 0.01
    assert abs(found.value - truth) < 3.5 * np.hypot(found.error, reference_error)


@pytest.mark.parametrize(
    ("cls", "design", "options", "truth"),
    [
        (mdl.ExpectedUtility, "balanced", EU1, 2.580),
        (mdl.ExpectedUtility, "narrow payoffs", EU1, 0.796),
        (mdl.ExpectedUtility, "narrow probabilities", EU1, 2.096),
        (mdl.DualTheory, "balanced", DT1, 2.293),
        (mdl.DualTheory, "narrow payoffs", DT1, 2.293),
        (mdl.DualTheory, "narrow probabilities", DT1, 0.711),
        (mdl.ExpectedUtility, "balanced", {}, 2.976),
        (mdl.DualTheory, "balanced", {}, 5.295),
        (mdl.Exponential, None, {}, 3.409),
        (mdl.Hyperbolic, None, {}, 4.831),
        (PlainHyperbolic, None, {}, 4.831),
        (mdl.ConstantSensitivity, None, {}, 6.071),
    ],
)
def test_reference_values(cls, design, options, truth):
    rows, sigma = (mdl.datasets.lottery_design(design), 0.1) if design else (DELAYS, 0.05)
    found = cls(None, rows, sigma=sigma, **options).complexity("nml")
    assert found.value == pytest.approx(truth, abs=0.03)
    assert found.error <= 0.01 and found.effective_sample_size > 1000 and found.method == "nml"


def test_bernoulli_and_multinomial_are_exact():
    assert Coin(np.arange(10) % 2).comp("nml") == pytest.approx(1.5390617, abs=1e-6)
    assert Die(np.arange(50) % 10).comp("nml") == pytest.approx(13.2375865, abs=1e-6)


@settings(max_examples=6)
@given(st.integers(1, 60), st.floats(0, 0.4), st.floats(0.6, 1))
def test_a_bounded_coin_against_the_sum(n, low, high):
    heads = np.arange(n + 1)
    truth = np.logaddexp.reduce(stats.binom.logpmf(heads, n, np.clip(heads / n, low, high)))
    model = Coin([1], freq_weights=[n], bounds={"p": (low, high)})
    assert model.comp("nml") == pytest.approx(truth, abs=1e-6)


def test_segments_add_when_orthogonal():
    cls = theory(lambda t, a, b: a * (t == 0) + b * (t > 0), ("a", 0, 1), ("b", -1, 2))
    found = cls(None, [0, 1, 1, 1, 1], sigma=0.2).complexity("nml")
    lengths = np.array([1, 3 * 2]) / 0.2
    assert (found.value, found.error) == pytest.approx(
        (np.log1p(lengths / np.sqrt(2 * np.pi)).sum(), 0)
    )


def test_expected_value_with_estimated_sigma():
    floor = 1 / (20 * np.sqrt(12))

    def shell(log_radius):
        sigma = np.clip(np.exp(log_radius) / np.sqrt(50), floor, 1)
        area = np.log(2) + 25 * np.log(np.pi) - special.gammaln(25) + 50 * log_radius
        return np.exp(
            area - 25 * np.log(2 * np.pi * sigma**2) - np.exp(2 * log_radius) / (2 * sigma**2)
        )

    value = mdl.ExpectedValue(None, LOTTERIES, steps=20).comp("nml")
    assert value == pytest.approx(np.log(integrate.quad(shell, -5, 4, limit=200)[0]), abs=1e-6)
    assert value == pytest.approx(2.8821, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 2},
        {"sigma": 1e-3},
        {"sigma": (0.05, 3)},
        {"sigma": (0.05, 3), "freq_weights": np.full(10, 10**5)},
    ],
)
def test_sampling_agrees_with_steiners_formula(options):
    model = Line(None, DELAYS, **options)
    assert_agrees(model.complexity("nml", exact=False), model.comp("nml"))


def test_redundant_parameters_count_for_nothing():
    redundant = theory(lambda t, a, b: (a * b) ** t, ("a", 0, 1), ("b", 0, 1))
    assert_agrees(redundant(None, DELAYS, sigma=0.05).complexity("nml"), 3.409, 0.004)


def test_an_ordered_pair_is_a_triangle():
    cls = theory(lambda t, a, b: np.where(t == 0, a, b), ("a", 0, 1), ("b", 0, 1))
    side = 1 / 0.1 / np.sqrt(2 * np.pi)
    truth = np.log(1 + (2 + np.sqrt(2)) * side / 2 + side**2 / 2)
    assert_agrees(cls(None, [0, 1], sigma=0.1, ordered=[("a", "b")]).complexity("nml"), truth)


TWELVE = {
    "lotteries": lambda: mdl.LotteryChoice(
        None, lottery_pairs(12, low=0), fixed={"delta": 1, "gamma": 1}
    ),
    "delays": lambda: mdl.IntertemporalChoice(None, intertemporal_design(12), discount=mdl.Mazur),
}


@pytest.mark.parametrize("name", TWELVE)
@pytest.mark.slow
def test_sampling_agrees_with_enumeration_on_twelve_choices(name):
    model = TWELVE[name]()
    exact = model.complexity("nml")
    assert exact.error == 0 and "exact sum" in exact.notes[0]
    assert_agrees(model.complexity("nml", exact=False), exact.value)


def test_enumeration_against_a_grid():
    design = intertemporal_design(6, seed=3)
    k, tau = (
        g.reshape(-1, 1)
        for g in np.meshgrid(np.geomspace(1e-5, 1e4, 900), np.geomspace(1e-4, 1e3, 250))
    )
    lead = tau * (100 / (1 + k * design.t2.to_numpy()) - design.x1.to_numpy())
    choices = np.array(list(product((0, 1), repeat=6)))
    loglikes = special.log_expit(lead) @ choices.T + special.log_expit(-lead) @ (1 - choices).T
    model = mdl.IntertemporalChoice(None, design, discount=mdl.Mazur)
    assert model.comp("nml") == pytest.approx(special.logsumexp(loglikes.max(axis=0)), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", TWELVE)
def test_two_standard_errors_cover_over_100_seeds(name):
    model = TWELVE[name]()
    exact = model.comp("nml")
    found = [model.complexity("nml", exact=False, seed=seed) for seed in range(100)]
    covered = sum(abs(c.value - exact) <= 2 * c.error for c in found)
    print(f"{name}: {covered} of 100")
    assert covered >= 90


@settings(max_examples=4)
@given(st.floats(0.001, 0.3), st.floats(1.1, 20))
@pytest.mark.slow
def test_never_negative_and_never_lower_for_wider_bounds(top, factor):
    narrow, wide = (
        mdl.Mazur(None, DELAYS, sigma=0.5, bounds={"k": (0, end)}).complexity("nml", tolerance=0.02)
        for end in (top, top * factor)
    )
    assert narrow.value >= 0
    assert wide.value > narrow.value - 3 * np.hypot(narrow.error, wide.error)


@pytest.mark.slow
def test_freeing_a_parameter_never_lowers_it_across_the_risk_models():
    models = mdl.candidates("risk", "~ p + x + z + endowment", MIRRORED, steps=20)
    found = {name: model.complexity("nml", tolerance=0.1) for name, model in models.items()}
    free = {
        name: set({"EV": "", "alpha=beta": "alpha"}.get(name, name).split(",")) - {""}
        for name in found
    }
    pairs = [
        (small, large) for small, large in product(found, repeat=2) if free[small] < free[large]
    ]
    assert len(pairs) == 28
    assert all(found[large].value > found[small].value for small, large in pairs)


@pytest.mark.slow
def test_it_approaches_fia_as_the_sample_grows():
    gaps = []
    for repeats in (1, 100, 10**6):
        model = mdl.QuasiHyperbolic(None, DELAYS, sigma=0.3, freq_weights=np.full(10, repeats))
        gaps.append(model.comp("nml") - model.comp("fia"))
    assert gaps[0] > 3 * gaps[1] > 0.1 and abs(gaps[2]) < 0.03


def test_past_its_budget_it_returns_with_a_warning():
    with pytest.warns(mdl.ApproximationWarning, match="budget of 400 draws"):
        found = mdl.DualTheory(None, LOTTERIES, sigma=0.1).complexity(
            "nml", max_draws=400, tolerance=1e-4
        )
    assert found.error > 1e-4 and found.value == pytest.approx(5.295, abs=4 * found.error)


def test_failed_refits_are_counted(monkeypatch):
    fit = Fitter.fit

    def flaky(self, batch, **options):
        fits = fit(self, batch, **options)
        fits.converged[::10] = False
        return fits

    monkeypatch.setattr(Fitter, "fit", flaky)
    with pytest.warns(mdl.ApproximationWarning, match="failed refits make up 10%"):
        found = mdl.Exponential(None, DELAYS, sigma=0.05).complexity("nml", seed=77)
    assert "400 refits did not converge" in " ".join(found.notes)


def test_sampling_passes_over_values_at_which_one_row_is_undefined():
    """The hole is on a row that the survey's sketch of the design may well leave out."""

    class Holed(mdl.ChoiceModel):
        design = ("x",)
        parameters = (mdl.Parameter("a", 0, 1),)

        def utilities(self, x, a):
            return 0, np.where((x == 101) & (a > 0.9), np.nan, 3 * a * np.cos(x))

    x = np.arange(200)
    holed, whole = Holed(None, x), Holed(None, x, bounds={"a": (0, 0.9)})
    assert holed.comp("nml", tolerance=0.03) == pytest.approx(
        whole.comp("nml", tolerance=0.03), abs=0.15
    )
