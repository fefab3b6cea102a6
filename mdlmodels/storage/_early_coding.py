"""Models that were saved before formulas followed patsy's coding, as recipes that mean the same.

Their covariates always had an intercept, and digits as text were numbers outside C().
"""

from typing import Any

import pandas as pd

from mdlmodels.data._coding import share_of_numbers
from mdlmodels.data._syntax import has_intercept, labels_in, split


def with_todays_coding(recipe: dict[str, Any]) -> dict[str, Any]:
    if "coding" in recipe:
        return recipe
    if recipe["formula"] and recipe["formula"].get("is_coded"):
        _read_digits(recipe["training"], recipe["formula"]["text"])
    sides = recipe.get("sides") or {"formulas": {}}
    for formula in sides["formulas"].values():
        _read_digits(sides["training"], formula["text"])
        formula["text"] = _with_intercept(formula["text"])
    if covariates := recipe["options"].get("covariates"):
        recipe["options"]["covariates"] = {n: _with_intercept(t) for n, t in covariates.items()}
    return recipe


def _with_intercept(terms: str) -> str:
    return terms if has_intercept(terms) else f"{terms} + 1"


def _read_digits(training: pd.DataFrame, text: str) -> None:
    factors = {name for code in split(text, True)[1] if "C(" in code for name in labels_in(code)}
    for name, column in training.items():
        if name not in factors and not hasattr(column, "cat") and share_of_numbers(column) == 1:
            training[name] = pd.to_numeric(column, errors="coerce")
