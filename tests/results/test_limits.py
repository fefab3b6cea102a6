"""Estimates on a bound: their functions, and distributions that become simpler there."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import mdlmodels as mdl

P = mdl.Parameter
DELAY = np.tile([1.0, 2, 3, 5, 8, 12], 40)
WEIGHT = 0.9**DELAY**1.2 + 0.02 * np.random.default_rng(0).normal(size=240)
RATE = optimize.curve_fit(lambda t, r: np.exp(-r * t), DELAY, WEIGHT, [0.1])[0][0]


def model(family, parameters, **hooks):
    return type("Own", (family,), {"design": ("x",), "parameters": parameters, **hooks})


def value(results, quantity, told="standard error"):
    with pytest.warns(mdl.DataWarning, match=told):
        return results.derived(quantity).estimate.iloc[0]


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("(1 + gamma) ** (-alpha / gamma)", np.exp(-RATE)),
        ("(exp(gamma) - 1 - gamma) / gamma**2", 0.5),
        (lambda alpha, gamma: (1 - math.exp(-alpha * gamma)) / gamma, RATE),
        ("gamma * log(gamma)", 0),
        ("1 / log(gamma)", 0),
        ("alpha + sqrt(gamma)", RATE),
        ("alpha / gamma", np.inf),
        ("log(gamma)", -np.inf),
        ("log(1 + 3 * gamma) / gamma**2", np.inf),
        ("exp(-1 / gamma - gamma)", 0),
        ("exp(-1 / gamma) + 1", 1),
    ],
)
@pytest.mark.filterwarnings("ignore::mdlmodels.DataWarning")
def test_a_limit_at_zero(quantity, expected):
    found = mdl.Hyperbolic(WEIGHT, DELAY).fit().derived(quantity)
    assert found.estimate.iloc[0] == pytest.approx(expected, rel=1e-4, abs=1e-12)


def test_no_limit_and_no_need_of_one():
    results = mdl.Hyperbolic(WEIGHT, DELAY).fit()
    assert np.isnan(value(results, "np.sin(1 / gamma)", "no limit"))
    assert results.derived("2 * alpha").se.iloc[0] == pytest.approx(2 * results.bse["alpha"])


def test_a_limit_at_infinity():
    def mean(self, x, r, n):
        return np.exp(-n * np.log1p(r * x / n))

    results = model(mdl.NormalModel, (P("r", 0, 1), P("n", 0)), mean=mean)(WEIGHT, DELAY).fit()
    assert value(results, "(1 + r / n) ** -n") == pytest.approx(np.exp(-RATE), rel=1e-5)
    assert results.params_at({"x": [1]}).n[0] == np.inf


@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_a_limit_has_no_units(unit):
    line = model(mdl.NormalModel, (P("a"), P("b", 0)), mean=lambda self, x, a, b: a + b * x)
    results = line(unit * WEIGHT, DELAY, sigma=0.1 * unit).fit()
    assert value(results, "(1 + b / a) ** (a / b)") == pytest.approx(np.e, rel=1e-5)


def test_a_limit_at_an_upper_bound():
    power = model(mdl.NormalModel, (P("delta", 0, 1),), mean=lambda self, x, delta: delta**x)
    results = power(2 - WEIGHT, DELAY).fit()
    assert value(results, "(1 - delta**10) / (1 - delta)") == pytest.approx(10)
    assert value(results, "log(0.5) / log(delta)") == np.inf


def test_limits_in_two_parameters():
    parameters = P("a", 0, 1), P("b", 0, 1)
    results = model(mdl.NormalModel, parameters, mean=lambda self, x, a, b: a + b * x)(
        -WEIGHT, DELAY
    ).fit()
    assert value(results, "(1 + a + b) ** (1 / (a + b))") == pytest.approx(np.e, rel=1e-5)
    assert np.isnan(value(results, "a / b", "no limit"))


X = np.tile([0.0, 1, 2], 20)


def negative_binomial(self, x, a, b, alpha):
    return stats.nbinom(1 / alpha, 1 / (1 + alpha * np.exp(a + b * x)))


Counts = model(
    mdl.DistributionModel, (P("a"), P("b"), P("alpha", 0, 5)), distribution=negative_binomial
)


@pytest.mark.parametrize("fixed", [None, {"alpha": 0}])
def test_a_negative_binomial_without_overdispersion_is_the_poisson(fixed):
    y = np.random.default_rng(0).binomial(10, 0.3 + 0.1 * X)
    expected, results = (
        sm.Poisson(y, sm.add_constant(X)).fit(disp=0),
        Counts(y, X, fixed=fixed).fit(),
    )
    assert results.params.get("alpha", 0) == 0
    assert results.llf == pytest.approx(expected.llf, abs=1e-8)
    assert_allclose([results.params[:2], results.bse[:2]], [expected.params, expected.bse], 1e-4)
    assert_allclose(results.predict(), expected.predict(), 1e-5)


def test_a_negative_binomial_is_that_of_statsmodels():
    y = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(1 + 0.3 * X)))
    expected = sm.NegativeBinomial(y, sm.add_constant(X)).fit(method="newton", disp=0)
    results = Counts(y, X).fit()
    assert_allclose([results.params, results.bse], [expected.params, expected.bse], 1e-3)


@pytest.mark.parametrize(
    ("family", "outcomes"),
    [
        (lambda d: stats.nbinom(1 / d, 1 / (1 + 3 * d)), np.arange(200)),
        (lambda d: stats.betabinom(8, 0.3 / d, 0.7 / d), np.arange(9)),
        (lambda d: stats.t(1 / d), np.sinh(np.linspace(-15, 15, 3001))),
    ],
)
def test_the_complexity_of_a_dispersion_that_may_vanish(family, outcomes):
    def root_information(d):
        is_count = outcomes.dtype.kind == "i"
        low, high = (
            np.sqrt(f.pmf(outcomes) if is_count else f.pdf(outcomes) * np.gradient(outcomes))
            for f in (family(0.999 * d), family(1.001 * d))
        )
        return np.linalg.norm(high - low) / (0.001 * d)

    volume = integrate.fixed_quad(np.vectorize(root_information), 0, 1, n=12)[0]
    own = model(mdl.DistributionModel, (P("d", 0, 1),), distribution=lambda self, x, d: family(d))
    assert own(None, X).comp() == pytest.approx(np.log(volume * np.sqrt(30 / np.pi)), abs=0.005)
    drawn = own(None, X).simulate([0.2], size=200)
    assert drawn.var() == pytest.approx(family(0.2).var(), rel=0.1)
    assert own(drawn[0], X).loglike([0.2]) == pytest.approx(
        getattr(family(0.2), "logpmf" if outcomes.dtype.kind == "i" else "logpdf")(drawn[0]).sum()
    )
