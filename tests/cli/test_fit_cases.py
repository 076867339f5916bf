"""Ordinary kinds of log, and what `fit` must make of each, from the command and from Python."""

import datetime
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxsim as js

LOGS = Path(__file__).parents[1] / "io" / "cases" / "logs"
OPTIONS = {
    "interval-report": '--arrival Interval --service "AHT (s)"',
    "rows-per-call": '--arrival Start --service "Talk (s)" --wait "Ring (s)" --served Result=ANSWERED',
    "still-open": '--arrival Opened --service Opened,Resolved --step "24 h"',
    "blank-answer-stamp": "--arrival Queued --service Answered,Ended --wait Queued,Answered "
    '--abandoned "Outcome=hung up"',
    "no-headings": "--arrival 3 --service 7 --served 8=ANSWERED",
    "unit-in-heading": '--arrival Date,Time --service Talk --wait "Wait (s)" --abandoned Outcome=abandoned',
}


@pytest.fixture
def fit(jaxsim, tmp_path):
    def run(case, more=""):
        options = shlex.split(f"{OPTIONS[case]} {more}")
        return jaxsim(
            "fit", LOGS / f"{case}.csv", *options, "--out", tmp_path / "m.toml", "--force", "--json"
        )

    return run


def advice(result):
    """The first option with a value that a refusal offers."""
    result.refused()
    return re.search(r'--\w+ "[^"]+"', result.err)[0]


def test_an_interval_report(fit):
    found = fit("interval-report", f'--step "30 min" {advice(fit("interval-report"))}').json
    rates = dict(zip(found["parts"], found["rates_per_hour"], strict=True))
    assert found["arrivals"] == 12876 and found["service"]["mean"] == pytest.approx(270, abs=0.05)
    assert [rates["08:00"], rates["11:00"]] == pytest.approx([57.2, 122], abs=0.05)


def test_several_rows_for_one_call(fit):
    found = fit("rows-per-call", advice(fit("rows-per-call"))).json
    assert (found["arrivals"], found["abandoned"]) == (170, 12)
    assert found["service"]["mean"] == pytest.approx(217.6, abs=0.05)


@pytest.mark.parametrize("more", [pytest.param("", marks=pytest.mark.slow), "--served State=done"])
def test_services_still_open(fit, more):
    found = fit("still-open", more).json
    assert found["arrivals"] == 340 and found["service"]["mean"] / 86400 == pytest.approx(3.6, abs=0.2)


def test_the_next_command_has_a_target_in_scale_with_the_services(jaxsim, tmp_path):
    options = shlex.split(OPTIONS["still-open"])
    shown = jaxsim("fit", LOGS / "still-open.csv", *options, "--out", tmp_path / "m.toml").out
    assert shown.endswith("agents --target '80% wait under 24 h'\n")


def test_waits_that_end_in_another_column(fit):
    patience = fit("blank-answer-stamp", advice(fit("blank-answer-stamp"))).json["patience"]
    willing = dict(zip(patience["waits"], patience["willing"], strict=True))
    assert [willing[30], willing[120]] == pytest.approx([0.8478, 0.4904], abs=5e-5)


def test_no_headings(fit):
    found = fit("no-headings").json
    assert (found["arrivals"], found["served"]) == (188, 162)
    assert found["service"]["mean"] == pytest.approx(280, abs=0.05)
    frame = pl.read_csv(LOGS / "no-headings.csv", has_header=False, try_parse_dates=True)
    assert js.fit(frame, 3, 7, served={8: "ANSWERED"}).as_json()["service"] == found["service"]


def test_a_unit_for_one_column(fit):
    for more in (advice(fit("unit-in-heading")).replace("UNIT", "minutes"), "--unit min"):
        found = fit("unit-in-heading", more).json
        assert found["service"]["mean"] == pytest.approx(314.2, abs=0.05)
        assert found["patience"]["longest_wait"] == 582
    frame = pd.read_csv(LOGS / "unit-in-heading.csv")
    own = js.fit(frame, "Date,Time", "Talk", abandoned="Outcome=abandoned", unit={"Talk": "minutes"})
    assert own.as_json()["service"] == found["service"]


def test_a_known_mean_and_the_hours_that_count(fit):
    found = fit("interval-report", '--count Offered --service "4 min" --open 09:00-12:00').json
    frame = pd.read_csv(LOGS / "interval-report.csv", parse_dates=["Interval"])
    assert found["arrivals"] == frame.Offered[frame.Interval.dt.hour.between(9, 11)].sum()
    assert found["service"]["mean"] == 240 and np.flatnonzero(found["rates_per_hour"]).tolist() == [9, 10, 11]
    own = js.fit(frame, "Interval", datetime.timedelta(minutes=4), count="Offered", open="9am-12pm")
    assert own.as_json() | {"files": found["files"]} == found


def test_the_parts_are_no_shorter_than_a_reports_intervals():
    frame = pd.read_csv(LOGS / "interval-report.csv", parse_dates=["Interval"], index_col=0)
    found = js.fit(frame.resample("2h").sum(), "Interval", "0:04:00", count="Offered").as_json()
    assert len(found["parts"]) == 12 and 2 * sum(found["rates_per_hour"]) == pytest.approx(12876 / 15)


@pytest.mark.parametrize(
    ("case", "more", "words"),
    [
        ("interval-report", "--count Offered --step 20min", ['--step "30 min"']),
        (
            "interval-report",
            "--count Offered --abandoned Lost --wait ASA",
            ["--wait and --abandoned", "patience ="],
        ),
        ("interval-report", "--count Offered --service 0s", ["above 0"]),
        ("interval-report", "--count Offered --open 20:00-22:00", ["leaves no rows"]),
        ("rows-per-call", "--id Call --every-row", ["leave one out"]),
        ("still-open", "--left Resolved", ["add --wait"]),
        ("unit-in-heading", "--unit Tak=min", ['"Talk"']),
        ("unit-in-heading", "--unit min --unit s", ["COLUMN=UNIT"]),
    ],
)
def test_options_that_cannot_hold_name_their_remedy(fit, case, more, words):
    fit(case, more).refused(*words)
