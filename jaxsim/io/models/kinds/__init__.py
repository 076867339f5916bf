"""The kinds of model file. `KINDS` is the one list of them.

A reader gets the file's top table, without `kind` and the other keys that every file has, and returns the
model. `Section.build` is enough for a kind that takes its constructor's keywords. It refuses unknown keys,
reads the others as numbers, lists or CSV matrices unless told otherwise, and puts the file's name before the
constructor's errors. `section.py` has the other readers, and `laws.py` those of laws. An unstable
model must load, so that `jaxsim check` and `jaxsim sweep` can describe it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxsim.fluid import FluidNetwork
from jaxsim.infinite_server.model import InfiniteServer
from jaxsim.io.models.kinds import (
    fluid,
    infinite_server,
    order_book,
    queue,
    quote_process,
    rbm,
    spread_diffusion,
    walk,
)
from jaxsim.io.models.section import Section
from jaxsim.order_book import OrderBook, QuoteProcess, SpreadDiffusion
from jaxsim.queues import QueueNetwork
from jaxsim.rbm.model import ReflectedBrownianMotion
from jaxsim.service import ServiceNetwork
from jaxsim.walks.model import RandomWalk


class Kind(NamedTuple):
    """How a kind is read and shown.

    Attributes:
        views: for each class of model that `read` returns, its `View` in `jaxsim.cli.views`. They go by name,
            so that the library never imports the command.
    """

    read: Callable[[Section], Any]
    views: Mapping[type, str]


KINDS = {
    "fluid": Kind(fluid.read, {FluidNetwork: "fluid:FluidView"}),
    "infinite-server": Kind(infinite_server.read, {InfiniteServer: "infinite_server:InfiniteServerView"}),
    "order-book": Kind(order_book.read, {OrderBook: "order_book:BookView"}),
    "queue": Kind(queue.read, {QueueNetwork: "queue:QueueView", ServiceNetwork: "service:ServiceView"}),
    "quote-process": Kind(quote_process.read, {QuoteProcess: "quote_process:QuoteView"}),
    "rbm": Kind(rbm.read, {ReflectedBrownianMotion: "rbm:ReflectedView"}),
    "spread-diffusion": Kind(spread_diffusion.read, {SpreadDiffusion: "spread_diffusion:SpreadView"}),
    "walk": Kind(walk.read, {RandomWalk: "walk:WalkView"}),
}
