"""What holds at every step of random networks that mix the rules."""

import collections
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxsim as js
from jaxsim.core.options import Options
from jaxsim.core.packing import unpack
from jaxsim.core.streams import Stream
from jaxsim.service.engine.decide import decide
from jaxsim.service.engine.events import Openings, next_event
from jaxsim.service.engine.lines import NOBODY
from jaxsim.service.engine.state import Place, State
from jaxsim.service.engine.step import step
from jaxsim.service.measuring import prepare
from tests.checks import assert_mean, assert_same_draws
from tests.service.networks import random_ruled_network

KEY, SEEDS, SLOTS = jax.random.key(0), range(12), 128


@jax.jit
def _course(plan, key):
    plan, stream = plan.on_the_grid(), Stream.from_key(key)

    def record(state, _):
        turn = decide(plan, stream, state, next_event(plan, state, Openings.of(plan, state)))
        place = unpack(state.customers.place, Place.sizes(plan.shape))
        return step(plan, stream, state)[0], (state, turn, place, turn.drawn(plan, jnp.bool_(False)))

    return lax.scan(record, State.opened(plan, stream, None, SLOTS), length=2500)[1]


@functools.cache
def course(seed):
    """The network; and for each step the state before it, its turn, the slots' places, and its service."""
    net = random_ruled_network(seed)
    plan = prepare(net, Options(), horizon=5000.0).forward.plan
    states, turns, places, services = jax.device_get(_course(plan, jax.random.key(seed)))
    assert turns.event.happens.all() and not states.fault.any()
    return net, states, turns, places, services


def present(turns):
    """[step, slot], who is at a station before each step."""
    change = np.zeros((len(turns.slot) + 1, SLOTS), int)
    change[1 + np.arange(len(turns.slot)), turns.slot] = (turns.starts | turns.queues) * 1 - turns.vacates
    return change.cumsum(axis=0)[:-1]


@pytest.mark.parametrize("seed", SEEDS)
def test_everyone_is_accounted_for(seed):
    net, states, turns, places, _ = course(seed)
    inside, moving = present(turns), states.rules["Diversions"].slot != NOBODY
    assert set(np.unique(inside)) == {0, 1}
    came = np.cumsum(turns.enters * 1 - turns.leaves)[:-1]
    np.testing.assert_array_equal(came, (inside.sum(axis=1) + moving)[1:])
    np.testing.assert_array_equal(came, states.early[1:])
    for kind, station in np.ndindex(len(net.kinds), len(net.stations)):
        here = (inside == 1) & (states.customers.kind == kind) & (places.station == station)
        for counts, waiting in zip(states.counts, (1, 0), strict=True):
            np.testing.assert_array_equal(
                (here & (places.waiting == waiting)).sum(axis=1), counts[:, kind, station]
            )


@pytest.mark.parametrize("seed", SEEDS)
def test_servers_are_accounted_for_and_none_starts_off_duty(seed):
    net, states, turns, places, _ = course(seed)
    served = (present(turns) == 1) & (places.waiting == 0) & (states.customers.marks["Groups"] == 0)
    ward, web = (places.station == net.names.index(name) for name in ("ward", "web"))
    needs = net.stations[net.names.index("ward")].needs
    for team, name in enumerate(net.team_names):
        held = np.where(ward, needs.get(name.removeprefix("pool."), 0), (places.team == team) & ~web)
        np.testing.assert_array_equal((held * served).sum(axis=1), states.busy[:, team])
    more = np.diff(states.busy, axis=0)
    assert (turns.event.openings.available[:-1] >= more)[more > 0].all()


def test_each_service_gets_its_work_whatever_befalls_it():
    """Work is added up here: by speed, by share of the servers, and not while the server is broken."""
    seen = collections.Counter()
    for seed in SEEDS:
        net, states, turns, places, services = course(seed)
        levels, servers = net.by_part(net.teams)[states.clock.part], states.rules["Breakdowns"]
        working = (present(turns) == 1) & (places.waiting == 0) & (states.timers.times < np.inf)
        speeds = np.array([[(x.speeds or {}).get(n[5:], 1) for n in net.team_names] for x in net.stations])
        paces, web = speeds[places.station, places.team] * working, net.names.index("web")
        sharers = working & (places.station == web)
        shares = np.minimum(levels[:, net.preferences[web][0]] / np.maximum(sharers.sum(axis=1), 1), 1)
        paces = np.where(sharers, shares[:, None], paces)
        steps, stopped = np.nonzero(servers.broken & (servers.holder != NOBODY))
        seen["on a broken server"] += paces[steps, servers.holder[steps, stopped]].any()
        seen["sharing"] += (shares < 1).any()
        paces[steps, servers.holder[steps, stopped]] = 0
        had, wanted, first = np.zeros(SLOTS), np.zeros(SLOTS), None
        for number, (slot, time) in enumerate(zip(turns.slot, turns.event.now - states.now, strict=True)):
            had += paces[number] * time
            station = net.stations[turns.at.station[number]]
            if turns.done[number]:
                assert had[slot] == pytest.approx(wanted[slot], rel=1e-6, abs=1e3), station.name
            if turns.event.interruption[number]:
                seen[mode := station.preempt or net.pools[0].preempt] += 1
                assert turns.at.team[number] == 0 and had[slot] < wanted[slot]
                had[slot] *= mode == "resume"
            if turns.starts[number]:
                had[slot] *= not turns.begins[number]
                # A group takes the time of its first.
                first = first if states.rules["Groups"].left[number] else services[number]
                seen["in a group"] += states.rules["Groups"].left[number]
                wanted[slot] = first
    assert len(+seen) == 6, seen


@pytest.mark.parametrize("seed", SEEDS)
def test_time_passes_only_when_nobody_waits_behind_a_worse_priority_or_an_idle_server(seed):
    net, states, turns, places, _ = course(seed)
    passes, inside = turns.event.now > states.now, present(turns) == 1
    ranks = net.priorities[states.customers.kind, places.station]
    waiting = inside & (places.waiting == 1) & net.serving[places.station, 0]
    serving = inside & (places.waiting == 0) & (places.team == 0) & (states.timers.times < np.inf)
    best, worst = np.where(waiting, ranks, 9).min(axis=1), np.where(serving, ranks, -9).max(axis=1)
    assert (worst <= best)[passes].all()
    assert ((turns.event.openings.spare[:, 0] >= 0) | ~serving.any(axis=1))[passes].all()
    least = np.array([getattr(station.together, "least", 1) for station in net.stations])
    assert not (turns.event.openings.staffed & (states.counts.in_line.sum(axis=1) >= least[None]))[
        passes
    ].any()


def runs(net, n, **settings):
    return jax.device_get(
        js.measure(KEY, net, n, **{"capacity": 256, "quantiles": False, "lanes": 1} | settings)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_short_lag_agrees_with_a_long_warm_up(seed):
    # A busy clock would keep copies apart for ever, and so would an odd customer left over from pairs.
    changes = {"station.lathe.breakdown.clock": "time", "oven.together.least": 1}
    # The experts can block one another for good.
    changes |= {"review.when_full": "leave"}
    # From empty, fixed gaps would stay in phase with the period.
    changes |= {"urgent.arrivals.door": js.Uniform(4, 12)}
    net = js.replace(random_ruled_network(2 * seed), changes)
    forgetful = net.pools[2].breakdown._with(clock="busy", up=js.Exponential(mean=6))
    net = net._with(pools=(*net.pools[:2], net.pools[2]._with(breakdown=forgetful), *net.pools[3:]))
    # Copies would take their turns out of step.
    rota = js.Station("rota", service=0, route={"oven": 0.5, "lathe": 0.5})
    net = net._with(stations=tuple(rota if x.name == "rota" else x for x in net.stations))
    late, found = runs(net, 256, horizon=3600, warm_up=1200).value, runs(net, 4096, lag=12, length=24).value
    for name in ("in_line", "in_service", "lost", "abandoned", "unworked", "broken"):
        ours, theirs = (getattr(x, name) for x in (found, late))
        assert_mean(ours, theirs.mean(axis=0), theirs.std(axis=0) / 16, slack=1e-3)


@pytest.mark.slow
def test_masked_lanes_and_float32_follow_a_lone_lane():
    for seed in range(4):
        lone = runs(random_ruled_network(seed), 16, horizon=60)
        assert_same_draws(runs(random_ruled_network(seed), 16, horizon=60, lanes=8), lone)
    with jax.enable_x64(False):
        single = runs(random_ruled_network(0), 16, horizon=60)
    assert_same_draws(single.value.rates, runs(random_ruled_network(0), 16, horizon=60).value.rates, 1e-3)
