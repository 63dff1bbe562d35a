"""A track goes where the model was not tried when it was compiled, so it is tried again at every row."""

import numpy as np

from ..compiler.dynamics import Dynamics


class Rechecked:
    """Holds the way of compiling that has been right so far, so that a change of way is made only once."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics

    def at(self, states: np.ndarray, start: float, end: float) -> Dynamics:
        """The model, if its inputs last, with code that is right at the first of ``states``."""
        self._dynamics.check_inputs(start, end)
        self._dynamics = self._dynamics.checked_at(states[:1], np.array([(start + end) / 2]))
        return self._dynamics
