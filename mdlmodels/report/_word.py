"""Tables as a Word document, with a journal's three rules."""

import io
from collections.abc import Sequence
from typing import Any

from mdlmodels.report._layout import Column, panels
from mdlmodels.report._table import Table
from mdlmodels.report._tex import ems
from mdlmodels.report._words import one_line

#: The page's width and the space between columns, in ems of the tables' type; and its points.
_WIDTH, _GAP, _POINTS = 47, 1.4, 9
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
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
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
            if cell and cell.is_number:  # a decimal tab stop aligns a cell's number by itself
                stop = Pt(_POINTS * (column.width - max(map(ems, column.tails))))
                paragraph.paragraph_format.tab_stops.add_tab_stop(stop, WD_TAB_ALIGNMENT.DECIMAL)
                paragraph.add_run("\t" + cell.text.replace("-", "−")).bold = cell.has_won
                paragraph.add_run("*" * cell.stars)
            else:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if column.aligns_right else None
                words = cell.text if cell else " ".join(column.heading)
                paragraph.add_run(words).bold = bool(cell and cell.has_won)
            _rule(place, {"top": row <= 0 or row in table.rules, "bottom": row == last})


def _rule(place: Any, sides: dict[str, bool]) -> None:
    """python-docx has no borders of its own."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides if sides[side])
    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
    place._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
