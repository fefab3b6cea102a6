"""A model's numbers do not depend on the origin and units of its design, or on its coordinates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.support import choice_theory, distribution_theory, free, theory

X, rng = np.repeat(np.linspace(0, 10, 11), 8), np.random.default_rng(0)
LINES = [
    (theory(lambda t, a, b: a + b * t, *free("a b")), 1 + X + rng.normal(size=88)),
    (
        choice_theory(lambda t, a, b: (0, a + b * t), *free("a b")),
        1 * (X + 2 * rng.logistic(size=88) > 5),
    ),
    (
        distribution_theory(lambda t, a, b: stats.poisson(np.exp(a + b * t)), *free("a b")),
        rng.poisson(np.exp(0.2 * X)),
    ),
]
SHARES = special.expit(0.8 * (X - 4)) + 0.05 * rng.normal(size=88)
origins, units = st.floats(-3000, 3000), st.floats(-6, 6).map(lambda power: 10**power)


def fit(cls, t, y, **options):
    return cls(y, pd.DataFrame({"t": t}), **options).fit()


def assert_same_model(first, second, jacobian):
    """`jacobian` is that of the second model's parameters in the first one's."""
    k = len(jacobian)
    assert_allclose(second.llf, first.llf, atol=1e-6)
    assert_allclose(second.predict(), first.predict(), atol=1e-4)
    covariance = jacobian @ first.cov_params().to_numpy()[:k, :k] @ np.transpose(jacobian)
    assert_allclose(second.bse.iloc[:k], np.sqrt(np.diag(covariance)), rtol=2e-3)


def assert_same_comp(first, second):
    one, other = first.model.complexity(), second.model.complexity()
    assert abs(one.value - other.value) <= one.error + other.error < 0.05


@given(st.sampled_from(LINES), origins, units)
@pytest.mark.slow
def test_an_index_follows_its_column(line, origin, unit):
    cls, y = line
    jacobian = [[1, -origin], [0, 1 / unit]]
    assert_same_model(fit(cls, X, y), fit(cls, unit * (X + origin), y), jacobian)


@settings(max_examples=5)
@given(origins, units)
@pytest.mark.slow
def test_the_comp_of_a_logit_is_the_same_in_any_units(origin, unit):
    cls, y = LINES[1]
    assert_same_comp(fit(cls, X, y), fit(cls, unit * (X + origin), y))


@settings(max_examples=8)
@given(origins, units)
def test_a_location_and_a_rate_follow_their_column(origin, unit):
    def fitted(origin, unit):
        rate = ("r", 0.2 / unit, 2 / unit)
        cls = theory(lambda t, m, r: special.expit(r * (t - m)), *free("m"), rate)
        return fit(cls, unit * (X + origin), SHARES, sigma=0.05)

    first, second = fitted(0, 1), fitted(origin, unit)
    assert_same_model(first, second, np.diag([unit, 1 / unit]))
    assert_same_comp(first, second)


@settings(max_examples=8)
@given(st.floats(0.3, 3) | st.floats(-3, -0.3), units)
def test_other_coordinates_give_the_same_model(power, unit):
    """The rate r is written as (q / unit)^(1 / power), and the height as a log."""
    y = 2 * np.exp(-0.3 * X) + 0.05 * np.sin(np.arange(88.0) ** 2)
    plain = theory(lambda t, h, r: h * np.exp(-r * t), ("h", 0, 5), ("r", 0, np.inf))
    other = theory(
        lambda t, g, q: np.exp(g - (q / unit) ** (1 / power) * t),
        ("g", -np.inf, np.log(5)),
        ("q", 0, np.inf),
    )
    first, second = fit(plain, X, y, sigma=0.05), fit(other, X, y, sigma=0.05)
    h, r = first.params
    assert_same_model(first, second, np.diag([1 / h, unit * power * r ** (power - 1)]))
    assert_same_comp(first, second)
