"""Faults of a file system that pass by themselves."""

import errno
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
WAITS = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 1.0, 2.0)
"""The seconds before each new try. Together they outlast a reader or a virus scanner, and not the lock."""
_IN_USE = (errno.EACCES, errno.EBUSY, errno.EPERM)
"""What a file that another program has open gives, on Windows or on an SMB share."""


def retried(action: Callable[[], T], *, contested: bool = False) -> T:
    """NFS has a stale handle for a file that another machine replaced, until it is asked again.

    A refusal is worth another try on Windows, or where the file is ``contested``: another may have it open.
    """
    for wait in WAITS:
        try:
            return action()
        except OSError as error:
            in_use = error.errno in _IN_USE and (contested or sys.platform == "win32")
            if error.errno != errno.ESTALE and not in_use:
                raise
        time.sleep(wait)
    return action()
