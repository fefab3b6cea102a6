"""Rivals from statsmodels, against the results that they came from."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mdlmodels as mdl

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=150), "year": rng.integers(2000, 2021, 150)}).assign(
    w=rng.uniform(0.5, 3, 150),
    shift=rng.normal(0, 0.3, 150),
    trials=rng.integers(1, 9, 150),
    firm=np.arange(150) % 25,
    y=lambda d: d.x + 0.1 * d.year + rng.normal(size=150) / np.sqrt(d.w),
    hit=lambda d: 1 * (d.x + rng.logistic(size=150) > 0.7),
    n=lambda d: rng.poisson(d.w * np.exp(0.4 * d.x + d["shift"])),
    wins=lambda d: rng.binomial(d.trials, 1 / (1 + np.exp(-d.x))),
    losses=lambda d: d.trials - d.wins,
    mode=lambda d: (np.outer(d.x, [0, 1, -1]) + rng.gumbel(size=(150, 3))).argmax(axis=1),
)
# Each model needs a family of its own: a Binomial keeps the trials of the last model that used it.
Binomial, Poisson, Probit = sm.families.Binomial, sm.families.Poisson, sm.families.links.Probit
QUIET = {"disp": 0}
OFFSETS = {"offset": DATA["shift"], "exposure": DATA.w}
DISCRETE = {
    "logit": lambda: smf.logit("hit ~ x + year", DATA).fit(**QUIET),
    "logit with an offset": lambda: smf.logit("hit ~ x", DATA, offset=DATA["shift"]).fit(**QUIET),
    "poisson": lambda: smf.poisson("n ~ x + year", DATA, **OFFSETS).fit(**QUIET),
    "mnlogit": lambda: smf.mnlogit("mode ~ x + year", DATA).fit(**QUIET),
    "binomial glm": lambda: smf.glm("hit ~ x + year", DATA, family=Binomial()).fit(),
    "probit glm": lambda: smf.glm("hit ~ x", DATA, family=Binomial(Probit())).fit(method="newton"),
    "trials": lambda: smf.glm("wins + losses ~ x + year", DATA, family=Binomial()).fit(),
    "poisson glm": lambda: smf.glm("n ~ x", DATA, family=Poisson(), **OFFSETS).fit(),
    "counted rows": lambda: smf.glm(
        "n ~ x", DATA, family=Poisson(), freq_weights=DATA.trials
    ).fit(),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_rivals_have_statsmodels_numbers(name):
    source = DISCRETE[name]()
    rival = mdl.from_statsmodels(source)
    assert_allclose(rival.llf, source.llf, atol=1e-6)
    assert_allclose(rival.params, np.asarray(source.params).T.ravel(), rtol=1e-4)
    assert_allclose(rival.bse, np.asarray(source.bse).T.ravel(), rtol=1e-3)
    assert_allclose(rival.llnull, source.llnull, atol=1e-4)
    if hasattr(source, "llr"):
        for statistic in ("llr", "llr_pvalue", "prsquared"):
            assert_allclose(getattr(rival, statistic), getattr(source, statistic), rtol=1e-3)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_rivals_predict_as_statsmodels(name):
    source = DISCRETE[name]()
    rival = mdl.from_statsmodels(source)
    rows = source.model.exog[:5]
    pairs = [
        (rival.predict(), source.predict()),
        (rival.predict(rows), source.model.predict(source.params, rows)),
    ]
    for found, expected in pairs:
        # A binary choice has a column for each alternative.
        found = np.asarray(found)[:, 1] if np.ndim(found) > expected.ndim else found
        assert_allclose(found, expected, atol=1e-5)


def test_new_rows_take_an_offset_and_an_exposure():
    source = DISCRETE["poisson"]()
    given = {"offset": [0.1, -0.2, 0.3], "exposure": [2.0, 5, 1]}
    found = mdl.from_statsmodels(source).predict(DATA.head(3), **given)
    assert_allclose(found, source.predict(DATA.head(3), **given), rtol=1e-5)


def test_weighted_least_squares_and_the_normal_glm_are_one_model():
    wls = smf.wls("y ~ x + year", DATA, weights=DATA.w).fit()
    for source in (wls, smf.glm("y ~ x + year", DATA, var_weights=DATA.w).fit()):
        rival = mdl.from_statsmodels(source)
        assert rival.use_t == source.use_t
        assert_allclose(rival.llf, wls.llf, atol=1e-6)
        assert_allclose(rival.bse.iloc[:3], wls.bse, rtol=1e-4)
        assert_allclose(rival.llnull, smf.wls("y ~ 1", DATA, weights=DATA.w).fit().llf)


@pytest.mark.parametrize("name", ["poisson", "mnlogit", "trials"])
def test_rivals_can_be_saved(name, tmp_path):
    rival = mdl.from_statsmodels(DISCRETE[name]())
    rival.save(tmp_path / "rival.mdl")
    loaded = mdl.load(tmp_path / "rival.mdl")
    assert_allclose([loaded.llf, loaded.llnull], [rival.llf, rival.llnull])
    assert_allclose(loaded.predict(), rival.predict())


@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        (lambda: smf.poisson("n ~ x", DATA).fit_constrained("x = 0", **QUIET), "fit_constrained"),
        (lambda: smf.glm("n ~ x", DATA, family=Poisson()).fit_constrained("x = 1"), "constrained"),
        (lambda: smf.logit("hit ~ x", DATA).fit_regularized(alpha=3, **QUIET), "fit_regularized"),
        (lambda: smf.ols("y ~ x", DATA).fit_regularized(alpha=1), "fit_regularized"),
        (lambda: smf.ols("y ~ x + w", DATA).fit_regularized(alpha=1, refit=True), "regularized"),
        (lambda: smf.ols("y ~ x", DATA).fit_regularized(alpha=1, L1_wt=0), "fit_regularized"),
        (lambda: smf.glm("n ~ x", DATA, family=Poisson()).fit_regularized(alpha=1), "regularized"),
        (lambda: smf.quantreg("y ~ x", DATA).fit(), "QuantReg"),
        (lambda: smf.rlm("y ~ x", DATA).fit(), "RLM"),
    ],
)
def test_what_does_not_carry_over_is_refused_by_name(fit, cause):
    with pytest.raises(mdl.MDLError, match=cause):
        mdl.from_statsmodels(fit())


@pytest.mark.parametrize("method", ["fit_regularized", "fit_constrained"])
def test_inherited_fits_say_that_they_do_not_apply(method):
    model = mdl.from_statsmodels(DISCRETE["logit"]()).model
    with pytest.raises(mdl.MDLError, match="not apply"):
        getattr(model, method)()
