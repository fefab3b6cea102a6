"""Standard errors and separation in designs that are far from zero, collinear or extreme."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import mdlmodels as mdl
from tests.support import choice_theory, distribution_theory, free, theory

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"t": np.tile(np.arange(2001.0, 2021), 10), "firm": np.arange(200) // 8})
DATA["y"] = 0.02 * (DATA.t - 2010) ** 2 + rng.normal(size=200) * (DATA.t - 2000) / 10
DATA["hit"] = 1 * (0.1 * (DATA.t - 2010) + rng.logistic(size=200) > 0)
Quadratic = theory(lambda t, a, b, c: a + b * t + c * t**2, *free("a b c"))
Curved = choice_theory(lambda t, a, b, c: (0, a + b * t + c * t**2), *free("a b c"))
Logit = choice_theory(lambda t, a, b: (0, a + b * t), *free("a b"))
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm, "use_correction": False}}


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC0"}, CLUSTER])
def test_errors_of_polynomials_in_calendar_years(options):
    # The references are fitted on centred years, where they are beyond doubt.
    back = np.array([[1, -2010, 2010**2], [0, 1, -2 * 2010], [0, 0, 1]])
    terms = " ~ I(t - 2010) + I((t - 2010)**2)"
    ols = smf.ols("y" + terms, DATA).fit(**options).cov_params() * (1 if options else 197 / 200)
    logit = smf.logit("hit" + terms, DATA).fit(disp=0, **options).cov_params()
    for cls, formula, covariance in ((Quadratic, "y ~ t", ols), (Curved, "hit ~ t", logit)):
        found = cls.from_formula(formula, DATA).fit(**options).bse.iloc[:3]
        assert_allclose(found, np.sqrt(np.diag(back @ covariance.to_numpy() @ back.T)), rtol=2e-3)


def test_longley_has_the_certified_errors():
    """NIST's Statistical Reference Datasets give them, with sigma from n - k."""
    data = sm.datasets.longley.load_pandas().data
    ols = smf.ols("TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR", data).fit()
    certified = [890420.38, 84.914926, 0.033491008, 0.48839968, 0.21427416, 0.22607320, 455.47850]
    assert_allclose(
        mdl.from_statsmodels(ols).model.fit().bse.iloc[:7] * 4 / 3, certified, rtol=1e-3
    )


X = np.linspace(-2, 2, 60)
DUMMY = 1.0 * (np.arange(60) % 6 == 0)
NOISY = 1 * (X + rng.logistic(size=60) > 0)
SEPARATED = {
    "complete": (Logit, {"t": X, "y": 1 * (X > 0.3)}, "a b"),
    "in years": (Logit, {"t": DATA.t, "y": 1 * (DATA.t > 2012)}, "a b"),
    "tied at the boundary": (Logit, {"t": [1, 2, 3, 3, 4, 5], "y": [0, 0, 0, 1, 1, 1]}, "a b"),
    "by a dummy": (Logit, {"t": DUMMY, "y": np.maximum(NOISY, DUMMY)}, "b"),
    "a sensitivity": (
        choice_theory(lambda t, tau: (0, tau * t), ("tau", 0, np.inf)),
        {"t": X, "y": 1 * (X > 0)},
        "tau",
    ),
    "an alternative": (
        choice_theory(lambda t, a, b, c: (0, a, b + c * t), *free("a b c"), alternatives=(0, 1, 2)),
        {"t": DUMMY, "y": np.where(DUMMY, np.arange(60) % 12 // 6, np.arange(60) % 3)},
        "c",
    ),
    "zero counts": (
        distribution_theory(lambda t, a, b: stats.poisson(np.exp(a + b * t)), *free("a b")),
        {"t": DUMMY, "y": rng.poisson(3, 60) * (1 - DUMMY)},
        "b",
    ),
}


@pytest.mark.parametrize("name", SEPARATED)
def test_separation_is_named_and_its_coefficients_have_no_z(name):
    cls, columns, concerned = SEPARATED[name]
    with pytest.warns(PerfectSeparationWarning):
        results = cls.from_formula("y ~ t", pd.DataFrame(columns)).fit()
    assert "separat" in str(results.summary())
    assert list(results.tvalues.index[results.tvalues.isna()]) == concerned.split()


def test_the_other_coefficients_keep_their_errors_under_quasi_complete_separation():
    data = pd.DataFrame({"x": X, "d": DUMMY, "y": np.maximum(NOISY, DUMMY)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = smf.logit("y ~ x + d", data).fit(disp=0)
    with pytest.warns(PerfectSeparationWarning, match=r"\bd\b"):
        rival = mdl.from_statsmodels(source)
    rest = smf.logit("y ~ x", data.query("d == 0")).fit(disp=0)
    assert_allclose(rival.bse, [*rest.bse, np.nan], rtol=1e-3)


def test_sure_predictions_alone_are_no_separation():
    data = pd.DataFrame({"t": [*X, 60, -80], "y": [*NOISY, 1, 0]})
    results = Logit.from_formula("y ~ t", data).fit()
    assert_allclose(results.bse, smf.logit("y ~ t", data).fit(disp=0).bse, rtol=1e-3)


def test_redundant_parameters_are_flat_and_not_separated():
    cls = choice_theory(lambda t, a, b, c: (0, a + b + c * t), *free("a b c"))
    data = pd.DataFrame({"t": [*X, 60], "y": [*NOISY, 1]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = cls.from_formula("y ~ t", data).fit()
        told = str(results.summary()) + " ".join(str(each.message) for each in caught)
    assert "flat" in told
    assert "separat" not in told
    assert_allclose(results.bse["c"], smf.logit("y ~ t", data).fit(disp=0).bse["t"], rtol=1e-3)


def test_an_ordered_probit_is_only_evaluated_with_its_cut_points_in_order():
    def probabilities(self, t, b, low, high):
        first, second = stats.norm.cdf(low - b * np.log(t)), stats.norm.cdf(high - b * np.log(t))
        return first, second - first, 1 - second

    body = {"design": ("t",), "alternatives": (0, 1, 2), "probabilities": probabilities}
    body["parameters"] = tuple(map(mdl.Parameter, ["b", "low", "high"]))
    rng = np.random.default_rng(0)
    income = rng.lognormal(10.6, 0.5, 300)
    y = np.digitize(0.8 * np.log(income) + rng.normal(size=300), [8, 9])
    results = type("Own", (mdl.ChoiceModel,), body)(y, income, ordered=[("low", "high")]).fit()
    expected = OrderedModel(y, np.log(income)[:, None]).fit(method="newton", disp=0)
    assert_allclose(results.llf, expected.llf, atol=1e-6)
    assert_allclose(results.bse.iloc[:2], expected.bse[:2], rtol=1e-3)


def test_a_cubic_in_calendar_years_for_each_subject():
    u, subject = np.tile(np.arange(-19.0, 21), 10), np.repeat(range(10), 40)
    y = 1e-4 * u**3 + np.random.default_rng(1).normal(0, 0.1, len(u))
    cubic = theory(lambda t, a, b, c, d: a + b * t + c * t**2 + d * t**3, *free("a b c d"))
    expected = [sm.OLS(own, np.vander(u[:40], 4)).fit().llf for own in y.reshape(10, 40)]
    assert cubic(y, u + 2000).fit_each(subject)._record.llf == pytest.approx(expected, abs=1e-4)
