"""What every result object shares: a summary, and its forms for papers and notebooks."""

from collections.abc import Sequence

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from mdlmodels.report import _render
from mdlmodels.report._table import Table


class Summary(statsmodels_summary.Summary):
    """Tables with a title and notes. Print it, or convert it.

    Winners carry a star in text, are bold in LaTeX, HTML and Markdown, and have a column of
    their own in CSV.
    """

    def __init__(
        self,
        title: str,
        parts: Sequence[Table],
        notes: Sequence[str] = (),
        whole: Table | None = None,
        lead: str = "",
    ) -> None:
        #: A sentence that comes before the tables.
        self.lead = lead
        # CSV has no page to fit, so it keeps a wide table in one piece.
        self._csv_parts = [whole] if whole else list(parts)
        self.title, self._parts, self.notes = title, list(parts), list(notes)

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables in statsmodels' form."""
        return [
            SimpleTable(
                [[cell[0] for cell in row] for row in part.cells()] or [[""] * len(part.header)],
                headers=part.header if part.has_header else None,
            )
            for part in self._parts
        ]

    @property
    def _lead_and_notes(self) -> list[str]:
        return [*filter(None, [self.lead]), *self.notes]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes of your own."""
        self.notes.extend(etext)

    def as_text(self) -> str:
        """Plain text."""
        return _render.text(self.title, self.lead, self._parts, self.notes)

    def as_latex(self) -> str:
        """A LaTeX table, which needs the booktabs package."""
        return _render.latex(self.title, self._parts, self._lead_and_notes)

    def as_html(self) -> str:
        """An HTML fragment."""
        return _render.to_html(self.title, self.lead, self._parts, self.notes)

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return _render.markdown(self.title, self.lead, self._parts, self.notes)

    def as_csv(self) -> str:
        """CSV, with numbers at full precision."""
        return _render.to_csv(self._csv_parts, self._lead_and_notes)

    def __repr__(self) -> str:
        return self.as_text()

    def __contains__(self, words: str) -> bool:
        return words in self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks cannot typeset a floating table, so they get HTML only."""


class Report:
    """Gives a class with `summary()` all the other forms."""

    def summary(self) -> Summary:
        """The tables and their notes."""
        raise NotImplementedError

    def as_latex(self) -> str:
        """The summary as a LaTeX table, which needs the booktabs package."""
        return self.summary().as_latex()

    def as_html(self) -> str:
        """The summary as an HTML fragment."""
        return self.summary().as_html()

    def as_markdown(self) -> str:
        """The summary as Markdown."""
        return self.summary().as_markdown()

    def as_csv(self) -> str:
        """The summary as CSV, with numbers at full precision."""
        return self.summary().as_csv()

    def __str__(self) -> str:
        return self.summary().as_text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.as_html()
