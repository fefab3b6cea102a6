"""The public surface, the direction of imports, and what built-in theories may use."""

import ast
import inspect
import re
from graphlib import TopologicalSorter

import pytest

import mdlmodels as mdl
from tests.support import ROOT

LAYERS = [
    *("numerics", "parameters", "data", "families", "problem", "storage", "estimation"),
    *("complexity", "report", "results", "models", "theories", "selection", "measures", "datasets"),
    *("io", "cli"),
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "mdlmodels").rglob("*.py")
}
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
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "_errors", "_arguments", "_types", "__version__"}
    for path in (ROOT / "mdlmodels" / layer).rglob("*.py"):
        used = {
            name.split(".")[1] for name in imported_modules(path) if name.startswith("mdlmodels.")
        }
        assert used <= allowed, path


def test_no_files_import_each_other_in_a_circle():
    """Imports count wherever they stand: in functions, and under TYPE_CHECKING too."""
    graph = {
        module: {name if name in MODULES else name.rpartition(".")[0] for name in names}
        for module, path in MODULES.items()
        if (names := set(imported_modules(path)) - {"mdlmodels.__version__"})
    }
    assert "mdlmodels.problem._problem" in graph["mdlmodels.complexity.fia._fia"]
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_built_in_theories_use_public_hooks_only():
    models = [mdl.Mazur([0.5], [1]), mdl.Altruism(["CCC"]), mdl.RationalChoice(["a"], menus=["ab"])]
    bases = (mdl.NormalModel, mdl.ChoiceModel, mdl.DistributionModel, mdl.AreaTheory)
    own = {"_utility_arguments"}
    library = {name for item in (*bases, *models) for name in dir(item)} - own
    private = {name for name in library if name.startswith("_") and not name.endswith("__")}
    assert "_problem" in private
    for path in (ROOT / "mdlmodels" / "theories").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        used = {getattr(node, key, None) for node in nodes for key in ("attr", "name", "id")}
        assert not used & private, path


def test_the_contributors_page_lists_the_folders_in_that_order():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)/`", page, re.M) == LAYERS
    assert {path.parent.name for path in (ROOT / "mdlmodels").glob("*/__init__.py")} == set(LAYERS)


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name, item in ((n, getattr(module, n)) for module, n in PUBLIC if n != "datasets"):
        assert ">>>" in item.__doc__ and re.search(rf"^   (datasets\.)?{name}$", reference, re.M)
        members = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
        for member, function in members or [(name, item)]:
            if member[0] != "_" and "mdlmodels" in str(getattr(function, "__module__", "")):
                assert function.__doc__, function


def test_a_signature_shows_the_options_of_its_class():
    class Own(mdl.LotteryChoice):
        options = {"reference": 0}

    for function in (Own, Own.from_formula):
        shown = inspect.signature(function).parameters
        assert {"reference", "utility", "lapse", "fixed"} <= shown.keys() and "sigma" not in shown


def test_nothing_else_looks_public():
    assert {name for name in vars(mdl) if not name.startswith("_")} <= {*mdl.__all__, *LAYERS}
    modules = [path for path in (ROOT / "mdlmodels").rglob("*.py") if not path.name.startswith("_")]
    assert modules == []
