"""Tables as HTML, Markdown and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdlmodels.report._table import Number, Table, format_value, is_number
from mdlmodels.report._words import one_line, starred


def to_html(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    lines = ['<div class="mdlmodels">', *[f"<h3>{html.escape(title)}</h3>"] * bool(title)]
    lines += [f"<p>{html.escape(lead)}</p>"] if lead else []
    for table in tables:
        styles = [f' style="text-align:{"right" if r else "left"}"' for r in table.aligns_right]
        lines.append("<table>")
        lines += [f"<caption>{html.escape(table.caption)}</caption>"] if table.caption else []
        if table.has_header:
            names = zip(table.header, styles, strict=True)
            heads = "".join(f"<th{style}>{html.escape(name)}</th>" for name, style in names)
            lines.append(f"<thead><tr>{heads}</tr></thead>")
        lines.append("<tbody>")
        for position, row in enumerate(table.cells()):
            cells = []
            for cell, style in zip(row, styles, strict=True):
                words = html.escape(starred(cell))
                cells.append(
                    f"<td{style}>{f'<strong>{words}</strong>' if cell.has_won else words}</td>"
                )
            rule = ' style="border-top:1px solid"' if position in table.rules else ""
            lines.append(f"<tr{rule}>{''.join(cells)}</tr>")
        lines += ["</tbody>", "</table>"]
    lines += [f"<p><small>{html.escape(note)}</small></p>" for note in notes]
    return "\n".join([*lines, "</div>", ""])


def _markdown_text(words: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", html.escape(one_line(words), quote=False))
    return re.sub(r"^(\d*)([-+.)])(?= )", r"\1\\\2", escaped)


def markdown(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    parts = [f"### {_markdown_text(title)}", *filter(None, [_markdown_text(lead)])]
    for table in tables:
        parts += [_markdown_text(table.caption)] if table.caption else []
        rows = [[_markdown_text(name) * table.has_header for name in table.header]]
        rows.append(["--:" if right else ":--" for right in table.aligns_right])
        rows += [
            [_markdown_text(starred(cell)).join(["**" * cell.has_won] * 2) for cell in row]
            for row in table.cells()
        ]
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*parts, *map(_markdown_text, notes)]) + "\n"


def to_csv(tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Full precision. Winners and notes get columns, so that each table stays rectangular."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for position, table in enumerate(tables):
        header = table.header
        rows = [[*a, *b] for a, b in zip(_csv_labels(table), table.values, strict=True)]
        if table.winners is not None:
            names = header[table.label_count :]
            header = [*header, "best_in"]
            for row, marks in zip(rows, table.marks, strict=True):
                row.append(" ".join(name for name, won in zip(names, marks, strict=True) if won))
        if notes and rows and position == len(tables) - 1:
            header = [*header, "notes"]
            rows = [[*row, "" if i else " ".join(notes)] for i, row in enumerate(rows)]
        stream.write("\n" if position else "")
        writer.writerows([_csv_cell(value) for value in row] for row in [header, *rows])
    return stream.getvalue()


def _csv_labels(table: Table) -> list[list[str]]:
    """A row of standard errors has no label on a page, but needs one here."""
    labels = [[*map(table.name_of, keys)] for keys in table.label_keys]
    for above, own in zip(labels, labels[1:], strict=False):
        own[0] = own[0] or f"{above[0]}_se"
    return labels


def _csv_cell(value: Any) -> str:
    value = float(value.value) if isinstance(value, Number) else value
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value))
    words = one_line(format_value(value))
    is_numeral = is_number(value) or re.fullmatch(r"-\d+(\.\d+)?", words)
    # A spreadsheet would run such text as a formula.
    return "'" + words if not is_numeral and words.lstrip().startswith(tuple("=+-@")) else words
