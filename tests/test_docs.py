"""Every example in the README, the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import os
import pkgutil
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from mdlmodels.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.NORMALIZE_WHITESPACE
#: The last digits of a numerical error differ between processors, and so may the count of starts.
ERROR = re.compile(r"(?<=error (of|is) )[\d.e-]+\d|\d+ of \d+(?= starts)")


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        want, got = (ERROR.sub("", " ".join(text.split())) for text in (want, got))
        return super().check_output(want, got, optionflags)


def blocks(page):
    found = re.findall(r"^```(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if not language.startswith("{")]


def run_page(page):
    scope = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, scope, page.name, str(page), 0)
            runner = doctest.DocTestRunner(Checker(), optionflags=FLAGS)
            assert runner.run(test, clear_globs=False).failed == 0
            scope = test.globs
        elif language == "console":
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("$ mdlmodels "))) == 0
        else:
            assert language == "sh" and code.strip() in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    run_page(page)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M
            )
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_docstrings_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [module.name for module in pkgutil.walk_packages(mdl.__path__, "mdlmodels.")]
    scope = {"__name__": "__main__", "mdl": mdl, "np": np, "pd": pd}
    outcomes = [
        doctest.testmod(importlib.import_module(n), extraglobs=scope, optionflags=FLAGS)
        for n in names
    ]
    assert sum(o.failed for o in outcomes) == 0 < sum(o.attempted for o in outcomes)
    assert not list(tmp_path.iterdir()), "an example wrote into the folder in which it ran"


def draw_flexibility():
    """The two panels' curves have the same weights at the middle delay."""
    t, rng = np.linspace(0, 10, 200), np.random.default_rng(1)
    figure, axes = plt.subplots(1, 2, figsize=(7.5, 3), sharey=True, layout="constrained")
    for middle, shape in zip(np.linspace(0.12, 0.92, 30), rng.lognormal(0, 1, 30), strict=True):
        gamma, decay = shape**3 / 5, -np.log(middle)
        hyperbolic = (1 + gamma * t) ** (-decay / np.log1p(5 * gamma))
        for ax, curve in zip(axes, (hyperbolic, middle ** (t / 5) ** (1.4 * shape)), strict=True):
            ax.plot(t, curve, color="0.25", linewidth=0.7)
    for ax, name in zip(axes, ("Hyperbolic", "Constant sensitivity"), strict=True):
        ax.set(title=f"{name}: two parameters", xlabel="Delay")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Discount weight")
    figure.savefig("flexibility.png")


if __name__ == "__main__":
    os.chdir(tempfile.mkdtemp())
    draw_flexibility()
    for page in (page for page in PAGES if "savefig" in page.read_text(encoding="utf-8")):
        run_page(page)
    for figure in Path().glob("*.png"):
        shutil.copy(figure, ROOT / "docs" / "figures")
