"""One draw each of 1,000 different models under `vmap`, beside as many draws of one of them."""

import functools
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.timing import added_megabytes, in_turns, timed

KEY, MODELS = jax.random.key(0), 1000
HEADER = ["Models", "Draws/s", "Of one model", "Ratio", "Memory", "Compiling"]


def queue(load, scv):
    return js.QueueNetwork([js.Exponential(rate=load)], [js.Gamma(mean=1.0, scv=scv)])


def fluid(load, scv):
    return js.FluidNetwork([js.Input(load, {0: js.Gamma(mean=1.0, scv=scv)})], [1.0])


def staffed(load, scv):
    servers = 1 + 8 * (100 * load % 1) // 1
    laws = [js.Exponential(rate=load * servers)], [js.Gamma(mean=1.0, scv=scv)]
    return js.QueueNetwork(*laws, servers=servers, most_servers=8)


def lognormal(load, scv):
    return js.QueueNetwork([js.Exponential(rate=load)], [js.LogNormal(mean=1.0, scv=scv / 4)])


CASES = {
    "M/Gamma/1": queue,
    "A fluid station with gamma jobs": fluid,
    "M/Gamma/c, with 1 to 8 servers": staffed,
    "M/LogNormal/1": lognormal,
}


def row(name):
    """In a process of its own. The memory is what the first call adds to what is held after compiling."""
    make, numbers = CASES[name], np.random.default_rng(0)
    given = [jnp.asarray(numbers.uniform(*ends, MODELS)) for ends in ((0.3, 0.8), (0.25, 2))]
    given.insert(0, jax.random.split(KEY, MODELS))
    start = time.perf_counter()
    many = jax.jit(jax.vmap(lambda key, *numbers: js.sample(key, make(*numbers)))).lower(*given).compile()
    compiling = time.perf_counter() - start
    memory = added_megabytes(lambda: many(*given).ok.all() or sys.exit("Some draws did not finish."))
    ways = {
        "many": lambda: many(*given),
        "one": functools.partial(js.sample, KEY, make(0.555, 1.125), MODELS),
    }
    slow, fast = map(min, in_turns({way: functools.partial(timed, f) for way, f in ways.items()}).values())
    speeds = f"{MODELS / slow:,.0f}", f"{MODELS / fast:,.0f}", f"{fast / slow:.2g}"
    return name, *speeds, f"{memory:,.0f} MB", f"{compiling:.0f} s"


if __name__ == "__main__":
    from experiments.results import many_models

    print(many_models())
