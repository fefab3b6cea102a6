"""Rissanen's approximation against closed forms, and for theories in awkward forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import mdlmodels as mdl
from tests.support import (
    DELAYS,
    LOTTERIES,
    Coin,
    Die,
    PlainHyperbolic,
    PlainSensitivity,
    PlainUtility,
    Power,
    theory,
)

INF = np.inf
HYPERBOLIC, SENSITIVITY, EXPONENTIAL = 4.5730, 5.9477, 3.3769


def assert_covers(model, truth, most=0.02):
    found = model.complexity()
    # The references have four decimals.
    assert abs(found.value - truth) <= found.error + 1e-4
    assert found.error < most


@pytest.mark.parametrize("unit", [1, 365, 1 / 365])
@pytest.mark.parametrize(
    ("cls", "truth"), [(PlainHyperbolic, HYPERBOLIC), (PlainSensitivity, SENSITIVITY)]
)
def test_the_papers_own_parameters_in_any_unit(cls, truth, unit):
    assert_covers(cls(None, DELAYS * unit, sigma=0.05), truth)


@pytest.mark.parametrize("currency", [1, 1e4, 0.01])
def test_plain_expected_utility(currency):
    assert_covers(PlainUtility(None, LOTTERIES * [1, currency, currency], sigma=0.1), 1.8779)


OTHER_FORMS = {
    "Rachlin's exponent": (
        lambda t, s, k: (1 + k * t) ** -s,
        [("s", 0, INF), ("k", 0, INF)],
        HYPERBOLIC,
    ),
    "time constant": (
        lambda t, s, c: (c / (c + t)) ** s,
        [("s", 0, INF), ("c", 0, INF)],
        HYPERBOLIC,
    ),
    "logs": (lambda t, a, g: (1 + np.exp(g) * t) ** -np.exp(a), [("a",), ("g",)], HYPERBOLIC),
    "Weibull": (lambda t, c, b: np.exp(-c * t**b), [("c", 0, INF), ("b", 0, INF)], SENSITIVITY),
    "factor": (lambda t, d: d**t, [("d", 0, 1)], EXPONENTIAL),
    "rate": (lambda t, r: np.exp(-r * t), [("r", 0, INF)], EXPONENTIAL),
    "negative rate": (lambda t, r: np.exp(r * t), [("r", -INF, 0)], EXPONENTIAL),
    "half-life": (lambda t, h: 0.5 ** (t / h), [("h", 0, INF)], EXPONENTIAL),
    "logit": (lambda t, s: special.expit(s) ** t, [("s",)], EXPONENTIAL),
    "percent": (lambda t, d: (d / 100) ** t, [("d", 0, 100)], EXPONENTIAL),
}


@pytest.mark.parametrize("name", OTHER_FORMS)
def test_other_coordinates_have_the_same_complexity_and_fit(name, time_data):
    mean, parameters, truth = OTHER_FORMS[name]
    cls = theory(mean, *parameters)
    assert_covers(cls(None, DELAYS, sigma=0.05), truth)
    twin = {HYPERBOLIC: mdl.Hyperbolic, SENSITIVITY: mdl.ConstantSensitivity}.get(
        truth, mdl.Exponential
    )
    own, built_in = (c.from_formula("weight ~ delay", time_data).fit() for c in (cls, twin))
    assert own.llf == pytest.approx(built_in.llf, abs=1e-7)


@pytest.mark.parametrize(
    ("mean", "truth"),
    [
        (lambda t, s, g: (1 + g / (1 - g) * t) ** -s, HYPERBOLIC),
        (lambda t, s, g: g ** (t**s), SENSITIVITY),
    ],
)
def test_a_tail_beyond_floating_point_is_announced(mean, truth):
    with pytest.warns(mdl.ApproximationWarning, match="extrapolated.*g nears 1"):
        found = theory(mean, ("s", 0, INF), ("g", 0, 1))(None, DELAYS, sigma=0.05).complexity()
    assert abs(found.value - truth) < 0.1


@pytest.mark.parametrize(
    ("top", "truth"), [(1e3, 4.421), (1e6, 4.494), (1e12, 4.533), (1e15, 4.54), (1e300, 4.571)]
)
@pytest.mark.parametrize("cls", [PlainHyperbolic, mdl.Hyperbolic])
def test_the_hyperbolic_tail(cls, top, truth):
    model = cls(None, DELAYS, sigma=0.05, bounds={"gamma": (0, top)})
    assert model.comp() == pytest.approx(truth, abs=0.002)


def test_three_parameters_in_two_forms():
    ranges = ("c", 0, 1), ("s", 0, INF), ("g", 0, INF)
    forms = (
        lambda t, c, s, g: c * (1 + g * t) ** -s,
        lambda t, c, s, g: c * (1 + g * t) ** (-s / g),
    )
    first, second = (theory(f, *ranges)(None, DELAYS * 365, sigma=0.05).complexity() for f in forms)
    assert abs(first.value - second.value) < first.error + second.error < 0.01


@given(low=st.floats(0, 2), width=st.floats(0.01, 30), sigma=st.floats(0.01, 1))
def test_a_curve_has_its_arc_length(low, width, sigma):
    t = DELAYS.t.to_numpy()
    length = integrate.quad(lambda k: np.linalg.norm(t / (1 + k * t) ** 2), low, low + width)[0]
    model = mdl.Mazur(None, t, sigma=sigma, bounds={"k": (low, low + width)})
    assert model.comp() == pytest.approx(np.log(length / sigma / np.sqrt(2 * np.pi)), abs=1e-5)


def test_a_sphere_has_its_area():
    def mean(t, u, v):
        return np.select(
            [t == 0, t == 1], [np.sin(u) * np.cos(v), np.sin(u) * np.sin(v)], np.cos(u)
        )

    model = theory(mean, ("u", 0, np.pi), ("v", 0, 2 * np.pi))(None, [0, 1, 2], sigma=0.1)
    assert_covers(model, np.log(4 * np.pi / 0.01 / (2 * np.pi)), 0.002)


@pytest.mark.parametrize("k", [2, 3, 4, 6, pytest.param(10, marks=pytest.mark.slow)])
def test_an_ordered_chain_takes_its_share_of_the_cube(k):
    names = [f"m{i}" for i in range(k)]

    def mean(t, **means):
        return sum((t == i) * np.sin(means[name]) for i, name in enumerate(names))

    cls = theory(mean, *((name, 0, np.pi / 2) for name in names))
    model = cls(None, np.arange(k), sigma=0.01, ordered=[names])
    assert_covers(
        model,
        k * np.log(100 / np.sqrt(2 * np.pi)) - special.gammaln(k + 1),
        0.05 if k == 10 else 0.01,
    )


def test_bernoulli_and_multinomial_have_singular_edges():
    assert_covers(Coin(np.arange(40) % 2), 0.5 * np.log(40 * np.pi / 2), 1e-4)
    truth = 4.5 * np.log(50 / (2 * np.pi)) + 5 * np.log(np.pi) - special.gammaln(5)
    assert_covers(Die(np.arange(50) % 10), truth, 0.005)


def test_estimated_sigma_against_direct_integration():
    at_one = Power(None, DELAYS, sigma=1).comp()
    scale = integrate.quad(lambda s: np.sqrt(2 * 10 / (2 * np.pi)) * s**-3, 0.02, 0.7)[0]
    assert Power(None, DELAYS, sigma=(0.02, 0.7)).comp() == pytest.approx(at_one + np.log(scale))


def test_repeating_a_design_adds_half_a_log_for_each_parameter():
    once, often = (Power(None, np.tile(DELAYS.t, n), sigma=0.05).comp() for n in (1, 50))
    assert once == pytest.approx(4.0230, abs=0.002)
    assert often - once == pytest.approx(np.log(50))


@pytest.mark.parametrize(
    ("mean", "parameters", "culprit"),
    [
        (lambda t, a: a * t, [("a", 0, INF)], "a nears inf"),
        (lambda t, a, b: a + b * t, [("a", 0, 1), ("b",)], "b nears -inf"),
        (lambda t, a: np.log(a) * t, [("a", 0, 1)], "a nears 0"),
        (lambda t, a: np.log(np.log(a)) * t, [("a", 3, INF)], "a nears inf"),
        (lambda t, a: t / a, [("a", 0, 1)], "a nears 0"),
    ],
)
@pytest.mark.parametrize("method", ["fia", "nml"])
def test_an_infinite_volume_names_its_parameter(mean, parameters, culprit, method):
    with pytest.raises(mdl.ComplexityError, match=f"infinite.*{culprit}.*bounds="):
        theory(mean, *parameters)(None, DELAYS, sigma=0.1).comp(method)


@pytest.mark.parametrize(
    ("mean", "rows", "message"),
    [
        (lambda t, a, b: (a * b) ** t, DELAYS, "cannot tell a, b apart"),
        (lambda t, a, b: np.exp(-(a + b) * t), DELAYS, "cannot tell a, b apart"),
        (lambda t, a: a**t, DELAYS, "b has no effect"),
        (lambda t, a, b: a * b**t, [3, 3, 3], "cannot tell a, b apart"),
    ],
)
def test_an_unidentified_parameter_is_named(mean, rows, message):
    with pytest.raises(mdl.ComplexityError, match=f"unidentified.*{message}"):
        theory(mean, ("a", 0, 1), ("b", 0, 1))(None, rows, sigma=0.1).comp()


def test_an_undefined_region_is_announced():
    cls = theory(lambda t, a: np.sqrt(1 - a * t / 5), ("a", 0, 1))
    with pytest.warns(mdl.ApproximationWarning, match="undefined at a ="):
        cls(None, DELAYS, sigma=0.1).comp()


@pytest.mark.parametrize("decimals", [4, 5, 6])
def test_a_noisy_formula_is_announced_and_still_close(decimals):
    cls = theory(lambda t, r: np.round(np.exp(-r * t), decimals), ("r", 0, INF))
    with pytest.warns(mdl.ApproximationWarning, match="noise"):
        assert cls(None, DELAYS, sigma=0.05).comp() == pytest.approx(EXPONENTIAL, abs=0.05)


def test_the_cache_is_by_design_and_sees_a_changed_formula():
    calls = []

    def make(scale):
        return theory(lambda t, r: calls.append(len(r)) or scale * np.exp(-r * t), ("r", 0, INF))

    first = make(0.123)(None, DELAYS, sigma=0.05).comp()
    cold, calls[:] = sum(calls), []
    assert make(0.123)(np.zeros(10), DELAYS[::-1].t.to_numpy(), sigma=0.05).comp() == first
    assert sum(calls) < cold / 10
    assert make(0.246)(None, DELAYS, sigma=0.05).comp() == pytest.approx(first + np.log(2))
