"""Small networks that each use a rule or two."""

import jax.numpy as jnp

import jaxsim as js

UNIT = js.Exponential(mean=1.0)
SWINGS = [[-0.05, 0.05], [0.1, -0.1]]


def poisson(rate):
    return rate if isinstance(rate, js.Poisson) else js.Exponential(rate=rate)


def desk(rate, service=UNIT, top=None, **keys):
    return js.ServiceNetwork(js.Station("desk", arrivals=poisson(rate), service=service, **keys), **top or {})


def faults(up=50.0, repair=5.0, clock="time"):
    repair = repair if isinstance(repair, js.Law) else js.Exponential(mean=repair)
    return {"up": js.Exponential(mean=up), "repair": repair, "clock": clock}


def ring(population=6, service=UNIT):
    stations = [
        js.Station(str(j), service=service, route={str((j + 1) % 3): 1}, population=None if j else population)
        for j in range(3)
    ]
    return js.ServiceNetwork(stations)


def retrial(rate, share=1.0, service=UNIT, **keys):
    """With patience, those who give up try again too."""
    keys |= {"if_abandoned": {"orbit": share}} if "patience" in keys else {"room": 0}
    first = js.Station("desk", arrivals=poisson(rate), service=service, if_lost={"orbit": share}, **keys)
    orbit = js.Station("orbit", service=js.Exponential(rate=0.5), servers="unlimited", route={"desk": 1})
    return js.ServiceNetwork([first, orbit])


def balancer(rate, services, policy=None, **send):
    """A number among the `services` is an exponential's mean."""
    laws = [x if isinstance(x, js.Law) else js.Exponential(mean=x) for x in services]
    lines = [js.Station(f"line{j}", service=law) for j, law in enumerate(laws)]
    door = js.Station("door", arrivals=poisson(rate), send={"to": [x.name for x in lines], **send})
    return js.ServiceNetwork([door, *lines], policy=policy)


def shared(*stations, rate=1.0, **pools):
    """Each of the `stations`, given as its keys, has its own arrivals."""
    return js.ServiceNetwork(
        [js.Station(**{"arrivals": poisson(rate), "service": UNIT} | keys) for keys in stations],
        pools=[js.Pool(name, **x if isinstance(x, dict) else {"servers": x}) for name, x in pools.items()],
    )


def two_priorities(rates, services=(UNIT, UNIT), **keys):
    classes = [
        js.CustomerClass(name, priority=rank, arrivals={"desk": poisson(rate)}, service=service)
        for rank, (name, rate, service) in enumerate(zip(("high", "low"), rates, services, strict=True))
    ]
    return js.ServiceNetwork(js.Station("desk", **keys), classes)


def criss_cross(ranks=(0, 0), policy=None):
    """Class "1" goes on to the second server."""
    arrivals = {"first": js.Exponential(rate=0.6)}
    one, three = ({} if policy else {"priority": {"first": rank}} for rank in ranks)
    return js.ServiceNetwork(
        [
            js.Station("first", service=js.Exponential(rate=2), preempt="resume"),
            js.Station("second", service=UNIT),
        ],
        [
            js.CustomerClass("1", arrivals=arrivals, route={"first": {"second": 1}}, **one),
            js.CustomerClass("3", arrivals=arrivals, **three),
        ],
        policy=policy,
    )


def by_threshold(threshold, view, key):
    """For the criss-cross: class "1" goes first only while the second server has fewer than this."""
    low = (view.in_line + view.in_service)[0, 1] < threshold
    return jnp.array([[jnp.where(low, 2.0, 0.0), 0.0], [1.0, 0.0]])
