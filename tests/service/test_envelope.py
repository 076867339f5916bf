"""The bounds that make a call centre's draws exact."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.service.centre.envelope import Envelope, serve
from jaxsim.service.centre.past import Customers, Reader, ceiling
from jaxsim.service.centre.plan import Centre
from tests.checks import optimised

COUNT = 256


@optimised
def bounded(servers, room, top, customers):
    return serve(Envelope.opened((servers, room), (8, 8), top), customers)


def follow(free, line, room, customers):
    """One true path: each customer's offer and whether they got in, and the servers' last free times."""
    free, fates = sorted(free), []
    for comes, _, time, service, deadline in zip(*customers, strict=True):
        line, offer = [end for end in line if end > time], max(free[0], time)
        admitted = offer <= time or len(line) < room
        fates.append((offer, admitted))
        if comes and admitted:
            line.append(min(offer, deadline))
            free = sorted([offer + service, *free[1:]]) if offer <= deadline else free
    return *map(np.array, zip(*fates, strict=True)), np.array(free)


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8), st.floats(0.5, 2))
def test_every_start_stays_inside_the_envelope(seed, servers, room, load):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.exponential(1 / load / servers, COUNT))
    patience = random.exponential(1, COUNT) * random.integers(0, 3, COUNT)
    customers = Customers(
        random.random(COUNT) < 0.9, 0 * times, times, random.lognormal(-0.5, 1, COUNT), times + patience
    )
    envelope, fate = jax.device_get(bounded(servers, room, 3.0, customers))
    for _ in range(20):
        free = random.uniform(0, 3, servers) ** random.choice([0, 1], servers)
        line = list(random.uniform(0, free.min(), random.integers(room + 1)))
        offers, admitted, last = follow(free, line, room, customers)
        assert (fate.offer.lower <= offers).all() and (offers <= fate.offer.upper).all()
        assert (fate.surely_in <= admitted).all() and (admitted <= fate.maybe_in).all()
        assert (envelope.servers.lower[:servers] <= last).all() and (
            last <= envelope.servers.upper[:servers]
        ).all()
        exits = np.where(offers <= customers.deadline, offers + customers.service, customers.deadline)
        assert (exits <= fate.latest_exit(customers)).all()


@optimised
def overhangs(plan, key):
    """The ceiling two stretches back, and the latest exit of those in the first block of each earlier one."""
    stream = Stream.from_key(key)

    def latest(stretch):
        reader = Reader.opening(plan, stream, stretch)
        who = reader.read(plan, stream, 0.0)[1]
        return jax.numpy.where(who.come, who.deadline + who.service, 0).max() - reader.age(plan)

    return ceiling(plan, stream, 2), jax.lax.map(latest, np.arange(2, 14, dtype=np.int32)).max() + plan.edges[
        2
    ]


def test_nobody_from_further_back_stays_past_the_ceiling():
    laws = (
        js.LogNormal(1, 9),
        js.Pareto(2.2, 1),
        js.Empirical([0, 1, 9]),
        js.Triangular(0, 1, 30),
        js.Gamma(2, 3),
    )
    closest = 0
    for service, patience in zip(laws, (0, *laws[2:], js.Beta(0.5, 0.5)), strict=True):
        station = js.Station(arrivals=js.Poisson([1]), service=service, patience=patience)
        plan = Centre.of(js.ServiceNetwork(station))
        plan = plan._replace(edges=plan.edges / 64)
        tops, exits = np.array([overhangs(plan, jax.random.key(seed)) for seed in range(300)]).T
        assert (exits <= tops).all()
        closest = max(closest, (exits / np.maximum(tops, 1)).max())
    assert closest > 0.9
