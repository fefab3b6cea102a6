"""The public surface and the direction of imports."""

import ast
import inspect
import re

import pytest

import mdlmodels as mdl
from tests.support import ROOT

LAYERS = ["numerics", "report", "base", "theories", "measures", "selection", "datasets", "cli"]
PUBLIC = [(mdl, name) for name in mdl.__all__] + [
    (mdl.datasets, name) for name in mdl.datasets.__all__
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "_errors", "_files", "__version__"}
    for path in (ROOT / "mdlmodels" / layer).glob("*.py"):
        used = {
            name.split(".")[1] for name in imported_modules(path) if name.startswith("mdlmodels.")
        }
        assert used <= allowed, path


def test_the_contributors_page_lists_the_folders_in_that_order():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)/`", page, re.M) == LAYERS
    assert {path.parent.name for path in (ROOT / "mdlmodels").glob("*/__init__.py")} == set(LAYERS)


def test_every_public_name_has_a_docstring_and_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for module, name in PUBLIC:
        item = getattr(module, name)
        assert item.__doc__ and re.search(rf"`(mdl\.)?{name}\b", reference), name
        for member, function in (
            inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else ()
        ):
            if not member.startswith("_") and function.__module__.startswith("mdlmodels"):
                assert inspect.getdoc(function), f"{name}.{member}"


def test_nothing_else_looks_public():
    assert {name for name in vars(mdl) if not name.startswith("_")} <= {*mdl.__all__, *LAYERS}
    modules = [path for path in (ROOT / "mdlmodels").rglob("*.py") if not path.name.startswith("_")]
    assert modules == []
