"""Default fits of logs whose truth is known."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import jaxsim as js
from experiments.accuracy.fitted_plans import FEATURES, features, fit, load_errors, plan
from experiments.models import known_logs
from experiments.models.known_logs import DAYS, KINDS, frame
from jaxsim.io.models.fitted import fitted_of
from tests.checks import ALPHA, assert_law

SURE = stats.norm.isf(ALPHA / 400)
DAY = np.array([0] * 8 + [60.0] * 10 + [0] * 6)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def arrivals(random, rates, days=DAYS, day_sd=0, part_sd=0):
    """`rates` are for each hour of a day or a week."""
    means = np.resize(rates, (7, 24))[np.array(days) % 7]
    for sd, shape in ((day_sd, (len(days), 1)), (part_sd, means.shape)):
        means = means * (random.gamma(sd**-2, sd**2, shape) if sd else 1)
    hours = np.add.outer(24 * np.array(days), np.arange(24)).repeat(random.poisson(means).ravel())
    return np.sort(3600 * (hours + random.random(len(hours))))


def log_of(random, times, means=240.0, served=True):
    return frame(times, 0 * times, np.where(served, means * random.exponential(1, len(times)), np.nan))


def figures(log, **options):
    return fit(log, **options).as_json()


def said(sentences, *words):
    return any(all(word in sentence for word in words) for sentence in sentences)


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_has_what_the_log_shows_and_no_more(kind):
    found = fit(known_logs.log(kind, 0, None))
    assert features(found) == FEATURES[kind] and not found.warnings
    # A part's own count would err by 2.7% with bursts, and by 1.9% on a weekday.
    assert np.mean(load_errors(found, kind) ** 2) ** 0.5 < 0.016
    model, station = found.model, found.model.stations[0]
    assert (model.period, model.demand_factor) == (1440 * (7 if kind == "monday" else 1), None)
    if kind == "bursty":
        assert model.part_factor.variance**0.5 == pytest.approx(0.2, abs=SURE * 0.007)
    if kind == "evening":
        means = np.array([60 * law.mean for law in station.service])[8:18]
        assert len(set(means)) == 2 and means == pytest.approx(known_logs.services(kind), rel=SURE / 200)
        assert [row["mean_service"] for row in found.rows()[8:18]] == pytest.approx(means)
        assert station.service[16].variance / station.service[16].mean ** 2 == pytest.approx(
            1, abs=SURE / 150
        )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_plan_holds_in_every_hour(kind):
    assert plan(kind, 0)[0] >= 0.76


@pytest.mark.parametrize(("day_sd", "part_sd"), [(0.2, 0), (0, 0.3), (0.1, 0.3)])
def test_no_variation_is_counted_twice(random, day_sd, part_sd):
    hours = np.array([0] * 8 + [40, 80, 30] + [0] * 13)
    found = figures(log_of(random, arrivals(random, hours, range(500), day_sd, part_sd)))
    # The parts alone give a day's count an scv of 0.036.
    spread = day_sd**2 + 0.4 * part_sd**2 + 1 / 150
    assert found["demand_factor_sd"] ** 2 == pytest.approx(day_sd**2, abs=SURE * spread * (3 / 500) ** 0.5)
    assert found["part_factor_sd"] ** 2 == pytest.approx(part_sd**2, abs=SURE * (part_sd**2 + 0.02) / 20)
    assert found["period"] == "day"


def test_no_peak_is_smoothed_away(random):
    week = np.tile(DAY, 7)
    week[24 + 11] *= 1.3
    for rates, part_sd, period in ((week, 0, "week"), (DAY * (1 + 0.2 * (np.arange(24) == 12)), 0.2, "day")):
        times = arrivals(random, rates, part_sd=part_sd)
        found, peak = figures(log_of(random, times), period=period), rates.argmax()
        own = np.sum(times // 3600 % len(rates) == peak) / (12 if period == "week" else 60)
        assert found["rates_per_hour"][peak] >= own - 1.2 * found["rates_stderr"][peak]


def test_a_week_is_made_by_a_weekdays_shape_or_its_services_or_a_single_weekend(random):
    late = np.concatenate([*[DAY] * 4, np.roll(DAY, 2), 0 * DAY, 0 * DAY])
    found = figures(log := log_of(random, arrivals(random, late)))
    assert found["period"] == "week" and "Thu 18:00 to Fri 10:00" in found["closed"]
    assert said(figures(log, period="day")["warnings"], "Weekdays differ", "--period week")
    times = arrivals(random, DAY)
    means = figures(log_of(random, times, np.where(times // 86400 % 7 == 2, 300, 200)))["service"]
    noons = np.reshape(means["mean_by_part"], (7, 24))[:5, 12]
    assert noons == pytest.approx([200, 200, 300, 200, 200], rel=SURE / 80) and len(set(noons)) == 2
    weekend = np.outer([1] * 5 + [0.2] * 2, DAY)
    assert figures(log_of(random, arrivals(random, weekend, range(7))))["period"] == "week"


def test_each_class_has_its_own_stretches_and_a_mix_or_an_outlier_makes_none(random):
    times = arrivals(random, DAY)
    late = times % 86400 >= 14 * 3600
    topic = np.where(random.random(len(times)) < np.where(late, 0.7, 0.3), "long", "short")
    means = np.where(topic == "long", 600.0, np.where(late, 150, 100))
    means[np.argmax(topic == "long")] = 1e6
    found = fit(log_of(random, times, means).with_columns(topic=topic), by="topic")
    services = {kind.name: kind.service for kind in found.model.classes}
    assert isinstance(services["long"], js.Histogram)
    short = [60 * services["short"][len(services["short"]) * hour // 24].mean for hour in (13, 14)]
    assert short == pytest.approx([100, 150], rel=SURE / 60)
    assert "of class short changes" in repr(found)


def test_strays_are_left_out_but_a_quiet_night_that_is_served_is_open(random):
    day, rare = arrivals(random, DAY), arrivals(random, 0.02 * (DAY == 0), range(84))
    weekend = 86400 * np.array([5.5, 13.4, 40.6])
    found = fit(log_of(random, np.concatenate([day, rare, weekend])))
    assert found.as_json()["closed"] == ["18:00 to 08:00"] and found.as_json()["period"] == "day"
    assert said(found.left_out, f"{len(rare)} stray") and said(found.left_out, "3 stray")
    assert fitted_of(found.model).replay.count(b"\n") == 1 + len(day)
    assert figures(log_of(random, np.concatenate([day, rare])), open="00:00-24:00")["arrivals"] > len(day)
    times = np.concatenate([day, night := arrivals(random, 0.3 * (DAY == 0))])
    served = figures(log_of(random, times))
    assert served["closed"] == [] and served["arrivals"] == len(day) + len(night)
    assert figures(log_of(random, times, served=np.arange(len(times)) < len(day)))["arrivals"] == len(day)


def test_one_late_opening_is_kept_though_the_other_evenings_go_unserved(random):
    times = arrivals(random, DAY + 20 * (np.arange(24) == 18))
    found = figures(log_of(random, times, served=(times % 86400 < 18 * 3600) | (times // 86400 % 7 == 3)))
    assert {"Wed 18:00 to Thu 08:00", "Thu 19:00 to Fri 08:00"} < set(found["closed"])


def test_chance_makes_no_strays_in_a_sparse_log_that_loses_most(random):
    times = arrivals(random, np.full(24, 2), range(4))
    log = log_of(random, times, served=random.random(len(times)) < 0.2)
    assert figures(log, step="15 min")["arrivals"] == len(times)


def test_rates_count_the_open_time_alone_and_a_known_service_is_exponential(random):
    log = log_of(random, arrivals(random, DAY))
    found = js.fit(log, "Arrived", "4 min", open="08:45-17:00")
    rates = np.array(found.as_json()["rates_per_hour"])
    assert rates[8:17] == pytest.approx(60, rel=SURE / 30) and not rates[17:].any() and not found.warnings
    service = found.model.stations[0].service
    assert isinstance(service, js.Exponential) and service.mean == pytest.approx(4)
    assert said(found.assumed, "exponential") and said(found.assumed, "08:00", "only some of their time")


def test_a_report_is_weighted_by_its_counts_and_its_gaps_are_not_watched(random, tmp_path):
    starts = np.add.outer(86400 * np.array(DAYS), 1800 * np.arange(17, 36)).ravel()
    late = starts % 86400 >= 15 * 3600
    counts = random.poisson(np.where(late, 2e6, 1e6))
    means = np.where(late, 300, 200) * random.gamma(counts, 1 / counts)
    kept = (starts % 86400 != 10 * 3600) | (starts // 86400 % 2 == 0)
    log = frame(starts, 0.0 * starts, means).with_columns(n=counts).filter(kept)
    found = js.fit(log, "Arrived", "Talk (s)", count="n")
    shown = found.as_json()
    assert shown["rates_per_hour"][8:18] == pytest.approx([2e6] * 7 + [4e6] * 3, rel=SURE / 7000)
    assert shown["service"]["mean"] == pytest.approx(np.average(means.round(1)[kept], weights=counts[kept]))
    assert shown["service"]["mean_by_part"][8:18] == pytest.approx([200] * 7 + [300] * 3, rel=1e-3)
    assert shown["arrivals"] == counts[kept].sum() and shown["log"] is None
    assert found.save(tmp_path / "m.toml") == [tmp_path / "m.toml"] and not fitted_of(found.model).replay


def test_services_that_are_still_open_are_censored(random):
    times = arrivals(random, np.full(24, 30), range(14))
    lengths = random.exponential(4 * 86400, len(times))
    done = times + lengths < 14 * 86400
    log = frame(times, 0 * times, np.where(done, lengths, np.nan))
    log = log.with_columns(Outcome=np.where(done, "answered", "open"))
    found = js.fit(log, "Arrived", "Talk (s)", served="Outcome=answered", time_unit="days")
    service = found.model.stations[0].service
    assert lengths[done].mean() < 3 * 86400 and found.as_json()["open"] == np.sum(~done)
    assert service.mean == pytest.approx(4, rel=SURE / done.sum() ** 0.5) and said(found.assumed, "Kaplan")
    assert service.survival(20) == pytest.approx(np.exp(-5), rel=0.5)


@pytest.mark.parametrize("rounding", [0.1, 60])
def test_services_have_a_density_with_the_logs_mean_spread_and_tail(random, rounding):
    times, truth = arrivals(random, DAY), stats.lognorm(1, scale=600)
    lengths = rounding * np.round(truth.rvs(len(times), random) / rounding)
    model = fit(frame(times, 0 * times, lengths), time_unit="seconds").model
    law = model.stations[0].service
    assert law.mean == pytest.approx(lengths.mean()) and law.variance == pytest.approx(
        lengths.var(), rel=0.01
    )
    assert law.high == pytest.approx(lengths.max(), rel=0.01)
    bins = random.choice(len(law.weights), 5000, p=law.weights)
    assert_law(law.scale * random.uniform(law.edges[bins], law.edges[bins + 1]), truth.cdf)
    assert js.replace(model, {"service.mean": "5 min"}).stations[0].service.mean == pytest.approx(300)


def test_the_logs_own_waits_are_shown_by_part_and_its_hours_are_labelled():
    times = 3600 * np.array([9.1, 9.2, 9.3, 9.4, 10.5, 10.6])
    log = frame(times, np.array([0.0, 20, 70, 5, 0, 30]), np.array([60, 60, 60, np.nan, 60, 60]))
    found = fit(log.with_columns(pl.col("Arrived").dt.replace_time_zone("UTC")))
    own, keys = found.as_json()["log"], ("wait", "service_level", "abandoned")
    assert [own[key] for key in ("answer_within", *keys)] == pytest.approx([20, 24, 0.5, 1 / 6])
    assert [[row[f"log_{key}"] for key in keys] for row in found.rows()[9:11]] == [
        [30, 0.5, 0.25],
        [15, 0.5, 0],
    ]
    assert own["by_part"]["wait"][8:11] == [None, 30, 15] and "50.0% started within 20 s" in repr(found)
    assert "from (UTC)" in repr(found) and found.as_json()["clock"] == "UTC" and fitted_of(found.model).utc
