"""A list of laws over the period."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.numbers import Numbers, is_traced, namespace
from jaxsim.core.record import Record
from jaxsim.laws import Law


class Schedule(Record, Sequence):
    """A law for each of some equal parts of the period. It reads as the list that it was made from.

    Attributes:
        laws: each different one, once.
        numbers: for each part, its place among those.
    """

    _static = ("numbers",)
    laws: tuple[Law, ...]
    numbers: tuple[int, ...]

    def __init__(self, entries: Sequence[Law]) -> None:
        objects = {id(law): law for law in entries}
        contents = {name: _content(law) for name, law in objects.items()}
        laws = {contents[name]: law for name, law in objects.items()}
        places = {content: place for place, content in enumerate(laws)}
        self._set(laws=tuple(laws.values()), numbers=tuple(places[contents[id(law)]] for law in entries))

    def __getitem__(self, part: Any) -> Any:
        found = self.numbers[part]
        return [self.laws[number] for number in found] if isinstance(part, slice) else self.laws[found]

    def __len__(self) -> int:
        return len(self.numbers)

    def __repr__(self) -> str:
        return repr(list(self))

    def in_parts(self, parts: int) -> np.ndarray:
        """`numbers`, for so many finer parts."""
        return np.repeat(self.numbers, parts // len(self))

    @property
    def means(self) -> Numbers:
        """Of each entry."""
        return namespace(self).asarray([law.mean for law in self.laws])[np.array(self.numbers)]


def each_law(given: Iterable[Law | Schedule | None]) -> list[Law]:
    """Those that are given, alone or in a schedule. One that is given many times is listed once."""
    groups = (one.laws if isinstance(one, Schedule) else [one] for one in given if one is not None)
    return list({id(law): law for group in groups for law in group}.values())


def _content(law: Law) -> Any:
    if is_traced(law):
        return id(law)
    leaves, structure = jax.tree.flatten(law)
    return structure, *((leaf.dtype, leaf.shape, leaf.tobytes()) for leaf in map(np.asarray, leaves))
