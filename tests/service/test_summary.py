import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.estimators.performance import Pooled
from jaxsim.estimators.summary import Labels, Summary
from tests.checks import ALPHA, rows
from tests.service.networks import random_network

KEY = jax.random.key(0)
QUEUE = js.QueueNetwork([js.Exponential(rate=0.6)], [js.Exponential(mean=1.0)], names=["desk"])
TRUTH = {
    "customers": 1.5, "in_line": 0.9, "utilisation": 0.6, "wait": 1.5, "delayed": 0.6, "sojourn": 2.5,
    "throughput": 0.6, "service_level": 1 - 0.6 * np.exp(-0.8), "wait_p90": np.log(6) / 0.4,
    "sojourn_p50": np.log(2) / 0.4,
}  # fmt: skip
# The command's tests have compiled its sampler.
WITH_A_SINGLE_QUEUE = pytest.mark.xdist_group("cli")


@pytest.fixture(scope="module")
def runs():
    return jax.device_get(js.measure(KEY, QUEUE, 10_000, length=200, answer_within=2, lanes=1, capacity=256))


@WITH_A_SINGLE_QUEUE
def test_every_quantity_of_a_simple_queue(runs):
    summary = js.summarize(runs, QUEUE, level=1 - ALPHA)
    for name, truth in TRUTH.items():
        _, _, low, high = summary.get(name)
        assert low <= truth <= high < 1.12 * low, name
    assert summary.get("wait", "desk") == summary.get("wait")
    assert js.summarize(runs, QUEUE, quantiles=0.3).get("wait_p30") == (0, 0, 0, 0)
    assert "stationary process" in summary.promise and summary.promise in repr(summary)


@WITH_A_SINGLE_QUEUE
def test_intervals_hold_the_truth_about_as_often_as_they_say(runs):
    summaries = [
        js.summarize(rows(runs, slice(first, first + 50)), QUEUE, 0.8) for first in range(0, 10_000, 50)
    ]
    least, most = stats.binom.interval(1 - ALPHA, len(summaries), 0.8)
    for name, truth in TRUTH.items():
        held = sum(one.get(name).low <= truth <= one.get(name).high for one in summaries)
        # A quantile's interval is widened to whole bins.
        assert least <= held <= (len(summaries) if "_p" in name else most), name


@pytest.fixture(scope="module")
def mixed():
    net = random_network(0)
    found = js.measure(KEY, net, 12, horizon=65.0, warm_up=7.0, answer_within=0.8, capacity=128)
    return net, jax.device_get(found)


def test_figures_are_pooled_ratios_by_station_class_and_part(mixed):
    net, runs = mixed
    summary, whole, parts = js.summarize(runs, net), runs.value, runs.value.by_part
    assert summary.get("wait", "exit", "second").mean == pytest.approx(
        whole.wait[:, 1, 3].sum() / whole.started[:, 1, 3].sum()
    )
    assert summary.get("lost", "bed", part=4).mean == pytest.approx(
        parts.lost[:, 4, :, 0].sum() / parts.arrived[:, 4, :, 0].sum()
    )
    assert summary.get("customers").mean == pytest.approx(
        (whole.in_line + whole.in_service - whole.kept).sum() / 12
    )
    on_duty = whole.part_length[0] @ np.repeat(net.pools[1].servers, 3) / whole.length[0]
    assert summary.get("pool_utilisation", pool="reserve").mean == pytest.approx(
        (whole.by_pool[:, :, 1, 1] + whole.by_pool[:, :, 3, 0]).sum() / 12 / on_duty
    )
    assert np.isnan(summary.get("utilisation", "test").mean)
    with pytest.raises(js.ModelError, match="no figure for the station 'bd': give one of None, 'bed'"):
        summary.get("wait", "bd")


def test_runs_may_be_pooled_in_batches(mixed):
    net, runs = mixed
    pooled = Pooled(net)
    for batch in (slice(5), slice(5, None)):
        pooled.add(rows(runs.value, batch))
    for name, table in js.summarize(runs, net).tables.items():
        np.testing.assert_allclose(pooled.summary(0.95).tables[name], table, atol=1e-6, err_msg=name)


def test_frames_carry_the_promise(mixed):
    net, runs = mixed
    summary = js.summarize(runs, net)
    frame = js.to_frame(summary)
    row = frame[
        (frame.quantity == "in_line") & (frame.station == "bed") & frame["class"].isna() & (frame.part == 2)
    ]
    assert row["mean"].item() == summary.get("in_line", "bed", part=2).mean
    each = js.to_frame(runs, net)
    np.testing.assert_array_equal(each["by_part.wait[2,second,exit]"], runs.value.by_part.wait[:, 2, 1, 3])
    assert set(frame.promise) == set(each.promise) == {summary.promise}


def test_what_cannot_be_summarized(mixed):
    net, runs = mixed
    for given, model, message in [
        (runs.value, net, "result of measure"),
        (rows(runs, 0), net, "two or more"),
        (runs, QUEUE, "give the model that was measured"),
    ]:
        with pytest.raises(js.ModelError, match=message):
            js.summarize(given, model)


def test_a_steady_state_that_can_deadlock_says_so(mixed):
    net, runs = mixed
    tables = js.summarize(runs, net).tables
    assert "No run deadlocked" in Summary(Labels.of(net), "lagged", 2, 1.0, 0.95, tables).cautions[0]
    assert not Summary(Labels.of(net), "from-empty", 2, 1.0, 0.95, tables).cautions
