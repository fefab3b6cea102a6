"""classify, recovery and check_design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdlmodels as mdl
from tests.support import DELAYS, Line, panel, theory

#: The percent recovered by MDL, AIC and CV, recomputed independently, and the tolerance.
RATES = {
    "EU against DT": ({"EU": (99.3, 50.3, 66.7), "DT": (98.9, 100, 99.6)}, 3),
    "balanced": ({"alpha": (99.5, 99.7, 99.2), "gamma": (99.8, 99.8, 99.5)}, 1.5),
    "narrow payoffs": ({"alpha": (98.5, 78.6, 66.3), "gamma": (97.7, 99.6, 99.3)}, 1.5),
    "narrow probabilities": ({"alpha": (99.9, 100, 99.9), "gamma": (98.7, 79.6, 63.3)}, 1.5),
    "ten delays": ({"Hyperbolic": (99.8, 63.8, 59.3), "ConstantSensitivity": (90.4, 100, 89.2)}, 3),
}


@pytest.mark.parametrize("study", RATES)
@pytest.mark.slow
def test_the_papers_recovery_rates(study):
    expected, tolerance = RATES[study]
    found = mdl.recovery(
        *mdl.datasets.recovery_studies()[study], n_sims=4000 if tolerance == 3 else 10_000
    )
    for name, rates in expected.items():
        assert 100 * found.rates.loc[name, ["mdl", "aic", "cv"]].to_numpy() == pytest.approx(
            rates, abs=tolerance
        )
    assert found.confusion["cv"].sum(axis=1).to_numpy() == pytest.approx(1)


def nested():
    return {
        "flat": Line(None, DELAYS - 5.5, sigma=0.1, fixed={"b": 0}),
        "line": Line(None, DELAYS - 5.5, sigma=0.1),
    }


def test_recovery_of_nested_lines_has_a_closed_form():
    models = nested()
    found = mdl.recovery(models, {"flat": {"a": stats.uniform(-1, 2)}}, n_sims=5000, folds=None)
    penalties = {
        "mdl": models["line"].comp() - models["flat"].comp(),
        "aic": 1,
        "bic": np.log(10) / 2,
    }
    for criterion, penalty in penalties.items():
        rate = stats.chi2.cdf(2 * penalty, 1)
        assert found.rates.loc["flat", criterion] == pytest.approx(
            rate, abs=3.5 * np.sqrt(rate * (1 - rate) / 5000)
        )
    rate = found.rates.aic["flat"]
    assert found.se.aic["flat"] == pytest.approx(np.sqrt(rate * (1 - rate) / 5000))
    assert found.rates.cv.isna().all()


def test_ties_are_shared_and_order_does_not_matter():
    models = nested() | {"twin": nested()["flat"]}
    truth = {"flat": {"a": 0}, "line": {"a": (0, 1), "b": 0.02}}
    found = mdl.recovery(models, truth, n_sims=200)
    assert (
        found.confusion["aic"]["flat"].equals(found.confusion["aic"]["twin"])
        and found.rates.aic["flat"] <= 0.5
    )
    reverse = mdl.recovery(
        dict(reversed(models.items())), dict(reversed(truth.items())), n_sims=200
    )
    pd.testing.assert_frame_equal(reverse.rates.loc[found.rates.index], found.rates)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"curve": {"a": 0}}, "Unknown model"),
        ({"flat": {"a": 0, "b": 0}}, "Unknown free parameter"),
        ({"line": {"a": 0}}, "lacks b"),
        ({"flat": {"a": 6}}, "outside its bounds"),
        ({"flat": {"a": (-6, 0)}}, "outside its bounds"),
        ({"flat": {"a": stats.norm()}}, "outside its bounds"),
        ({"flat": {"a": (1, 0)}}, "low, high"),
    ],
)
def test_a_bad_truth_is_refused_before_any_work(truth, message):
    models = nested()
    with pytest.raises(mdl.DataError, match=message):
        mdl.recovery(models, truth, n_sims=10**9)
    assert not any("_engine" in vars(model) for model in models.values())


def test_a_sweep_over_noise():
    def build(sigma):
        models = {
            cls.__name__: cls(None, DELAYS, sigma=sigma) for cls in (mdl.Mazur, mdl.Exponential)
        }
        return models, {"Mazur": {"k": 0.3}}

    sweep = mdl.recovery_sweep(build, [0.01, 0.1, 0.5], n_sims=200, folds=None, name="sigma")
    assert sweep.rates.aic.is_monotonic_decreasing and sweep.rates.aic.iloc[0] == 1
    pd.testing.assert_frame_equal(
        sweep.rates.loc[0.1], mdl.recovery(*build(0.1), n_sims=200, folds=None).rates
    )


def test_check_design():
    studies = mdl.datasets.recovery_studies()
    designs = {
        name: studies[name][0] for name in ("balanced", "narrow payoffs", "narrow probabilities")
    }
    found = mdl.check_design(designs)
    assert [found.favoured[name]["cv"] for name in designs] == [None, "gamma", "alpha"]
    assert found.table.loc["narrow payoffs"].comp.tolist() == pytest.approx(
        [0.1929, 2.1854], abs=0.002
    )
    assert "will favour gamma" in mdl.check_design(designs["narrow payoffs"]).verdict
    assert all(name in found.summary() for name in designs)


@pytest.fixture
def subjects():
    rising = panel(mdl.ConstantSensitivity(None, DELAYS, sigma=0.02), DELAYS, [[0.15, 2]] * 4)
    steady = panel(mdl.Exponential(None, DELAYS, sigma=0.02), DELAYS, [[0.2]] * 5)
    return pd.concat(
        [rising.assign(kind="rising"), steady.assign(kind="steady")], ignore_index=True
    ).iloc[:-8]


def test_classify_agrees_with_compare_on_each_subject(subjects):
    found = mdl.classify(
        mdl.candidates("discounting", "y ~ t", subjects, steps=50), ["kind", "subject"], folds=10
    )
    assert found.counts.mdl.tolist() == [
        4,
        0,
        4,
    ] and found.counts.sum().to_numpy() == pytest.approx(8)
    assert list(found.failures.index) == [("steady", 4)] and pd.isna(
        found.selected.mdl["steady", 4]
    )
    assert "Not counted" in found.summary() and "mdl_pooled" in found.summary()
    for key, rows in list(subjects.groupby(["kind", "subject"]))[2:6]:
        alone = mdl.compare(mdl.candidates("discounting", "y ~ t", rows, steps=50), folds=10)
        for criterion, winners in alone.selected.items():
            assert found.criteria[criterion].loc[key].tolist() == pytest.approx(
                alone.table[criterion].tolist(), abs=0.02
            )
            assert found.selected[criterion][key] == " | ".join(winners)


def test_classify_shares_ties(subjects):
    rate = theory(lambda t, r: np.exp(-r * t), ("r", 0, np.inf))
    models = {
        name: cls.from_formula("y ~ t", subjects, sigma=0.05)
        for name, cls in (("b", rate), ("a", mdl.Exponential))
    }
    found = mdl.classify(models, "kind", folds=None)
    assert found.counts.aic.tolist() == [1, 1] and set(found.selected.mdl) == {"a | b"}


def test_the_nml_serves_wherever_method_is_taken(subjects):
    data = subjects.iloc[:40]
    models = {
        cls.__name__: cls.from_formula("y ~ t", data, sigma=0.05)
        for cls in (mdl.Exponential, mdl.Mazur)
    }
    found = mdl.classify(models, "subject", "nml", folds=None)
    assert found.results["Exponential"].table.comp.to_numpy() == pytest.approx(3.409, abs=0.01)
    design = {"Exponential": mdl.Exponential(None, DELAYS, sigma=0.05)}
    assert mdl.check_design(design, "nml").table.comp.item() == pytest.approx(3.409, abs=0.01)
    assert mdl.recovery(
        design, {"Exponential": {"delta": 0.1}}, 5, "nml"
    ).comp.item() == pytest.approx(3.409, abs=0.01)


def test_a_criterion_that_judges_no_group_has_no_counts():
    models = mdl.candidates("discounting", "weight ~ delay", mdl.datasets.synthetic_time_weights())
    counts = mdl.classify(models, "subject", folds=None).counts
    assert counts[["mdl", "cv"]].isna().all(axis=None)


def test_a_doubtful_pooled_length_warns_and_a_close_verdict_is_withheld():
    class Holed(mdl.NormalModel):
        design = ("t",)
        parameters = (mdl.Parameter("b", 0, 1),)

        def mean(self, t, b):
            return b + 0 * t * np.sqrt(b - 0.2)

    y = 0.6 + 0.1 * np.random.default_rng(0).normal(size=40)
    with pytest.warns(mdl.ApproximationWarning, match="in 4 groups"):
        found = mdl.classify([Holed(y, np.ones(40), sigma=0.1)], np.arange(40) // 10, folds=None)
    with pytest.warns(mdl.ApproximationWarning, match="pooled: COMP"):
        gap = found.lengths.mdl_by_group.item() - found.lengths.mdl_pooled.item()
    assert gap > 0 and "no sign that the groups differ" in str(found)
    found._lengths_with_errors[1] = gap
    assert "cannot say whether the groups differ" in str(found)
