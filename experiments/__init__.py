"""Benchmarks and published tables. Run one from the checkout, as in `python -m experiments.scale.queues`."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
