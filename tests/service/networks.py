"""Random networks that use every feature. All have one shape, so they share their compiled programs."""

import numpy as np

import jaxsim as js

NAMES = ("bed", "desk", "test", "exit")
PERIOD = 12.0


def random_network(seed):
    random = np.random.default_rng(seed)

    def time(most):
        return js.Uniform(*np.sort(random.uniform(0, most, 2)))

    def rota(parts, most):
        levels = random.integers(0, most + 1, parts)
        levels[random.integers(parts)] = most
        return levels

    def route(*onward):
        # Going back or round again is rarer, so that few networks deadlock.
        weights = [random.uniform(1, 3) if name in onward else random.choice([0, 0, 0.3]) for name in NAMES]
        return dict(zip(NAMES, np.divide(weights, sum(weights) + random.uniform(0.3, 1)), strict=True))

    def room():
        return {"room": random.integers(0, 4), "when_full": random.choice(["block", "block", "leave"])}

    stations = [
        js.Station(
            "bed", servers=rota(2, 5), keep_until=random.choice(["test", "exit"]), service=time(1),
            route=route("desk"), **room(),
        ),
        js.Station(
            "desk", pools=["team", "reserve"], service=time(1.5), route=route("test", "exit"),
            patience=time(6) if seed % 3 else 0,
        ),
        js.Station(
            "test", servers=rota(3, 2) if seed % 4 else "unlimited", keep_until="exit", service=time(2),
            route=route("exit"), **room(),
        ),
        js.Station("exit", pools=["reserve"], service=time(1), route=route(), **room()),
    ]  # fmt: skip
    classes = [
        js.CustomerClass(
            "first", priority=seed % 2, arrivals={"bed": js.Poisson(rota(6, 3) / 4)},
            service={"desk": time(2)}, patience={"bed": time(8), "exit": time(9)},
        ),
        js.CustomerClass(
            "second", priority=1 - seed % 2, arrivals={"bed": js.Uniform(1, 7), "desk": js.Poisson([0.3])},
            batch={"desk": js.Empirical([0, 1, 3], [1, 2, 1])}, route={"test": route("exit")},
            patience={"test": time(9)},
        ),
    ]  # fmt: skip
    pools = [js.Pool("team", rota(3, 2)), js.Pool("reserve", rota(2, 2))]
    return js.ServiceNetwork(stations, classes, pools, PERIOD, js.Uniform(0.5, 1.5))
