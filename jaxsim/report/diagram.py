"""A network's diagram as SVG: stations from left to right, in the order that work first reaches them."""

from collections.abc import Sequence
from html import escape

import numpy as np

from jaxsim.core.routing import ROUNDING
from jaxsim.core.words import number
from jaxsim.studies.views.base import Network

_WIDTH, _HEIGHT = 150, 50
_ACROSS, _DOWN = 225, 160
_LONGEST_NAME = 19
_MOST_LABELS = 40


def _layers(network: Network) -> np.ndarray:
    """Each station's column: past all that feed it, leaving out the routes that lead back."""
    links = network.routing > 0
    for pair in network.diversions:
        links[pair] = True
    order = list(dict.fromkeys([*np.flatnonzero(network.inflow > 0).tolist(), *network.populations]))
    for i in order:
        order += [int(j) for j in np.flatnonzero(links[i]) if j not in order]
    order += [i for i in range(len(network.inflow)) if i not in order]
    layers = np.zeros(len(order), int)
    for place, j in enumerate(order):
        feeders = [i for i in order[:place] if links[i, j]]
        layers[j] = max((layers[i] + 1 for i in feeders), default=0)
    return layers


def _centres(network: Network) -> np.ndarray:
    layers = _layers(network)
    rows = np.array(
        [np.sum(layers[:i] == layer) - (np.sum(layers == layer) - 1) / 2 for i, layer in enumerate(layers)]
    )
    return np.column_stack([layers * _ACROSS, rows * _DOWN]).astype(float)


def _text(point: Sequence[float] | np.ndarray, words: str, kind: str) -> str:
    return f'<text class="{kind}" x="{point[0]:.0f}" y="{point[1]:.0f}">{escape(words)}</text>'


def _arrow(points: np.ndarray, label: str, kind: str) -> tuple[str, str]:
    """A cubic curve through its four control points, and its label."""
    curve = "M {:.0f} {:.0f} C {:.0f} {:.0f} {:.0f} {:.0f} {:.0f} {:.0f}".format(*points.ravel())
    middle = np.array([1, 3, 3, 1]) / 8 @ points
    return f'<path class="{kind}" d="{curve}" marker-end="url(#head)"/>', _text(
        middle + (0, 4), label, "share"
    )


def _route(start: np.ndarray, end: np.ndarray, second: bool = False) -> np.ndarray:
    """Neighbours join side to side. Other routes dip below, clear of the arrows from and to outside.

    A `second` between the same stations passes under the first.
    """
    span = (end[0] - start[0]) / _ACROSS
    if span == 1 and not second:
        first, last = start + (_WIDTH / 2, 0), end - (_WIDTH / 2, 0)
        return np.array([first, first + (35, 0), last - (35, 0), last])
    depth, inset = (36 + 22 * min(abs(span), 5), 22) if span <= 0 else (20 + 22 * min(span, 5), -55)
    depth += 30 * (second and span != 1)
    first, last = start + (-inset, _HEIGHT / 2), end + (inset, _HEIGHT / 2)
    return np.array([first, first + (0, depth), last + (0, depth), last])


def diagram(network: Network, names: Sequence[str]) -> str:
    centres = _centres(network)
    shares = {(i, j): f"{100 * network.routing[i, j]:.3g}%" for i, j in np.argwhere(network.routing > 0)}
    curves = [
        (_route(centres[i], centres[j]), network.choices.get((i, j), share), "route")
        for (i, j), share in shares.items()
    ]
    curves += [
        (_route(centres[i], centres[j], (i, j) in shares), words, "diversion")
        for (i, j), words in network.diversions.items()
    ]
    if len(curves) > _MOST_LABELS:
        curves = [(points, "", f"{kind} faint") for points, _, kind in curves]
    for centre, inflow, leaving in zip(centres, network.inflow, 1 - network.routing.sum(axis=1), strict=True):
        if inflow > 0:
            corner = centre - (_WIDTH / 2 - 12, _HEIGHT / 2)
            curves.append((np.linspace(corner - (30, 52), corner, 4), f"in {number(inflow, 3)}", "outside"))
        if leaving > ROUNDING:
            corner = centre + (_WIDTH / 2 - 12, -_HEIGHT / 2)
            curves.append(
                (np.linspace(corner, corner + (30, -52), 4), f"out {100 * leaving:.3g}%", "outside")
            )
    arrows, labels = zip(*(_arrow(*curve) for curve in curves), strict=True)
    boxes = [
        f'<g><title>{escape(name)}</title><rect x="{x - _WIDTH / 2:.0f}" y="{y - _HEIGHT / 2:.0f}" '
        f'width="{_WIDTH}" height="{_HEIGHT}" rx="7"/>'
        + _text((x, y - 4), name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…", "name")
        + _text((x, y + 14), caption, "caption")
        + "</g>"
        for (x, y), name, caption in zip(centres, names, network.captions, strict=True)
    ]
    boxes += [
        _text(centres[j] - (0, _HEIGHT / 2 + 7), f"population {size:g}", "population")
        for j, size in network.populations.items()
    ]
    half = (_WIDTH / 2, _HEIGHT / 2)
    extent = np.concatenate([centres - half, centres + half, *(points for points, _, _ in curves)])
    (left, top), (width, height) = extent.min(axis=0) - (25, 25), np.ptp(extent, axis=0) + (50, 30)
    return (
        f'<svg class="network" role="img" aria-label="The network" viewBox="{left:.0f} {top:.0f} {width:.0f} '
        f'{height:.0f}" style="width:{width:.0f}px;min-width:{0.6 * width:.0f}px"><marker id="head" '
        'viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
        f'<path d="M0 0 8 4 0 8z"/></marker>{"".join((*arrows, *boxes, *labels))}</svg>'
    )
