import numpy as np
import pytest

from jaxsim import ModelError
from jaxsim.io.models.document import read_model_file

DESK = """kind = "queue"
time_unit = "minutes"
[[station]]
servers = 2
arrivals = {{ law = {} }}
service = {{ law = {} }}
"""
FLUID = """kind = "fluid"
time_unit = "minutes"
[[input]]
rate = {{ file = "data.csv", {} }}
jobs = {{ edge = {{ law = "exponential", mean = 1 }} }}
[[station]]
name = "edge"
service_rate = 2
"""
MONDAY = np.datetime64("2024-03-04T00:00:00")
WEEKDAYS = (0, 1, 2, 3, 4, 7, 8, 9, 10, 11)
FIXED = '"exponential", mean = 6'
CALLS = "outcome,line,talk\nAGENT,1,2\nagent,2.0,4\nHANG,1,\nAGENT,1,N/A\nLOST,1,12\n"


@pytest.fixture
def read(write):
    """Gives the mean gap or service that some keys find in a file, and the warnings."""

    def mean(content, keys='column = "t"', of="arrivals"):
        write(content if isinstance(content, str) else "\n".join(["t", *map(str, content)]))
        law = f'"empirical", file = "data.csv", {keys}'
        text = (
            FLUID.format(keys)
            if of == "rate"
            else DESK.format(*[law, FIXED][:: 1 if of == "arrivals" else -1])
        )
        file = read_model_file(write(text, "model.toml"))
        found = 1 / file.model.inputs[0].rate if of == "rate" else getattr(file.model, of)[0].mean
        return float(found), " ".join(file.source.warnings)

    return mean


def arrivals(ranges, days=WEEKDAYS, gap=5, seed=0):
    """A Poisson stream that flows within these ranges of hours."""
    rng = np.random.default_rng(seed)
    hours = [
        24 * day + rng.uniform(start, end, rng.poisson((end - start) * 60 / gap))
        for day in days
        for start, end in ranges
    ]
    return MONDAY + np.sort(np.concatenate(hours) * 3600).astype("timedelta64[s]")


@pytest.mark.parametrize(
    ("ranges", "hours", "when"),
    [
        ([(9, 17)], '"09:00-17:00"', "at night"),
        ([(22, 30)], '"22:00-06:00"', "for part of each day"),
        ([(8.5, 12), (13, 17)], '["08:30-12:00", "13:00-17:00"]', "at night"),
        ([(18, 23), (25, 28)], '["18:00-23:00", "01:00-04:00"]', "for part of each day"),
        ([(0, 24)], '"00:00-24:00"', "on some days"),
    ],
)
@pytest.mark.parametrize("of", ["arrivals", "rate"])
def test_closed_hours_do_not_count_unless_the_whole_clock_is_asked_for(read, ranges, hours, when, of):
    stamps = arrivals(ranges)
    gap = 60 * len(WEEKDAYS) * np.diff(ranges).sum() / len(stamps)
    for rows in (stamps, stamps[::-1]):
        found, warning = read(rows, of=of)
        assert found == pytest.approx(gap, rel=0.01)
        assert all(words in warning for words in (f"shut {when}", f"open = {hours}", 'open = "always"'))
        assert read(rows, f'column = "t", open = {hours}', of) == (found, "")
        whole, warning = read(rows, 'column = "t", open = "Always"', of)
        assert whole == pytest.approx(np.ptp(stamps).astype(int) / 60 / (len(stamps) - 1))
        assert "shut" not in warning


def test_closed_hours_are_noticed_in_any_spelling_and_despite_strays(read):
    stamps = arrivals([(9, 17)], gap=0.5)
    strays = np.sort(np.append(stamps, arrivals([(17.6, 32.4)], gap=200)))
    for rows, keys in (
        (strays, ""),
        (stamps.astype(int), ', unit = "seconds", timestamps = true'),
        (stamps[:1200], ""),
    ):
        assert 'open = "09:00-17:00"' in read(rows, f'column = "t"{keys}')[1]
    split = "d,t\n" + "\n".join(str(stamp).replace("T", ",") for stamp in stamps)
    assert 'open = "09:00-17:00"' in read(split, 'column = ["d", "t"]')[1]


def test_streams_that_never_shut_raise_no_such_doubt(read):
    for seed, (days, gap) in enumerate([(1, 5), (2, 60), (3, 200), (10, 30), (40, 600), (300, 2000)] * 3):
        assert "shut" not in read(arrivals([(0, 24)], range(days), gap, seed))[1]
    assert read(arrivals([(9, 17)], [0]))[1] == ""
    for step in (1, 6, 24):
        assert read(MONDAY + np.arange(200) * np.timedelta64(step, "h")) == (60 * step, "")


@pytest.mark.parametrize("hours", ['"9:00 - 17:00"', '"9am–5pm"', '"9 to 17"', '"09:00-12:00, 12:00-17:00"'])
def test_time_counts_only_within_the_hours_of_days_with_arrivals(read, hours):
    rows = ["2024-03-01 16:50", "2024-03-01 17:00", "2024-03-02 03:00", "2024-03-04 09:20"]
    gap, warning = read(rows, f'column = "t", open = {hours}')
    assert gap == 15 and "Left out 1 of 4" in warning and "row 4" in warning


def test_a_half_day_within_the_hours_is_mentioned(read):
    stamps = np.sort(np.append(arrivals([(9, 17)]), arrivals([(9, 11)], [5, 12])))
    assert "Long spells with no arrivals" in read(stamps, 'column = "t", open = "09:00-17:00"')[1]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('open = "9-5"', "give hours such as"),
        ('open = "1-5pm"', "give hours such as"),
        ('open = "09:00-25:00"', "give hours such as"),
        ("open = []", "open is empty"),
        ('open = ["09:00-13:00", "12:00-17:00"]', "overlap"),
        ('open = "01:00-02:00"', "no two different time stamps within"),
        ('open = "09:00-17:00", timestamps = false', "keep one kind"),
        ('start = "t", end = "t"', "in place of column"),
        ('missing = "skp"', 'Did you mean "skip"'),
        ("where = { t = [] }", "no value"),
        ('where = "t"', "give a table"),
        ("sheet = 1", "not a workbook"),
    ],
)
def test_a_bad_key_gets_its_cause(read, keys, cause):
    with pytest.raises(ModelError, match=f"model.toml.*arrivals.*{cause}"):
        read(["2024-03-01 16:50", "2024-03-01 17:00"], f'column = "t", {keys}')


def test_rows_are_chosen_and_missing_values_skipped(read):
    def talk(keys):
        return read(CALLS, f'column = "talk", {keys}', "services")

    with pytest.raises(ModelError, match='row 5.*"N/A".*missing = "skip"'):
        talk('where = { outcome = "Agent" }')
    mean, warning = talk('missing = "skip"')
    assert mean == 6 and "Skipped 2 of 5" in warning
    assert talk('missing = "skip", where = { Outcome = ["agent", "lost"], line = 1 }')[0] == 7
    assert talk("where = { line = 2 }") == (4, "")
    with pytest.raises(ModelError, match='never holds "agnet".*Did you mean'):
        talk('where = { outcome = "agnet" }')
    with pytest.raises(ModelError, match="meets all of where"):
        talk('where = { outcome = "lost", line = 2 }')
    with pytest.raises(ModelError, match="a value in no row"):
        talk('where = { outcome = "hang" }, missing = "skip"')


def test_a_label_that_is_left_out_for_a_stray_stop_is_mentioned(read):
    mean, warning = read(
        "k,t\nAgent,2\nagent.,4\nAgents,6\n", 'column = "t", where = { k = "agent" }', "services"
    )
    assert mean == 2 and 'hold "agent." are left out' in warning


def test_a_span_is_skipped_if_either_end_is_missing(read):
    rows = "a,b\n9:00,9:04\n9:10,\nNULL,9:30\n23:59,0:01\n"
    assert read(rows, 'start = "a", end = "b", missing = "skip"', "services")[0] == 3
    with pytest.raises(ModelError, match="start = .*end = "):
        read(rows, 'column = ["a", "b"], missing = "skip"', "services")


def test_a_fluid_rate_takes_the_same_keys(read):
    rows = "d,t,k\n2024-03-01,23:58,a\n2024-03-01,23:59,b\n2024-03-02,,a\n2024-03-02,00:02,a\n"
    assert read(rows, 'column = ["t", "d"], where = { k = "a" }, missing = "skip"', "rate")[0] == 4


def times_of_day(heading, label, by_time):
    stamps = [str(stamp).split("T") for stamp in arrivals([(9, 17)], range(3))]
    rows = sorted(stamps, key=lambda stamp: stamp[by_time])
    return f"{heading},t\n" + "\n".join(f"{label(date)},{time}" for date, time in rows)


@pytest.mark.parametrize(
    ("heading", "label"),
    [("Date", str), ("Date", lambda date: date[2:].replace("-", "")), ("Day", lambda date: date[-1])],
)
def test_times_of_several_days_are_not_run_together(read, heading, label):
    keys = 'column = "t", timestamps = true'
    gap, warning = read(times_of_day(heading, label, by_time=True), keys)
    assert gap == pytest.approx(5, rel=0.15) and f'3 different dates in column "{heading}"' in warning
    with pytest.raises(ModelError, match=r'column = \["Date", "t"\]') as error:
        read(times_of_day(heading, label, by_time=False), keys)
    assert "sort" not in str(error.value) and ("where" in str(error.value)) == (heading == "Day")


def test_dates_that_may_be_of_something_else_are_only_mentioned(read):
    keys = 'column = "t", timestamps = true'
    gap, warning = read(times_of_day("booked", str, by_time=True), keys)
    assert gap == pytest.approx(5 / 3, rel=0.15) and 'column = ["booked", "t"]' in warning
    born = "born,t\n" + "".join(f"{1950 + 3 * i}-01-13,09:{5 * i:02}\n" for i in range(10))
    assert read(born, keys) == (5, "")
    gap, warning = read("date,t\n2024-03-04,08:00\n2024-03-04,17:00\n2024-03-04,08:05\n", keys)
    assert gap == 270 and "sorted" in warning


def test_times_of_day_may_pass_midnight_or_come_newest_first(read):
    rows = ["11:40 PM", "11:50 PM", "12:00 AM", "12:10 AM"]
    for order in (rows, rows[::-1]):
        gap, warning = read(order)
        assert gap == 10 and "pass midnight" in warning and "out of order" not in warning
    assert read(["04:30", "05:00"], 'column = "t", timestamps = true, format = "m:ss"') == (0.5, "")


def test_plain_times_with_one_row_out_of_order_are_not_taken_for_gaps(read):
    with pytest.raises(ModelError, match="timestamps = true"):
        read([*range(10), 11, 10, *range(12, 20)])


def test_a_column_of_weights_makes_a_table_of_frequencies(read):
    table = "t,n,kind\n2,3,a\n10,1,a\n,5,a\n50,9,b\n"
    keys = 'column = "t", weights = "n", where = { kind = "a" }, missing = "skip", unit = "hours"'
    assert read(table, keys, "services")[0] == read(table, keys)[0] == pytest.approx(240)
    with pytest.raises(ModelError, match='row 3, column "n": "-1" is negative'):
        read(table.replace("10,1", "10,-1"), keys, "services")
    with pytest.raises(ModelError, match="these are time stamps"):
        read(table, f"{keys}, timestamps = true")
