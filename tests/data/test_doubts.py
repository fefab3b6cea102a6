"""Doubts about the data travel with every result, and dotted names work."""

import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from tests.io.test_reading import FILES

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.DataWarning")
CLEAN = pd.read_csv(FILES / "clean.csv")


def everything(data, tmp_path):
    models = {
        c.__name__: c.from_formula("weight ~ delay", data, sigma=0.1)
        for c in (mdl.Exponential, mdl.Mazur)
    }
    comparison, model = mdl.compare(models, groups="subject"), models["Mazur"]
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": "subject"})
    for result in (
        *(comparison, comparison.estimates(), fit, model.fit_each("subject")),
        mdl.classify(models, "subject", folds=None),
        fit.bootstrap(5, groups="subject"),
        comparison.bootstrap(5, groups="subject"),
        mdl.heterogeneity(model, "subject", 1, folds=None),
    ):
        result.save(tmp_path / "result")
        yield mdl.load(tmp_path / "result")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing-code-99.csv", "-99 against"),
        ("percent-for-share.csv", "Check the units"),
        ("labels-letter-case.csv", "differ only in case or spacing"),
        ("units-row.csv", "Skipped row 2"),
    ],
)
def test_a_doubt_is_in_every_saved_form(name, words, tmp_path):
    with pytest.warns(mdl.DataWarning, match=words):
        results = list(everything(mdl.read_data(FILES / name), tmp_path))
    for result in results:
        for form in ("as_text", "as_latex", "as_html", "as_markdown", "as_csv"):
            assert words in " ".join(getattr(result, form)().split()), (result, form)


def test_a_code_in_the_design_but_not_a_long_delay():
    data = CLEAN.assign(delay=CLEAN.delay.mask(CLEAN.index == 3, 9999))
    assert "'delay' is 9999" in mdl.Mazur.from_formula("weight ~ delay", data).fit().summary()
    data = CLEAN.assign(delay=CLEAN.delay.replace(1120, 999))
    assert "missing" not in mdl.Mazur.from_formula("weight ~ delay", data).fit().summary()


def test_like_labels_in_a_covariate():
    data = CLEAN.assign(arm=np.repeat(["high", "High ", "low"], 12))
    with pytest.warns(mdl.DataWarning, match="'High ' and 'high'"):
        mdl.Mazur.from_formula("weight ~ delay", data, covariates={"k": "arm"})


@pytest.mark.parametrize("name", ["choices-reversed-coding.csv", "clean-choices.csv"])
def test_reversed_choices(name):
    formula, data = "second ~ x1 + t1 + x2 + t2", pd.read_csv(FILES / name)
    model = mdl.IntertemporalChoice.from_formula(formula, data, discount=mdl.Mazur)
    for result in (
        mdl.compare([model], folds=None),
        model.fit(),
        mdl.classify([model], "subject", folds=None),
    ):
        assert ("may be reversed" in result.as_latex()) == ("reversed" in name)


def test_dotted_names():
    data, scale = pd.read_csv(FILES / "otree.csv"), 365
    expected = mdl.Mazur.from_formula("weight ~ I(delay / 365)", CLEAN).fit()
    for term in (
        "I(player.delay / scale)",
        'I(np.abs(Q("player.delay")).div(scale))',
        "I(player.delay.div(365.0))",
    ):
        found = mdl.Mazur.from_formula(f"player.weight ~ {term}", data).fit()
        assert found.llf == pytest.approx(expected.llf)
    assert found.predict({"player.delay": [scale]}).item() == pytest.approx(
        1 / (1 + found.params["k"])
    )
    with pytest.raises(mdl.DataError, match="'player.wieght'. Did you mean 'player.weight'"):
        mdl.Mazur.from_formula("player.wieght ~ player.delay", data)


@pytest.mark.parametrize("repeats", [1, 3])
def test_every_account_of_the_subjects_has_the_same_floor(repeats):
    subject, t = np.repeat(range(8), 4 * repeats), np.tile([1.0, 2, 4, 8], 8 * repeats)
    y = 1 / (1 + (0.1 + subject % 2) * t) + np.random.default_rng(1).normal(0, 0.04, len(t))
    found = mdl.heterogeneity(mdl.Mazur(y, t), subject, 2, folds=None)
    floor = found.results["pooled"].model.sigma_range[0]
    given = mdl.heterogeneity(mdl.Mazur(y, t, sigma=(floor, 1)), subject, 2, folds=None)
    assert floor < 0.05 and found.table.mdl.tolist() == pytest.approx(given.table.mdl.tolist())
