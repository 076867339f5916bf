"""What a rule declares, and the hooks through which it takes part in a step."""

from __future__ import annotations

import enum
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxsim.core.errors import ModelError
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.record import Record
from jaxsim.core.streams import Stream
from jaxsim.laws import Law
from jaxsim.service.model.values import named

if TYPE_CHECKING:
    from jaxsim.service.engine.decide import Turn
    from jaxsim.service.engine.events import Openings
    from jaxsim.service.engine.plan import ServicePlan
    from jaxsim.service.engine.state import State
    from jaxsim.service.model.network import ServiceNetwork

_DECLARATIONS = ("title", "keys", "sampled_exactly", "times", "initial")


class Support(enum.Flag):
    """Parts of the engine that are compiled only for a rule that asks for them."""

    NONE = 0
    COUNTS = enum.auto()
    """`State.counts`."""
    WORK = enum.auto()
    """`Customer.work`."""
    CLASSES = enum.auto()
    """`Customer.kind`."""
    TICKETS = enum.auto()
    POSITIONS = enum.auto()
    """Joining a line elsewhere than at its end."""
    IDLING = enum.auto()
    """A free server may leave someone waiting, so everyone passes through the line."""
    UNWORKED = enum.auto()
    """That tally, from `gauges`."""
    BROKEN = enum.auto()
    """Likewise."""


class EventType(enum.Enum):
    """What a rule's `Proposal` is, if it comes next."""

    TIMER, ARRIVAL, TRANSFER, INTERRUPTION, OTHER = range(5)


class Proposal(NamedTuple):
    """A rule's next event. At its `time` it follows shifts and ends of service, and precedes arrivals.

    One whose time is before now follows only the starts and unblockings that are due.

    Attributes:
        slot: whom it concerns, if anyone.
        target: the source of an arrival, the station of a transfer, or whatever the rule wants back.
    """

    time: Array
    slot: Any = None
    target: Any = None


class Rule(Record):
    """A rule's class reads and checks a model's keys. An instance holds its tables, as part of a plan.

    A subclass cannot be defined without `title`, `keys`, `sampled_exactly`, `times` and `initial`. All of its
    state, and of its `marks`, is compared between copies unless it is listed as `derived`.

    Attributes:
        title: its name in messages.
        keys: the reader of each key that brings it in. One that returns None leaves the rule out.
        sampled_exactly: whether the exact samplers allow for it.
        slots: the fields of its state that hold slots, which are compared by who is in them.
        derived: the fields that follow from the rest of the state, such as the links of a heap.
    """

    title: ClassVar[str]
    keys: ClassVar[Mapping[str, Callable[[str, Any], Any]]]
    sampled_exactly: ClassVar[bool]
    slots: ClassVar[tuple[str, ...]] = ()
    derived: ClassVar[tuple[str, ...]] = ()
    event_type: ClassVar[EventType] = EventType.OTHER
    support: Support = Support.NONE

    def __init_subclass__(cls) -> None:
        if missing := [name for name in _DECLARATIONS if name not in vars(cls)]:
            raise TypeError(f"The rule {cls.__name__} must declare {', '.join(missing)}.")
        super().__init_subclass__()

    def __init__(self, net: ServiceNetwork, lagged: bool) -> None:
        """Its tables. A `lagged` run starts anything that customers do not affect in its steady state."""

    # The model.

    @classmethod
    def is_stated_by(cls, part: Record) -> bool:
        return any(getattr(part, key, None) is not None for key in cls.keys)

    @classmethod
    def times(cls, net: ServiceNetwork) -> Iterable[Law]:
        """The laws of the durations that it adds. Their fixed times then add up exactly with the others."""
        raise NotImplementedError

    @classmethod
    def check_names(cls, net: ServiceNetwork) -> None:
        """Raise unless all that it names exists. The network's own checks rely on that."""

    @classmethod
    def check(cls, net: ServiceNetwork) -> None:
        """Raise unless it makes sense in this network."""

    @classmethod
    def conditions(cls, net: ServiceNetwork) -> Iterable[Numbers]:
        """What its readers and `check` ask of its numbers, for a traced network."""
        return ()

    @classmethod
    def claims(cls, net: ServiceNetwork) -> Numbers:
        """[station], where it changes what holding a server means. No two rules may do so at one station."""
        return np.zeros(len(net.stations), bool)

    # Its tables.

    @property
    def fits(self) -> Numbers:
        """Whether its tables of laws are within their bounds."""
        return True

    def tiers(self) -> tuple[int, Numbers] | None:
        """How many lines a station has, and [cell] which of them each class joins."""
        return None

    def closing_levels(self, later: Numbers, levels: Numbers) -> Numbers:
        """[part, team], the `levels` after arrivals cease, given those of the `later` shifts."""
        return levels

    # Its state.

    def initial(self, plan: ServicePlan, stream: Stream, capacity: int) -> Any:
        """Its state in an empty network: a named tuple, or None. Times in it are a clock's readings."""
        raise NotImplementedError

    def marks(self, plan: ServicePlan) -> Any:
        """What it records of each customer, as that is on entry."""
        return None

    def opened(self, plan: ServicePlan, stream: Stream, state: State) -> State:
        """The first state of a run."""
        return state

    def inherited(self, own: Any, elders: Any) -> Any:
        """The state of a copy that starts empty beside its elder. It shares what no customer affects."""
        return own

    # The next event.

    def available(self, plan: ServicePlan, state: State, servers: Array) -> Array:
        """[team], the servers that could start a service."""
        return servers

    def places(self, plan: ServicePlan, state: State, available: Array, places: Array) -> Array:
        """[station], how many customers could start now."""
        return places

    def prepare(self, plan: ServicePlan, stream: Stream, state: State, openings: Openings) -> State:
        return state

    def ranks(self, plan: ServicePlan, state: State, ranks: Array) -> Array:
        """[tier × station]: the line of lowest rank goes first, and one of infinite rank does not go."""
        return ranks

    def propose(self, plan: ServicePlan, state: State, openings: Openings, ranks: Array) -> Proposal | None:
        return None

    def ready(self, plan: ServicePlan, state: State, settled: Array, ready: Array) -> Array:
        """[line], whether its head may move. Time is `settled` if no timed event is due at this instant."""
        return ready

    # What it decides. Each may set the fields of the `Turn` up to its stage, and its `marks` and `rules`.

    def route(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    def reclassify(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    def screen(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    def admit(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    def serve(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    def variate(self, plan: ServicePlan, turn: Turn, is_patience: Any, duration: Array) -> Array:
        """A service or a patience, as it is drawn."""
        return duration

    def position(self, plan: ServicePlan, state: State, turn: Turn) -> Turn:
        return turn

    # The state after it, and its record.

    def apply(self, plan: ServicePlan, stream: Stream, before: State, turn: Turn, after: State) -> State:
        return after

    def gauges(self, plan: ServicePlan, state: State) -> dict[str, Array]:
        """Levels to average over time, by the name of their tally."""
        return {}

    # For the hooks.

    @property
    def name(self) -> str:
        return type(self).__name__

    def own(self, holder: State | Turn) -> Any:
        return holder.rules[self.name]

    def owning(self, holder: Any, own: Any) -> Any:
        """A `State` or a `Turn` with this as the rule's state."""
        return holder._replace(rules=holder.rules | {self.name: own})

    def marking(self, turn: Turn, marks: Any) -> Turn:
        return turn._replace(marks=turn.marks | {self.name: marks})

    def stream(self, stream: Stream) -> Stream:
        """Its own child of a stream. No source has so high a number."""
        return stream.child(zlib.crc32(self.name.encode()) | 1 << 31)

    def uniform(self, plan: ServicePlan, turn: Turn) -> Array:
        """Its number for this customer's present visit."""
        with plan.shape.drawing():
            return self.stream(turn.stream).uniform(turn.customer.number, turn.customer.visit >> 1)


def by_pool(net: ServiceNetwork, key: str, default: float) -> Numbers:
    """[station, team], from a key that stations give by pool name."""
    own = [default] * (len(net.teams) - len(net.pools))
    rows = [[named(getattr(x, key), pool.name, default) for pool in net.pools] + own for x in net.stations]
    return namespace(rows).asarray(rows, float)


def refuse_circles(net: ServiceNetwork, key: str) -> None:
    """The search for a deadlock takes each customer to hold one server."""
    if net.blocking.any() or net.uses("keep_until").any():
        for station in np.flatnonzero(net.uses(key) & (net.serving @ net.circles)):
            raise ModelError(
                f'station "{net.names[station]}": {key} does not work where blocked or kept servers can wait '
                'on one another in a circle. Break it with when_full = "leave", an unlimited room, or a pool '
                "that is not shared."
            )
