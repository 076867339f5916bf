"""Running a network: the next event, what it decides, the state after it, and its record."""
