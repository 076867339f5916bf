"""A whole sampler: count uniforms until one falls under a chance."""

import jax.numpy as jnp

import jaxsim as js
from jaxsim.core.batch import run
from jaxsim.core.draws import make_draws, status_if
from jaxsim.core.lanes import Machine
from jaxsim.core.options import Options
from jaxsim.core.task import Buffer, Cost, Task


def waiting(chance, max_steps):
    return Machine(
        init=lambda stream: (jnp.int32(0), jnp.bool_(False)),
        step=lambda stream, state: (state[0] + 1, stream.uniform(state[0]) < chance),
        done=lambda stream, state: state[1] | (state[0] > max_steps),
        result=lambda stream, state: state[0],
    )


def kernel(chance, batch, capacity=None):
    steps = batch.run(waiting(chance, batch.max_steps), batch.streams)
    if capacity is None:
        return make_draws({"count": steps, "size": steps * 1.0}, steps)
    places = jnp.arange(capacity)[None, :]
    listed = jnp.where(places < steps[:, None], places * 1.0, jnp.inf)
    return make_draws(listed, steps, status_if(steps > capacity, js.Status.BUFFER_FULL))


def geometric(key, n, chance=0.2, first_capacity=None, **options):
    task = Task(
        kernel, chance, chance > 0, Cost(1 / abs(chance)), first_capacity and Buffer(first_capacity, 1)
    )
    return run(key, n, task, Options.read(options))
