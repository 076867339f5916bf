"""Exact stationary spreads beside a plain Python loop over the same chain, on one core."""

import math
import random
import time

import jax
import numpy as np

import jaxsim as js
from experiments.tables import Comparison, comparisons
from experiments.timing import seconds, use_cores

MODEL = js.SpreadDiffusion(drift=1, variance=1, jump_rate=2, jump=js.SpreadJump(2, 1, 0.5))
DRAWS = 2_000_000
BATCH = 200


def python_chain(model: js.SpreadDiffusion, steps: int) -> list[float]:
    """The spread just before each of `steps` jumps."""
    drift, variance, rate = float(model.drift), float(model.variance), float(model.jump_rate)
    slope, offset = 1 - float(model.jump.exponent), float(model.jump.offset)
    outward, inward = ((1 + end / offset) ** slope - 1 for end in (float(model.jump.cutoff), 1))
    root = math.sqrt(drift**2 + 2 * variance * rate)
    rise_rate, fall_rate = (root + drift) / variance, (root - drift) / variance
    generator, spread, spreads = random.Random(0), 0.0, []
    for _ in range(steps):
        side = 2 * generator.random() - 1
        if side > 0:
            jump = offset * ((1 + side * outward) ** (1 / slope) - 1)
        else:
            jump = offset * (1 - (1 - side * inward) ** (1 / slope))
        left = max(spread * (1 + jump / 2) - generator.expovariate(fall_rate), 0.0)
        spread = left + generator.expovariate(rise_rate)
        spreads.append(spread)
    return spreads


def measure() -> list[Comparison]:
    exact = seconds(lambda: js.sample(jax.random.key(0), MODEL, DRAWS, devices=1), 3, time.process_time)
    looped = seconds(lambda: python_chain(MODEL, DRAWS // 4), 3, time.process_time) * 4
    spreads = np.array(python_chain(MODEL, DRAWS))
    steps_per_draw = BATCH * spreads.reshape(-1, BATCH).mean(axis=1).var(ddof=1) / spreads.var()
    effective = DRAWS / steps_per_draw / looped
    return [
        Comparison(
            "Stationary spread", "a Python loop over the same chain, effective", DRAWS / exact, effective
        )
    ]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(comparisons(measure()))
