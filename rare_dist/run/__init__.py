"""Runs: chunks on Dask, the stop rule, and progress."""
