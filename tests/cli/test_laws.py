"""One station with each way of stating a law, against the Pollaczek–Khinchine formula or Erlang's."""

import pytest

import jaxsim as js
from jaxsim.queues import theory
from tests.checks import compiling_at_most

ARRIVALS, SERVICE = "rate = 0.5", '"exponential", mean = 1.0'


def assert_count(result, expected):
    customers = result.result("customers", "desk")
    assert abs(customers["mean"] - expected) < 5 * customers["stderr"] + 5e-4


@pytest.mark.parametrize(
    ("gap", "service", "expected"),
    [
        (125, '"lognormal", mean = 100, scv = 0.01, upper = 1e6', 2.416),
        (125, '"lognormal", mean = 100, sd = 10', 2.416),
        (2.5, '"triangular", low = 1, mode = 1.5, high = 2.5', 1.357),
        (2, '"pert", low = 0, mode = 1, high = 2', 0.5 + 0.25 * (1 + 1 / 7)),
        (2, '"weibull", shape = 0.5, scale = 0.25', 0.25 + 0.0625 * 6 / 1.5),
    ],
)
def test_mean_count(jaxsim, desk, gap, service, expected):
    model = desk(ARRIVALS, f"mean = {gap}", SERVICE, service)
    assert_count(jaxsim("sample", model, "-n", 4000, "--json"), expected)


def test_a_normal_service_needs_a_lower_end(jaxsim, desk):
    def model(more):
        return desk(ARRIVALS, "mean = 100", SERVICE, f'"normal", mean = 50, sd = 20{more}')

    jaxsim("sample", model("")).refused("low")
    net = js.load(model(", low = 0"))
    assert net.loads[0] == pytest.approx(0.5035, abs=1e-4)
    expected = theory.pollaczek_khinchine(0.01, net.services[0])
    assert_count(jaxsim("sample", model(", low = 0"), "--json"), expected)


@pytest.mark.slow
def test_a_thousand_servers(jaxsim, desk):
    model = desk(ARRIVALS, "rate = 950", "servers = 1", "servers = 1000")
    assert_count(jaxsim("sample", model, "-n", 40, "--json"), 951.3)


def test_kinds_of_law_share_a_program(jaxsim, desk):
    jaxsim("sample", desk(), "-n", 50)
    for service in (
        '"gamma", mean = 1, scv = 2',
        '"deterministic", value = 1',
        '"lognormal", mean = 1, sd = 0.3',
        '"empirical", values = [0.5, 1, 2], weights = [3, 2, 1]',
        '"beta", a = 2, b = 3',
        '"hyperexponential", mean = 1, scv = 3',
    ):
        with compiling_at_most(0):
            assert jaxsim("sample", desk(SERVICE, service), "-n", 50).code == 0
