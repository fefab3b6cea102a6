"""Regressions from a file, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mdlmodels.cli import main

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(size=90), "g": np.resize(list("abc"), 90)}).assign(
    n=lambda d: rng.negative_binomial(2, 1 / (1 + np.exp(d.x))), hit=lambda d: 1 * (d.n > 1)
)


@pytest.fixture
def command(tmp_path):
    DATA.assign(g=DATA.g.mask(DATA.index == 0)).to_csv(tmp_path / "rows.csv", index=False)
    return ["compare", str(tmp_path / "rows.csv"), "--family"]


@pytest.mark.parametrize(
    ("family", "fit", "y"),
    [
        ("ols", smf.ols, "np.log1p(n)"),
        ("poisson", smf.poisson, "n"),
        ("negbin", smf.negativebinomial, "n"),
    ],
)
def test_each_formula_is_a_rival_on_the_common_rows(command, capsys, family, fit, y):
    formulas = [f"{y} ~ x", f"{y} ~ x + C(g)"]
    assert main([*command, family, "--formula", formulas[0], "--formula", formulas[1]]) == 0
    printed = capsys.readouterr().out
    for formula in formulas:
        assert f"{-fit(formula, DATA[1:]).fit(disp=0).llf:.1f}"[:-1] in printed


@pytest.mark.parametrize("formula", ["n ~ x", "g ~ x", "hit ~ np.log(x)", "hit ~ absent"])
def test_a_formula_that_cannot_be_fitted_is_one_line_of_error(command, capsys, formula):
    assert main([*command, "logit", "--formula", formula]) != 0
    assert "Traceback" not in capsys.readouterr().err


def test_a_word_among_numbers_makes_no_factor_unasked(command, capsys):
    rounded = DATA.x.round().astype(object)
    DATA.assign(x=rounded.mask(DATA.index == 3, "missing")).to_csv(command[1], index=False)
    assert main([*command, "ols", "--formula", "n ~ x"]) != 0
    assert "row 5: 'missing' is not a number" in capsys.readouterr().err
    assert main([*command, "ols", "--formula", "n ~ C(x)", "--folds", "0"]) == 0
