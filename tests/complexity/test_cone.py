"""The volume of logits and probits, most of which lies on needles at high sensitivities."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import mdlmodels as mdl
from mdlmodels.complexity.fia import _cone, _fia
from tests import support
from tests.complexity.area_formula import assert_agrees, linear_fia
from tests.support import (
    GLOCKNER,
    KINLEY,
    PlainHyperbolic,
    PlainSensitivity,
    intertemporal_design,
    real_data,
)

INF = np.inf
choice_theory = partial(support.choice_theory, design=("x", "y"))


@pytest.mark.parametrize(
    ("source", "n", "k"),
    [(sm.Logit, 60, 2), (sm.Logit, 40, 3), (sm.Probit, 40, 5), (sm.Logit, 30, 7)],
)
def test_a_linear_index_against_the_area_formula(source, n, k):
    design = sm.add_constant(np.random.default_rng(1).normal(size=(n, k - 1)))
    truth = linear_fia(design, probit=source is sm.Probit)
    design[:, 1] = 3e4 + 1e4 * design[:, 1]  # the same model, in other coordinates
    rival = mdl.from_statsmodels(source(np.arange(n) % 2, design).fit(disp=0))
    assert_agrees(rival.complexity("fia", max_draws=30_000), *truth, most=0.2)


@pytest.mark.filterwarnings("ignore:.*has a large numerical error")
def test_far_too_few_points_for_each_ray_are_corrected(monkeypatch):
    monkeypatch.setattr(_cone, "_KEPT", 3)
    design = sm.add_constant(np.random.default_rng(6).normal(size=(150, 3)))
    rival = mdl.from_statsmodels(sm.Logit(np.arange(150) % 2, design).fit(disp=0))
    assert_agrees(rival.complexity(max_draws=16_000), *linear_fia(design, draws=20_000), most=0.5)


@pytest.mark.slow
def test_as_many_coefficients_as_rows_give_a_cube():
    cls = choice_theory(
        lambda x, **b: (0, sum(np.cos(j * x) * value for j, value in enumerate(b.values()))),
        *((f"b{j}",) for j in range(5)),
        design=("x",),
    )
    found = cls(None, np.linspace(0.3, 2.8, 5)).complexity()
    assert_agrees(found, 2.5 * np.log(np.pi / 2), 0, most=0.05)


def two_delays(design, t1, t2):
    """With two delays the model is linear in tau and tau times each weight."""
    return np.column_stack(
        [-design.x1, design.x2 * (design.t2 == t1), design.x2 * (design.t2 == t2)]
    )


@pytest.mark.parametrize(
    ("discount", "is_convex"),
    [
        (mdl.Hyperbolic, True),
        (PlainHyperbolic, True),
        (mdl.ConstantSensitivity, False),
        (PlainSensitivity, False),
    ],
)
@pytest.mark.slow
def test_discounting_on_two_delays_against_the_area_formula(discount, is_convex):
    design = intertemporal_design(30).assign(t2=[1, 3] * 15)

    def allowed(tau, early, late):
        return (tau > early) & (early > late) & (late > is_convex * early**3 / tau**2) & (late > 0)

    truth = linear_fia(two_delays(design, 1, 3), allowed=allowed, draws=200_000)
    model = mdl.IntertemporalChoice(None, design, discount=discount)
    assert_agrees(model.complexity(), *truth, most=0.08)


PAIRS = np.random.default_rng(2).uniform(1, 9, (25, 2))
SENSITIVITIES = {
    "temperature": (lambda x, y, w, s: (w * x / s, y / s), ("s", 0, INF)),
    "log": (lambda x, y, w, s: (np.exp(s) * w * x, np.exp(s) * y), ("s",)),
    "variance": (lambda x, y, w, s: (0, (y - w * x) / np.sqrt(s)), ("s", 0, INF)),
    "negative": (lambda x, y, w, s: (s * y, s * w * x), ("s", -INF, 0)),
    "two coefficients": (lambda x, y, w, s: (w * x, s * y), ("s", 0, INF)),
    "not a scale": (lambda x, y, w, s: (np.sinh(s) * w * x, np.sinh(s) * y), ("s", 0, INF)),
}


@pytest.mark.parametrize("name", SENSITIVITIES)
def test_any_form_of_the_sensitivity(name):
    utilities, sensitivity = SENSITIVITIES[name]
    truth = linear_fia(PAIRS * [-1, 1], allowed=lambda a, b: (a > 0) & (b > 0))
    found = choice_theory(utilities, ("w", 0, INF), sensitivity)(None, PAIRS).complexity()
    assert_agrees(found, *truth, most=0.04)


@settings(max_examples=6)
@given(low=st.floats(0, 0.02), high=st.floats(0.5, 200))
def test_a_bounded_sensitivity(low, high):
    cls = choice_theory(lambda x, y, w, s: (s * w * x, s * y), ("w", 0, INF), ("s", low, high))
    truth = linear_fia(PAIRS * [-1, 1], allowed=lambda a, b: (a > 0) & (b > low) & (b < high))
    assert_agrees(cls(None, PAIRS).complexity(max_draws=4000), *truth, most=0.15)


@pytest.mark.parametrize("top", [0.01, 0.1, 3])
@pytest.mark.slow
def test_rays_that_end_before_any_choice_is_clear(top):
    """A tolerance out of cubature's reach sends the integral along rays."""
    cls = choice_theory(
        lambda x, y, a, b, c, s: (0, s * (1 + a * x + b * y + c * x * y)),
        *((name, 0, 1) for name in "abc"),
        ("s", 0, top),
    )
    model = cls(None, (PAIRS - 5) / 3)
    ruled, along_rays = model.complexity(), model.complexity(tolerance=1e-9, max_draws=10_000)
    assert_agrees(along_rays, ruled.value, ruled.error, most=0.15)


@pytest.mark.parametrize("scale", [lambda b: np.log1p(b), lambda b: np.log(b)])
def test_a_coefficient_that_is_measured_against_another(scale):
    cls = choice_theory(lambda x, y, a, b: (a * x, b * y), ("a", 0, INF), ("b", 0, INF))
    cls.log_scales = lambda self: {"a": scale}
    truth = linear_fia(PAIRS * [-1, 1], allowed=lambda a, b: (a > 0) & (b > 0))
    assert_agrees(cls(None, PAIRS).complexity(), *truth, most=0.04)


@pytest.mark.slow
def test_a_logit_on_many_rows_against_a_grid():
    """Among so many rows, some index is a small difference of large terms."""
    x = np.random.default_rng(0).normal(size=20_000)
    model = mdl.from_statsmodels(sm.Logit(np.arange(len(x)) % 2, sm.add_constant(x)).fit(disp=0))
    # A grid in the log of the slope b. At each, thresholds are drawn near the rows.
    rng, total = np.random.default_rng(1), 0.0
    for b in np.exp(np.arange(-6, 17, 0.5)):
        gaps = x - (rng.choice(x, 300) + 2 * rng.logistic(size=300) / b)[:, None]
        density = b / 2 * stats.logistic.pdf(b * gaps / 2).mean(axis=1)
        weights = stats.logistic.pdf(b * gaps)
        centred = gaps - np.average(gaps, axis=1, weights=weights)[:, None]
        determinant = weights.sum(axis=1) * (weights * centred**2).sum(axis=1)
        total += 2 * 0.5 * b**2 * np.mean(np.sqrt(determinant) / density)
    assert_agrees(model.complexity(max_draws=1000), np.log(total / (2 * np.pi)), 0.05, most=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_a_sensitivity_beside_free_coefficients_is_unidentified(seed):
    cls = choice_theory(
        lambda x, y, a, b, s: (0, s * (a * x + b * y)), ("a",), ("b",), ("s", 0, INF)
    )
    with pytest.raises(mdl.ComplexityError, match="cannot tell a, b, s apart"):
        cls(None, np.random.default_rng(seed).normal(size=(20, 2))).comp()


def test_a_formula_that_takes_one_design_only():
    def utilities(x, y, group, first, second, s):
        return s * np.hstack([first, second])[:, group.astype(int)] * x, s * y

    group = np.arange(len(PAIRS)) % 2
    cls = choice_theory(
        utilities, *((n, 0, INF) for n in ("first", "second", "s")), design=("x", "y", "group")
    )
    linear = np.column_stack([-PAIRS[:, 0] * (1 - group), -PAIRS[:, 0] * group, PAIRS[:, 1]])
    truth = linear_fia(linear, allowed=lambda *b: np.min(b, axis=0) > 0)
    found = cls(None, np.column_stack([PAIRS, group])).complexity(max_draws=20_000)
    assert_agrees(found, *truth, most=0.1)


@np.errstate(divide="ignore")
def test_three_alternatives_against_a_grid():
    goods = np.random.default_rng(3).random((8, 3, 2))

    def utilities(w, s, **columns):
        x = list(columns.values())
        return [s * (w * x[i] + (1 - w) * x[i + 1]) for i in (0, 2, 4)]

    cls = choice_theory(utilities, ("w", 0, 1), ("s", 0, INF), design=tuple("abcdef"))
    found = cls(None, goods.reshape(8, 6), alternatives=range(3)).complexity()
    # The logit is linear in s times (w, 1 - w), whose Jacobian in (w, log s) is s².
    w, s = (np.arange(2000) + 0.5) / 2000, np.exp(np.arange(-4, 11, 0.25))
    total = 0.0
    for size in s:
        shares = special.softmax(size * goods @ np.array([w, 1 - w]), axis=1)
        centred = goods[..., None] - np.einsum("ncw,nci->niw", shares, goods)[:, None]
        information = np.einsum("ncw,nciw,ncjw->wij", shares, centred, centred)
        total += 0.25 * size**2 * np.sqrt(np.abs(np.linalg.det(information))).mean()
    assert_agrees(found, np.log(total / (2 * np.pi)), 0.002, most=0.01)


def test_an_alternative_that_is_never_chosen_changes_nothing():
    def utilities(x, y, a, b, s):
        return -1e20 * s * (1 + a + np.abs(b)), s * (a * x + b), s * y

    cls = choice_theory(utilities, ("a", 0, INF), ("b",), ("s", 0.5, INF))
    linear = np.column_stack([-PAIRS[:, 0], -np.ones(len(PAIRS)), PAIRS[:, 1]])
    truth = linear_fia(linear, allowed=lambda a, b, s: (a > 0) & (s > 0.5))
    assert_agrees(
        cls(None, PAIRS, alternatives=range(3)).complexity(max_draws=30_000), *truth, most=0.08
    )


def exponential_utility_fia(x, y):
    """On a grid in logs, refined at each indifference."""

    def advantage(r, gain):
        return np.expm1(-3 * r) - np.expm1(-r * gain) / 2

    def integral_over_s(r):
        slopes = (gains * np.exp(-r * gains) / 2 - 3 * np.exp(-3 * r)) / advantage(r, gains) - x
        logs = np.log(np.abs(advantage(r, gains))) - r * x
        log_s = np.sort((np.linspace(-7, 3.5, 43)[:, None] - logs).ravel())
        index = np.exp(np.clip(log_s[:, None] + logs, -100, 5))
        weights = index**2 * special.expit(index) * special.expit(-index)
        centred = slopes - np.average(np.broadcast_to(slopes, index.shape), 1, weights)[:, None]
        return integrate.trapezoid(np.sqrt(weights.sum(1) * (weights * centred**2).sum(1)), log_s)

    gains, near = y - x + 3, np.geomspace(1e-8, 0.3, 120)
    roots = [optimize.brentq(advantage, 1e-6, 5, (gain,)) for gain in set(gains)]
    rates = np.append(np.geomspace(1e-6, 20, 800), np.outer(roots, [1 - near, 1 + near]))
    rates = np.sort(rates)
    return np.log(integrate.trapezoid([*map(integral_over_s, rates)], rates) / (2 * np.pi))


@pytest.mark.slow
def test_utilities_that_span_hundreds_of_magnitudes():
    rng = np.random.default_rng(0)
    sure = rng.integers(5, 50, 20)
    design = np.column_stack([sure, sure + rng.integers(4, 30, 20)])

    def utilities(x, y, r, s):
        return -s * np.exp(-r * x), -s * (np.exp(-r * y) + np.exp(-r * (x - 3))) / 2

    model = choice_theory(utilities, ("r", 0, INF), ("s", 0, INF))(None, design)
    assert_agrees(model.complexity(), exponential_utility_fia(*design.T), 0.003, most=0.06)


@pytest.mark.slow
def test_kinley_on_two_delays_against_the_area_formula():
    data = real_data("kinley").query("subject <= 6 and 100 < `del` < 1000")
    design = data.rename(columns={"val_imm": "x1", "val_del": "x2", "del": "t2"})
    truth = linear_fia(
        two_delays(design, 182.5, 730.5),
        allowed=lambda tau, early, late: (tau > early) & (early > late) & (late > 0),
        draws=200_000,
    )
    model = mdl.IntertemporalChoice.from_formula(KINLEY, data, discount=mdl.ConstantSensitivity)
    assert_agrees(model.complexity(), *truth, most=0.2)


@pytest.mark.slow
def test_the_pooled_complexities_need_no_warning():
    models = mdl.candidates("intertemporal-choice", KINLEY, real_data("kinley"))
    models |= mdl.candidates("lottery-choice", GLOCKNER, real_data("glockner"), alternatives=(1, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = {name: model.complexity() for name, model in models.items()}
    print(found)
    assert max(complexity.error for complexity in found.values()) < 0.25


def test_a_group_whose_integral_was_unlucky_gets_a_larger_budget(monkeypatch):
    budgets, integrate = [], _fia.cone_integral

    def unlucky_at_first(cone, tolerance, budget, enough):
        budgets.append(budget)
        integral = integrate(cone, tolerance, budget, enough)
        return replace(integral, error=integral.value) if len(budgets) == 1 else integral

    monkeypatch.setattr(_fia, "cone_integral", unlucky_at_first)
    design = intertemporal_design(300, seed=7)
    model = mdl.IntertemporalChoice(np.arange(300) % 2, design, discount=mdl.Mazur)
    assert model.fit_each(np.arange(300) // 30).complexity().error < 0.2
    assert budgets == [budgets[0]] * 10 + [8 * budgets[0]]


def test_a_negative_sensitivity_that_keeps_away_from_zero():
    cls = choice_theory(lambda x, y, w, s: (s * y, s * w * x), ("w", 0, INF), ("s", -INF, -1))
    truth = linear_fia(PAIRS * [-1, 1], allowed=lambda a, b: (a > 0) & (b > 1))
    found = cls(None, PAIRS).complexity()
    assert_agrees(found, *truth, most=0.04)
    assert found.error < 0.01
