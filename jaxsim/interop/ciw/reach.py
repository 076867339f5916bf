"""Which classes come to which nodes, and whether they can leave again."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from jaxsim.core.routing import ROUNDING
from jaxsim.interop.ciw.network import Customers

Visit = tuple[str, int]
"""A class's name and a node."""


def follow(classes: list[Customers], sources: list[Visit]) -> list[Visit]:
    """Fill in `visits` and `leaves`, and give the visits from which no service leads out of the network."""
    named = {one.name: one for one in classes}
    before: dict[Visit, list[Visit]] = {}
    last = []

    def onward(visit: Visit) -> Iterator[Visit]:
        one, i = named[visit[0]], visit[1]
        one.visits[i] = True
        for new in map(named.__getitem__, one.becomes.get(i, [one.name])):
            new.leaves[i] = True
            if new.routing[i].sum() < 1 - ROUNDING:
                last.append(visit)
            for j in np.flatnonzero(new.routing[i]).tolist():
                before.setdefault((new.name, j), []).append(visit)
                yield new.name, j
        if i in one.reneges_to:
            yield one.name, one.reneges_to[i]
        if i in one.ageing:
            yield from ((name, i) for name in one.ageing[i].becomes)

    reached = _closure(sources, onward)
    return sorted(reached - _closure(last, lambda visit: before.get(visit, ())))


def _closure(starts: Iterable[Visit], steps: Callable[[Visit], Iterable[Visit]]) -> set[Visit]:
    found = set(starts)
    waiting = list(found)
    while waiting:
        more = set(steps(waiting.pop())) - found
        found |= more
        waiting += more
    return found
