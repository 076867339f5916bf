"""One self-contained HTML page of results. It has no scripts, and fetches nothing."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path

import jax

import jaxsim
from jaxsim.cli import plots
from jaxsim.cli.diagram import diagram
from jaxsim.cli.output import Table
from jaxsim.cli.summary import quantities
from jaxsim.cli.view import View
from jaxsim.core.progress import one_by_one
from jaxsim.io.models.document import ModelFile
from jaxsim.io.results.fields import Fields
from jaxsim.io.results.store import STORED_FORMAT, replacing

SUFFIXES = (".html", ".htm")
MOST_PLOTTED = 100
"""The stations of a measure that get plots, and the largest network that gets a diagram."""

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: {plots.INK}; background: #fff; max-width: 980px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ margin-bottom: 0 }}
h2 {{ margin-top: 2.2rem; border-bottom: 1px solid #d5dbe1 }}
.wide {{ overflow-x: auto; margin: 1rem 0 }}
table {{ border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; width: 100% }}
caption, figcaption {{ text-align: left; font-weight: 600; padding: .3rem 0 }}
th, td {{ padding: .3rem .6rem; text-align: right; vertical-align: top; white-space: nowrap;
  border-bottom: 1px solid #e8ecf0 }}
th:first-child {{ text-align: left }}
td small {{ display: block; color: #52606d }}
figure {{ margin: 1rem 0; break-inside: avoid }}
figure svg {{ width: 100%; height: auto; min-width: 600px }}
pre {{ background: #f4f6f8; padding: .8rem; white-space: pre-wrap; font-size: 13px }}
.warning {{ border-left: 4px solid {plots.ALERT}; background: #fbf1ef; padding: .5rem .8rem }}
.network {{ display: block; margin: auto; max-width: 100% }}
.network rect {{ fill: #eaf1f9; stroke: {plots.ACCENT} }}
.network text {{ text-anchor: middle; font-size: 12px; fill: {plots.INK} }}
.network .name {{ font-size: 13px; font-weight: 600 }}
.network .share {{ paint-order: stroke; stroke: #fff; stroke-width: 5px }}
.network .route, .network .outside {{ fill: none; stroke: #52606d; stroke-width: 1.4 }}
.network .outside {{ stroke-dasharray: 4 3 }}
.network .faint {{ opacity: .25 }}
.network marker {{ fill: #52606d }}
"""


def table_html(table: Table) -> str:
    def cell(text: str) -> str:
        value, _, interval = text.partition(" (")
        return f"<td>{escape(value)}" + f"<small>({escape(interval)}</small>" * bool(interval) + "</td>"

    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in table.headings)
    body = "".join(
        f'<tr><th scope="row">{escape(first)}</th>{"".join(map(cell, rest))}</tr>'
        for first, *rest in table.rows
    )
    return (
        f'<div class="wide"><table><caption>{escape(table.title)}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def figure_html(
    caption: str, draw: Callable[..., None], panels: int = 1, height: float = 2.6, abreast: int = 3
) -> str:
    picture = plots.render(draw, panels, height=height, abreast=abreast).decode()
    inline = picture[picture.index("<svg") :]
    return f'<figure class="wide"><figcaption>{escape(caption)}</figcaption>{inline}</figure>'


def paragraphs(sentences: Sequence[str], kind: str = "note") -> list[str]:
    return [f'<p class="{kind}">{escape(sentence)}</p>' for sentence in sentences]


def write_sample(
    path: Path,
    file: ModelFile,
    view: View,
    fields: Fields,
    heading: str,
    tables: Sequence[Table],
    notes: Sequence[str],
    command: str,
) -> None:
    body = ["<h2>Results</h2>", *map(table_html, tables)]
    body += paragraphs(
        [*notes, "A column such as 95% is a quantile. Confidence intervals stand in brackets."]
    )
    body.append("<h2>Distributions</h2>")
    found = list(quantities(view, fields))
    plotted = [one for one in found if one.station is None or one.column < MOST_PLOTTED]
    if len(plotted) < len(found):
        body += paragraphs([f"Only the first {MOST_PLOTTED} stations are plotted."])
    for one in one_by_one(f"Writing {path.name}", plotted, "figures"):
        draw = functools.partial(plots.distribution_and_tail, one.values, one.measure.name)
        body.append(figure_html(one.label[:1].upper() + one.label[1:], draw, panels=2))
    body += [figure_html(caption, draw, height=3.4) for caption, draw in view.figures(fields).items()]
    write_page(path, file, view, heading, body, command)


def write_page(
    path: Path, file: ModelFile, view: View, heading: str, body: Sequence[str], command: str
) -> None:
    """`body` between the model's warnings and diagram, and all that reproduces it."""
    parts = [
        f"<h1>{escape(file.title)}</h1>",
        *paragraphs([heading]),
        *paragraphs(file.source.warnings, "warning"),
    ]
    if network := view.network():
        names = view.names or [str(i) for i in range(len(network.inflow))]
        parts.append("<h2>Network</h2>")
        if len(names) <= MOST_PLOTTED:
            parts.append(f'<div class="wide">{diagram(network, names)}</div>')
        else:
            parts += paragraphs([f"A network of over {MOST_PLOTTED} stations is not drawn."])
    parts += [
        *body,
        "<h2>To reproduce this page</h2>",
        f"<pre>{escape(command)}</pre>",
        *paragraphs([f"with jaxsim {jaxsim.__version__} on JAX {jax.__version__}, and this file:"]),
        f"<pre>{escape(file.text)}</pre>",
        *paragraphs([f"{data.name} has the SHA-256 {_digest(data)}." for data in sorted(file.source.files)]),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="format_version" content="{STORED_FORMAT}">'
        f"<title>{escape(file.title)}</title><style>{_STYLE}</style></head>\n<body>\n"
    )
    with replacing(path) as output:
        output.write("\n".join((page, *parts, "</body></html>\n")).encode(errors="replace"))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
