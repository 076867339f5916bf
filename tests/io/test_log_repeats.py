"""Several rows for one call, exact copies of rows, and the ordinary logs that resemble them."""

import numpy as np
import pandas as pd
import pytest

from jaxsim import ModelError
from jaxsim.io.models.fitted import ABANDONED, SERVED
from tests.io.logs import arrivals, as_text, read, stamp

HEADINGS = "At,Wait (s),Talk (s),Result"
OPTIONS = {"wait": "Wait (s)", "served": "Result=ok"}


@pytest.fixture
def log(write):
    def run(rows, more="", **options):
        return read(write(as_text(HEADINGS + more, rows)), "At", "Talk (s)", **OPTIONS | options)

    return run


def calls(random, times):
    """Those who come together wait alike, and a fifth give up."""
    waits = (random.exponential(30, 5000) * (random.random(5000) < 0.5)).round()[times % 5000]
    talks, gave_up = 1 + random.exponential(200, len(times)).round(), random.random(len(times)) < 0.2
    return [
        [stamp(time), *([1 + talk // 8, "", "lost"] if left else [wait, talk, "ok"])]
        for time, wait, talk, left in zip(times, waits, talks, gave_up, strict=True)
    ]


def ordinary(kind, random):
    """Rows that end with a customer's number, an agent's, an age and a count of earlier visits."""
    times = {
        "busy": lambda: arrivals(random, 10000, 1)[:6000],
        "minutes": lambda: arrivals(random, 200) // 60 * 60,
        "hours": lambda: arrivals(random, 100) // 3600 * 3600,
        "rare hours": lambda: arrivals(random, 1, 60) // 3600 * 3600,
        "batches": lambda: (first := arrivals(random, 10)).repeat(random.integers(1, 6, len(first))),
        "slots": lambda: np.add.outer(86400 * np.arange(10), 1800 * np.arange(16, 36)).ravel(),
        "rooms": lambda: np.add.outer(86400 * np.arange(5), 900 * np.arange(32, 72)).ravel().repeat(3),
        "redials": lambda: arrivals(random, 40),
    }[kind]()
    rows = [
        [*row, random.integers(len(times)), random.integers(30), random.integers(18, 90), random.poisson(2)]
        for row in calls(random, times)
    ]
    for time, row in zip(times, list(rows), strict=True):
        if kind == "redials" and row[3] == "lost":
            rows.append([stamp(time + row[1] + random.exponential(60)), 0, 100, "ok", *row[4:]])
    return rows


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
@pytest.mark.parametrize(
    "kind",
    ["minutes", "batches", "slots", "redials"]
    + [pytest.param(kind, marks=pytest.mark.slow) for kind in ("busy", "hours", "rare hours", "rooms")],
)
def test_an_ordinary_log_raises_no_alarm_and_loses_no_row(log, write, kind, seed):
    rows = ordinary(kind, np.random.default_rng(seed))
    assert len(log(rows, ",Customer,Agent,Age,Previous visits")[0].arrival) == len(rows)
    assert len(log(row[:4] for row in rows)[0].arrival) == len(rows)
    assert len(read(write(as_text("At", (row[:1] for row in rows))), "At", "4 min")[0].arrival) == len(rows)


@pytest.mark.parametrize(
    "copied", [slice(100, 160), pytest.param(slice(None), marks=pytest.mark.slow), slice(None, None, 40)]
)
def test_copies_are_left_out_and_listed(log, copied):
    rows = calls(random := np.random.default_rng(0), arrivals(random, 30))
    found, said = log(rows + rows[copied])
    np.testing.assert_array_equal(found.service, log(rows)[0].service)
    assert f"{len(rows[copied]):,} rows repeating another in every cell: {len(rows) + 2}, " in said
    assert len(log(rows + rows[copied], every_row=True)[0].arrival) == len(rows + rows[copied])
    others = [[*row, "north"] for row in rows] + [[*row, "south"] for row in rows[copied]]
    assert len(log(others, ",Site")[0].arrival) == len(others)


def test_an_overlap_keeps_the_twins_that_chance_made(log):
    rows = calls(random := np.random.default_rng(0), arrivals(random, 100) // 3600 * 3600)
    hours = [row for row in rows if "2025-03-04 10" < row[0] < "2025-03-04 16"]
    assert len(set(map(tuple, hours))) < len(hours)
    assert len(log(rows + hours)[0].arrival) == len(rows)


def test_one_copy_shows_where_calls_have_numbers_also_in_a_frame(log, write):
    rows = calls(random := np.random.default_rng(0), arrivals(random, 30))
    numbered = [[*row, f"c{i}"] for i, row in enumerate(rows)]
    assert len(log(rows + rows[5:6])[0].arrival) == len(rows) + 1
    frame = pd.read_csv(write(as_text(HEADINGS + ",Ref", numbered + numbered[5:6])))
    assert len(read(frame, "At", "Talk (s)", **OPTIONS)[0].arrival) == len(rows)


def test_parties_that_are_served_together_are_no_copies(log):
    rows = calls(random := np.random.default_rng(0), arrivals(random, 10))
    parties = [row for row in rows for _ in range(random.integers(1, 5))]
    found, said = log(parties)
    assert len(found.arrival) == len(parties) and "came together" in said


def legs(kind, time, wait, talk, result):
    if kind == "at once":
        return [[stamp(time), wait, 0, "lost"]] * 2 + [[stamp(time), wait, talk, result]]
    if kind == "in turn" and wait > 10:
        return [[stamp(time), 10, "", "lost"], [stamp(time + 10), wait - 10, talk, result]]
    if kind == "transfer" and result == "ok" and talk > 300:
        return [[stamp(time), wait, 100, "ok"], [stamp(time + wait + 100), 7, talk - 100, "ok"]]
    return [[stamp(time), wait, talk, result]]


@pytest.mark.parametrize("heading", [pytest.param("Call ID", marks=pytest.mark.slow), "Nummer"])
@pytest.mark.parametrize("kind", ["at once", "in turn", "transfer"])
def test_legs_need_their_id_and_then_give_the_calls(log, kind, heading):
    times = arrivals(random := np.random.default_rng(0), 15)
    plain = calls(random, times)
    rows = [[*leg, i] for i, row in enumerate(plain) for leg in legs(kind, times[i], *row[1:])]
    random.shuffle(rows)
    with pytest.raises(ModelError, match=f'--id "{heading}".*--every-row'):
        log(rows, f",{heading}")
    found, expected = log(rows, f",{heading}", id=heading)[0], log(plain)[0]
    for ours, theirs in zip(
        *([x[np.lexsort(y[2::-1])] for x in y[:4]] for y in (found, expected)), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)


def test_legs_with_no_id_show_by_their_one_answer(log, write):
    times = np.unique(arrivals(random := np.random.default_rng(0), 15))
    plain = calls(random, times)
    rows = [
        [*leg, i]
        for time, row in zip(times, plain, strict=True)
        for i, leg in enumerate(legs("at once", time, *row[1:]))
    ]
    with pytest.raises(ModelError, match='--id "At"'):
        log(rows, ",Phone")
    with pytest.raises(ModelError, match='--id "At"'):
        read(write(as_text(HEADINGS + ",Phone", rows)), "At", "4 min", **OPTIONS)
    assert len(log(rows, ",Phone", id="At")[0].arrival) == len(plain)


def test_an_id_that_is_blank_or_used_again_joins_nothing_and_a_bad_leg_takes_its_call(log):
    rows = [[stamp(day * 86400 + 36000), 5, 60, "ok", 1] for day in range(2)]
    rows += [[stamp(40000 + i), 5, "", "lost", ""] for i in range(2)]
    rows += [[stamp(50000), 5, "", "lost", 2], [stamp(50000), 5, "soon", "ok", 2]]
    found, said = log(rows, ",Call", id="Call", skip_bad_rows=True)
    assert found.outcome.tolist() == [SERVED, SERVED, ABANDONED, ABANDONED] and "another call" in said
