"""jaxsim fit, on logs from a simulation that shares no code with it."""

import datetime
import html
import importlib
import os
import shlex

import chex
import numpy as np
import openpyxl
import pytest
from scipy import stats

import jaxsim as js
from experiments.models import call_log
from experiments.models.call_log import Topic, exponential, lognormal
from tests.checks import ALPHA

COLUMNS = "--arrival", "Date,Time", "--service", "Talk", "--wait", "Wait (s)"
COLUMNS += "--served", "Outcome=answered", "--abandoned", "Outcome=abandoned"
RATES = np.array([0] * 8 + [20, 60, 90, 70, 40, 50, 80, 30] + [0] * 8)
TOPICS = [
    Topic("short", 0.7, lognormal(120, 1), exponential(200)),
    Topic("long", 0.3, exponential(400), lognormal(600, 0.5)),
]
SURE = stats.norm.isf(ALPHA / 400)


@pytest.fixture
def fit(jaxsim, tmp_path, monkeypatch):
    """Fits rows, or a file's text, with the usual columns unless `columns` are given."""
    monkeypatch.chdir(tmp_path)

    def command(rows, *options, columns=COLUMNS):
        if isinstance(rows, str):
            (tmp_path / "log.csv").write_text(rows, "utf-8")
        else:
            call_log.write(tmp_path / "log.csv", rows)
        return jaxsim("fit", "log.csv", *columns, "--out", "model.toml", "--force", *options)

    return command


def calls(days=10, rates=RATES, sd=0, topics=TOPICS, agents=4):
    return list(call_log.calls(1, range(days) if isinstance(days, int) else days, rates, agents, topics, sd))


def said(found, kind, *words):
    return any(all(word in sentence for word in words) for sentence in found[kind])


def assert_rates(found, expected, seconds_watched):
    """Against Poisson errors that the fit had no part in."""
    errors = np.sqrt(np.asarray(expected) * 3600 / seconds_watched)
    assert np.all(np.abs(np.array(found) - expected) <= SURE * errors), found


def test_the_model_has_the_rates_service_and_patience_of_each_class(fit):
    found = fit(calls(120), "--by", "Topic", "--json").json
    model = js.load("model.toml")
    assert float(model.period) == 1440 and not found["warnings"]
    assert found["demand_factor_sd"] ** 2 < SURE * (2 / 119) ** 0.5 / RATES.sum()
    assert found["closed"] == ["16:00 to 08:00"] and said(found, "assumed", "Past the longest wait")
    truths = [stats.expon(scale=200), stats.lognorm(np.log(1.5) ** 0.5, scale=600 / 1.5**0.5)]
    for kind, shown, topic, mean, truth in zip(
        model.classes, found["classes"], TOPICS, [120, 400], truths, strict=True
    ):
        assert kind.name == shown["name"] == topic.name
        assert_rates(60 * kind.arrivals["agents"].rates, topic.share * RATES, 120 * 3600)
        assert 60 * kind.service.mean == pytest.approx(mean, rel=SURE / shown["served"] ** 0.5)
        waits, willing, stderr = (
            np.array(shown["patience"][key], float) for key in ("waits", "willing", "stderr")
        )
        seen = (waits >= 60) & (waits <= 300)
        # Waits are rounded to whole seconds.
        assert np.all(np.abs(willing - truth.sf(waits + 0.5))[seen] < SURE * stderr[seen]) and seen.sum() == 3
        np.testing.assert_allclose(kind.patience.survival((waits[seen] + 0.5) / 60), willing[seen], atol=1e-9)


def test_days_that_vary_give_a_demand_factor_and_wider_errors(fit):
    found = fit(calls(150, sd=0.2), "--json").json
    factor = js.load("model.toml").demand_factor
    assert factor.variance**0.5 == pytest.approx(0.2, rel=SURE * (1.2 / 300) ** 0.5) and factor.mean == 1
    counts = list(found["days"].values())
    assert found["variance_over_mean"] == pytest.approx(np.var(counts, ddof=1) / np.mean(counts))
    np.testing.assert_allclose(found["rates_stderr"], np.sqrt((RATES + 0.04 * RATES**2) / 150), rtol=0.2)
    fit([[f"2025-03-0{day}", *row[1:]] for day in (3, 4, 5) for row in calls(1)])
    assert js.load("model.toml").demand_factor is None


def test_a_week_begins_on_monday_and_weekdays_that_differ_are_no_chance_variation(fit):
    week = np.outer([1.5, 1, 1, 1, 0.8, 0.3, 0], RATES).ravel()
    rows = calls(range(2, 58), week)
    found = fit(rows, "--period", "week", "--json").json
    assert_rates(60 * js.load("model.toml").stations[0].arrivals.rates, week, 8 * 3600)
    assert found["demand_factor_sd"] < 0.06 and "Sat 16:00 to Mon 08:00" in found["closed"]
    assert fit(rows, "--json").json == found
    daily = fit(rows, "--period", "day", "--json").json
    assert said(daily, "warnings", "Weekdays differ", "Mondays", "Saturdays", "--period week")
    assert said(daily, "left_out", "Sundays")
    alike = fit(rows, "--days", "tue-thu", "--json").json
    assert_rates(alike["rates_per_hour"], RATES, 24 * 3600)
    assert len(alike["days"]) == 24 and not alike["warnings"] and not said(alike, "left_out", "no arrivals")


def test_time_that_the_log_did_not_watch_does_not_lower_the_rates(fit):
    rows = calls([0, 1, 4], 20 * RATES, agents=200)
    rows = [row for row in rows if ["2025-03-03", "13:30"] < row[:2] < ["2025-03-07", "09:20"]]
    found = fit(rows, "--json").json
    assert_rates(found["rates_per_hour"], 20 * RATES, 3600)
    assert said(found, "left_out", "2 days", "2025-03-05, 2025-03-06")
    assert said(found, "left_out", "before 13:30") and said(found, "left_out", "after 09:19")


def test_empty_days_count_where_arrivals_are_rare_but_not_those_before_a_stray_date(fit):
    rows = calls(400, RATES / RATES.sum())
    assert sum(fit(rows, "--json").json["rates_per_hour"]) == pytest.approx(1, abs=SURE / 20)
    found = fit([["2015-03-03", *rows[0][1:]], *rows], "--json").json
    assert sum(found["rates_per_hour"]) == pytest.approx(1, abs=SURE / 20)
    assert said(found, "left_out", "2015-03-04")


def test_what_the_model_cannot_hold_is_warned_of(fit):
    rows = calls(20)
    late = [row for row in rows if row[1] > "08:30"]
    assert said(
        fit(late, "--step", "1 h", "--json").json, "warnings", "open or close within", "08:00", "--step"
    )
    halves = fit(late, "--json").json
    assert halves["closed"] == ["16:00 to 08:30"] and not halves["warnings"]
    assert_rates(halves["rates_per_hour"][17:], RATES.repeat(2)[17:], 20 * 1800)
    holiday = [row for i, row in enumerate(rows) if row[0] != "2025-03-12" or i % 5 == 0]
    assert said(fit(holiday, "--json").json, "warnings", "2025-03-12", "--skip-day")
    assert not fit(holiday, "--skip-day", "2025-03-12", "--json").json["warnings"]
    growing = [row for i, row in enumerate(rows) if i % 10 < 5 + 5 * i / len(rows)]
    assert said(fit(growing, "--json").json, "warnings", "Demand rises")
    assert fit(rows * 4, "--every-row", "--json").json["part_factor_sd"]
    short = fit(calls(1, RATES / 10), "--json").json
    assert said(short, "assumed", "too short to show how much they vary") and said(
        short, "warnings", "rests on only"
    )


def test_bad_rows_are_named_and_skipped_only_on_request(fit):
    rows = calls(2)
    rows[10], rows[20][4:] = [f"{rows[10][0]} {rows[10][1]}", *rows[10][2:], ""], ["soon", "answered"]
    rows[30] += ["extra"]
    rows[40][3] = str(2**31 - 1)
    fit(rows).refused(
        "4 bad rows", "over ten years", "row 12", "row 22", '"soon"', "row 32", "--skip-bad-rows"
    )
    assert os.listdir() == ["log.csv"]
    found = fit(rows, "--skip-bad-rows", "--json").json
    assert found["arrivals"] == len(rows) - 4 and said(found, "left_out", "12, 22, 32, 42")
    wrong = "--arrival", "Date,Time", "--service", "Topic"
    fit(rows, "--skip-bad-rows", columns=wrong).refused("most of its rows", "--abandoned")


def test_each_row_that_is_not_used_whole_is_accounted_for(fit):
    rows = calls(3, agents=2)
    ending = [["5", "", "phantom"]] * 2 + [["0", "", "abandoned"]] * 3 + [["", "0:01:00", "answered"]]
    plain, more = fit(rows, "--json").json, [rows[50][:3] + end for end in ending]
    found, unqueued = fit(rows + more, "--json").json, sum(x[3::2] == ["0", "abandoned"] for x in rows + more)
    assert (found["arrivals"], found["patience"]) == (len(rows) + 6, plain["patience"])
    assert said(found, "left_out", "2 rows", '"phantom"') and said(found, "left_out", "1 row with no wait")
    assert said(found, "left_out", f"{unqueued} customers who gave up without waiting", "--drop-unqueued")
    fewer = fit(rows + more, "--ignore", "outcome=PHANTOM", "--drop-unqueued", "--json").json
    assert fewer["arrivals"] == len(rows) + 4 - unqueued
    assert fit(rows, "--where", "Topic=long", "--json").json["arrivals"] == sum(x[2] == "long" for x in rows)
    for option in (COLUMNS[6:8], COLUMNS[8:], ("--abandoned", "Talk=")):
        assert fit(rows, "--json", columns=COLUMNS[:6] + option).json["patience"] == plain["patience"]
    blind = fit(rows, "--json", columns=COLUMNS[:4] + COLUMNS[6:]).json
    assert said(blind, "warnings", "no --wait") and js.load("model.toml").stations[0].patience is None
    # Somebody stays on to serve those who are in line at closing.
    assert js.load("model.toml").stations[0].servers[15:18].tolist()[1:] == [1, 0]


def test_a_small_class_borrows_its_laws_and_a_class_that_never_leaves_has_no_patience(fit):
    topics = [TOPICS[0]._replace(share=0.6), Topic("firm", 0.398, exponential(200), exponential(1e9))]
    found = fit(calls(10, topics=[*topics, TOPICS[1]._replace(share=0.002)]), "--by", "Topic", "--json").json
    short, firm, rare = js.load("model.toml").classes
    assert said(found, "assumed", "never give up", '"firm"') and not firm.patience and short.patience.mean > 0
    assert 60 * rare.service.mean == pytest.approx(found["service"]["mean"])
    assert rare.patience.survival(1.01) == pytest.approx(
        found["patience"]["willing"][found["patience"]["waits"].index(60)]
    )


START = datetime.datetime(2025, 7, 1, 9, 10, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    ("heading", "cells", "options", "hour"),
    [
        ("at,talk", "{at:%Y-%m-%d %H:%M},90", "--arrival at --service talk --unit s", 9),
        ("at,TalkMinutes", "{at:%d/%m/%Y %H:%M},1.5",
         "--arrival at --service talkminutes --format day-first", 9),
        ("at,talk", "{at:%y%m%d%H%M%S},1.5", "--arrival at --service talk --unit min --format year-first", 9),
        ("at;talk, m:s", "{at:%Y-%m-%dT%H:%MZ};1:30",
         "--arrival at --service 'talk, m:s' --format m:ss --zone Asia/Tokyo", 18),
        ("at,talk", "{unix},1m 30s", "--arrival at --service talk --zone America/New_York", 5),
        ("d,t,end", "{at:%Y-%m-%d,%H:%M:%S},{end:%H:%M:%S}", "--arrival t,d --service t,end", 9),
        ("at,talk", "{at:%I:%M %p},0:01:30", "--arrival at --service talk", 9),
        ("at (min),talk", "{minutes},90", "--arrival 'at (min)' --service talk --unit s", 9),
    ],
)  # fmt: skip
def test_logs_are_read_as_people_write_them(fit, heading, cells, options, hour):
    def row(minutes):
        at = START + datetime.timedelta(minutes=minutes)
        end = at + datetime.timedelta(seconds=90)
        return cells.format(at=at, end=end, unix=int(at.timestamp()), minutes=550 + minutes)

    found = fit("\n".join([heading, *map(row, range(0, 45, 4))]), "--json", columns=shlex.split(options)).json
    assert found["rates_per_hour"] == pytest.approx(12 * np.eye(24)[hour])
    assert js.load("model.toml").stations[0].service.mean == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--arrival Time", ["several days", '--arrival "Date,Time"']),
        ("--arrival Date", ["no times of day"]),
        ("--arrival Date,Tim", ['Did you mean "Time"']),
        ("--service Time", ["times of day", "START,END"]),
        ("--served Outcome=answerd", ['Did you mean "answered"']),
        ("--served answered", ["COLUMN=VALUE"]),
        ("--served Topic=long", ["both --served and --abandoned"]),
        ("--by Time", ["at most 100"]),
        ("--period month", ["day or week"]),
        ("--step 7min", ["divide a day"]),
        ("--days t", ["mon-fri"]),
        ("--days sun", ["no rows"]),
        ("--skip-day Christmas", ["2024-12-25"]),
        ("--zone Mars/Base", ["not known"]),
        ("--unit fortnights", ["seconds"]),
        ("--out model.txt", [".toml"]),
        ("--out nowhere/model.toml", ["no folder"]),
    ],
)
def test_a_bad_option_names_its_remedy_and_writes_nothing(fit, options, words):
    fit(calls(2), *options.split()).refused(*words)
    assert os.listdir() == ["log.csv"]


def test_nothing_is_overwritten_unasked_or_in_part(fit, jaxsim, tmp_path, monkeypatch):
    assert fit(calls(2)).code == 0
    before = {path: path.read_bytes() for path in tmp_path.glob("*model*")}
    call_log.write(tmp_path / "log.csv", calls(3))
    line = "fit", "log.csv", *COLUMNS, "--out", "model.toml"
    jaxsim(*line).refused("model.toml", "--force")
    syncs = iter([True, True])

    def fill_the_disk(_):
        if not next(syncs, False):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    jaxsim(*line, "--force").refused("No space left")
    assert {path: path.read_bytes() for path in tmp_path.glob("*model*")} == before and len(before) == 4
    (tmp_path / "model.toml").unlink()
    jaxsim(*line).refused("model-service.csv", "--force")
    os.rename("log.csv", "m-service.csv")
    jaxsim("fit", "m-service.csv", *COLUMNS, "--out", "m.toml", "--force").refused("holds the data")


def test_names_stay_text_and_the_report_shows_each_fit(fit, tmp_path):
    names = ['=cmd|"/c"!A1', "<script>$x$</script>", 'a"\\\n[[station]]\x1b', "", "x" * 300, "X" * 300 + "y"]
    rows = [[*row[:2], names[i % 6], *row[3:]] for i, row in enumerate(calls(4))]
    station = '<b>"a.b"'
    assert fit(rows, "--by", "Topic", "--station", station, "--report", "fit.html").code == 0
    model, page = js.load("model.toml"), (tmp_path / "fit.html").read_text("utf-8")
    kept = {kind.name for kind in model.classes}
    assert model.names == (station,) and len(kept) == 6 and {*names[:2], "(blank)", 'a"\\ [[station]]'} < kept
    assert "<script" not in page and "<b>" not in page and html.escape(names[1]) in page
    assert all("cmd" not in path.read_text() for path in tmp_path.glob("model-*.csv"))
    assert page.count("<figure") == 3 + 2 * 7 and "Left out" in page
    assert html.escape("jaxsim fit log.csv --arrival Date,Time --service Talk --out model.toml") in page


def test_a_workbook_gives_the_model_of_its_csv_file(fit, jaxsim):
    rows, book = calls(2), openpyxl.Workbook()
    sheet = book.create_sheet("Calls")
    sheet.append(call_log.HEADINGS)
    for date, time, topic, wait, talk, outcome in rows:
        talk = datetime.time.fromisoformat(f"0{talk}") if talk else None
        sheet.append(
            [
                datetime.date.fromisoformat(date),
                datetime.time.fromisoformat(time),
                topic,
                int(wait),
                talk,
                outcome,
            ]
        )
    book.save("log.xlsx")
    line = "fit", "log.xlsx", *COLUMNS, "--out", "model.toml", "--json"
    jaxsim(*line).refused("is empty")
    assert jaxsim(*line, "--sheet", "calls").json == fit(rows, "--json").json


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_gives_the_commands_model_and_files(fit, tmp_path, capsys, library):
    shown = fit(calls(14), "--by", "Topic", "--period", "week", "--skip-day", "2025-03-04", "--json").json
    frame = importlib.import_module(library).read_csv("log.csv")
    found = js.fit(
        frame, ["Date", "Time"], "Talk", wait="Wait (s)", served="Outcome=answered",
        abandoned={"Outcome": ["abandoned"]}, by="Topic", period="week", skip_day=datetime.date(2025, 3, 4),
        step=datetime.timedelta(hours=1),
    )  # fmt: skip
    assert capsys.readouterr() == ("", "") and found.as_json() | {"files": shown["files"]} == shown
    chex.assert_trees_all_equal(found.model, js.load("model.toml"), js.load(found.save("own.toml")[-1]))
    assert (
        js.to_frame(found)["from"][32] == js.studies.check(found.model).breakdowns[1].rows[32] == "Tue 08:00"
    )
    assert "Demand peaks" in found._repr_html_() and "Left out:" in repr(found)
    with pytest.raises(js.ModelError, match="already exist"):
        found.save(tmp_path / "model.toml")
