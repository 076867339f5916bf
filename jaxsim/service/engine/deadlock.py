"""Whether a run holds a deadlock, and at which stations.

A run stops when nothing more can happen, or when it has filled its slots. The second is what a line behind a
deadlock does, and more slots would not help. A lagged run does not stop by itself, so each leg is checked.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import add_at, look_up
from jaxsim.core.packing import unpack
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.plan import ServicePlan
from jaxsim.service.engine.state import Place, State
from jaxsim.service.model.network import ServiceNetwork


def deadlocked(plan: ServicePlan, state: State) -> Array:
    """The stations that can never serve again, and for which someone waits who holds a server.

    Take everyone who waits with no timer to be stuck for ever. Then let go of those whose station could yet
    have a server or a place for them, until there are none.
    """
    shape, who = plan.shape, state.customers
    _, station, team, waiting = unpack(who.place, Place.sizes(shape))
    assert who.wants is not None
    wants = who.wants
    held = [jnp.where(waiting == 1, NOBODY, team if shape.pooled else station), *(x.team for x in who.kept)]
    most = plan.levels.reshape(-1, shape.teams).max(axis=0)
    levels = jnp.where(state.full | shape.lagged, most, plan.on_duty(state.clock.row))

    def count(size: int, places: Array, where: Array) -> Array:
        return add_at(jnp.zeros(size, jnp.int32), jnp.maximum(places, 0), where & (places != NOBODY))

    def let_go(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        stuck = carry[0]
        taken = sum(count(shape.teams, teams, stuck) for teams in held) >= levels
        unserved = ~plan.at_any(~taken)
        shut = unserved & (count(shape.stations, station, stuck & (waiting == 1)) >= plan.rooms)
        still = stuck & jnp.where(waiting == 1, look_up(unserved, wants), look_up(shut, wants))
        return still, (still != stuck).any()

    first = state.inside & (state.timers.times == shape.never), jnp.bool_(True)
    stuck = lax.while_loop(lambda carry: carry[1], let_go, first)[0]
    return count(shape.stations, wants, stuck & (functools.reduce(jnp.maximum, held) != NOBODY)) > 0


def deadlock_message(net: ServiceNetwork, stuck: np.ndarray) -> str:
    """From `deadlocked` for each of some runs."""
    names = ", ".join(f'"{name}"' for name in np.array(net.names)[stuck.any(axis=0)])
    return (
        f"{stuck.any(axis=1).sum():,} of {len(stuck):,} runs ended in a deadlock: customers wait for ever at "
        f"{names}, for servers that are blocked or kept by others who wait. Break the circle with "
        'when_full = "leave", patience, an unlimited room, or a pool that is not shared.'
    )
