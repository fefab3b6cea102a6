"""Comparisons, predictions and kinds of model, each together with another feature."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import mdlmodels as mdl
from tests.combinations import references as ref

pytestmark = pytest.mark.slow


class Line(mdl.NormalModel):
    design = ("x",)
    parameters = (mdl.Parameter("a", -10, 10), mdl.Parameter("b", -2, 2))

    def mean(self, x, a, b):
        return a + b * x


class Power(mdl.NormalModel):
    design = ("t",)
    parameters = (mdl.Parameter("r", 0, np.inf),)

    def mean(self, t, r):
        return (1 + t) ** -r


class Coin(mdl.ChoiceModel):
    parameters = (mdl.Parameter("p", 0, 1),)

    def probabilities(self, p):
        return 1 - p, p


class Commute(mdl.ChoiceModel):
    alternatives = ("bus", "car", "rail")
    parameters = (mdl.Parameter("car", -np.inf, np.inf), mdl.Parameter("rail", -np.inf, np.inf))

    def utilities(self, car, rail):
        return 0 * car, car, rail


def test_cross_validation_of_a_model_with_covariates_holds_out_whole_subjects():
    rng = np.random.default_rng(21)
    data = ref.panel(8)
    data["treated"] = data.subject % 2
    rate = np.exp(rng.normal(-2, 0.2, 8)[data.subject] + 0.6 * data.treated)
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, 0.04, len(data))
    y, t, subject, treated = ref.columns(data, "weight", "delay", "subject", "treated")

    def held_out(out, arm):
        rows = [~out & (arm == a) for a in np.unique(arm)]
        rates = np.array([ref.least_squares(ref.mazur, t[r], y[r])[0] for r in rows])
        errors = y - ref.mazur(t, rates[arm])
        return -ref.normal(errors[out], 0, np.sqrt(np.mean(errors[~out] ** 2))).sum()

    expected = [sum(held_out(subject == i, arm) for i in range(8)) for arm in (0 * t, treated)]

    pooled = mdl.Mazur.from_formula("weight ~ delay", data, steps=100)
    by_arm = mdl.Mazur.from_formula("weight ~ delay", data, steps=100, covariates={"k": "treated"})
    table = mdl.compare({"pooled": pooled, "by arm": by_arm}, groups="subject", folds=8).table

    assert_allclose(table["cv"], expected, atol=1e-4)


def test_loaded_fit_keeps_the_centre_and_the_dummies_of_its_covariates(tmp_path):
    rng = np.random.default_rng(22)
    data = ref.panel(24)
    data["age"] = rng.integers(18, 70, 24)[data.subject]
    data["city"] = np.array(["Bern", "Graz", "Lyon"])[data.subject % 3]
    centre = data.age.mean()

    def mean(rows, p):
        city, age, days = ref.columns(rows, "city", "age", "days")
        index = p[0] + p[1] * (city == "Graz") + p[2] * (city == "Lyon") + p[3] * (age - centre)
        return ref.mazur(days / 30, np.exp(index))

    data["days"] = 30 * data.delay
    truth = [-1.8, 0.3, -0.4, -0.02]
    y = mean(data, truth) + rng.normal(0, 0.04, len(data))
    best = ref.Maximum(lambda p: ref.normal(y, mean(data, p), 0.04), truth)
    new = pd.DataFrame({"days": [45, 700], "age": [25, 80], "city": ["Lyon", "Graz"]})

    model = mdl.Mazur.from_formula(
        "weight ~ I(days / 30)", data.assign(weight=y), covariates={"k": "city + center(age)"}
    )
    model.fit().save(tmp_path / "fit.mdl")

    assert_allclose(mdl.load(tmp_path / "fit.mdl").predict(new), mean(new, best.params), rtol=1e-5)


def test_complexity_of_weighted_counts_respects_bounds():
    data = pd.DataFrame({"heads": [1, 0], "n": [26, 14]})
    heads = np.arange(41)
    exact = np.log(stats.binom.pmf(heads, 40, np.clip(heads / 40, 0.5, 0.9)).sum())
    volume = 2 * (np.arcsin(np.sqrt(0.9)) - np.arcsin(np.sqrt(0.5)))
    misfit = -26 * np.log(0.65) - 14 * np.log(0.35)

    model = Coin.from_formula("heads ~ 1", data, freq_weights="n", bounds={"p": (0.5, 0.9)})

    assert_allclose(model.comp(), 0.5 * np.log(40 / (2 * np.pi)) + np.log(volume), atol=0.002)
    assert_allclose(model.comp("nml"), exact, atol=1e-6)
    assert_allclose(model.fit().description_length("nml"), misfit + exact, atol=1e-6)


def test_clusters_given_as_values_follow_the_rows_that_missing_values_leave():
    rng = np.random.default_rng(24)
    data = pd.DataFrame({"firm": np.repeat(list("abcdefghijkl"), 10), "x": rng.normal(3, 1, 120)})
    data["y"] = 1 + 0.5 * data.x + np.repeat(rng.normal(0, 0.5, 12), 10) + rng.normal(0, 0.5, 120)
    data.loc[rng.choice(120, 9, replace=False), "x"] = np.nan
    data.loc[data.firm == "c", "y"] = np.nan
    data = data.sample(frac=1, random_state=rng)
    complete = data.dropna()
    expected = sm.OLS(complete.y, sm.add_constant(complete.x))
    expected = expected.fit(cov_type="cluster", cov_kwds={"groups": complete.firm.factorize()[0]})

    model = Line.from_formula("y ~ x", data)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": data.firm})

    assert results.nobs == len(complete)
    assert_allclose(results.params[["a", "b"]], expected.params, rtol=1e-6)
    assert_allclose(results.bse[["a", "b"]], expected.bse, rtol=1e-4)


def test_own_discount_function_drives_choices_that_are_coded_as_words():
    rng = np.random.default_rng(25)
    now, months = rng.integers(30, 100, 400), rng.choice([1, 3, 6, 12, 24], 400)

    def index(p):
        return p[1] * (100 * (1.0 + months) ** -p[0] - now)

    waits = rng.random(400) < special.expit(index([0.25, 0.1]))
    best = ref.Maximum(lambda p: ref.logit(waits, index(p)), [0.25, 0.1])
    data = pd.DataFrame({"now": now, "months": months, "choice": np.where(waits, "later", "now")})

    results = mdl.IntertemporalChoice.from_formula(
        "choice ~ now + I(0) + I(100) + months", data, discount=Power, alternatives=("now", "later")
    ).fit()

    assert_allclose(results.params[["r", "tau"]], best.params, rtol=1e-4)
    assert_allclose(results.bse[["r", "tau"]], best.bse, rtol=1e-3)
    assert_allclose(results.predict()["later"], special.expit(index(best.params)), atol=1e-5)


def test_tobit_with_a_ceiling_for_each_row_predicts_the_latent_mean_and_expected_noise():
    rng = np.random.default_rng(26)
    x, budget = rng.uniform(0, 6, 150), rng.choice([3.0, 4.0, 5.0], 150)
    y = np.clip(-0.5 + 0.9 * x + rng.normal(0, 1, 150), 0, budget)
    best = ref.Maximum(lambda p: ref.tobit(y, p[0] + p[1] * x, p[2], 0, budget), [-0.5, 0.9, 1])
    mean, sigma = best.params[0] + best.params[1] * x, best.params[2]
    z = (y - mean) / sigma
    below, above = -stats.norm.pdf(z) / stats.norm.cdf(z), stats.norm.pdf(z) / stats.norm.sf(z)
    noise = sigma * np.select([y == 0, y == budget], [below, above], z)
    data = pd.DataFrame({"given": y, "x": x, "budget": budget})

    results = Line.from_formula("given ~ x", data, censored=(0, "budget")).fit()

    assert_allclose(results.bse, best.bse, rtol=1e-3)
    assert_allclose(results.predict(), mean, atol=1e-4)
    assert_allclose(results.resid, noise, atol=1e-4)


def test_own_choice_among_three_with_covariates_is_a_multinomial_logit():
    rng = np.random.default_rng(27)
    income = rng.normal(40_000, 12_000, 400)
    utilities = np.column_stack([0 * income, -2 + income / 20_000, 1 - income / 40_000])
    choice = (utilities + rng.gumbel(size=(400, 3))).argmax(axis=1)
    expected = sm.MNLogit(choice, sm.add_constant(income)).fit(disp=False)
    data = pd.DataFrame({"mode": np.array(["bus", "car", "rail"])[choice], "income": income})
    names = ["car:Intercept", "car:income", "rail:Intercept", "rail:income"]

    model = Commute.from_formula("mode ~ 1", data, covariates={"car": "income", "rail": "income"})
    results = model.fit()
    predicted = results.predict(pd.DataFrame({"income": [20_000, 60_000]}))

    assert_allclose(results.params[names], expected.params.T.ravel(), rtol=1e-4)
    assert_allclose(results.bse[names], expected.bse.T.ravel(), rtol=1e-3)
    assert_allclose(predicted, expected.predict([[1, 20_000], [1, 60_000]]), atol=1e-5)


def test_contextual_errors_in_a_holt_laury_list_with_risk_aversion_by_sex():
    rng = np.random.default_rng(28)
    p, female = np.tile(np.arange(1, 10) / 10, 60), np.repeat(np.arange(60) % 2, 9)

    def index(params):
        r = params[0] + params[1] * female
        good, fair, best, worst = (x ** (1 - r) / (1 - r) for x in (2, 1.6, 3.85, 0.1))
        return params[2] * (p * (best - good) + (1 - p) * (worst - fair)) / (best - worst)

    risky = rng.random(540) < special.expit(index([0.3, 0.3, 9]))
    expected = ref.Maximum(lambda params: ref.logit(risky, index(params)), [0.3, 0.3, 9])
    names = ["r:Intercept", "r:female", "tau"]

    results = mdl.LotteryChoice.from_formula(
        "risky ~ lottery(p, 2, 1 - p, 1.6) + lottery(p, 3.85, 1 - p, 0.1)",
        pd.DataFrame({"p": p, "female": female, "risky": risky}),
        utility="crra",
        contextual=True,
        fixed={"delta": 1, "gamma": 1},
        covariates={"r": "female"},
    ).fit()

    assert_allclose(results.params[names], expected.params, rtol=1e-4)
    assert_allclose(results.bse[names], expected.bse, rtol=1e-3)


def test_win_rates_over_resampled_subjects_match_an_enumeration():
    rng = np.random.default_rng(29)
    data = ref.panel(5)
    curves = ref.exponential(data.delay, 0.12), ref.mazur(data.delay, 0.17)
    data["weight"] = np.where(data.subject < 2, *curves) + rng.normal(0, 0.03, len(data))
    y, t = ref.columns(data, "weight", "delay")

    def mazur_wins(counts):
        rows = np.repeat(np.arange(len(data)), counts[data.subject])
        fits = [ref.least_squares(c, t[rows], y[rows]) for c in (ref.mazur, ref.exponential)]
        return fits[0][2] > fits[1][2]

    rate = sum(chance for counts, chance in ref.resamples(5) if mazur_wins(counts))

    models = [c.from_formula("weight ~ delay", data) for c in (mdl.Mazur, mdl.Exponential)]
    rates = mdl.compare(models, groups="subject").bootstrap(2000).rates

    assert 0.05 < rate < 0.95
    assert_allclose(rates.loc["Mazur", "aic"], rate, atol=4 * np.sqrt(rate * (1 - rate) / 2000))


def test_recovery_of_a_fixed_slope_follows_the_chi_squared_distribution():
    x = np.linspace(-1, 1, 20)
    flat = Line.from_formula("~ x", {"x": x}, sigma=0.5, fixed={"b": 0})
    sloped = Line.from_formula("~ x", {"x": x}, sigma=0.5)
    extra_comp = np.log(4 * np.linalg.norm(x) / (0.5 * np.sqrt(2 * np.pi)))
    thresholds = [2 * extra_comp, 2, np.log(20)]
    size = stats.chi2.sf(thresholds, 1)
    power = stats.ncx2.sf(thresholds, 1, (0.4 / 0.5) ** 2 * (x @ x))

    truth = {"flat": {"a": 1}, "sloped": {"a": 1, "b": 0.4}}
    rates = mdl.recovery({"flat": flat, "sloped": sloped}, truth, 4000, folds=None).rates

    assert_allclose(rates.loc["flat", ["mdl", "aic", "bic"]], 1 - size, atol=0.025)
    assert_allclose(rates.loc["sloped", ["mdl", "aic", "bic"]], power, atol=0.03)
