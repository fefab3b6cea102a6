"""A clean file comes back as it was written. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdlmodels as mdl
from tests.io.test_reading import from_text

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.DataWarning")

NAMES = ["id", "total", "delay (days)", "player.payoff", "a, b", "two\nlines", "größe", "Q1_2", "n"]
LABELS = ["none", "None", "NA", "Max", "SE", "MU1", "Ann Lee", "Köln, Süd", 'a "b"', "x;y", "1_2"]
CELLS = [
    st.sampled_from(LABELS),
    st.sampled_from(["007", "010", "0042"]),
    st.sampled_from(["1,2", "1,10", "1,1", "2,4"]),
    st.sampled_from(["192.168.100.200", "10.0.0.1"]),
    st.integers(0, 6),
    st.integers(10**14, 10**15 - 1),
    st.integers(-(10**6), 10**6).map(lambda number: number / 1000),
    st.sampled_from([0.5, 1.125, 850.0, np.nan]),
    st.booleans(),
]


@st.composite
def tables(draw):
    rows = draw(st.integers(1, 9))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    kinds = [draw(st.sampled_from(CELLS)) for _ in names]
    columns = [draw(st.lists(kind, min_size=rows, max_size=rows)) for kind in kinds]
    # A row with nothing in it is an empty line.
    table = pd.DataFrame(dict(zip(names, columns, strict=True))).dropna(how="all")
    return table.reset_index(drop=True)


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(table=tables().filter(len))
def test_what_pandas_writes_comes_back_equal(kind, table, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / f"data.{kind.replace('excel', 'xlsx')}"
    getattr(table, f"to_{kind}")(path, index=False)
    found = mdl.read_data(path).reset_index(drop=True)
    # A workbook does not tell 850.0 from 850.
    pd.testing.assert_frame_equal(found, table, check_dtype=kind != "excel", check_exact=True)


@pytest.mark.parametrize("missing", ["", "NaN", "NA"])
def test_long_ids_keep_their_digits_beside_a_missing_one(missing, tmp_path):
    ids = [10**18 + 1, 10**18 + 2]
    text = f"id,y\n{ids[0]},1\n{missing},5\n{ids[1]},2\n"
    for options in ({}, {"columns": ["id", "y"]}, {"labels": "id"}):
        assert from_text(text, tmp_path, **options).id.dropna().tolist() == ids


def test_parquet_keeps_its_types(tmp_path):
    table = pd.DataFrame(
        {
            "id": pd.array([10**17 + 1, None], "Int64"),
            "paid": pd.date_range("2020-01-01", periods=2, tz="UTC"),
            "level": pd.Categorical(["low", "high"], ["low", "high"], ordered=True),
            "share": np.float32([0.1, 0.2]),
            "code": ["1", "2"],
        },
        index=[1, 2],
    )
    table.to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(mdl.read_data(tmp_path / "data.parquet"), table)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"","y","t"\n"1","none",1\n"2",NA,2\n', ["none", "missing"]),
        ("id,y\nAnn,0.5\nBo,0.25\nSubject 3,\nSubject 4,\n", [0.5, 0.25, "missing", "missing"]),
        ("t,y\n1,30\n2,60\n3,90\n6,180\n", [30, 60, 90, 180]),
        ("id,y\nAnn,1\nBo,2\nCy,3\nMax,6\n", [1, 2, 3, 6]),
        ('y,ip,ip\n12.513,"1,2",1.2.3.4\n7.257,3,1.2.3.5\n', [12.513, 7.257]),
        ("id;y;weight, kg\na;1,5;70,5\nb;2;80,1\n", [1.5, 2]),
        ('"id","y"\n"NA","a"\n"S2",NA\n"x,NA,y","NA"\n', ["a", "missing", "NA"]),
        ("id;y\nS1;1,2\nS2;1,2,5\nS3;3\n", ["1,2", "1,2,5", "3"]),
        ("id,y,z\nS1,other,5+\nS2,3,2\nS3,4,0\n", ["other", "3", "4"]),
        ("y,t\ninf,1\n0.2,2\n", [np.inf, 0.2]),
        ("s\t1\tsession\tSubject\ty\ns\t1\tsession\t1\t5\n", [5]),
    ],
)
def test_exports_that_only_look_untidy(text, expected, tmp_path):
    for columns in (None, ["y"]):
        assert (
            from_text(text, tmp_path, columns).y.astype(object).fillna("missing").tolist()
            == expected
        )


def test_spellings_that_could_merge_or_mislead(tmp_path):
    assert from_text("id,y\n1.0,1\n1,2\n", tmp_path, labels="id").id.tolist() == ["1.0", "1"]
    assert from_text("pay\nNone\n5\n", tmp_path, labels="pay").pay.tolist() == ["None", "5"]
    assert list(from_text("reaction time\n512\n730\n", tmp_path)) == ["reaction time"]
    assert from_text("id,y\n10,1\n9,2\n", tmp_path, labels="id").id.tolist() == [10, 9]
    assert from_text("id;y\na;12,5\nb;12,50\n", tmp_path, "y").y.tolist() == [12.5, 12.5]
    assert len(from_text("id,y,z\na,quit,quit\nb,1,2\nc,2,3\nd,3,5\n", tmp_path)) == 4
    with pytest.raises(mdl.DataError, match="decimals or thousands"):
        from_text("id;y\na;07\nb;1.120\nc;850\n", tmp_path, "y")
