"""Mixtures and separate fits, each together with another feature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

import mdlmodels as mdl
from tests.combinations import references as ref

pytestmark = pytest.mark.slow


class Linear(mdl.NormalModel):
    design = ("t",)
    parameters = (mdl.Parameter("slope", 0, 0.08),)

    def mean(self, t, slope):
        return 1 - slope * t


def patient_and_impatient(rng, subjects, sigma):
    data = ref.panel(subjects)
    rate = np.where(data.subject % 3 == 0, 0.5, 0.1)
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, sigma, len(data))
    return data


def test_mixture_of_censored_models_has_the_tobit_mixtures_maximum_and_posterior():
    data = patient_and_impatient(np.random.default_rng(11), 30, 0.2)
    data["weight"] = data.weight.clip(0, 1)
    y, t = ref.columns(data, "weight", "delay")

    def joint(p):
        types = [ref.tobit(y, ref.mazur(t, k), p[2], 0, 1) for k in p[:2]]
        return ref.two_types(*types, p[3], data.subject)

    best = ref.Maximum(lambda p: special.logsumexp(joint(p), axis=1), [0.1, 0.5, 0.2, 0.66])

    model = mdl.Mazur.from_formula("weight ~ delay", data, censored=(0, 1), steps=100)
    results = mdl.Mixture(model, by="subject", n_types=2, shared=["sigma"]).fit()

    assert_allclose(results.llf, best.llf, atol=1e-5)
    assert_allclose(results.params, best.params, rtol=1e-4)
    assert_allclose(results.bse, best.bse, rtol=1e-3)
    assert_allclose(results.posterior, special.softmax(joint(best.params), axis=1), atol=1e-4)


def test_separate_fits_with_a_fixed_parameter_are_clipped_regressions():
    rng = np.random.default_rng(12)
    data = ref.panel(15)
    x = 0.95 ** np.array(ref.DELAYS)
    y = rng.uniform(0.7, 1.04, (15, 1)) * x + rng.normal(0, 0.03, (15, 6))
    data["weight"] = y.ravel()
    beta = np.clip(y @ x / (x @ x), 0, 1)
    sigma = np.sqrt(np.mean((y - beta[:, None] * x) ** 2, axis=1))
    llf = ref.normal(y, beta[:, None] * x, sigma[:, None]).sum(axis=1)
    comp = 0.5 * np.log(x @ x / (2 * np.pi)) + 0.5 * np.log(6 / np.pi) + np.log(1 / 0.002 - 1)

    options = {"fixed": {"delta": 0.95}, "sigma": (0.002, 1)}
    model = mdl.QuasiHyperbolic.from_formula("weight ~ delay", data, **options)
    table = model.fit_each("subject").table

    assert_allclose(table["beta"], beta, rtol=1e-6)
    assert_allclose(table["sigma"], sigma, rtol=1e-5)
    assert_allclose(table["aic"], 4 - 2 * llf, atol=1e-5)
    assert_allclose(table["mdl"], comp - llf, atol=0.005)


def test_separate_fits_of_choice_sets_leave_out_unavailable_alternatives():
    rng = np.random.default_rng(13)
    data = ref.trips(rng, 4, 50, [-0.3, -0.5, -0.7, -0.9], closed=0.4)
    data.loc[data.open == 0, ["cost", "time"]] = np.nan

    options = {"situation": "trip", "available": "open"}
    model = mdl.ConditionalLogit.from_formula("chosen ~ cost + time", data, **options)
    each = model.fit_each("person")

    for person, rows in data[data.open == 1].groupby("person"):
        expected = ConditionalLogit(rows.chosen, rows[["cost", "time"]], groups=rows.trip)
        expected = expected.fit(method="newton", disp=False)
        assert_allclose(each.params.loc[person], expected.params, rtol=1e-4)
        assert_allclose(each[person].bse, expected.bse, rtol=1e-3)
        assert_allclose(each[person].bic, 2 * np.log(50) - 2 * expected.llf, atol=1e-5)


def test_classification_sets_a_theory_of_ones_own_against_a_built_in_one():
    rng = np.random.default_rng(14)
    data = ref.panel(16)
    truth = np.where(data.subject % 2, 1 - 0.04 * data.delay, ref.mazur(data.delay, 0.07))
    data["weight"] = truth + rng.normal(0, 0.04, len(data))
    t = np.array(ref.DELAYS, dtype=float)
    curved = integrate.quad(lambda k: np.linalg.norm(t / (1 + k * t) ** 2), 0, np.inf)[0]
    comp = np.log(np.array([0.08 * np.linalg.norm(t), curved]) / (0.04 * np.sqrt(2 * np.pi)))

    def misfits(y):
        slope = np.clip((1 - y) @ t / (t @ t), 0, 0.08)
        k = ref.least_squares(ref.mazur, t, y)[0]
        return [-ref.normal(y, mean, 0.04).sum() for mean in (1 - slope * t, ref.mazur(t, k))]

    lengths = np.array([misfits(y) for y in data.weight.to_numpy().reshape(16, 6)]) + comp

    models = [c.from_formula("weight ~ delay", data, sigma=0.04) for c in (Linear, mdl.Mazur)]
    found = mdl.classify(models, by="subject", folds=None)

    assert_allclose(found.criteria["mdl"][["Linear", "Mazur"]], lengths, atol=0.005)
    assert_allclose(found.counts["mdl"], np.bincount(lengths.argmin(axis=1), minlength=2))


def test_simulated_mixture_keeps_each_subject_in_one_type():
    design = ref.panel(50).sample(frac=1, random_state=np.random.default_rng(15))
    t = design.delay.to_numpy()
    model = mdl.Mazur.from_formula("~ delay", design, steps=100)
    mixture = mdl.Mixture(model, by="subject", n_types=2, shared=["sigma"])

    draws = mixture.simulate({"1:k": 0.05, "2:k": 1, "sigma": 0.02, "share:1": 0.7}, 200, seed=1)
    patient = draws > (ref.mazur(t, 0.05) + ref.mazur(t, 1)) / 2
    counts = ref.sum_by(patient.T, design.subject)
    noise = draws - ref.mazur(t, np.where(patient, 0.05, 1))

    assert set(counts.ravel()) == {0, 6}
    assert_allclose(patient.mean(), 0.7, atol=4 * np.sqrt(0.21 / 10_000))
    assert_allclose((counts == 6).sum(axis=0).var(), 50 * 0.21, rtol=0.4)
    assert stats.kstest(noise.ravel() / 0.02, "norm").pvalue > 0.001


def test_types_of_a_mixture_can_share_a_covariates_coefficient():
    rng = np.random.default_rng(16)
    data = ref.panel(36)
    data["female"] = data.subject % 2
    rate = np.where(data.subject % 3 == 0, 0.5, 0.1) * np.exp(-0.3 * data.female)
    data["weight"] = ref.mazur(data.delay, rate) + rng.normal(0, 0.07, len(data))
    y, t, female = ref.columns(data, "weight", "delay", "female")

    def terms(p):
        types = [ref.normal(y, ref.mazur(t, np.exp(a + p[2] * female)), p[3]) for a in p[:2]]
        return special.logsumexp(ref.two_types(*types, p[4], data.subject), axis=1)

    best = ref.Maximum(terms, [-2.3, -0.7, -0.3, 0.07, 0.66])
    names = ["1:k:Intercept", "2:k:Intercept", "k:female", "sigma", "share:1"]

    model = mdl.Mazur.from_formula("weight ~ delay", data, steps=100, covariates={"k": "female"})
    results = mdl.Mixture(model, by="subject", n_types=2, shared=["k:female", "sigma"]).fit()

    assert_allclose(results.params[names], best.params, rtol=1e-4)
    assert_allclose(results.bse[names], best.bse, rtol=1e-3)


def test_saved_mixture_of_two_theories_predicts_new_delays(tmp_path):
    rng = np.random.default_rng(17)
    data = ref.panel(30)
    curves = ref.exponential(data.delay, 0.05), ref.mazur(data.delay, 0.3)
    data["weight"] = np.where(data.subject < 12, *curves) + rng.normal(0, 0.05, len(data))
    y, t = ref.columns(data, "weight", "delay")

    def terms(p):
        first = ref.normal(y, ref.exponential(t, p[0]), p[1])
        second = ref.normal(y, ref.mazur(t, p[2]), p[3])
        return special.logsumexp(ref.two_types(first, second, p[4], data.subject), axis=1)

    delta, _, k, _, share = ref.Maximum(terms, [0.05, 0.05, 0.3, 0.05, 0.4]).params
    new = pd.DataFrame({"delay": [4, 24, 36]})
    average = share * ref.exponential(new.delay, delta) + (1 - share) * ref.mazur(new.delay, k)

    classes = {"steady": mdl.Exponential, "hasty": mdl.Mazur}
    types = {name: c.from_formula("weight ~ delay", data, steps=100) for name, c in classes.items()}
    mdl.Mixture(types, by="subject").fit().save(tmp_path / "types.mdl")
    loaded = mdl.load(tmp_path / "types.mdl")

    assert_allclose(loaded.predict(new), average, rtol=1e-4)
    assert_allclose(loaded.predict(new, which="hasty"), ref.mazur(new.delay, k), rtol=1e-4)
    assert list(loaded.assignments) == ["steady"] * 12 + ["hasty"] * 18


def test_latent_class_logit_has_robust_errors_by_person():
    rng = np.random.default_rng(18)
    data = ref.trips(rng, 45, 12, np.where(np.arange(45) % 3, -0.2, -1.5))
    by_trip, people = ref.trip_terms(data), data.person[::3]

    def terms(p):
        types = by_trip([p[0], p[2]]), by_trip([p[1], p[2]])
        return special.logsumexp(ref.two_types(*types, p[3], people), axis=1)

    best = ref.Maximum(terms, [-0.2, -1.5, -0.6, 0.66])
    names = ["1:cost", "2:cost", "time", "share:1"]

    model = mdl.ConditionalLogit.from_formula("chosen ~ cost + time", data, situation="trip")
    results = mdl.Mixture(model, by="person", n_types=2, shared=["time"]).fit(cov_type="HC0")

    assert_allclose(results.params[names], best.params, rtol=1e-4)
    assert_allclose(results.bse[names], np.sqrt(np.diag(best.sandwich())), rtol=1e-3)
    assert_allclose(results.bic, 4 * np.log(540) - 2 * best.llf, atol=1e-5)


def test_separate_fits_of_price_lists_are_interval_regressions():
    rng = np.random.default_rng(19)
    data = ref.panel(6, ref.DELAYS * 3)
    rate = rng.uniform(0.05, 0.3, 6)[data.subject]
    cuts = np.linspace(0.1, 0.9, 9)
    latent = ref.exponential(data.delay, rate) + rng.normal(0, 0.1, len(data))
    data["low"], data["high"] = ref.bracket(latent, cuts)
    data = data.sample(frac=0.9, random_state=rng)

    def maximum(rows):
        low, high, t = ref.columns(rows, "low", "high", "delay")
        return ref.Maximum(
            lambda p: ref.interval(low, high, ref.exponential(t, p[0]), p[1]), [0.15, 0.15]
        )

    model = mdl.Exponential.from_formula("interval(low, high) ~ delay", data, cuts=cuts)
    each = model.fit_each("subject")

    for subject, rows in data.groupby("subject"):
        best = maximum(rows)
        assert_allclose(each.params.loc[subject], best.params, rtol=1e-4)
        assert_allclose(each[subject].llf, best.llf, atol=1e-5)


def test_count_of_types_is_the_same_for_frequency_weights_and_repeated_rows():
    rng = np.random.default_rng(20)
    data = patient_and_impatient(rng, 12, 0.06)
    data["n"] = rng.integers(1, 4, len(data))
    repeated = data.loc[data.index.repeat(data.n)].reset_index(drop=True)
    pooled = ref.least_squares(ref.mazur, *ref.columns(repeated, "delay", "weight"))[2]

    def table(rows, **options):
        model = mdl.Mazur.from_formula("weight ~ delay", rows, steps=100, **options)
        found = mdl.heterogeneity(model, by="subject", max_types=2, folds=3)
        return found.table[["k", "llf", "comp", "bic", "cv"]].astype(float)

    weighted = table(data, freq_weights="n")

    assert_allclose(weighted, table(repeated), atol=0.005)
    assert_allclose(weighted.loc["pooled", "llf"], pooled, atol=1e-5)
