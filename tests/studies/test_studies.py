"""The studies from Python. Their models have the shapes of the command's tests, whose programs they share."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsim as js
from jaxsim.studies.sampling import Drawing
from tests.checks import ALPHA
from tests.cli.test_sweep_service import erlang_a

pytestmark = pytest.mark.xdist_group("cli")
KEY, SURE, UNIT = jax.random.key(3), 1 - ALPHA, js.Exponential(mean=1)
LINE = js.FluidNetwork([js.Input(1.0, {0: UNIT})], [2, 1.5], np.eye(2, k=1), names=["edge", "core"])
CENTRE = js.ServiceNetwork(
    js.Station(
        "desk",
        arrivals=js.Exponential(rate=4),
        service=UNIT,
        servers=5,
        room=20,
        patience=js.Exponential(mean=2),
    )
)


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def holds(found, truth):
    return found.low <= truth <= found.high


def abandoning(servers, rate=4):
    shares = erlang_a(servers, rate=rate)
    return shares["abandoned"] / shares["all"]


def test_a_difference_agrees_with_erlang_a_and_is_far_sharper_than_either_figure():
    found = js.compare(KEY, CENTRE, changes={"arrivals.rate": "+2%"}, n=128, length=500, level=SURE)
    first, difference = found.first.get("abandoned"), found.get("abandoned", "desk")
    assert holds(first, abandoning(5)) and holds(found.other.get("abandoned"), abandoning(5, 4.08))
    assert holds(difference, abandoning(5, 4.08) - abandoning(5)) and difference.low > 0
    assert difference.stderr < first.stderr / 3 and "no warm-up bias" in found.promise
    row = js.to_frame(found).query("quantity == 'abandoned' and station == 'desk'").squeeze()
    assert (row["mean"], row["first"]) == (pytest.approx(row["other"] - row["first"]), first.mean)
    assert "The share who give up rises" in repr(found) and "goes from 4 to 4.08" in found._repr_html_()


def test_a_model_does_not_differ_from_itself_and_an_unseen_difference_is_allowed_for():
    same = js.compare(KEY, CENTRE, CENTRE, 128, length=500)
    assert {one[field] for one in same.difference for field in ("mean", "low", "high")} == {0}
    roomy = js.replace(CENTRE, {"room": 60})
    unseen = js.compare(KEY, roomy, changes={"room": 61}, n=128, length=500).get("wait")
    assert unseen.low < unseen.mean == 0 < unseen.high


def test_exact_draws_are_compared_and_reach_a_precision():
    found = js.compare(
        KEY, LINE, changes={"edge.service_rate": 3}, within="3%", of="workload at edge", level=SURE
    )
    workload = found.get("workload", "edge")
    assert holds(workload, 0.5 - 1) and workload.high - workload.mean < 0.036
    assert holds(found.get("empty", "edge"), 2 / 3 - 1 / 2) and found.difference.method == "exact"


def test_a_sweep_has_a_row_for_each_value_and_takes_several_targets():
    targets = ["abandoned under 10%", "utilisation over 68%"]
    found = js.sweep(KEY, CENTRE, "servers", np.array([6, 0, 4, 5]), targets, n=64, level=SURE)
    frame = js.to_frame(found)
    assert frame["servers"].tolist() == [one.value for one in found] == [0, 4, 5, 6]
    assert [one.meets for one in found] == [None, "no", "yes", "no"] and found.smallest == found.largest == 5
    assert frame["abandoned at desk: low"][2] < abandoning(5) < frame["abandoned at desk: high"][2]
    assert holds(found[3].summary.get("abandoned"), abandoning(6)) and frame["status"][0] == "invalid"


def test_a_sweep_of_times_shows_them_in_their_units():
    found = js.sweep(
        KEY, CENTRE, "patience.mean", ["20s", 2], "abandoned under 50%", n=64, time_unit="minutes"
    )
    assert "\n20 s " in repr(found) and "\n2 min " in repr(found) and "0.333" not in repr(found)


def test_a_run_reaches_a_precision_and_resumes(tmp_path, monkeypatch):
    def sample(**more):
        return js.studies.sample(KEY, LINE, within=0.02, of="workload at edge", **more)

    whole, chunk, firsts = sample(), Drawing.chunk, []

    def interrupted(drawing, run, first, *rest):
        firsts.append(first)
        if len(firsts) == 4:
            raise KeyboardInterrupt
        return chunk(drawing, run, first, *rest)

    monkeypatch.setattr(Drawing, "chunk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sample(out=tmp_path / "a.npz")
    resumed = sample(out=str(tmp_path / "a.npz"))
    assert firsts[4] == firsts[3] > 0 and list(resumed.summary) == list(whole.summary)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["workload"], whole.draws["workload"])
    assert (found := whole.summary.get("workload", "edge")).high - found.mean < 0.026


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda: js.studies.sample(KEY, js.replace(LINE, {"core.service_rate": 1})),
            js.UnstableError,
            "core",
        ),
        (lambda: js.sweep(KEY, LINE, "core.service_rate", [1.0000001]), js.HopelessError, "max_steps"),
        (lambda: js.compare(KEY, LINE, changes={"input.rate": 2}), js.UnstableError, "In the other model"),
        (
            lambda: js.compare(KEY, CENTRE, changes={"room": None, "patience": None, "servers": 4}),
            js.UnstableError,
            "other",
        ),
        (lambda: js.staff(KEY, CENTRE, "desk", "100% wait under 1"), js.TargetError, "No staffing"),
        (lambda: js.staff(KEY, CENTRE, "desk", "80% wait under 20s"), js.ModelError, "time_unit"),
        (lambda: js.staff(KEY, CENTRE, "desk", []), js.ModelError, "no target"),
        (lambda: js.staff(KEY, LINE, "edge", "wait under 1"), js.ModelError, 'kind "fluid"'),
        (lambda: js.compare(KEY, LINE, CENTRE), js.ModelError, "one kind"),
        (lambda: js.compare(KEY, LINE), js.ModelError, "no other model"),
        (lambda: js.sweep(KEY, LINE, "core.service_rate", []), js.ModelError, "from 1 to"),
        (lambda: js.sweep(0, LINE, "core.service_rate", [2]), js.ModelError, "jax.random.key"),
        (lambda: js.sweep(KEY, LINE, "core.service_rate", [2], lanse=2), TypeError, "lanes"),
        (lambda: js.studies.sample(KEY, js.BrownianMotion([0], [[1]])), js.ModelError, "No study"),
        (lambda: jax.jit(lambda: js.studies.sample(KEY, LINE))(), js.ModelError, "traced"),
    ],
)
def test_errors_are_typed(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_summary_comes_out_of_jit():
    runs = js.measure(KEY, CENTRE, 128, lag=16.0, length=64.0)
    plain, traced = js.summarize(runs, CENTRE), jax.jit(js.summarize)(runs, CENTRE)
    assert (traced.promise, list(traced.tables)) == (plain.promise, list(plain.tables))
    pd.testing.assert_frame_equal(js.to_frame(traced), js.to_frame(plain))


def test_a_check_is_no_error():
    found = js.studies.check(js.replace(LINE, {"core.service_rate": 0.5}))
    assert not found.ok and js.to_frame(found).set_index("station")["load"].to_dict() == {
        "edge": 0.5,
        "core": 2,
    }
