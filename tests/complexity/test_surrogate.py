"""COMP under any error story, and however the choice model is written."""

from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, ndtr, softmax

import mdlmodels as mdl
from mdlmodels.complexity.fia import _cone
from tests.complexity.area_formula import assert_agrees, linear_fia
from tests.support import choice_theory, probability_theory

INF = np.inf
PAIRS = np.random.default_rng(2).uniform(1, 9, (25, 2))
WEIGHT, SCALE, LAPSE = ("w", 0, INF), ("s", 0, INF), ("e", 0, 1)


def by_probability(second, *parameters, design=PAIRS, **options):
    def probabilities(**given):
        chance = second(**given)
        return 1 - chance, chance

    names = tuple("xyzuv"[: design.shape[1]])
    return probability_theory(probabilities, *parameters, design=names)(None, design, **options)


@cache
def truth(**options):
    return linear_fia(PAIRS * [-1, 1], allowed=lambda a, b: (a > 0) & (b > 0), **options)


LOGITS = {
    "sensitivity": (lambda x, y, w, s: expit(s * (y - w * x)), SCALE),
    "temperature": (lambda x, y, w, s: 1 / (1 + np.exp((w * x - y) / s)), SCALE),
    "log": (lambda x, y, w, s: expit(np.exp(s) * (y - w * x)), ("s",)),
    "variance": (lambda x, y, w, s: expit((y - w * x) / np.sqrt(s)), SCALE),
    "overflows": (lambda x, y, w, s: np.exp(s * y) / (np.exp(s * y) + np.exp(s * w * x)), SCALE),
}


@pytest.mark.parametrize("name", LOGITS)
def test_a_logit_written_as_probabilities(name):
    second, scale = LOGITS[name]
    found = by_probability(second, WEIGHT, scale).complexity(max_draws=8000)
    assert_agrees(found, *truth(), most=0.06)


@pytest.mark.parametrize(("n", "k", "link"), [(10, 2, expit), (15, 3, ndtr), (20, 5, expit)])
def test_a_linear_index_written_as_probabilities(n, k, link):
    design = sm.add_constant(np.random.default_rng(n).normal(size=(n, k - 1)))
    model = by_probability(
        lambda **given: link(sum(given[f"b{c}"] * given[c] for c in "xyzuv"[:k])),
        *((f"b{c}",) for c in "xyzuv"[:k]),
        design=design,
    )
    expected = linear_fia(design, probit=link is ndtr)
    assert_agrees(model.complexity(max_draws=20_000), *expected, most=0.2)


def logit(x, y, w, s):
    return expit(s * (y - w * x))


LAPSES = {
    "option": lambda: choice_theory(
        lambda x, y, w, s: (s * w * x, s * y), WEIGHT, SCALE, design=("x", "y")
    )(None, PAIRS, lapse=True),
    "option on probabilities": lambda: by_probability(logit, WEIGHT, SCALE, lapse=True),
    "own": lambda: by_probability(
        lambda e, **rest: e / 2 + (1 - e) * logit(**rest), WEIGHT, SCALE, LAPSE
    ),
    "attention": lambda: by_probability(
        lambda e, **rest: (1 - e) / 2 + e * logit(**rest), WEIGHT, SCALE, LAPSE
    ),
}


@pytest.mark.parametrize("name", LAPSES)
def test_a_lapse_against_the_area_formula(name):
    assert_agrees(LAPSES[name]().complexity(max_draws=16_000), *truth(lapse=True), most=0.1)


def test_a_probit_with_a_lapse():
    cls = choice_theory(lambda x, y, w, s: (s * w * x, s * y), WEIGHT, SCALE, design=("x", "y"))
    found = cls(None, PAIRS, lapse=True, noise="probit").complexity(max_draws=16_000)
    assert_agrees(found, *truth(lapse=True, probit=True), most=0.1)


def test_a_bounded_bias_beside_an_unbounded_sensitivity():
    cls = choice_theory(
        lambda x, y, w, s, b: (s * w * x, s * y + b), WEIGHT, SCALE, ("b", -2, 2), design=("x", "y")
    )
    design = np.column_stack([PAIRS * [-1, 1], np.ones(len(PAIRS))])
    expected = linear_fia(
        design, allowed=lambda a, b, c: (a > 0) & (b > 0) & (abs(c) < 2), draws=200_000
    )
    assert_agrees(cls(None, PAIRS).complexity(max_draws=16_000), *expected, most=0.1)


def test_three_alternatives_written_as_probabilities():
    def utilities(x, y, w, s):
        return 4 * s + 0 * x, s * w * x, s * y

    def probabilities(x, y, w, s):
        return tuple(softmax(np.broadcast_arrays(*utilities(x, y, w, s)), axis=0))

    first, second = (
        make(hook, WEIGHT, SCALE, design=("x", "y"), alternatives=range(3))(None, PAIRS).complexity(
            max_draws=8000
        )
        for make, hook in ((choice_theory, utilities), (probability_theory, probabilities))
    )
    assert_agrees(second, first.value, first.error, most=0.1)


WITHOUT_SURROGATE = {
    "heavy tails": (lambda x, y, w, s: 0.5 + np.arctan(s * (y - w * x)) / np.pi, ()),
    "two sets of ridges": (
        lambda x, y, w, s, e: e * logit(x, y, w, s) + (1 - e) * logit(x, y - 1, w * w / 3, s),
        (LAPSE,),
    ),
}


@pytest.mark.parametrize("name", WITHOUT_SURROGATE)
def test_ridges_that_no_logit_has_are_announced(name):
    second, more = WITHOUT_SURROGATE[name]
    with pytest.warns(mdl.ApproximationWarning, match="probably too low"):
        by_probability(second, WEIGHT, SCALE, *more).comp(max_draws=16_000)


def test_a_large_design_is_thinned_without_bias(monkeypatch):
    model = choice_theory(lambda x, y, w, s: (s * w * x, s * y), WEIGHT, SCALE, design=("x", "y"))
    design = np.random.default_rng(0).uniform(1, 9, (800, 2))
    thinned = model(None, design).complexity(max_draws=6000)
    monkeypatch.setattr(_cone, "_KEPT", 1000)
    whole = model(None, design).complexity(max_draws=6001)
    assert thinned.value != whole.value
    assert_agrees(thinned, whole.value, whole.error, most=0.1)
