"""Covariances from the expected information. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mdlmodels as mdl

EXPECTED = {"information": "expected"}
ROWS = 120
LINE = (mdl.Parameter("a", -5, 5), mdl.Parameter("b", -5, 5))


class Growth(mdl.NormalModel):
    design = ("x",)
    parameters = LINE

    def mean(self, x, a, b):
        return a * np.exp(b * x)


class Choice(mdl.ChoiceModel):
    design = ("x",)
    parameters = LINE

    def utilities(self, x, a, b):
        return 0.0, a + b * x


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, ROWS)
    y = 0.4 + 0.3 * x**2 + 0.2 * x + rng.normal(size=ROWS) * (0.15 + 0.1 * x)
    others = {"yes": (y > 0.5) * 1, "g": np.arange(ROWS) % 12, "w": 1 + np.arange(ROWS) % 3}
    return pd.DataFrame({"x": x, "y": y, **others})


def growth_slopes(x, a, b):
    return np.column_stack([np.exp(b * x), a * x * np.exp(b * x)])


def test_least_squares_agree_with_curve_fit(data):
    fit = Growth.from_formula("y ~ x", data).fit(cov_kwds=EXPECTED)
    _, theirs = optimize.curve_fit(lambda x, a, b: a * np.exp(b * x), data.x, data.y)
    assert_allclose(fit.cov_params().iloc[:2, :2] * ROWS / (ROWS - 2), theirs, rtol=1e-3)
    assert_allclose(fit.bse["sigma"], fit.params["sigma"] / np.sqrt(2 * ROWS), rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_the_gauss_newton_sandwich_is_saved_and_described(data, cov_type, tmp_path):
    keywords = EXPECTED | ({"groups": "g"} if cov_type == "cluster" else {})
    fit = Growth.from_formula("y ~ x", data).fit(cov_type=cov_type, cov_kwds=keywords)
    a, b, _ = fit.params
    slopes = growth_slopes(data.x, a, b)
    scores = pd.DataFrame(slopes).mul(data.y - a * np.exp(b * data.x), axis=0)
    factor = ROWS / (ROWS - 2)
    if cov_type == "cluster":
        scores, factor = scores.groupby(data.g).sum(), 12 / 11 * (ROWS - 1) / (ROWS - 2)
    half = scores.to_numpy() @ np.linalg.inv(slopes.T @ slopes)
    fit.save(tmp_path / "fit.mdl")
    for own in fit, mdl.load(tmp_path / "fit.mdl"):
        assert_allclose(own.cov_params().iloc[:2, :2], factor * half.T @ half, rtol=1e-5)
        assert "expected information" in " ".join(str(own.summary()).split())


def test_a_fixed_parameter_and_a_known_sigma(data):
    fit = Growth.from_formula("y ~ x", data, fixed={"a": 0.5}, sigma=0.2).fit(cov_kwds=EXPECTED)
    slope = growth_slopes(data.x, 0.5, fit.params["b"])[:, 1]
    assert_allclose(fit.bse, 0.2 / np.linalg.norm(slope), rtol=1e-6)


def test_a_weighted_probit_with_covariates_agrees_with_irls(data):
    options = {"noise": "probit", "freq_weights": data.w, "covariates": {"a": "g"}}
    free = {"a": (-np.inf, np.inf)}
    fit = Choice.from_formula("yes ~ x", data, bounds=free, **options).fit(cov_kwds=EXPECTED)
    family = sm.families.Binomial(sm.families.links.Probit())
    theirs = sm.GLM.from_formula("yes ~ g + x", data, family=family, freq_weights=data.w)
    assert_allclose(np.sort(fit.bse), np.sort(theirs.fit(tol=1e-12).bse), rtol=1e-5)


def test_a_distribution_agrees_with_irls(data):
    class Trials(mdl.DistributionModel):
        design = ("x",)
        parameters = LINE

        def distribution(self, x, a, b):
            return stats.binom(20, special.ndtr(a + b * x))

    data["won"] = (15 * data.y).round().clip(0, 20)
    fit = Trials.from_formula("won ~ x", data).fit(cov_kwds=EXPECTED)
    family = sm.families.Binomial(sm.families.links.Probit())
    theirs = sm.GLM.from_formula("won + I(20 - won) ~ x", data, family=family).fit(tol=1e-12)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-4)


def test_a_tobit_agrees_with_quadrature(data):
    data["y"] = data.y.clip(lower=0.4)
    fit = Growth.from_formula("y ~ x", data, censored=(0.4, None)).fit(cov_kwds=EXPECTED)
    a, b, sigma = fit.params
    information = np.zeros((3, 3))
    for x in data.x:
        cut = (0.4 - a * np.exp(b * x)) / sigma
        z, step = np.linspace(cut, 9, 4000, endpoint=False, retstep=True)
        z += step / 2
        below = -stats.norm.pdf(cut) / stats.norm.cdf(cut) * np.array([1, cut])
        scores = np.column_stack([below, [z, z**2 - 1]]) / sigma
        scores = np.vstack([growth_slopes(x, a, b).T * scores[0], scores[1]])
        information += scores * np.append(stats.norm.cdf(cut), stats.norm.pdf(z) * step) @ scores.T
    assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-4)


def test_intervals_agree_with_their_multinomial(data):
    edges = np.array([-np.inf, 0.3, 0.5, 0.7, np.inf])
    cell = np.searchsorted(edges, data.y)
    data = data.assign(low=edges[cell - 1], high=edges[cell])
    fit = Growth.from_formula("interval(low, high) ~ x", data).fit(cov_kwds=EXPECTED)

    def roots(params):
        a, b, sigma = params
        below = stats.norm.cdf(edges[:, None], a * np.exp(b * data.x.to_numpy()), sigma)
        return 2 * np.sqrt(np.diff(below, axis=0)).ravel()

    slopes = optimize.approx_fprime(fit.params.to_numpy(), roots)
    assert_allclose(fit.cov_params(), np.linalg.inv(slopes.T @ slopes), rtol=1e-4)


def test_refusals(data):
    model = Growth.from_formula("y ~ x", data)
    with pytest.raises(mdl.DataError, match="no formula for its expected information"):
        mdl.Mixture(model, by="g", n_types=2).fit(cov_kwds=EXPECTED)
    with pytest.raises(mdl.MDLError, match="expected"):
        model.fit(cov_kwds={"information": "eim"})
