"""Reports with a row for each interval."""

import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.tables.hours import read_hours
from tests.io.logs import MONDAY, as_text, read, stamp

HEADINGS = "At,Offered,AHT (s),Queue"
START = (np.datetime64(MONDAY) - np.datetime64("1970")) / np.timedelta64(1, "s")


def report(minutes=30, level=40, queue="sales", seed=0):
    random = np.random.default_rng(seed)
    starts = np.add.outer(86400 * np.arange(14), np.arange(8 * 3600, 18 * 3600, 60 * minutes)).ravel()
    counts = random.poisson(level * (1.5 + np.sin(starts % 86400 / 7000)))
    return [
        [stamp(start), count, round(random.gamma(count, 240 / count)) + 1 if count else "", queue]
        for start, count in zip(starts, counts, strict=True)
    ]


@pytest.fixture
def log(write):
    def run(rows, headings=HEADINGS, **options):
        arrival, count, service = headings.split(",")[:3]
        return read(write(as_text(headings, rows)), arrival, service, **{"count": count} | options)

    return run


def assert_holds(found, rows):
    assert found.offered.sum() == sum(row[1] for row in rows)
    assert np.nansum(found.offered * found.service) == pytest.approx(sum(x[1] * x[2] for x in rows if x[1]))


@pytest.mark.parametrize(
    "headings", [pytest.param(HEADINGS, marks=pytest.mark.slow), "Zeit,Anrufe,Dauer (s),Gruppe"]
)
@pytest.mark.parametrize(
    ("minutes", "level"), [(15, 3), (120, 1000), pytest.param(5, 1, marks=pytest.mark.slow)]
)
def test_a_report_needs_its_count_and_then_gives_its_intervals(log, headings, minutes, level):
    rows = report(minutes, level)
    with pytest.raises(ModelError, match=f'each {minutes} minutes.*--count "{headings.split(",")[1]}"'):
        log(rows, headings, count=None)
    for given in (rows, [row for row in rows[::-1] if row[1]]):
        found = log(given, headings)[0]
        assert_holds(found, rows)
        # Only the report's first and last empty intervals cannot be told from its ends.
        assert found.interval == 60 * minutes and len(found.arrival) == pytest.approx(len(rows), rel=0.005)


def test_intervals_may_be_ranges_or_go_by_their_ends(log):
    rows, expected = report(), log(report())[0].arrival
    ends = [stamp(start - START + 1800) for start in expected]
    ranges = [[f"{row[0][:16]}-{end[11:16]}", *row[1:]] for row, end in zip(rows, ends, strict=True)]
    np.testing.assert_array_equal(log(ranges)[0].arrival, expected)
    ending = [[end, *row[1:]] for row, end in zip(rows, ends, strict=True)]
    np.testing.assert_array_equal(log(ending, HEADINGS.replace("At", "Interval end"))[0].arrival, expected)


def test_an_interval_that_is_missing_or_bad_was_not_watched(log):
    rows = report()
    rows[70][1] = "?"
    found, said = log(rows[:45] + rows[48:], skip_bad_rows=True)
    assert {row[0] for row in rows} - set(map(stamp, found.arrival - START)) == {
        rows[i][0] for i in (45, 46, 47, 70)
    }
    assert "3 intervals with no row" in said
    short_saturdays = [row for row in report() if row[0][8:10] not in ("08", "15") or row[0][11:] < "12"]
    assert_holds(found := log(short_saturdays)[0], short_saturdays)
    assert len(found.arrival) == len(rows)


@pytest.mark.parametrize("by", [None, "Queue"])
@pytest.mark.parametrize("label", ["Total", pytest.param("All queues", marks=pytest.mark.slow), "Σ"])
def test_queues_are_added_up_but_their_totals_and_copies_are_not(log, by, label):
    queues = report(level=2) + report(level=3, queue="help", seed=1)
    totals = [[a[0], a[1] + b[1], 240, label] for a, b in zip(queues, queues[280:], strict=False)]
    with pytest.raises(ModelError, match="--count"):
        log(queues, count=None, by=by)
    found = log(queues + totals + queues[:30] + [["Total", 99999, 240, ""]], by=by)[0]
    assert_holds(found, queues)
    assert found.kept(found.offered > 0).classes == (["help", "sales"] if by else [])


@pytest.mark.parametrize("label", ["{} Total", "{} 00:00:00"])
def test_the_totals_of_days_are_no_intervals(log, label):
    rows = report()
    days = [rows[i : i + 20] for i in range(0, len(rows), 20)]
    totals = [[[label.format(day[0][0][:10]), sum(row[1] for row in day), 240, ""]] for day in days]
    assert_holds(log(sum(map(list.__add__, days, totals), []))[0], rows)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [(-3, "negative"), (2.5, "whole"), ("many", "no count"), ("", "0 if"), ("5 min", "no count")],
)
def test_a_bad_count_gets_its_row_and_the_remedy(log, cell, cause):
    rows = report()
    rows[8][1] = cell
    with pytest.raises(ModelError, match=f'row 10, column "Offered".*{cause}'):
        log(rows)


def test_intervals_of_two_lengths_are_refused(log):
    with pytest.raises(ModelError, match="4 days from 2025-03-13 they seem to be of 60"):
        log(report()[:200] + report(60, 80)[100:])


def test_sums_are_not_taken_for_means(log):
    rows = report()
    mean = sum(row[1] * row[2] for row in rows) / sum(row[1] for row in rows)
    with pytest.raises(ModelError, match=f'--service "{mean:.1f} s"'):
        log([[at, count, count * mean] for at, count, mean, _ in rows], "At,Offered,Talk (s)")


def test_hours_keep_whole_intervals(log):
    rows = report()
    found, said = log(rows, hours=read_hours(["09:00-17:30"]))
    assert_holds(found, [row for row in rows if "09" < row[0][11:] < "17:30"])
    with pytest.raises(ModelError, match="cuts through"):
        log(rows, hours=read_hours(["09:15-17:00"]))
