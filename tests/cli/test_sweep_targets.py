"""Parameters and targets of service networks: reading them, and judging figures that no run made."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.core.estimate import Estimate
from jaxsim.estimators.performance import QUANTILES
from jaxsim.estimators.summary import Labels, Summary, quantile_name
from jaxsim.service.measuring import Study
from jaxsim.studies.parameters import parameters_of
from jaxsim.studies.results import Result
from jaxsim.studies.settings import read_settings
from jaxsim.studies.targets import Target

NAN = float("nan")
DESK = js.ServiceNetwork(
    js.Station("hand over", arrivals=js.Poisson([0, 1, 1]), service=js.Exponential(mean=1), patience=1),
    period=3,
)


def target_of(text, net, answer_within=None):
    return Target.read(text, "minutes").in_runs(net, answer_within)


@pytest.mark.parametrize(
    ("model", "text", "labels", "limit", "above"),
    [
        ("emergency", "abandoned under 2%", ["abandoned at doctor"], 0.02, False),
        ("emergency", "Abandoned overall<=0.01", ["abandoned"], 0.01, False),
        ("emergency", "utilisation at doctor under 85%", ["utilisation at doctor"], 0.85, False),
        ("emergency", "throughput over 3", ["throughput"], 3, True),
        ("emergency", "wait under 30s for urgent at scan", ["wait at scan for urgent"], 0.5, False),
        ("emergency", "80% wait at doctor under 20s in every part", ["service level at doctor"], 0.8, True),
        ("emergency", "median wait at scan under 2", ["wait p50 at scan"], 2, False),
        ("emergency", "97.5% sojourn for minor under 2 h", ["sojourn p97.5 for minor"], 120, False),
        ("ward", "lost at most 0.01", ["lost at bed"], 0.01, False),
        ("production-line", "lost under 1%", ["lost at cut"], 0.01, False),
        ("ward", "utilization of nurses at least 50%", ["pool utilisation at nurses"], 0.5, True),
        ("ward", "delayed < 1", [f"delayed at {x}" for x in ("bed", "admission", "discharge")], 1, False),
    ],
)  # fmt: skip
def test_a_target_names_its_figures(examples, model, text, labels, limit, above):
    net = js.load(examples / f"{model}.toml")
    target = target_of(text, net)
    assert [figure.label for figure in target.subject.figures([net])] == labels
    assert (target.limit, target.above, target.subject.every_part) == (limit, above, "every part" in text)
    assert target.answer_within == (1 / 3 if "20s" in text else None)


@pytest.mark.parametrize(
    ("model", "arguments", "words"),
    [
        ("emergency", ["--target", "abandonned under 2%"], 'Did you mean "abandoned"'),
        ("clinic", ["--target", "utilisaton under 80%"], 'Did you mean "utilisation"'),
        ("emergency", ["--target", "wait at docter under 2"], 'Did you mean "doctor"'),
        ("emergency", ["--of", "wait for urgnt"], 'Did you mean "urgent"'),
        ("clinic", ["--of", "wait for urgent"], "no [[class]]"),
        ("emergency", ["--target", "abandoned under 2"], "write 2% or 0.02"),
        ("emergency", ["--target", "abandoned under 20s"], "not a time"),
        ("emergency", ["--target", "wait under 2%"], "not a share"),
        ("emergency", ["--target", "5% wait over 2"], "must stay under"),
        ("emergency", ["--target", "95% customers under 2"], '"customers under 2"'),
        ("emergency", ["--target", "service level at least 80%"], "--answer-within"),
        ("emergency", ["--target", "80% wait under 1", "--answer-within", 2], "leave out --answer-within"),
        ("emergency", ["--target", "95% sojourn under 9 in every part"], "whole period"),
        ("emergency", ["--of", "sojourn at doctor"], "whole network"),
        ("emergency", ["--horizon", 5, "--length", 5], "keep one"),
        ("emergency", ["--horizon", 5, "--warm-up", 6], "nothing to measure"),
        ("emergency", ["--tolerance", 0.1], "does not apply"),
        ("ward", ["--of", "wait at nurses"], "is a pool"),
        ("ward", ["--of", "utilisation at stay"], "unlimited"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(jaxsim, examples, monkeypatch, model, arguments, words):
    monkeypatch.delattr(Study, "runs")
    monkeypatch.delattr("jaxsim.service.steady_state.pairs.run")
    parameter = "bed.servers" if model == "ward" else "doctor.servers"
    jaxsim("sweep", examples / f"{model}.toml", parameter, "8,9", *arguments).refused(words)


def row_of(text, *by_part):
    """For `(mean, low, high)` over the period and in each part."""
    target = target_of(text, DESK, 1 if "service" in text else None)
    (figure,) = target.subject.figures([DESK])

    def table(rows):
        mean, low, high = np.repeat(np.array(rows, float).T[:, :, None, None], 2, axis=3)
        return Estimate(mean, np.zeros_like(mean), low, high)

    names = figure.name, *(quantile_name("wait", share) for share in QUANTILES)
    tables = dict.fromkeys(names, table(by_part))
    summary = Summary(Labels.of(DESK), "from-empty", 100, 300, 0.95, tables)
    return Result.of_runs(summary, DESK, figure, target, "abc" * target.subject.every_part)


def test_only_a_whole_interval_decides():
    found = 0.02, 0.015, 0.025
    texts = ("under 3%", "under 2%", "under 1%", "over 1%", "at least 2%", "over 3%")
    verdicts = [row_of(f"abandoned at hand over {text}", *[found] * 4).verdict for text in texts]
    assert verdicts == ["yes", "unclear", "no"] * 2
    assert row_of("abandoned under 1%", *[(NAN,) * 3] * 4).verdict == "unclear"


def test_a_lower_bound_can_miss_a_target_but_never_meet_it():
    bound, infinite = [(2, 1.9, np.inf)] * 4, [(np.inf,) * 3] * 4
    assert [row_of(f"wait under {limit}", *bound).verdict for limit in (1, 100)] == ["no", "unclear"]
    assert (
        row_of("wait over 1", *bound).verdict == "yes" and row_of("wait under 9", *infinite).verdict == "no"
    )


def test_every_part_passes_over_only_those_in_which_nobody_can_come():
    low, high, blank = (0.01, 0.009, 0.011), (0.03, 0.029, 0.031), (NAN,) * 3
    text = "abandoned under 2% in every part"
    assert row_of(text, low, blank, low, low).verdict == "yes"
    assert row_of(text, low, blank, blank, low).verdict == "unclear"
    missed = row_of(text, low, blank, low, high)
    assert (missed.verdict, missed.worst, missed.achieved.mean) == ("no", "c", 0.03)
    assert [(one["part"], one.get("meets")) for one in missed.entries()] == [
        (None, "no"), (0, None), (1, "yes"), (2, "no"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("model", "parameter", "reach", "expected", "said"),
    [
        ("ward", "nurses.servers[1]", lambda net: net.pools[0].servers, [1, 4, 2], ""),
        ("ward", "pool.bank.servers", lambda net: net.pools[1].servers, [0, 4, 0], "that has any"),
        ("ward", "discharge.room", lambda net: net.stations[3].room, 4, ""),
        ("emergency", "doctor.servers", lambda net: net.stations[1].servers, [4, 4, 4], "every part"),
        ("emergency", "urgent.arrivals.rate", lambda net: net.sources[0][2].rates, [2.4, 5.4, 4.2], "mean"),
        ("emergency", "minor.arrivals.rates[0]", lambda net: net.sources[1][2].rates, [4, 0.18, 0.13], ""),
    ],
)  # fmt: skip
def test_a_path_reaches_pools_classes_and_lists(examples, model, parameter, reach, expected, said):
    net = js.load(examples / f"{model}.toml")
    np.testing.assert_allclose(reach(js.replace(net, {parameter: 4})), expected)
    (found,) = parameters_of(net, parameter)
    assert said in found.meaning and bool(said) == bool(found.meaning)


def test_values_may_be_times():
    assert read_settings("0,20s:1min:20s,1h", "minutes") == pytest.approx([0, 1 / 3, 2 / 3, 1, 60])
    for text, unit, words in (
        ("1,2s", "hours", "each a unit"),
        ("1s:9s", "hours", "step"),
        ("1s", None, "no unit"),
    ):
        with pytest.raises(js.ModelError, match=words):
            read_settings(text, unit)
