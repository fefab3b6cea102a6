import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from mdlmodels.cli import main
from tests.fixtures.surface import headers
from tests.support import (
    MIRRORED,
    REAL_DATA,
    intertemporal_design,
    lottery_pairs,
    lottery_term,
    many_outcomes,
    real_data,
    theory,
)
from tests.test_released_surface import assert_kept, broken_columns

DATA = (
    mdl.datasets.synthetic_time_weights()
    .head(36)
    .round(4)
    .assign(town=["Zürich", "Köln, Süd"] * 18)
)
CLEAN = DATA.to_csv(index=False)
GERMAN = DATA.to_csv(index=False, sep=";", decimal=",")
TIME = ["--family", "discounting", "--formula", "weight ~ delay"]


def run(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def test_the_example_is_labelled_synthetic(capsys):
    status, out, err = run(capsys, "compare")
    assert (status, err) == (0, "") and "(synthetic)" in out and "-46.510*" in out


def test_the_main_job_on_real_data(capsys, tmp_path):
    real_data("dehart")
    options = [
        "--formula",
        "prop_indiff ~ delay_months",
        "--groups",
        "subject",
        "--out",
        tmp_path / "table.csv",
    ]
    status, _, err = run(
        capsys,
        "compare",
        REAL_DATA / "dehart2020_indifference.csv",
        "--family",
        "discounting",
        *options,
    )
    table = pd.read_csv(tmp_path / "table.csv")
    assert (status, err) == (0, "")
    assert table.llf.tolist() == pytest.approx([-122.979, -66.514, -65.183], abs=0.001)
    assert table.comp.tolist() == pytest.approx([5.4953, 6.6137, 6.9989], abs=0.002)


def test_a_file_gives_what_the_library_gives(capsys, tmp_path):
    (tmp_path / "data.csv").write_text(GERMAN, encoding="utf-16")
    models = mdl.candidates("discounting", "weight ~ delay", DATA, steps=50)
    for flags, result in (
        (["--groups", "subject", "--folds", 3], mdl.compare(models, groups="subject", folds=3)),
        (["--by", "subject"], mdl.classify(models, "subject")),
    ):
        out = run(capsys, "compare", tmp_path / "data.csv", *TIME, "--steps", 50, *flags)[1]
        assert out.splitlines()[:8] == str(result).splitlines()[:8]


FAMILIES = {
    "risk": (
        MIRRORED.head(10).assign(ce=lambda d: d.z + d.p**2 * (d.x - d.z) + 0.01),
        "ce ~ p + x + z",
        ["--steps", 20],
        "delta,gamma",
    ),
    "social": (mdl.datasets.miettinen2020(), "strategy ~ 1", [], "0.177*"),
    "intertemporal-choice": (
        intertemporal_design(3).iloc[[0, 1, 2] * 3].assign(t2=[1, 4, 12] * 3, y=list("aaaabbbbb")),
        "y ~ x1 + t1 + x2 + t2",
        ["--alternatives", "a", "b", "--method", "nml"],
        "NML",
    ),
    "lottery-choice": (
        lottery_pairs(4, low=0).assign(y=[1, 2, 2, 1]),
        "y ~ p1 + x1 + z1 + p2 + x2 + z2",
        ["--alternatives", 1, 2, "--method", "nml"],
        "alpha=beta",
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_with_a_report(family, capsys, tmp_path):
    data, formula, flags, expected = FAMILIES[family]
    data.to_csv(tmp_path / "data.csv", index=False)
    flags = [*flags, "--folds", 0, "--out", tmp_path / "report.html"]
    status, out, err = run(
        capsys, "compare", tmp_path / "data.csv", "--family", family, "--formula", formula, *flags
    )
    assert (status, err) == (0, "") and expected in out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") >= 2 and "<table>" in page


@pytest.mark.parametrize(
    ("suffix", "mark"), [("tex", r"\toprule"), ("md", "| model |"), ("csv", "model,k,llf")]
)
def test_out(suffix, mark, capsys, tmp_path):
    run(capsys, "compare", "--folds", 0, "--out", tmp_path / f"table.{suffix}")
    text = (tmp_path / f"table.{suffix}").read_text()
    assert mark in text and "synthetic" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *TIME], "absent.csv: No such file"),
        (["data.csv"], "needs --family and --formula"),
        (["data.csv", *TIME, "--groups", "subjct"], "Did you mean 'subject'"),
        (["data.csv", *TIME[:3], "weight ~ town"], "'town', rows 2 ('Zürich')"),
        (["data.csv", *TIME, "--out", "data.csv"], "would overwrite the data"),
        (["data.csv", *TIME, "--out", "table.pdf"], "must end in"),
        (["data.csv", *TIME, "--folds", 99, "--out", "old.md"], "--folds 0"),
        (["data.csv", *TIME, "--weighting", "prelec"], "does not apply"),
        (["huge.csv", *TIME], "limit of 500 MB"),
        (["broken.xlsx", *TIME], "not a workbook"),
    ],
)
def test_errors_are_one_line_and_change_nothing(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "data.csv": CLEAN.encode(),
        "old.md": b"precious",
        "broken.xlsx": b"PK\x03\x04 and no more",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with open("huge.csv", "wb") as stream:
        stream.truncate(501_000_000)
    status, out, err = run(capsys, "compare", *arguments)
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err
    assert all((tmp_path / name).read_bytes() == content for name, content in files.items())


def test_help_does_not_import_statsmodels():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mdlmodels", "compare", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--family" in done.stdout and "argparse" in done.stderr
    assert "statsmodels" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.slow
def test_replicate(capsys, tmp_path):
    status, out, err = run(capsys, "replicate", "--quick", "--out", str(tmp_path / "tables.csv"))
    assert (status, err) == (0, "")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert any(row.startswith("Hyperbolic 53.85 53.85 7.342 7.31") for row in rows)
    assert any(row.startswith("DCC 0.125 0.125 0.127 0.125") for row in rows)
    assert all(title in out for title in ("lottery designs", "FIA against the NML", "1/log(gamma)"))
    written = headers("mdlmodels replicate", (tmp_path / "tables.csv").read_text(encoding="utf-8"))
    assert_kept("replicate", broken_columns, written)


def test_lotteries_intervals_and_censoring_from_files(tmp_path, capsys):
    path, term = tmp_path / "data.csv", lottery_term("a")
    data = many_outcomes(12).assign(y=[0, 1] * 6, t=range(12), w=np.linspace(1, 0.2, 12))
    data.assign(low=[0.5, -np.inf] * 6, high=[np.inf, 0.5] * 6).to_csv(path, index=False)
    runs = {
        (
            "discounting",
            "w ~ t",
            "--censored",
            "none",
            "1",
            "--sigma",
            "0.1",
        ): "censored above at 1",
        (
            "discounting",
            "interval(low, high) ~ t",
            "--cuts",
            "0.5",
            "--sigma",
            "0.3",
        ): "1 given as --cuts",
    }
    for (family, formula, *flags), words in runs.items():
        assert (
            main(
                [
                    "compare",
                    str(path),
                    "--family",
                    family,
                    "--formula",
                    formula,
                    "--folds",
                    "0",
                    *flags,
                ]
            )
            == 0
        )
        assert words in " ".join(capsys.readouterr().out.split())
    flags = ["--utility", "crra", "--contextual", "--noise", "probit", "--lapse"]
    built = {}
    with mock.patch(
        "mdlmodels.cli._compare.compare",
        side_effect=lambda models, **_: (
            built.update(models) or mdl.compare({"EV": models["EV"]}, folds=None)
        ),
    ):
        formula = f"y ~ {term} + {lottery_term('b')}"
        assert (
            main(["compare", str(path), "--family", "lottery-choice", "--formula", formula, *flags])
            == 0
        )
    expected = mdl.LotteryChoice.from_formula(
        formula,
        data,
        utility="crra",
        contextual=True,
        noise="probit",
        lapse=True,
        fixed={"delta": 1, "gamma": 1},
    )
    assert built["r"].loglike([0.5, 2, 0.1]) == pytest.approx(expected.loglike([0.5, 2, 0.1]))


THEORY = """
import numpy as np
import mdlmodels as mdl

class Power(mdl.NormalModel):
    design = ("t",)
    parameters = (mdl.Parameter("r", 0, np.inf),)

    def mean(self, t, r):
        return (1 + t) ** -r

class Faulty(Power):
    def mean(self, t, r):
        return undefined
"""


def test_a_theory_of_ones_own(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "theory.py").write_text(THEORY)
    (tmp_path / "data.csv").write_text(CLEAN)
    run(capsys, "compare", "data.csv", *TIME, "--model", "theory.py:Power", "--out", "t.csv")
    own = theory(lambda t, r: (1 + t) ** -r, ("r", 0, np.inf)).from_formula("weight ~ delay", DATA)
    table = pd.read_csv("t.csv", index_col=0)
    assert len(table) == 4 and table.mdl["Power"] == pytest.approx(own.fit().description_length())
    for given, message in (
        ("theory.py:Powr", "Did you mean 'Power'"),
        ("theory.py", "as in theory.py:Power"),
        ("absent.py:Power", "No such file"),
        ("theory.py:Faulty", "theory.py, line 14: NameError"),
    ):
        status, _, err = run(capsys, "compare", "data.csv", *TIME[2:], "--model", given)
        assert (status, err.count("\n")) == (1, 1) and message in err


def test_the_table_of_subjects(capsys, tmp_path):
    (path := tmp_path / "data.csv").write_text(CLEAN)
    flags = ["--steps", 50, "--by", "subject", "--folds", 0, "--out", tmp_path / "t.csv"]
    assert "Estimates by group" in run(capsys, "compare", path, *TIME, *flags)[1]
    table = pd.read_csv(tmp_path / "t.csv", index_col="subject")
    rows = DATA[DATA.subject == 2]
    alone = mdl.compare(mdl.candidates("discounting", "weight ~ delay", rows, steps=50), folds=None)
    assert len(table) == 6 and [table.selected_mdl[2]] == alone.selected["mdl"]
    assert table["Exponential:delta"][2] == pytest.approx(
        alone.results["Exponential"].params.delta, rel=1e-3
    )


def test_the_report_can_be_sent_on(capsys, tmp_path):
    path = tmp_path / "<i>.csv"
    path.write_text(CLEAN + "7,1,-99,x\n")
    run(capsys, "compare", path, *TIME, "--folds", 0, "--out", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    parts = ("MDL selects", "weight ~ delay", "&lt;i&gt;.csv", "<figcaption>", "-99 against")
    parts += ("Akaike&#x27;s criterion", "mdlmodels compare ", f"mdlmodels {mdl.__version__}")
    assert all(part in page for part in parts) and "<i>" not in page
