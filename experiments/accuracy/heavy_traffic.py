"""A line of three queues: the mean customers of its Brownian approximation, beside exact draws.

It stands in for Table 5.2 of Chen's thesis, which does not print its parameters.
"""

import jax
import numpy as np

import jaxsim as js

DRAWS = 2000


def line(load: float) -> js.QueueNetwork:
    """Bursty arrivals at the rate 1, and a lighter station between two at `load`."""
    services = [js.Gamma(mean=load, scv=0.5), js.Gamma(mean=load - 0.1, scv=1), js.Gamma(mean=load, scv=0.5)]
    return js.QueueNetwork([js.Gamma(mean=1, scv=2), None, None], services, np.eye(3, k=1))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print("| Station | Load | Exact draws | `heavy_traffic` |\n|---|---|---|---|")
    for load in (0.7, 0.9):
        net, key = line(load), jax.random.key(0)
        exact = js.estimate(js.sample(key, net, DRAWS).value.customers)
        brownian = js.multilevel(key, js.heavy_traffic(net), lambda y: y, rmse=0.03 * load / (1 - load))
        for i in range(3):
            cells = (f"{one.mean[i]:.2f} ± {one.high[i] - one.mean[i]:.2f}" for one in (exact, brownian))
            print(f"| {i} | {net.loads[i]:.1f} | {' | '.join(cells)} |", flush=True)
