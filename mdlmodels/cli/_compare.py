"""mdlmodels compare"""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from mdlmodels import datasets
from mdlmodels._errors import MDLError
from mdlmodels.cli._output import check_target, show, write
from mdlmodels.cli._own_models import errors_in, own_class, own_model
from mdlmodels.cli._regressions import REGRESSIONS, regressions
from mdlmodels.data._labels import plain
from mdlmodels.data._syntax import column_names
from mdlmodels.io._reading import read_data
from mdlmodels.report._page import Figures
from mdlmodels.report._summary import Summary
from mdlmodels.selection._classify import classify
from mdlmodels.selection._compare import compare
from mdlmodels.selection._heterogeneity import heterogeneity
from mdlmodels.theories._candidates import candidates

_EXAMPLE = (
    "The data are synthetic: the time application of Cueva (2026), rebuilt from its moments. "
    "Pooled fits and COMP are the paper's; cv and anything by subject are not."
)
_CAPTIONS = {
    "length": "Each model's description length, split into its complexity and what it loses in "
    "fit. MDL selects the shortest bar.",
    "penalty": "What each criterion charges for a model. AIC and BIC count parameters, so their "
    "penalties lie on lines; MDL charges for flexibility.",
    "fit": "The fitted models beside the means of the data.",
    "counts": "The number of groups for which each criterion selects each model.",
    "criteria": "Each criterion's distance from its best account of the subjects.",
}
#: The families to which each option applies.
_OPTIONS = {
    "steps": ("discounting", "risk"),
    "sigma": ("discounting", "risk"),
    "weighting": ("risk", "lottery-choice"),
    **dict.fromkeys(("cuts", "censored"), ("discounting", "risk")),
    **dict.fromkeys(("alternatives", "noise", "lapse"), ("intertemporal-choice", "lottery-choice")),
    **dict.fromkeys(("utility", "contextual"), ("lottery-choice",)),
}


def run(arguments: Namespace) -> None:
    check_target(arguments.out, [arguments.file] if arguments.file else [])
    if arguments.per_model and not (arguments.by and arguments.out):
        raise MDLError("--per-model needs --by and --out.")
    arguments.formulas = list(dict.fromkeys(arguments.formula or ()))
    if arguments.family not in REGRESSIONS:  # theories share one formula, and the last one counts
        arguments.formulas = (arguments.formula or [])[-1:]
    arguments.formula = "; ".join(arguments.formulas)
    if arguments.file is None:
        if arguments.family or arguments.formula:
            raise MDLError(
                "--family and --formula need a FILE. Without all three, the example runs."
            )
        arguments.family, arguments.formula = "discounting", "weight ~ delay"
        arguments.groups = arguments.groups or "subject"
    elif not ((arguments.family or arguments.model) and arguments.formula):
        raise MDLError(
            "A FILE needs --family and --formula, as in --family discounting --formula "
            '"weight ~ delay".'
        )
    with errors_in(arguments.model):
        models = _models(arguments)
        result, figures = _analysis(arguments, models)
        summary = result.summary()
        if arguments.file is None:
            summary.title += " (synthetic)"
            summary.notes.insert(0, _EXAMPLE)
        show(summary, arguments.out)
        summaries = _summaries(arguments, result, summary)
        if arguments.out:
            write(arguments.out, summaries, figures, _facts(arguments, models), arguments.typed)


def _models(arguments: Namespace) -> dict[str, Any]:
    family, formula, options = arguments.family, arguments.formula, _options(arguments)
    classes = [own_class(given) for given in arguments.model]
    if arguments.file is None:
        data = datasets.synthetic_time_weights()
    else:
        columns = [name for each in arguments.formulas for name in column_names(each)]
        ends = [end for end in options.get("censored", ()) if isinstance(end, str)]
        data = read_data(
            arguments.file,
            [*columns, *filter(None, [arguments.freq_weights]), *ends],
            labels=arguments.by or [*filter(None, [arguments.groups])],
            **{n: getattr(arguments, n) for n in ("sheet", "encoding", "decimal", "summaries")},
            keep_rows=arguments.keep_rows,
        )
    if family in REGRESSIONS:
        return regressions(arguments, data)
    models = candidates(family, formula, data, **options) if family else {}
    for given, cls in zip(arguments.model, classes, strict=True):
        name = given if cls.__name__ in models else cls.__name__
        models[name] = own_model(cls, family, formula, data, options)
    return models


def _analysis(arguments: Namespace, models: dict[str, Any]) -> tuple[Any, Figures]:
    by, folds, seed, jobs = arguments.by, arguments.folds or None, arguments.seed, arguments.jobs
    result: Any
    if arguments.types is not None:
        if not by or arguments.method == "nml":
            raise MDLError(
                "--types needs --by, which names the subjects, and cannot use --method nml."
            )
        result = heterogeneity(models, by, arguments.types, folds, seed, jobs)
        return result, {_CAPTIONS["criteria"]: result.plot}
    if by:
        result = classify(models, by, arguments.method, folds, seed, jobs)
        return result, {_CAPTIONS["counts"]: result.plot}
    profiles = {n: m for n, m in models.items() if hasattr(m, "area_theory")}
    models = models | {f"{name} (area)": model.area_theory() for name, model in profiles.items()}
    result = compare(
        models,
        method=arguments.method,
        folds=folds,
        groups=arguments.groups,
        seed=seed,
        n_jobs=jobs,
    )
    has_design = not profiles and all(model.exog is not None for model in models.values())
    has_design &= arguments.family not in REGRESSIONS
    kinds = ("length", "penalty", "fit")[: 2 + has_design]
    return result, {_CAPTIONS[kind]: partial(result.plot, kind) for kind in kinds}


def _summaries(arguments: Namespace, result: Any, summary: Summary) -> list[Summary]:
    """Those that the file gets. A table of groups is printed too."""
    suffix = Path(arguments.out or "").suffix.lower()
    is_by_group = arguments.by and arguments.types is None
    has_estimates = arguments.family != "social" and arguments.types is None
    if not (is_by_group or (has_estimates and suffix in (".html", ".docx"))):
        return [summary]
    estimates = result.estimates()
    estimates.notes = [note for note in estimates.notes if note not in summary.notes]
    if is_by_group:
        show(estimates, arguments.out, "\n")
        if arguments.per_model:
            return [summary]
        if suffix == ".csv":  # one rectangle, as statistics programs read it
            estimates.notes = [summary.lead, *summary.notes]
            return [estimates]
    return [summary, estimates]


def _facts(arguments: Namespace, models: dict[str, Any]) -> dict[str, str]:
    groups = arguments.by or [*filter(None, [arguments.groups])]
    facts = {
        "File": Path(arguments.file).name if arguments.file else "the synthetic example",
        "Formula": arguments.formula,
        "Observations": f"{next(iter(models.values())).nobs:,}",
        "Groups": ", ".join(groups),
        "Models": "; ".join(models),
    }
    return {name: fact for name, fact in facts.items() if fact}


def _options(arguments: Namespace) -> dict[str, Any]:
    family = arguments.family
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    for name in options:
        if family and family not in _OPTIONS[name]:
            raise MDLError(f"--{name} does not apply to the family {family}. Leave it out.")
    if sigma := options.get("sigma"):
        if len(sigma) > 2:
            raise MDLError("--sigma takes one number, or a floor and a ceiling.")
        options["sigma"] = sigma[0] if len(sigma) == 1 else tuple(sigma)
    if "alternatives" in options:
        options["alternatives"] = [
            label if isinstance(plain(label), str) else plain(label)
            for label in options["alternatives"]
        ]
    return options | {"freq_weights": arguments.freq_weights}
