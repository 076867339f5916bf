"""The service networks of the benchmarks, as `peers.service` states them too."""

import numpy as np

import jaxsim as js

HOURLY = np.array(
    [0.6, 0.5, 0.4, 0.4, 0.4, 0.4, 0.5, 0.7, 1.0, 1.3, 1.5, 1.6, 1.5, 1.4, 1.4, 1.3, 1.3, 1.3, 1.3, 1.2, 1.2,
     1.1, 0.9, 0.8]
)  # fmt: skip

CALL_CENTRE = js.ServiceNetwork(
    js.Station(
        "agents", arrivals=js.Exponential(rate=102), servers=100, room=200, service=js.LogNormal(1, 1),
        patience=js.LogNormal(1, 1),
    )
)  # fmt: skip

BLOCKING_LINE = js.ServiceNetwork(
    [
        js.Station(arrivals=js.Deterministic(4), service=js.Uniform(3, 5), room=3, route={"1": 1}),
        js.Station(service=js.Uniform(3, 5), room=3, route={"2": 1}),
        js.Station(service=js.Uniform(3, 5), room=3),
    ]
)

EMERGENCY = js.ServiceNetwork(
    [
        js.Station("triage", servers=2, route={"doctor": 1}),
        js.Station("doctor", servers=[4] * 8 + [8] * 14 + [4] * 2),
        js.Station("scan", servers=2, service=js.Triangular(10, 20, 45), route={"doctor": 1}),
    ],
    [
        js.CustomerClass(
            "urgent",
            arrivals={"triage": js.Poisson(HOURLY / 30)},
            service={"triage": js.LogNormal(4, 0.5), "doctor": js.LogNormal(45, 1)},
            route={"doctor": {"scan": 0.4}},
        ),
        js.CustomerClass(
            "minor",
            priority=1,
            arrivals={"triage": js.Poisson(HOURLY / 8)},
            service={"triage": js.LogNormal(5, 0.5), "doctor": js.LogNormal(20, 1)},
            patience={"doctor": js.Gamma(180, 0.5)},
            route={"doctor": {"scan": 0.15}},
        ),
    ],
    period=1440,
)
