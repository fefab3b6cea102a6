"""Messy data give the clean result, and bad data an error that names the cause."""

import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from tests.support import DELAYS, LOTTERIES, Power, theory

FORMULA = "weight ~ delay"
MESSY = {
    "objects": lambda d: d.astype(object),
    "strings": lambda d: d.map(lambda cell: f" {cell!r} "),
    "string dtype": lambda d: d.map(repr).astype("string"),
    "nullable": lambda d: d.convert_dtypes(),
    "categorical": lambda d: d.astype("category"),
    "duplicated index": lambda d: d.set_axis([0] * len(d)),
    "multi-index": lambda d: d.set_index(["subject", "delay"], drop=False),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("formula", [FORMULA, "weight ~ I(delay * 12)"])
@pytest.mark.parametrize("name", MESSY)
def test_messy_frames(name, formula, time_data):
    clean = mdl.Exponential.from_formula(formula, time_data).fit()
    messy = mdl.Exponential.from_formula(formula, MESSY[name](time_data)).fit()
    assert (messy.llf, messy.comp(), *messy.resid) == (clean.llf, clean.comp(), *clean.resid)


def test_arrays_lists_and_pandas_agree(time_data):
    y, t = time_data.weight, time_data.delay
    inputs = [
        (y, t),
        (y.to_numpy(), t.to_numpy()[:, None]),
        (list(y), list(t)),
        (y[::-1], t.to_frame()),
    ]
    assert len({mdl.Exponential(*pair).fit().llf for pair in inputs}) == 1


def test_the_data_are_neither_changed_nor_shared(time_data):
    time_data.loc[3, "weight"] = np.nan
    before = time_data.copy()
    model = mdl.Exponential.from_formula(FORMULA, time_data)
    table = mdl.compare([model], groups="subject").table
    pd.testing.assert_frame_equal(time_data, before)
    time_data.loc[:, ["weight", "subject"]] = 0
    pd.testing.assert_frame_equal(mdl.compare([model], groups="subject").table, table)


def test_incomplete_rows(time_data):
    holes = time_data.convert_dtypes()
    holes.loc[[2, 9], "weight"], holes.loc[20, "delay"] = pd.NA, pd.NA
    results = mdl.Exponential.from_formula(FORMULA, holes).fit()
    assert results.llf == mdl.Exponential.from_formula(FORMULA, holes.dropna()).fit().llf
    assert results.resid.index.equals(holes.dropna().index)
    assert "3 incomplete rows were dropped" in results.summary()
    with pytest.raises(mdl.DataError, match="'delay', row 20"):
        mdl.Exponential.from_formula(FORMULA, holes, missing="raise")


def test_a_comparison_with_a_missing_value_is_missing():
    data = pd.DataFrame({"y": [0.1, 0.2, 0.3], "x": [1, np.nan, -1]})
    assert Power.from_formula("y ~ I(x > 0)", data).nobs == 2


def test_terms_fill_the_design_by_name_or_in_order():
    data = LOTTERIES.assign(
        ce=0.6 * LOTTERIES.x + 0.4 * LOTTERIES.z, chance=LOTTERIES.p, high=LOTTERIES.x
    )
    formulas = [
        "ce ~ p + x + z",
        "ce ~ z + p + x",
        "ce ~ 0 + chance + high + z",
        "ce ~ chance + high + z - 1",
    ]
    assert len({mdl.DualTheory.from_formula(f, data, sigma=0.1).fit().llf for f in formulas}) == 1
    with pytest.warns(mdl.DataWarning, match="'z' fills DualTheory's 'x'"):
        mdl.DualTheory.from_formula("ce ~ chance + z + high", data)


def test_formulas_see_the_callers_functions_but_not_its_arrays(time_data):
    per_year, days = 365, np.arange(len(time_data))

    def scaled(years):
        return years * per_year

    models = mdl.candidates("discounting", "weight ~ I(scaled(delay) / per_year)", time_data)
    assert models["Exponential"].fit().params["delta"] == pytest.approx(0.13999, abs=1e-5)
    for formula in ("weight ~ days", "weight ~ I(days / 365)", "weight ~ per_year"):
        with pytest.raises(mdl.DataError, match="Unknown column"):
            mdl.Exponential.from_formula(formula, time_data)
    assert len(days) == len(time_data)


def test_frequencies_equal_repeated_rows(time_data):
    counts = np.arange(len(time_data)) % 4
    weighted = mdl.Hyperbolic.from_formula(FORMULA, time_data.assign(n=counts), freq_weights="n")
    repeated = mdl.Hyperbolic.from_formula(FORMULA, time_data.loc[time_data.index.repeat(counts)])
    first, second = (mdl.compare([model]).table for model in (weighted, repeated))
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)
    first, second = (model.fit(cov_type="HC1").bse for model in (weighted, repeated))
    pd.testing.assert_series_equal(first, second, rtol=1e-5)


def test_subset(time_data):
    mask = time_data.subject < 20
    for subset in (mask, mask.to_numpy(), time_data.index[mask]):
        assert mdl.Exponential.from_formula(FORMULA, time_data, subset=subset).nobs == mask.sum()
    with pytest.raises(mdl.DataError, match="mask"):
        mdl.Exponential.from_formula(FORMULA, time_data, subset=mask.astype(int))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("weight", "n/a?", r"'weight', row 5 \('n/a\?'\).*text"),
        ("weight", np.inf, "'weight', row 5.*infinite"),
        ("delay", "-inf", "'delay', row 5.*infinite"),
        ("delay", -1, r"'delay', row 5 \(-1\).*negative"),
        ("delay", pd.Timestamp("2020-01-01"), "'delay', row 5"),
    ],
)
def test_a_bad_cell_is_named(column, value, message, time_data):
    data = time_data.astype(object)
    data.loc[5, column] = value
    with pytest.raises(mdl.DataError, match=message):
        mdl.Exponential.from_formula(FORMULA, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigmas": 1}, "Unknown option.*Did you mean 'sigma'"),
        ({"fixed": {"alfa": 1}}, "Unknown parameter in fixed.*Did you mean 'alpha'"),
        ({"bounds": {"alpha": (2, 1)}}, "alpha are inverted"),
        ({"bounds": {"alpha": 2}}, "must be a pair"),
        ({"fixed": {"alpha": -1}}, "alpha is fixed at -1, outside"),
        ({"fixed": {"alpha": np.nan}}, "must be a number"),
        ({"tied": {"alpha": "gamma", "gamma": "alpha"}}, "circle"),
        ({"tied": {"alpha": "gamma"}, "fixed": {"alpha": 1}}, "both fixed and tied"),
        ({"ordered": [("alpha", "gamma", "alpha")]}, "circle"),
        ({"ordered": ("alpha", "gamma")}, "list of chains"),
        ({"ordered": [("alpha", "gamma")], "fixed": {"alpha": 2, "gamma": 1}}, "ordered puts"),
        ({"sigma": (1, 0.1)}, "inverted"),
        ({"sigma": -1}, "positive"),
        ({"sigma": "auto"}, "saturated"),
        ({"steps": 2.5}, "whole number"),
        ({"missing": "skip"}, "drop"),
        ({"freq_weights": "weight"}, "whole number"),
        ({"freq_weights": [1, 2]}, "has 2 values"),
    ],
)
def test_a_bad_option_is_named(options, message, time_data):
    with pytest.raises(mdl.DataError, match=message):
        mdl.Hyperbolic.from_formula(FORMULA, time_data, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("weight ~ dealy", "Did you mean 'delay'"),
        ("weight ~ delay + subject", "takes these design columns"),
        ("weight ~ delay / 12", "write I"),
        ("weight ~ C(subject)", "no dummy coding"),
        ("weight ~ del", r'Q\("del"\)'),
        ("weight ~ np.log(delay - 1)", "undefined here"),
        ("weight delay", "A formula looks like"),
        ("weight ~ (delay", "cannot be read"),
    ],
)
def test_a_bad_formula_is_explained(formula, message, time_data):
    with pytest.raises(mdl.DataError, match=message):
        mdl.Exponential.from_formula(formula, time_data)


def test_bad_lotteries():
    with pytest.raises(mdl.DataError, match="'p'.*percentages.*order of the terms"):
        mdl.DualTheory(None, LOTTERIES * [100, 1, 1])
    with pytest.raises(mdl.DataError, match="x is equal to z"):
        mdl.DualTheory(None, LOTTERIES.assign(z=0.5))
    with pytest.raises(mdl.DataError, match="wealth negative.*endowment"):
        mdl.ExpectedUtility(None, LOTTERIES * [1, -1, -1])


def test_too_few_rows(time_data):
    with pytest.raises(mdl.DataError, match="too few rows: 2 for 3 parameters"):
        mdl.Hyperbolic.from_formula(FORMULA, time_data.head(2)).fit()
    with pytest.raises(mdl.DataError, match="too few rows"):
        mdl.Hyperbolic.from_formula(FORMULA, time_data.head(0))


def test_a_few_outcomes_may_leave_their_range_but_many_bring_a_warning(time_data):
    time_data.loc[:10, "weight"] = 1.05
    assert mdl.Exponential.from_formula(FORMULA, time_data).nobs == 402
    with pytest.warns(mdl.DataWarning, match="units"):
        model = mdl.Exponential.from_formula("I(100 * weight) ~ delay", time_data)
    assert np.isfinite(model.fit().description_length())


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda t, r: r ** (t / t.max()), "looks across the data's rows"),
        (lambda t, r: r.max() ** t, "mixes the rows of its parameters"),
        (lambda t, r: t if r > 0.5 else -t, "np.where"),
        (lambda t, q: q * t, "asks for 'q'"),
        (lambda t, r: None, "must return real numbers"),
        (lambda t, r: np.nan * r * t, "NaN or infinite"),
    ],
)
def test_a_faulty_mean_is_refused(mean, message):
    with pytest.raises(mdl.MDLError, match=message):
        theory(mean, ("r", 0, 1))(np.full(10, 0.5), DELAYS, sigma=0.1).fit()


def test_one_code_for_a_missing_value_brings_a_warning():
    data = mdl.datasets.synthetic_time_weights()
    data.loc[3, "weight"] = -99
    with pytest.warns(mdl.DataWarning, match="-99 against"):
        mdl.Mazur.from_formula("weight ~ delay", data)


def test_two_columns_of_clusters_are_refused():
    model = mdl.Mazur.from_formula("weight ~ delay", mdl.datasets.synthetic_time_weights())
    with pytest.raises(mdl.DataError, match="one-way"):
        model.fit(cov_type="cluster", cov_kwds={"groups": ["subject", "delay"]})
