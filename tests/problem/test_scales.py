"""Parameters and outcomes of extreme sizes give the results of the same model in logs or units."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mdlmodels as mdl
from mdlmodels import Parameter

INF = np.inf
X = np.repeat([0.2, 0.5, 1, 2, 4], 20)
NOISE = np.random.default_rng(0).normal(size=len(X))


def theory(mean, **bounds):
    parameters = tuple(Parameter(name, *ends) for name, ends in bounds.items())
    members = {"design": ("x",), "parameters": parameters, "mean": mean}
    return type("Own", (mdl.NormalModel,), members)


@pytest.mark.parametrize(
    ("log_k", "bounds"),
    [(-40, (1e-40, 1e-3)), (-160, (0, 1)), (-160, (0, INF)), (-160, (-1, 0)), (-160, (-1e3, 0))],
)
def test_a_tiny_cost_has_the_errors_of_its_log(log_k, bounds):
    """The mean is a line in log x, whose root is log |k|."""
    y = (np.log(X) - log_k) / 20 + 0.1 * NOISE
    own = theory(lambda self, x, k, b: b * np.log(x / abs(k)), k=bounds, b=(0, INF))
    line = sm.OLS(y, sm.add_constant(np.log(X))).fit()
    a, b = line.params
    slopes = np.array([[-1 / b, a / b**2], [0, 1]])
    plain = line.normalized_cov_params * line.ssr / len(X)
    for cov_type, covariance in {"nonrobust": plain, "HC0": line.cov_HC0}.items():
        fit = own(y, X).fit(cov_type=cov_type)
        size = abs(fit.params["k"])
        assert_allclose(np.log(size), -a / b, rtol=1e-5)
        errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
        assert_allclose([fit.bse["k"] / size, fit.bse["b"]], errors, rtol=2e-3)


@pytest.mark.parametrize(
    ("rate", "bounds"), [(1e-70, (0, 1)), (1e-70, (-INF, INF)), (1e30, (1, 1e40))]
)
def test_a_rate_of_any_size_has_its_profile_interval(rate, bounds):
    y = np.exp(-X) + 0.05 * NOISE
    own = theory(lambda self, x, k: np.exp(-k * x), k=bounds)
    fit = own(y, X / rate, sigma=0.05).fit()

    def deviance(k):
        return ((y - np.exp(-k * X)) ** 2).sum() / 0.05**2

    best = optimize.minimize_scalar(deviance, (0.9, 1.1))
    critical = best.fun + stats.chi2.ppf(0.95, 1)
    ends = [optimize.brentq(lambda k: deviance(k) - critical, best.x, far) for far in (0.5, 2)]
    assert_allclose(fit.conf_int(method="profile").loc["k"] / rate, ends, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-17, 1e30])
@pytest.mark.parametrize("floor", [None, 0])
def test_outcomes_in_any_unit_give_the_same_fit(unit, floor):
    y = np.maximum(np.exp(-X) + 0.1 * NOISE, 0)
    own = theory(lambda self, x, a, b: a * np.exp(-b * x), a=(0, INF), b=(0, 3))
    options = {} if floor is None else {"censored": (floor, None)}
    plain, scaled = (own(y * size, X, **options).fit() for size in (1, unit))
    assert_allclose(scaled.params / [unit, 1, unit], plain.params, rtol=1e-4)
    assert_allclose(scaled.bse / [unit, 1, unit], plain.bse, rtol=1e-3)


@pytest.mark.parametrize("bounds", [(1e-40, 1e-3), (-1e-3, -1e-40)])
def test_comp_counts_the_whole_way_to_a_tiny_bound(bounds):
    own = theory(lambda self, x, k: x * np.log(abs(k)), k=bounds)
    length = np.log(1e37) * np.linalg.norm(X)
    assert_allclose(own(None, X, sigma=1).comp(), np.log(length / np.sqrt(2 * np.pi)), atol=2e-3)


@pytest.mark.parametrize("height", [5e-5, -5e-5, 1e-3])
def test_fia_says_that_it_leaves_out_many_small_jumps(height):
    own = theory(lambda self, x, k: np.exp(-k * x) + height * np.floor(40 * k), k=(0, 1))
    with pytest.warns(mdl.ApproximationWarning, match="jump with k"):
        own(None, X, sigma=1).comp()


def test_rounding_noise_is_no_jump():
    rounded = theory(lambda self, x, k: np.exp(-k * x).round(10), k=(0, 1))
    exact = theory(lambda self, x, k: np.exp(-k * x), k=(0, 1))
    assert_allclose(*(own(None, X, sigma=1).comp() for own in (rounded, exact)), atol=2e-3)
