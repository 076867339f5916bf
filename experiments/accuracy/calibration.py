"""How often the intervals of `calibrate` cover the parameters of a simulated series."""

import sys

import jax
import numpy as np

import jaxsim as js

NAMES = "drift", "variance", "jump_rate", "exponent", "offset", "cutoff", "tail_exponent"
CASES = (
    ((0.0005, 0.0001, 0.2, 1, 1, 0.6), 0.25, 4000),
    ((1, 1, 2, 2, 1, 0.5), 0.002, 100_000),
    ((0.2, 1, 4, 2, 1, 1), 0.002, 100_000),
    ((0.02, 0.0064, 9, 2.8, 0.02, 1), 0.005, 100_000),
    ((0.2, 1, 4, 2, 1, 1), 0.1, 100_000),
)


def coverage(parameters: tuple[float, ...], step: float, rows: int, series: int) -> list[str]:
    model = js.SpreadDiffusion(*parameters[:3], js.SpreadJump(*parameters[3:]))
    truth = dict(zip(NAMES, (*parameters, model.tail_exponent), strict=True))
    times = step * np.arange(rows)
    paths = js.sample_path(jax.random.key(1), model, series, horizon=times[-1], times=times).value
    fits = [js.calibrate(times, bid, ask).estimates for bid, ask in zip(paths.bid, paths.ask, strict=True)]
    covered = (
        [fit[name].low <= truth[name] <= fit[name].high for fit in fits if name in fit] for name in NAMES
    )
    return [f"{sum(hits)}/{len(hits)}" for hits in covered]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    series = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    print(f"| (η, v, Λ, u, ρ, c) | Quotes | Λ·step | {' | '.join(NAMES)} |\n" + "|---" * 10 + "|")
    for parameters, step, rows in CASES:
        cells = (
            parameters,
            f"{rows:,}",
            f"{parameters[2] * step:g}",
            *coverage(parameters, step, rows, series),
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)
