"""Saved models, results and comparisons: recipes from which they are built again.

The kinds and field names here are the file format. Changing one takes a new format version.
"""

import importlib
import warnings
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from mdlmodels._errors import DataWarning
from mdlmodels._files import write_atomically
from mdlmodels.base._archive import pack, unpack
from mdlmodels.base._complexity import Complexity
from mdlmodels.base._covariance import CovarianceRequest
from mdlmodels.base._each import GroupResults
from mdlmodels.base._formula import Formula
from mdlmodels.base._grouping import Grouping
from mdlmodels.base._model import MDLModel
from mdlmodels.base._profile_results import ProfileResults
from mdlmodels.base._results import MDLResults

_GROUP_FIELDS = (
    "estimates",
    "at_end",
    "llf",
    "cv",
    "k",
    "converged",
    "iterations",
    "reasons",
    "complexities",
)


def _known_classes() -> dict[str, type]:
    """The package's classes by name. They are looked up late, since most lie in higher layers."""
    package = importlib.import_module("mdlmodels")
    public = {
        name: item for name in package.__all__ if isinstance(item := getattr(package, name), type)
    }
    return public | importlib.import_module("mdlmodels.theories._regression").REGRESSIONS


def save(item: Any, fname: Any) -> None:
    content = pack(item, _describe, importlib.import_module("mdlmodels").__version__)
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_atomically(fname, content)


def load(fname: Any) -> Any:
    """Read a model, results, a comparison or a classification that ``save`` wrote.

    A file can run code, as a pickle can. Load only files from people whom you trust.

    Parameters
    ----------
    fname : path or binary file
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # its author has seen them
        return unpack(fname, _rebuild)


def _describe(item: Any) -> tuple[str, Any] | None:
    if isinstance(item, type):
        return ("class", item.__name__) if _known_classes().get(item.__name__) is item else None
    if isinstance(item, MDLModel):
        return "model", _model_recipe(item)
    if isinstance(item, MDLResults):
        fields = {"params": item.params.to_numpy(), "llf": item.llf, "ends": item._ends}
        fields |= {"converged": item.converged, "iterations": item.mle_retvals["iterations"]}
        return "results", [type(item), item.model, fields, asdict(item._request), item._covariance]
    if isinstance(item, ProfileResults):
        return "profile_results", item.model
    if isinstance(item, GroupResults):
        fields = {name: getattr(item, f"_{name}") for name in _GROUP_FIELDS}
        return "group_results", [
            item.model,
            item._grouping.group_of_row,
            item._grouping.keys,
            item._method,
            fields,
        ]
    if isinstance(item, Complexity):
        return "complexity", list(asdict(item).values())
    return ("report", [type(item), item._recipe()]) if hasattr(item, "_recipe") else None


def _rebuild(kind: str, body: Any) -> Any:
    if kind == "class":
        return _known_classes()[body]
    if kind == "model":
        return _model_from(body)
    if kind == "results":
        cls, model, fields, request, covariance = body
        results = cls(model, **fields, request=CovarianceRequest(**request))
        results._covariance = covariance
        return results
    if kind == "profile_results":
        return body.fit()
    if kind == "group_results":
        model, codes, keys, method, fields = body
        each = GroupResults(Grouping(model, codes, keys), method, 1)
        vars(each).update({f"_{name}": value for name, value in fields.items()})
        return each
    return Complexity(*body) if kind == "complexity" else body[0](**body[1])


def _model_recipe(model: MDLModel) -> dict[str, Any]:
    sample, formula = model._sample, model._sample.formula
    names = sorted(sample.positions, key=sample.positions.__getitem__)
    options = {
        n: getattr(model, n) for n in model._option_defaults() if n not in model._derived_options
    }
    training = None
    if formula is not None and sample.training is not None:
        training = sample.training[list(formula.columns)].iloc[
            slice(None) if formula.learns_from_data else slice(0)
        ]
    return {
        "class": type(model),
        "options": options | model._restrictions,
        "carried": model._carried,
        "attributes": {
            n: v for n, v in model.__getstate__().items() if n not in model._library_attributes
        },
        "index": sample.index,
        "labels": [sample.labels[name] for name in names],
        "columns": [sample.columns[name] for name in names],
        "outcome_label": sample.outcome_label,
        "outcomes": None if sample.outcomes is None else model._decode(sample.outcomes),
        "weights": sample.weights,
        "dropped": sample.dropped,
        "is_labelled": sample.is_labelled,
        "formula": formula and dict(vars(formula)),
        "training": training,
    }


def _model_from(recipe: dict[str, Any]) -> MDLModel:
    index, outcomes = recipe["index"], recipe["outcomes"]
    exog = pd.DataFrame(dict(enumerate(recipe["columns"])), index).set_axis(
        recipe["labels"], axis=1
    )
    endog = None if outcomes is None else pd.Series(outcomes, index, name=recipe["outcome_label"])
    # A subclass's own constructor has already shaped the data, and must not do so again.
    model: MDLModel = object.__new__(recipe["class"])
    model.__dict__.update(recipe["attributes"])
    MDLModel.__init__(
        model,
        endog,
        exog,
        freq_weights=recipe["weights"],
        _carried=recipe["carried"],
        **recipe["options"],
    )
    sample = model._sample = replace(
        model._sample, dropped=recipe["dropped"], is_labelled=recipe["is_labelled"]
    )
    if recipe["formula"]:
        named = [(label, sample.columns[name]) for name, label in sample.labels.items()]
        plain = pd.DataFrame({n: c for n, c in named if n in recipe["formula"]["columns"]}, index)
        model._attach(Formula(**recipe["formula"]), plain, recipe["training"])
    return model
