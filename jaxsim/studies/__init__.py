"""Studies: questions about a model that take many runs, or a log, to answer."""
