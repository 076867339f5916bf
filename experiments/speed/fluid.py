"""The ten-station line beside the compiled baseline."""

import jax

import jaxsim as js
from experiments.models.fluid import ten_stations
from experiments.peers import tandem as baseline_tandem
from experiments.tables import Comparison, comparisons
from experiments.timing import seconds, use_cores


def measure() -> list[Comparison]:
    net, n = ten_stations(), 200_000
    ours = n / seconds(lambda: js.sample(jax.random.key(0), net, n, devices=1))
    theirs = max(baseline_tandem.draws_per_second(n) for _ in range(3))
    return [Comparison("Fluid, ten stations in line", "a numba loop written for that line", ours, theirs)]


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(comparisons(measure()))
