"""Maximum likelihood for a model's parameters."""

from .fitting import fit

__all__ = ["fit"]
