"""Kernels that build proposals or resample weights, and move no paths."""
