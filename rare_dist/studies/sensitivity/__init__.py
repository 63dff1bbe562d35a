"""How the probability changes with each input: central differences on one set of random numbers."""

from .study import sensitivity

__all__ = ["sensitivity"]
