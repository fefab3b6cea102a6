import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdlmodels as mdl
from mdlmodels.data._units import Folds
from tests.support import (
    DELAYS,
    LOTTERIES,
    RECOGNITION,
    RECOGNITION_VARIANTS,
    Power,
    Recognition,
    theory,
)

FORMULA = "weight ~ delay"


def notes(result):
    return " ".join(result.notes)


def test_cross_validation_against_a_loop(time_data):
    data = time_data[time_data.subject <= 6]
    table = mdl.compare(
        mdl.candidates("discounting", FORMULA, data), folds=6, groups="subject"
    ).table
    expected = pd.Series(0.0, table.index)
    for _, test in data.groupby("subject"):
        for name, model in mdl.candidates("discounting", FORMULA, data.drop(test.index)).items():
            fit = model.fit()
            expected[name] -= stats.norm.logpdf(
                test.weight, fit.predict(test), fit.params["sigma"]
            ).sum()
    assert table.cv.tolist() == pytest.approx(expected.tolist(), abs=1e-4)


@pytest.mark.parametrize("scale", [1, 10**8])
def test_folds_hold_out_every_observation_once(scale):
    weights, groups = np.array([3.0, 0, 7, 1, 9]) * scale, np.array([0, 0, 1, 1, 1])
    held = np.array(list(Folds.within(groups, weights, 3, np.random.default_rng(0))))
    assert held.sum(axis=0).tolist() == weights.tolist()
    assert np.ptp(held[:, groups == 1].sum(axis=1)) <= max(1, scale / 1000)


def test_order_and_form_do_not_matter(time_data, time_models):
    models = time_models | {"Power": Power.from_formula(FORMULA, time_data)}
    forward = mdl.compare(models, groups="subject")
    backward = mdl.compare(
        [model.fit() for model in reversed(models.values())], groups=time_data.subject
    )
    pd.testing.assert_frame_equal(
        backward.table.loc[forward.table.index], forward.table, check_exact=True
    )
    assert backward.selected == forward.selected
    assert not mdl.compare(models, seed=1).table.cv.equals(mdl.compare(models).table.cv)


def test_differences_and_weights(time_models):
    table = mdl.compare(time_models, folds=None).table
    assert list(table)[:9] == [
        "k",
        "llf",
        "comp",
        "mdl",
        "aic",
        "bic",
        "cv",
        "completeness",
        "compression_gain",
    ]
    assert table.cv.isna().all()
    for criterion, scale in (("mdl", 1), ("aic", 2), ("bic", 2)):
        odds = np.exp(-table[criterion] / scale)
        assert table[f"weight_{criterion}"].tolist() == pytest.approx((odds / odds.sum()).tolist())
        assert table[f"delta_{criterion}"].tolist() == pytest.approx(
            (table[criterion] - table[criterion].min()).tolist()
        )


def test_ties_are_ties(time_data):
    rate = theory(lambda t, r: np.exp(-r * t), ("r", 0, np.inf))
    comparison = mdl.compare(
        {
            name: cls.from_formula(FORMULA, time_data)
            for name, cls in (("b", rate), ("a", mdl.Exponential))
        }
    )
    assert comparison.selected == dict.fromkeys(("mdl", "aic", "bic", "cv"), ["a", "b"])
    assert str(comparison).count("*") == 8


def test_models_of_one_class_get_names_of_their_own(time_data):
    options = [{}, {"fixed": {"gamma": 1}}, {"fixed": {"gamma": 2}}]
    table = mdl.compare(
        [mdl.Hyperbolic.from_formula(FORMULA, time_data, **o) for o in options], folds=None
    ).table
    assert list(table.index) == [
        "Hyperbolic(alpha, gamma)",
        "Hyperbolic(alpha)",
        "Hyperbolic(alpha) #2",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.iloc[1:], "different rows"),
        (lambda d: d.iloc[::-1], "different rows"),
        (lambda d: d.assign(delay=d.delay.mask(d.index == 4)), "different rows"),
        (lambda d: d.assign(weight=d.weight**2), "different outcomes"),
    ],
)
def test_other_rows_or_outcomes_are_refused(change, message, time_data):
    with pytest.raises(mdl.DataError, match=message):
        mdl.compare(
            [
                mdl.Mazur.from_formula(FORMULA, time_data),
                Power.from_formula(FORMULA, change(time_data)),
            ]
        )


def test_bad_arguments(time_models):
    for options in (
        {"folds": 1},
        {"folds": 68, "groups": "subject"},
        {"groups": "id"},
        {"method": "bic"},
        {"seed": -1},
    ):
        with pytest.raises(mdl.DataError):
            mdl.compare(time_models, **options)


def test_an_undefined_complexity_keeps_the_rest(time_data, time_models):
    wild = theory(lambda t, b: 1 - b * t, ("b", 0, np.inf)).from_formula(FORMULA, time_data)
    comparison = mdl.compare(time_models | {"wild": wild})
    row = comparison.table.loc["wild"]
    assert (
        row[["comp", "mdl", "weight_mdl"]].isna().all() and row[["llf", "aic", "cv"]].notna().all()
    )
    assert comparison.selected["mdl"] == [
        "Hyperbolic"
    ] and comparison.table.weight_mdl.sum() == pytest.approx(1)
    assert "wild: COMP is undefined" in notes(comparison) and "b nears inf" in notes(comparison)


def test_a_lead_within_the_numerical_error_is_pointed_out():
    y = np.exp(-0.2 * DELAYS.t)
    twins = {
        "a": mdl.Exponential(y, DELAYS, sigma=0.05),
        "b": mdl.Exponential(y, DELAYS * 3, sigma=0.05),
    }
    assert "MDL is undecided" in notes(mdl.compare(twins, "nml", folds=None))
    assert "undecided" not in notes(
        mdl.compare(twins | {"b": Power(y, DELAYS, sigma=0.05)}, "nml", folds=None)
    )


@pytest.mark.parametrize(
    ("cls", "design", "options", "fires"),
    [
        (mdl.ExpectedUtility, "balanced", {}, True),
        (mdl.ExpectedUtility, "narrow payoffs", {"fixed": {"omega": 0}}, True),
        (mdl.DualTheory, "narrow probabilities", {"fixed": {"delta": 1}}, True),
        (mdl.DualTheory, "balanced", {}, False),
        (mdl.ExpectedUtility, "balanced", {"fixed": {"omega": 0}}, False),
        (mdl.Exponential, None, {}, False),
    ],
)
def test_the_diagnosis_of_fia(cls, design, options, fires):
    rows, sigma = (mdl.datasets.lottery_design(design), 0.1) if design else (DELAYS, 0.05)
    results = cls(rows.z + 0.05 if design else 1 / (1 + rows.t), rows, sigma=sigma, **options).fit()
    assert bool(results.complexity().notes) == fires
    for shown in (results.complexity(), results.summary(), mdl.compare([results], folds=None)):
        assert ('method="nml"' in notes(shown)) == fires


def test_a_submodel_is_found_among_faces_and_rivals():
    rivals = {
        "two": mdl.ExpectedUtility(None, LOTTERIES, sigma=0.1),
        "one": mdl.ExpectedUtility(None, LOTTERIES, sigma=0.1, fixed={"omega": 0}),
        "other": mdl.DualTheory(None, LOTTERIES, sigma=0.1, fixed={"delta": 1}),
    }
    text = notes(mdl.check_design(rivals))
    assert "own submodel omega = 0" in text and "two simpler than its submodel one" in text
    assert "submodel other" not in text and "N' = 176 " in text


def test_broeder_and_schuetz_are_unstable_at_300_trials():
    design = RECOGNITION.groupby(["condition", "old"])["count"].sum().reset_index()

    def models(divisor):
        trials = design["count"] // divisor
        return {
            n: Recognition.from_formula(
                "~ old + condition", design, freq_weights=trials, **RECOGNITION_VARIANTS[n]
            )
            for n in ("full", "Do=Dn", "Dn=0")
        }

    assert all(model.complexity().notes for model in models(40).values())
    text = notes(mdl.check_design(models(40)))
    assert "full simpler than its submodel Dn=0" in text
    assert int(text.split("stable only from N' = ")[1].split()[0]) == pytest.approx(344, abs=2)
    assert "nml" not in notes(mdl.check_design(models(1)))


def test_sensitivity(time_data, time_models):
    found = mdl.sensitivity(time_models, [0.01, 0.2], [{"b": (0, 1)}])
    assert list(found.table.index) == [
        "as given",
        "sigma floor 0.01",
        "sigma floor 0.2",
        "b in (0, 1)",
        "method nml",
    ]
    narrow = mdl.ConstantSensitivity.from_formula(FORMULA, time_data, bounds={"b": (0, 1)}).fit()
    assert found.table.loc["b in (0, 1)", "ConstantSensitivity"] == narrow.description_length()
    assert found.selected["sigma floor 0.01"] == ["Exponential"] and found.selected[
        "method nml"
    ] == ["Hyperbolic"]
    assert not found.is_robust and "changes with: sigma floor 0.01" in found.notes[0]
    assert mdl.sensitivity(time_models, [0.2], methods=[]).is_robust
    with pytest.raises(mdl.DataError, match="Unknown free parameter"):
        mdl.sensitivity(time_models, bounds=[{"q": (0, 1)}])


def test_win_rates_against_a_loop(time_data, time_models):
    found = mdl.compare(time_models, folds=None, groups="subject").bootstrap(600)
    assert found.rates.sum().to_numpy() == pytest.approx(1) and found.failures == 0
    rng = np.random.default_rng(5)
    rows = (6 * rng.integers(67, size=(300, 67, 1)) + np.arange(6)).ravel()
    resampled = time_data.iloc[rows].assign(draw=np.repeat(range(300), 402))
    counts = mdl.classify(
        mdl.candidates("discounting", FORMULA, resampled, sigma=(0.01, 1)), "draw", folds=None
    ).counts
    assert found.rates.bic.to_numpy() == pytest.approx(counts.bic / 300, abs=0.1)
