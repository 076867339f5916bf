"""What the files of fluid and queueing networks share: named stations and their routing."""

from typing import Any

import numpy as np

from jaxsim.core.routing import MOST_STATIONS, ROUNDING, read_routing
from jaxsim.core.words import did_you_mean, listed, plain, quoted
from jaxsim.io.models.section import Reader, Section
from jaxsim.io.tables.matrix import EXITS


class Named:
    """The tables of one kind, such as `[[station]]`. One with no name is known by its number, from 0."""

    least = 0

    def __init__(self, top: Section, kind: str, most: int, *keys: str) -> None:
        self.top, self._kind, self._kinds = top, kind, kind + ("es" if kind.endswith("s") else "s")
        tables = top.each(kind, Section.section) if kind in top else []
        if not self.least <= len(tables) <= most:
            raise top.error(
                f"There are {len(tables)} {self._kinds}: give from {self.least} to {most} [[{kind}]] tables."
            )
        self.names = [table.text("name") if "name" in table else str(i) for i, table in enumerate(tables)]
        self._numbers: dict[str, int] = {}
        for i, (table, name) in enumerate(zip(tables, self.names, strict=True)):
            table.place = f"{kind} {quoted(name)}"
            table.allow("name", *keys)
            if self._numbers.setdefault(plain(name), i) != i:
                raise top.error(f"Two {self._kinds} are called {quoted(name)}: rename one.")
        self.tables = tables

    def keyed(self, table: Section) -> dict[int, str]:
        """For a table whose keys are these names: each one's number, and its key."""
        found: dict[int, str] = {}
        for key in table.entries:
            if found.setdefault(self._number(table, key, quoted(key)), key) != key:
                raise table.error(f"{quoted(key)} is given twice: keep one.")
        return found

    def each(self, table: Section, key: str, read: Reader, example: str = "1") -> dict[str, Any]:
        """`read` of each entry of the table under `key`, by these names. `example` is such an entry."""
        given = table.section(key, f"{{ {self.names[0] if self.names else self._kind} = {example} }}")
        return {self.names[number]: read(given, typed) for number, typed in self.keyed(given).items()}

    def numbers(self, table: Section, key: str) -> dict[str, Any]:
        return self.each(table, key, Section.number)

    def named(self, table: Section, key: str) -> str:
        """The name under `key`, as its own table spells it."""
        typed = table.text(key)
        return self.names[self._number(table, typed, f"{key} = {quoted(typed)}")]

    def _number(self, table: Section, typed: str, shown: str) -> int:
        if plain(typed) not in self._numbers:
            known = (
                f"The {self._kinds} are {listed(self.names)}."
                if self.names
                else f"Add a [[{self._kind}]] table."
            )
            raise table.error(f"{shown} is not a {self._kind}. {did_you_mean(typed, self.names) or known}")
        return self._numbers[plain(typed)]


class Stations(Named):
    least = 1

    def __init__(self, top: Section, *keys: str) -> None:
        super().__init__(top, "station", MOST_STATIONS, "route", *keys)

    def routing(self) -> Any:
        """The matrix from the `route` tables, or from the top-level `routing` that stands in for them."""
        routed = [(i, table) for i, table in enumerate(self.tables) if "route" in table]
        if "routing" in self.top:
            if routed:
                raise routed[0][1].error("route is given, and so is routing at the top: keep one.")
            return self.top.numbers("routing", self.names)
        matrix = np.zeros((len(self.names), len(self.names)))
        for i, table in routed:
            for name, share in self.onward(table, "route").items():
                matrix[i, self._numbers[plain(name)]] = share
        return matrix

    def square_routing(self) -> np.ndarray:
        """`routing`, checked if it is the top-level matrix. Whether a loop may be closed is judged later."""
        routing, names = self.routing(), tuple(self.names)
        return read_routing(routing, len(names), names, True) if "routing" in self.top else routing

    def route(self, table: Section, key: str) -> dict[str, float]:
        """As `onward`, without shares of 0."""
        return {name: share for name, share in self.onward(table, key).items() if share}

    def onward(self, table: Section, key: str) -> dict[str, float]:
        """The shares under `key` that go on to stations, by name."""
        route = table.section(key, f"{{ {self.names[-1]} = 0.5 }}")
        exits = [key for key in EXITS if key in route and key not in self._numbers]
        typed = sorted(self.keyed(route.without(*exits)).items())
        shares = {self.names[j]: route.number(name) for j, name in typed}
        total = sum(shares.values()) + sum(map(route.number, exits))
        if exits and not abs(total - 1) <= ROUNDING:
            raise route.error(f"With the share that leaves, the shares sum to {total:g}: make it 1.")
        return shares
