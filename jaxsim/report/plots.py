"""Drawing plots. Matplotlib is an extra, so it is imported only here, and late."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim.core.progress import Stage
from jaxsim.io.results.store import replacing
from jaxsim.report.layout import Plot

INK, ACCENT, ALERT = "#1f2933", "#2563a8", "#b4432f"
_STYLE: Any = {
    # Names stay text: they are neither turned into outlines nor read as mathematics.
    "svg.fonttype": "none", "text.parse_math": False, "svg.hashsalt": "jaxsim",
    "font.size": 9.5, "axes.titlesize": 10, "axes.titlelocation": "left", "axes.spines.top": False,
    "axes.spines.right": False, "axes.edgecolor": "#9aa5b1", "axes.grid": True, "axes.axisbelow": True,
    "grid.color": "#e8ecf0", "text.color": INK, "axes.labelcolor": INK, "legend.frameon": False,
}  # fmt: skip
SUFFIXES = (".png", ".svg", ".pdf")
_BINS, _MOST_TICKS = 50, 8


def render(plot: Plot, kind: str = "svg") -> bytes:
    """As SVG, PNG or PDF."""
    import matplotlib.style
    from matplotlib.figure import Figure

    (_, draw, panels, height, abreast, mark), picture = plot, io.BytesIO()
    with Stage("Plotting"), matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        if kind == "svg":
            # The browser sets the text, with its own fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing")
        rows = -(-panels // abreast)
        figure = Figure(figsize=(9, height * rows), layout="constrained")
        draw(*(figure.add_subplot(rows, -(-panels // rows), i + 1) for i in range(panels)))
        if mark:
            figure.supxlabel(mark, x=0.01, ha="left", fontsize="medium", color=ALERT)
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
        figure.savefig(picture, format=kind, dpi=150, metadata=metadata)
    return picture.getvalue()


def save(path: Path, plot: Plot) -> None:
    with replacing(path) as picture:
        picture.write(render(plot, path.suffix[1:].lower()))


def steps(axes: Any, values: Any, low: Any = None, high: Any = None, *, colour: str, **style: Any) -> Any:
    """A value for each part of a period, with a band from `low` to `high`. It returns the line.

    A lower bound is marked with a triangle instead, and an infinite value is left out.
    """
    edges = np.arange(len(values) + 1)
    if low is not None:
        bounds = np.flatnonzero((high == np.inf) & (low < np.inf))
        axes.plot(bounds + 0.5, low[bounds], "^", color=colour)
        values = np.where(high < np.inf, values, np.nan)
        band = (np.repeat(one, 2) for one in (low, high))
        axes.fill_between(np.repeat(edges, 2)[1:-1], *band, color=colour, alpha=0.2, linewidth=0)
    return axes.stairs(values, edges, baseline=None, color=colour, **{"linewidth": 1.6} | style)


def label_parts(axes: Any, names: Sequence[str]) -> None:
    every = next(n for n in range(1, len(names) + 1) if len(names) % n == 0 and len(names) <= _MOST_TICKS * n)
    # Ticks that fall on the same hour of different days suit a week best.
    every = len(names) // 7 if len(names) % 7 == 0 else every
    axes.set(xticks=range(0, len(names), every), xticklabels=names[::every], xlim=(0, len(names)))


def distribution_and_tail(values: np.ndarray, name: str, left: Any, right: Any) -> None:
    _distribution(left, values)
    _tail(right, values)
    left.set_xlabel(name)
    right.set_xlabel(f"x, {name}")


def _distribution(axes: Any, values: np.ndarray) -> None:
    low, high = np.quantile(values, [0.005, 0.995], method="nearest")
    low = values.min() if values.min() >= 0 else low
    title = "Distribution"
    if values.dtype.kind == "i":
        edges = np.arange(low - 0.5, high + 1.5 + (high - low) // _BINS, 1 + (high - low) // _BINS)
        axes.xaxis.get_major_locator().set_params(integer=True)
        shown = values
    else:
        edges = np.linspace(low, high if high > low else low + max(1, abs(low)), _BINS + 1)
        # An atom at zero would dwarf the rest.
        shown = values[values != 0]
        if len(shown) < len(values):
            title += f", apart from the {1 - len(shown) / len(values):.1%} at 0"
    shares = np.histogram(shown, edges)[0] / len(values)
    axes.stairs(shares, edges, fill=True, color=ACCENT, alpha=0.85)
    axes.set(title=title, ylabel="share of draws")


def _tail(axes: Any, values: np.ndarray) -> None:
    ordered, n = np.sort(values), len(values)
    ranks = np.concatenate([n - np.geomspace(1, n, 120), np.linspace(0, n - 1, 60)])
    points = np.unique(ordered[ranks.round().astype(int).clip(0, n - 1)])
    above = np.maximum(1 - np.searchsorted(ordered, points, side="right") / n, 0.1 / n)
    axes.step(points, above, where="post", color=ACCENT)
    axes.set(yscale="log", ylim=(1 / n, 1.3), title="Tail", ylabel="chance of exceeding x")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.minorticks_off()
    if values.dtype.kind == "i":
        axes.xaxis.get_major_locator().set_params(integer=True)
