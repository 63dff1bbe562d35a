"""numba's options, in one place."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numba.extending

_njit: Any = numba.njit
intrinsic: Any = numba.extending.intrinsic
"""numba's own, without the stubs that would have callers pass the typing context."""

# No "nnan" or "ninf": a path that blows up must stay visible. No "reassoc": a sum keeps its order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def _homes() -> Iterator[Path]:
    if os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(os.environ["NUMBA_CACHE_DIR"])
    yield Path(__file__).parent / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if hasattr(os, "getuid"):  # The cache holds code, so a shared folder serves only if it is ours alone.
        private = Path(tempfile.gettempdir(), f"rare_dist-{os.getuid()}")
        try:
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all the kernels' source: numba misses an edit to a callee's file."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    for home in _homes():
        folder = home / f"rare_dist-{hashlib.sha256(source).hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible."""
    folder, settings = _cache_folder(), vars(numba.config)
    previous, settings["CACHE_DIR"] = settings["CACHE_DIR"], folder or ""
    try:
        return _njit(cache=folder is not None, no_cfunc_wrapper=True, **_OPTIONS, **options)(function)
    finally:
        settings["CACHE_DIR"] = previous


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so counts no references to the arrays that threads share."""
    return kernel(function, _nrt=False)


def part(function: Callable[..., Any]) -> Any:
    """A piece of a kernel. Python cannot call it, which halves the time to compile it."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part so short that calling it would cost about as much as running it."""
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(
        function
    )
