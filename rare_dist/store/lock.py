"""One writer at a time, by a lease that works alike on local disks, shared ones and object storage.

The holder rewrites a small file every ``BEAT`` seconds. A holder on this machine is alive if its process is.
One elsewhere is alive if the file changes within ``PATIENCE`` seconds, so no two clocks need agree.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from ..errors import StoreError
from .location import LOCK, Location

BEAT = 2.0
PATIENCE = 20.0

_log = logging.getLogger("rare_dist")
_held: set[str] = set()


class WriterLock:
    """A context manager that makes this the store's only writer, or raises StoreError."""

    def __init__(self, location: Location) -> None:
        self._location, self._token = location, uuid.uuid4().hex
        self._released, self._turn = threading.Event(), threading.Lock()
        self._beats = 0

    def __enter__(self) -> "WriterLock":
        _held.add(self._token)
        try:
            with self._location.writing():
                self._was_there = self._location.exists("")
                self._acquire()
        except BaseException:
            _held.discard(self._token)
            raise
        threading.Thread(target=self._beat, name="rare-dist-lock", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        _held.discard(self._token)
        with self._turn, suppress(Exception):  # A lock that cannot be removed expires.
            if self._is_mine():
                self._location.delete(LOCK)
            if not self._was_there:
                self._location.remove_if_empty()

    def check(self) -> None:
        """Call before writing: a writer that slept through its lease may have been replaced."""
        with self._turn, self._location.reading():
            if not self._is_mine():
                raise StoreError(
                    f"This process no longer holds the lock on {self._location}: another writer took over, "
                    "or the store was moved. It has stopped writing. Make the same call again to resume."
                )

    def _acquire(self) -> None:
        for _ in range(3):
            if (seen := self._location.read(LOCK)) is not None:
                if self._is_alive(seen):
                    break
                if self._location.read(LOCK) == seen:
                    self._location.delete(LOCK)
            if self._location.create(LOCK, self._lease()):
                return
        holder = _parsed(seen)
        raise StoreError(
            f"The store {self._location} is in use by another writer (process {holder.get('pid', '?')} on "
            f"{holder.get('host', '?')}). Wait for it, stop it, or give another store. "
            "rd.open reads a store that is in use."
        )

    def _is_alive(self, seen: bytes) -> bool:
        holder = _parsed(seen)
        if holder.get("machine") == _machine() and isinstance(holder.get("pid"), int):
            if holder["pid"] == os.getpid():
                return holder.get("token") in _held
            if not _is_running(holder["pid"]):
                return False
            if holder.get("born") == psutil.Process(holder["pid"]).create_time() and not _is_idle(holder):
                return True
        _log.warning(
            "%s is locked. Waiting up to %.0f s to see if its writer lives.", self._location, PATIENCE
        )
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            time.sleep(BEAT / 4)
            if (now := self._location.read(LOCK)) != seen:
                return now is not None
        return False

    def _is_mine(self) -> bool:
        return _parsed(self._location.read(LOCK)).get("token") == self._token

    def _lease(self) -> bytes:
        self._beats += 1
        process = {"pid": os.getpid(), "born": psutil.Process().create_time()}
        place = {"host": socket.gethostname(), "machine": _machine()}
        return json.dumps(
            {"token": self._token, "beat": self._beats, "time": time.time()} | process | place
        ).encode()

    def _beat(self) -> None:
        while not self._released.wait(BEAT):
            with self._turn, suppress(Exception):  # The writer's own next write reports the trouble.
                if not self._released.is_set() and self._is_mine():
                    self._location.write(LOCK, self._lease())


def _parsed(text: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(text or b""))
    except (ValueError, TypeError):
        return {}


def _machine() -> str:
    """Equal for processes that see the same process numbers, which two containers on one host do not."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except (psutil.NoSuchProcess, ValueError):
        return False


def _is_idle(holder: dict[str, Any]) -> bool:
    """A process that runs but has stopped renewing failed to remove its lock. A suspended one may wake."""
    suspended = psutil.Process(holder["pid"]).status() == psutil.STATUS_STOPPED
    return not suspended and time.time() - holder.get("time", 0) > PATIENCE
