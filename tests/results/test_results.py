"""Results against statsmodels' own estimators."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

import mdlmodels as mdl
from mdlmodels.estimation.search._ends import Fits
from tests.support import DELAYS, LOTTERIES, MIRRORED, Coin, Line, Power, theory

FORMULA = "weight ~ delay"


@pytest.fixture
def line(time_data):
    return Line.from_formula(FORMULA, time_data)


def test_a_line_is_ols(line, time_data):
    results, ols = line.fit(), smf.ols(FORMULA, time_data).fit()
    assert isinstance(line, GenericLikelihoodModel)
    assert isinstance(results, GenericLikelihoodModelResults)
    assert list(results.params.index) == ["a", "b", "sigma"]
    assert results.params.to_numpy() == pytest.approx([*ols.params, np.sqrt(ols.ssr / 402)])
    errors = [*ols.bse * np.sqrt(400 / 402), results.params["sigma"] / np.sqrt(804)]
    assert results.bse.to_numpy() == pytest.approx(errors)
    assert (results.llf, results.aic, results.bic) == pytest.approx(
        (ols.llf, ols.aic + 2, ols.bic + np.log(402))
    )
    pd.testing.assert_series_equal(results.fittedvalues, ols.fittedvalues)
    pd.testing.assert_series_equal(results.resid, ols.resid, atol=1e-8)
    assert results.llnull == pytest.approx(smf.ols("weight ~ 1", time_data).fit().llf)
    assert line.loglikeobs(results.params).sum() == pytest.approx(results.llf)
    assert line.score(results.params) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "cluster"])
def test_robust_errors_are_ols_s_also_with_dropped_rows(cov_type, time_data):
    time_data.loc[[0, 7, 100], "weight"] = np.nan
    complete = time_data.dropna()
    keywords = {"groups": complete.subject} if cov_type == "cluster" else None
    ols = smf.ols(FORMULA, complete).fit(cov_type=cov_type, cov_kwds=keywords)
    model = Line.from_formula(FORMULA, time_data)
    labels = -time_data.subject
    forms = (
        "subject",
        labels,
        labels.to_numpy(),
        labels[::-1],
        labels[complete.index].astype(str).tolist(),
    )
    for groups in forms if keywords else [None]:
        results = model.fit(cov_type=cov_type, cov_kwds=keywords and {"groups": groups})
        assert results.cov_params().iloc[:2, :2].to_numpy() == pytest.approx(
            ols.cov_params().to_numpy(), rel=1e-5
        )
    assert cov_type in results.summary()


def test_tests_and_intervals(line):
    results = line.fit()
    z = (results.params["b"] + 0.1) / results.bse["b"]
    assert results.t_test("b = -0.1").tvalue.item() == pytest.approx(z)
    assert results.wald_test("b = -0.1").statistic == pytest.approx(z**2)
    assert results.f_test([[0, 1, 0]]).fvalue == pytest.approx(results.tvalues["b"] ** 2)
    interval = stats.norm.interval(0.9, results.params["a"], results.bse["a"])
    assert results.conf_int(0.1).loc["a"].tolist() == pytest.approx(interval)
    with pytest.raises(mdl.DataError, match="free parameters are a, b, sigma"):
        results.t_test("c = 0")


def test_an_estimate_on_a_bound_has_no_error_and_spoils_no_other(time_data):
    results = Line.from_formula(FORMULA, time_data, bounds={"b": (0, 1)}).fit()
    assert results.params["b"] == 0 and results.at_bound.tolist() == [False, True, False]
    assert np.isnan(results.bse["b"]) and results.conf_int().loc["b"].isna().all()
    assert results.bse["a"] == pytest.approx(time_data.weight.std(ddof=0) / np.sqrt(402))
    assert np.isfinite(results.t_test("a = 0.8").pvalue)
    assert "b is on its bound, 0" in results.summary()
    with pytest.raises(mdl.NotApplicableError, match="b lies on a bound"):
        results.wald_test("b = 0")


def test_a_ridge_has_no_errors(time_data):
    cls = theory(lambda t, a, b, c: a * b + c * t, ("a", 0, 2), ("b", 0, 2), ("c", -1, 1))
    results = cls.from_formula(FORMULA, time_data, bounds={"a": (0.9, 1.1)}).fit(
        start_params=[1, 0.9, 0]
    )
    if results.at_bound.any():  # one end of the ridge, which then fixes the other parameter
        assert results.bse[["a", "b"]].isna().any()
    else:
        with pytest.warns(HessianInversionWarning, match="flat along a, b"):
            assert results.bse.isna().tolist() == [True, True, False, False]
    assert results.bse["c"] == pytest.approx(
        Line.from_formula(FORMULA, time_data).fit().bse["b"], rel=1e-4
    )


def test_no_parameters():
    results = mdl.ExpectedValue(LOTTERIES.z, LOTTERIES, sigma=0.1).fit()
    assert results.aic == results.bic == -2 * results.llf
    assert results.comp() == 0 and results.conf_int().shape == (0, 2)
    assert r"\toprule" in results.summary().as_latex()


def test_restrictions_count_in_k(time_data):
    tied = mdl.Hyperbolic.from_formula(FORMULA, time_data, tied={"alpha": "gamma"}, sigma=0.2).fit()
    mazur = mdl.Mazur.from_formula(FORMULA, time_data, fixed={"sigma": 0.2}).fit()
    assert (tied.df_model, tied.aic, tied.comp()) == pytest.approx((1, mazur.aic, mazur.comp()))
    assert tied.model.expandparams(tied.params) == pytest.approx([mazur.params["k"]] * 2)


def test_predict_matches_by_name_and_keeps_rows_apart():
    data = LOTTERIES.assign(ce=lambda d: d.z + d.p**0.7 * (d.x - d.z))
    new = data.iloc[[3, 20, 41]].set_axis(["a", "a", "b"]).assign(p=[0.2, np.nan, 0.8])
    for model in (
        mdl.DualTheory.from_formula("ce ~ I(p) + x + z", data, sigma=0.1),
        mdl.DualTheory(data.ce, data[["z", "p", "x"]], sigma=0.1),
    ):
        results = model.fit()
        delta, gamma = results.params
        expected = new.z + np.exp(-delta * (-np.log(new.p)) ** gamma) * (new.x - new.z)
        pd.testing.assert_series_equal(results.predict(new[["x", "ce", "z", "p"]]), expected)
        assert results.predict(new.iloc[0]).item() == pytest.approx(expected.iloc[0])
        with pytest.raises(mdl.DataError, match="percentages"):
            results.predict(new.assign(p=20))
        with pytest.raises(mdl.DataError, match="Unknown column 'z'"):
            results.predict(new[["p", "x"]])
    assert results.predict(new[["z", "p", "x"]].to_numpy()).iloc[2] == pytest.approx(
        expected.iloc[2]
    )


def test_predict_keeps_the_training_state_of_a_transform(time_data):
    results = Line.from_formula("weight ~ center(delay)", time_data).fit()
    assert results.predict(time_data.head(2)).tolist() == pytest.approx(results.fittedvalues[:2])
    with pytest.raises(mdl.DataError, match="transform=False"):
        results.predict([1, 2])


def test_predict_refuses_rows_that_need_a_left_out_parameter():
    results = mdl.ProspectTheory(LOTTERIES.z + 0.1, LOTTERIES, sigma=0.1).fit()
    assert "beta is left out: the design has no losses" in results.summary()
    with pytest.raises(mdl.DataError, match="depend on beta"):
        results.predict(MIRRORED)


def test_fit_takes_statsmodels_arguments(time_models, capsys):
    model, seen = time_models["Hyperbolic"], []
    best = model.fit()
    for start in ([5, 5], [5, 5, 0.5], {"gamma": 1, "alpha": 2}, best.params[::-1]):
        results = model.fit(
            start, method="bfgs", maxiter=100, disp=0, gtol=1e-3, callback=seen.append
        )
        assert results.llf == pytest.approx(best.llf) and results.mle_retvals["converged"]
    assert len(seen) == 4 and not capsys.readouterr().out
    assert model.loglike(best.params[::-1]) == pytest.approx(best.llf)
    model.fit(disp=True)
    assert "Converged" in capsys.readouterr().out
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(maxiter=0).converged
    for options in (
        {"bounds": [(0, 1)]},
        {"maxitr": 1},
        {"start_params": [-1, 1]},
        {"cov_type": "HC3"},
    ):
        with pytest.raises(mdl.DataError):
            model.fit(**options)


def test_every_inherited_member_works_or_says_that_it_does_not_apply(line):
    results, worked = line.fit(), 0
    for name in dir(GenericLikelihoodModelResults):
        if name.startswith("_"):
            continue
        try:
            member = getattr(results, name)
            arguments = inspect.signature(member).parameters.values() if callable(member) else None
            if arguments is not None and all(
                a.default is not a.empty or "*" in str(a) for a in arguments
            ):
                member()
            worked += 1
        except mdl.NotApplicableError as error:
            assert name in str(error)
    assert worked > 20
    assert results.bsejhj == pytest.approx(line.fit(cov_type="HC0").bse.to_numpy())


def test_summary_col(time_models):
    text = str(summary_col([model.fit() for model in time_models.values()], stars=True))
    assert "0.2305***" in text and "(0.0551)" in text and "gamma" in text


def test_the_measures_follow_their_definitions(time_data):
    results = mdl.Exponential.from_formula(FORMULA, time_data, steps=20).fit()
    length = results.comp() - results.llf
    assert results.description_length(per_obs=True, unit="bits") == pytest.approx(
        length / 402 / np.log(2)
    )
    assert results.compression_gain() == pytest.approx(
        1 - (length + 402 * np.log(20)) / (402 * np.log(20))
    )
    rival = mdl.Mazur.from_formula(FORMULA, time_data, steps=20)
    longest = rival.fit().description_length()
    assert results.completeness(rival, -0.2) == pytest.approx(
        (longest - length) / (longest + 0.2 * 402)
    )
    with pytest.raises(mdl.DataError, match="nothing is left to gain"):
        results.completeness(entropy=5)


def test_a_users_theory_gets_the_same_defaults_as_a_built_in(time_data):
    rate = theory(lambda t, r: np.exp(-r * t), ("r", 0, np.inf))
    own, built_in = (cls.from_formula(FORMULA, time_data).fit() for cls in (rate, mdl.Exponential))
    for measure in ("comp", "completeness", "compression_gain"):
        assert getattr(own, measure)() == pytest.approx(getattr(built_in, measure)())


def test_without_a_floor_the_fit_works_and_comp_shows_the_choices():
    results = Power(1 / (1 + DELAYS.t) + 0.01 * (DELAYS.t % 2), DELAYS).fit()
    with pytest.raises(
        mdl.ComplexityError, match=r"no design point repeats.*steps=.*sigma=\(floor"
    ):
        results.comp()
    assert "sigma has no floor" in results.summary()
    with pytest.raises(mdl.DataError, match="no outcomes"):
        Power(None, DELAYS).fit()


def test_outcomes_in_large_units_do_not_meet_the_ceiling(time_data):
    cls = theory(lambda t, a, b: a + b * t, ("a",), ("b",))
    results = cls.from_formula("I(1e6 * weight) ~ delay", time_data).fit()
    assert results.llf == pytest.approx(smf.ols("I(1e6 * weight) ~ delay", time_data).fit().llf)
    with pytest.warns(mdl.DataWarning, match="ceiling"):
        cls.from_formula(FORMULA, time_data, sigma=(0.01, 0.1)).fit()


def test_simulate():
    model = mdl.DualTheory(None, LOTTERIES, steps=20)
    params = {"delta": 1, "gamma": 1, "sigma": 0.2}
    draws = model.simulate(params, size=4000)
    errors = (draws - model.predict(params).to_numpy()) / (LOTTERIES.x - LOTTERIES.z).to_numpy()
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.2), abs=0.002)
    assert (model.simulate(params) == draws[0]).all() and (
        model.simulate(params, seed=1) != draws[0]
    ).all()
    with pytest.raises(mdl.DataError, match="gamma = 2 is outside"):
        model.simulate(params | {"gamma": 2})


def test_profile_intervals_of_a_line_are_exact(line):
    results, cut = line.fit(), stats.chi2.ppf(0.95, 1)
    margin = results.bse["b"] * np.sqrt(402 * np.expm1(cut / 402))
    found = results.conf_int(method="profile")
    assert found.loc["b"].to_numpy() == pytest.approx(
        results.params["b"] + margin * np.array([-1, 1]), rel=1e-5
    )
    for end in found.loc["sigma"]:
        ratio = (results.params["sigma"] / end) ** 2
        assert 402 * (ratio - 1 - np.log(ratio)) == pytest.approx(cut, rel=1e-3)


def test_profile_intervals_on_a_bound_and_toward_infinity():
    found = Coin(np.ones(20)).fit().conf_int(method="profile").loc["p"]
    assert found.tolist() == pytest.approx([np.exp(-stats.chi2.ppf(0.95, 1) / 40), 1], abs=1e-5)
    low, high = (
        mdl.Mazur(np.full(10, 0.01), DELAYS, sigma=0.1).fit().conf_int(method="profile").loc["k"]
    )
    assert 1 < low < 20 and high == np.inf


@pytest.mark.parametrize("groups", [None, "subject"])
def test_the_bootstrap_agrees_with_the_sandwich(line, groups):
    robust = (
        line.fit(cov_type="cluster", cov_kwds={"groups": groups})
        if groups
        else line.fit(cov_type="HC0")
    )
    found = line.fit().bootstrap(2000, groups=groups)
    assert found.failures == 0
    pd.testing.assert_series_equal(found.bse, robust.bse, rtol=0.06)
    pd.testing.assert_frame_equal(found.params, robust.bootstrap(2000).params)
    assert not found.params.equals(robust.bootstrap(2000, seed=1).params)


def test_the_bootstrap_keeps_every_option(time_data):
    options = {"bounds": {"gamma": (0.5, 0.7)}, "sigma": 0.3, "freq_weights": np.full(402, 2)}
    found = mdl.Hyperbolic.from_formula(FORMULA, time_data, **options).fit().bootstrap(200)
    assert list(found.params) == ["alpha", "gamma"] and found.conf_int().loc["gamma"].tolist() == [
        0.5,
        0.7,
    ]
    assert found.at_bound["gamma"] > 0.5 and "unreliable" in str(found)


def test_the_bootstrap_counts_failures(line, monkeypatch):
    monkeypatch.setattr(Fits, "has_failed", np.arange(100) < 7)
    with pytest.warns(ConvergenceWarning, match="7 of 100"):
        assert len(line.fit().bootstrap(100).params) == 93
