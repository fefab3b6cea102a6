"""Tables of other libraries are read by name, and formulas as the user meant them."""

from collections import namedtuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mdlmodels as mdl
from tests.support import DELAYS, free, theory

Plane = theory(lambda u, v, a, b: a * u + b * v, *free("a b"), design=("u", "v"))
rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.normal(size=(30, 3)), columns=["v", "y", "u"]).assign(
    y=lambda d: d.y + 2 * d.u - d.v
)
TABLES = {
    "dicts": lambda frame: frame.to_dict("records"),
    "records": lambda frame: frame.to_records(index=False),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "named tuples": lambda frame: [namedtuple("Row", frame)(*row) for row in frame.to_numpy()],
}


def slopes(y, *columns):
    return np.linalg.lstsq(np.column_stack(columns), y, rcond=None)[0]


@pytest.mark.parametrize("kind", TABLES)
def test_tables_are_read_by_name(kind):
    table, expected = TABLES[kind], slopes(DATA.y, DATA.u, DATA.v)
    design = table(DATA[["v", "u"]])
    for model in (Plane.from_formula("y ~ u + v", table(DATA)), Plane(DATA.y, design)):
        results = model.fit()
        assert_allclose(results.params.iloc[:2], expected, rtol=1e-6)
        assert_allclose(results.predict(design), DATA[["u", "v"]] @ expected, atol=1e-6)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(1 * (v > 0))", lambda v: v > 0),
        ("np.where(v > 0, 2, 1)", lambda v: 1 + (v > 0)),
        ("I(1 * (Q('v') != 0))", lambda v: v != 0),
        ("np.clip(v, 0, 1)", lambda v: np.clip(v, 0, 1)),
        ("center(v)", lambda v: v - v.mean()),
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_a_missing_value_inside_an_expression_drops_its_row(term, column, dtype):
    data, rest = DATA.assign(v=DATA.v.mask(DATA.index < 4).astype(dtype)), DATA.iloc[4:]
    before = data.copy()
    results = Plane.from_formula(f"y ~ u + {term}", data).fit()
    assert results.nobs == 26
    assert_allclose(results.params.iloc[:2], slopes(rest.y, rest.u, column(rest.v)), rtol=1e-5)
    assert np.isnan(results.predict(data.head(6))).tolist() == [True] * 4 + [False] * 2
    pd.testing.assert_frame_equal(data, before)


def test_a_missing_value_that_the_formula_fills_keeps_its_row():
    data = DATA.assign(v=DATA.v.mask(DATA.index < 4))
    assert Plane.from_formula("y ~ u + I(v.fillna(0))", data).fit().nobs == 30


def test_a_formula_uses_the_callers_lists_and_functions():
    data, treated = DATA.assign(id=np.arange(30) % 5), [1, 3]

    def doubled(values):
        return 2 * values

    expected = slopes(data.y, doubled(data.u), data.id.isin(treated))
    for term in ("I(1 * id.isin(treated))", "I(1 * np.isin(id, treated))"):
        results = Plane.from_formula(f"y ~ doubled(u) + {term}", data).fit()
        assert_allclose(results.params.iloc[:2], expected, rtol=1e-5)
        assert_allclose(results.predict(data.head(4)), results.predict()[:4])


def test_a_lottery_within_an_expression():
    with pytest.raises(mdl.DataError, match="must be a term by itself"):
        mdl.ExpectedValue.from_formula("~ I(2 * lottery(1, t))", DELAYS)
