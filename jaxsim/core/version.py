"""The version, where the files that record it can import it."""

VERSION = "0.3.0"
