"""A small neural network learns the mean wait of any M/Gamma/1 queue, from one exact draw of each of many.

Needs Optax. A draw's workload is the wait of whoever arrives then, so it is a noisy label with no bias.
"""

import jax
import jax.numpy as jnp
import optax

import jaxsim as js

LOWEST, HIGHEST = (0.2, 0.25), (0.85, 3.0)
"""Of the load, and of the service's variance over its squared mean."""


def labelled(key):
    """A random queue's two numbers, and one exact wait there."""
    numbers, draw = jax.random.split(key)
    features = jax.random.uniform(numbers, (2,), minval=jnp.array(LOWEST), maxval=jnp.array(HIGHEST))
    queue = js.QueueNetwork([js.Exponential(rate=features[0])], [js.Gamma(mean=1.0, scv=features[1])])
    return features, js.sample(draw, queue).value.workload[0]


def log_wait(weights, features):
    first, bias, last = weights
    return jnp.tanh((features - jnp.array([0.5, 1.5])) * jnp.array([4, 1]) @ first + bias) @ last


def learn(key, queues=60_000, steps=400):
    data, *keys = jax.random.split(key, 3)
    features, waits = jax.jit(jax.vmap(labelled))(jax.random.split(data, queues))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    def loss(weights):
        """It is least where the prediction is the mean, whatever the law of the waits is."""
        logs = jax.vmap(log_wait, (None, 0))(weights, features)
        return jnp.mean(logs + waits * jnp.exp(-logs))

    def step(carry, _):
        weights, state = carry
        updates, state = optimiser.update(jax.grad(loss)(weights), state)
        return (optax.apply_updates(weights, updates), state), None

    start = jax.random.normal(keys[0], (2, 8)) / 2, jax.random.normal(keys[1], (8,)), jnp.zeros(8)
    return jax.lax.scan(step, (start, optimiser.init(start)), length=steps)[0][0]


if __name__ == "__main__":
    weights = learn(jax.random.key(0))
    for load, scv in [(0.3, 0.5), (0.5, 1.0), (0.7, 2.0), (0.8, 1.0)]:
        learned, true = (
            jnp.exp(log_wait(weights, jnp.array([load, scv]))),
            load * (1 + scv) / (2 * (1 - load)),
        )
        print(f"load {load}, scv {scv}: a mean wait of {learned:.2f}, where the formula gives {true:.2f}")
