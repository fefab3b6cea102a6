"""A default never changes an estimate, and rivals get the same one."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mdlmodels as mdl
from tests.support import Line, free, theory

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {"id": np.repeat(range(10), 16), "t": np.tile([1.0, 2, 4, 8], 40), "z": np.arange(160) // 4 % 2}
)
DATA["y"] = 1 / (1 + np.where(DATA.id % 2, 0.1, 0.6) * DATA.t) + 0.1 * DATA.z
DATA["y"] += RNG.normal(0, 0.03, 160)
SHIFTED = theory(
    lambda t, z, k, c: 1 / (1 + k * t) + c * z, ("k", 0, 2), ("c", -1, 1), design=("t", "z")
)
UNBOUNDED = theory(lambda t, a, b: a + b * t, *free("a b"))


def rivals(data=DATA, **options):
    return {
        "plain": mdl.Mazur.from_formula("y ~ t", data, **options),
        "shifted": SHIFTED.from_formula("y ~ t + z", data, **options),
    }


def saturated(data):
    return np.sqrt(((data.y - data.groupby(["t", "z"]).y.transform("mean")) ** 2).mean())


def test_rivals_with_other_design_columns_share_the_lowest_floor():
    expected = [model.comp() for model in rivals(sigma=(saturated(DATA), 1)).values()]
    comparison = mdl.compare(rivals(), folds=None)
    assert comparison.table.comp.tolist() == pytest.approx(expected)
    assert any("share one" in note for note in comparison.notes)
    assert mdl.check_design(rivals()).table.comp.tolist() == pytest.approx(expected)
    lengths = mdl.sensitivity(rivals(), [], methods=[]).table.iloc[0]
    assert lengths.tolist() == pytest.approx(comparison.table.mdl.tolist())


def test_a_floor_that_was_given_is_kept():
    models = {"plain": rivals()["plain"], "shifted": rivals(steps=100)["shifted"]}
    table = mdl.compare(models, folds=None).table
    assert table.comp.tolist() == [model.comp() for model in models.values()]


def test_classify_shares_a_floor_within_each_group(tmp_path):
    data = DATA[DATA.id < 2]
    mdl.classify(rivals(data), "id", folds=None).save(tmp_path / "saved")
    results = mdl.load(tmp_path / "saved").results
    for subject, rows in data.groupby("id"):
        for name, model in rivals(rows, sigma=(saturated(rows), 1)).items():
            assert results[name].table.comp[subject] == pytest.approx(model.comp(), abs=2e-3)


def test_a_mixture_gets_the_floor_of_heterogeneity_which_can_be_saved(tmp_path):
    pooled = rivals()["plain"]
    mdl.heterogeneity(pooled, "id", max_types=2, folds=None).save(tmp_path / "saved")
    loaded = mdl.load(tmp_path / "saved")
    table = mdl.compare([pooled, mdl.Mixture(pooled, "id", 2)], folds=None).table
    assert table.comp.tolist() == pytest.approx(loaded.table.comp[:2].tolist())
    assert loaded.results["pooled"].comp() == pytest.approx(table.comp.iloc[0])


@pytest.mark.parametrize("has_covariates", [False, True])
def test_a_tobits_sigma_may_exceed_the_default_ceiling(has_covariates):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": rng.normal(size=600), "z": np.arange(600) % 2 * has_covariates})
    data["y"] = np.maximum(-2 + data.t + (2 - data.z / 2) * rng.normal(size=600), 0)

    def loss(v):
        noise = stats.norm(v[0] + v[1] * data.t, np.exp(v[2] + v[3] * data.z))
        return -np.where(data.y > 0, noise.logpdf(data.y), noise.logcdf(0)).sum()

    covariates = {"sigma": "z"} if has_covariates else None
    fit = UNBOUNDED.from_formula("y ~ t", data, censored=(0, None), covariates=covariates).fit()
    assert fit.llf == pytest.approx(-optimize.minimize(loss, np.zeros(4)).fun, abs=1e-5)


def test_comp_and_simulate_reach_a_sigma_above_the_default_ceiling():
    """The mean cannot come near these outcomes."""
    model = Line(DATA.y, DATA.t, steps=20, bounds={"a": (3, 4), "b": (0, 1)})
    fit = model.fit()
    sigma = np.sqrt(((DATA.y - 3) ** 2).mean())
    assert fit.params["sigma"] == pytest.approx(sigma) and model.free_parameters[-1].upper == 1
    assert model.simulate(fit.params).std() == pytest.approx(sigma, rel=0.2)
    wide = Line(
        DATA.y, DATA.t, sigma=(model.sigma_range[0], sigma), bounds={"a": (3, 4), "b": (0, 1)}
    )
    assert fit.comp() == pytest.approx(wide.comp(), abs=1e-9) and fit.comp() > model.comp()
    assert model.fit_each(np.zeros(160)).comp() == pytest.approx(fit.comp(), abs=1e-9)


def test_the_default_noise_of_simulate_is_not_that_of_a_design():
    t = np.random.default_rng(0).normal(size=2000)
    y = UNBOUNDED(None, t, sigma=1).simulate([1, 2])
    assert np.polyfit(t, y, 1) == pytest.approx([2, 1], abs=0.1)


def test_no_model_wins_because_its_rival_has_no_length():
    models = {"endless": UNBOUNDED.from_formula("y ~ t", DATA, steps=100), **rivals(steps=100)}
    verdict = mdl.compare(models).verdict
    assert verdict.startswith("endless has no description length, so MDL names no winner")
    assert "Among the others, the shortest is that of plain" in verdict
    del models["shifted"]
    comparison = mdl.compare(models)
    assert comparison.selected["mdl"] == [] and "plain" not in comparison.verdict
    found = mdl.classify(models, "id", folds=None)
    assert found.counts.mdl.isna().all() and "no description length for endless" in str(
        found.summary()
    )
