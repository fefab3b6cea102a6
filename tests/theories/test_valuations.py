"""Risk and time theories against their formulas and the reference values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdlmodels as mdl
from tests.support import DELAYS, LOTTERIES, MIRRORED, real_data

EU1, DT1 = {"fixed": {"omega": 0}}, {"fixed": {"delta": 1}}
DISCOUNTING = {
    mdl.Exponential: (lambda t, delta: (1 + delta) ** -t, 3.3769),
    mdl.Hyperbolic: (lambda t, alpha, gamma: (1 + gamma * t) ** (-alpha / gamma), 4.5730),
    mdl.ConstantSensitivity: (lambda t, a, b: np.exp(-((a * t) ** b)), 5.9477),
    mdl.Mazur: (lambda t, k: 1 / (1 + k * t), 3.2966),
    mdl.QuasiHyperbolic: (lambda t, beta, delta: np.where(t == 0, 1, beta * delta**t), 4.5781),
}
WEIGHTS = {
    "prelec": lambda p, d, g: np.exp(-d * (-np.log(p)) ** g),
    "goldstein-einhorn": lambda p, d, g: d * p**g / (d * p**g + (1 - p) ** g),
    "tversky-kahneman": lambda p, d, g: p**g / (p**g + (1 - p) ** g) ** (1 / g),
}
unit = st.floats(0.05, 1)


@pytest.mark.parametrize("cls", DISCOUNTING)
@given(values=st.tuples(unit, unit))
def test_discount_functions(cls, values):
    t = np.array([0, 0.1, 1, 7, 300])
    model = cls(None, t, sigma=0.1)
    values = values[: model.nparams]
    assert model.predict(values).to_numpy() == pytest.approx(DISCOUNTING[cls][0](t, *values))
    with np.errstate(divide="ignore"):
        assert model.mean(t, *np.array(values)) == pytest.approx(DISCOUNTING[cls][0](t, *values))


@pytest.mark.parametrize("cls", DISCOUNTING)
def test_complexity_on_ten_delays(cls):
    assert cls(None, DELAYS, sigma=0.05).comp() == pytest.approx(DISCOUNTING[cls][1], abs=0.002)


@pytest.mark.parametrize("cls", DISCOUNTING)
@settings(max_examples=4)
@given(scale=st.sampled_from([365, 1 / 12, 1 / 365, 8760]))
def test_the_unit_of_time_changes_neither_fit_nor_complexity(cls, scale):
    data = mdl.datasets.synthetic_time_weights()
    years, other = (cls(data.weight, data.delay * s).fit() for s in (1, scale))
    assert other.llf == pytest.approx(years.llf, abs=1e-6)
    assert other.comp() == pytest.approx(years.comp(), abs=0.001)


def test_limits_and_wider_bounds():
    exponential = np.exp(-0.3 * DELAYS.t.to_numpy())
    assert mdl.Hyperbolic(None, DELAYS, sigma=1, fixed={"gamma": 0}).predict(
        [0.3]
    ).to_numpy() == pytest.approx(exponential)
    with pytest.warns(mdl.DataWarning, match="outside"):
        rising = mdl.Exponential(1.02**DELAYS.t, DELAYS, sigma=0.1, bounds={"delta": (-0.5, 1)})
    assert rising.fit().params["delta"] == pytest.approx(1 / 1.02 - 1)


def test_a_built_in_can_be_extended(time_data):
    class Biased(mdl.Hyperbolic):
        parameters = (*mdl.Hyperbolic.parameters, mdl.Parameter("beta", 0, 1))

        def mean(self, t, alpha, gamma, beta):
            return beta * super().mean(t, alpha, gamma)

    results = Biased.from_formula("weight ~ delay", time_data, fixed={"beta": 1}).fit()
    assert (results.llf, results.comp()) == pytest.approx((53.852, 7.3417), abs=0.001)


@pytest.mark.parametrize(
    ("cls", "design", "options", "truth"),
    [
        (mdl.ExpectedUtility, "balanced", EU1, 2.5045),
        (mdl.ExpectedUtility, "narrow payoffs", EU1, 0.1929),
        (mdl.ExpectedUtility, "narrow probabilities", EU1, 1.9680),
        (mdl.DualTheory, "balanced", DT1, 2.1854),
        (mdl.DualTheory, "narrow payoffs", DT1, 2.1854),
        (mdl.DualTheory, "narrow probabilities", DT1, 0.0412),
        (mdl.ExpectedUtility, "balanced", {}, 1.8779),
        (mdl.DualTheory, "balanced", {}, 5.1154),
        (mdl.ExpectedValue, "balanced", {"sigma": None, "steps": 20}, 2.828),
    ],
)
def test_complexity_on_the_lottery_designs(cls, design, options, truth):
    model = cls.from_formula(
        "~ p + x + z", mdl.datasets.lottery_design(design), **{"sigma": 0.1} | options
    )
    assert model.comp() == pytest.approx(truth, abs=0.002)


@pytest.mark.slow
def test_the_mirrored_design():
    truth = {
        "EV": 3.174,
        "gamma": 6.183,
        "alpha=beta": 6.502,
        "EU": 6.502,
        "alpha,gamma": 9.880,
        "alpha,beta": 9.917,
        "delta,gamma": 10.717,
        "alpha,beta,gamma": 13.316,
        "alpha,delta,gamma": 14.663,
        "alpha,beta,delta,gamma": 18.565,
    }
    models = mdl.candidates("risk", "~ p + x + z + endowment", MIRRORED, steps=20)
    assert list(models) == list(truth)
    assert {name: model.comp() for name, model in models.items()} == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("weighting", WEIGHTS)
@given(
    alpha=unit,
    beta=unit,
    aversion=st.floats(0.3, 4),
    delta=st.floats(0.2, 3),
    gamma=st.floats(0.3, 1),
)
def test_prospect_theory(weighting, alpha, beta, aversion, delta, gamma):
    def w(p):
        return WEIGHTS[weighting](p, delta, gamma)

    def v(y):
        return y**alpha if y >= 0 else -aversion * (-y) ** beta

    rows = [
        (0.3, 80, 20),
        (0.3, 20, 80),
        (0.3, -80, -20),
        (0.3, 0, -50),
        (0.3, 60, -40),
        (0.9, -60, 40),
        (1, 5, 9),
        (0, 5, -9),
    ]
    values = [
        w(0.3) * v(80) + (1 - w(0.3)) * v(20),
        w(0.7) * v(80) + (1 - w(0.7)) * v(20),
        w(0.3) * v(-80) + (1 - w(0.3)) * v(-20),
        w(0.7) * v(-50),
        w(0.3) * v(60) + w(0.7) * v(-40),
        w(0.9) * v(-60) + w(0.1) * v(40),
        v(5),
        v(-9),
    ]
    fixed = {
        "alpha": alpha,
        "beta": beta,
        "loss_aversion": aversion,
        "delta": delta,
        "gamma": gamma,
    }
    equivalents = mdl.ProspectTheory(None, rows, sigma=1, weighting=weighting, fixed=fixed).predict(
        []
    )
    assert [v(y) for y in equivalents] == pytest.approx(values)
    linear = fixed | {"alpha": 1, "beta": 1, "loss_aversion": 1}
    dual = mdl.DualTheory(
        None, rows, sigma=1, weighting=weighting, fixed={"delta": delta, "gamma": gamma}
    )
    assert dual.predict([]).tolist() == pytest.approx(
        mdl.ProspectTheory(None, rows, sigma=1, weighting=weighting, fixed=linear)
        .predict([])
        .tolist()
    )


@pytest.mark.parametrize("weighting", WEIGHTS)
def test_certainty_keeps_its_weight_at_the_bounds(weighting):
    model = mdl.DualTheory(
        None, [(0, 9, 4), (1, 9, 4)], sigma=1, weighting=weighting, fixed={"delta": 0, "gamma": 0}
    )
    assert model.predict([]).tolist() == [4, 9]


@given(alpha=unit, omega=st.floats(0, 10))
def test_expected_utility(alpha, omega):
    p, x, z, endowment = MIRRORED.to_numpy().T
    wealth = omega + endowment
    expected = (p * (wealth + x) ** alpha + (1 - p) * (wealth + z) ** alpha) ** (1 / alpha) - wealth
    assert mdl.ExpectedUtility(None, MIRRORED, sigma=1).predict(
        [alpha, omega]
    ).to_numpy() == pytest.approx(expected, abs=1e-6)


def test_candidates_omit_duplicates_and_undefined_models():
    def names(data, **options):
        return list(mdl.candidates("risk", "~ p + x + z", data, sigma=0.1, **options))

    assert names(LOTTERIES * [1, -1, -1]) == names(LOTTERIES)
    assert "alpha,beta" not in names(LOTTERIES)
    assert len(names(MIRRORED)) == 9 and "EU" not in names(MIRRORED)
    assert not [name for name in names(MIRRORED, weighting="tversky-kahneman") if "delta" in name]


def test_a_restriction_reaches_the_candidates_that_have_the_parameter():
    models = mdl.candidates("risk", "~ p + x + z", MIRRORED, sigma=0.1, bounds={"alpha": (0, 2)})
    assert models["alpha=beta"].free_parameters == (mdl.Parameter("alpha", 0, 2),)
    with pytest.raises(mdl.DataError, match="Did you mean 'alpha'"):
        mdl.candidates("risk", "~ p + x + z", MIRRORED, bounds={"alpa": (0, 2)})
    with pytest.raises(mdl.DataError, match="Unknown family"):
        mdl.candidates("time", "~ t", DELAYS)


def test_the_papers_time_application(time_models):
    comparison = mdl.compare(time_models, groups="subject")
    table = comparison.table
    assert table.llf.tolist() == pytest.approx([50.21, 53.85, 54.15], abs=0.005)
    assert table.comp.tolist() == pytest.approx([6.0313, 7.3417, 8.2601], abs=0.002)
    assert table.completeness.tolist() == pytest.approx([0.8195, 0.8612, 0.8501], abs=2e-4)
    estimates = [value for results in comparison.results.values() for value in results.params[:-1]]
    assert estimates == pytest.approx([0.13999, 0.23046, 0.62921, 0.08674, 0.71136], abs=1e-5)
    assert [comparison.selected[c] for c in ("mdl", "aic", "bic")] == [
        ["Hyperbolic"],
        *[["ConstantSensitivity"]] * 2,
    ]


def test_dehart_gains():
    data = real_data("dehart").query("outcome == '$100 Gain'")
    models = mdl.candidates("discounting", "prop_indiff ~ delay_months", data)
    table = mdl.compare(models).table
    assert models["Exponential"].sigma_range == pytest.approx((0.269391, 1), abs=1e-6)
    assert table.llf.tolist() == pytest.approx([-24.2008, -8.6989, -7.8354], abs=1e-4)
    assert table.comp.tolist() == pytest.approx([4.2738, 4.7905, 5.1757], abs=0.002)
    assert table.completeness.tolist() == pytest.approx([-0.0910, 0.6971, 0.7222], abs=2e-4)
