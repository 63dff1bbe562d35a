"""The ``rare-dist`` command and its job files."""

from .commands import main

__all__ = ["main"]
