"""A report as one self-contained HTML page. It has no scripts, and fetches nothing."""

import hashlib
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path

import jax

from jaxsim.core.progress import one_by_one
from jaxsim.core.version import VERSION
from jaxsim.core.words import capitalised
from jaxsim.io.models.document import ModelFile
from jaxsim.io.results.store import STORED_FORMAT, replacing
from jaxsim.report import plots
from jaxsim.report.diagram import diagram
from jaxsim.report.layout import MOST_PLOTTED, PLAIN_PROMISES, Plot, Report, Table
from jaxsim.studies.views import view_of

SUFFIXES = (".html", ".htm")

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
.answer {{ font-size: 19px; font-weight: 600; margin: .6rem 0 }}
.warning {{ border-left: 4px solid {plots.ALERT}; background: #fbf1ef; padding: .5rem .8rem }}
.network {{ display: block; margin: auto; max-width: 100% }}
.network rect {{ fill: #eaf1f9; stroke: {plots.ACCENT} }}
.network text {{ text-anchor: middle; font-size: 12px; fill: {plots.INK} }}
.network .name {{ font-size: 13px; font-weight: 600 }}
.network .share {{ paint-order: stroke; stroke: #fff; stroke-width: 5px }}
.network .route, .network .outside {{ fill: none; stroke: #52606d; stroke-width: 1.4 }}
.network .diversion {{ fill: none; stroke: {plots.ALERT}; stroke-width: 1.4; stroke-dasharray: 7 3 }}
.network .population {{ font-style: italic }}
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


def paragraphs(sentences: Iterable[str], kind: str = "note") -> list[str]:
    return [f'<p class="{kind}">{escape(text)}</p>'.replace("\n", "<br>") for text in sentences if text]


def opening(report: Report, warnings: Iterable[str] = ()) -> list[str]:
    """The answer, and then its promise in plain words."""
    doubts = paragraphs(dict.fromkeys([*report.warnings, *warnings]), "warning")
    return [
        *paragraphs(report.answer, "answer"),
        *paragraphs([PLAIN_PROMISES.get(report.method, "")]),
        *doubts,
    ]


def results(report: Report) -> list[str]:
    method = f"{capitalised(report.heading)}. {report.promise}" if report.heading else ""
    return [*map(table_html, report.tables), *paragraphs([*report.notes, method])]


def title_of(*files: ModelFile) -> str:
    titles = [one.title for one in files]
    return " against ".join(
        titles if len({*titles}) == len(titles) else (one.source.path.name for one in files)
    )


def write_page(path: Path, report: Report, command: str, *files: ModelFile) -> None:
    """`report`, the diagram of the first file's model, and all that reproduces them."""
    # A log to replay need not be there.
    data = sorted({path for one in files for path in one.source.files if path.exists()})
    title = escape(title_of(*files))
    which = "these files" if len(files) > 1 else "this file"
    parts = [
        f"<h1>{title}</h1>",
        *opening(report, (warning for one in files for warning in one.source.warnings)),
        "<h2>Results</h2>",
        *results(report),
        *["<h2>Plots</h2>"] * bool(report.plots),
        *map(_figure_html, one_by_one(f"Writing {path.name}", report.plots, "figures")),
        *map(table_html, report.appendix),
        *_network(report.model or files[0].model),
        "<h2>To reproduce this page</h2>",
        f"<pre>{escape(command)}</pre>",
        *paragraphs([f"with jaxsim {VERSION} on JAX {jax.__version__}, and {which}:"]),
        *(f"<pre>{escape(one.text)}</pre>" for one in files),
        *paragraphs(f"{one.name} has the SHA-256 {_digest(one)}." for one in data),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="format_version" content="{STORED_FORMAT}">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>\n"
    )
    with replacing(path) as output:
        output.write("\n".join((page, *parts, "</body></html>\n")).encode(errors="replace"))


def _figure_html(plot: Plot) -> str:
    picture = plots.render(plot).decode()
    inline = picture[picture.index("<svg") :]
    return f'<figure class="wide"><figcaption>{escape(plot.caption)}</figcaption>{inline}</figure>'


def _network(model: object) -> Iterator[str]:
    view = view_of(model)
    if network := view.network():
        names = list(map(view.name_of, range(len(network.inflow))))
        yield "<h2>Network</h2>"
        if len(names) <= MOST_PLOTTED:
            yield f'<div class="wide">{diagram(network, names)}</div>'
        else:
            yield from paragraphs([f"A network of over {MOST_PLOTTED} stations is not drawn."])
    if rules := view.rules():
        items = (f"<li><b>{escape(rule.title)}</b>: {escape(rule.meaning)}.</li>" for rule in rules)
        yield f'<h2>Rules in force</h2><ul class="rules">{"".join(items)}</ul>'


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
