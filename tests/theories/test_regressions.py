"""Choosing among statsmodels' regressions, against statsmodels and closed forms."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tsa.ar_model import AutoReg

import mdlmodels as mdl

rng = np.random.default_rng(3)
N = 240
DATA = pd.DataFrame({"x": rng.normal(size=N), "g": np.resize(list("abc"), N)}).assign(
    w=rng.uniform(0.5, 2, N),
    half=np.arange(N) % 2,
    secret="not for files",
    y=lambda d: rng.gamma(4, np.exp(0.4 * d.x) / 4),
    n=lambda d: rng.negative_binomial(2, 1 / (1 + np.exp(0.7 + 0.4 * d.x))),
    z=lambda d: d.n * (rng.random(N) > 0.3),
    hit=lambda d: 1 * (d.x + rng.logistic(size=N) > 0),
    grade=lambda d: np.digitize(d.x + rng.logistic(size=N), [-1, 0, 1]),
    wins=lambda d: rng.binomial(5, special.expit(d.x)),
    losses=lambda d: 5 - d.wins,
)
F, L = sm.families, sm.families.links
EXACT = {"disp": 0, "maxiter": 500, "method": "bfgs", "gtol": 1e-7}


def glm(formula, family, **options):
    return lambda d: smf.glm(formula, d, family=family()).fit(tol=1e-12, **options)


def counts(cls, formula, **options):
    return lambda d: cls.from_formula(formula, d, **options).fit(**EXACT)


FITS = {
    "ols": lambda d: smf.ols("y ~ center(x) + g", d).fit(cov_type="HC3"),
    "wls": lambda d: smf.wls("y ~ x + g", d, weights=d.w).fit(),
    "probit": counts(sm.Probit, "hit ~ x * g + w"),
    "mnlogit": counts(sm.MNLogit, "grade ~ x + g"),
    "gamma": glm("y ~ x + g", lambda: F.Gamma(L.Log())),
    "inverse gaussian": glm("y ~ x", lambda: F.InverseGaussian(L.Log())),
    "log link": glm("y ~ x", lambda: F.Gaussian(L.Log())),
    "tweedie": glm("z ~ x", lambda: F.Tweedie(var_power=1.5)),
    "cloglog": glm("hit ~ x + g", lambda: F.Binomial(L.CLogLog())),
    "probit trials": glm("wins + losses ~ x", lambda: F.Binomial(L.Probit())),
    "known alpha": glm("n ~ x", lambda: F.NegativeBinomial(alpha=0.5)),
    "negbin": lambda d: smf.negativebinomial("n ~ x + g", d, exposure=d.w).fit(**EXACT),
    "nb1": counts(sm.NegativeBinomial, "n ~ x", loglike_method="nb1"),
    "geometric": counts(sm.NegativeBinomial, "n ~ x", loglike_method="geometric"),
    "negbin p": counts(sm.NegativeBinomialP, "n ~ x", p=1),
    "generalised": counts(sm.GeneralizedPoisson, "n ~ x"),
    "zip": counts(sm.ZeroInflatedPoisson, "z ~ x + g"),
    "zinb": counts(sm.ZeroInflatedNegativeBinomialP, "z ~ x"),
    "ordered": counts(OrderedModel, "grade ~ x + g", distr="logit"),
}


def shipped(name):
    return getattr(sm.datasets, name).load_pandas().data


def reloaded(results):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    return mdl.load(file)


def quietly(fit, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(data)


@pytest.mark.parametrize("name", FITS)
def test_a_wrapped_fit_is_statsmodels_fit_and_stays_so_in_a_file(name):
    source = quietly(FITS[name], DATA)
    wrapped = mdl.from_statsmodels(source)
    new = DATA[["x", "g", "w"]].head(4)
    inflation = {"exog_infl": np.ones((4, 1))} if name.startswith("zi") else {}
    expected = np.asarray(source.predict(new, **inflation))
    for rival in (wrapped, reloaded(wrapped)):
        assert_allclose(rival.llf, source.llf, atol=1e-6)
        for statistic in ("params", "bse", "pvalues"):
            theirs = np.asarray(getattr(source, statistic)).T.ravel()
            assert_allclose(getattr(rival, statistic)[: len(theirs)], theirs, rtol=1e-8)
        found = np.asarray(rival.predict(new))
        assert_allclose(found[:, 1] if found.ndim > expected.ndim else found, expected)
    assert "renormalised" in " ".join(wrapped.summary().notes)


@pytest.mark.parametrize("name", FITS)
def test_cv_is_that_of_statsmodels_fits_to_the_folds(name):
    whole = mdl.from_statsmodels(quietly(FITS[name], DATA))
    formula = FITS[name] if name != "ols" else lambda d: smf.ols("y ~ x + g", d).fit()
    halves = [mdl.from_statsmodels(quietly(formula, DATA[DATA.half == h])) for h in (0, 1)]
    expected = -sum(a.model.loglike(b.params) for a, b in (halves, halves[::-1]))
    assert_allclose(mdl.compare([whole], folds=2, groups="half").table.cv, expected, atol=0.01)


@pytest.mark.parametrize("name", ["gamma", "probit trials", "negbin", "zip", "ordered"])
def test_simulated_outcomes_have_the_predicted_mean(name):
    rival = mdl.from_statsmodels(quietly(FITS[name], DATA))
    drawn = rival.model.simulate(rival.params, size=30)
    mean = rival.predict() @ np.arange(4) if name == "ordered" else rival.predict()
    assert_allclose(drawn.mean(), mean.mean() * (5 if "trials" in name else 1), rtol=0.05)


def test_grunfeld_table():
    outcomes = ["invest"] * 5 + ["np.log(invest)"]
    firms = "value + capital + firm"
    terms = ["1", "value", "value + capital", firms, f"{firms} + C(year)", firms]
    data = shipped("grunfeld")
    fits = [smf.ols(f"{y} ~ {x}", data).fit() for y, x in zip(outcomes, terms, strict=True)]
    comparison = mdl.compare(dict(enumerate(fits)))
    table = comparison.table
    llf = [-1488.643, -1338.810, -1301.299, -1167.426, -1153.012, -946.020]
    assert_allclose(table.llf, llf, atol=0.002)
    assert_allclose(table.comp, [5.394, 11.376, 15.430, 50.230, 101.478, 50.160], atol=0.002)
    assert_allclose(table.mdl, table.comp - table.llf)
    assert_allclose(table.aic, 2 * table.k - 2 * table.llf)
    assert table.cv.idxmin() == 5
    assert comparison.bootstrap(5).rates.mdl[5] == 1


@pytest.mark.parametrize(
    ("cls", "data", "llf", "comp"),
    [
        (sm.Poisson, "randhie", -62419.589, 43.071),
        (sm.NegativeBinomial, "randhie", -43383.662, 40.623),
        (OrderedModel, "anes96", -1501.490, 34.580),
        (sm.MNLogit, "anes96", -1470.143, 73.670),
    ],
)
def test_reference_values_of_other_families(cls, data, llf, comp):
    rows = shipped(data)
    formula = "PID ~ selfLR + age + educ + income"
    if data == "randhie":
        formula = "mdvis ~ " + " + ".join(rows.columns.drop("mdvis"))
    options = {"distr": "logit"} if cls is OrderedModel else {}
    source = quietly(
        lambda d: cls.from_formula(formula, d, **options).fit(**EXACT | {"gtol": 1e-6}), rows
    )
    rival = mdl.from_statsmodels(source)
    assert_allclose([rival.llf, rival.comp()], [llf, comp], atol=0.002)


def test_without_an_intercept_the_ranking_is_rissanens():
    fits = [smf.ols(f"y ~ 0 + {terms}", DATA).fit() for terms in ("w", "w + x")]
    k, rss, ess = np.array([[f.df_model, f.ssr, f.ess] for f in fits]).T
    lengths = (N - k) / 2 * np.log(rss) + k / 2 * np.log(ess)
    lengths -= special.gammaln((N - k) / 2) + special.gammaln(k / 2)
    assert_allclose(np.diff(mdl.compare(fits, folds=None).table.mdl), np.diff(lengths))


@pytest.mark.parametrize(("fit", "y"), [(smf.ols, "y"), (smf.poisson, "n")])
def test_units_codings_and_redundant_columns_change_nothing(fit, y):
    codings = ["x + g", "0 + g + I(1e4 * x + 3)", "I(x / 1e4) + C(g, Sum)"]
    fits = {terms: fit(f"{y} ~ {terms}", DATA).fit(disp=0) for terms in codings}
    family = F.Poisson() if y == "n" else None
    fits["redundant"] = quietly(
        lambda d: smf.glm(f"{y} ~ x + g + I(2 * x)", d, family=family).fit(), DATA
    )
    table = mdl.compare(fits).table[["k", "mdl", "bic", "cv"]]
    assert_allclose(table, table.iloc[[0] * 4], atol=1e-5)


def test_the_outcomes_units_change_no_difference():
    def differences(data):
        formulas = ("y ~ 1", "y ~ x", "np.log(y) ~ x", "np.sqrt(y) ~ x + g")
        return mdl.compare({f: smf.ols(f, data).fit() for f in formulas}).table.delta_mdl

    for unit in (1e-6, 1e6):
        assert_allclose(differences(DATA.assign(y=DATA.y * unit)), differences(DATA), atol=1e-5)


@pytest.mark.parametrize("fit", [smf.ols, smf.poisson])
@pytest.mark.parametrize("terms", ["x + g", "0 + x + g"])
def test_cv_is_blank_for_an_unseen_level(fit, terms):
    comparison = mdl.compare([fit(f"n ~ {terms}", DATA).fit(disp=0)], folds=3, groups="g")
    assert comparison.table.cv.isna().all()
    assert "do not identify" in " ".join(comparison.notes)


class Line(mdl.NormalModel):
    design = ("x",)
    parameters = (mdl.Parameter("a", -5, 5), mdl.Parameter("b", -5, 5))

    def mean(self, x, a, b):
        return a + b * x


def test_a_theory_of_the_log_has_the_lognormal_likelihood():
    own = Line.from_formula("np.log(y) ~ x", DATA, sigma=(0.1, 5)).fit()
    level = smf.ols("y ~ x", DATA).fit()
    comparison = mdl.compare({"own": own, "level": level}, folds=None)
    logs = stats.lognorm.logpdf(DATA.y, own.params["sigma"], scale=np.exp(own.predict()))
    assert_allclose(comparison.table.llf, [logs.sum(), level.llf])
    assert [found.method for found in comparison.complexities.values()] == ["fia", "rnml"]
    gaps = logs - stats.norm.logpdf(level.resid, scale=level.resid.std(ddof=0))
    assert_allclose(mdl.vuong_test(own, level).statistic, gaps.mean() / stats.sem(gaps))


@pytest.mark.parametrize(
    "outcome", ["I(-y)", "np.minimum(y, 1)", "I(y / w)", "I((y - 1) ** 2)", "w"]
)
def test_other_outcomes_are_refused(outcome):
    with pytest.raises(mdl.DataError, match="cannot be compared"):
        mdl.compare([smf.ols(f"{y} ~ x", DATA).fit() for y in ("y", outcome)])


def test_counts_are_not_compared_with_the_density_of_their_log():
    with pytest.raises(mdl.DataError, match="different outcomes"):
        mdl.compare(
            [smf.poisson("n ~ x", DATA).fit(disp=0), smf.ols("np.log1p(n) ~ x", DATA).fit()]
        )


def test_small_logits_keep_fia_unless_a_rival_is_large():
    small, large = (smf.logit(f, DATA).fit(disp=0) for f in ("hit ~ x", "hit ~ x * g + w"))
    assert mdl.from_statsmodels(small).complexity().method == "fia"
    found = mdl.compare([small, large], folds=None).complexities.values()
    assert {complexity.method for complexity in found} == {"rnml"}


def test_lr_test_takes_statsmodels_results():
    small, large, other = (smf.ols(f"y ~ {t}", DATA).fit() for t in ("I(2 * x)", "x + g", "w + g"))
    test = mdl.lr_test(small, large)
    assert_allclose([test.statistic, test.pvalue, test.df], large.compare_lr_test(small))
    with pytest.raises(mdl.DataError, match="not nested"):
        mdl.lr_test(smf.ols("y ~ half", DATA).fit(), other)


def test_autoregressions_need_a_common_sample():
    fits = {lags: AutoReg(DATA.y, lags, hold_back=3).fit() for lags in (1, 3)}
    comparison = mdl.compare(fits)
    assert_allclose(comparison.table.llf, [fit.llf for fit in fits.values()])
    assert_allclose(comparison.results[3].pvalues[:4], fits[3].pvalues)
    with pytest.raises(mdl.DataError, match="different rows"):
        mdl.compare([AutoReg(DATA.y, lags).fit() for lags in (1, 3)])


@pytest.mark.parametrize(
    ("fit", "words", "has_mdl"),
    [
        (glm("n ~ x", F.Poisson, scale="X2"), "dispersion", True),
        (glm("y ~ x", F.Poisson, cov_type="HC1"), "quasi-likelihood", False),
        (glm("I(wins / 5) ~ x", F.Binomial), "quasi-likelihood", False),
    ],
)
def test_a_quasi_likelihood_keeps_its_errors_and_says_what_it_is(fit, words, has_mdl):
    source = fit(DATA)
    comparison = mdl.compare({"quasi": source})
    assert_allclose(comparison.results["quasi"].bse, source.bse)
    assert words in " ".join(comparison.notes)
    assert comparison.table.mdl.notna().all() == has_mdl


def test_a_tobit_has_a_censored_null_model():
    rows = DATA.assign(y=np.maximum(DATA.y, 0.7))
    tobit, null = (
        mdl.from_statsmodels(smf.ols(f, rows).fit(), censored=(0.7, None))
        for f in ("y ~ x", "y ~ 1")
    )
    assert_allclose(tobit.llnull, null.llf)
    assert_allclose(tobit.comp(), np.log(20 * N) + np.log((tobit.llf - null.llf) / np.pi) / 2)


def test_bounds_warn_only_if_they_bind():
    source = smf.ols("y ~ x", DATA).fit()
    assert_allclose(mdl.from_statsmodels(source, (-5, 5)).bse[:2], source.bse)
    with pytest.warns(mdl.DataWarning, match="outside its range"):
        assert mdl.from_statsmodels(source, (0, 0.5)).llf < source.llf


def test_a_file_holds_the_formulas_functions_and_no_unused_column():
    def bent(x):
        return np.tanh(x)

    source = smf.ols("y ~ bent(x) + g", DATA).fit()
    loaded = reloaded(mdl.from_statsmodels(source))
    assert_allclose(loaded.predict(DATA.head()), source.predict(DATA.head()))
    loaded.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"bent" in content and b"secret" not in content
    with pytest.raises(mdl.DataError, match="cannot be evaluated"):
        loaded.predict(DATA.head().assign(g="unseen"))


def test_categories_that_no_row_has_do_not_change_predictions():
    rows = DATA.assign(g=pd.Categorical(DATA.g, ["none", *"abcd"]))
    source = quietly(lambda d: smf.ols("y ~ x + g", d).fit(), rows)
    rival = mdl.from_statsmodels(source)
    assert rival.df_model == 5
    assert_allclose(rival.predict(rows.head()), source.predict(rows.head()))


@pytest.mark.parametrize("unit", [1, 1e8])
def test_a_tobit_reaches_the_maximum_of_the_global_search(unit):
    ends = 0.6 * unit, 1.5 * unit
    line = smf.wls("y ~ x", DATA.assign(y=np.clip(DATA.y * unit, *ends)), weights=DATA.w).fit()
    tobit = mdl.from_statsmodels(line, censored=ends)
    searched = mdl.from_statsmodels(line, (-9 * unit, 9 * unit), censored=ends)
    assert_allclose(tobit.params, searched.params, rtol=1e-4)
    assert_allclose(tobit.bse, searched.bse, rtol=1e-3)


def test_a_negative_binomial_without_overdispersion_has_the_poissons_cv():
    fits = [quietly(counts(cls, "wins ~ x"), DATA) for cls in (sm.Poisson, sm.NegativeBinomial)]
    table = quietly(mdl.compare, fits).table
    assert_allclose(table.cv.iloc[1], table.cv.iloc[0], atol=0.05)


def test_a_separated_group_is_flagged():
    rows = DATA.assign(n=DATA.n * (DATA.g != "a"))
    each = mdl.from_statsmodels(smf.poisson("n ~ 1", rows).fit(disp=0)).model.fit_each("g")
    assert [each[group].at_bound.any() for group in "abc"] == [True, False, False]


def test_refits_weigh_unequal_trials():
    data = DATA.assign(losses=DATA.losses + 40 * DATA.half, fold=np.arange(N) % 5)
    fit = glm("wins + losses ~ x", F.Binomial)
    each = mdl.from_statsmodels(fit(data)).model.fit_each("fold")
    cv = 0
    for fold, rows in data.groupby("fold"):
        assert_allclose(each.params.loc[fold], fit(rows).params, rtol=1e-5)
        shares = fit(data.drop(rows.index)).predict(rows)
        cv -= stats.binom.logpmf(rows.wins, rows.wins + rows.losses, shares).sum()
    rivals = [fit(data), glm("wins + losses ~ 1", F.Binomial)(data)]
    assert mdl.compare(rivals, groups="fold").table.cv.iloc[0] == pytest.approx(cv)


def test_a_negative_variance_is_no_standard_error():
    data = sm.datasets.grunfeld.load_pandas().data
    groups = np.column_stack([pd.factorize(data.firm)[0], data.year.astype(int)])
    model = smf.ols("invest ~ value + C(year)", data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert theirs.bse.isna().any()
    with pytest.warns(mdl.DataWarning, match="is negative"):
        ours = mdl.from_statsmodels(theirs)
    assert_allclose(ours.bse[:-1], theirs.bse)
    assert ours.t_test("value = 0").pvalue == pytest.approx(theirs.t_test("value = 0").pvalue)


def test_a_likelihood_ratio_is_scaled_by_the_dispersion():
    small, large = (glm(f, F.Poisson, scale="X2")(DATA) for f in ("n ~ x", "n ~ x + g"))
    scaled = (small.deviance - large.deviance) / large.scale
    assert mdl.lr_test(small, large).pvalue == pytest.approx(stats.chi2.sf(scaled, 2))


def test_the_jacobian_of_coarse_outcomes():
    def table(y):
        fits = [smf.ols(f"{outcome} ~ x", DATA).fit() for outcome in (y, f"np.log1p({y})")]
        return mdl.compare(fits, folds=None).table

    assert np.ptp(table("hit").mdl) < 1e-6  # the same model
    with pytest.warns(mdl.DataWarning, match="small whole values"):
        table("n")


def test_a_cubic_in_calendar_years_is_the_centred_one():
    data = DATA.assign(year=1980.0 + np.arange(N) % 40, t=np.arange(N) % 40 - 20.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        raw, centred = (
            smf.ols(f"y ~ {t} + I({t}**2) + I({t}**3)", data).fit() for t in ("year", "t")
        )
    with pytest.warns(mdl.DataWarning, match="lost a regressor"):
        assert mdl.from_statsmodels(raw).llf == pytest.approx(centred.llf, abs=1e-4)


@pytest.mark.parametrize("name", ["gamma", "known alpha", "wls"])
def test_groups_without_ranges_have_the_comp_of_their_own_fits(name):
    each = mdl.from_statsmodels(FITS[name](DATA)).model.fit_each("half")
    alone = [mdl.from_statsmodels(FITS[name](rows)).comp() for _, rows in DATA.groupby("half")]
    assert_allclose(each.table.comp, alone, atol=1e-3)
    assert each.versus_pooled().comp["by group"] == pytest.approx(sum(alone), abs=2e-3)
    assert "Description length" in str(each.summary())
    with pytest.raises(mdl.ComplexityError):
        each.comp("fia")
