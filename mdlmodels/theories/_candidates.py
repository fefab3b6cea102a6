"""The usual rivals of each family of theories, ready to compare."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, unknown
from mdlmodels._types import Data
from mdlmodels.models._model import MDLModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.problem._theory import CARRIED, read_covariates
from mdlmodels.results._measures import problem_of
from mdlmodels.theories import _social
from mdlmodels.theories._choices import IntertemporalChoice
from mdlmodels.theories._discounting import ConstantSensitivity, Exponential, Hyperbolic
from mdlmodels.theories._lottery_choice import CURVATURES, LotteryChoice
from mdlmodels.theories._risk import DualTheory, ExpectedUtility, ExpectedValue, ProspectTheory

#: A class and its options, by the candidate's name.
Recipes = dict[str, tuple[type[MDLModel], dict[str, Any]]]

_DISCOUNTING = (Exponential, Hyperbolic, ConstantSensitivity)
_PROSPECT_PARAMETERS = ("alpha", "beta", "loss_aversion", "delta", "gamma")


def _prospect(name: str) -> dict[str, Any]:
    """The restrictions that a name such as "alpha,gamma" stands for. beta follows alpha."""
    free = {"EV": [], "alpha=beta": ["alpha"]}.get(name, name.split(","))
    tied = {"beta": "alpha"} if "alpha" in free and "beta" not in free else {}
    return {"tied": tied, "fixed": {n: 1 for n in _PROSPECT_PARAMETERS if n not in (*free, *tied)}}


def _risk() -> Recipes:
    recipes: Recipes = {
        "EV": (ExpectedValue, {}),
        "gamma": (DualTheory, {"fixed": {"delta": 1}}),
        "alpha=beta": (ProspectTheory, _prospect("alpha=beta")),
        "EU": (ExpectedUtility, {"fixed": {"omega": 0}}),
    }
    for name in (
        *("alpha,gamma", "alpha,beta", "delta,gamma"),
        *("alpha,beta,gamma", "alpha,delta,gamma", "alpha,beta,delta,gamma"),
    ):
        recipes[name] = (ProspectTheory, _prospect(name)) if "alpha" in name else (DualTheory, {})
    return {
        name: (cls, options | {"_carried": ("endowment",)})
        for name, (cls, options) in recipes.items()
    }


def _lottery_choice(utility: Any = "power") -> Recipes:
    names = (
        "EV",
        "alpha=beta",
        "alpha,loss_aversion",
        "delta,gamma",
        ",".join(_PROSPECT_PARAMETERS),
    )
    if not isinstance(utility, str) or utility not in CURVATURES:
        raise unknown("utility", utility, CURVATURES)
    if utility == "power":
        return {name: (LotteryChoice, _prospect(name)) for name in names}
    own = CURVATURES[utility][0].name
    neutral = {own: 0, "loss_aversion": 1, "delta": 1, "gamma": 1}
    sets: Any = [], [own], [own, "loss_aversion"], ["delta", "gamma"], list(neutral)
    return {
        ",".join(free) or "EV": (
            LotteryChoice,
            {"fixed": {n: v for n, v in neutral.items() if n not in free}},
        )
        for free in sets
    }


FAMILIES: dict[str, Callable[[], Recipes]] = {
    "discounting": lambda: {cls.__name__: (cls, {}) for cls in _DISCOUNTING},
    "risk": _risk,
    "social": lambda: {cls.__name__: (cls, {}) for cls in _social.THEORIES},
    "intertemporal-choice": lambda: {
        cls.__name__: (IntertemporalChoice, {"discount": cls}) for cls in _DISCOUNTING
    },
    "lottery-choice": _lottery_choice,
}


def candidates(family: str, formula: str, data: Data, **options: Any) -> dict[str, MDLModel]:
    """The usual rivals of a family, as a dict by name.

    Parameters
    ----------
    family : str
        ``"discounting"`` or ``"intertemporal-choice"``: exponential, hyperbolic and constant
        sensitivity. ``"risk"``: the paper's ten models. ``"lottery-choice"``: five, from
        expected value to prospect theory. ``"social"``: the five logit theories.
        A name such as ``"alpha,gamma"`` lists the free parameters; beta follows alpha unless
        it is named, and the others are 1. Under another `utility`, r or a takes their place, and
        is otherwise 0. Models that the design makes duplicates of earlier
        ones, or leaves undefined, are omitted.
    formula, data
        As for `MDLModel.from_formula`.
    **options
        For every model. A restriction applies to those in which its parameter is free.

    Returns
    -------
    dict
        The models, by name.

    Examples
    --------
    >>> list(mdl.candidates("risk", "~ p + x + z", mdl.datasets.lottery_design(), sigma=0.1))
    ['EV', 'gamma', 'alpha=beta', 'alpha,gamma', 'delta,gamma', 'alpha,delta,gamma']
    """
    if not isinstance(family, str) or family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    has_utility = family == "lottery-choice" and "utility" in options
    recipes = _lottery_choice(options["utility"]) if has_utility else FAMILIES[family]()
    declared = {name: _parameter_names(*recipe, options) for name, recipe in recipes.items()}
    known = {parameter for names in declared.values() for parameter in names}
    for label in ("fixed", "tied", "bounds", "ordered", "covariates"):
        given = options.get(label) or {}
        names = [n for chain in given for n in chain] if label == "ordered" else given
        if isinstance(given, str) or (label != "ordered" and not isinstance(given, Mapping)):
            raise DataError(f"{label} cannot be {given!r}. See MDLModel for its form.")
        for name in (*names, *(given.values() if label == "tied" else ())):
            if str(name).partition(":")[0] not in known:
                raise unknown(f"parameter in {label}:", name, sorted(known))
    models: dict[str, MDLModel] = {}
    seen: set[Any] = set()
    for name, (cls, own) in recipes.items():
        if cls is ExpectedUtility and not _has_own_eu(models["EV"]):
            continue
        model = cls.from_formula(formula, data, **_merged(own, options, declared[name]))
        identity = _identity(model) if family in ("risk", "lottery-choice") else name
        if identity not in seen:
            models[name] = model
        seen.add(identity)
    return models


def _parameter_names(
    cls: type[MDLModel], own: Mapping[str, Any], options: Mapping[str, Any]
) -> list[str]:
    names = [parameter.name for parameter in own.get("discount", cls).parameters]
    if cls is LotteryChoice:
        names[:2] = [parameter.name for parameter in CURVATURES[options.get("utility", "power")]]
    names += ["lapse"] * bool(options.get("lapse"))
    return [*names, "sigma" if issubclass(cls, NormalModel) else "tau"]


def _merged(
    own: Mapping[str, Any], options: Mapping[str, Any], declared: list[str]
) -> dict[str, Any]:
    held = {*own.get("fixed", ()), *own.get("tied", ())}
    free = set(declared) - held
    merged = {**own, **options}
    for label in ("fixed", "tied", "bounds"):
        given = {n: v for n, v in (options.get(label) or {}).items() if n.partition(":")[0] in free}
        if label == "tied":
            given = {name: target for name, target in given.items() if target in declared}
        merged[label] = own.get(label, {}) | given
    if terms := read_covariates(options.get("covariates")):
        others = " + ".join(given for name, given in terms.items() if name not in free)
        merged["covariates"] = {
            n: t for n, t in (terms | {CARRIED: others}).items() if t and n in (*free, CARRIED)
        }
    chains = ([name for name in chain if name in free] for chain in options.get("ordered") or ())
    return merged | {"ordered": [chain for chain in chains if len(chain) > 1]}


def _has_own_eu(model: MDLModel) -> bool:
    """Without endowments EU is undefined for losses, and the power model over again for gains."""
    columns = problem_of(model).sample.columns
    return bool(np.any(columns.get("endowment", 0)))


def _identity(model: MDLModel) -> Any:
    """What each parameter that the design shows is: free, equal to another, or a number."""
    if isinstance(model, ExpectedUtility):
        return "EU"
    problem = problem_of(model)
    problem = problem.pooled if problem.space.varying else problem
    space, hidden = problem.space, problem.theory.hidden_by(problem.sample.design.observed)
    shown = [name for name in space.declared if name not in hidden]
    roots = {name: space.tied.get(name, name) for name in shown if name not in space.fixed}
    # A parameter is known by the first shown name that shares its value.
    free = {(name, next(n for n in roots if roots[n] == root)) for name, root in roots.items()}
    return frozenset(free | {(n, space.fixed[n]) for n in shown if space.fixed.get(n, 1) != 1})
