"""Covariates on parameters, against statsmodels and against links written by hand."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit

import mdlmodels as mdl
from tests.complexity.area_formula import assert_agrees, linear_fia
from tests.support import (
    BAILLON,
    BAILLON_RANGES,
    distribution_theory,
    probability_theory,
    real_data,
    theory,
    trips,
)


def people(count=240, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"t": np.tile([1.0, 2, 4, 8], count // 4), "id": np.arange(count) // 8})
    data["age"] = rng.integers(18, 70, count // 8)[data.id]
    data["income"] = rng.lognormal(10, 0.5, count // 8)[data.id]
    data["group"] = np.array(["a", "b"])[data.id % 2]
    rate = np.exp(-2 + 0.02 * data.age + 0.4 * (data.group == "b"))
    data["y"] = 1 / (1 + rate * data.t) + 0.05 * rng.normal(size=count)
    return data.assign(visits=rng.poisson(4 * rate), yes=1 * (rng.random(count) < rate))


DATA, TERMS = people(), "age + income + group"
ONE_VALUE = {
    "identity": (theory(lambda m: m, ("m",), design=()), "y", smf.ols),
    "log": (
        distribution_theory(lambda m: stats.poisson(m), ("m", 0, np.inf), design=()),
        "visits",
        partial(smf.glm, family=sm.families.Poisson()),
    ),
    "logit": (probability_theory(lambda m: (1 - m, m), ("m", 0, 1), design=()), "yes", smf.logit),
}


@pytest.mark.parametrize("link", ONE_VALUE)
def test_each_link_gives_statsmodels_regression(link):
    cls, outcome, regression = ONE_VALUE[link]
    expected = regression(f"{outcome} ~ {TERMS}", DATA).fit(cov_type="HC0")
    results = cls.from_formula(f"{outcome} ~ 1", DATA, covariates={"m": TERMS}).fit(cov_type="HC0")
    names = [f"m:{name}" for name in expected.params.index]
    assert results.llf == pytest.approx(expected.llf, abs=1e-7)
    assert results.params[names].tolist() == pytest.approx(expected.params.tolist(), rel=1e-4)
    assert results.bse[names].tolist() == pytest.approx(expected.bse.tolist(), rel=1e-4)
    new = pd.DataFrame({"age": [20, 90], "income": 3e4, "group": ["b", "a"]})
    found, interval = results.params_at(new), expected.get_prediction(new).conf_int()
    assert found.m.tolist() == pytest.approx(expected.predict(new).tolist(), rel=1e-4)
    np.testing.assert_allclose(found[["m_lower", "m_upper"]], interval, rtol=1e-4)
    assert np.ravel(results.predict(new))[-1] == pytest.approx(found.m.iloc[1])


@settings(max_examples=4)
@given(st.sampled_from([-50, 0, 2000, 1e6]), st.sampled_from([1e-4, 1, 1e5]))
def test_the_origin_and_the_unit_of_a_covariate_do_not_matter(origin, unit):
    first, second = (
        mdl.Mazur.from_formula("y ~ t", data, covariates={"k": "age"}).fit()
        for data in (DATA, DATA.assign(age=unit * (DATA.age + origin)))
    )
    assert second.llf == pytest.approx(first.llf, abs=1e-6)
    assert unit * second.params["k:age"] == pytest.approx(first.params["k:age"], rel=1e-4)
    assert unit * second.bse["k:age"] == pytest.approx(first.bse["k:age"], rel=1e-3)


def test_comp_with_a_continuous_covariate_against_the_area_formula():
    """A rate with a logit link is a linear logit."""
    cls, data = ONE_VALUE["logit"][0], DATA[::8]
    found = cls.from_formula("~ 1", data, covariates={"m": "age + income"}).complexity(
        max_draws=32_000
    )
    design = sm.add_constant(stats.zscore(data[["age", "income"]].to_numpy()))
    assert_agrees(found, *linear_fia(design), most=0.1)
    normal = theory(lambda m: m, ("m", 0, 1), design=()).from_formula(
        "~ 1", data[:9], covariates={"m": "income"}, sigma=0.1
    )
    x, angles = (
        stats.zscore(data.income[:9].to_numpy()),
        np.linspace(0, 2 * np.pi, 8000, endpoint=False)[:, None],
    )
    total = 0
    for size in np.exp(np.arange(-4, 8, 0.25)):
        weights = stats.logistic.pdf(size * (np.cos(angles) + np.sin(angles) * x)) ** 2
        total += (
            0.25
            * size**2
            * np.sqrt(np.abs(weights.sum(1) * (weights @ x**2) - (weights @ x) ** 2)).mean()
        )
    assert_agrees(normal.complexity(max_draws=16_000), np.log(total / 0.01), 0.003, most=0.05)


@pytest.mark.slow
def test_a_dummy_on_every_parameter_gives_the_sums_of_the_groups():
    options = {"sigma": (0.02, 1), "bounds": {"gamma": (0, 5)}}
    varying = dict.fromkeys(("alpha", "gamma", "sigma"), "group")
    whole = mdl.Hyperbolic.from_formula("y ~ t", DATA[8:], covariates=varying, **options).fit()
    parts = mdl.Hyperbolic.from_formula("y ~ t", DATA[8:], **options).fit_each("group")
    assert (whole.llf, whole.comp()) == pytest.approx((parts.llf, parts.comp()), abs=2e-3)
    assert whole.params_at({"group": "b"}).sigma.item() == pytest.approx(
        parts.params.sigma["b"], rel=1e-4
    )


def test_that_sum_is_what_the_joint_integral_gives(monkeypatch):
    model = mdl.Mazur.from_formula("~ t", DATA[8:], covariates={"k": "group"}, sigma=0.05)
    summed = model.comp()
    monkeypatch.setattr("mdlmodels.complexity._pooled.separate_groups", lambda problem: [])
    assert model.comp() == pytest.approx(summed, abs=2e-3) and model.comp() != summed


class Stacking(mdl.NormalModel):
    """Written for parameters of shape (m, 1) alone."""

    design = ("t",)
    parameters = (mdl.Parameter("k", 0, np.inf), mdl.Parameter("s", 0, 2))

    def mean(self, t, k, s):
        both = np.hstack([k, s])
        return 1 / (1 + both[:, :1] * t ** both[:, 1:2])


class ByHand(mdl.MDLModel):
    parameters = (mdl.Parameter("k", 0, np.inf),)

    def loglikeobs(self, params):
        return stats.norm.logpdf(self.endog, 1 / (1 + float(params[0]) * self.exog[:, 0]), 0.05)


@pytest.mark.parametrize(
    ("cls", "options"), [(Stacking, {"fixed": {"s": 1}, "sigma": 0.05}), (ByHand, {})]
)
def test_a_theory_that_cannot_take_a_value_for_each_row(cls, options):
    expected = mdl.Mazur.from_formula("y ~ t", DATA, covariates={"k": "group"}, sigma=0.05).fit()
    found = cls.from_formula("y ~ t", DATA, covariates={"k": "group"}, **options).fit()
    assert found.params.tolist() == pytest.approx(expected.params.tolist(), rel=1e-4)


def test_ties_orderings_and_restrictions_on_coefficients():
    cls = theory(lambda t, a, b, c: a + 10 * b + 100 * c + 0 * t, *((n, 0, 1) for n in "abc"))
    build = partial(cls.from_formula, "~ t", DATA[:16:8], sigma=1)
    tied = build(covariates={"a": "group"}, tied={"b": "a"}, fixed={"c": 0, "a:Intercept": 0})
    assert tied.predict([logit(0.9)]).tolist() == pytest.approx([5.5, 9.9])
    ordered = build(
        covariates={"b": "group"}, ordered=[("a", "b", "c")], bounds={"b:Intercept": (-1, 1)}
    )
    assert ordered.predict([0.2, 0, 50, 0.4]).tolist() == pytest.approx([43.2, 44.2])
    assert ordered.free_parameters[1] == mdl.Parameter("b:Intercept", -1, 1)


def test_a_lapse_and_a_coefficient_of_a_choice_set():
    data = trips(120).assign(old=lambda rows: rows.person % 2)
    build = partial(
        mdl.ConditionalLogit.from_formula, data=data, situation="trip", available="offered"
    )
    varying, interacted = (
        build("chosen ~ cost", covariates={"cost": "old"}).fit(),
        build("chosen ~ cost + cost:old").fit(),
    )
    assert varying.params.tolist() == pytest.approx(interacted.params.tolist(), rel=1e-5)
    found = build("~ cost", lapse=True, covariates={"lapse": "old"}).predict([-1, -50, 100])
    assert found[data.old == 0].tolist() == pytest.approx(
        build("~ cost").predict([-1])[data.old == 0].tolist()
    )
    assert set(found[data.old == 1].round(6)) == {0, 0.5, 0.333333}


def test_simulating_saving_comparing_and_fitting_by_subject(tmp_path):
    data = DATA.assign(group=DATA.group.mask(DATA.id == 3))
    models = mdl.candidates("discounting", "y ~ t", data, steps=100, covariates={"delta": "group"})
    assert {model.nobs for model in models.values()} == {232}
    results = models["Exponential"].fit()
    assert results.model.simulate(results.params, 400).mean(axis=0) == pytest.approx(
        results.fittedvalues, abs=0.03
    )
    results.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        mdl.load(tmp_path / "fit").params_at({"group": "b"}), results.params_at({"group": "b"})
    )
    assert np.isfinite(
        mdl.compare([results, models["Hyperbolic"]], groups="id").table.to_numpy(float)
    ).all()
    plain = mdl.Exponential.from_formula("y ~ t", data.dropna(), steps=100).fit_each("id").table
    np.testing.assert_allclose(
        results.model.fit_each("id").table[["llf", "mdl", "aic"]],
        plain[["llf", "mdl", "aic"]],
        atol=2e-3,
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": {"kk": "age"}}, "Unknown parameter in covariates: 'kk'. Did you mean 'k'"),
        ({"covariates": {"k": "agee"}}, "Unknown column 'agee'"),
        ({"covariates": {"k": "age + I(0 * age)"}}, "is constant"),
        ({"covariates": {"k": "group"}, "subset": DATA.group == "a"}, "are constant"),
        ({"covariates": {"k": "age + I(2026 - age)"}}, "combination of the terms before"),
        ({"covariates": {"k": "age"}, "fixed": {"k": 1}}, "has covariates, but it is fixed"),
        (
            {"covariates": {"k": "age"}, "fixed": {"k:sex": 1}},
            "Unknown parameter in fixed: 'k:sex'",
        ),
        ({"covariates": "age"}, "must be a dict"),
    ],
)
def test_faults(options, words):
    with pytest.raises(mdl.DataError, match=words):
        mdl.Mazur.from_formula("y ~ t", DATA, **options)


def test_a_subclasss_own_option_of_that_name():
    cls = theory(lambda t, k: k * t, ("k", 0, 1), options={"covariates": ()})
    assert cls.from_formula("y ~ t", DATA, covariates=["age"]).covariates == ["age"]


def test_probability_weighting_by_sex_in_the_baillon_data():
    data = real_data("baillon").dropna()
    build = partial(mdl.LotteryChoice.from_formula, BAILLON, data, bounds=BAILLON_RANGES)
    model, gap = (
        build(covariates={"gamma": "female"}),
        "4.95 * (expit(gamma:Intercept + gamma:female) - expit(gamma:Intercept))",
    )
    results, clustered = model.fit(), model.fit(cov_type="cluster", cov_kwds={"groups": "subject"})
    assert (build().fit().llf, results.llf) == pytest.approx((-6183.068, -6173.658), abs=1e-3)
    assert results.params_at({"female": [0, 1]}).gamma.tolist() == pytest.approx(
        [0.4514, 0.5940], abs=1e-4
    )
    assert [fit.derived(gap).se.item() for fit in (results, clustered)] == pytest.approx(
        [0.0342, 0.0932], abs=1e-4
    )
