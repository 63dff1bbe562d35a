"""Importing what an optional extra provides, with the install command when it is missing."""

import json
import shlex
import signal
import sys
import threading
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ..errors import InputError

_CHECKOUT = Path(__file__).resolve().parents[2]


def import_extra(module: str, extra: str) -> ModuleType:
    """Importing dask-jobqueue makes Ctrl-C exit silently, with status 0. That is undone here."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this cluster needs the package's {extra!r} extra ({error}). {how_to_install(extra)}"
        ) from None
    except ValueError:
        if threading.current_thread() is threading.main_thread():
            raise
        raise InputError(f"{module} sets a signal handler. Import it in the main thread first.") from None
    finally:
        if on_interrupt is not None and signal.getsignal(signal.SIGINT) is not on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)


def how_to_install(extra: str) -> str:
    """The package is not on PyPI, so the command names the folder, wheel or git URL that it came from."""
    pip = [sys.executable, "-m", "pip", "install"]
    if (_CHECKOUT / "pyproject.toml").is_file() and (_CHECKOUT / "cluster").is_dir():
        return f"Install it with:\n\n    {shlex.join([*pip, '--editable', f'{_CHECKOUT}[{extra}]'])}"
    if requirement := _requirement(extra):
        return f"Install it with:\n\n    {shlex.join([*pip, requirement])}"
    return f"Install it from a clone of rare-dist, with:\n\n    {shlex.join([*pip, f'.[{extra}]'])}"


def _requirement(extra: str) -> str | None:
    """From the record that pip keeps of a package that did not come from an index."""
    try:
        origin = json.loads(metadata.distribution("rare-dist").read_text("direct_url.json") or "null")
    except (metadata.PackageNotFoundError, ValueError):
        return None
    if not origin:
        return None
    if vcs := origin.get("vcs_info"):
        return f"rare-dist[{extra}] @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    url = urlsplit(origin["url"])
    if url.scheme != "file":
        return f"rare-dist[{extra}] @ {origin['url']}"
    path = Path(url2pathname(url.path))
    return f"{path}[{extra}]" if path.exists() else None
