"""Observations, and the readers of the files that hold them."""

from .observations import as_observations as as_observations
