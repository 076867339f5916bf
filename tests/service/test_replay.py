"""Replaying a log, against the plain simulation that made it."""

import heapq
import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.cli.application import exit_code
from jaxsim.io.models.fitted import fitted_of
from jaxsim.studies.replaying.log import read_log
from jaxsim.studies.replaying.timeline import Timeline
from jaxsim.studies.replaying.unknowns import Unknowns
from jaxsim.studies.subjects import Figure
from tests.checks import assert_mean
from tests.texts import changed

KEY, DAY, PART = jax.random.key(0), 86400, 6 * 3600
SERVERS, DAYS = [1, 3, 4, 2], [0, 1, 7, 20_000]
MODEL = f"""kind = "queue"
time_unit = "minutes"
period = "24 h"
[[station]]
name = "desk"
servers = {SERVERS}
arrivals = {{ law = "poisson", rates = [1, 2] }}
service = [{{ law = "gamma", mean = 5, scv = 0.5 }}, {{ law = "uniform", low = 0, high = 20 }}]
patience = {{ law = "weibull", shape = 2, scale = 4 }}
[fitted]
station = "desk"
replay = "log.csv"
start = "1970-01-05"
"""


def played(days=DAYS):
    """Rows of arrival, service, wait and whether served. Times are whole tens of seconds, so many tie."""
    random, ends, latest, rows = np.random.default_rng(0), [], 0, []
    for time in np.sort([day * DAY + 10 * random.integers(0, DAY // 10, 500) for day in days], None).tolist():
        service, patience = (10 * random.integers(1, 60, 2)).tolist()
        start, busy = max(time, latest), list(ends)
        while True:
            while busy and busy[0] <= start:
                heapq.heappop(busy)
            if len(busy) < SERVERS[start // PART % 4]:
                break
            start = min(busy[0], (start // PART + 1) * PART)
        # One who gives up just as a server comes free is logged so half the time.
        if start - time < patience + random.integers(2):
            heapq.heappush(busy, start + service)
            ends, latest = busy, start
            rows.append((time, service, start - time, True))
        else:
            rows.append((time, np.nan, patience, False))
    return np.array(rows).T


@pytest.fixture
def model(tmp_path):
    def write(rows, *changes):
        lines = (",".join("" if x != x else str(x) for x in row) for row in rows)
        (tmp_path / "log.csv").write_text("\n".join(["arrival,class,service,wait,outcome", *lines]))
        (tmp_path / "m.toml").write_text(changed(MODEL, changes))
        return js.load(tmp_path / "m.toml")

    return write


def as_rows(log):
    return [(t, 0, s, w, "served" if served else "abandoned") for t, s, w, served in log.T]


def assert_gives_back(found, log, parts):
    time, _, wait, served = log
    days = np.unique(time // DAY, return_inverse=True)[1]
    for summary, groups in ((found.summary, parts), (found.by_day, days)):
        for group in (None, *np.unique(groups)):
            own = np.ones(len(time), bool) if group is None else groups == group
            expected = {
                "wait": wait[own & (served == 1)].mean() / 60,
                "delayed": (wait[own & (served == 1)] > 0).mean(),
                "abandoned": 1 - served[own].mean(),
                "service_level": (served * (wait <= 20))[own].mean(),
            }
            for name, value in expected.items():
                mean, _, low, high = Figure(name, place="desk").read(summary, group)
                assert low == mean == high == pytest.approx(value), (name, group)


def test_the_servers_that_made_a_log_give_it_back(model):
    log = played()
    net = model(as_rows(log))
    found = js.replay(KEY, net, 3, answer_within="20s")
    assert_gives_back(found, log, (log[0] // PART % 4).astype(int))
    assert found.days == ["1970-01-05", "1970-01-06", "1970-01-12", "2024-10-08"]
    assert found.summary.method == "replay" and found.summary.length == 4 * 1440
    assert found.by_day.get("arrivals", part=3).mean == pytest.approx(500 / 1440)

    seconds = np.add.outer(np.multiply(DAYS, DAY), np.arange(0, DAY, 10)).reshape(4, 4, -1)
    starts = (log[0] + log[2])[log[3] == 1]
    edges = starts, np.sort(starts + log[1][log[3] == 1])
    busy = np.subtract(*(np.searchsorted(x, seconds, "right") for x in edges))
    beyond = np.maximum(busy - np.array(SERVERS)[None, :, None], 0)
    for name, values in (("overtime", beyond), ("overrun", beyond > 0)):
        assert values.any()
        assert found.summary.tables[name].mean[1:, 0, 1] == pytest.approx(values.mean(axis=(0, 2)))
        assert found.by_day.tables[name].mean[1:, 0, 1] == pytest.approx(values.mean(axis=(1, 2)))
    used = busy.mean(axis=(1, 2)) / np.mean(SERVERS)
    assert found.by_day.tables["utilisation"].mean[1:, 0, 1] == pytest.approx(used)


def test_with_ample_servers_those_who_gave_up_are_served_by_the_models_law(model):
    time, service, _, served = log = played()
    net = js.replace(model(as_rows(log)), {"desk.servers": 30})
    found = js.studies.measure(KEY, net, 16, replay=True, answer_within="20s", capacity=64)
    mean, stderr, _, _ = found.summary.get("sojourn")
    expected = np.where(served, service / 60, np.where(time % DAY < DAY / 2, 5, 10)).mean()
    assert 0 < stderr < 0.01 * mean and abs(mean - expected) < 5 * stderr
    assert found.summary.get("service_level").low == 1
    shown = found.as_json()
    assert {row["day"] for row in shown["by_day"]} == set(shown["days"]) and shown["results"]
    assert "The worst days" in str(found) and "not the steady state" in str(found)


def unknowns_of(net):
    return Unknowns(Timeline(read_log(fitted_of(net), net), net, 1, 1), 60)


def test_what_is_drawn_agrees_with_what_the_log_shows(model):
    count, random = 3000, np.random.default_rng(0)
    kinds = [(1.5, 0, 99, 300, "served"), (2.5, 0, 420, 0, "open"), (DAY - 9, 0, 420, 0, "open")]
    kinds += [(DAY - 8, 0, 1500, 0, "open"), (DAY - 7, 0, np.nan, np.nan, "abandoned")]
    trace = unknowns_of(model([row for row in kinds for _ in range(count)])).trace(random)
    patience, services = (x[: 5 * count].reshape(5, count) for x in (trace.patience, trace.services))
    laws = stats.weibull_min(2, scale=4), stats.gamma(2, scale=2.5), stats.uniform(0, 20)
    for drawn, law, least in zip((patience[0], *services[1:3]), laws, (5, 7, 7), strict=True):
        shares = 1 - law.sf(drawn) / law.sf(least)
        assert shares.min() >= 0
        assert_mean(shares[:, None] < np.array([[0.1, 0.5, 0.9]]), np.array([0.1, 0.5, 0.9]))
    assert (services[0] == 99 / 60).all() and (services[3] == 25).all()
    assert (services[4] < 0).all() and (patience[1:] < 0).all()


@pytest.mark.parametrize(("stamp", "service", "spread"), [(300, 99, 300), (300, 600, 0), (10, 99, 0)])
def test_coarse_stamps_are_spread(model, stamp, service, spread):
    stamps = np.repeat(np.arange(60), 30) * stamp
    unknowns = unknowns_of(model([(time, 0, service, 0, "served") for time in stamps]))
    times = 60 * unknowns.trace(np.random.default_rng(0)).offsets[: len(stamps)]
    assert unknowns.spread == spread and (np.diff(times) >= 0).all()
    assert (times - stamps).mean() == pytest.approx(spread / 2, abs=0.05 * spread + 1e-9)


ROW = (0, 0, 60, 0, "served")
OTHER = '[[station]]\nname = "door"\nservice = 1\narrivals = { law = "exponential", mean = 9 }\n[fitted]'


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ((MODEL[MODEL.index("[fitted]") :], ""), r"no \[fitted\] table"),
        (('replay = "log.csv"', ""), "report of intervals"),
        (("log.csv", "gone.csv"), "gone.csv, is missing"),
        (('name = "desk"', 'name = "till"'), "give its new name"),
        (("[fitted]", OTHER), 'arrivals at "door"'),
        (("[fitted]", '[fitted]\nclasses = ["a", "b"]'), "if they were renamed"),
        (("24 h", "12 h"), "calendar"),
    ],
)
def test_a_model_that_cannot_be_replayed_says_why(model, changes, said):
    net = model([ROW], *changes)
    with pytest.raises(js.ModelError, match=said):
        js.replay(KEY, net)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([], "no rows"),
        ([ROW, (np.nan, *ROW[1:])], 'row 3, column "arrival"'),
        ([(0, 2, *ROW[2:])], 'row 2, column "class"'),
        ([(0, 0, -1, *ROW[3:])], 'row 2, column "service"'),
        ([(*ROW[:4], "vanished")], "is no outcome"),
        ([("noon", *ROW[1:])], "noon"),
    ],
)
def test_a_damaged_log_is_refused(model, rows, said):
    with pytest.raises(js.ModelError, match=f"cannot be replayed.*log.csv.*{said}.*fit again"):
        js.replay(KEY, model(rows))


def test_a_log_that_a_spreadsheet_has_saved_again_is_the_same(model):
    net = model([ROW, (70.5, 0, 12.25, 3, "served")])
    fitted = fitted_of(net)
    clean = read_log(fitted, net)
    fitted.replay.write_text(fitted.replay.read_text().replace(",", ";").replace(".", ",").title(), "utf-16")
    np.testing.assert_array_equal(read_log(fitted, net)[:5], clean[:5])


@pytest.mark.parametrize("option", ["within", "out", "length", "horizon", "warm_up", "lag", "method"])
def test_options_of_other_runs_are_refused(model, option):
    with pytest.raises(js.ModelError, match=f"takes no --{option.replace('_', '-')}"):
        js.studies.measure(KEY, model([ROW]), replay=True, **{option: 1})


@pytest.mark.slow
def test_a_week_in_single_precision(model):
    log = played([0, 1, 7, 9])
    net = model(as_rows(log), "24 h", "7 days", str(SERVERS), str(SERVERS * 7))
    with jax.enable_x64(False):
        found = js.replay(KEY, net, 2, answer_within="25s")
    time, _, wait, served = log
    assert found.summary.get("wait").mean == pytest.approx(wait[served == 1].mean() / 60, rel=0.05)
    assert found.summary.get("arrivals", part=1).mean == pytest.approx(np.sum(time // PART % 28 == 1) / 720)
    assert np.isnan(found.summary.get("customers", part=27).mean)


@pytest.mark.slow
def test_empty_days_are_left_out_only_when_nobody_is_there(model):
    """Ten hours of work each, for one server. The backlog of the first day clears before the last."""
    rows = [(0, 0, 36_000, 0, "served")] * 12 + [(6 * DAY + 1, 0, 60, 0, "served")]
    net = model(rows, str(SERVERS), "1", MODEL.splitlines()[8], "", 'start = "1970-01-05"', "")
    found = js.replay(KEY, net, 2)
    assert found.days == ["day 1", "day 7"]
    assert found.by_day.tables["wait"].mean[1:, 0, 0] == pytest.approx([5.5 * 600, 0])


@pytest.mark.slow
def test_the_rota_goes_on_until_nobody_waits(model):
    """One starts on each morning."""
    rows = [(1, 0, PART + 1, 0, "served")] * 5
    net = model(rows, str(SERVERS), "[0, 1, 0, 0]", MODEL.splitlines()[8], "")
    assert js.replay(KEY, net, 2).summary.get("wait").mean == pytest.approx((PART - 1 + 2 * DAY) / 60)


CLASSES = """kind = "queue"
time_unit = "seconds"
[[pool]]
name = "team"
servers = 1
[[station]]
name = "desk"
pools = ["team"]
service = 1
room = 2
[[class]]
name = "urgent"
priority = -1
arrivals.desk = { law = "exponential", mean = 9 }
[[class]]
name = "plain"
arrivals.desk = { law = "exponential", mean = 9 }
[fitted]
station = "desk"
replay = "log.csv"
classes = ["plain", "urgent"]
"""


@pytest.mark.slow
def test_priorities_rooms_and_pools_that_are_added_hold(model, tmp_path, capsys):
    model([(time, kind, 100, 0, "served") for time, kind in enumerate([1, 1, 2, 2])], MODEL, CLASSES)
    page = tmp_path / "page.html"
    assert not exit_code(["measure", str(tmp_path / "m.toml"), "--replay", "--json", "--report", str(page)])
    shown = json.loads(capsys.readouterr().out)
    for rows in (shown["results"], shown["by_day"]):
        found = {(row["quantity"], row["class"]): row["mean"] for row in rows if row["station"]}
        expected = {("wait", "urgent"): 98, ("wait", "plain"): 199 / 2, ("lost", "urgent"): 0.5}
        assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert "Each day at desk" in page.read_text()
