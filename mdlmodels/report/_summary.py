"""What every result object shares: a summary, and its forms for papers and notebooks."""

import os
from collections.abc import Sequence
from typing import Any, Unpack

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from mdlmodels.report._latex import latex
from mdlmodels.report._markup import markdown, to_csv, to_html
from mdlmodels.report._options import STARS_NOTE, TableOptions, check_names, styled, with_new_names
from mdlmodels.report._table import Table
from mdlmodels.report._text import terminal_width, text
from mdlmodels.report._word import Section, word_document
from mdlmodels.report._words import for_readers, note_for_readers, with_greek
from mdlmodels.storage._files import write_atomically
from mdlmodels.storage._saveable import Saveable


class Report(Saveable):
    """Gives a class with `summary()` all the other forms. Its attributes are what is saved."""

    def summary(self) -> "Summary":
        """The tables and their notes."""
        raise NotImplementedError

    def _recipe(self) -> dict[str, Any]:
        return dict(vars(self))

    def _restore(self, recipe: dict[str, Any]) -> None:
        vars(self).update(recipe)

    def _shown(self, form: str, options: TableOptions) -> tuple[str, str, list[Table], list[str]]:
        """The title, the lead, the tables and the notes, as the user wants them."""
        check_names(options)
        summary, notes = self.summary(), options.get("notes", True)
        tables = styled(tables_of(summary, "csv" if "columns" in options else form), options)
        own = summary.notes if notes is True else [notes] if isinstance(notes, str) else notes or ()
        stars = [STARS_NOTE] if options.get("stars") and form != "csv" else []
        lead = summary.lead if notes is True else ""
        lead, *own = (with_new_names(words, tables) for words in (lead, *own))
        return options.get("caption", summary.title), lead, tables, [*own, *stars]

    def _printed(self, options: TableOptions) -> Section:
        title, lead, tables, notes = self._shown("paper", options)
        if options.get("notes", True) is True:
            notes = [*filter(None, map(note_for_readers, [lead, *notes]))]
        return options.get("caption", with_greek(title)), [*map(for_readers, tables)], notes

    def as_text(self, width: int | None = None, **options: Unpack[TableOptions]) -> str:
        """Plain text, in which a star marks the winners.

        Parameters
        ----------
        width : int, optional
            By default the terminal's, or 80.
        **options
            How the table looks; see `Summary`.
        """
        title, lead, tables, notes = self._shown("text", options)
        return text(title, lead, tables, notes, width or terminal_width())

    def as_latex(self, label: str | None = None, **options: Unpack[TableOptions]) -> str:
        """A LaTeX table for a manuscript. It needs the booktabs package.

        Parameters
        ----------
        label : str, optional
            For references to the table. By default it is made from the caption.
        **options
            How the table looks; see `Summary`.
        """
        caption, tables, notes = self._printed(options)
        return latex(caption, label, tables, notes)

    def as_html(self, **options: Unpack[TableOptions]) -> str:
        """An HTML fragment.

        Parameters
        ----------
        **options
            How the table looks; see `Summary`.
        """
        title, lead, tables, notes = self._shown("text", options)
        return to_html(title, lead, [*map(for_readers, tables)], notes)

    def as_markdown(self, **options: Unpack[TableOptions]) -> str:
        """Markdown with pipe tables.

        Parameters
        ----------
        **options
            How the table looks; see `Summary`.
        """
        return markdown(*self._shown("text", options))

    def as_csv(self, **options: Unpack[TableOptions]) -> str:
        """CSV, with numbers at full precision.

        Parameters
        ----------
        **options
            How the table looks; see `Summary`.
        """
        _, lead, tables, notes = self._shown("csv", options)
        return to_csv(tables, [*filter(None, [lead]), *notes])

    def to_word(self, path: str | os.PathLike[str], **options: Unpack[TableOptions]) -> None:
        """Write a Word document with the tables of `as_latex`. It needs the extra ``word``.

        Parameters
        ----------
        path : str or path
            The file to write, ending in .docx.
        **options
            How the table looks; see `Summary`.
        """
        write_atomically(path, word_document([self._printed(options)]))

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.as_html()


class Summary(Report, statsmodels_summary.Summary):
    """Tables with a title and notes, as ``summary()`` returns them. Print it, or convert it.

    Every result has the same methods, from `as_text` to `to_word`, and they all take these options.

    Parameters
    ----------
    columns : list or dict, optional
        The columns to show, in order, by the names that they have in text. A dict renames them.
    rename : dict, optional
        New names for columns, models or parameters.
    digits : int or dict, optional
        The decimals of all columns, or of some by name.
    stars : bool
        Whether estimates get significance stars.
    caption : str, optional
        In place of the title.
    notes : bool or list of str
        False leaves the notes out, and a list replaces them.

    Attributes
    ----------
    title, lead : str
        The lead is a sentence that comes before the tables, such as a verdict.
    notes : list of str

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> table = mdl.compare(mdl.candidates("discounting", "weight ~ delay", data)).summary()
    >>> print(table.as_markdown(columns={"mdl": "Length"}, digits=1, caption="Fit", notes=False))
    ### Fit
    <BLANKLINE>
    | model | Length |
    | :-- | --: |
    | Exponential | -44.2 |
    | Hyperbolic | **-46.5** |
    | ConstantSensitivity | -45.9 |
    """

    def __init__(
        self,
        title: str,
        parts: Sequence[Table],
        notes: Sequence[str] = (),
        whole: Table | None = None,
        lead: str = "",
        printed: Sequence[Table] | None = None,
    ) -> None:
        self.title, self.lead, self.notes = title, lead, list(notes)
        # CSV has no page to fit, so it keeps a wide table in one piece; a paper shows less.
        forms = {"text": parts, "csv": [whole] if whole else parts, "paper": printed or parts}
        self._forms = {form: list(tables) for form, tables in forms.items()}

    def summary(self) -> "Summary":
        """This summary itself."""
        return self

    @property
    def tables(self) -> list[SimpleTable]:
        """The tables in statsmodels' form."""
        return [
            SimpleTable(
                [[cell.text for cell in row] for row in part.cells()] or [[""] * len(part.header)],
                headers=part.header if part.has_header else None,
            )
            for part in self._forms["text"]
        ]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes of your own.

        Parameters
        ----------
        etext : list of str
            The sentences.
        """
        self.notes.extend(etext)

    def __contains__(self, words: str) -> bool:
        return words in self.as_text() or " ".join(words.split()) in " ".join(str(self).split())

    def _repr_latex_(self) -> None:
        """Notebooks cannot typeset a floating table, so they get HTML only."""


def tables_of(summary: Summary, form: str = "text") -> list[Table]:
    return summary._forms[form]  # noqa: SLF001


def to_one_document(reports: Sequence[Report]) -> bytes:
    return word_document([report._printed({}) for report in reports])  # noqa: SLF001
