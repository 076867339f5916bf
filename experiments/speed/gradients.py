"""The time that a gradient of the mean line takes on one core, by `jax.grad` and by central differences.

Each parameter's differences have the step and the effort that suit it best, with the bias found from the
balance equations. One call of `jax.grad` serves them all, so it is charged for its noisiest.
"""

import jax
import numpy as np
from scipy import linalg

import jaxsim as js
from experiments.tables import table
from experiments.timing import seconds, use_cores

KEY, RUNS, SERVERS, MOST, ERROR = jax.random.key(0), 128, 10, 80, 0.02
STEPS = 0.05, 0.1, 0.2, 0.3
RATE, PART = 9.0, 5.0


def centre(numbers):
    *rates, service, patience = numbers
    laws = {"service": js.Exponential(mean=service), "patience": js.Exponential(mean=patience)}
    station = js.Station(arrivals=js.Poisson(rates), servers=SERVERS, **laws)
    return js.ServiceNetwork([station], period=PART * len(rates))


def true_line(numbers):
    *rates, service, patience = numbers
    counts = np.arange(MOST)
    line = np.maximum(counts - SERVERS, 0)
    falls = np.diag(((counts - line) / service + line / patience)[1:], -1)
    # The last column of each exponential is the line's integral over its part.
    period = np.eye(MOST + 1)
    for rate in rates:
        moves = falls + rate * np.eye(MOST, k=1)
        generator = np.column_stack([moves - np.diag(moves.sum(axis=1)), line])
        period = period @ linalg.expm(PART * np.vstack([generator, np.zeros(MOST + 1)]))
    return np.linalg.matrix_power(period[:-1, :-1], 64)[0] @ period[:-1, -1] / (PART * len(rates))


def lines(numbers):
    runs = js.measure(KEY, centre(numbers), RUNS, lag=30, length=1200, quantiles=False)
    return runs.value.in_line[:, 0, 0]


def by_differences(at, shift, slope, each):
    def time(step):
        high, low = at + step * shift, at - step * shift
        bias = (true_line(high) - true_line(low)) / (2 * step * slope) - 1
        variance = np.var((lines(high) - lines(low)) / (2 * step * slope)) / RUNS
        return 2 * each * variance / (ERROR**2 - bias**2) if abs(bias) < ERROR else np.inf

    return min(map(time, STEPS))


def row(parts):
    """The parts are alike, so the first one's differences stand for those of each."""
    at = np.array([*[RATE] * parts, 1.0, 2.0])
    shifts, counts = np.diag(at)[[0, -2, -1]], np.array([parts, 1, 1])
    slopes = np.array([(true_line(at + 1e-5 * x) - true_line(at - 1e-5 * x)) / 2e-5 for x in shifts])
    each = seconds(lambda: lines(at))
    theirs = counts @ [by_differences(at, *pair, each) for pair in zip(shifts, slopes, strict=True)]
    by_run = np.var(jax.jacfwd(lines)(at) * at, axis=0)
    variances = np.array([by_run[:-2].mean(), *by_run[-2:]]) / slopes**2 / RUNS
    call = seconds(lambda: jax.grad(lambda numbers: lines(numbers).mean())(at), 1)
    ours = call * variances.max() / ERROR**2
    return str(len(at)), f"{call / each:.0f}", f"{ours:.2g} s", f"{theirs:.2g} s", f"{theirs / ours:.2g}"


def measure():
    header = ["Parameters", "Cost of `grad`, in plain calls", "By `grad`", "By differences", "Ratio"]
    return table(header, map(row, (1, 8, 24, 48)))


if __name__ == "__main__":
    use_cores(1)
    jax.config.update("jax_enable_x64", True)
    print(measure())
