"""Steps a second of `QueueEnv` under `vmap` and `scan`, on one core, for the criss-cross at rates of 0.9."""

import functools
import time

import jax
import jax.numpy as jnp

import jaxsim as js
from experiments.tables import table
from experiments.timing import seconds, use_cores

STEPS = 4_000_000

CRISS_CROSS = js.ServiceNetwork(
    [
        js.Station("first", service=js.Exponential(rate=2.0), preempt="resume"),
        js.Station("second", service=js.Exponential(rate=1.0), preempt="resume"),
    ],
    [
        js.CustomerClass("1", arrivals={"first": js.Poisson(0.9)}, route={"first": {"second": 1}}),
        js.CustomerClass("3", arrivals={"first": js.Poisson(0.9)}),
    ],
)
CASES = [
    *(("float32", count, "fixed") for count in (1, 64, 1024, 4096)),
    ("float32", 1024, "traced"),
    ("float64", 1024, "fixed"),
]


def threshold(view, key):
    """Class 1 goes first only while the second server has under 2."""
    short = (view.in_line + view.in_service)[0, 1] < 2
    return jnp.array([[0.0, 1.0], [1.0, 0.0]]).at[0, 0].set(2.0 * short)


def rollout(env, count, key, params):
    """The mean cost of `count` environments, with a new key for each at each step, as gymnax has it."""

    def step(carry, key):
        view, state, cost, elapsed = carry
        keys = jax.random.split(key, count)
        move = jax.vmap(env.step, (0, 0, 0, None))
        view, state, reward, _, info = move(keys, state, jax.vmap(threshold)(view, keys), params)
        return (view, state, cost - reward, elapsed + info["elapsed"]), None

    first, later = jax.random.split(key)
    start = jax.vmap(env.reset, (0, None))(jax.random.split(first, count), params)
    zeros = jnp.zeros(count)
    (*_, cost, elapsed), _ = jax.lax.scan(
        step, (*start, zeros, zeros), jax.random.split(later, STEPS // count)
    )
    return cost.sum() / elapsed.sum()


def row(precision, count, params):
    with jax.enable_x64(precision == "float64"):
        run, key = functools.partial(rollout, js.QueueEnv(CRISS_CROSS), count), jax.random.key(0)
        if params == "traced":
            work = functools.partial(jax.jit(run), key, CRISS_CROSS)
        else:
            work = functools.partial(jax.jit(lambda key: run(key, CRISS_CROSS)), key)
        return precision, f"{count:,}", params, f"{STEPS / seconds(work, 2, time.process_time) / 1e6:.2f}"


def measure():
    return table(["Precision", "Environments", "`params`", "Million steps/s"], [row(*case) for case in CASES])


if __name__ == "__main__":
    use_cores(1)
    print(measure())
