"""The text of a formula: its terms, and the names in them."""

import ast
import builtins
import keyword
import re
from collections.abc import Container
from functools import lru_cache
from typing import Any

import patsy.builtins
from patsy.parse_formula import parse_formula

from mdlmodels._errors import DataError

#: The term "1", which only a model without a declared design takes as a column.
INTERCEPT = "Intercept"
#: Calls that the library reads itself, since their arguments make more than one column.
_COMPOUNDS = ("lottery", "interval")
_DOTTED = re.compile(r""""[^"]*"|'[^']*'|(?<![\w.])(?P<dotted>[^\W\d]\w*(?:\.\w+)+)""")


def split(text: str, is_coded: bool = False) -> tuple[str | None, tuple[str, ...]]:
    """The outcome and the terms. Under patsy's own coding, the terms' factors stand for them."""
    if not isinstance(text, str) or "~" not in text:
        raise DataError(f'A formula looks like "outcome ~ column + column", not {text!r}.')
    return _parsed(text, is_coded)


@lru_cache(maxsize=64)
def _parsed(text: str, is_coded: bool) -> tuple[str | None, tuple[str, ...]]:
    try:
        *left, right = parse_formula(text).args
        factors = [f.code for term in coded_terms(text) for f in term.factors] if is_coded else []
    except (patsy.PatsyError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise DataError(
            f"The formula {text!r} cannot be read ({cause}). Quote unusual column names, "
            'as in Q("delay (days)").'
        ) from None
    outcomes = _terms(left[0]) if left else []
    if len(outcomes) > 1:
        raise DataError(f"The formula {text!r} has several outcomes. Keep one, or use I(...).")
    terms = dict.fromkeys(factors) if is_coded else _terms(right)
    return (outcomes[0] if outcomes else None), tuple(terms)


def with_dots_quoted(text: str, columns: Container[Any], scope: Container[str]) -> str:
    """With each dotted name that is a column, such as oTree's player.payoff, inside Q(...)."""

    def quoted(found: re.Match[str]) -> str:
        if not (name := found["dotted"]):
            return found[0]
        is_called = text[found.end() :].lstrip().startswith("(")
        stems = [name.rsplit(".", cuts)[0] for cuts in range(is_called, name.count(".") + 1)]
        stem = next((stem for stem in stems if stem in columns), None)
        if stem is None and not (stems[-1] in scope or stems[-1] == "np" or is_builtin(stems[-1])):
            stem = stems[0]  # a misspelt column, which an error should name whole
        return f'Q("{stem}"){name[len(stem) :]}' if stem and "." in stem else name

    return _DOTTED.sub(quoted, text) if isinstance(text, str) else text


def coded_terms(text: str) -> list[Any]:
    """patsy's terms on the right of a formula, without the intercept."""
    return [term for term in patsy.ModelDesc.from_formula(text).rhs_termlist if term.factors]


@lru_cache(maxsize=64)
def has_intercept(terms: str) -> bool:
    """Whether the right side of a formula keeps patsy's intercept, which 0 + and - 1 remove."""
    return patsy.INTERCEPT in patsy.ModelDesc.from_formula(terms.strip()).rhs_termlist


def _terms(node: Any) -> list[str]:
    """The terms in order. patsy's own reading would merge repeated ones."""
    if node.type == "PYTHON_EXPR":
        return [node.token.extra]
    if node.type in ("ONE", "ZERO"):
        return [INTERCEPT] if node.type == "ONE" else []
    if node.type == "+":
        return [term for part in node.args for term in _terms(part)]
    if node.type == "-" and node.args[-1].type == "ONE":
        return [term for part in node.args[:-1] for term in _terms(part) if term != INTERCEPT]
    code = node.origin.relevant_code()
    raise DataError(
        f"The formula's terms are joined by + alone, so {code!r} has no meaning. "
        f"For arithmetic write I({code.replace(':', ' * ')})."
    )


def tree_of(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        words = [word for word in code.replace("(", " ").split() if keyword.iskeyword(word)]
        raise DataError(
            f"The formula's term {code!r} is not a Python expression. Quote an unusual column "
            f'name, as in Q("{words[0] if words else code}").'
        ) from None


def _quoted(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def column_of(code: str) -> str | None:
    """The column's name, if the term is nothing but a column."""
    tree = tree_of(code)
    return code if isinstance(tree, ast.Name) else _quoted(tree)


def names_in(code: str) -> list[str]:
    if name := column_of(code):
        return [name]
    nodes = list(ast.walk(tree_of(code)))
    called = {id(n.func) for n in nodes if isinstance(n, ast.Call)}
    # Comprehensions and lambdas bind names of their own.
    own = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    plain = (n for n in nodes if isinstance(n, ast.Name) and n.id not in own)
    names = [n.id for n in plain if not (id(n) in called and hasattr(patsy.builtins, n.id))]
    return names + [name for node in nodes if (name := _quoted(node))]


def labels_in(code: str) -> set[str | None]:
    """The columns that an expression may treat as labels, since it does no arithmetic on them."""
    tree = tree_of(code)
    found: list[ast.AST] = [tree]
    for node in ast.walk(tree):
        kinds = {type(n.value) for n in ast.walk(node) if isinstance(n, ast.Constant)}
        has_only_numbers = bool(kinds) and str not in kinds
        match node:
            case ast.Call(ast.Name("C" | "I"), [operand, *_]):
                found.append(operand)
            case ast.Attribute(operand, "str" | "cat"):
                found.append(operand)
            case ast.Call(ast.Attribute(operand, "isin" | "map" | "eq" | "ne" | "replace")):
                found += [] if has_only_numbers else [operand]
            case ast.Compare(left, [operator], [right]) if not has_only_numbers:
                is_equality = isinstance(operator, ast.Eq | ast.NotEq)
                found += [left, right] if is_equality or kinds else []
    return {column_of(ast.unparse(node)) for node in found}


def compound(code: str) -> tuple[str, list[str]] | None:
    """The name and the arguments of a term such as lottery(p, x)."""
    match tree_of(code):
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _COMPOUNDS:
            return name, [ast.unparse(argument) for argument in arguments]
    return None


def is_builtin(name: str) -> bool:
    return hasattr(patsy.builtins, name) or hasattr(builtins, name)


def column_names(text: str, is_coded: bool = False) -> list[str]:
    """The names in a formula that can only be columns, where no caller has variables."""
    outcome, terms = split(with_dots_quoted(text, (), ()), is_coded)
    given = [code for code in (outcome, *terms) if code and code != INTERCEPT]
    codes = [inner for code in given for inner in (compound(code) or ("", [code]))[1]]
    return list(
        dict.fromkeys(
            name
            for code in codes
            for name in names_in(code)
            if column_of(code) or not (name == "np" or is_builtin(name))
        )
    )
