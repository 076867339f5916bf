"""Shifts that cover a need, against a search of every rota."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.studies.staffing.rota import Terms

OFFICE = np.array([[0] * 8 + [3, 6, 8, 6, 4, 4, 5, 5, 4, 2] + [0] * 6])


def rota(needs, shifts, shrinkage=None, period=1440, horizon=None, unit="minutes"):
    needs = np.atleast_2d(needs)
    terms = Terms.read(shrinkage, shifts, needs.shape[1], period, horizon, unit)
    return terms.cover(["desk"], needs, needs > 0)


def present(shifts, period=1440):
    """The people at work in each unit of time."""
    people = np.zeros(period, int)
    for _, start, length, count in shifts:
        people[np.arange(round(start), round(start + length)) % period] += count
    return people


@settings(max_examples=15)
@given(st.lists(st.integers(1, 2), min_size=5, max_size=5))
def test_no_rota_is_paid_less_and_none_that_is_paid_as_little_has_fewer_people(needs):
    patterns = np.array([np.roll(np.arange(5) < length, start) for length in (3, 2) for start in range(5)])
    every = np.array(list(itertools.product(range(3), repeat=len(patterns))))
    enough = every[(every @ patterns >= needs).all(axis=1)]
    best = min(zip(enough @ patterns.sum(axis=1), enough.sum(axis=1), strict=True))
    found = rota(needs, [3, 2], period=5, unit=None)
    assert (found.paid, sum(shift.people for shift in found.shifts)) == best and found.proved
    assert (present(found.shifts, 5) == found.on_duty[0]).all() and (found.on_duty >= needs).all()


@pytest.mark.parametrize(
    ("share", "rostered"), [("30%", [29, 10, 2, 0]), (0.2, [25, 9, 2, 0]), (0, [20, 7, 1, 0])]
)
def test_shrinkage_takes_whole_people_and_no_more_than_it_must(share, rostered):
    found = rota([20, 7, 1, 0], None, share)
    assert found.rostered.tolist() == [rostered] and found.on_duty.tolist() == [[20, 7, 1, 0]]
    assert found.paid == 360 * sum(rostered)


@pytest.mark.parametrize("shifts", ["8h,4h", "7h30, 3.75 h", ["6 h", 200], "10h"])
def test_shifts_keep_within_the_opening_hours_and_leave_the_need_on_duty(shifts):
    found = rota(OFFICE, shifts, "30%")
    people = present(found.shifts).reshape(24, 60)
    assert (people.min(axis=1) == found.rostered[0]).all() and people.sum() == pytest.approx(found.paid)
    assert (people.max(axis=1) > 0).tolist() == (OFFICE[0] > 0).tolist()
    assert found.on_duty[0].tolist() == [math.floor(7 * x / 10) for x in found.rostered[0]]
    assert (found.on_duty >= OFFICE).all()


def test_a_shift_runs_through_lunch_and_midnight_but_not_past_a_horizon():
    lunch = [0] * 9 + [2, 2, 2, 0, 2, 2, 2, 2] + [0] * 7
    found = rota(lunch, "8h")
    assert found.shifts == [("desk", 540, 480, 2)] and found.on_duty.tolist() == [lunch]
    night = [1] * 4 + [0] * 16 + [1] * 4
    assert rota(night, "8h").shifts == [("desk", 1200, 480, 1)]
    with pytest.raises(js.ModelError, match="from 00:00 to 04:00"):
        rota(night, "8h", horizon=1440)


def test_a_steady_need_is_covered_round_the_clock():
    found = rota([20], "8h", "30%", period=None)
    assert present(found.shifts).tolist() == [29] * 1440 and found.on_duty.tolist() == [[20]]


@pytest.mark.parametrize(
    ("shifts", "shrinkage", "words"),
    [
        ("12h", None, "from 08:00 to 18:00: add one of 10 h or less"),
        ("24h", None, "No shift of 1 day fits"),
        ("25h", None, "no longer than the 1 day"),
        ("8,4", None, "with their units"),
        ("8h,", None, "with their units"),
        ("early", None, "with their units"),
        ("-8h", None, "8h,4h"),
        ([0], None, "above 0"),
        ([], None, "8h,4h"),
        ("7h 59min 59s", None, "rounder lengths"),
        (None, "100%", "nobody on duty"),
        (None, 30, "such as 30%"),
        (None, "-5%", "from 0%"),
        (None, math.nan, "from 0%"),
        (None, "some", "--shrinkage"),
    ],
)
def test_terms_that_cannot_be_worked_are_refused_with_the_remedy(shifts, shrinkage, words):
    with pytest.raises(js.ModelError, match=words):
        rota(OFFICE, shifts, shrinkage)


def test_shifts_need_a_time_to_cover():
    with pytest.raises(js.ModelError, match="a period, or a time_unit"):
        rota([3], [8], period=None, unit=None)
