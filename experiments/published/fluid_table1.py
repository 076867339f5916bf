"""Table 1 of Blanchet and Chen, "Steady-state simulation of reflected Brownian motion and related stochastic
networks": ten stations in line, beside the published figures and the true ones."""

import jax
import numpy as np

import jaxsim as js
from experiments.models.fluid import TEN_STATIONS, UNIT, ten_stations
from jaxsim.fluid.theory import line_means

PUBLISHED_MEANS = [1.7919, 0.1761, 0.2171, 0.2706, 0.3516, 0.4737, 0.6632, 1.0033, 1.6497, 3.3200]
PUBLISHED_SQUARES = [10.2755, 0.1511, 0.2242, 0.3462, 0.5717, 0.9840, 1.8472, 4.1004, 10.3734, 39.2015]
PUBLISHED_AS_TRUE = [10.2479, 0.1642, 0.2382, 0.3610, 0.5778, 0.9921, 1.8715, 4.0300, 10.6065, 39.3631]


def true_squares() -> np.ndarray:
    """E Y². Past the first, a station is an on/off fluid queue fed by the busy periods of the one before.

    With off periods of rate 1, a rise of r′ − r while on and a fall of r while off, its workload in off
    periods is the wait of an M/G/1 queue; in on periods the age of the busy period adds to that.
    """
    before, rate = TEN_STATIONS[:-1], TEN_STATIONS[1:]
    excess = before - 1
    busy = 1 / excess, 2 * before / excess**3, 6 * before * (before + 1) / excess**5
    first, second, third = (moment * (before - rate) ** (k + 1) for k, moment in enumerate(busy))
    wait = second / (2 * (rate - first))
    wait_square = 2 * wait**2 + third / (3 * (rate - first))
    later = wait_square + (wait * second / first + third / (3 * first)) / before
    return np.append(2 * before[0] / excess[0] ** 2, later)


def main(n: int = 4_000_000) -> None:
    workload = np.asarray(js.sample(jax.random.key(0), ten_stations(), n).value.workload)
    means, squares = js.estimate(workload), js.estimate(workload**2)
    print(f"{n:,} draws, with 95% intervals.\n")
    print('| Station | E Y | true | paper | E Y² | true | paper | paper\'s "true" |\n' + "|---" * 8 + "|")
    for i, (mean, square) in enumerate(zip(line_means(1, UNIT, TEN_STATIONS), true_squares(), strict=True)):
        print(
            f"| {i + 1} | {means.mean[i]:.4f} ± {means.high[i] - means.mean[i]:.4f} | {mean:.4f} "
            f"| {PUBLISHED_MEANS[i]:.4f} | {squares.mean[i]:.4f} ± {squares.high[i] - squares.mean[i]:.4f} "
            f"| {square:.4f} | {PUBLISHED_SQUARES[i]:.4f} | {PUBLISHED_AS_TRUE[i]:.4f} |"
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
