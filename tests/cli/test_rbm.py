import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.rbm import theory

# It shares that family's programs.
pytestmark = pytest.mark.xdist_group("rbm")


@pytest.mark.parametrize("tolerance", [None, 0.1, 0])
def test_the_example_gives_the_draws_of_the_library(jaxsim, examples, tmp_path, tolerance):
    asked = [] if tolerance is None else ["--tolerance", tolerance]
    result = jaxsim("sample", examples / "rbm.toml", "-n", 6, "--json", "--out", tmp_path / "y.npz", *asked)
    draws = js.sample(jax.random.key(0), theory.symmetric(2, 0.2), 6, tolerance=tolerance)
    np.testing.assert_allclose(np.load(tmp_path / "y.npz")["workload"], draws.value.workload)
    assert result.json["error_bound"] == pytest.approx(draws.error_bound.max())
    assert result.result("workload", "west")


def test_check(jaxsim, examples):
    assert jaxsim("check", examples / "rbm.toml", "--json").json["spare_capacity"] == pytest.approx(
        [1.25, 1.25]
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("drift = [-1, -1]", "drift = [-1, 1]", 'unstable: station "west"'),
        ("-0.2", "0.2", "signs look flipped"),
        ("covariance", "covarience", "covariance"),
    ],
)
def test_bad_files(jaxsim, examples, tmp_path, old, new, words):
    path = tmp_path / "bad.toml"
    path.write_text((examples / "rbm.toml").read_text().replace(old, new))
    for command in ("check", "sample"):
        jaxsim(command, path).refused("bad.toml", words)


def test_exact_draws_need_double_precision(jaxsim, examples):
    jaxsim("sample", examples / "rbm.toml", "--tolerance", 0, "--precision", "single").refused(
        "--precision double"
    )
