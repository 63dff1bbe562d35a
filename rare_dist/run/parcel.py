"""What travels to a worker, packed so that one without this package can still say what is wrong.

Dask sees only bytes and a function that is pickled by value, so the scheduler needs no copy of the package.
"""

import pickle
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from .. import __version__

Reply = tuple[float, bytes] | str
"""A task's seconds and its pickled value, or why the worker cannot run it."""

_unpacked: dict[int, Any] = {}


def pack(function: Callable[[Any, Any], Any], shared: Any) -> Callable[[bytes], Reply]:
    """The thing to scatter. Calling it with a pickled item runs one task."""

    def enter(version: str, contents: Any, item: bytes) -> Any:  # It must use none of this module's names.
        import importlib
        import socket

        try:
            found = getattr(importlib.import_module("rare_dist"), "__version__", "of no known version")
            if found == version:
                return importlib.import_module("rare_dist.run.parcel").run(contents, item)
            fault = f"has rare_dist {found}, but this process has {version}"
        except ImportError as error:
            fault = f"cannot import what the run needs ({error})"
        return (
            f"A worker on {socket.gethostname()} {fault}. Install rare_dist {version}, and any module that "
            "the model uses, in every worker's environment, and restart the workers."
        )

    return partial(enter, __version__, np.frombuffer(cloudpickle.dumps((function, shared)), np.uint8))


def run(contents: np.ndarray, item: bytes) -> Reply:
    """Run a task. The contents are unpickled once, and freed when the worker drops them."""
    key = id(contents)
    if key not in _unpacked:
        _unpacked[key] = pickle.loads(contents.data)
        weakref.finalize(contents, _unpacked.pop, key, None)
    function, shared = _unpacked[key]
    began = time.perf_counter()
    value = function(shared, pickle.loads(item))
    return time.perf_counter() - began, cloudpickle.dumps(value)
