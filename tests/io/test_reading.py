"""Files as people have them. Those in fixtures/files hold the same synthetic data in many ways."""

import subprocess
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mdlmodels as mdl
from tests.cli.test_cli import CLEAN, DATA, GERMAN
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::mdlmodels.DataWarning")
FILES = ROOT / "tests" / "fixtures" / "files"


def read(path, **options):
    """By the names asked for and without any, which must come to the same."""
    found = mdl.read_data(path, ["weight", "delay"], labels=["subject", "town"], **options)
    whole = mdl.read_data(path, **options).rename(columns=str.lower)
    pd.testing.assert_frame_equal(whole[list(found)], found, check_dtype=False)
    return found.reset_index(drop=True)[list(DATA)]


def from_text(text, tmp_path, *arguments, **options):
    (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
    return mdl.read_data(path, *arguments, **options)


VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": DATA.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": GERMAN.encode("cp1252"),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=",").encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "title": f"Study 1: weight by delay, by subject and town\n\n,,,\n{CLEAN}".encode(),
    "blank rows": CLEAN.replace("\n3,", "\n\n,,,\n3,").encode(),
    "names": CLEAN.replace("subject,delay,weight", " Subject , DELAY,Weight\u00a0").encode(),
    "trailing separators": CLEAN.replace("\n", ",,\n").encode(),
    "two files joined": (
        CLEAN[: CLEAN.index("\n4,") + 1] + CLEAN[: CLEAN.index("\n")] + CLEAN[CLEAN.index("\n4,") :]
    ).encode(),
    "headings above": f"Who,,What,How\n{CLEAN}```\n".encode(),
    "with an index": DATA.to_csv().encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_files_as_people_have_them(name, tmp_path):
    (tmp_path / "data.csv").write_bytes(VARIANTS[name])
    pd.testing.assert_frame_equal(
        read(tmp_path / "data.csv"), DATA, check_dtype=False, check_exact=True
    )


def test_excel_and_stata(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"About": ["weights"]}).to_excel(book, sheet_name="Notes")
        DATA.to_excel(book, sheet_name="Wave 1", startrow=2, startcol=1, index=False)
    DATA.astype({"weight": "float32"}).to_stata(tmp_path / "data.dta", version=118)
    for name in ("data.xlsx", "data.dta"):
        pd.testing.assert_frame_equal(
            read(tmp_path / name), DATA, check_dtype=False, check_exact=True
        )
    with pd.ExcelWriter(tmp_path / "data.xlsx", mode="a") as book:
        DATA.head(6).to_excel(book, sheet_name="Wave 2", index=False)
    with pytest.raises(mdl.DataError, match="Wave 1, Wave 2.*sheet="):
        read(tmp_path / "data.xlsx")
    assert len(read(tmp_path / "data.xlsx", sheet="Wave 2")) == 6


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("a;b\n1.250;0,5\n", ",", 1250),
        ("a;b\n1.250;0.5\n", ".", 1.25),
        ("a,b\n1.250,1\n", None, 1.25),
        ('a,b\n"1,250.5",1\n', None, 1250.5),
        ("a;b\n1 250,5;1\n", None, 1250.5),
        ("a;b\n1,250;1\n", ",", 1.25),
        ("a;b\n1,250;1\n", None, "may have decimals or thousands"),
        ("a;b\n1.250;1\n", None, "may have decimals or thousands"),
        ("a;b\n1,5;1\n2.5;1\n", None, "mixes decimal marks"),
        ("a,b\n1,5,1\n", None, "more fields"),
        ("a,A ,b\n1,2,3\n", None, 1),
        ("a,a,b\n1,2,3\n", None, "2 columns named"),
        ("id,a,b\n1,2,3\nTotal,2,3\n", None, "looks like a summary"),
    ],
)
def test_ambiguity_is_resolved_by_evidence_or_named(text, decimal, expected, tmp_path):
    (path := tmp_path / "data.csv").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(mdl.DataError, match=expected):
            mdl.read_data(path, ["a", "b"], decimal=decimal)
    else:
        assert mdl.read_data(path, ["a", "b"], decimal=decimal).a.item() == expected


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("choices-dollar-sign.csv", "without the $"),
        ("choices-euro-sign.csv", "without the €"),
        ("excel-97.xls", ""),
        ("footer-unlabelled.csv", "Skipped row 38, as a summary"),
        ("merged-subject-cells.xlsx", "merged cells"),
        ("percent-sign.csv", "divided by 100"),
        ("qualtrics.csv", "rows 2, 3, as part of the header"),
        ("spss.sav", ""),
        ("table.parquet", ""),
        ("units-row.csv", "row 2, as part of the header"),
        ("ztree.xls", "skipped globals"),
        ("labels-inner-no-break-space.csv", "only in their spaces"),
    ],
)
def test_exports_give_the_clean_table_and_say_how(name, said, is_named):
    clean = pd.read_csv(FILES / ("clean-choices.csv" if "choices" in name else "clean.csv"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mdl.DataWarning)
        found = mdl.read_data(FILES / name, list(clean)[1:] if is_named else None, labels="subject")
    for text in (
        " ".join(found.attrs.get("read_notes", ())),
        "".join(str(w.message) for w in caught),
    ):
        assert said in text and bool(said) == bool(text)
    found = found.sort_values("subject", kind="stable")
    assert (pd.factorize(found.subject)[0] == pd.factorize(clean.subject)[0]).all()
    assert (found[list(clean)[1:]].to_numpy() == clean.iloc[:, 1:].to_numpy()).all()


@pytest.mark.parametrize(
    ("name", "message", "remedy"),
    [
        ("choices-thousands-point-tab.tsv", "decimals or thousands", {"decimal": ","}),
        ("choices-thousands-point-text-cells.xlsx", "decimals or thousands", {"decimal": ","}),
        ("thousands-point-semicolon-decimal-points.csv", "row 7: '1.120' may have", None),
        ("footer-overall-mean.csv", "Row 38 looks like a summary", {"summaries": "drop"}),
        ("wide.csv", "look wide", None),
    ],
)
def test_what_cannot_be_settled_is_named(name, message, remedy):
    clean = pd.read_csv(FILES / ("clean-choices.csv" if "choices" in name else "clean.csv"))
    with pytest.raises(mdl.DataError, match=message):
        mdl.read_data(FILES / name, list(clean)[1:])
    if remedy:
        found = mdl.read_data(FILES / name, list(clean)[1:], **remedy)
        assert (found.to_numpy() == clean.iloc[:, 1:].to_numpy()).all()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("0.125|1.250|2.375", [0.125, 1.25, 2.375]),
        ("1.234|2.345", [1.234, 2.345]),
        ("1|1.125|2", [1, 1.125, 2]),
        ("1500|1.125", [1500, 1.125]),
        ("850|1.125", "thousands"),
        ("1.100|2.500", "thousands"),
        ("-$5|($1,200.50)|$ 3|US$4", "mixes units"),
        ("-$5|($1,200.50)|$ 3", [-5, -1200.5, 3]),
        ("5,- €|1 200,50 €|0", [5, 1200.5, 0]),
        ("CHF 1'200.50|CHF 3", [1200.5, 3]),
        ("7%|12.5 %|0", [0.07, 0.125, 0]),
        ("7%|0.12", "mixes units"),
        ("£5|$5", "mixes units"),
    ],
)
def test_marks_and_units(cells, expected, tmp_path):
    text = "id\ta\n" + "".join(f"s\t{cell}\n" for cell in cells.split("|"))
    if isinstance(expected, str):
        with pytest.raises(mdl.DataError, match=expected):
            from_text(text, tmp_path, "a")
        assert from_text(text, tmp_path).a.tolist() == cells.split("|")
    else:
        assert from_text(text, tmp_path).a.tolist() == expected


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (".", ","), ("\u202f", ","), ("'", ".")]),
    st.sampled_from(["{}", "{} €", "${}"]),
    st.sampled_from([0, 2]),
)
def test_a_number_is_never_misread_in_silence(tmp_path_factory, cents, marks, form, places):
    values = [amount / 10**places for amount in cents]
    table = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = (f"s;{form.format(f'{value:,.{places}f}'.translate(table))}\n" for value in values)
    try:
        found = from_text("id;a\n" + "".join(rows), tmp_path_factory.mktemp("numbers"), "a")
    except mdl.DataError as error:
        assert not places and "decimals or thousands" in str(error)
    else:
        is_told = not places and "read as" in str(found.attrs)
        assert found.a.tolist() == values or is_told


def with_subtotals():
    parts = [
        rows.to_csv(header=False, index=False)
        + f"{key} Total,{rows.delay.sum()},{rows.weight.sum()},\n"
        for key, rows in DATA.groupby("subject")
    ]
    return CLEAN.partition("\n")[0] + "\n" + "".join(parts)


MEANS = f"{DATA.delay.mean():.2f},{DATA.weight.mean():.3f}"


@pytest.mark.parametrize("text", [f"{CLEAN}Mittelwert,{MEANS},\n", with_subtotals()], ids=range(2))
def test_named_summaries_are_refused(text, tmp_path):
    with pytest.raises(mdl.DataError, match="looks like a summary"):
        from_text(text, tmp_path, ["delay", "weight"])
    assert from_text(text, tmp_path, summaries="drop").weight.tolist() == DATA.weight.tolist()
    assert len(from_text(text, tmp_path, summaries="keep")) > len(DATA)


@pytest.mark.parametrize(
    "footer",
    [f"\n,{MEANS},\nSD,3.1,0.2,\nMax,10,1,\n", f",,{DATA.weight.sum():.2f},\n", "Source: ours\n"],
)
def test_a_footer_with_no_subject_is_set_aside_unless_kept(footer, tmp_path):
    with pytest.warns(mdl.DataWarning, match="Skipped row.*keeps such rows"):
        assert from_text(CLEAN + footer, tmp_path).weight.tolist() == DATA.weight.tolist()
    assert len(from_text(CLEAN + footer, tmp_path, keep_rows=True)) > len(DATA)


def test_data_that_only_resemble_a_summary_or_a_header_are_kept(tmp_path):
    text = "name,rule,y\nAnn,mean,refused\nAnn,mean,0.2\nBo,fixed,0.3\nCy,fixed,0.9\nMax,mean,0.5\n"
    assert from_text(text, tmp_path).y.tolist() == ["refused", "0.2", "0.3", "0.9", "0.5"]


def test_footnotes_codes_and_sessions(tmp_path):
    found = from_text("id,y\n007,1\n7,2\n\nSource: our own study\n", tmp_path)
    assert found.id.tolist() == ["007", "7"] and "row 5" in found.attrs["read_notes"][0]
    rows = ("Period\tSubject\ty", "1\t1\t-", "1\t2\t3")
    block = "".join(f"{{0}}\t1\tsubjects\t{row}\n" for row in rows)
    found = from_text(block.format("a") + block.format("b"), tmp_path)
    assert found.Subject.tolist() == ["a-1", "a-2", "b-1", "b-2"] and found.y.sum() == 6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_small_files_cost_little_memory(tmp_path):
    book = openpyxl.load_workbook(FILES / "merged-subject-cells.xlsx")
    book.active["XFD1"] = book.active["A1048576"] = "x"
    book.active.merged_cells.add("H50:XFD1000000")
    book.save(tmp_path / "stray.xlsx")
    zeros = pyarrow.table({"a": np.zeros(2_000_000)})
    with pyarrow.parquet.ParquetWriter(tmp_path / "long.parquet", zeros.schema) as writer:
        for _ in range(40):
            writer.write_table(zeros)
    texts = pyarrow.DictionaryArray.from_arrays(np.zeros(40_000, "i4"), ["x" * 50_000])
    options = {"store_schema": False, "write_statistics": False}
    pyarrow.parquet.write_table(pyarrow.table({"a": texts}), tmp_path / "text.parquet", **options)
    script = """
import resource, sys, warnings, mdlmodels as mdl
warnings.simplefilter("ignore")
resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000, 1_500_000_000))
for path in sys.argv[1:]:
    try:
        print(len(mdl.read_data(path)))
    except mdl.MDLError as error:
        print("limit of 500 MB" in str(error))
"""
    paths = [FILES / "stray-filled-cell.xlsx", *sorted(tmp_path.iterdir())]
    assert all(path.stat().st_size < 1_000_000 for path in paths)
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert done.stdout.split() == ["36", "True", "36", "40000"], done.stderr[-800:]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n0,5\n0,7\n0,9\n", [0.5, 0.7, 0.9]),
        ("Study A, Berlin, 2020\nid,t,y\n1,1,0.5\n1,2,0.7\n2,1,0.9\n", [0.5, 0.7, 0.9]),
        ("id,t,y\na,1,0.5\na,2,0.7\nNote: pilot, not paid\nTotal\n", [0.5, 0.7]),
        ("y,t\n9007199254740993,1\n9007199254740992,2\n", [9007199254740993, 9007199254740992]),
    ],
)
def test_whole_files_without_names(text, expected, tmp_path):
    assert from_text(text, tmp_path).y.tolist() == expected


@pytest.mark.parametrize("row", [",1,0.5,", "Total,1,0.5,", f"Keskiarvo,{MEANS},"])
def test_one_sign_of_a_summary_earns_only_a_warning(row, tmp_path):
    with pytest.warns(mdl.DataWarning, match="Kept row 38"):
        assert len(from_text(f"{CLEAN}{row}\n", tmp_path, summaries="drop")) == 37


@pytest.mark.parametrize(
    "name", ["choices-thousands-point-tab.tsv", "choices-thousands-point-text-cells.xlsx"]
)
def test_two_readings_are_refused_once_a_model_uses_them(name):
    data = mdl.read_data(FILES / name)
    with pytest.raises(mdl.DataError, match="decimals or thousands"):
        mdl.candidates("intertemporal-choice", "second ~ x1 + t1 + x2 + t2", data)
