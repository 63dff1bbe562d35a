"""Keeps a Ctrl-C that Python would drop."""

import sys
import threading
from typing import Any


class LostInterrupts:
    """Python only prints an exception that lands in a finaliser or a callback of the garbage collector.

    A Dask client spends much of its time in both, so a run would go on after Ctrl-C, or SLURM's notice.
    """

    def __init__(self) -> None:
        self._lost: BaseException | None = None
        self._usual = sys.unraisablehook
        if threading.current_thread() is threading.main_thread():  # No other gets signals.
            sys.unraisablehook = self._keep

    def raise_any(self) -> None:
        lost, self._lost = self._lost, None
        if lost is not None:
            raise lost

    def close(self) -> None:
        if sys.unraisablehook == self._keep:
            sys.unraisablehook = self._usual

    def _keep(self, report: Any) -> None:
        if isinstance(report.exc_value, KeyboardInterrupt | SystemExit):
            self._lost = report.exc_value
        else:
            self._usual(report)
