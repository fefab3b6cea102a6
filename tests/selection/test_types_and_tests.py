"""The number of types, tests between models, and functions of the estimates."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats

import mdlmodels as mdl
from mdlmodels.cli import main
from tests.support import Line, Power, binomial_panel, choice_theory


@pytest.fixture(scope="module")
def two_rates():
    return binomial_panel(np.repeat([0.3, 0.7], 20), 30)


def test_heterogeneity_has_the_rows_of_its_parts(two_rates, tmp_path):
    model, wins = two_rates
    found = mdl.heterogeneity(model, "subject", max_types=3)
    table = found.table
    assert list(table.index) == ["pooled", "2 types", "3 types", "individual"]
    assert table.k.tolist() == [1, 3, 5, 40] and found.selected["mdl"] == ["2 types"]
    assert str(found).splitlines()[1].startswith("MDL selects 2 types, by")
    assert table.llf["individual"] == pytest.approx(
        stats.bernoulli(wins / 30).entropy().sum() * -30
    )
    assert table.mdl["2 types"] == pytest.approx(
        mdl.Mixture(model, "subject", 2).fit().description_length()
    )
    assert table.cv.isna().tolist() == [False, False, False, True]
    assert "individual: cv is blank: a held-out subject" in " ".join(found.notes)
    assert len(found.plot(Figure().subplots()).lines) == 4
    found.save(tmp_path / "types")
    assert str(mdl.load(tmp_path / "types")) == str(found)


def test_cross_validation_holds_out_whole_subjects():
    model, wins = binomial_panel(np.repeat([0.2, 0.8], 4), 30)
    expected = 0
    for subject in range(8):
        others = np.delete(wins, subject)
        types = [others[others < 15], others[others >= 15]]
        expected -= np.log(
            sum(
                len(own)
                / 7
                * (own.mean() / 30) ** wins[subject]
                * (1 - own.mean() / 30) ** (30 - wins[subject])
                for own in types
            )
        )
    found = mdl.compare({"pooled": model, "two": mdl.Mixture(model, "subject", 2)}, folds=8)
    assert found.table.cv["two"] == pytest.approx(expected, abs=0.01)
    assert "8 folds of subjects" in " ".join(found.notes)
    assert found.bootstrap(20).rates.mdl["two"] > 0.9


def test_mixtures_in_a_recovery_study(two_rates):
    rivals = {"one": two_rates[0], "two": mdl.Mixture(two_rates[0], "subject", 2)}
    truth = {"one": {"p": 0.5}, "two": {"1:p": 0.3, "2:p": 0.7, "share:1": 0.5}}
    rates = mdl.recovery(rivals, truth, n_sims=6, folds=2).rates
    assert rates.mdl.tolist() == [1, 1] and rates.cv["two"] == 1


def test_types_on_the_command_line(tmp_path, capsys, time_data):
    time_data[time_data.subject.isin(time_data.subject.unique()[:12])].to_csv(
        path := tmp_path / "data.csv"
    )
    flags = [
        "--family",
        "discounting",
        "--formula",
        "weight ~ delay",
        "--steps",
        "20",
        "--folds",
        "0",
        "--types",
        "2",
    ]
    assert (
        main(["compare", str(path), *flags]) == 1
        and "--types needs --by" in capsys.readouterr().err
    )
    assert (
        main(["compare", str(path), *flags, "--by", "subject", "--out", str(tmp_path / "out.csv")])
        == 0
    )
    rows = pd.read_csv(tmp_path / "out.csv", index_col=0)
    assert rows.k[
        ["Hyperbolic, pooled", "Hyperbolic, 2 types", "Hyperbolic, individual"]
    ].tolist() == [3, 7, 36]


@pytest.fixture(scope="module")
def lines():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.uniform(1, 3, 80), "id": np.repeat(range(20), 4)})
    data["y"] = 1 + 0.1 * data.t + 0.3 * rng.normal(size=80)
    return data, partial(Line.from_formula, "y ~ t", data)


def test_a_likelihood_ratio_inside_the_range_and_on_its_bound(lines):
    data, build = lines
    statistic, pvalue, _ = (
        smf.ols("y ~ t", data).fit().compare_lr_test(smf.ols("y ~ 1", data).fit())
    )
    inside = mdl.lr_test(build(fixed={"b": 0}).fit(), build().fit())
    assert (inside.statistic, inside.pvalue, inside.df) == pytest.approx((statistic, pvalue, 1))
    on_bound = mdl.lr_test(build(fixed={"b": 0}), build(bounds={"b": (0, 2)}))
    assert on_bound.pvalue == pytest.approx(pvalue / 2) and "b on a bound" in " ".join(
        on_bound.notes
    )
    assert mdl.lr_test(build(fixed={"b": 0}), build(bounds={"b": (-2, 0)})).pvalue == 1


def test_bounds_that_only_the_predictions_or_an_option_show(time_models):
    limit = mdl.lr_test(time_models["Exponential"], time_models["Hyperbolic"])
    assert limit.pvalue == pytest.approx(stats.chi2.sf(limit.statistic, 1) / 2)
    inside = mdl.lr_test(time_models["Exponential"], time_models["ConstantSensitivity"])
    assert inside.pvalue == pytest.approx(stats.chi2.sf(inside.statistic, 1))
    cls, t = choice_theory(lambda t, b: (0, b * t), ("b", 0, 9)), np.tile([-4.0, -1, 1, 4], 100)
    y = cls(None, t, lapse=True).simulate([2, 0.2])
    assert "lapse on a bound" in " ".join(mdl.lr_test(cls(y, t), cls(y, t, lapse=True)).notes)


def test_what_a_likelihood_ratio_refuses(lines, two_rates):
    data, build = lines
    faults = {
        "different rows": (Line.from_formula("y ~ t", data[1:], fixed={"b": 0}), build()),
        "smaller model first": (build(), build(fixed={"b": 0})),
        "fits better": (build(fixed={"b": 0}), build(bounds={"b": (1, 2)})),
        "not nested": (build(fixed={"b": -0.3}), build(bounds={"b": (0, 2)})),
        "number of types": (two_rates[0], mdl.Mixture(two_rates[0], "subject", 2)),
    }
    for words, pair in faults.items():
        with pytest.raises(mdl.MDLError, match=words):
            mdl.lr_test(*pair)


def test_vuong_against_a_regression_of_the_differences(lines):
    data, build = lines
    first, second = (
        build().fit(),
        Power.from_formula("y ~ t", data, bounds={"c": (0, 5), "r": (-2, 2)}).fit(),
    )
    gaps = sm.OLS(
        first.model.loglikeobs(first.params) - second.model.loglikeobs(second.params), np.ones(80)
    )
    assert mdl.vuong_test(first, second).statistic == pytest.approx(gaps.fit().tvalues[0])
    clustered = gaps.fit(cov_type="cluster", cov_kwds={"groups": data.id})
    found = mdl.vuong_test(second, first, groups="id")
    assert (found.statistic, found.pvalue) == pytest.approx(
        (-clustered.tvalues[0], clustered.pvalues[0])
    )
    with pytest.warns(mdl.DataWarning, match="contains the other"):
        mdl.vuong_test(first, build(fixed={"b": 0}))
    with pytest.raises(mdl.DataError, match="nothing to test"):
        mdl.vuong_test(first, first)


def test_the_delta_method_against_its_formula(lines):
    results = lines[1]().fit()
    (a, b, _), gradient = results.params, np.zeros(3)
    gradient[:2] = 1 / b, -a / b**2
    found = results.derived(
        {"text": "a / b", "named": lambda a, b: a / b, "series": lambda p: p["a"] / p["b"]}
    )
    expected = [a / b, np.sqrt(gradient @ results.cov_params() @ gradient)]
    np.testing.assert_allclose(found[["estimate", "se"]], [expected] * 3, rtol=1e-5)
    with pytest.raises(mdl.DataError, match="'c' is not defined.*parameters are a, b, sigma"):
        results.derived("a / c")
    bounded = lines[1](bounds={"b": (-1, 0)}).fit()
    with pytest.warns(mdl.DataWarning, match="a \\+ b has no standard error"):
        assert bounded.derived(["2 * a", "a + b"]).se.isna().tolist() == [False, True]
