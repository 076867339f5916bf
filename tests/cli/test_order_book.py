import jax
import numpy as np
import pandas as pd
import pytest

import jaxsim as js

DIFFUSION = 'kind = "spread-diffusion"\ndrift = 1\nvariance = 1\njump_rate = 2\n'


@pytest.fixture
def written(tmp_path):
    def write(text, name="model.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def with_cutoff(cutoff):
    return DIFFUSION + f"jump = {{ exponent = 2, offset = 1, cutoff = {cutoff} }}"


def test_the_stationary_spread(jaxsim, examples):
    found = jaxsim("sample", examples / "spread-diffusion.toml", "--json").result("spread")
    assert abs(found["mean"] - 0.4776) < 5.1 * found["stderr"] < 0.03


@pytest.mark.parametrize(("cutoff", "words"), [(1, "mean is infinite"), (0.9, "variance is infinite")])
def test_no_interval_for_a_mean_that_has_none(jaxsim, written, cutoff, words):
    path = written(with_cutoff(cutoff))
    out = jaxsim("sample", path, "-n", 500).out
    assert words in out and "median" in out and "95% interval" not in out
    assert jaxsim("check", path, "--json").json["finite_variance"] is False


def test_an_unstable_spread_is_refused(jaxsim, written):
    for command in ("sample", "check"):
        jaxsim(command, written(with_cutoff(3))).refused("model.toml", "no stationary law", "cutoff")


@pytest.mark.parametrize("name", ["order-book", "quote-process"])
def test_paths_are_stored_and_summarised(jaxsim, examples, tmp_path, name):
    path, out = examples / f"{name}.toml", tmp_path / "paths.npz"
    found = jaxsim("sample", path, "-n", 50, "--json", "--out", out).result("spread")
    expected = js.sample_path(jax.random.key(0), js.load(path), 50, horizon=10).value
    np.testing.assert_array_equal(np.load(out)["values"], expected.values)
    assert found["mean"] == pytest.approx(np.diff(expected(10.0)).mean())


def test_the_other_forms_of_the_files(written):
    scaled = "market_rate = 1\nbias = 0.25\nmove_size = 1\n"
    assert js.load(written('kind = "spread-diffusion"\n' + scaled)).variance == pytest.approx(4 / 3)
    assert js.load(written('kind = "quote-process"\nscale = 400\n' + scaled)).market_rate == 400
    book = "[book]\nlimit_rate = 9\nmarket_rate = 1\nplacement = [0.5, 0.5]\npatience = 2"
    assert js.load(written('kind = "quote-process"\n' + book)).moves == pytest.approx([0.75, 0.25, 0])
    with pytest.raises(js.ModelError, match="jump.*cutof.*cutoff"):
        js.load(written(with_cutoff(1).replace("cutoff", "cutof")))


def test_calibration_writes_a_model_file(jaxsim, examples, tmp_path):
    result = jaxsim("calibrate", examples / "quotes.csv", "--json", "--out", tmp_path / "fit.toml").json
    model = js.load(tmp_path / "fit.toml")
    assert abs(model.variance - 1e-4) < 5.1 * result["estimates"]["variance"]["stderr"] < 2e-5
    assert result["estimates"]["cutoff"]["mean"] == model.jump.cutoff
    assert result["tail_exponent"] == model.tail_exponent and result["finite_mean"] is True


def test_calibration_of_stamped_quotes_with_a_crossed_row(jaxsim, examples, written):
    table = np.loadtxt(examples / "quotes.csv", delimiter=",", skiprows=1)
    table[5, 1] += 1
    stamps = np.datetime64("2024-03-01T09:30") + (table[:, 0] * 1000).astype("timedelta64[ms]")
    lines = (
        f"{stamp};{bid};{ask}".replace(".", ",") for stamp, (_, bid, ask) in zip(stamps, table, strict=True)
    )
    path = written("\n".join(["When;Bid;Offer", *lines]), "quotes.csv")
    arguments = "calibrate", path, "--time", "when", "--ask", "offer", "--time-unit", "minutes", "--cutoff", 1
    jaxsim(*arguments).refused("row 7", "crossed", "--drop-crossed")
    result = jaxsim(*arguments, "--drop-crossed")
    assert "rows: 7." in result.err and "times in minutes" in result.out and "mean is infinite" in result.out
    (variance,) = (float(line.split()[1]) for line in result.out.splitlines() if line.startswith("variance"))
    assert variance == pytest.approx(60e-4, rel=0.12)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,1,2\n2,1,2\n1,1,2", ("row 4", "earlier", "sort")),
        ("0,1,2\n1,,2", ("row 3", "empty cell")),
        ("0,1,2\n1,1,2", ("quotes.csv", "at least 100")),
        ("45000.1,1,2\n45000.2,1,2", ("row 2", '--unit "days"')),
    ],
)
def test_bad_quotes(jaxsim, written, rows, words):
    jaxsim("calibrate", written("time,bid,ask\n" + rows, "quotes.csv")).refused(*words)


def test_a_frame_of_quotes_is_calibrated_as_its_file_is(jaxsim, examples):
    found = js.studies.calibrate(pd.read_csv(examples / "quotes.csv"))
    assert found.as_json() == jaxsim("calibrate", examples / "quotes.csv", "--json").json
    assert js.to_frame(found)["parameter"][0] == "drift" and "standard error" in repr(found)
