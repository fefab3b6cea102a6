import csv
import io
import re
import shutil
import subprocess
import zipfile
from html.parser import HTMLParser

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

import mdlmodels as mdl
from mdlmodels.report._table import Number, Table

NAMES = ["a_b & 50%", "<b>", "=1+1", "[x] $\\frac$ | *α* ~^#{"]


@pytest.fixture(scope="module")
def reports():
    """One of each kind of result, with awkward names throughout."""
    data = (
        mdl.datasets.synthetic_time_weights()
        .query("subject <= 8")
        .rename(columns={"weight": NAMES[0], "subject": NAMES[1]})
    )
    classes = (mdl.Exponential, mdl.Hyperbolic, mdl.Mazur, mdl.QuasiHyperbolic)
    models = {
        n: c.from_formula(f'Q("{NAMES[0]}") ~ delay', data, steps=50)
        for n, c in zip(NAMES, classes, strict=True)
    }
    comparison, truth = mdl.compare(models, groups=NAMES[1]), {NAMES[2]: {"k": 0.2, "sigma": 0.1}}
    results, social = (
        comparison.results[NAMES[1]],
        mdl.Altruism.from_formula("strategy ~ 1", mdl.datasets.miettinen2020()),
    )
    flat = mdl.Mazur.from_formula(f'Q("{NAMES[0]}") ~ delay', data, fixed={"k": 0})
    return {
        "comparison": comparison,
        "results": results,
        "bootstrap": results.bootstrap(30),
        "wins": comparison.bootstrap(30),
        "each": models[NAMES[1]].fit_each(NAMES[1]),
        "classification": mdl.classify(models, NAMES[1]),
        "recovery": mdl.recovery(models, truth, 20),
        "sweep": mdl.recovery_sweep(
            lambda k: (models, {NAMES[2]: {"k": k, "sigma": 0.1}}), [0.1, 1], 10, folds=None
        ),
        "design": mdl.check_design(models),
        "designs": mdl.check_design({NAMES[0]: models, NAMES[2]: models}),
        "sensitivity": mdl.sensitivity(models, methods=[]),
        "frontier": mdl.frontier(models, flat, mdl.DecreasingWeights(250)),
        "profile": social.fit(),
        "area": social.area_theory().fit(),
        "test": mdl.lr_test(comparison.results[NAMES[0]], results),
        "social": mdl.compare({NAMES[0]: social, NAMES[1]: social.area_theory()}),
    }


class Cells(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


OWN_TAGS = {
    "div",
    "h3",
    "table",
    "caption",
    "thead",
    "tbody",
    "tr",
    "th",
    "td",
    "strong",
    "p",
    "small",
}


def test_every_result_has_every_form(reports):
    for report in (*reports.values(), reports["comparison"].estimates()):
        assert Cells(report._repr_html_()).tags <= OWN_TAGS
        assert "<b>" not in report.as_markdown() and "|:--" in report.as_markdown().replace(" ", "")
        assert "a_b" not in report.as_latex() and r"\bottomrule" in report.as_latex()
        assert not any(
            cell.startswith("=") for row in csv.reader(io.StringIO(report.as_csv())) for cell in row
        )


def test_a_comparison_marks_winners_and_states_its_terms(reports):
    comparison = reports["comparison"]
    best = f"{comparison.table.aic.min():.3f}"
    assert (
        f"<strong>{best}</strong>" in comparison.as_html()
        and f"**{best}**" in comparison.as_markdown()
    )
    assert rf"\textbf{{{best.replace('-', '$-$')}}}" in comparison.as_latex()
    assert set(NAMES) <= set(Cells(comparison.as_html()).texts)
    for form in ("as_latex", "as_html", "as_markdown", "as_csv"):
        assert all(
            word in getattr(comparison, form)()
            for word in ("nats", "Lower is better", "FIA", "is estimated", "5 folds")
        )
    read = pd.read_csv(io.StringIO(comparison.as_csv()))
    assert read.model.tolist() == [NAMES[0], NAMES[1], "'=1+1", NAMES[3]]
    assert read.mdl.tolist() == pytest.approx(comparison.table.mdl.tolist(), rel=1e-14)
    assert (
        read.best_in.str.contains("mdl", na=False).tolist()
        == (comparison.table.delta_mdl == 0).tolist()
    )


def test_the_estimates_stand_side_by_side(reports):
    lines = str(reports["comparison"].estimates()).splitlines()
    row = next(i for i, line in enumerate(lines) if line.startswith("gamma"))
    assert f"{reports['results'].params['gamma']:.4f}" in lines[row]
    assert f"({reports['results'].bse['gamma']:.4f})" in lines[row + 1]
    assert any(line.startswith("MDL") and "*" in line for line in lines[row:])


@given(
    st.text(st.characters(codec="utf-8", exclude_categories=["Cc", "Zl", "Zp", "Zs"]), min_size=1)
    | st.text("<>&|=\\\"',-", min_size=1)
)
def test_any_name_stays_text(name):
    summary = mdl.Summary(name, [Table(pd.DataFrame({"value": [1.5]}, [name]))], [name])
    page = Cells(summary.as_html())
    assert page.tags <= OWN_TAGS and page.texts.count(name) >= 3
    assert list(csv.reader(io.StringIO(summary.as_csv())))[1][0] in (name, "'" + name)
    assert (
        summary.as_markdown().splitlines()[4].replace("\\\\", "").replace("\\|", "").count("|") == 3
    )


def crowded():
    """Ten models with long names in many scripts, and a table of many subjects."""
    names = [
        "Żółć Ærø ñ ğı ș",
        "модель 模型 😀 ǅ\u0301",
        "W" * 60,
        "a--b ''c'' !` €£ ½ ²",
        "ϕ Ω Α ς",
    ]
    names += [f"alpha,beta,delta,gamma, variant {j}" for j in range(5)]
    frame = pd.DataFrame(-(np.arange(100.0).reshape(10, 10) ** 3.3), names, names)
    yield mdl.Summary(names[1], [Table(frame.map(Number)), Table(frame)], names)
    yield mdl.Summary("Subjects", [Table(pd.DataFrame(np.ones((300, 3))))], ["Words. " * 90] * 9)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(reports, tmp_path):
    tables = "\\clearpage\n".join(
        r.as_latex() for r in (*reports.values(), reports["comparison"].estimates(), *crowded())
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    (tmp_path / "all.tex").write_text(
        preamble + r"\begin{document}" + tables + r"\end{document}", encoding="utf-8"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0 and not re.search(b"Overfull|too large", done.stdout), done.stdout[
        -1500:
    ]


def test_every_plot_takes_and_returns_axes_and_is_grey(reports):
    draws = [report.plot for name, report in reports.items() if name != "test"]
    draws += [
        lambda ax, k=kind, r=name: reports[r].plot(k, ax)
        for kind in ("penalty", "fit")
        for name in ("comparison", "social")
    ]
    for draw in draws:
        figure, ax = plt.subplots()
        assert draw(ax=ax) is ax and ax.has_data() and ax.get_xlabel()
        figure.canvas.draw()
        assert np.ptp(np.asarray(figure.canvas.buffer_rgba())[..., :3], axis=2).max() <= 1
        plt.close(figure)


def test_the_fitted_curve_passes_through_the_predictions(reports):
    ax = reports["results"].plot()
    curve, points = ax.lines
    assert curve.get_ydata() == pytest.approx(
        reports["results"].predict({"delay": curve.get_xdata()})
    )
    assert points.get_ydata() == pytest.approx(reports["results"].endog.reshape(-1, 6).mean(axis=0))
    assert to_rgb(points.get_color()) == (0, 0, 0)
    plt.close(ax.figure)


@pytest.mark.parametrize("width", [None, 50, 120])
def test_text_fits_its_width_and_loses_no_number(reports, width):
    for report in (*reports.values(), *crowded()):
        assert max(map(len, report.as_text(width).splitlines())) <= (width or 80)
    comparison = reports["comparison"]
    numbers = comparison.table.drop(columns=["k", "rank"]).to_numpy().ravel()
    assert all(f"{abs(number):.3f}" in comparison.as_text(width) for number in numbers)


def test_a_comparison_opens_with_its_verdict_and_has_ranks(reports):
    comparison = reports["comparison"]
    assert str(comparison).splitlines()[1].startswith("MDL selects")
    assert comparison.table.columns[-1] == "rank"
    assert comparison.table.sort_values("mdl")["rank"].tolist() == [1, 2, 3, 4]


def test_latex_is_in_a_readers_words(reports):
    for report in reports.values():
        prose = re.sub(r"\\label\{.*|\\[a-z]+", "", report.as_latex())
        assert not re.search(r"\w\(\)|\b(llf|mdl|comp|cv|nan|None)\b|[a-z]{3}=|\\_se", prose)
        assert report.as_latex().isascii()
    latex = reports["comparison"].as_latex(label="tab:mine", caption="100% mine")
    assert all(w in latex for w in ("Log-lik.", r"$\Delta$MDL", r"\label{tab:mine}", r"100\% mine"))
    assert r"$\gamma$ & " in reports["comparison"].estimates().as_latex()


def test_columns_names_digits_and_stars(reports):
    comparison, fit = reports["comparison"], reports["results"]
    options = {
        "columns": {"aic": "Akaike", "k": "Size"},
        "rename": {NAMES[0]: "First"},
        "digits": 1,
    }
    rows = [line.split() for line in comparison.as_text(**options, notes=False).splitlines()]
    assert rows[2] == ["model", "Akaike", "Size"]
    assert [rows[4][0], rows[4][1].strip("*")] == ["First", f"{comparison.table.aic.iloc[0]:.1f}"]
    text = comparison.estimates().as_text(stars=True, digits=2)
    for name, pvalue in fit.pvalues.items():
        stars = "*" * sum(pvalue < level for level in (0.1, 0.05, 0.01))
        assert f"{fit.params[name]:.2f}{stars}" in text.split()
    assert "*** p < 0.01" in text
    assert "MDL selects Ours" in comparison.as_latex(rename={comparison.selected["mdl"][0]: "Ours"})
    for bad in ({"columns": ["aci"]}, {"rename": {"x": "y"}}, {"stars": True}, {"digit": 2}):
        with pytest.raises(mdl.DataError):
            comparison.as_latex(**bad)


def test_csv_has_estimates_at_full_precision(reports):
    fit = reports["results"]
    options = {"index_col": 0, "dtype": str}
    read = pd.read_csv(io.StringIO(reports["comparison"].estimates().as_csv()), **options)
    assert read[NAMES[1]][["gamma", "gamma_se"]].astype(float).tolist() == [
        fit.params.gamma,
        fit.bse.gamma,
    ]
    assert repr(float(fit.bse.alpha)) in fit.as_csv()


def test_word_keeps_text_as_text(reports, tmp_path):
    reports["comparison"].estimates().to_word(
        tmp_path / "t.docx", caption="a\x00<w:b/>", stars=True
    )
    document = docx.Document(tmp_path / "t.docx")
    cells = [
        cell.text.strip("\u2007\u2008\u2060")
        for t in document.tables
        for row in t.rows
        for cell in row.cells
    ]
    assert set(NAMES) <= set(cells) and document.paragraphs[0].text == "a <w:b/>"
    assert f"({reports['results'].bse.gamma:.4f})" in cells


def test_every_result_can_be_saved(reports, tmp_path):
    others = (
        reports["comparison"].estimates(),
        reports["results"].complexity(),
        mdl.Estimate(1.0, 0.1),
    )
    for result in (*reports.values(), *others):
        result.save(tmp_path / "result")
        loaded = mdl.load(tmp_path / "result")
        assert type(loaded) is type(result) and str(loaded) == str(result)
        with zipfile.ZipFile(tmp_path / "result") as archive:
            assert not [name for name in archive.namelist() if name.endswith("pickle")], result


def test_the_bootstraps_covariance(reports):
    draws = reports["bootstrap"]
    known = draws.bse.dropna().index
    found = draws.cov_params().loc[known, known].to_numpy()
    assert found == pytest.approx(np.atleast_2d(np.cov(draws.params[known].T)))


def test_no_line_runs_through_a_name_in_the_penalty_figure(reports):
    ax = reports["comparison"].plot("penalty")
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines[:2]]
    assert len(boxes) == 4 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert not any(path.intersects_bbox(box, filled=False) for path in paths for box in boxes)
    plt.close(ax.figure)
