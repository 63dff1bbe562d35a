"""How often runs, sweeps and tracks save."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

SAVE_SECONDS = (1.0, 30.0)
"""The least and the most time between saves. A killed process loses what came after the last."""
SAVING_SHARE = 0.05
"""On slow storage, saves are spaced so that they take about this share of the client's time."""


class Throttle:
    """Says when the next save is due."""

    def __init__(self) -> None:
        self._next = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        least, most = SAVE_SECONDS
        self._next = began + max(least, min((time.monotonic() - began) / SAVING_SHARE, most))
