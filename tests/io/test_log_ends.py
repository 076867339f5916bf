"""Services and waits that had not ended with the log, and waits that end in another column."""

import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.models.fitted import ABANDONED, OPEN, OTHER, SERVED
from tests.io.logs import arrivals, as_text, read, stamp

DAY, SLOW = 86400, pytest.mark.slow


def tickets(days, dropped=0.0, unfinished="open", no_end=""):
    """Rows, and the outcome of each. They last three days on average, and the log ends after `days`."""
    random = np.random.default_rng(0)
    opened = np.sort(random.integers(days * DAY, size=20 * days))
    ended = opened + random.exponential(3 * DAY, len(opened)).astype(int)
    truth = np.select([random.random(len(opened)) < dropped, ended > days * DAY], [OTHER, OPEN], SERVED)
    states = {SERVED: "done", OPEN: unfinished, OTHER: "withdrawn"}
    rows = [
        [
            stamp(start),
            *([stamp(end), end - start] if kind == SERVED else [no_end, no_end * no_end.isalpha()]),
            states[kind],
        ]
        for start, end, kind in zip(opened, ended, truth, strict=True)
    ]
    last = max(opened[-1], ended[truth == SERVED].max())
    return as_text("Opened,Ended,Took (s),State", rows), truth, np.minimum(ended, last) - opened


@pytest.mark.parametrize("service", ["Opened,Ended", pytest.param("Took (s)", marks=SLOW)])
@pytest.mark.parametrize(
    ("log", "options"),
    [
        ({"days": 14}, {}),
        ({"days": 3}, {}),
        ({"days": 14, "no_end": "9999-12-31 00:00:00"}, {}),
        ({"days": 14, "no_end": "Pending"}, {}),
        ({"days": 14, "dropped": 0.1, "unfinished": "en cours"}, {"served": "State=done"}),
        ({"days": 200, "dropped": 0.1}, {"served": "State=done"}),
        ({"days": 14, "dropped": 0.1}, {"abandoned": "State=withdrawn"}),
    ],
)
def test_open_services_are_censored_and_dropped_ones_are_not(write, service, log, options):
    text, truth, times = tickets(**log)
    found, said = read(write(text), "Opened", service, **options)
    np.testing.assert_array_equal(np.where(found.outcome == ABANDONED, OTHER, found.outcome), truth)
    np.testing.assert_array_equal(found.service, np.where(truth == OTHER, np.nan, times))
    assert f"{np.sum(truth == OPEN)} services had not ended" in said


def test_services_that_are_missing_long_before_the_end_are_asked_about_and_stay_arrivals(write):
    text, truth, _ = tickets(200, dropped=0.05)
    with pytest.raises(ModelError, match='no service.*--abandoned "Ended=".*--skip-bad-rows'):
        read(write(text), "Opened", "Opened,Ended")
    found = read(write(text), "Opened", "Opened,Ended", skip_bad_rows=True)[0]
    assert len(found.arrival) == len(truth) and np.nanmax(found.service[found.outcome == OPEN]) < 15 * DAY
    assert np.mean((found.outcome == OPEN)[truth == OPEN]) > 0.85


def test_a_record_that_was_never_closed_is_no_long_service(write):
    text, truth, _ = tickets(200)
    found, said = read(write(f"{text}{stamp(0)},,,open"), "Opened", "Opened,Ended", served="State=done")
    assert found.outcome.tolist() == [*truth, OTHER] and '1 row whose "State" is "open"' in said


def centre(end=DAY * 3):
    """Each call's arrival, wait and service, and its row as the log had it at the `end`."""
    random = np.random.default_rng(0)
    times = arrivals(random, 600, 1)[:1300]
    times = times[times < end]
    waits, talks = (1 + random.exponential(mean, len(times)).astype(int) for mean in (100, 200))
    talks[random.random(len(times)) < 0.2] = 0

    def row(time, wait, talk):
        answered, ended = (stamp(x) if x <= end else "" for x in (time + wait, time + wait + talk))
        state = "" if not ended else "ok" if talk else "hung up"
        lengths = [wait, ""] if talk else ["", wait]
        return [stamp(time), answered * bool(talk), ended, state, *lengths, ended[11:], stamp(wait)[11:]]

    headings = "Queued,Answered,Ended,State,Wait (s),Gave up (s),Clock,Length"
    return as_text(headings, map(row, times, waits, talks)), times, waits, talks


@pytest.mark.parametrize("wait", [pytest.param("Queued,Answered", marks=SLOW), "Wait (s)"])
def test_the_waits_of_those_who_gave_up_may_end_in_another_column(write, wait):
    text, _, waits, talks = centre()
    columns, options = (write(text), "Queued", "Answered,Ended"), {"wait": wait, "abandoned": "State=hung up"}
    with pytest.raises(ModelError, match='--left "Ended"'):
        read(*columns, **options)
    for left in ("Ended", "Clock", "Gave up (s)", "Length", "Queued,Ended"):
        np.testing.assert_array_equal(read(*columns, **options, left=left)[0].wait, waits)
    assert np.array_equal(read(*columns, wait=wait, left="Ended")[0].outcome == ABANDONED, talks == 0)
    with pytest.raises(ModelError, match='include its service.*"Queued,Answered", and --left "Ended"'):
        read(*columns, wait="Queued,Ended")


@pytest.mark.parametrize(
    "options",
    [{"served": "State=ok"}, *(pytest.param(x, marks=SLOW) for x in ({"abandoned": "State=hung up"}, {}))],
)
def test_a_wait_that_goes_on_is_no_giving_up(write, options):
    text, times, waits, talks = centre(end := 10 * 3600)
    found = read(write(text), "Queued", "Answered,Ended", wait="Queued,Answered", left="Ended", **options)[0]
    ends = [times + waits > end, talks == 0, times + waits + talks > end]
    assert found.outcome.tolist() == np.select(ends, [OTHER, ABANDONED, OPEN], SERVED).tolist()
    last = max(x[x <= end].max() for x in (times, times + waits, times + waits + talks))
    np.testing.assert_array_equal(found.wait, np.minimum(waits, last - times))
    assert {OTHER, OPEN} < set(found.outcome)
