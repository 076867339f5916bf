"""Work past a shift, against closed forms. `test_engine.py` holds each run to the plain simulator's."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsim as js
from jaxsim.estimators.performance import Pooled
from jaxsim.io.results.fields import fields_of
from jaxsim.service.results import Tallies
from jaxsim.studies.subjects import Figure, Subject
from tests.checks import assert_mean
from tests.service.networks import random_network

KEY = jax.random.key(0)
SETTINGS = {"capacity": 128, "throw": False, "horizon": 65.0, "warm_up": 7.0, "answer_within": 0.8}


def test_those_left_from_an_ample_shift_are_poisson():
    """All come in the first part and start at once. In the others 2 and 1 are on duty."""
    desk = js.Station(arrivals=js.Poisson([4, 0, 0]), servers=[99, 2, 1], service=js.Exponential(mean=2.0))
    net = js.ServiceNetwork(desk, period=3)
    found = js.measure(KEY, net, 4000, lag=3, length=6, lanes=1, capacity=256, quantiles=False).value.by_part
    left, counts = 8 * -np.expm1(-0.5) / -np.expm1(-1.5), np.arange(60)

    def over_a_part(part, amounts):
        return integrate.quad(
            lambda t: stats.poisson.pmf(counts, left * np.exp(-t / 2)) @ amounts, part - 1, part
        )[0]

    assert not found.overtime[:, 0].any()
    for part, level in ((1, 2), (2, 1)):
        assert_mean(found.overtime[:, part, 0], over_a_part(part, np.maximum(counts - level, 0)))
        assert_mean(found.overrun[:, part, 0], over_a_part(part, counts > level))


@pytest.fixture(scope="module")
def measured():
    net = random_network(1)
    runs = jax.device_get(js.measure(KEY, net, 20, **SETTINGS))
    return net, jax.tree.map(lambda x: x[runs.ok], runs)


def test_each_team_has_its_figures(measured):
    net, runs = measured
    summary, parts = js.summarize(runs, net), runs.value.by_part
    places = [("pool_", "team"), ("pool_", "reserve"), ("", "bed"), ("", "test"), ("", None)]
    for column, (prefix, place) in enumerate(places):
        for name in ("overtime", "overrun"):
            figure = Figure(prefix + name, place=place)
            found = np.array([figure.read(summary, part) for part in range(net.parts)])
            np.testing.assert_allclose(found[:, 0], getattr(parts, name)[:, :, column].mean(axis=0))
            assert figure.applies(net).all() and np.isfinite(found).all()
            if place:
                levels = net.by_part(net.teams)[:, column]
                np.testing.assert_array_equal(found[:, 3] > 0, levels < levels.max())
    assert not Figure("overtime", place="desk").applies(net).any() and np.isnan(
        summary.get("overrun", "desk").mean
    )
    assert Subject.read("overrun at reserve", net).figure == Figure("pool_overrun", place="reserve")
    assert "by_part.overrun[5,pool.team]" in js.to_frame(runs, net)


def test_what_no_run_saw_has_room_above_it(measured):
    net, runs = measured
    parts = runs.value.by_part
    none = runs.value._with(by_part=parts._replace(overrun=0 * parts.overrun))
    found = js.summarize(runs._replace(value=none), net).get("overrun")
    assert found.mean == 0 < found.high <= 1


def test_runs_that_were_stored_without_them_still_open(measured):
    net, runs = measured
    stored = {name: x for name, x in fields_of(runs.value).items() if "over" not in name}
    pooled = Pooled(net)
    pooled.add(Tallies.stored(runs.value.method, stored))
    assert pooled.summary(0.95).get("wait") == js.summarize(runs, net).get("wait")
