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


def random_ruled_network(seed, policy=None):
    """It mixes every rule. With a `policy`, that takes the place of priorities and of groups."""
    random = np.random.default_rng(seed)
    # Half of them have only whole times, so that events tie.
    whole = seed % 2

    def time(mean):
        values = random.integers(1, 4, 2) * mean / 2 if whole else random.uniform(0.5, 1.5, 2) * mean
        return js.Mixture(
            [js.Deterministic(values[0]), js.Exponential(mean=values[1])], [1, 1 - whole + 1e-9]
        )

    def pick(*words):
        return str(random.choice(words))

    def rota(least, most):
        return random.permutation([most, *random.integers(least, most + 1, 2)])

    def order():
        return pick("fifo", "lifo", "random", "shortest")

    def breakdown():
        return {"up": js.Gamma(mean=6, scv=0.5), "repair": time(1), "clock": ("time", "busy")[len(pools) > 2]}

    pools = [js.Pool("experts", rota(0, 2), preempt=pick("resume", "restart", "redraw"))]
    pools += [js.Pool("trainees", rota(1, 2))]
    pools += [js.Pool("machines", rota(1, 3), breakdown=breakdown())]
    pools += [js.Pool("nurses", rota(1, 3)), js.Pool("rooms", rota(0, 2))]
    stations = [
        js.Station("door", send={"to": ["desk", "web", "mill"], "of": random.integers(1, 4)}),
        js.Station(
            "desk", pools={"experts": random.choice([1, 2]), "trainees": 0.5}, service=time(1), order=order(),
            patience=time(4), if_abandoned={"orbit": 0.5}, route={"review": 0.4, "oven": 0.3},
        ),
        js.Station(
            "review", pools=["experts"], service=time(0.5), order=pick("lifo", "shortest"), room=2,
            preempt=pick("resume", "restart"), route={"ward": 0.3},
        ),
        js.Station(
            "web", servers=rota(1, 2), sharing=random.integers(2, 6), service=time(1), room=2, order=order(),
            joins=[1, random.uniform(0.5, 1), 0.5], if_lost={"orbit": 0.6, "mill": 0.2},
            route={"review": 0.2},
        ),
        js.Station(
            "mill", pools=["machines"], service=time(0.5), order=order(), route={"rota": 0.7, "mill": 0.1}
        ),
        js.Station("rota", send={"to": ["oven", "lathe"], "rule": "in-turn"}),
        js.Station(
            "oven", servers=rota(1, 2), service=time(1), route={"ward": 1}, room=3, when_full="leave",
            together=None if policy else {"least": random.integers(1, 3), "most": random.integers(2, 5)},
        ),
        js.Station("lathe", service=time(0.5), breakdown={"up": time(8), "repair": time(1), "clock": "busy"}),
        js.Station("ward", needs={"nurses": random.integers(1, 3), "rooms": 1}, service=time(0.25), room=1),
        js.Station("orbit", servers="unlimited", service=time(2), route={"door": 1}),
    ]  # fmt: skip
    priorities = [{} if policy else {"desk": random.integers(3), "review": random.integers(3)} for _ in "ab"]
    classes = [
        js.CustomerClass(
            "mild", priority=priorities[0], arrivals={"door": js.Poisson(by_state=random.uniform(0, 0.8, 2))},
            becomes={"desk": {"urgent": 0.3}, "web": {"urgent": 0.5}},
        ),
        js.CustomerClass(
            "urgent", priority=priorities[1], arrivals={"door": js.Deterministic(8)},
            batch=js.Empirical([1, 3]), becomes={"oven": {"mild": 0.5}},
        ),
    ]  # fmt: skip
    environment = [[-0.2, 0.2], [0.3, -0.3]]
    return js.ServiceNetwork(stations, classes, pools, PERIOD, environment=environment, policy=policy)
