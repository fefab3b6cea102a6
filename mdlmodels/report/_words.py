"""The library's names and notes, as a reader of a paper would have them."""

import re
import unicodedata
from dataclasses import replace
from typing import Any

from mdlmodels.report._table import Cell, Table

_CRITERIA = {name: name.upper() for name in ("mdl", "aic", "bic", "cv", "comp", "nml", "fia")}
_HEADERS = _CRITERIA | {
    **{f"delta_{name}": f"Δ{shown}" for name, shown in _CRITERIA.items()},
    **{f"weight_{name}": f"{shown} weight" for name, shown in _CRITERIA.items()},
    **{f"se_{name}": f"S.e. {shown}" for name, shown in _CRITERIA.items()},
    **{f"selected_{name}": f"{shown} selects" for name, shown in _CRITERIA.items()},
    **{"k": "k", "z": "z", "t": "t", "P>|z|": "p", "P>|t|": "p", "nobs": "Obs.", "flag": ""},
    **{"llf": "Log-lik.", "coef": "Estimate", "std err": "Std. error"},
    **{"completeness_se": "S.e.", "restrictiveness_se": "S.e.", "error": "Error of COMP"},
    **{"mdl_pooled": "MDL, pooled", "mdl_by_group": "MDL, by group"},
    **{"log_marginal": "Log marginal lik.", "max_likelihood": "Max. likelihood"},
    **{f"{name}_advantage": f"Uncharged by {shown}" for name, shown in _CRITERIA.items()},
}
_LABELS = {
    "Dep. Variable": "Outcome",
    "No. Observations": "Observations",
    "Log-Likelihood": "Log-likelihood",
    "Covariance Type": "Standard errors",
}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower(): letter for letter in "αβγδεζηθικμνξπρστυφχψω"
} | dict.fromkeys(("lambda", "lambda_", "lam"), "λ")
_LETTER = re.compile(rf"""'[^' ]+'|(?<![\w.-])({"|".join(_GREEK)})(?:_?(\d))?(?![\w-])""")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

#: What each measure means, in a line.
MEANINGS = {
    "k": "The number of free parameters.",
    "llf": "The maximised log-likelihood. Higher means a closer fit.",
    "comp": "The model's complexity: the log of how many different data sets it could fit well.",
    "mdl": "The description length, COMP minus the log-likelihood, in nats. Lower is better.",
    "aic": "Akaike's criterion, which charges each parameter the same. Lower is better.",
    "bic": "Schwarz's criterion, which charges more as the sample grows. Lower is better.",
    "cv": "Cross-validation: the negative log-likelihood of held-out data. Lower is better.",
    "delta_mdl": "The distance from the best model, and likewise for the other criteria.",
    "weight_mdl": "Each model's share of the evidence among these; the shares sum to 1.",
    "completeness": "How far the model gets from a constant prediction (0) to a perfect one (1).",
    "compression_gain": "The share of the data's raw length that the model saves.",
}

_OPTION = (
    "method|folds|steps|sigma|entropy|bounds|fixed|tied|ordered|cuts|censored|alternatives|"
    "baseline|available|by|groups|cov_type"
)
#: A clause with one of these is advice for whoever runs the program.
_CODE = re.compile(
    rf"(?<![\w,])({_OPTION})=(?![a-z]+\b)|\w\(\)|\w\(\w+=|(?<!\w)--[a-z]|\bNaN\b"
    r"|\b(max_draws|n_draws|start_params|outcome_range|wald_test|lr_test|maxiter)\b"
)
_REWORDED = (
    (r"\bgrid of steps=(\d+)", r"grid of \1 steps"),
    (r"\bfrom steps=(\d+)", r"from a scale of \1 steps"),
    (r"given as cuts=", "that the task allowed"),
    (r', which only method="nml" can count', ", which FIA cannot count"),
    (r"\blog_marginal\b", "the log marginal likelihood"),
    (r"(?<![\w'])(mdl|aic|bic|cv|comp|fia|nml)(?![\w])", lambda found: found[1].upper()),
    (r"\bthe best is marked, and ties share the mark", "the best is in bold"),
    (r"(?<=[\[ -])inf(?=[\],;])", "∞"),
    (r"\bof groups of (.+?)( \(seed \d+\))?\.$", r"that keep each \1 together."),
    (r" \(seed \d+\)", ""),
)


def with_greek(text: str) -> str:
    """Names of parameters as letters, except in quotes."""

    def letter(found: re.Match[str]) -> str:
        return _GREEK[found[1]] + (found[2] or "").translate(_SUBSCRIPTS) if found[1] else found[0]

    return _LETTER.sub(letter, text)


def heading(name: Any) -> str:
    if name in _HEADERS:
        return _HEADERS[name]
    if bound := re.fullmatch(r"\[([\d.e-]+)|([\d.e-]+)\]", name):
        return f"{100 * float(bound[1] or bound[2]):g}%"
    greek = with_greek(name)
    return greek if greek != name else name[:1].upper() + name[1:].replace("_", " ")


def for_readers(table: Table) -> Table:
    """With headings in words, and parameters in Greek. Names that the user chose stay."""
    names = {}
    for key in (part for keys in table.label_keys for part in keys if isinstance(part, str)):
        names[key] = key if table.has_own_rows else _LABELS.get(key, with_greek(key))
    for position, key in enumerate(table.header_keys):
        is_own = table.has_own_rows if position < table.label_count else table.has_own_columns
        for part in key if isinstance(key, tuple) else (key,):
            if isinstance(part, str):
                own = part if position < table.label_count else with_greek(part)
                names.setdefault(part, own if is_own else heading(part))
    return replace(table, names=names | dict(table.names))


def note_for_readers(note: str) -> str:
    """Without the advice that only a user of the program can follow; empty if nothing is left."""
    note = one_line(note)
    for pattern, replacement in _REWORDED:
        note = re.sub(pattern, replacement, note)
    sentences = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z])", note):
        clauses = re.split(r"(?<=[;:]) ", sentence)
        if (first := next((i for i, c in enumerate(clauses) if _CODE.search(c)), None)) is None:
            sentences.append(sentence)
        elif first and len(" ".join(clauses[:first]).split()) > 3:
            sentences.append(" ".join(clauses[:first])[:-1] + ".")
    return with_greek(" ".join(sentences))


def one_line(text: str) -> str:
    """Also without what no file format can hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+", " ", text)


def starred(cell: Cell) -> str:
    return cell.text + "*" * cell.stars
