"""Set a price and a speed of service for the most profit, by gradient ascent on the steady state.

Needs Optax. A higher price brings fewer customers, and those who wait too long leave without paying.
"""

import jax
import jax.numpy as jnp
import optax

import jaxsim as js

SERVERS, PATIENCE, COST_OF_SPEED = 3, 0.5, 10.0


def demand(price):
    return 20 * jnp.exp(-price / 10)


def profit(logs, key):
    price, speed = jnp.exp(logs)
    shop = js.Station(
        arrivals=js.Poisson(demand(price)),
        service=js.Exponential(rate=speed),
        patience=js.Exponential(mean=PATIENCE),
        servers=SERVERS,
    )
    runs = js.measure(key, js.ServiceNetwork([shop]), 16, lag=20, length=150, capacity=64, quantiles=False)
    return price * runs.value.finished.mean() - COST_OF_SPEED * speed


def optimise(steps=80):
    """The best price and speed found, and the estimated profit at each step."""
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, steps))

    def step(carry, key):
        logs, state = carry
        value, gradient = jax.value_and_grad(profit)(logs, key)
        updates, state = optimiser.update(-gradient, state)
        return (optax.apply_updates(logs, updates), state), value

    start = jnp.log(jnp.array([5.0, 1.0]))
    keys = jax.random.split(jax.random.key(0), steps)
    (logs, _), profits = jax.lax.scan(step, (start, optimiser.init(start)), keys)
    return *jnp.exp(logs), profits


if __name__ == "__main__":
    price, speed, profits = optimise()
    print(f"price {price:.1f}, speed {speed:.2f}")
    print(f"The profit rose from {profits[0]:.1f} to {profits[-10:].mean():.1f}")
