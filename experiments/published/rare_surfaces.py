"""The overflow and ruin surfaces of Section 2.4 of Chen's thesis beside its formulas, and their pictures."""

import functools
from typing import Any

import jax
import numpy as np

import jaxsim as js
from experiments import IMAGES
from jaxsim.report import plots
from jaxsim.report.layout import Plot
from jaxsim.report.rarities import path_plot

QUEUE = js.InfiniteServer(js.Exponential(1.0), js.Uniform(0, 1))
BENEFIT = 1.5
PUBLISHED_MULTIPLIER = 2.251
T, Y = np.meshgrid(np.linspace(0, 1, 41), np.linspace(0, 1, 41))


def staying(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The integral of the uniform law's tail."""
    low, high = np.minimum(low, 1), np.minimum(high, 1)
    return (high - low) * (1 - (high + low) / 2)


def published_overflow() -> np.ndarray:
    """Example 1, where those who stay until time 1 are four times as many as usual."""
    return np.where(T + Y <= 1, staying(Y, Y + T) + 3 * staying(1 - T, 1 + 0 * T), 4 * staying(Y, Y + T))


def published_ruin(mu: float) -> np.ndarray:
    """Example 2."""
    deaths = np.exp(mu * BENEFIT) * (np.exp(-mu * Y) * -np.expm1(-mu * T) - np.exp(-mu) * np.expm1(mu * T))
    early = (deaths + np.exp(-mu) * (mu * T * np.exp(mu * T) - np.expm1(mu * T))) / mu**2
    left = mu * (1 - Y)
    return np.where(
        T + Y <= 1, early, np.exp(-mu * (2 - T - Y)) * (left * np.exp(left) - np.expm1(left)) / mu**2
    )


def draw_surfaces(surfaces: dict[str, np.ndarray], *panels: Any) -> None:
    for (title, surface), axes in zip(surfaces.items(), panels, strict=True):
        axes.figure.colorbar(axes.contourf(T, Y, np.maximum(surface, 0), levels=10, cmap="Blues"))
        axes.set(title=title, xlabel="time t", ylabel="service left y")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    overflow = js.most_likely_path(QUEUE, js.Overflow(2, 1))
    ruin = js.most_likely_path(QUEUE, js.Ruin(10, 1, BENEFIT, 1))
    surfaces = {"Usual": overflow.typical(T, Y), "Overflow to 2": overflow(T, Y), "Ruin at 10": ruin(T, Y)}
    print("| Example | Published multiplier | Ours | Decay rate | Largest gap from the published surface |")
    print("|---|---|---|---|---|")
    gap = np.abs(surfaces["Overflow to 2"] - published_overflow()).max()
    print(f"| Overflow | log 4 | {overflow.tilt:.6f} | {overflow.decay_rate:.6f} | {gap:.0e} |")
    ours, theirs = (
        np.abs(surfaces["Ruin at 10"] - published_ruin(mu)).max() for mu in (ruin.tilt, PUBLISHED_MULTIPLIER)
    )
    print(
        f"| Ruin | {PUBLISHED_MULTIPLIER} | {ruin.tilt:.6f} | {ruin.decay_rate:.6f} "
        f"| {ours:.0e} with our multiplier, {theirs:.2g} with the published one |"
    )
    IMAGES.mkdir(parents=True, exist_ok=True)
    (IMAGES / "surfaces.png").write_bytes(
        plots.render(Plot("", functools.partial(draw_surfaces, surfaces), 3, 2.7), "png")
    )
    busy = js.most_likely_path(
        js.InfiniteServer(js.Exponential(46.0), js.Exponential(1.0)), js.Overflow(110, 5)
    )
    (IMAGES / "overflow.png").write_bytes(plots.render(path_plot(busy), "png"))
