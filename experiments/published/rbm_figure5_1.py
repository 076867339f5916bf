"""Figure 5.1 of Chen's thesis, a reflected path within 0.01, and the same model's stationary density."""

import jax
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import jaxsim as js
from experiments import IMAGES
from jaxsim.rbm.theory import symmetric

MODEL = symmetric(2, 0.2, -0.2)
DRAWS = 20_000


def path_figure() -> Figure:
    path = js.sample_path(jax.random.key(0), MODEL, horizon=1, tolerance=0.01).value
    times, values = np.asarray(path.times)[::256], np.asarray(path.values)[::256]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    in_time, in_plane = figure.subplots(1, 2, width_ratios=[2, 1])
    for station, column in enumerate(values.T):
        in_time.plot(times, column, linewidth=0.7, label=f"station {station}")
    in_time.set(xlabel="time", ylabel="workload", xlim=(0, 1), ylim=(0, None))
    in_time.legend(frameon=False)
    in_plane.plot(*values.T, linewidth=0.3, color="0.25")
    in_plane.set(xlabel="station 0", ylabel="station 1", xlim=(0, None), ylim=(0, None))
    return figure


def density_figure() -> Figure:
    workload = np.asarray(js.sample(jax.random.key(0), MODEL, DRAWS, tolerance=0.1).value.workload)
    edges = np.linspace(0, 1.5, 16)
    density = np.histogram2d(*workload.T, bins=edges)[0] / (DRAWS * edges[1] ** 2)
    figure = Figure(figsize=(4.8, 3.8), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.pcolormesh(edges, edges, density.T, norm=LogNorm()), label="density")
    axes.set(xlabel="station 0", ylabel="station 1", aspect="equal")
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    IMAGES.mkdir(parents=True, exist_ok=True)
    path_figure().savefig(IMAGES / "rbm-path.png", dpi=110)
    density_figure().savefig(IMAGES / "rbm-density.png", dpi=110)
