"""Format version 1, as recipes of the current one.

It held estimates by position, and its pickles name the private modules of commit 7c90543.
"""

import importlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce
from types import ModuleType
from typing import Any

import pandas as pd

from mdlmodels.data._labels import decode
from mdlmodels.parameters._restrictions import RESTRICTIONS
from mdlmodels.problem._theory import option_defaults
from mdlmodels.storage._names import public_objects, restore

#: A public class that inherits the methods of each private one.
_HEIRS = {"_Discounting": "Hyperbolic", "_CertaintyEquivalent": "ExpectedValue"}
_HEIRS |= {"Evaluation": "MDLModel"} | dict.fromkeys(
    ("Measures", "Report", "Saveable"), "MDLResults"
)
_GROUP_FIELDS = "estimates at_end llf cv k converged iterations reasons complexities"


class _Record:
    """Takes the state of an object of a private class."""


def moved_object(module: str, name: str) -> Any:
    owner, dot, member = name.partition(".")
    public = _HEIRS.get(owner, owner) + dot + member
    if known := public_objects().get(public) or public_objects().get(f"datasets.{name}"):
        return known
    if module.startswith("mdlmodels.theories."):
        with suppress(ImportError, AttributeError):
            return reduce(getattr, name.split("."), importlib.import_module(module))
    return _Record


def moved_module(name: str) -> ModuleType:
    is_private = name.startswith("mdlmodels.") and name != "mdlmodels.datasets"
    return importlib.import_module("mdlmodels" if is_private else name)


def upgraded(kind: str, body: Any) -> Any:
    """The object that a node of the file stands for."""
    if kind == "profile_results":
        return body.fit()
    if kind == "complexity":
        return public_objects()["Complexity"](*body)
    cls, recipe = _recipe(kind, body)
    return restore(object.__new__(cls), recipe)


def _recipe(kind: str, body: Any) -> tuple[type, dict[str, Any]]:
    if kind == "report":
        return body[0], body[1]
    if kind == "model":
        options = dict(body["options"])
        settings = {name: options.pop(name) for name in RESTRICTIONS} | {
            "_carried": body["carried"]
        }
        if body["class"] is public_objects()["Probit"]:
            settings["noise"] = "probit"
        return body["class"], body | {"options": options | settings, "design": body["labels"]}
    if kind == "results":
        cls, model, fields, request, covariance = body
        names = [parameter.name for parameter in model.free_parameters]
        params = dict(zip(names, fields["params"], strict=True))
        matrix = None if covariance is None else pd.DataFrame(covariance, names, names)
        return cls, fields | {
            "model": model,
            "params": params,
            "request": request,
            "covariance": matrix,
        }
    model, codes, keys, method, fields = body
    names = [parameter.name for parameter in model.free_parameters]
    tables = {name: pd.DataFrame(fields[name], columns=names) for name in ("estimates", "at_end")}
    origin = {"model": model, "group_of_row": codes, "keys": keys, "method": method}
    return public_objects()["GroupResults"], fields | tables | origin


def restore_embedded(loaded: Iterable[Any], load: Callable[[bytes], Any]) -> None:
    """Rebuild the models and results that a user's class held, and that came with their state."""
    public, loaded = public_objects(), list(loaded)
    for name in ("MDLModel", "MDLResults", "GroupResults", "Classification"):
        for item in loaded:
            is_kind = issubclass(type(item), public[name])
            if is_kind and (node := _node(name, type(item), dict(vars(item)), load)):
                vars(item).clear()
                restore(item, _recipe(*node)[1])
    for item in loaded:
        if issubclass(type(item), public["ProfileResults"]):
            restore(item, {"model": item.model})


def _node(name: str, cls: type, state: dict[str, Any], load: Any) -> tuple[str, Any] | None:
    """What version 1 would have written for an object with this state; None if it is newer."""
    if name == "MDLModel" and "_sample" in state:
        return "model", _model_body(cls, state, load)
    if name == "MDLResults" and "_request" in state:
        fields = {"params": state["params"], "llf": state["_cache"]["llf"], "ends": state["_ends"]}
        fields |= {key: state["mle_retvals"][key] for key in ("converged", "iterations")}
        return "results", (cls, state["model"], fields, vars(state["_request"]), None)
    if name == "GroupResults" and "_grouping" in state:
        fields = {key: state[f"_{key}"] for key in _GROUP_FIELDS.split()}
        groups = state["_grouping"]
        return "group_results", (
            state["model"],
            groups.group_of_row,
            groups.keys,
            state["_method"],
            fields,
        )
    if name == "Classification" and "_given_notes" in state:
        return "report", (cls, {"results": state["results"], "notes": state["_given_notes"]})
    return None


def _model_body(cls: type, state: dict[str, Any], load: Callable[[bytes], Any]) -> dict[str, Any]:
    sample, public = state["_sample"], public_objects()
    levels: Any = None
    if issubclass(cls, public["ChoiceModel"]):
        levels = state["alternatives"]
    elif issubclass(cls, public["ProfileModel"]):
        levels = state.get("_seen", state["outcomes"])
    options = {name: state[name] for name in option_defaults(cls)}
    if issubclass(cls, public["RationalChoice"]):
        options |= dict.fromkeys(("outcomes", "predicted", "n_predicted"))
    names, formula = sorted(sample.positions, key=sample.positions.get), sample.formula
    is_coded = levels is not None and sample.outcomes is not None
    return vars(sample) | {
        "class": cls,
        "options": options | state["_restrictions"],
        "carried": state["_carried"],
        "attributes": {n: v for n, v in state.items() if n not in state["_library_attributes"]},
        "index": sample.given_index[sample.kept],
        "labels": [sample.labels[name] for name in names],
        "columns": [sample.columns[name] for name in names],
        "outcomes": decode(sample.outcomes, levels) if is_coded else sample.outcomes,
        "formula": formula and vars(formula) | {"namespace": load(formula.namespace)},
    }
