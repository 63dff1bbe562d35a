"""What travels to a worker, packed so that one without this package can still say what is wrong.

Dask sees only bytes and a function that is pickled by value, so the scheduler needs no copy of the package.
"""

import hashlib
import pickle
import threading
import time
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from .. import __version__

Reply = tuple[float, bytes] | str
"""A task's seconds and its pickled value, or why the worker cannot run it."""

_unpacked: dict[int, Any] = {}
_unpacking = threading.Lock()


def _source_digest() -> str:
    """Of the numerical code. Installs from two commits share a version, and may not share digits."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for part in ("problem", "compiler", "kernels", "proposals", "stats"):
        for path in sorted((package / part).rglob("[a-z]*.py"), key=lambda path: path.as_posix()):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


BUILD = _source_digest()


def pack(function: Callable[[Any, Any], Any], shared: Any) -> Callable[[bytes], Reply]:
    """The thing to scatter. Calling it with a pickled item runs one task."""

    def enter(version: str, build: str, contents: Any, item: bytes) -> Any:
        """It must use none of this module's names."""
        import importlib
        import socket

        try:
            found = getattr(importlib.import_module("rare_dist"), "__version__", "of no known version")
            fault = f"has rare_dist {found}, but this process has {version}"
            if found == version:
                here = importlib.import_module("rare_dist.execution.parcel")
                if build == here.BUILD:
                    return here.run(contents, item)
                fault = (
                    f"has rare_dist {found} from other source code than this process, such as another commit"
                )
        except ImportError as error:
            fault = f"cannot import what the run needs ({error})"
        return (
            f"A worker on {socket.gethostname()} {fault}. Install the same rare_dist {version}, and any "
            "module that the model uses, in every worker's environment, and restart the workers."
        )

    contents = np.frombuffer(cloudpickle.dumps((function, shared)), np.uint8)
    return partial(enter, __version__, BUILD, contents)


def run(contents: np.ndarray, item: bytes) -> Reply:
    """Run a task. The contents are unpickled once, and freed when the worker drops them."""
    key = id(contents)
    with _unpacking:
        if key not in _unpacked:
            _unpacked[key] = pickle.loads(contents.data)
            weakref.finalize(contents, _unpacked.pop, key, None)
    function, shared = _unpacked[key]
    began = time.perf_counter()
    value = function(shared, pickle.loads(item))
    return time.perf_counter() - began, cloudpickle.dumps(value)
