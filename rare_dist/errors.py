"""The errors and warnings that the package raises on purpose."""


class RareDistError(Exception):
    """Base of the package's errors. The message names the cause and what to do."""


class InputError(RareDistError, ValueError):
    """An argument, a model or a file cannot be used as given."""


class StoreError(RareDistError, ValueError):
    """A store is missing, damaged, in use, not writable, or holds another run."""


class RunError(RareDistError, RuntimeError):
    """The cluster could not carry out the run."""


class ReliabilityWarning(UserWarning):
    """A result's interval cannot be trusted, or is wider than was asked for."""


class ModelWarning(UserWarning):
    """The observations contradict the model, or cannot tell its parameters apart."""


class CompilationWarning(UserWarning):
    """A model runs as interpreted Python."""
