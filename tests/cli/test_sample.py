import csv
import json
import re
import sys

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.studies.sampling import quantities
from jaxsim.studies.views import view_of
from tests.checks import ALPHA

SURE = ("--level", 1 - ALPHA)


def covers(interval, value):
    return interval["low"] <= value <= interval["high"]


def test_a_fluid_line_has_its_known_means_quantiles_and_atoms(jaxsim, line):
    run = jaxsim("sample", line(), "-n", 40_000, "--json", *SURE)
    edge, core = run.result("workload", "edge"), run.result("workload", "core")
    assert covers(edge, 1) and covers(core, 1) and edge["high"] - edge["low"] < 0.1
    assert covers(edge["quantiles"]["0.95"], 2 * np.log(10))
    assert covers(edge["empty"], 1 / 2) and covers(core["empty"], 1 / 3)
    assert (edge["load"], run.json["n"], run.json["format_version"]) == (0.5, 40_000, 1)


@pytest.mark.slow
def test_a_queue_at_load_095_has_19_customers_and_its_known_trip(jaxsim, desk):
    run = jaxsim("sample", desk("0.5", "0.95"), "-n", 1500, "--json", *SURE)
    count, sojourn = run.result("customers", "desk"), run.result("sojourn")
    assert covers(count, 19) and covers(count["all_busy"], 0.95) and count["high"] - count["low"] < 6
    assert covers(run.result("wait"), 19) and covers(sojourn["quantiles"]["0.5"], 20 * np.log(2))


def test_the_table_shows_the_same_numbers_as_the_json(jaxsim, desk):
    table, run = jaxsim("sample", desk(), "-n", 500), jaxsim("sample", desk(), "-n", 500, "--json")
    assert (table.code, table.err) == (0, "")
    rows = {cells[0]: cells[1:] for cells in (re.split(r"\s{2,}", row) for row in table.out.splitlines())}
    count = dict(zip(rows["station"], rows["desk"], strict=True))
    expected = run.result("customers", "desk")
    assert float(count["mean"]) == pytest.approx(expected["mean"], abs=0.005)
    assert float(count["all busy"]) == expected["all_busy"]["value"]
    assert (count["load"], float(count["95%"])) == ("0.5", expected["quantiles"]["0.95"]["value"])
    assert float(rows["sojourn"][0]) == pytest.approx(run.result("sojourn")["mean"], abs=0.005)


def test_stored_draws_are_the_librarys_draws(jaxsim, line, tmp_path):
    for name in ("a.npz", "a.CSV"):
        assert jaxsim("sample", line(), "-n", 700, "--seed", 5, "--out", tmp_path / name).code == 0
    expected = js.sample(jax.random.key(5), js.load(line()), 700).value.workload
    with np.load(tmp_path / "a.npz") as stored:
        np.testing.assert_array_equal(stored["workload"], expected)
        assert stored["format_version"] == 1 and json.loads(str(stored["run"]))["names"] == ["edge", "core"]
    with open(tmp_path / "a.CSV", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["workload[core]"]) for row in rows] == expected[:, 1].tolist()
    assert rows[-1]["format_version"] == "1"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.CSV", "a.npz", "line.toml"]


@pytest.mark.parametrize(("precision", "dtype"), [("single", np.float32), ("double", np.float64)])
def test_every_bit_of_the_seed_counts_in_either_precision(jaxsim, line, tmp_path, precision, dtype):
    def draws(seed):
        jaxsim(
            "sample", line(), "-n", 20, "--seed", seed, "--precision", precision, "--out", tmp_path / "a.npz"
        )
        with np.load(tmp_path / "a.npz") as stored:
            assert stored["workload"].dtype == dtype
            return stored["workload"].tobytes()

    assert len({draws(seed) for seed in (0, 0, 2**32, 2**64 - 1)}) == 3


@pytest.mark.parametrize(("within", "half_width"), [("0.03", 0.03), ("2%", 0.02)])
def test_a_target_precision_is_met_by_a_run_of_fixed_length(jaxsim, line, within, half_width):
    run = jaxsim("sample", line(), "--within", within, "--of", "Workload at EDGE", "--json")
    edge = run.result("workload", "edge")
    assert 0.6 * half_width < edge["high"] - edge["mean"] < 1.3 * half_width
    assert f"{run.json['n']:,} draws" in run.err
    assert jaxsim("sample", line(), "-n", run.json["n"], "--json").json == run.json


def test_unfinished_draws_exit_3_and_leave_the_output_alone(jaxsim, line, tmp_path):
    (out := tmp_path / "a.csv").write_text("old")
    run = jaxsim("sample", line(), "--max-steps", 2, "--out", out)
    assert (run.code, run.out, out.read_text()) == (3, "", "old")
    assert "--max-steps" in run.err


def test_progress_shows_on_a_terminal(jaxsim, line, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    run = jaxsim("sample", line(), "-n", 3000, "--json")
    assert "3000/3000" in run.err and run.json["n"] == 3000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["-n", 1], "from 2 to 100,000,000"),
        (["-n", 10**9], "from 2 to 100,000,000"),
        (["-n", "many"], "integer"),
        (["-n", 5, "--within", "1%"], "keep one"),
        (["--within", "-1"], "above 0"),
        (["--within", "1e-6"], "the limit is"),
        (["--within", "1%", "--of", "workloda"], 'Did you mean "workload"'),
        (["--seed", -1], "--seed is -1"),
        (["--level", 95], "between 0 and 1"),
        (["--max-steps", 0], "--max-steps"),
        (["--precision", "half"], "double"),
        (["--tolerance", 0.1], "does not apply"),
        (["--out", "a.xlsx"], ".csv or .npz"),
        (["--out", "nowhere/a.csv"], "no folder nowhere"),
        (["--report", "a.pdf"], ".html"),
        (["--sede", 1], "--seed"),
    ],
)
def test_a_bad_option_exits_2(jaxsim, line, options, words):
    jaxsim("sample", line(), *options).refused(words)


def test_too_many_numbers_are_refused(jaxsim, line):
    jaxsim("sample", line(), "-n", 100_000_000, "--max-steps", 10**6).refused("limit of 400,000,000 numbers")


def test_a_model_that_cannot_be_drawn_exits_2(jaxsim, line, desk):
    jaxsim("sample", "none.toml").refused("There is no file none.toml")
    jaxsim("sample", line("1.5", "0.9")).refused('line.toml: station "core" is overloaded', "above 1")
    jaxsim("sample", desk("0.5", "2.5")).refused('desk.toml: station "desk" is overloaded', "3 servers")
    jaxsim("sample", line("1.5", "1.0000001")).refused("predicted", "--max-steps")
    jaxsim("sample", desk("0.5", "0.9999999")).refused("predicted", "--max-steps")
    jaxsim("sample", line('"exponential", mean = 1.0', '"pareto", index = 3, scale = 0.5')).refused(
        '"edge"', "upper"
    )


def test_the_output_may_not_replace_the_models_data(jaxsim, line, tmp_path):
    (data := tmp_path / "jobs.csv").write_text("1\n")
    model = line('"exponential"', '"empirical", file = "jobs.csv"')
    jaxsim("sample", model, "--out", data).refused("holds the model or its data")


def test_the_wait_at_a_station_is_of_its_visitors(examples):
    view = view_of(js.load(examples / "clinic.toml"))
    waits, visits = np.array([[1.0, 4, 0], [2, 0, 0], [0, 2, 7]]), np.array([[1, 1, 0], [1, 0, 0], [1, 2, 1]])
    fields = {"station_wait": waits, "visits": visits, "wait": waits.sum(axis=1), "sojourn": np.ones(3)}
    means = {one.figure.label: one.values.mean() for one in quantities(view, fields)}
    assert means == {"wait at reception": 1, "wait at doctor": 3, "wait": 16 / 3, "sojourn": 1}


def test_a_network_that_nobody_enters_is_empty(jaxsim, desk):
    (result,) = jaxsim("sample", desk("0.5", "0"), "-n", 10, "--json").json["results"]
    assert result["high"] == 0


@pytest.mark.parametrize("title", ['""', '" \\t"'])
def test_a_blank_title_is_no_title(jaxsim, line, tmp_path, title):
    model, page = line("kind =", f"title = {title}\nkind ="), tmp_path / "a.html"
    assert jaxsim("sample", model, "-n", 100, "--report", page).out.startswith("line.toml: 100 ")
    assert "<title>line.toml</title>" in page.read_text() and "<h1>line.toml</h1>" in page.read_text()
