import csv

import numpy as np
import pytest

import jaxsim as js
from jaxsim.studies.settings import read_settings
from jaxsim.studies.targets import Target
from tests.checks import ALPHA


@pytest.mark.slow
def test_the_fewest_servers_for_a_target_agree_with_erlangs_formula(jaxsim, desk):
    # With 2 servers 84% wait under 1, and with 3 servers 98%.
    model = desk("0.5", "1.1")
    found = jaxsim(
        "sweep", model, "desk.servers", "1:3", "--target", "95% wait under 1", "-n", 3000,
        "--level", 1 - ALPHA, "--json"
    ).json  # fmt: skip
    assert [(one["status"], one["meets"]) for one in found["settings"]] == [
        ("unstable", None),
        ("ok", "no"),
        ("ok", "yes"),
    ]
    assert found["smallest"] == 3
    achieved = found["settings"][1]["results"][0]["achieved"]
    assert achieved["low"] < 1 - 2 * 0.55**2 / 1.55 * np.exp(-0.9) < achieved["high"]


def test_a_sweep_marks_what_it_cannot_draw_and_writes_its_table_and_plot(jaxsim, line, tmp_path):
    out, plot = tmp_path / "a.csv", tmp_path / "a.png"
    run = jaxsim(
        "sweep", line('"edge"', '"=e.1"', "{ edge", '{ "=e.1"'), "=E.1.service_rate", "0,1,1.0000001,2,5",
        "--target", "mean workload at =e.1 under 0.5", "--out", out, "--plot", plot,
    )  # fmt: skip
    assert run.out.endswith('meets "mean workload at =e.1 under 0.5" is 5.\n')
    with open(out, newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["invalid", "unstable", "hopeless", "ok", "ok"]
    assert rows[3]["'=E.1.service_rate"] == "2"
    for row, mean in zip(rows[3:], (1, 0.25), strict=True):
        assert abs(float(row["mean"]) - mean) < 5 * float(row["stderr"])
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_setting_on_the_boundary_is_too_close_to_call(jaxsim, line):
    run = jaxsim(
        "sweep",
        line(),
        "input.rate",
        "0.5,1,1.3",
        "--target",
        "mean workload at edge < 1",
        "--level",
        1 - ALPHA,
    )
    assert "is 0.5, and the largest is 0.5" in run.out and "Too close to call: 1." in run.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cor.service_rate", "1:3"], 'Did you mean "core"'),
        (["core.servicerate", "1:3"], 'Did you mean "service_rate"'),
        (["core", "1:3"], "not one number"),
        (["service_rate", "1:3"], "core"),
        (["core.service_rate", "3:1"], "give a list"),
        (["core.service_rate", "0.1:0.5"], "first:last:step"),
        (["core.service_rate", "nan"], "give a list"),
        (["core.service_rate", "1:1e20"], "limit"),
        (["core.service_rate", "0.5,1"], "overloaded"),
        (["core.service_rate", "2", "--target", "fast"], "95% wait under 2"),
        (["core.service_rate", "2", "--target", "100% workload under 2"], "below 100%"),
        (["core.service_rate", "2", "--target", "95% wait under 2"], 'no quantity "wait"'),
    ],
)
def test_a_bad_sweep_exits_2(jaxsim, line, arguments, words):
    jaxsim("sweep", line(), *arguments).refused(words)


def test_ranges_land_on_their_decimals():
    assert read_settings("0.1:0.5:0.1") == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert read_settings("8, 1..3,2") == [1, 2, 3, 8]


@pytest.mark.parametrize(
    ("parameter", "value", "loads"),
    [
        ("reception.servers", 2, [0.25, 2 / 3, 0.375]),
        ("station[1].service.mean", 8, [0.5, 1 / 3, 0.375]),
        ("Reception.arrivals.rate", 0.0625, [0.25, 1 / 3, 0.1875]),
        ("lab.service.rate", 0.1, [0.5, 2 / 3, 0.25]),
        ("lab.route.doctor", 0, [0.5, 0.6, 0.3375]),
    ],
)
def test_a_path_reaches_its_parameter(examples, parameter, value, loads):
    changed = js.replace(js.load(examples / "clinic.toml"), {parameter: value})
    np.testing.assert_allclose(changed.loads, loads)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("95% wait under 2", ("wait", 0.95, 2, True)),
        ("99.5 % of Sojourn within 0:01:30", ("sojourn", 0.995, 1.5, False)),
        ("median customers at front desk<=4", ("customers at front desk", 0.5, 4, False)),
        ("mean wait below 0.5", ("wait", None, 0.5, True)),
        ("80% wait under 1m 30s", ("wait", 0.8, 1.5, True)),
    ],
)
def test_targets_read_as_said(text, meaning):
    assert Target.read(text, "minutes")[1:5] == meaning
