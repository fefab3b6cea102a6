"""Tables as text, LaTeX, HTML, Markdown and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdlmodels.report._table import Table, format_value, is_number

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After a line break these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    "∞": r"$\infty$",
}
_GREEK_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega"}


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", text)


def text(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    grids = [_text_lines(table) for table in tables]
    width = max([len(title), *(len(line) for grid in grids for line in grid)])
    lines = [
        _one_line(title),
        *textwrap.wrap(_one_line(lead), 80, break_on_hyphens=False),
        "=" * width,
    ]
    for table, grid in zip(tables, grids, strict=True):
        lines += [_one_line(table.caption)] if table.caption else []
        lines += [line or "-" * width for line in grid] + ["=" * width]
    for note in notes:
        lines += textwrap.wrap(
            note, min(max(width, 78), 110), subsequent_indent="  ", break_on_hyphens=False
        )
    return "\n".join(lines)


def _text_lines(table: Table) -> list[str]:
    """Aligned rows; an empty string stands for a rule."""
    starred = [False] * table.label_count + [any(c) for c in zip(*table.marks, strict=True)]
    starred += [False] * (len(table.header) - len(starred))
    rows = [[(name, False, False) for name in table.header]] * table.has_header + table.cells()
    texts = [
        [
            _one_line(t) + ("*" if won else " ") * s
            for (t, _, won), s in zip(r, starred, strict=True)
        ]
        for r in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    rules = {position + table.has_header for position in table.rules} | {
        1 if table.has_header else -1
    }
    lines = []
    for position, row in enumerate(texts):
        cells = zip(row, widths, table.aligns_right, strict=True)
        line = "  ".join(t.rjust(w) if right else t.ljust(w) for t, w, right in cells).rstrip()
        lines += [""] * (position in rules) + [line or " "]
    return lines


def _latex_text(words: str) -> str:
    escaped = "".join(_LATEX.get(symbol) or _greek(symbol) for symbol in _one_line(words))
    return re.sub(r"-(?=-)", "-{}", escaped)


def _greek(symbol: str) -> str:
    """pdflatex has no Greek letters in text mode."""
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, ""))
    if not match:
        return symbol
    name = match[2].lower().replace("lamda", "lambda")
    if match[1] == "SMALL":
        return "o" if name == "omicron" else f"$\\{name}$"
    return f"$\\{name.capitalize()}$" if name in _GREEK_CAPITALS else symbol


def latex(title: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    """A floating table that needs only the booktabs package."""
    lines = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{_latex_text(title)}}}"]
    for table in tables:
        # Without graphicx nothing can scale a table, so a wide one gets smaller type.
        width = max(map(len, _text_lines(table)), default=0)
        size = "small" if width <= 72 else "footnotesize" if width <= 86 else "scriptsize"
        gap = 6 if width <= 64 else 3 if width <= 104 else 2
        layout = "".join("r" if right else "l" for right in table.aligns_right)
        lines.append(rf"\par\smallskip{{\{size}\setlength{{\tabcolsep}}{{{gap}pt}}")
        lines += [rf"{_latex_text(table.caption)}\par\smallskip"] if table.caption else []
        lines += [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
        if table.has_header:
            lines += [" & ".join(map(_latex_text, table.header)) + r" \\", r"\midrule"]
        for position, row in enumerate(table.cells()):
            lines += [r"\midrule"] * (position in table.rules)
            lines.append(" & ".join(_latex_cell(*cell) for cell in row) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}\par}"]
    if notes:
        lines += [r"\smallskip\begin{minipage}{\linewidth}\footnotesize"]
        lines += [*map(_latex_text, notes), r"\end{minipage}"]
    return "\n".join([*lines, r"\end{table}", ""])


def _latex_cell(words: str, number: bool, won: bool) -> str:
    cell = _latex_text(words)
    if number:
        cell = re.sub(r"(?<!e)-", "$-$", cell).replace("inf", r"$\infty$")
    return rf"\textbf{{{cell}}}" if won else cell


def to_html(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    lines = ['<div class="mdlmodels">', f"<h3>{html.escape(title)}</h3>"]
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
            for (words, _, won), style in zip(row, styles, strict=True):
                cell = f"<strong>{html.escape(words)}</strong>" if won else html.escape(words)
                cells.append(f"<td{style}>{cell}</td>")
            rule = ' style="border-top:1px solid"' if position in table.rules else ""
            lines.append(f"<tr{rule}>{''.join(cells)}</tr>")
        lines += ["</tbody>", "</table>"]
    lines += [f"<p><small>{html.escape(note)}</small></p>" for note in notes]
    return "\n".join([*lines, "</div>", ""])


def _markdown_text(words: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", html.escape(_one_line(words), quote=False))
    return re.sub(r"^(\d*)([-+.)])(?= )", r"\1\\\2", escaped)


def markdown(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
    parts = [f"### {_markdown_text(title)}", *filter(None, [_markdown_text(lead)])]
    for table in tables:
        parts += [_markdown_text(table.caption)] if table.caption else []
        rows = [[_markdown_text(name) * table.has_header for name in table.header]]
        rows.append(["--:" if right else ":--" for right in table.aligns_right])
        rows += [
            [f"**{_markdown_text(t)}**" if won else _markdown_text(t) for t, _, won in row]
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
        rows = [a + b for a, b in zip(table.labels, table.values, strict=True)]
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


def _csv_cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value))
    words = _one_line(format_value(value))
    is_numeral = is_number(value) or re.fullmatch(r"-\d+(\.\d+)?", words)
    # A spreadsheet would run such text as a formula.
    return "'" + words if not is_numeral and words.lstrip().startswith(tuple("=+-@")) else words
