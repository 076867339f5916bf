import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsim.core.entries import add, entry, put


@pytest.mark.parametrize("mapping", [jax.vmap, lambda f: lambda x: jax.lax.map(f, x)])
def test_an_index_out_of_range_is_clipped_alone_and_in_lanes(mapping):
    vector, indices = jnp.array([10, 20, 30]), jnp.array([-1, 1, 5], jnp.int32)
    read, written, added = mapping(lambda i: (entry(vector, i), put(vector, i, 0), add(vector, i, 1)))(
        indices
    )
    np.testing.assert_array_equal(read, vector)
    np.testing.assert_array_equal(written, (1 - np.eye(3)) * np.array(vector))
    np.testing.assert_array_equal(added, np.eye(3) + np.array(vector))
