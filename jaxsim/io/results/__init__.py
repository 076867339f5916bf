"""Results as files and frames."""
