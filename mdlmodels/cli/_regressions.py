"""The rivals of a family of regressions: statsmodels' fit of each formula."""

import re
import warnings
from argparse import Namespace

import numpy as np
import pandas as pd
import patsy

from mdlmodels._errors import DataError, DataWarning, MDLError, listing, warn
from mdlmodels.data._syntax import column_names
from mdlmodels.io._numbers import is_number
from mdlmodels.results._results import MDLResults
from mdlmodels.theories._from_statsmodels import from_statsmodels

#: By family, the function of statsmodels' formula interface.
REGRESSIONS = {name: name for name in ("ols", "logit", "probit", "poisson")} | {
    "negbin": "negativebinomial"
}
_STEPS = 500


def regressions(arguments: Namespace, data: pd.DataFrame) -> dict[str, MDLResults]:
    """On the rows that are complete for all of them."""
    family, formulas = arguments.family, arguments.formulas
    for flag in ("by", "model", "freq_weights"):
        if getattr(arguments, flag):
            flag = flag.replace("_", "-")
            raise MDLError(f"--{flag} does not apply to the family {family}. Leave it out.")
    used = data.columns.intersection([name for f in formulas for name in column_names(f)])
    rows = data.dropna(subset=used)
    for name in used:
        if not any(re.search(rf"C\(\W*(Q\W+)?{re.escape(name)}\b", f) for f in formulas):
            _refuse_words_among_numbers(rows[name])
    if dropped := len(data) - len(rows):
        warn(f"{dropped:,} rows lack one of {listing(used)}, and no model uses them.", DataWarning)
    return {formula: _fitted(family, formula, rows) for formula in formulas}


def _refuse_words_among_numbers(column: pd.Series) -> None:
    """patsy would make a factor of them, with a level for each number."""
    if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    words = column[~column.map(is_number).astype(bool)]
    if 0 < 2 * len(words) < len(column):
        raise DataError(
            f"Column {column.name!r}, row {words.index[0]}: {words.iloc[0]!r} is not a number. "
            f"Correct it or make it empty, or write C({column.name}) if the column is a factor."
        )


def _fitted(family: str, formula: str, rows: pd.DataFrame) -> MDLResults:
    import statsmodels.formula.api as smf

    build, scope = getattr(smf, REGRESSIONS[family]), patsy.EvalEnvironment([{"np": np}])
    try:
        with warnings.catch_warnings():  # from_statsmodels says what matters
            warnings.simplefilter("ignore")
            model = build(formula, rows, eval_env=scope, missing="raise")
            if model.endog.ndim > 1:
                raise ValueError("its outcome must be one column of numbers")
            results = model.fit() if family == "ols" else model.fit(disp=0, maxiter=_STEPS)
    except (patsy.PatsyError, ValueError, SyntaxError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise MDLError(f"{formula!r} cannot be fitted by {family}: {cause}.") from error
    return from_statsmodels(results)
