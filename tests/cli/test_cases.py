"""Data files with the faults and forms of real exports, and what `check` must make of each."""

import shutil
from pathlib import Path

import pytest

CASES = Path(__file__).parents[1] / "io" / "cases"
OPEN = 'open = "09:00-17:00"'
BOTH = 'column = ["Date", "Time"]'
SPAN = ('column = "end"', 'start = "start", end = "end"')


@pytest.fixture
def check(jaxsim, tmp_path):
    """Checks a case, after replacing `old` by `new` in its model file."""

    def run(case, old="", new=""):
        model = shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True) / "model.toml"
        model.write_text(model.read_text("utf-8").replace(old, new), "utf-8")
        return jaxsim("check", model, "--json")

    return run


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("clock-as-service", ["times of day", "start = ", "end = "]),
        ("start-end-stamps", ["start = ", "end = "]),
        ("mixed-offsets", ['"began" has a time zone', '"ended" has none']),
        ("stray-quote", ["row 2", "quotation mark"]),
        ("date-time-split", ["row 90", BOTH]),
        ("blank-unanswered", ["row 6", 'missing = "skip"']),
    ],
)
def test_a_file_that_needs_a_key_is_told_which(check, case, words):
    result = check(case)
    result.refused(*words)
    assert "sort the" not in result.err and "delete" not in result.err.lower()


@pytest.mark.parametrize(
    ("case", "gap", "warning"),
    [
        ("compact-stamps", 9.2966, ""),
        ("dotted-month-first", 1440, ""),
        ("nul-in-other-column", 869.63, ""),
        ("ampm-plain", 1.566, "equal the one before"),
        ("ampm-swap", 1.566, "One row is out of order"),
    ],
)
def test_the_mean_gap(check, case, gap, warning):
    found = check(case).json
    assert 1 / found["arrival_rate"][0] == pytest.approx(gap, rel=5e-5)
    assert warning in found["warnings"][0] if warning else not found["warnings"]


@pytest.mark.parametrize(
    ("case", "change", "mean"),
    [
        ("clock-as-service", SPAN, 4.149),
        ("start-end-stamps", SPAN, 4.149),
        ("duration-5m30s", (), 4.149),
        ("workbook", (), 4.149),
        ("merged-cells", (), 10),
        ("mean-with-unit", (), 5),
        ("blank-unanswered", ('"talk"', '"talk", missing = "skip"'), 4.423),
        ("blank-unanswered", ('"talk"', '"talk", where = { answered = "Y" }'), 4.423),
    ],
)
def test_the_mean_service(check, case, change, mean):
    assert check(case, *change).json["mean_service"] == [pytest.approx(mean, abs=5e-4)]


def test_closed_nights_give_the_load_while_open(check):
    check("closed-nights").refused("shut at night", OPEN, "overloaded", "load 1.2")
    whole = check("closed-nights", '"arrived"', '"arrived", open = "always"').json
    assert whole["load"] == [pytest.approx(0.4, abs=0.1)]
    overloaded = check("closed-nights", '"arrived"', f'"arrived", {OPEN}')
    overloaded.refused("overloaded", "load 1.2")
    assert not overloaded.err.startswith("Warning")


def test_times_of_several_days_keep_their_rate(check):
    found = check("times-of-several-days").json
    assert found["arrival_rate"] == [pytest.approx(0.2, abs=0.01)]
    assert "3 different dates" in found["warnings"][0] and BOTH in found["warnings"][0]


@pytest.mark.parametrize("case", ["date-time-split", "times-of-several-days"])
def test_a_date_and_a_time_give_the_gap_within_a_day(check, case):
    found = check(case, 'column = "Time"', BOTH).json
    assert OPEN in found["warnings"][-1]
    assert 1 / found["arrival_rate"][0] == pytest.approx(5, abs=0.15)
