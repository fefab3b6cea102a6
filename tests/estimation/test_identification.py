"""What the rows of a subject, a fold or a resample do not identify is not a number."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.sm_exceptions import HessianInversionWarning

import mdlmodels as mdl
from tests.support import Line, choice_theory, distribution_theory, free, theory

SUBJECT = np.repeat(range(30), 12)
RNG = np.random.default_rng(2)
IS_RARE = 1.0 * (SUBJECT < 2)
#: A model of two groups' means, its outcomes, and the link that its contrast is a difference of.
GROUPS = {
    "normal": (
        theory(lambda t, a, b: a + b * t, *free("a b")),
        1 + 2 * IS_RARE + RNG.normal(size=360),
        lambda mean: mean,
    ),
    "counts": (
        distribution_theory(lambda t, a, b: stats.poisson(np.exp(a + b * t)), *free("a b")),
        RNG.poisson(3 + 4 * IS_RARE),
        np.log,
    ),
    "choices": (
        choice_theory(lambda t, a, b: (0 * t, a + b * t), *free("a b")),
        np.arange(360) % np.where(SUBJECT % 2, 2, 6) == 0,
        lambda mean: np.log(mean / (1 - mean)),
    ),
}


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("name", GROUPS)
def test_resamples_without_a_rare_group_leave_out_its_contrast(name, is_flipped):
    cls, y, link = GROUPS[name]
    fit = cls(y, np.abs(is_flipped - IS_RARE)).fit()
    draws = fit.bootstrap(100, groups=SUBJECT)
    (weights,) = fit._record.kernel.units.joined(SUBJECT).resamples(100, 0)
    with np.errstate(invalid="ignore"):
        rare, rest = (link(weights @ (y * w) / (weights @ w)) for w in (IS_RARE, 1 - IS_RARE))
    np.testing.assert_allclose(draws.params.b, (rest - rare) * (2 * is_flipped - 1), atol=2e-3)
    np.testing.assert_allclose(draws.params.a, rare if is_flipped else rest, atol=2e-3)
    assert f"{np.isnan(rare).sum()} resamples do not identify b" in draws.notes[-1]


@pytest.mark.parametrize("name", GROUPS)
def test_cv_is_blank_only_if_the_held_out_rows_need_what_a_fold_lacks(name):
    cls, y, _ = GROUPS[name]
    rivals = {"alone": cls(y, 1.0 * (SUBJECT == 0)), "common": cls(y, SUBJECT % 2)}
    comparison = mdl.compare(rivals, groups=SUBJECT)
    assert comparison.table.cv.isna().tolist() == [True, False] and not comparison.selected["cv"]
    assert "in 1 of 5 folds the training rows do not identify b" in " ".join(comparison.notes)


def test_redundant_parameters_leave_cv_as_it_is():
    t = np.tile([1.0, 2, 3], 20)
    y = 0.5 * t + np.random.default_rng(0).normal(size=60)
    product = theory(lambda t, a, b: a * b * t, ("a", 0, 3), ("b", 0, 3))
    table = mdl.compare([product(y, t), Line(y, t, fixed={"a": 0})]).table
    assert table.cv.iloc[0] == pytest.approx(table.cv.iloc[1], abs=1e-2)


def test_a_subject_whose_parameter_has_no_effect_is_marked_and_stays_so(tmp_path):
    t = np.tile([1.0, 2, 4, 8], 6)
    decay = theory(lambda t, a, r: a * np.exp(-r * t), ("a", 0, 1), ("r", 0, 2))
    subject = np.repeat(range(6), 4)
    y = np.where(subject == 3, -0.01, 0.8 * np.exp(-0.3 * t)) + 0.001 * np.cos(np.arange(24))
    model = decay(y, t, sigma=0.05)
    mdl.classify([model], subject).save(tmp_path / "saved")
    found = mdl.load(tmp_path / "saved")
    (each,) = found.results.values()
    assert each.params.isna().sum().tolist() == [0, 1] and each.params.a[3] == 0
    assert each.table.reason[3] == "its rows do not identify r"
    note = "r is blank for 1 of the groups, whose rows do not identify it: 3."
    assert note in found.notes and note in each.summary().notes


def test_weak_but_identified_parameters_pass_untouched():
    years = np.tile(np.arange(2000.0, 2006), 20)
    y = np.random.default_rng(0).normal(0, 50, 120)
    parabola = theory(lambda t, a, b, c: a + b * t + c * t**2, *free("a b c"))
    each = parabola(y, years).fit_each(np.repeat(range(20), 6))
    expected = np.polyfit(years[:6] - 2000, y.reshape(20, 6).T, 2)[0]
    np.testing.assert_allclose(each.params.c, expected, atol=0.02)
    assert not each.notes and each.params.notna().all(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_valley_is_not_mistaken_for_a_bound(seed):
    y = np.random.default_rng(seed).random(60) < 0.6
    collinear = choice_theory(
        lambda t, a, b: (0 * t, a + b * t, -a - b * t), ("a", -3, 3), ("b", -3, 3)
    )
    fit = collinear(1 * y, np.full(60, -0.5), alternatives=(0, 1, 2)).fit()
    with pytest.warns(HessianInversionWarning, match="a, b, which these rows do not identify"):
        assert fit.bse.isna().all() and not fit.at_bound.any()


def test_recovery_leaves_out_data_sets_whose_folds_are_undetermined():
    design = pd.DataFrame({"t": 1.0 * (np.arange(20) == 0)})
    rivals = {
        n: Line.from_formula("~ t", design, sigma=1, fixed=f)
        for n, f in (("all", {}), ("flat", {"b": 0}))
    }
    found = mdl.recovery(rivals, {"flat": {"a": 0}}, 30)
    assert np.isnan(found.rates.cv.item()) and "cv leaves out 30 data sets" in found.notes[-1]
