"""mdlmodels replicate"""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mdlmodels import datasets
from mdlmodels.cli._output import check_target, show, write
from mdlmodels.datasets import _published as published
from mdlmodels.numerics._parallel import check_jobs, random_stream
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Table
from mdlmodels.results._measures import in_comparison
from mdlmodels.selection._compare import compare
from mdlmodels.selection._recovery import recovery
from mdlmodels.theories._candidates import candidates

_HYPERBOLIC = (
    "Hyperbolic's COMP is 0.03 above the published one. Its volume has a tail that shrinks like "
    "1/log(gamma); an integral that stops near gamma = 1e15 gives the published value."
)
_RECOVERY_TABLES = {
    "Model recovery: expected utility against dual theory": (["EU against DT"], []),
    "Model recovery across lottery designs": (
        ["balanced", "narrow payoffs", "narrow probabilities"],
        [
            "The published rates do not follow from the protocol that the paper states, though "
            "its conclusion stands: only MDL recovers both models on the narrow designs. There "
            "the two fits tie at expected value in about 5% of data sets; ties are shared here."
        ],
    ),
    "Model recovery in time discounting": (["ten delays"], [_HYPERBOLIC]),
}


def run(arguments: Namespace) -> None:
    check_target(arguments.out)
    check_jobs(arguments.jobs)
    random_stream(arguments.seed)
    summaries: list[Summary] = []
    for summary in tables(arguments.quick, arguments.seed, arguments.jobs):
        summaries.append(show(summary, arguments.out, "\n" * bool(summaries)))
    if arguments.out:
        write(arguments.out, summaries, {}, {}, arguments.typed)


def tables(quick: bool, seed: int, n_jobs: int) -> Iterator[Summary]:
    n_sims, studies = 300 if quick else 10_000, datasets.recovery_studies()
    yield from _social_tables()
    yield _time_table(seed)
    found: dict[str, Any] = {}
    for title, (names, notes) in _RECOVERY_TABLES.items():
        found |= {
            name: recovery(*studies[name], n_sims, seed=seed, n_jobs=n_jobs) for name in names
        }
        yield _recovery_table(title, {name: found[name] for name in names}, notes)
    rows = {}
    for study, (models, truth) in studies.items():
        complexities = {
            name: _both_methods(model, quick=False, n_jobs=n_jobs) for name, model in models.items()
        }
        by_nml = recovery(models, truth, n_sims, "nml", folds=None, seed=seed, n_jobs=n_jobs)
        for name in models:
            rates = {
                "MDL % by FIA": found[study].rates.mdl[name],
                "MDL % by NML": by_nml.rates.mdl[name],
            }
            rows[study, name] = complexities[name] | {
                key: 100 * rate for key, rate in rates.items()
            }
    frame = pd.DataFrame(rows).T.rename_axis(["study", "true model"])
    note = f"COMP in nats, and the percent of {n_sims:,} data sets that MDL recovers."
    yield Summary(
        "FIA against the NML itself", [Table(frame, decimals=dict.fromkeys(rates, 1))], [note]
    )
    yield _application_complexities(quick, n_jobs)


def _both_methods(model: Any, *, quick: bool, n_jobs: int) -> dict[str, float]:
    nml = model.complexity("nml", n_jobs=n_jobs, **({"tolerance": 0.05} if quick else {}))
    return {"FIA": model.comp("fia"), "NML": nml.value, "NML se": nml.error}


def _social_tables() -> Iterator[Summary]:
    logits = candidates("social", "strategy ~ 1", datasets.miettinen2020()).values()
    areas = [model.area_theory() for model in logits]
    exception = (
        "Altruism's best likelihood of DCC is 0.127, at a small positive tau; the published 0.125 "
        "is that at tau = 0. Its sum, COMP, gain and length move with it."
    )
    setting = (
        "Payoffs 50, 30, 10, 5, which the paper omits; beliefs 45/96 and 15/96. "
        "Lengths are nats a subject."
    )
    for kind, models, printed, notes in (
        ("area theories", areas, published.SOCIAL_AREA, []),
        ("logit theories", logits, published.SOCIAL_LOGIT, [exception]),
    ):
        columns = {}
        for position, (name, model) in enumerate(
            zip(published.SOCIAL_THEORIES, models, strict=True)
        ):
            columns[name] = social_column(model.fit())
            columns[f"{name} paper"] = pd.Series(
                {row: cells[position] for row, cells in printed.items()}
            )
        table = Table(pd.DataFrame(columns).loc[list(printed)])
        yield Summary(
            f"Social preferences: {kind}",
            [table],
            ["A strategy's row is its maximised likelihood.", setting, *notes],
        )


def social_column(results: Any) -> pd.Series:
    cells = results.max_likelihoods.to_dict() | {
        "sum": results.max_likelihoods.sum(),
        "COMP": results.comp(),
    }
    cells |= {
        "gain g": results.compression_gain(),
        "length": results.description_length(per_obs=True),
    }
    names = {"predictive_success": "success m"}
    return pd.Series(
        cells | {names.get(n, n.replace("_", " ")): v for n, v in in_comparison(results)[0].items()}
    )


def _time_table(seed: int) -> Summary:
    models = candidates("discounting", "weight ~ delay", datasets.synthetic_time_weights())
    comparison, rows = compare(models, groups="subject", seed=seed), {}
    for name, (llf, comp, completeness, winners) in published.TIME.items():
        own = comparison.table.loc[name]
        rows[name] = {"llf": own.llf, "llf paper": llf, "COMP": own.comp, "COMP paper": comp}
        rows[name] |= {"compl.": own.completeness, "compl. paper": completeness}
        rows[name] |= {
            "wins": " ".join(c for c, names in comparison.selected.items() if name in names),
            "wins paper": winners,
        }
    notes = [
        "The sample is synthetic, with the moments that the paper gives, so only its cv differs "
        "from the real one's. compl. is completeness.",
        _HYPERBOLIC
        + " Constant sensitivity's is 0.01 above, and has a slow tail too, as b nears 0.",
    ]
    decimals = {"llf": 2, "llf paper": 2, "COMP paper": 2}
    return Summary(
        "Time preferences, pooled",
        [Table(pd.DataFrame.from_dict(rows, orient="index"), decimals=decimals)],
        notes,
    )


def _recovery_table(title: str, found: Mapping[str, Any], notes: list[str]) -> Summary:
    rows = {}
    for study, result in found.items():
        for name, (comp, *percents) in published.RECOVERY[study].items():
            row = {
                "COMP": result.comp[name],
                "COMP paper": comp,
            }
            for criterion, percent in zip(("mdl", "aic", "cv"), percents, strict=True):
                row[criterion.upper()] = 100 * result.rates.loc[name, criterion]
                row[f"{criterion.upper()} paper"] = percent
            rows[study, name] = row
    error = 100 * max(result.se.max(axis=None) for result in found.values())
    how = (
        f"Percent of {result.n_sims:,} data sets in which the true model is picked, with standard "
        f"errors of at most {error:.1f}; five folds. BIC equals AIC, since the rivals have equal k."
    )
    frame = pd.DataFrame(rows).T.rename_axis(["study", "true model"])
    decimals = {"COMP paper": 2, "MDL": 1, "AIC": 1, "CV": 1}
    return Summary(title, [Table(frame, decimals=decimals)], [how, *notes])


def _application_complexities(quick: bool, n_jobs: int) -> Summary:
    mirrored = datasets.lottery_design(mirrored=True)
    families = {
        "time": candidates("discounting", "weight ~ delay", datasets.synthetic_time_weights()),
        "risk": candidates("risk", "~ p + x + z + endowment", mirrored, steps=20),
    }
    printed = published.RISK_COMP | {name: row[1] for name, row in published.TIME.items()}
    rows = {
        (family, name): _both_methods(model, quick=quick, n_jobs=n_jobs) | {"paper": printed[name]}
        for family, models in families.items()
        for name, model in models.items()
    }
    notes = [
        "The risk rows are not the paper's design. Its 50 lotteries and its counts of subjects "
        "need "
        "the restricted data of Bruhin et al. (2010); these are its balanced lotteries and their "
        "mirror image, 100 rows, with 20 steps. docs/risk.md shows how to get its table.",
        "The social theories' COMP is the NML already.",
    ]
    frame = pd.DataFrame(rows).T.rename_axis(["application", "model"])
    return Summary("COMP in the applications", [Table(frame, decimals={"paper": 2})], notes)
