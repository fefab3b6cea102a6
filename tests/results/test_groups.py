import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from tests.support import DELAYS, MIRRORED, panel, real_data


@pytest.fixture
def ragged():
    """Subjects with delays of their own, in shuffled rows."""
    rng = np.random.default_rng(0)
    subject = np.repeat(list("abcdef"), [8, 12, 5, 9, 2, 30])
    t = rng.uniform(0, 10, len(subject)).round(1)
    y = 1 / (1 + 0.3 * t) + rng.normal(0, 0.03, len(t))
    return pd.DataFrame({"subject": subject, "t": t, "y": y}).sample(frac=1, random_state=0)


def test_each_group_equals_its_own_fit(ragged):
    each = mdl.Hyperbolic.from_formula("y ~ t", ragged, steps=100).fit_each("subject")
    for key in "abcdf":
        alone = mdl.Hyperbolic.from_formula("y ~ t", ragged[ragged.subject == key], steps=100).fit()
        row = each.table.loc[key, ["llf", "comp", "mdl", "aic", "bic"]].tolist()
        assert row == pytest.approx(
            [alone.llf, alone.comp(), alone.description_length(), alone.aic, alone.bic], abs=1e-5
        )
        pd.testing.assert_series_equal(each[key].bse, alone.bse, rtol=0.01)
        pd.testing.assert_series_equal(each[key].resid, alone.resid, atol=1e-4)


def test_a_group_that_cannot_be_fitted_is_reported(ragged):
    each = mdl.Hyperbolic.from_formula("y ~ t", ragged, steps=100).fit_each("subject")
    assert list(each.failures.index) == ["e"] and "too few rows" in each.table.reason["e"]
    assert not each.table.converged["e"] and np.isnan(each.table.llf["e"])
    with pytest.warns(mdl.DataWarning, match="leave out groups that failed: e"):
        assert each.description_length() == pytest.approx(each.table.mdl.sum())
    with pytest.raises(mdl.DataError, match="not fitted"):
        each["e"]
    with pytest.raises(KeyError, match="no group"):
        each["z"]


def test_a_groups_design_may_hide_a_parameter():
    source = mdl.ProspectTheory(
        None, MIRRORED[["p", "x", "z"]], sigma=0.05, fixed={"delta": 1, "gamma": 1}
    )
    data = panel(source, MIRRORED, [[0.5, 0.8]] * 2).query("subject == 0 or x > 0")
    model = mdl.ProspectTheory.from_formula(
        "y ~ p + x + z", data, sigma=0.05, fixed={"delta": 1, "gamma": 1}
    )
    table = model.fit_each("subject").table
    assert table.beta.isna().tolist() == [False, True]
    assert (table.aic + 2 * table.llf).tolist() == pytest.approx([4, 2])
    assert table.comp[1] == pytest.approx(2.5045 + np.log(2), abs=0.002)


def test_skipped_rows_change_a_groups_complexity():
    data = panel(
        mdl.DualTheory(None, MIRRORED[["p", "x", "z"]], sigma=0.1), MIRRORED, [[1, 0.6]] * 14
    )
    data = data.drop(index=[100 * s + row for s in range(1, 14) for row in range(s, 4 * s, 3)])
    table = mdl.DualTheory.from_formula("y ~ p + x + z", data, steps=20).fit_each("subject").table
    for subject in (0, 1, 13):
        alone = mdl.DualTheory.from_formula(
            "y ~ p + x + z", data[data.subject == subject], steps=20
        )
        assert table.comp[subject] == pytest.approx(alone.comp(), abs=0.003)
    assert table.comp[0] - table.comp[13] > 0.1


def test_a_saturated_floor_is_each_groups_own(time_data):
    halves = time_data.assign(half=time_data.subject % 2)
    each = mdl.Exponential.from_formula("weight ~ delay", halves).fit_each("half")
    alone = mdl.Exponential.from_formula("weight ~ delay", halves[halves.half == 1])
    assert each.table.comp[1] == pytest.approx(alone.comp())
    single = each.model.fit_each("subject")
    assert single.table.llf.notna().all() and single.table.reason.str.contains("steps=").all()
    with pytest.raises(mdl.ComplexityError, match="floor"):
        single.comp()


@pytest.mark.parametrize(
    ("rates", "shorter"), [([0.2] * 20, "pooled"), (np.linspace(0.05, 0.5, 20), "by group")]
)
def test_mdl_says_whether_subjects_differ(rates, shorter):
    data = panel(mdl.Mazur(None, DELAYS, sigma=0.05), DELAYS, [[rate] for rate in rates])
    each = mdl.Mazur.from_formula("y ~ t", data, steps=100).fit_each("subject")
    assert each.versus_pooled().mdl.idxmin() == shorter
    assert each.comp() == pytest.approx(20 * each[0].comp()) and "pooled" in each.summary()


def test_dehart_series():
    data = real_data("dehart")
    models = mdl.candidates("discounting", "prop_indiff ~ delay_months", data, steps=100)
    found = mdl.classify(models, by=["subject", "outcome"])
    for each, llf, comp in zip(
        found.results.values(), (242.45, 449.10, 456.07), (6.6359, 10.2105, 10.5958), strict=True
    ):
        assert each.llf >= llf and each.table.comp.to_numpy() == pytest.approx(comp, abs=0.002)
    assert found.counts.mdl.tolist() == pytest.approx([19, 17, 12], abs=1)
    assert found.counts.aic.tolist() == pytest.approx([6, 22, 20], abs=1)
    assert found.results["Hyperbolic"][103, "alcohol"].nobs == 6
