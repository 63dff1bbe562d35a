"""Mergeable summaries of weights, intervals and diagnostics."""
