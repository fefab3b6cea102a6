"""Every example in the README, the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import os
import pkgutil
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import mdlmodels as mdl
from mdlmodels.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.NORMALIZE_WHITESPACE
#: tests/cli runs this one and checks what it prints.
RUN_ELSEWHERE = "$ mdlmodels replicate --quick"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_page(page):
    scope = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(code, scope, page.name, str(page), 0)
            assert doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed == 0
            scope = test.globs
        elif language == "console":
            for line in set(code.splitlines()) - {RUN_ELSEWHERE}:
                assert main(shlex.split(line.removeprefix("$ mdlmodels "))) == 0
        else:
            assert language == "sh" and code.strip() in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M
            )
            assert anchor in [heading.lower().rstrip("?").replace(" ", "-") for heading in headings]


def test_the_docstrings_examples():
    names = [module.name for module in pkgutil.walk_packages(mdl.__path__, "mdlmodels.")]
    scope = {"mdl": mdl, "np": np, "pd": pd}
    outcomes = [
        doctest.testmod(importlib.import_module(n), extraglobs=scope, optionflags=FLAGS)
        for n in names
    ]
    assert sum(o.failed for o in outcomes) == 0 < sum(o.attempted for o in outcomes)


if __name__ == "__main__":
    os.chdir(ROOT / "docs")
    run_page(ROOT / "docs" / "tables-and-plots.md")
