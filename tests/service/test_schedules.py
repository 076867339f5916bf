"""Services that change through the period, and demand that varies from part to part."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim.service.model.loads import loads_of
from jaxsim.service.model.stability import check_stable
from jaxsim.studies.parameters import parameters_of
from tests.checks import assert_mean, assert_ratio

KEY = jax.random.key(0)
RATES, MEANS = np.array([6.0, 2.0]), np.array([0.5, 3.0, 0.5, 1.0])
SERVICES = [js.Exponential(mean=mean) for mean in MEANS]


def day(servers=np.inf, service=SERVICES, rates=RATES, patience=None, **factors):
    desk = js.Station("desk", arrivals=js.Poisson(rates), servers=servers, service=service, patience=patience)
    return js.ServiceNetwork(desk, period=4, **factors)


def varying(**changes):
    return day(**changes, demand_factor=js.Gamma(mean=1, scv=0.1), part_factor=js.Gamma(mean=1.5, scv=0.25))


def runs(net, n, **settings):
    return jax.device_get(js.measure(KEY, net, n, lanes=1, capacity=256, quantiles=False, **settings).value)


def in_service(parts_back):
    """M_t/M_t/∞: the mean number in each part of length 1, of those who came up to so many parts before."""
    found = np.zeros(4)
    for part in range(4):
        for back in range(parts_back(part) + 1):
            mean, rate = MEANS[(part - back) % 4], RATES[(part - back) % 4 // 2]
            gone = -np.expm1(-1 / mean)
            found[part] += (
                rate * mean * (mean * gone**2 * np.exp((1 - back) / mean) if back else 1 - mean * gone)
            )
    return found


def test_unlimited_servers_hold_the_closed_forms_means_from_empty():
    found = runs(varying(), 4000, horizon=4).by_part
    assert_mean(found.in_service[:, :, 0, 0], 1.5 * in_service(lambda part: part))
    assert_ratio(found.sojourn[:, :, 0], found.entered[:, :, 0], MEANS)


@pytest.mark.slow
def test_and_in_the_steady_state_with_far_too_short_a_lag():
    found = runs(varying(), 4000, lag=4, length=8).by_part
    assert_mean(found.in_service[:, :, 0, 0], 1.5 * in_service(lambda part: 100))


def test_a_service_has_the_law_of_the_part_where_it_starts():
    """All come in the first part, and the desk opens in the second."""
    found = runs(varying(servers=[0, 200, 0, 0], rates=[6, 0]), 2000, horizon=1)
    assert_ratio(found.sojourn[:, 0] - found.wait[:, 0, 0], found.started[:, 0, 0], MEANS[1])


def test_the_laws_follow_the_clock_long_after_a_horizon():
    lengths = [0.7, 2.9, 1.3, 0.41]
    net = varying(servers=[0, 1, 0, 0], rates=[6, 0], service=[js.Uniform(x, x + 1e-9) for x in lengths])
    found, ends = runs(net, 200, horizon=1), [1.0 + 1e-6]
    while len(ends) < 100:
        ends.append(ends[-1] + lengths[int(ends[-1]) % 4])
    served = np.array(ends)[np.rint(found.started[:, 0, 0]).astype(int)] - 1
    assert served.max() > 12
    np.testing.assert_allclose(found.sojourn[:, 0] - found.wait[:, 0, 0], served, atol=1e-5)


def test_a_part_factor_makes_negative_binomial_counts_in_the_parts_of_the_rates():
    net = day(demand_factor=js.Deterministic(1.0), part_factor=js.Gamma(mean=1.5, scv=0.25))
    counts = np.rint(runs(net, 4000, horizon=4).by_part.arrived[:, :, 0, 0]).reshape(-1, 2, 2).sum(axis=2)
    for seen, mean in zip(counts.T, 2 * 1.5 * RATES, strict=True):
        edges = np.arange(0, 3 * mean, mean / 3)
        assert_mean(seen[:, None] <= edges[None], stats.nbinom.cdf(edges, 4, 4 / (4 + mean)))
    assert_mean(counts.prod(axis=1), np.prod(2 * 1.5 * RATES))


def test_each_period_has_new_factors_and_the_two_are_independent():
    found = runs(varying(), 4000, horizon=8).by_part.arrived[:, :2, 0, 0].sum(axis=1) * 2
    mean = 2 * 1.5 * RATES[0]
    assert_mean((found - 2 * mean) ** 2, 2 * (mean + mean**2 * (1.1 * 1.25 - 1)))


@pytest.mark.slow
def test_finer_lists_of_servers_leave_the_arrivals_alone():
    coarse, fine = (runs(varying(servers=x), 50, horizon=12).arrived for x in (np.inf, [9] * 12))
    np.testing.assert_allclose(coarse, fine)


def test_loads_are_right_in_each_part():
    np.testing.assert_allclose(loads_of(varying()).work[:, 0, 0], 1.5 * np.repeat(RATES, 2) * MEANS)


def test_stability_goes_by_when_services_start():
    def desk(rates, servers):
        return js.ServiceNetwork(
            js.Station(arrivals=js.Poisson(rates), servers=servers, service=[0.01, 0.1]), period=200
        )

    # One server finishes 55 in a unit of time, whenever they come.
    for rates in ([0, 108], [108, 0], [54]):
        check_stable(desk(rates, 1))
        with pytest.raises(js.UnstableError, match=r"load 1\.0[45]"):
            check_stable(desk(np.multiply(rates, 1.07), 1))
    with pytest.raises(js.UnstableError):
        check_stable(desk([11, 0], [0, 1]))


@pytest.mark.parametrize("patience", [None, js.Exponential(mean=1.0)])
@pytest.mark.parametrize(
    ("changes", "named"),
    [({}, "service that changes"), ({"service": 1, "part_factor": js.Uniform(0, 2)}, "factor|demand")],
)
def test_no_exact_sampler_takes_either_as_absent(patience, changes, named):
    net = day(servers=20, rates=[2], patience=patience, **changes)
    with pytest.raises(js.ModelError, match=named):
        js.sample(KEY, net)
    with pytest.raises(js.ModelError, match=named):
        js.measure(KEY, net, method="exact-start")


FILE = """kind = "queue"
time_unit = "minutes"
period = "4 min"
part_factor = { law = "gamma", mean = 1, scv = 0.04 }
[[station]]
name = "desk"
servers = 9
service = [{ law = "exponential", mean = "30 s" }, { law = "gamma", mean = 3, scv = 2 }, { law = "exponential", mean = 0.5 }, 0]
[[class]]
name = "a"
arrivals.desk = { law = "poisson", rates = [1, 2] }
[[class]]
name = "b"
arrivals.desk = { law = "poisson", rates = [1] }
service.desk = [1, 2]
[[class]]
name = "c"
arrivals.desk = { law = "poisson", rates = [1] }
service = [4, 5]
"""  # noqa: E501


def test_files_and_paths(tmp_path):
    (tmp_path / "m.toml").write_text(FILE)
    net = js.load(tmp_path / "m.toml")

    def means(changes, kind=0):
        return loads_of(js.replace(net, changes)).services[:, kind, 0]

    assert len(net.stations[0].service.laws) == 3 and net.part_factor.variance == pytest.approx(0.04)
    assert means({"desk.service.mean": "+10%"}) == pytest.approx([0.55, 3.3, 0.55, 0])
    assert means({"desk.service.mean": "+10%", "desk.service[2].mean": 7}) == pytest.approx([0.55, 3.3, 7, 0])
    assert means({"desk.service[0].mean": 7, "desk.service.mean": "+1"}) == pytest.approx([8, 4, 1.5, 0])
    assert means({"desk.service": [SERVICES[1], "2 min"]}) == pytest.approx([3, 2])
    assert means({"b.service.mean": "-50%"}, 1) == pytest.approx([0.5, 0.5, 1, 1])
    assert means({"*.service.mean": "+100%"}, 2) == pytest.approx([8, 8, 10, 10])
    assert js.replace(net, {"part_factor.scv": 0.09}).part_factor.variance == pytest.approx(0.09)
    (found,) = parameters_of(net, "desk.service.mean")
    assert found.is_time and found.value == pytest.approx([0.5, 3, 0.5]) and "every entry" in found.meaning
    assert js.studies.check(net).rows()


@pytest.mark.parametrize(
    ("keywords", "top", "said"),
    [
        ({"service": [1, 2]}, {}, "service is a list of 2, but the model has no period"),
        ({"service": []}, {}, "empty list"),
        ({"service": [1, "long"]}, {"period": 1}, r"service\[1\] is 'long'"),
        ({"service": 1}, {"part_factor": js.Uniform(0, 2)}, "part_factor is drawn anew .* give period"),
        ({"service": 1}, {"part_factor": js.Uniform(0, 2), "period": 1}, "part_factor multiplies the rates"),
    ],
)
def test_bad_input(keywords, top, said):
    with pytest.raises(js.ModelError, match=said):
        js.ServiceNetwork(js.Station(arrivals=js.Exponential(mean=1.0), **keywords), **top)
