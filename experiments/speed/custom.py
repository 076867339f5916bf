"""Samplers of a user's own, beside `jax.vmap` of the same `while_loop`."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

import jaxsim as js
from experiments.tables import table
from experiments.timing import in_turns, timed

KEY, PLACES, SIDE = jax.random.key(0), 20, 8


def propose(key):
    """A normal variate, which is accepted in the top hundredth of its law."""
    value = jax.random.normal(key)
    return value, value > 2.326


def queue(count, key):
    """A queue at load 0.9 with 20 places, seen at each arrival or end of service."""
    return jnp.clip(count + jnp.where(jax.random.uniform(key) < 0.9 / 1.9, 1, -1), 0, PLACES)


def ising(spins, key):
    """The heat bath at one spin of a torus, at an inverse temperature of 0.3."""
    place, chance = jax.random.uniform(key, (2,))
    row, column = divmod((place * SIDE**2).astype(jnp.int32), SIDE)
    field = sum(spins[(row + i) % SIDE, (column + j) % SIDE] for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1)))
    return spins.at[row, column].set(jnp.where(chance < jax.nn.sigmoid(0.6 * field), 1, -1))


def by_rejection(key):
    def attempt(carry):
        return carry[0] + 1, *propose(jax.random.fold_in(key, carry[0]))

    return lax.while_loop(lambda carry: ~carry[2], attempt, (0, 0.0, False))[1]


def from_the_past(update, lowest, highest, key):
    def further(carry):
        def step(taken, pair):
            own = jax.random.fold_in(key, carry[0] - taken)
            return update(pair[0], own), update(pair[1], own)

        return 2 * carry[0], *lax.fori_loop(0, carry[0], step, (lowest, highest))

    return lax.while_loop(lambda carry: (carry[1] != carry[2]).any(), further, (1, lowest, highest))[1]


def cases():
    up = jnp.ones((SIDE, SIDE), jnp.int32)
    yield "Rejection, 1 in 100", 20_000, js.Rejection(propose), by_rejection
    for name, n, *chain in [
        ("A queue of 20 places", 10_000, queue, 0, PLACES),
        ("Ising, 8 by 8", 500, ising, -up, up),
    ]:
        yield name, n, js.MonotoneChain(*chain), functools.partial(from_the_past, *chain)


def row(name, n, model, by_hand):
    theirs = jax.jit(lambda key: jax.vmap(by_hand)(jax.random.split(key, n)))
    ours = functools.partial(js.sample, model=model, n=n)
    ways = {"theirs": theirs, "ours": ours, "jit": jax.jit(ours)}
    times = in_turns({way: functools.partial(timed, functools.partial(f, KEY)) for way, f in ways.items()}, 3)
    slow, fast, traced = map(min, times.values())
    return (
        name,
        f"{n:,}",
        f"{n / fast:,.0f}",
        f"{n / slow:,.0f}",
        f"{slow / fast:.0f}",
        f"{slow / traced:.0f}",
    )


def measure():
    header = ["Sampler", "n", "Draws/s", "By `vmap`", "Ratio", "Ratio under `jit`"]
    return table(header, [row(*case) for case in cases()])


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(measure())
