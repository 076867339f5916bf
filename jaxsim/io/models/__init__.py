"""Model files. `kinds/` says how to add a kind."""
