"""What users may choose of a table: its columns, their names and digits, and stars."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypedDict

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, unknown
from mdlmodels.report._table import STAR_LEVELS, Number, Table

STARS_NOTE = (
    ", ".join(f"{'*' * count} p < {level:g}" for count, level in enumerate(STAR_LEVELS, 1))
    + ", against a value of zero."
)


class TableOptions(TypedDict, total=False):
    columns: Sequence[str] | Mapping[str, str]
    rename: Mapping[str, str]
    digits: int | Mapping[str, int]
    stars: bool
    caption: str
    notes: bool | Sequence[str]


def check_names(options: Mapping[str, object]) -> None:
    for name in options.keys() - TableOptions.__annotations__.keys():
        raise unknown("option of a table:", name, TableOptions.__annotations__)


def styled(tables: Sequence[Table], options: TableOptions) -> list[Table]:
    columns, digits = options.get("columns"), options.get("digits")
    names = {**(columns if isinstance(columns, Mapping) else {}), **options.get("rename", {})}
    headed = [column for table in tables if table.has_header for column in table.frame.columns]
    labels = [key for t in tables for keys in (t.frame.index.names, *t.label_keys) for key in keys]
    columns = [columns] if isinstance(columns, str) else columns
    for name in (*(columns or ()), *(digits if isinstance(digits, Mapping) else ())):
        if name not in headed:
            raise unknown("column", name, dict.fromkeys(headed))
    for name in names.keys() - {*headed, *labels}:
        raise unknown("name in rename:", name, dict.fromkeys(filter(None, [*headed, *labels])))
    if options.get("stars") and not any(map(_has_tests, tables)):
        raise DataError("Only estimates have stars. Use the estimates() of a comparison.")
    found = []
    for table in tables:
        if columns is not None and table.has_header:
            if not (kept := [name for name in dict.fromkeys(columns) if name in table.frame]):
                continue
            table = replace(table, frame=table.frame[kept])
        chosen = {} if digits is None else digits
        chosen = (
            chosen if isinstance(chosen, Mapping) else dict.fromkeys(_fractional(table), chosen)
        )
        decimals = {name: as_count(count, "digits", 0) for name, count in chosen.items()}
        found.append(
            replace(
                table,
                decimals={**table.decimals, **decimals},
                names={**table.names, **names},
                has_stars=bool(options.get("stars")),
            )
        )
    return found


def with_new_names(sentence: str, tables: Sequence[Table]) -> str:
    """With each model called as the user has renamed it."""
    models: dict[str, str] = {}
    for table in tables:
        rows = table.frame.index if table.frame.index.name == "model" else ()
        for key in (*rows, *(table.frame if table.has_own_columns else ())):
            models |= {str(key): table.name_of(key)} if len(str(key)) > 1 else {}
    names = "|".join(map(re.escape, sorted(models, key=len, reverse=True)))
    pattern = rf"(?<!\w)(?<!\w[,=])({names})(?![,=]?\w)"
    return re.sub(pattern, lambda found: models[found[0]], sentence) if models else sentence


def _fractional(table: Table) -> list[str]:
    return [name for name in table.frame if table.decimals.get(name) != 0]


def _has_tests(table: Table) -> bool:
    return any(isinstance(value, Number) for row in table.values for value in row)
