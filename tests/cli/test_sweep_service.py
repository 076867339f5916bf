"""Sweeps that use measure. Those that are not slow share one compiled program."""

import csv
import html
import re
import shlex

import numpy as np
import pytest

from jaxsim.core.errors import UnsettledError
from jaxsim.service.measuring import Study
from jaxsim.service.steady_state.pilot import Pilot
from jaxsim.studies import measuring, preparation
from tests.checks import ALPHA, compiling_at_most

CENTRE = "servers = 1", 'room = 20\npatience = { law = "exponential", mean = 2 }', "0.5", "4", "desk", "=<b>"
SHORT = "--length", 100, "-n", 100
SURE = "--level", 1 - ALPHA


def erlang_a(servers, room=20, rate=4, impatience=0.5):
    """The shares who abandon and who are lost, from the chain of births and deaths."""
    counts = np.arange(servers + room + 1)
    lines = np.maximum(counts - servers, 0)
    weights = np.cumprod([1, *(rate / (counts - lines + impatience * lines)[1:])])
    return {"abandoned": impatience * weights @ lines / rate, "lost": weights[-1]} | {"all": weights.sum()}


def assert_shares(setting, **model):
    expected = erlang_a(**model)
    for found in setting["results"]:
        assert found["low"] <= expected[found["quantity"]] / expected["all"] <= found["high"]


def test_staffing_agrees_with_erlang_a_and_compiles_once(jaxsim, desk):
    # With 4, 5 and 6 servers 16%, 7.8% and 3.4% abandon.
    line = "sweep", desk(*CENTRE), "servers", "0,3:7", "--target", "abandoned under 5%"
    with compiling_at_most(1):
        found = jaxsim(*line, *SURE, "-n", 64, "--json").json
    assert [one["meets"] for one in found["settings"]] == [None, "no", "no", "no", "yes", "yes"]
    assert (found["smallest"], found["method"]) == (6, "lagged") and "no warm-up bias" in found["promise"]
    assert len({(one["n"], one["lag"], one["length"]) for one in found["settings"][1:]}) == 1
    for setting in found["settings"][1:]:
        assert_shares(setting, servers=setting["value"])


def test_settings_see_the_same_customers(jaxsim, desk):
    # The counts differ only by the few whose visits straddle an end of the run.
    line = "sweep", desk(*CENTRE), "servers", "4:8", "--of", "arrivals", "--length", 4000
    found = [one["results"][0] for one in jaxsim(*line, "-n", 20, "--json").json["settings"]]
    assert np.ptp([one["mean"] for one in found]) < found[0]["stderr"] / 4


def test_within_gives_every_setting_the_runs_of_the_hardest(jaxsim, desk):
    line = "sweep", desk(*CENTRE), "servers", "3,6", "--of", "abandoned", "--length", 100
    result = jaxsim(*line, "--within", "4%", "--json")
    assert "at the setting 6" in result.err and len({one["n"] for one in result.json["settings"]}) == 1
    for (found,) in (one["results"] for one in result.json["settings"]):
        assert found["high"] - found["mean"] < 0.04 * found["mean"]


def test_every_output_says_its_promise_and_the_report_repeats(jaxsim, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "sweep", desk(*CENTRE), "servers", "4:6", "--target", "abandoned under 10%", *SHORT
    printed = jaxsim(*line, "--out", "a.csv", "--report", "a.html").out
    promise, page = printed.splitlines()[1], (tmp_path / "a.html").read_text()
    rows = list(csv.DictReader((tmp_path / "a.csv").open()))
    assert [(row["quantity"], row["promise"]) for row in rows] == [("abandoned at =<b>", promise)] * 3
    assert html.escape(promise) in page and "<b>" not in page and "<svg" in page
    assert jaxsim(*shlex.split(html.unescape(re.findall("<pre>(.*?)</pre>", page)[0]))[1:]).out == printed


def test_a_sweep_resumes_without_repeating_pilots_or_runs(jaxsim, desk, tmp_path, monkeypatch):
    monkeypatch.setattr(measuring, "_EVENTS_PER_CHUNK", 2**16)
    monkeypatch.setattr(measuring, "_CPU_ROUND", 8)
    line = "sweep", desk(*CENTRE), "servers", "4,5", "--of", "abandoned", *SHORT, "--json"
    calls, runs = [], Study.runs

    def counted(study, *arguments, **options):
        calls.append(options["offset"])
        if len(calls) == stop:
            raise KeyboardInterrupt
        return runs(study, *arguments, **options)

    monkeypatch.setattr(Study, "runs", counted)
    stop = None
    whole, each = jaxsim(*line).json, len(calls)
    stop = 2 * each
    assert each >= 4 and jaxsim(*line, "--out", tmp_path / "a.csv").code == 130
    assert not list(tmp_path.glob("a.csv.partial/chunk-4-100-runs*"))
    monkeypatch.delattr(preparation, "pilot_of")
    assert jaxsim(*line, "--out", tmp_path / "a.csv").json == whole and len(calls) == stop + 1
    assert not (tmp_path / "a.csv.partial").exists()


def test_failed_pilots_are_rows_and_spare_the_heavier_settings(jaxsim, desk, monkeypatch):
    tried = []

    def pilot_of(forward, options, *_):
        tried.append(servers := int(forward.loads.servers[0, 0]))
        if servers < 5:
            raise UnsettledError("It is never idle.")
        lag = {5: 2.0**15, 6: 64.0, 7: 16.0}[servers]
        return Pilot(lag, lag, options.capacity)

    monkeypatch.setattr(preparation, "pilot_of", pilot_of)
    line = "sweep", desk(*CENTRE), "servers"
    found = jaxsim(*line, "1:7", "--target", "abandoned under 99%", "--length", 100, "-n", 4, "--json").json
    assert tried == [7, 6, 5, 4, 3] and found["smallest"] == 5
    assert [(one["status"], one.get("lag")) for one in found["settings"]] == [
        *[("not tried", None)] * 2, *[("unsettled", None)] * 2, ("ok", 2**15), ("ok", 64), ("ok", 64),
    ]  # fmt: skip
    assert "3 and 4 failed" in found["settings"][0]["message"]
    jaxsim(*line, "1:4", "--of", "abandoned").refused("never idle", "--horizon")


def test_overloaded_settings_are_refused_with_the_way_on(jaxsim, desk):
    jaxsim("sweep", desk("0.5", "4"), "servers", "1:4", "--of", "utilisation").refused(
        "overloaded", "--horizon"
    )


@pytest.mark.slow
def test_a_room_turns_a_queue_into_erlangs_loss_system(jaxsim, desk):
    line = "sweep", desk("0.5", "4", "servers = 1", "servers = 5"), "room", "0,3", *SURE, "--json"
    found = jaxsim(*line, "--target", "lost at most 0.1").json
    assert found["smallest"] == 3
    for setting in found["settings"]:
        assert_shares(setting, servers=5, room=setting["value"], impatience=0)


@pytest.mark.slow
def test_service_levels_and_quantiles_of_a_plain_queue(jaxsim, desk):
    line = "sweep", desk(), "arrivals.rate", "0.3,0.6,1", "--target", "80% wait under 1", *SURE
    found = jaxsim(*line, "--of", "sojourn_p97.5", "--json").json
    assert [one["meets"] or one["status"] for one in found["settings"]] == ["yes", "no", "unstable"]
    for setting in found["settings"][:2]:
        rate, (level, sojourn) = setting["value"], setting["results"]
        assert level["low"] < 1 - rate * np.exp(rate - 1) < level["high"]
        assert sojourn["low"] < np.log(40) / (1 - rate) < sojourn["high"]


@pytest.mark.slow
def test_a_day_is_judged_in_every_part(jaxsim, examples):
    line = "sweep", examples / "call-centre.toml", "servers", "30,50", "--horizon", "1 day", "-n", 200
    result = jaxsim(*line, "--target", "80% wait under 20s in every part")
    assert re.search(r"^30 .* 10:00 .* no\n50 .* yes$", result.out, re.MULTILINE)
    assert all(words in result.out for words in ("not the steady state", "service level", "every part."))


@pytest.mark.slow
@pytest.mark.parametrize("times", [(), ("--horizon", 500)])
def test_a_deadlock_is_a_row(jaxsim, desk, times):
    model = desk("servers = 1", "route = { back = 0.3 }\nroom = 0")
    model.write_text(
        model.read_text() + '[[station]]\nname = "back"\nservice = 1\nroute = { desk = 1 }\nroom = 0'
    )
    found = jaxsim("sweep", model, "back.room", "0,50", "--of", "lost", *times, "-n", 50, "--json").json
    assert [one["status"] for one in found["settings"]] == ["deadlock", "ok"]
