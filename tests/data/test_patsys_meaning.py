"""Formulas mean what patsy says, in the fitted rows and in new ones."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401  a formula uses it
from statsmodels.discrete.conditional_models import ConditionalLogit

import mdlmodels as mdl


class Level(mdl.NormalModel):
    design = ("x",)
    parameters = (mdl.Parameter("a"),)

    def mean(self, x, a):
        return a * x


def synthetic():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"subject": np.repeat(range(12), 6), "delay": [1, 2, 3, 5, 8, 12] * 12})
    data["age"] = rng.choice(np.arange(20.0, 70), 12, replace=False)[data.subject]
    data["site"] = (data.subject % 3 + 1).astype(str)
    data["sex"] = np.where(data.subject % 2, "f", "m")
    data["y"] = 1 / (1 + data.age / 200 * data.delay) + 0.05 * rng.normal(size=72)
    return data


DATA = synthetic()


def reloaded(results):
    results.save(file := io.BytesIO())
    return mdl.load(file)


def by(terms, data=DATA):
    return Level.from_formula("y ~ I(1)", data, covariates={"a": terms})


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_digits_as_text_are_a_factor(dtype):
    data = sm.datasets.modechoice.load_pandas().data.copy()
    data["mode"] = data["mode"].astype(int).astype(str).astype(dtype)
    exog = pd.get_dummies(data[["mode", "gc"]], drop_first=True, dtype=float)
    source = ConditionalLogit(data.choice, exog, groups=data.individual)
    model = mdl.ConditionalLogit.from_formula("choice ~ mode + gc", data, situation="individual")
    results = model.fit()
    assert results.llf == pytest.approx(source.fit(method="newton", disp=0).llf)
    assert_allclose(reloaded(results).predict(data[:4]), results.predict()[:4])


@pytest.mark.parametrize(
    "terms",
    ["site", "1", "0 + site", "age - 1", "0 + sex + site + age", "0 + sex:age", "I(site == '2')"],
)
def test_covariates_are_those_of_ols(terms):
    expected, results = smf.ols(f"y ~ {terms}", DATA).fit(), by(terms).fit()
    names = [f"a:{name}" for name in expected.params.index]
    assert list(results.params.index) == [*names, "sigma"]
    assert_allclose(results.params[names], expected.params, atol=1e-7)
    assert_allclose(results.bse[names], expected.bse * np.sqrt(expected.df_resid / 72), rtol=1e-4)
    assert_allclose(reloaded(results).params_at(DATA[-3:]).a, expected.fittedvalues[-3:], atol=1e-7)


def test_digits_as_text_are_numbers_in_arithmetic():
    assert by("np.log(site)").fit().llf == pytest.approx(
        smf.ols("y ~ np.log(site.astype(int))", DATA).fit().llf
    )


def test_many_numbers_as_text_are_doubted():
    data = DATA.assign(code=(np.arange(72) % 18).astype(str))
    with pytest.warns(mdl.DataWarning, match="numbers as text"):
        by("code", data)


@pytest.mark.parametrize("rest", ["", " + age"])
def test_a_full_set_of_dummies_is_the_same_model(rest):
    models = [
        mdl.Mazur.from_formula("y ~ delay", DATA, sigma=0.05, covariates={"k": terms + rest})
        for terms in ("sex", "0 + sex")
    ]
    assert models[1].fit().llf == pytest.approx(models[0].fit().llf)
    assert models[1].comp() == pytest.approx(models[0].comp(), abs=0.1 if rest else 0.01)
    each = [model.fit_each("subject").table.llf for model in models if not rest]
    assert_allclose(each[:1], each[1:], atol=1e-5)


def test_no_terms_at_all_are_refused():
    with pytest.raises(mdl.DataError, match="constant"):
        by("0")


AGE, NEW = DATA.age, pd.DataFrame({"age": [33.3, 41.5], "sex": "f"})


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age - age.mean())", NEW.age - AGE.mean()),
        ("I(age / np.max(age) / len(age))", NEW.age / AGE.max() / 72),
        ("center(age / age.std())", (NEW.age - AGE.mean()) / AGE.std()),
        ("I(age - age[sex == 'm'].median())", NEW.age - AGE[DATA.sex == "m"].median()),
        ("I(age - age.groupby(sex).transform('mean'))", NEW.age - AGE[DATA.sex == "f"].mean()),
        (
            "stats.zscore(np.log(age))",
            (np.log(NEW.age) - np.log(AGE).mean()) / np.log(AGE).std(ddof=0),
        ),
    ],
)
def test_new_rows_get_the_statistics_of_the_fitted_ones(term, expected):
    in_design = Level.from_formula(f"y ~ {term}", DATA).fit()
    as_covariate = Level.from_formula("y ~ I(1)", DATA, covariates={"a": f"0 + {term}"}).fit()
    for results in (in_design, as_covariate, reloaded(in_design), reloaded(as_covariate)):
        assert_allclose(results.predict(NEW), results.params.iloc[0] * expected)
        assert_allclose(results.predict(NEW[1:]), results.params.iloc[0] * expected[1:])


@pytest.mark.parametrize("terms", ["bs(age, df=4)", "pd.qcut(age, 3)", "I(age > age.median())"])
def test_splines_and_bins_keep_their_knots(terms):
    expected = smf.ols(f"y ~ {terms}", DATA).fit().fittedvalues
    assert_allclose(by(terms).fit().predict(DATA[:7]), expected[:7], atol=1e-7)


def test_what_the_fitted_rows_do_not_define_is_missing():
    rows = pd.DataFrame({"age": [AGE[0], 33.3]})
    for model in (Level.from_formula("y ~ age.rank()", DATA), by("age.rank()")):
        results = model.fit()
        with pytest.warns(mdl.DataWarning, match="looks across rows"):
            assert_allclose(results.predict(rows), [results.predict()[0], np.nan])
