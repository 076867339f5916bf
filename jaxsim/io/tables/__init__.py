"""Columns of data, from text, workbooks, Parquet files and frames.

Polars is imported where it is used, so that a command with no data starts without it.
"""
