"""Floating tables that fit a plain article's page, and need only the booktabs package."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mdlmodels._errors import DataError
from mdlmodels.report._layout import Column, panels, tail_of, width_of, wrapped
from mdlmodels.report._table import Cell, Table
from mdlmodels.report._tex import ems, escaped

#: The text width of the article class in points, and the lines of small type on its page.
_WIDTH, _PAGE_LINES = 345, 44
#: Sizes of type with their ems in points, and the spaces between columns; the best first.
_STYLES = (("small", 9.25, 12), ("small", 9.25, 8), ("footnotesize", 8.5, 6))
_NOTE_EM = 8.5


@dataclass(frozen=True)
class _Block:
    source: list[str]
    #: In lines.
    height: int


def latex(caption: str, label: str | None, tables: Sequence[Table], notes: Sequence[str]) -> str:
    """What is too long for one page continues in further floats."""
    label = (
        "tab:" + "-".join(re.findall("[a-z0-9]+", caption.lower())[:4]) if label is None else label
    )
    if not re.fullmatch(r"[A-Za-z0-9:._/+-]*", label):
        raise DataError(f"The label {label!r} may have only letters, digits and : . _ / + -")
    size, em, gap = min(
        _STYLES, key=lambda s: sum(len(panels(t, ems, _WIDTH / s[1], s[2] / s[1])) for t in tables)
    )
    blocks = [block for table in tables for block in _blocks(table, _WIDTH / em, gap / em)]
    pages: list[list[_Block]] = [[]]
    for block in (*blocks, *_notes(notes)):
        if pages[-1] and sum(b.height for b in (*pages[-1], block)) > _PAGE_LINES:
            pages.append([])
        pages[-1].append(block)
    lines = []
    for number, page in enumerate(pages):
        lines += [r"\clearpage"] * (number % 10 == 9) + [r"\begin{table}[htbp]", r"\centering"]
        if number:
            lines.append(
                rf"\addtocounter{{table}}{{-1}}\caption[]{{{_breakable(caption)} (continued)}}"
            )
        else:
            lines += [rf"\caption{{{_breakable(caption)}}}", *[rf"\label{{{label}}}"] * bool(label)]
        # This bold has digits as wide as the plain ones, which keeps the decimals aligned.
        lines.append(
            rf"\{size}\setlength{{\tabcolsep}}{{{gap // 2}pt}}\renewcommand{{\bfdefault}}{{b}}"
        )
        lines += [line for block in page for line in block.source] + [r"\end{table}"]
    return "\n".join([*lines, ""])


def _breakable(text: str) -> str:
    """Prose in which even a very long name can be broken."""
    words = (r"\allowbreak{}".join(map(escaped, wrapped(w, ems, 16))) for w in text.split(" "))
    return " ".join(words)


def _notes(notes: Sequence[str]) -> Iterator[_Block]:
    groups: list[list[str]] = [[]]
    for note in notes:
        groups += [[]] * (ems(" ".join([*groups[-1], note])) * _NOTE_EM > 25 * _WIDTH)
        groups[-1] = [*groups[-1], note]
    for number, group in enumerate(filter(None, groups)):
        opening = r"\par\smallskip\begin{minipage}{\linewidth}\footnotesize\raggedright"
        source = [
            opening + r"\emph{Notes:}" * (not number),
            *map(_breakable, group),
            r"\end{minipage}",
        ]
        yield _Block(source, int(ems(" ".join(group)) * _NOTE_EM / _WIDTH) + 1)


def _blocks(table: Table, width: float, gap: float) -> Iterator[_Block]:
    for number, columns in enumerate(panels(table, ems, width, gap)):
        # Panels of equal width look like one table.
        layout = "".join("r" if column.aligns_right else "l" for column in columns)
        is_wide = number or width_of(columns, gap) > 0.6 * width
        kind, size = ("tabular*", r"{\linewidth}") if is_wide else ("tabular", "")
        head = [
            r"\par\medskip "
            + rf"{_breakable(table.caption)}\par\smallskip" * bool(table.caption and not number)
        ]
        fill = r"\extracolsep{\fill}" * bool(is_wide)
        head += [rf"\begin{{{kind}}}{size}{{@{{{fill}}}{layout}@{{}}}}", r"\toprule"]
        if table.has_header:
            names = (_stacked(c.heading, c.aligns_right, "b") for c in columns)
            head += [" & ".join(names) + r" \\", r"\midrule"]
        foot, start = [r"\bottomrule", rf"\end{{{kind}}}"], 3 + max(len(c.heading) for c in columns)
        rows, height = list[str](), start
        for row, cells in enumerate(zip(*map(_cells, columns), strict=True)):
            own = max(len(column.lines[row]) for column in columns)
            # A standard error, which has no label, stays with its estimate.
            if rows and height + own >= _PAGE_LINES and cells[0]:
                yield _Block([*head, *rows, *foot], height)
                rows, height = [], start
            rows += [r"\midrule"] * (row in table.rules) + [" & ".join(cells) + r" \\"]
            height += own
        yield _Block([*head, *rows, *foot], height)


def _stacked(lines: list[str], aligns_right: bool, anchor: str) -> str:
    texts = ["$k$" if line == "k" else escaped(line) for line in lines]
    if len(texts) == 1:
        return texts[0]
    body, side = r"\\".join(texts), "r" if aligns_right else "l"
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


def _cells(column: Column) -> Iterator[str]:
    """A number is padded to the longest tail, so that the decimal points align."""
    tails = [_numeral(tail_of(cell)) + _stars(cell) for cell in column.cells]
    longest = max(range(len(tails)), key=lambda row: ems(column.tails[row]), default=0)
    for cell, lines, tail in zip(column.cells, column.lines, tails, strict=True):
        source = (
            _numeral(cell.text) if cell.is_number else _stacked(lines, column.aligns_right, "t")
        )
        source = rf"\textbf{{{source}}}" if cell.has_won else source + _stars(cell)
        yield source + _padding(tail, tails[longest]) * (cell.is_number and bool(cell.text))


def _padding(tail: str, longest: str) -> str:
    if tail == longest or re.sub(r"\d", "0", tail) == re.sub(r"\d", "0", longest):
        return ""
    return rf"\settowidth{{\dimen0}}{{{tail}}}\kern-\dimen0\hphantom{{{longest}}}"


def _stars(cell: Cell) -> str:
    return f"$^{{{'*' * cell.stars}}}$" if cell.stars else ""


def _numeral(text: str) -> str:
    text = re.sub(r"e([-+])0*(\d+)", lambda e: rf"$\cdot10^{{{e[1].strip('+')}{e[2]}}}$", text)
    return re.sub(r"(?<!\{)-", "$-$", text).replace("inf", r"$\infty$")
