"""Errors, tests and resampling, each together with another feature."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mdlmodels as mdl
from tests.combinations import references as ref

pytestmark = pytest.mark.slow


class Visits(mdl.DistributionModel):
    design = ("price",)
    parameters = (mdl.Parameter("level", -5, 5), mdl.Parameter("elasticity", -3, 3))

    def distribution(self, price, level, elasticity):
        return stats.poisson(np.exp(level) * price**elasticity)


def test_parameters_at_covariates_carry_clustered_errors():
    rng = np.random.default_rng(1)
    data = ref.panel(30)
    data["age"] = rng.integers(18, 70, 30)[data.subject]
    rate = np.exp(-1 - 0.015 * data.age + rng.normal(0, 0.3, 30)[data.subject])
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, 0.04, len(data))
    y, t, age = ref.columns(data, "weight", "delay", "age")

    def terms(p):
        return ref.normal(y, ref.mazur(t, np.exp(p[0] + p[1] * age)), p[2])

    best = ref.Maximum(terms, [-1, -0.015, 0.07])
    cov = best.clustered(data.subject, k=2)
    rate_at_60 = np.exp(best.params[0] + 60 * best.params[1])
    gradient = rate_at_60 * np.array([1, 60, 0])

    model = mdl.Mazur.from_formula("weight ~ delay", data, covariates={"k": "age"})
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "subject"})
    found = results.params_at({"age": [60]}).iloc[0]

    assert_allclose(results.bse, np.sqrt(np.diag(cov)), rtol=1e-3)
    assert_allclose(found["k"], rate_at_60, rtol=1e-5)
    assert_allclose(found["k_se"], np.sqrt(gradient @ cov @ gradient), rtol=1e-3)


def test_value_of_time_from_a_choice_set_has_clustered_errors():
    rng = np.random.default_rng(2)
    data = ref.trips(rng, 40, 8, rng.normal(-0.6, 0.3, 40))
    best = ref.Maximum(ref.trip_terms(data), [-0.5, -0.5])
    cov = best.clustered(data.person[::3], k=2)
    se = ref.delta_method(lambda p: p[1] / p[0], best.params, cov)

    model = mdl.ConditionalLogit.from_formula("chosen ~ cost + time", data, situation="trip")
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "person"})
    found = results.derived({"value of time": "time / cost"}).loc["value of time"]

    assert_allclose(found["estimate"], best.params[1] / best.params[0], rtol=1e-5)
    assert_allclose(found["se"], se, rtol=1e-3)


def test_likelihood_ratio_test_of_present_bias_counts_frequency_weights():
    rng = np.random.default_rng(3)
    grid = itertools.product([50, 65, 80, 95], [0, 2], [3, 6, 12])
    offers = pd.DataFrame(grid, columns=["sooner", "t1", "t2"])
    sooner, t1, t2 = ref.columns(offers, "sooner", "t1", "t2")

    def index(beta, delta, tau):
        return tau * (100 * beta * delta**t2 - sooner * np.where(t1 == 0, 1, beta * delta**t1))

    def terms(p):
        return later * special.log_expit(index(*p)) + (30 - later) * special.log_expit(-index(*p))

    later = rng.binomial(30, special.expit(index(0.88, 0.97, 0.08)))
    full = ref.Maximum(terms, [0.88, 0.97, 0.08])
    restricted = ref.Maximum(lambda p: terms([1, *p]), [0.96, 0.08])
    statistic = 2 * (full.llf - restricted.llf)
    cells = [offers.assign(late=1, n=later), offers.assign(late=0, n=30 - later)]
    data = pd.concat(cells, ignore_index=True)

    formula = "late ~ sooner + t1 + I(100) + t2"
    options = {"discount": mdl.QuasiHyperbolic, "freq_weights": "n"}
    biased = mdl.IntertemporalChoice.from_formula(formula, data, **options)
    unbiased = mdl.IntertemporalChoice.from_formula(formula, data, fixed={"beta": 1}, **options)
    test = mdl.lr_test(unbiased, biased)

    assert test.df == 1
    assert_allclose(test.statistic, statistic, atol=1e-5)
    assert_allclose(test.pvalue, stats.chi2.sf(statistic, 1) / 2, rtol=1e-3)


def test_vuong_test_takes_the_clusters_of_the_fits():
    rng = np.random.default_rng(4)
    data = ref.panel(25)
    rate = rng.lognormal(-1.8, 0.4, 25)[data.subject]
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, 0.04, len(data))
    y, t = ref.columns(data, "weight", "delay")

    def terms(curve):
        estimate, sigma, _ = ref.least_squares(curve, t, y)
        return ref.normal(y, curve(t, estimate), sigma)

    gaps = ref.sum_by(terms(ref.mazur) - terms(ref.exponential), data.subject).ravel()
    statistic = gaps.mean() / stats.sem(gaps)

    options = {"cov_type": "cluster", "cov_kwds": {"groups": "subject"}}
    first = mdl.Mazur.from_formula("weight ~ delay", data).fit(**options)
    second = mdl.Exponential.from_formula("weight ~ delay", data).fit(**options)
    test = mdl.vuong_test(first, second)

    assert_allclose(test.statistic, statistic, rtol=1e-4)
    assert_allclose(test.pvalue, 2 * stats.norm.sf(abs(test.statistic)))


def test_every_bootstrap_draw_of_a_treatment_effect_is_the_fit_of_whole_subjects():
    rng = np.random.default_rng(5)
    data = ref.panel(5, ref.DELAYS * 2)
    data["treated"] = np.tile(np.repeat([0, 1], 6), 5)
    rate = np.exp(rng.normal(-1.8, 0.3, 5)[data.subject] + 0.5 * data.treated)
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, 0.04, len(data))
    y, t, treated = ref.columns(data, "weight", "delay", "treated")

    def estimates(counts):
        rows = np.repeat(np.arange(len(data)), counts[data.subject])
        arms = [rows[treated[rows] == arm] for arm in (0, 1)]
        logs = [np.log(ref.least_squares(ref.mazur, t[arm], y[arm])[0]) for arm in arms]
        return logs[0], logs[1] - logs[0]

    possible = np.array([estimates(counts) for counts, _ in ref.resamples(5)])

    model = mdl.Mazur.from_formula("weight ~ delay", data, covariates={"k": "treated"})
    draws = model.fit().bootstrap(100, groups="subject", seed=1)
    found = draws.params[["k:Intercept", "k:treated"]].to_numpy()
    distances = np.abs(found[:, None] - possible).max(axis=2)

    assert len(found) == 100
    assert distances.min(axis=1).max() < 1e-4
    assert len(set(distances.argmin(axis=1))) > 30
    assert_allclose(draws.bse["k:treated"], found[:, 1].std(), rtol=0.01)


def test_profile_interval_of_a_censored_model_inverts_the_likelihood_ratio():
    rng = np.random.default_rng(6)
    data = ref.panel(12)
    data["weight"] = np.clip(ref.mazur(data.delay, 0.1) + rng.normal(0, 0.2, len(data)), 0, 1)
    y, t = ref.columns(data, "weight", "delay")
    best = ref.Maximum(lambda p: ref.tobit(y, ref.mazur(t, p[0]), p[1], 0, 1), [0.1, 0.2])

    def excess(k):
        profile = ref.Maximum(lambda p: ref.tobit(y, ref.mazur(t, k), p[0], 0, 1), [0.2])
        return 2 * (best.llf - profile.llf) - stats.chi2.ppf(0.9, 1)

    ends = [optimize.brentq(excess, best.params[0], far) for far in (0.01, 0.5)]

    results = mdl.Mazur.from_formula("weight ~ delay", data, censored=(0, 1)).fit()

    assert_allclose(results.conf_int(alpha=0.1, method="profile").loc["k"], ends, rtol=1e-3)


def test_robust_errors_of_weighted_counts_equal_those_of_repeated_rows():
    rng = np.random.default_rng(7)
    rows = pd.DataFrame({"price": rng.integers(1, 6, 300)})
    rows["visits"] = rng.poisson(6 * rows.price**-0.8 * rng.gamma(3, 1 / 3, 300))
    table = rows.value_counts().rename("n").reset_index()
    expected = sm.Poisson(rows.visits, sm.add_constant(np.log(rows.price)))
    expected = expected.fit(cov_type="HC0", disp=False)

    results = Visits.from_formula("visits ~ price", table, freq_weights="n").fit(cov_type="HC1")

    assert_allclose(results.params, expected.params, rtol=1e-5)
    assert_allclose(results.bse, expected.bse * np.sqrt(300 / 298), rtol=1e-4)
    assert_allclose(results.bic, expected.bic)


def test_interval_outcomes_take_covariates_on_the_rate_and_on_the_noise():
    rng = np.random.default_rng(8)
    data = ref.panel(40)
    data["school"] = np.where(data.subject % 2, "public", "private")
    t, public = data.delay.to_numpy(), data.subject.to_numpy() % 2
    latent = ref.mazur(t, 0.15 + 0.1 * public) + rng.normal(0, 0.08 + 0.06 * public)
    cuts = np.linspace(0.1, 0.9, 9)
    low, high = ref.bracket(latent, cuts)

    def terms(p):
        mean = ref.mazur(t, np.exp(p[0] + p[1] * public))
        return ref.interval(low, high, mean, np.exp(p[2] + p[3] * public))

    best = ref.Maximum(terms, [-1.9, 0.5, -2.5, 0.5])

    results = mdl.Mazur.from_formula(
        "interval(low, high) ~ delay",
        data.assign(low=low, high=high),
        cuts=cuts,
        covariates={"k": "school", "sigma": "school"},
    ).fit()
    found = results.params_at({"school": ["private", "public"]})

    assert_allclose(results.llf, best.llf, atol=1e-5)
    assert_allclose(found["k"], np.exp(np.cumsum(best.params[:2])), rtol=1e-4)
    assert_allclose(found["sigma"], np.exp(np.cumsum(best.params[2:])), rtol=1e-4)
    assert_allclose(results.bse["k:school[T.public]"], best.bse[1], rtol=1e-3)


def test_likelihood_ratio_test_of_a_lapse_in_a_probit_allows_for_the_bound():
    rng = np.random.default_rng(9)
    p, sure = rng.choice([0.2, 0.5, 0.8], 600), rng.integers(2, 90, 600)

    def risky(alpha, tau, lapse):
        return lapse / 2 + (1 - lapse) * special.ndtr(tau * (p * 100**alpha - sure**alpha))

    def terms(params):
        return np.log(np.where(chosen, risky(*params), 1 - risky(*params)))

    chosen = rng.random(600) < risky(0.7, 0.35, 0.08)
    full = ref.Maximum(terms, [0.7, 0.35, 0.08])
    restricted = ref.Maximum(lambda params: terms([*params, 0]), [0.7, 0.2])
    statistic = 2 * (full.llf - restricted.llf)
    data = pd.DataFrame({"p": p, "sure": sure, "risky": chosen})

    formula = "risky ~ lottery(1, sure) + lottery(p, 100, 1 - p, 0)"
    options = {"fixed": {"delta": 1, "gamma": 1}, "noise": "probit"}
    attentive = mdl.LotteryChoice.from_formula(formula, data, **options)
    lapsing = mdl.LotteryChoice.from_formula(formula, data, lapse=True, **options)
    test = mdl.lr_test(attentive, lapsing)

    assert_allclose(test.statistic, statistic, atol=1e-4)
    assert_allclose(test.pvalue, stats.chi2.sf(statistic, 1) / 2, rtol=1e-3)


def test_robust_wald_test_of_prospect_theory_with_tied_curvatures():
    rng = np.random.default_rng(10)
    grid = itertools.product([0.1, 0.3, 0.5, 0.7, 0.9], [40, 100, -40, -100], [0, 0.25], range(4))
    data = pd.DataFrame(grid, columns=["p", "x", "part", "subject"])
    data["z"] = data.x * data.part
    p, x, z = ref.columns(data, "p", "x", "z")

    def mean(alpha, delta, gamma):
        w = delta * p**gamma / (delta * p**gamma + (1 - p) ** gamma)
        return np.sign(x) * (w * abs(x) ** alpha + (1 - w) * abs(z) ** alpha) ** (1 / alpha)

    y = mean(0.7, 0.9, 0.6) + abs(x - z) * rng.uniform(-0.07, 0.07, len(data))
    best = ref.Maximum(
        lambda q: ref.normal(y, mean(*q[:3]), q[3] * abs(x - z)), [0.7, 1, 0.6, 0.05]
    )
    gap = best.params[1:3] - [1, 0.6]
    statistic = gap @ np.linalg.solve(best.sandwich()[1:3, 1:3], gap)

    results = mdl.ProspectTheory.from_formula(
        "ce ~ p + x + z", data.assign(ce=y), weighting="goldstein-einhorn", tied={"beta": "alpha"}
    ).fit(cov_type="HC0")
    test = results.wald_test("delta = 1, gamma = 0.6", scalar=True)

    assert_allclose(results.params[["alpha", "delta", "gamma", "sigma"]], best.params, rtol=1e-4)
    assert_allclose(test.statistic, statistic, rtol=1e-3)
