"""The choices of Ciw's that no key of a station states, as the `send` of a policy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Fewest(NamedTuple):
    """Take `choices[k]` for the k at whose station `compared[k]` there are fewest.

    Attributes:
        serving: 1 if those on a server count, and 0 if only the line does.
        at_random: 1 if a tie is drawn, and 0 if the first takes it.
    """

    compared: Any
    choices: Any
    serving: Any
    at_random: Any

    def choose(self, view: Any, _: Array, key: Array) -> Array:
        counts = (view.in_line + self.serving * view.in_service).sum(axis=0)[self.compared]
        tied = jnp.cumsum(counts == counts.min())
        rank = jnp.floor(jax.random.uniform(key) * self.at_random * tied[-1])
        return self.choices[jnp.sum(tied <= jnp.minimum(rank, tied[-1] - 1))]


class Baulking(NamedTuple):
    """Take choice 0 with the chance `joining[class, number present at the station]`, and otherwise 1.

    Nobody takes choice 0 when all the station's `places` are taken.
    """

    station: Any
    joining: Any
    places: Any

    def choose(self, view: Any, customer_class: Array, key: Array) -> Array:
        present = (view.in_line + view.in_service).sum(axis=0)[self.station].astype(jnp.int32)
        chance = self.joining[customer_class, jnp.minimum(present, self.joining.shape[1] - 1)]
        return (jax.random.uniform(key) >= chance) | (present >= self.places)


def send(
    choosers: dict[int, Fewest | Baulking], view: Any, customer_class: Array, station: Array, key: Array
) -> Array:
    """`choosers` go by the station that sends."""
    choice = jnp.int32(0)
    for sender, chooser in jax.tree.map(jnp.asarray, choosers).items():
        chosen = chooser.choose(view, customer_class, key).astype(jnp.int32)
        choice = jnp.where(station == sender, chosen, choice)
    return choice
