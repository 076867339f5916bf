"""Time and memory as a model or a file grows."""
