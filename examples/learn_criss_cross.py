"""Learn whom to serve in the criss-cross network, with a small neural network and an evolution strategy.

Needs Optax. Classes 1 and 3 share the first server, and class 1 goes on to the second. Serving class 1 keeps
the second server fed, and serving class 3 gets someone out at once. With class 1 always first there are 18
customers on average.
"""

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial

import jaxsim as js

RATE, HIDDEN = 0.9, 8
PAIRS, SPREAD, HORIZON = 32, 0.2, 4000.0


def serve(weights, view, key):
    """Scores [class, station]. Only that of class 1 at the first server is learned."""
    present = view.in_line + view.in_service
    features = jnp.log1p(jnp.stack([present[0, 0], present[0, 1], present[1, 0]])) - 1.5
    score = jnp.tanh(features @ weights["hidden"] + weights["bias"]) @ weights["out"]
    return jnp.zeros((2, 2)).at[0, 0].set(score)


def criss_cross(weights):
    arrivals = {"first": js.Exponential(rate=RATE)}
    return js.ServiceNetwork(
        [
            js.Station("first", service=js.Exponential(rate=2), preempt="resume"),
            js.Station("second", service=js.Exponential(rate=1)),
        ],
        [
            js.CustomerClass("1", arrivals=arrivals, route={"first": {"second": 1}}),
            js.CustomerClass("3", arrivals=arrivals),
        ],
        policy=js.Policy(serve=Partial(serve, weights)),
    )


def cost(key, weights):
    """The mean number of customers in one run from empty, which is enough to learn from."""
    run = js.measure(key, criss_cross(weights), horizon=HORIZON, capacity=512, quantiles=False).value
    return jnp.sum(run.in_line + run.in_service)


def learn(key, steps=40):
    first, later = jax.random.split(key)
    hidden = jax.random.normal(first, (3, HIDDEN)) / 2
    start, unravel = ravel_pytree({"hidden": hidden, "bias": jnp.zeros(HIDDEN), "out": jnp.zeros(HIDDEN)})
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, steps))
    costs = jax.vmap(lambda key, flat: cost(key, unravel(flat)))

    def step(carry, key):
        flat, state = carry
        noise_key, run_key = jax.random.split(key)
        noise, keys = jax.random.normal(noise_key, (PAIRS, len(flat))), jax.random.split(run_key, PAIRS)
        # The two runs of a pair have one key, and so the same customers: most of their noise cancels.
        both = costs(jnp.tile(keys, 2), flat[None] + SPREAD * jnp.concatenate([noise, -noise]))
        gradient = (both[:PAIRS] - both[PAIRS:]) @ noise / (2 * SPREAD * PAIRS)
        updates, state = optimiser.update(gradient, state)
        return (optax.apply_updates(flat, updates), state), None

    (flat, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), jax.random.split(later, steps))
    return unravel(flat)


def judge(key, weights):
    """The steady state under the policy, with the promise of `measure`."""
    net = criss_cross(weights)
    return js.summarize(js.measure(key, net, 2048, quantiles=False), net)


if __name__ == "__main__":
    summary = judge(jax.random.key(1), learn(jax.random.key(0)))
    mean, _, low, high = summary.get("customers")
    print(f"The learned policy has {mean:.2f} customers on average ({low:.2f} to {high:.2f}).")
    print(summary.promise)
