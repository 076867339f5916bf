"""`send`: to the station with fewest present, or to each in turn. `policy.py` has the user's own choice."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import entry, put
from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import (
    Numbers,
    is_traced,
)
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.engine.grid import as_whole
from jaxsim.service.model.values import (
    is_whole,
    read_table,
    read_whole,
    read_word,
    require_known,
)
from jaxsim.service.rules.rule import Rule, Support

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

SHORTEST, IN_TURN, BY_POLICY = WAYS = "shortest", "in-turn", "policy"


class Send(Record):
    """A station's `send`."""

    _static = ("to", "rule")
    to: tuple[str, ...]
    rule: str
    of: Numbers | None

    def __init__(self, what: str, given: Any) -> None:
        entries = read_table(what, given, ["to"], {"rule": SHORTEST, "of": None})
        to, of = entries["to"], entries["of"]
        names = (to,) if isinstance(to, str) or not np.iterable(to) else tuple(to)
        if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ModelError(f"{what}.to is {to!r:.60}: give the names of one or more different stations.")
        self._set(to=names, rule=read_word(f"{what}.rule", entries["rule"], WAYS))
        self._set(of=None if of is None else read_whole(f"{what}.of", of))
        if of is not None and self.rule != SHORTEST:
            raise ModelError(
                f'{what}.of belongs to the rule "{SHORTEST}", and not to "{self.rule}": leave it out.'
            )
        if self.of is not None and not is_traced(self.of) and self.of > len(names):
            raise ModelError(
                f"{what}.of is {self.of:g}: give at most the {len(names)} stations that it sends to."
            )

    @property
    def even_split(self) -> dict[str, float]:
        return dict.fromkeys(self.to, 1 / len(self.to))


class Targets(Record):
    """Where the stations that send by one rule may send.

    Attributes:
        sends: [cell], whether the rule holds. A class's own route takes its place.
        stations, counts: [station, choice] and [station].
    """

    sends: Numbers
    stations: Numbers
    counts: Numbers

    def __init__(self, net: ServiceNetwork, rule: str) -> None:
        lists = [x.send.to if x.send is not None and x.send.rule == rule else () for x in net.stations]
        stations = np.zeros((len(lists), max(map(len, lists))), np.int32)
        for row, names in zip(stations, lists, strict=True):
            row[: len(names)] = list(map(net.names.index, names))
        pairs = list(zip(net.names, lists, strict=True))
        sends = [bool(names) and name not in kind.route for kind in net.kinds for name, names in pairs]
        self._set(sends=np.array(sends), stations=stations, counts=as_whole(list(map(len, lists))))

    @classmethod
    def of(cls, net: ServiceNetwork, rule: str) -> Targets | None:
        return (
            cls(net, rule) if any(x.send is not None and x.send.rule == rule for x in net.stations) else None
        )

    def apply_to(self, turn: Turn) -> Array:
        return turn.done & entry(self.sends, turn.becomes * len(self.counts) + turn.at.station)

    def station(self, turn: Turn, choice: Array) -> Array:
        return entry(self.stations.ravel(), turn.at.station * self.stations.shape[1] + choice)


class Turns(NamedTuple):
    """[station], whose turn is next among those that it sends to."""

    next: Array


class Sending(Rule):
    """The tables of the rules "shortest" and "in-turn", if they are used.

    Attributes:
        looks: [station], how many stations "shortest" compares.
        shared: [station], whether its turns depend on the arrivals alone. Copies then share them, from a
            random start, which is their steady state.
    """

    title, keys, sampled_exactly, support = "send", {"send": Send}, False, Support.COUNTS
    shortest: Targets | None
    in_turn: Targets | None
    looks: Numbers
    shared: Numbers

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        looks = [
            0 if x.send is None else len(x.send.to) if x.send.of is None else x.send.of for x in net.stations
        ]
        fed = np.any([net.steps(kind) for kind in range(len(net.kinds))], axis=(0, 1))
        alone = ~fed & ~net.blocking.any(axis=(0, 2)) & np.array([not x.pools for x in net.stations])
        alone &= ~net.uses("keep_until") & (net.policy is None)
        self._set(shortest=Targets.of(net, SHORTEST), in_turn=Targets.of(net, IN_TURN))
        self._set(looks=as_whole(looks), shared=alone & lagged)

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        return ()

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        for station in net.stations:
            if station.send is None:
                continue
            place = f'station "{station.name}"'
            require_known(f"{place}: send.to", station.send.to, net.names, "station")
            if station.route:
                raise ModelError(f"{place}: route and send are both given: keep one.")
            if station.send.rule == BY_POLICY and (net.policy is None or net.policy.send is None):
                raise ModelError(
                    f'{place}: send.rule is "{BY_POLICY}", but the network has no function for it: give '
                    f'policy=js.Policy(send=...) in Python, or the rule "{SHORTEST}" or "{IN_TURN}".'
                )

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        sends = (station.send for station in net.stations if station.send is not None)
        return (is_whole(send.of) & (send.of <= len(send.to)) for send in sends if send.of is not None)

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Turns | None:
        if self.in_turn is None:
            return None
        first = self.stream(stream).integer(self.in_turn.counts, np.arange(plan.shape.stations))
        return Turns(jnp.where(self.shared, first, 0))

    def inherited(self, own: Turns | None, elders: Turns) -> Turns | None:
        return own and Turns(jnp.where(self.shared, elders.next, own.next))

    def route(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        if self.shortest is not None:
            sends = self.shortest.apply_to(turn)
            turn = turn._replace(
                to=jnp.where(sends, self._fewest(self.shortest, state, turn, sends), turn.to)
            )
        if self.in_turn is not None:
            sends, turns = self.in_turn.apply_to(turn), self.own(state).next
            choice, count = entry((turns, self.in_turn.counts), turn.at.station)
            following = jnp.where(sends, jnp.where(choice + 1 < count, choice + 1, 0), choice)
            turn = turn._replace(to=jnp.where(sends, self.in_turn.station(turn, choice), turn.to))
            turn = self.owning(turn, Turns(put(turns, turn.at.station, following)))
        return turn

    def _fewest(self, targets: Targets, state: State, turn: Turn, sends: Array) -> Array:
        """The first with fewest in a shuffle, which is made only as far as it is looked at."""
        count, looks = entry((targets.counts, self.looks), turn.at.station)
        own = self.stream(turn.stream).child(turn.customer.visit >> 1)
        present = (state.counted.in_line + state.counted.in_service).sum(axis=0, dtype=jnp.int32)

        def look(number: Array, found: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            unseen, best, fewest = found
            place = number + own.integer(count - number, turn.customer.number, number)
            station = entry(unseen, place)
            crowd = entry(present, station) - (station == turn.at.station)
            unseen = put(unseen, place, entry(unseen, number))
            return unseen, jnp.where(crowd < fewest, station, best), jnp.minimum(crowd, fewest)

        first = entry(targets.stations, turn.at.station), jnp.int32(0), jnp.int32(np.iinfo(np.int32).max)
        return lax.fori_loop(jnp.int32(0), jnp.where(sends, looks, 0), look, first)[1]
