"""The level at which an event has a chosen probability."""

from .study import threshold_for

__all__ = ["threshold_for"]
