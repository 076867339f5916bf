"""Random networks with classes, priorities, patience, blocking and batches, beside long runs of Ciw."""

import ciw
import jax
import numpy as np
import pytest

import jaxsim as js
from tests.checks import assert_mean
from tests.ciw_runs import ciw_tallies

STATIONS, CLASSES, WARM_UP = 3, ("a", "b"), 100


def both_models(seed):
    random = np.random.default_rng(seed)
    rates, means = random.uniform(0.3, 0.6, 2), random.uniform(0.5, 1.5, (2, STATIONS))
    patience, rooms = random.uniform(1, 4, (2, STATIONS)), random.integers(1, 5, STATIONS).tolist()
    routes = np.triu(random.uniform(0.25, 0.5, (2, STATIONS, STATIONS)), 1)
    impatient, servers = random.random((2, STATIONS)) < 0.6, [2, 1, 1]
    impatient[1, 0] = True

    def ours(k):
        return js.CustomerClass(
            CLASSES[k], priority=k, arrivals={"0": js.Exponential(rate=rates[k])}, batch=1 + k,
            service={str(j): js.Gamma(means[k, j], 0.5) for j in range(STATIONS)},
            patience={str(j): js.Uniform(0, patience[k, j]) for j in np.flatnonzero(impatient[k])},
            route={str(i): dict(enumerate(routes[k, i])) for i in range(STATIONS)},
        )  # fmt: skip

    def by_class(law):
        return {name: [law(k, j) for j in range(STATIONS)] for k, name in enumerate(CLASSES)}

    theirs = ciw.create_network(
        arrival_distributions=by_class(lambda k, j: None if j else ciw.dists.Exponential(rates[k])),
        batching_distributions=by_class(lambda k, j: ciw.dists.Deterministic(1 + k)),
        service_distributions=by_class(lambda k, j: ciw.dists.Gamma(2, means[k, j] / 2)),
        reneging_time_distributions=by_class(
            lambda k, j: ciw.dists.Uniform(0, patience[k, j]) if impatient[k, j] else None
        ),
        routing=dict(zip(CLASSES, routes.tolist(), strict=True)),
        priority_classes={name: k for k, name in enumerate(CLASSES)},
        number_of_servers=servers,
        queue_capacities=rooms,
    )
    stations = [js.Station(servers=count, room=room) for count, room in zip(servers, rooms, strict=True)]
    return js.ServiceNetwork(stations, [ours(0), ours(1)]), theirs


def ciw_batches(network, seed, length, batches=100):
    """`[batch, tally, class, station]`, per unit time."""
    ciw.seed(seed)
    return ciw_tallies(network, CLASSES, WARM_UP, length, batches)


@pytest.mark.parametrize(
    ("seed", "length"),
    [
        (0, 15_000),
        *(pytest.param(seed, 100_000, marks=pytest.mark.slow) for seed in range(1, 8)),
    ],
)
def test_a_random_network_agrees(seed, length):
    net, network = both_models(seed)
    settings = {"horizon": length / 20, "warm_up": WARM_UP, "lanes": 1, "capacity": 64, "quantiles": False}
    run = jax.device_get(js.measure(jax.random.key(seed), net, 200, **settings).value)
    ours = np.stack([run.lost, run.abandoned, run.started, run.wait, run.in_service], axis=1)
    # An outcome that a batch seldom sees has no normal error.
    common = (ours.mean(axis=0) * length > 500) | ~ours.any(axis=0)
    assert common.sum() > 20
    stderr = ours.std(axis=0) / len(ours) ** 0.5
    assert_mean(ciw_batches(network, seed, length)[:, common], ours.mean(axis=0)[common], stderr[common])
