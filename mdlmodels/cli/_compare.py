"""mdlmodels compare"""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from mdlmodels import datasets
from mdlmodels._errors import MDLError
from mdlmodels.cli._output import check_target, show, write
from mdlmodels.data._labels import plain
from mdlmodels.data._syntax import column_names
from mdlmodels.io._reading import read_table
from mdlmodels.selection._classify import classify
from mdlmodels.selection._compare import compare
from mdlmodels.selection._heterogeneity import heterogeneity
from mdlmodels.theories._candidates import candidates

_EXAMPLE = (
    "The data are synthetic: the time application of Cueva (2026), rebuilt from its moments. "
    "Pooled fits and COMP are the paper's; cv and anything by subject are not."
)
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
    check_target(arguments.out, arguments.file)
    family = arguments.family
    formula = arguments.formula
    groups = arguments.groups
    by = arguments.by
    if arguments.file is None:
        if family or formula:
            raise MDLError(
                "--family and --formula need a FILE. Without all three, the example runs."
            )
        family, formula, data = "discounting", "weight ~ delay", datasets.synthetic_time_weights()
        groups, options = groups or "subject", _options(arguments, "discounting")
    else:
        if not (family and formula):
            raise MDLError(
                "A FILE needs --family and --formula, as in --family discounting --formula "
                '"weight ~ delay".'
            )
        options = _options(arguments, family)
        ends = [end for end in options.get("censored", ()) if isinstance(end, str)]
        values = [*column_names(formula), *filter(None, [arguments.freq_weights]), *ends]
        labels = by or ([groups] if groups else [])
        data = read_table(
            Path(arguments.file),
            values,
            labels,
            sheet=arguments.sheet,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
        )
    models = candidates(family, formula, data, **options)
    shared = {"method": arguments.method, "folds": arguments.folds or None, "seed": arguments.seed}
    result: Any
    extras: list[Any]
    if arguments.types is not None:
        if not by or arguments.method == "nml":
            raise MDLError(
                "--types needs --by, which names the subjects, and cannot use --method nml."
            )
        result = heterogeneity(
            models, by, arguments.types, shared["folds"], arguments.seed, arguments.jobs
        )
        figures, extras = {"Each criterion's distance from its best": result.plot}, []
    elif by:
        result = classify(models, by, n_jobs=arguments.jobs, **shared)
        figures, extras = {"Groups by model and criterion": result.plot}, []
    else:
        if family == "social":
            models |= {f"{name} (area)": model.area_theory() for name, model in models.items()}
        result = compare(models, groups=groups, n_jobs=arguments.jobs, **shared)
        kinds = {"length": "Description lengths", "penalty": "Penalties against k"}
        kinds |= {} if family == "social" else {"fit": "Fits over the data"}
        figures = {text: partial(result.plot, kind) for kind, text in kinds.items()}
        extras = [] if family == "social" else [result.estimates]
    summary = result.summary()
    if arguments.file is None:
        summary.title += " (synthetic)"
        summary.notes.insert(0, _EXAMPLE)
    summaries = [show(summary)]
    if arguments.out:
        if arguments.out.lower().endswith(".html"):
            for extra in extras:
                summaries.append(extra())
                summaries[-1].notes = [
                    note for note in summaries[-1].notes if note not in result.notes
                ]
        write(arguments.out, summaries, figures)


def _options(arguments: Namespace, family: str) -> dict[str, Any]:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    for name in options:
        if family not in _OPTIONS[name]:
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
