"""A self-contained web page that can be sent to a co-author."""

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mdlmodels._errors import warn
from mdlmodels.report._markup import to_html
from mdlmodels.report._summary import Summary, tables_of
from mdlmodels.report._words import MEANINGS, for_readers, heading

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
  color: #111; background: #fff; overflow-wrap: break-word }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2.2rem }
.verdict { font-size: 1.1rem; border-left: 4px solid; padding: .3rem .9rem; background: #f3f3f3 }
.mdlmodels { overflow-x: auto }
table { border-collapse: collapse; margin: .6rem 0 1rem; border-block: 2px solid }
td { font-variant-numeric: tabular-nums; white-space: nowrap } th, td { padding: .15rem .55rem }
caption { text-align: left; white-space: nowrap } thead { border-bottom: 1px solid }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .25rem 1rem }
dt { font-weight: 600 } dd { margin: 0 } ul { padding-left: 1.2rem }
figure { display: inline-block; width: 30rem; max-width: 100%; margin: 0 .5rem 1rem 0;
  vertical-align: top }
img { width: 100% } figcaption { font-size: .9rem }
@media (max-width: 30rem) { dl { display: block } dd { margin-bottom: .4rem } }
"""

#: Functions that draw on axes, by their captions.
Figures = Mapping[str, Callable[..., Any]]


def web_page(
    summaries: Sequence[Summary],
    figures: Figures,
    data: Mapping[str, str],
    origin: Mapping[str, str],
) -> str:
    """The first summary leads. `data` and `origin` are facts by name."""
    first, title = summaries[0], html.escape(summaries[0].title)
    parts = [f"<h1>{title}</h1>"]
    parts += [f'<p class="verdict">{html.escape(first.lead)}</p>'] if first.lead else []
    parts += _section("Data", _facts(data))
    said: set[str] = set()
    for summary in summaries:
        tables = to_html("", "", [*map(for_readers, tables_of(summary))], [])
        notes = "".join(f"<li>{html.escape(n)}</li>" for n in summary.notes if n not in said)
        said.update(summary.notes)
        name = "Results" if summary is first else summary.title
        parts += _section(name, tables + f"<ul>{notes}</ul>" * bool(notes))
    parts += _section("Figures", _images(figures))
    shown = {column for summary in summaries for t in tables_of(summary) for column in t.frame}
    meanings = {heading(name): line for name, line in MEANINGS.items() if name in shown}
    parts += _section("What the measures mean", _facts(meanings))
    parts += _section("How this report was made", _facts(origin))
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n{body}\n</body></html>\n"
    )


def _section(name: str, content: str) -> list[str]:
    return [f"<h2>{html.escape(name)}</h2>", content] if content else []


def _facts(facts: Mapping[str, str]) -> str:
    items = (f"<dt>{html.escape(n)}</dt><dd>{html.escape(fact)}</dd>" for n, fact in facts.items())
    return f"<dl>{''.join(items)}</dl>" if facts else ""


def _images(figures: Figures) -> str:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        if figures:
            warn("The report has no plots. For them: pip install matplotlib", UserWarning)
        return ""
    tags = []
    for number, (caption, draw) in enumerate(figures.items(), 1):
        figure, stream = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(stream, format="png", dpi=150)
        source, words = base64.b64encode(stream.getvalue()).decode(), html.escape(caption)
        tags.append(
            f'<figure><img alt="{words}" src="data:image/png;base64,{source}">'
            f"<figcaption>Figure {number}. {words}</figcaption></figure>"
        )
    return "\n".join(tags)
