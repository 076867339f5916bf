"""A network as the samplers see it: nodes, and one renewal stream for each of their servers.

Nodes 0 to d − 1 are the stations. Each outside input is one more node, a *source*: a lone server that
always has a customer waiting and routes it to the input's station. Its service times are the gaps between
arrivals. A *mark* is where a customer goes next: a station, or d for leaving.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add, entry, look_up
from jaxsim.core.numbers import Numbers, namespace
from jaxsim.core.record import Record
from jaxsim.core.streams import choose
from jaxsim.laws import Law
from jaxsim.laws.forms import Drawable, Few, Form, drawable
from jaxsim.queues.model import QueueNetwork
from jaxsim.queues.ticks import Ticks

_FEW_STATIONS = 8


def node_laws(net: QueueNetwork) -> list[Law]:
    return [*net.services, *filter(None, net.arrivals)]


class Nodes(Record):
    """The laws and routing of every node.

    Attributes:
        laws: the law of each node's times. A sampler may list more laws after those.
        ticks: the unit of the real network's clocks.
        shares: `[node, mark]`, the chance of each mark.
        servers: each station's number of streams, which is the most servers that it may have.
        staffed: each node's number of servers, where that may be fewer. The streams past it are never used.
        entries: the station that each source feeds.
    """

    _static = ("servers", "entries")
    laws: Drawable
    ticks: Ticks
    shares: Numbers
    _cumulative: Numbers
    servers: tuple[int, ...]
    staffed: Numbers | None
    entries: tuple[int, ...]

    def __init__(self, net: QueueNetwork) -> None:
        xp, entries = (
            namespace(net),
            tuple(index for index, law in enumerate(net.arrivals) if law is not None),
        )
        onward = xp.concatenate([net.routing, xp.eye(len(net.servers))[np.array(entries, int)]])
        shares = xp.column_stack([onward, xp.maximum(1 - onward.sum(axis=1), 0)])
        self._set(laws=None, ticks=None, shares=shares, _cumulative=xp.cumsum(shares, axis=1))
        staffed = None
        if net._staffed is not None:
            staffed = xp.clip(xp.nan_to_num(net._staffed), 1, np.array(net.most_servers)).astype(np.int32)
            staffed = xp.pad(staffed, (0, len(entries)), constant_values=1)
        self._set(servers=net.most_servers, staffed=staffed, entries=entries)

    def drawing(self, laws: Sequence[Law], forms: Sequence[Form], few: Few) -> "Nodes":
        """With each node's law, and forms that begin with theirs."""
        # These variates are made one at a time, where a curve is as fast as a logarithm.
        return self._with(laws=drawable(forms, few, shortcut=False), ticks=Ticks.of(laws, forms[: len(laws)]))

    @property
    def stations(self) -> int:
        return len(self.servers)

    @property
    def _widths(self) -> np.ndarray:
        return np.array(self.servers + (1,) * len(self.entries), np.int32)

    @property
    def sizes(self) -> Numbers:
        """Each node's number of servers."""
        return self._widths if self.staffed is None else self.staffed

    @property
    def has_server(self) -> Numbers:
        """Whether each stream does."""
        return self.sizes[self.node_of] > np.arange(len(self.node_of)) - self.firsts[self.node_of]

    @property
    def firsts(self) -> np.ndarray:
        """Each node's first stream."""
        return np.cumsum(self._widths, dtype=np.int32) - self._widths

    @property
    def node_of(self) -> np.ndarray:
        """Each stream's node."""
        return np.repeat(np.arange(len(self.sizes), dtype=np.int32), self._widths)

    @property
    def is_source(self) -> np.ndarray:
        return self.node_of >= self.stations

    @property
    def servers_of(self) -> np.ndarray:
        """`[server, station]`: the number of its stream, or −1 past the station's last server."""
        rank = np.arange(max(self.servers))[:, None]
        return np.where(rank < self.servers, np.cumsum(self.servers) - self.servers + rank, -1)

    def node(self, number: Array) -> Array:
        """One stream's node."""
        return number if max(self.servers) == 1 else entry(jnp.asarray(self.node_of), number)

    def by_station(self, values: Array) -> Array:
        """Values of the streams, on the last axis, as `[..., server, station]` padded with 0."""
        padding = jnp.zeros((*values.shape[:-1], 1), values.dtype)
        return jnp.concatenate([values, padding], axis=-1)[..., self.servers_of]

    def totals(self, values: Numbers) -> Numbers:
        """The sum of each node's streams' values."""
        if namespace(values) is np:
            return np.add.reduceat(values, self.firsts)

        def count(number: Array, sums: Array) -> Array:
            return add(sums, self.node(number), entry(values, number))

        return lax.fori_loop(
            jnp.int32(0), jnp.int32(len(values)), count, jnp.zeros(len(self.sizes), values.dtype)
        )

    def mark(self, node: Array, uniform: Array) -> Array:
        """The mark of one node, or of a block of them."""
        if self.stations > _FEW_STATIONS:
            return choose(self._cumulative[node], uniform)
        # The shares of a row sum to 1 only up to rounding, and a mark of no share must never be drawn.
        *sums, total = (look_up(column, node) for column in self._cumulative.T)
        return jnp.asarray(sum((one < uniform * total).astype(jnp.int32) for one in sums))
