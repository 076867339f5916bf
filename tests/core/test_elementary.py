import jax.numpy as jnp
import numpy as np

from jaxsim.core import elementary


def test_circle_is_right_to_rounding():
    turns = np.linspace(0, 1, 10_001)
    expected = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    np.testing.assert_allclose(elementary.on_circle(jnp.asarray(turns)), expected, rtol=0, atol=2e-15)
