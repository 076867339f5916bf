import numpy as np
import pytest


def test_check_prints_each_load_and_the_verdict(jaxsim, examples):
    run = jaxsim("check", examples / "clinic.toml")
    assert (run.code, run.err) == (0, "")
    rows = [line.split() for line in run.out.splitlines()]
    assert [(row[0], row[-1]) for row in rows[1:4]] == [
        ("reception", "0.5"),
        ("doctor", "0.6667"),
        ("lab", "0.375"),
    ]
    assert run.out.endswith("The model is stable.\n")


def test_an_overloaded_model_shows_its_loads_and_exits_2(jaxsim, line):
    run = jaxsim("check", line("1.5", "0.8"))
    run.refused('"core" is overloaded')
    assert "1.25" in run.out


def test_a_law_that_cannot_be_sampled_is_named(jaxsim, desk):
    jaxsim("check", desk('"exponential", mean = 1.0', '"pareto", index = 3, scale = 1')).refused(
        '"desk"', "upper"
    )


def test_the_fleet_is_stable_with_its_data(jaxsim, examples):
    tokens = np.loadtxt(examples / "requests.csv", delimiter=",", skiprows=1, usecols=1)
    found = jaxsim("check", examples / "fleet.toml", "--json").json
    assert found["ok"] and found["load"] == pytest.approx(5 * tokens.mean() / 0.95 / np.array([1600, 1400]))


@pytest.mark.parametrize("growth", [1, 3])
def test_check_warns_when_the_arrival_rate_drifts(jaxsim, desk, tmp_path, growth):
    gaps = np.random.default_rng(0).exponential(9000, 2000) / np.linspace(1, growth, 2000)
    stamps = np.datetime64("2024-03-01T08:00:00.000") + np.cumsum(gaps).astype("timedelta64[ms]")
    (tmp_path / "log.csv").write_text("\n".join(["at", *map(str, stamps)]))
    model = desk(
        '"exponential", rate = 0.5', '"empirical", file = "log.csv"', "kind", 'time_unit = "s"\nkind'
    )
    run = jaxsim("check", model)
    assert run.code == 0
    assert ("Warning" in run.err and "drifts" in run.err) if growth > 1 else not run.err


@pytest.mark.parametrize(
    "command", ["sample", "measure", "check", "sweep", "fit", "staff", "rare", "calibrate"]
)
def test_a_missing_argument_is_named(jaxsim, command):
    jaxsim(command).refused("Missing argument")
