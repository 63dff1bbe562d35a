"""The one way in which runs, sweeps and tracks take a store, resume it and commit to it."""

import reprlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .location import Location
from .versions import versions

if TYPE_CHECKING:
    from .contents import Contents
    from .lock import WriterLock


def checked_label(label: Any) -> str | None:
    if label is not None and not isinstance(label, str):
        raise InputError(f"label must be text, got {reprlib.repr(label)}.")
    return label


def label_for(label: str | None, held: "Contents | None") -> str | None:
    """A call that gives no label has the store's."""
    return held.attrs.get("label") if label is None and held is not None else label


class Writer:
    """A store's only writer. ``held`` is what was last read or committed, or None if there is nothing."""

    def __init__(self, lock: "WriterLock", held: "Contents | None") -> None:
        self._lock, self.held = lock, held

    def check(self) -> None:
        """Call before writing rows. It raises StoreError if another writer has taken over."""
        self._lock.check()

    def commit(self, contents: "Contents") -> "Contents":
        """Make ``contents`` count, with a note of who added to them. Only what is new is written."""
        attrs = contents.attrs
        if "versions" not in attrs:
            contents = contents.having(versions=versions(), extended_with=[])
        elif self.held is not None and contents.arrays != self.held.arrays:
            others = attrs.get("extended_with", [])
            if versions() not in (attrs["versions"], *others):
                contents = contents.having(extended_with=[*others, versions()])
        if contents != self.held:
            self.check()
            contents.write_root()
            before, self.held = self.held, contents
            if before is not None:
                before.delete_all_but(contents)
        return contents


@contextmanager
def taken(location: Location, kind: str, accept: Callable[["Contents | None"], None]) -> Iterator[Writer]:
    """Take the store's lock. ``accept`` raises to refuse what is there, before a byte is written."""
    from .contents import Contents
    from .lock import WriterLock

    accept(Contents.read(location, kind))
    with WriterLock(location) as lock:
        accept(held := Contents.read(location, kind))
        yield Writer(lock, held)
