"""Tables as a Word document, with a journal's three rules."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mdlmodels.report._layout import Column, panels
from mdlmodels.report._table import Table
from mdlmodels.report._tex import ems
from mdlmodels.report._words import one_line, starred

#: The page's width and the space between columns, in ems of the tables' type; and its points.
_WIDTH, _GAP, _POINTS = 48, 3, 9
#: A caption, its tables and their notes.
Section = tuple[str, Sequence[Table], Sequence[str]]


def word_document(sections: Sequence[Section]) -> bytes:
    try:
        import docx
        from docx.shared import Pt
    except ImportError:
        raise ImportError("Word files need the extra 'word': pip install python-docx") from None
    document, stream = docx.Document(), io.BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    normal: Any = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(_POINTS)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(2), 1
    for caption, tables, notes in sections:
        title = document.add_paragraph()
        title.paragraph_format.space_before, title.paragraph_format.keep_with_next = Pt(12), True
        run = title.add_run(one_line(caption))
        run.bold, run.font.size = True, Pt(_POINTS + 2)
        for table in tables:
            for number, columns in enumerate(panels(table, ems, _WIDTH, _GAP)):
                above = document.add_paragraph(one_line(table.caption) * (not number))
                above.paragraph_format.keep_with_next = True
                _add_table(document, table, columns)
        document.add_paragraph(one_line(" ".join(["Notes:", *notes])) * bool(notes))
    document.save(stream)
    return stream.getvalue()


def _add_table(document: Any, table: Table, columns: list[Column]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    grid = document.add_table(0, len(columns))
    grid.autofit = False
    widths = [Pt(_POINTS * (column.width + _GAP)) for column in columns]
    for own, width in zip(grid.columns, widths, strict=True):
        own.width = width
    last = len(columns[0].cells) - 1
    for row in range(-table.has_header, last + 1):
        for place, column in zip(grid.add_row().cells, columns, strict=True):
            paragraph, cell = place.paragraphs[0], column.cells[row] if row >= 0 else None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if column.aligns_right else None
            words = starred(cell) if cell else " ".join(column.heading)
            if cell and cell.is_number:
                words = words.replace("-", "−") + _padding(column.tails[row], column.tails)
            paragraph.add_run(words).bold = bool(cell and cell.has_won)
            _rule(place, {"top": row <= 0 or row in table.rules, "bottom": row == last})


def _padding(tail: str, tails: list[str]) -> str:
    """Spaces as wide as the digits and marks that a number lacks, which aligns the decimals."""
    lacking = Counter(re.sub(r"[^.)]", "0", max(tails, key=ems))) - Counter(
        re.sub(r"[^.)]", "0", tail)
    )
    return "".join(
        "\u2007" if symbol == "0" else "\u2008" for symbol in lacking.elements()
    ) + "\u2060" * bool(lacking)


def _rule(place: Any, sides: dict[str, bool]) -> None:
    """python-docx has no borders of its own."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides if sides[side])
    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
    place._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
