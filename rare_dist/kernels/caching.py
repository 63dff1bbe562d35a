"""Where compiled kernels are kept.

numba misses an edit to a callee's file or to a constant, and takes no lock, so that two kinds of processor
can swap their code. A kernel's folder is therefore named after its processor and all that it can include.
"""

import ast
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba

from ..compiler.numba_internals import processor

# Parsing whole files would slow every start. A kernel sees only what its module imports at the top level.
_IMPORT = re.compile(r"^(?:from [\w.]+ import (?:\([^)]*\)|.*)|import .*)", re.MULTILINE)


@cache
def cache_folder(module: str) -> str | None:
    """A writable folder for the kernels of that module, which is being imported. None if there is none."""
    digest = hashlib.sha256(repr(sorted(_included(module).items())).encode()).hexdigest()
    for home in _homes():
        folder = home / f"rare_dist-{_machine()}" / f"{module.rpartition('.')[2]}-{digest[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _machine() -> str:
    name, features = processor()
    digest = hashlib.sha256(f"{name} {features} {numba.__version__}".encode()).hexdigest()
    return re.sub(r"[^\w-]", "_", f"{name}-{digest[:8]}")


def _included(module: str) -> dict[str, str]:
    """The source of the module and of all that it imports from its package. Of a constant, just the value."""
    ours, found, todo = {module.partition(".")[0], __name__.partition(".")[0]}, {}, [module]
    while todo:
        if (name := todo.pop()) in found:
            continue
        found[name], imports = _read(name)
        for origin, member in imports:
            if origin.partition(".")[0] not in ours:
                continue
            value = vars(sys.modules[origin]).get(member, ...) if origin in sys.modules else ...
            if _is_constant(value):
                found[f"{origin}:{member}"] = repr(value)
            else:
                todo.append(f"{origin}.{member}" if f"{origin}.{member}" in sys.modules else origin)
    return found


@cache
def _read(name: str) -> tuple[str, list[tuple[str, str]]]:
    """A digest of a loaded module's source, and its imports as pairs of a module and a name in it."""
    module = sys.modules.get(name)
    if module is None or not (file := getattr(module, "__file__", None)):
        return "", []
    source = Path(file).read_text(encoding="utf-8", errors="replace")
    imports = []
    for statement in _IMPORT.findall(source):
        try:
            node = ast.parse(statement).body[0]
        except SyntaxError:  # A line of a docstring.
            continue
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
            imports += [(origin, alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            imports += [(alias.name, "") for alias in node.names]
    return hashlib.sha256(source.encode()).hexdigest(), imports


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if type(value) is tuple else type(value) in (bool, int, float, str)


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
