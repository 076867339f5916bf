"""Table 5.1 of Chen's thesis: the stationary mean of eight symmetric stations, by `multilevel`."""

import jax
import jax.numpy as jnp

import jaxsim as js
from jaxsim.rbm.theory import symmetric, symmetric_mean

# For each correlation, the thesis's estimate and its standard deviation.
PUBLISHED = {
    0: (0.179, 0.044),
    0.2: (0.241, 0.061),
    0.9: (0.470, 0.042),
    -0.05: (0.167, 0.043),
    -0.1: (0.146, 0.04),
}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print("| Correlation | jaxsim | Published (standard deviation) | True |\n|---|---|---|---|")
    for number, (correlation, (published, deviation)) in enumerate(PUBLISHED.items()):
        result = js.multilevel(jax.random.key(number), symmetric(8, 0.1, correlation), jnp.mean, rmse=0.01)
        ours, known = (
            f"{result.mean:.3f} ± {result.high - result.mean:.3f}",
            symmetric_mean(8, 0.1, correlation),
        )
        print(f"| {correlation:g} | {ours} | {published:.3f} ({deviation:.3f}) | {known:.3f} |")
