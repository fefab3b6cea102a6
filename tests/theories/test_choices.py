import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import mdlmodels as mdl
from tests.support import (
    GLOCKNER,
    KINLEY,
    MIRRORED,
    PlainHyperbolic,
    intertemporal_design,
    lottery_pairs,
    real_data,
)

DELAYED = intertemporal_design(60).assign(t1=lambda d: np.where(d.index % 2, 0, 0.5))
PROSPECT = {"alpha": 0.7, "beta": 0.85, "loss_aversion": 1.5, "delta": 1.2, "gamma": 0.6}
DISCOUNTS = {
    mdl.Exponential: {"delta": 0.1},
    mdl.Hyperbolic: {"alpha": 0.2, "gamma": 0.5},
    mdl.ConstantSensitivity: {"a": 0.08, "b": 0.6},
    mdl.Mazur: {"k": 0.15},
    mdl.QuasiHyperbolic: {"beta": 0.8, "delta": 0.95},
}
BUILT_INS = [
    *(
        (mdl.IntertemporalChoice, DELAYED, {"discount": cls}, values | {"tau": 0.1})
        for cls, values in DISCOUNTS.items()
    ),
    (
        mdl.IntertemporalChoice,
        DELAYED,
        {"discount": PlainHyperbolic},
        {"alpha": 0.2, "gamma": 0.5, "tau": 0.1},
    ),
    *(
        (
            mdl.LotteryChoice,
            lottery_pairs(200) * [1, 0.1, 0.1, 1, 0.1, 0.1],
            {"weighting": name},
            PROSPECT | {"tau": 0.5},
        )
        for name in ("prelec", "goldstein-einhorn", "tversky-kahneman")
    ),
    *((cls, DELAYED.t2, {"sigma": 0.05}, values) for cls, values in DISCOUNTS.items()),
    (mdl.ExpectedValue, MIRRORED.iloc[:, :3], {"steps": 20}, {"sigma": 0.1}),
    (mdl.ExpectedUtility, MIRRORED, {"sigma": 0.05}, {"alpha": 0.3, "omega": 0.1}),
    (mdl.DualTheory, MIRRORED.iloc[:, :3], {"sigma": 0.1}, PROSPECT),
    (mdl.ProspectTheory, lottery_pairs(60).iloc[:, :3].to_numpy(), {"sigma": 0.05}, PROSPECT),
]


@pytest.mark.parametrize(("cls", "design", "options", "truth"), BUILT_INS)
@pytest.mark.slow
def test_simulating_and_refitting_recovers_the_parameters(cls, design, options, truth):
    source = cls(None, design, freq_weights=np.full(len(design), 150), **options)
    truth = pd.Series({p.name: truth[p.name] for p in source.free_parameters})
    results = cls(
        source.simulate(truth), np.repeat(np.asarray(design), 150, axis=0), **options
    ).fit()
    assert ((results.params - truth).abs() < 4 * results.bse).all()
    assert (results.bse < 0.3 * truth).all()


def test_outcome_one_is_the_second_option():
    model = mdl.IntertemporalChoice(None, [(60, 1, 100, 4)], discount=mdl.Mazur)
    assert model.predict([0.1, 0.2]).loc[0, 1] == pytest.approx(
        special.expit(0.2 * (100 / 1.4 - 60 / 1.1))
    )
    model = mdl.LotteryChoice(None, [(1, 9, 0, 0.5, 100, -16)], fixed={"delta": 1, "gamma": 1})
    assert model.predict([0.5, 0.5, 2, 0.3]).loc[0, 1] == pytest.approx(
        special.expit(0.3 * (5 - 4 - 3))
    )


@pytest.mark.parametrize("scale", [1e-4, 1e4])
@pytest.mark.slow
def test_the_currency_changes_neither_fit_nor_complexity(scale):
    """Stakes then run from 0.01, or up to 1,000,000."""
    lotteries, options = (
        lottery_pairs(10),
        {"fixed": {"delta": 1, "gamma": 1, "loss_aversion": 1}, "tied": {"beta": "alpha"}},
    )
    cases = [
        (
            mdl.IntertemporalChoice,
            DELAYED.head(20),
            [1, 0, 1, 0],
            {"discount": mdl.Exponential},
            [0.1, 0.05],
            True,
        ),
        (mdl.LotteryChoice, lotteries, [0, 1, 1, 0, 1, 1], options, [0.7, 0.1], True),
        (
            mdl.LotteryChoice,
            lottery_pairs(150),
            [0, 1, 1, 0, 1, 1],
            {},
            [*PROSPECT.values(), 0.15],
            False,
        ),
    ]
    for cls, design, is_money, options, truth, with_comp in cases:
        y = cls(None, design, **options).simulate(truth)
        first, second = (
            cls(y, design * np.where(is_money, s, 1), **options).fit() for s in (1, scale)
        )
        assert second.llf == pytest.approx(first.llf, abs=1e-6)
        if with_comp:
            assert second.comp() == pytest.approx(first.comp(), abs=0.001)


def test_a_tie_in_value_adds_no_flexibility():
    tie = (0.1, 0.7, 0.3, 0.2, 0.1, 0.4)  # both 0.34, but for rounding
    rows = [(0.5, 10, 0, 1, 4, 0), (0.3, 8, 1, 1, 6, 0)]
    options = {"fixed": dict.fromkeys(PROSPECT, 1)}
    assert mdl.LotteryChoice(None, [*rows, tie], **options).comp() == pytest.approx(
        mdl.LotteryChoice(None, rows, **options).comp(), abs=1e-5
    )


def test_one_sided_and_separated_subjects_get_finite_flagged_results():
    design = intertemporal_design(20)
    separated = design.x1 < 100 / (1 + 0.1 * design.t2)
    y, rows = (
        np.concatenate([np.zeros(20), np.ones(20), separated]),
        pd.concat([design] * 3, ignore_index=True),
    )
    models = [
        mdl.IntertemporalChoice(y, rows, discount=cls) for cls in (mdl.Mazur, mdl.Exponential)
    ]
    found = mdl.classify(dict(zip("ME", models, strict=True)), np.repeat(range(3), 20))
    each = found.results["M"]
    assert each.table.llf.to_numpy() == pytest.approx(0, abs=1e-6)
    assert each.table.at_bound.all() and each.table.converged.all() and each[2].at_bound["tau"]
    assert np.isfinite(each.params).all(axis=None) and np.isfinite(found.criteria).all(axis=None)


def test_kinley_pooled():
    models = mdl.candidates("intertemporal-choice", KINLEY, real_data("kinley"))
    assert [m.fit().llf for m in models.values()] == pytest.approx(
        [-16081.815, -15963.103, -16035.795], abs=0.01
    )


def test_glockner_pachur_pooled():
    ev, *_, full = mdl.candidates(
        "lottery-choice", GLOCKNER, real_data("glockner"), alternatives=(1, 2)
    ).values()
    results = full.fit()
    assert (ev.fit().llf, results.llf) == pytest.approx((-10494.224, -9542.152), abs=0.01)
    assert results.params["beta"] == 1 and results.at_bound["beta"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mdlmodels.ApproximationWarning")
@pytest.mark.parametrize(
    ("name", "family", "formula", "options", "subjects"),
    [
        ("kinley", "intertemporal-choice", KINLEY, {}, 421),
        ("glockner", "lottery-choice", GLOCKNER, {"alternatives": (1, 2)}, 64),
    ],
)
def test_classify_all_subjects(name, family, formula, options, subjects):
    found = mdl.classify(
        mdl.candidates(family, formula, real_data(name), **options), "subject", n_jobs=-1
    )
    print(found)
    assert found.counts.sum().to_numpy() == pytest.approx(subjects)
    assert np.isfinite(found.criteria).all(axis=None)


@pytest.fixture
def regression_data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=120), "income": rng.normal(3e4, 1e4, 120), "id": np.arange(120) // 4}
    )
    data["chose"], data["hours"] = (
        (rng.random(120) < special.expit(data.x)) * 1,
        rng.uniform(1, 3, 120),
    )
    return data.assign(count=rng.poisson(data.hours * np.exp(0.4 * data.x)))


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [
        ("logit", "chose"),
        ("probit", "chose"),
        pytest.param("poisson", "count", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_the_same_estimates_and_errors_as_statsmodels(kind, outcome, cov_type, regression_data):
    extra = {"exposure": regression_data.hours} if kind == "poisson" else {}
    keywords = {"cov_type": cov_type}
    keywords |= {"cov_kwds": {"groups": regression_data.id}} if cov_type == "cluster" else {}
    source = getattr(smf, kind)(f"{outcome} ~ x + income", regression_data, **extra)
    theirs = source.fit(start_params=np.zeros(3), disp=0, **keywords)
    own = mdl.from_statsmodels(theirs).model.fit(**keywords)
    pd.testing.assert_series_equal(own.params, theirs.params, rtol=1e-5, check_index_type=False)
    pd.testing.assert_series_equal(own.bse, theirs.bse, rtol=1e-5, check_index_type=False)
    assert (own.llf, own.aic, own.bic) == pytest.approx((theirs.llf, theirs.aic, theirs.bic))


def test_linear_regression_has_its_closed_form(regression_data):
    ols = smf.ols("hours ~ x + income", regression_data).fit()
    bounds = {"Intercept": (-10, 10), "x": (-1, 1), "income": (-1e-3, 1e-3)}
    volume = np.sqrt(np.linalg.det(ols.model.exog.T @ ols.model.exog)) * 20 * 2 * 2e-3
    rival = mdl.from_statsmodels(ols, bounds, sigma=0.5)
    assert rival.comp() == pytest.approx(np.log(volume) - 1.5 * np.log(2 * np.pi * 0.25))


def test_missing_bounds_are_named(regression_data):
    ols, poisson = (
        smf.ols("hours ~ x", regression_data).fit(),
        smf.poisson("count ~ x", regression_data).fit(disp=0),
    )
    for rival in (mdl.from_statsmodels(ols, sigma=1), mdl.from_statsmodels(poisson)):
        with pytest.raises(mdl.ComplexityError, match=r"bounds=\{'Intercept': .*'x': "):
            rival.comp("fia")
    with pytest.raises(mdl.MDLError, match="not GLS"):
        mdl.from_statsmodels(sm.GLS(ols.model.endog, ols.model.exog).fit())


def test_a_regression_as_a_rival(time_data, time_models):
    line = smf.ols("weight ~ delay", time_data).fit()
    comparison = mdl.compare(
        {"line": mdl.from_statsmodels(line, (-1, 1))} | time_models, groups="subject"
    )
    assert comparison.table.aic["line"] == pytest.approx(line.aic + 2)
    assert "line: k counts sigma" in " ".join(comparison.notes)
    with pytest.raises(mdl.MDLError, match="from_statsmodels"):
        mdl.compare({"line": line.model})
