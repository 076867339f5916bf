"""The kinds of model file. `KINDS` is the one list of them.

A reader gets the file's top table, without `kind` and the other keys that every file has, and returns the
model. `Section.build` is enough for a kind that takes its constructor's keywords. It refuses unknown keys,
reads the others as numbers, lists or CSV matrices unless told otherwise, and puts the file's name before the
constructor's errors. `section.py` has the other readers, and `laws.py` those of laws. An unstable
model must load, so that `jaxsim check` and `jaxsim sweep` can describe it.
"""

from collections.abc import Callable
from typing import Any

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

KINDS: dict[str, Callable[[Section], Any]] = {
    "fluid": fluid.read,
    "infinite-server": infinite_server.read,
    "order-book": order_book.read,
    "queue": queue.read,
    "quote-process": quote_process.read,
    "rbm": rbm.read,
    "spread-diffusion": spread_diffusion.read,
    "walk": walk.read,
}
