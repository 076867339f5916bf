"""From a `Log` to its demand, services and patience. `fitting.py` is the way in."""
