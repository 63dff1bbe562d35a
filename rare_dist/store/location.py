"""A store's place, a path or an fsspec URL, and its small files."""

import errno
import json
import os
import reprlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError, RareDistError, StoreError

FORMAT = "rare_dist"
FORMAT_VERSIONS = {"run": 2, "sweep": 2, "track": 3}
"""The version of each kind that is written. All earlier ones are read, by ``roots.py``, and each has a
fixture from ``tests/data/stores/make.py``."""
ROOT = "zarr.json"
LOCK = ".lock"


def locate(store: Any) -> "Location":
    """Check a ``store`` argument. Nothing is read or written yet."""
    if isinstance(store, Location):
        return store
    text = os.fspath(store) if isinstance(store, str | os.PathLike) else None
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise InputError(
            f"store must be a path or an fsspec URL, such as 'run.zarr' or 's3://bucket/run.zarr', "
            f"got {reprlib.repr(store)}."
        )
    text = text.removeprefix("file://")
    if "://" in text:
        return _Remote(text.rstrip("/"))
    return Location(os.path.abspath(os.path.expanduser(text)))


class Location:
    """A folder. ``str(location)`` is its absolute path, or in the subclass its URL."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return locate, (self.name,)

    def child(self, group: str) -> "Location":
        return locate(f"{self.name}/{group}")

    def root(self, kind: str | None = None) -> dict[str, Any] | None:
        """The root's metadata document, or None where there is nothing yet. Anything else is refused."""
        with self.reading():
            if (text := self.read(ROOT)) is None:
                names = [name for name in self.names() if name != LOCK and not name.endswith(".partial")]
                if not names:
                    return None
                if ROOT not in names and any(self.exists(f"{name}/{ROOT}") for name in names[:20]):
                    raise StoreError(
                        f"{self} has no {ROOT}, but what is in it has. It is a damaged store, or a folder of "
                        "stores. Give the path of a whole store, or a new path."
                    )
                text = self.read(ROOT) or b"{}"  # A writer may have just made it.
        try:
            document = json.loads(text)
            attrs = dict(document.get("attributes", {}))
        except (ValueError, TypeError, AttributeError):
            raise self.damaged(f"its {ROOT} cannot be parsed") from None
        if attrs.get("format") != FORMAT:
            raise StoreError(
                f"{self} exists and is not a rare_dist store. It is left as it is. Give another path."
            )
        held, version = attrs.get("kind"), attrs.get("format_version")
        if not isinstance(held, str) or type(version) is not int or version < 1:
            raise self.damaged(f"its {ROOT} gives no kind and format version")
        if kind not in (None, held):
            raise StoreError(f"{self} holds a {held}, not a {kind}. It is left as it is. Give another store.")
        if version > FORMAT_VERSIONS.get(held, 0):
            raise StoreError(
                f"{self} holds a {held} in format version {version}, which this rare_dist cannot read. "
                "Upgrade rare_dist."
            )
        return document

    def damaged(self, how: str) -> StoreError:
        return StoreError(f"The store {self} is damaged: {how}. Restore it from a copy, or use a new store.")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn the file system's errors, which each back end spells its own way, into a StoreError."""
        try:
            yield
        except (RareDistError, MemoryError):
            raise
        except Exception as error:
            raise StoreError(
                f"Cannot read the store {self}: {_reason(error)}. Check its address and your access to it."
            ) from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except (RareDistError, MemoryError):
            raise
        except Exception as error:
            raise StoreError(
                f"Cannot write to the store {self}: {_reason(error)}. What was saved before is intact. "
                "Mend the cause and make the same call again, or give another store."
            ) from error

    def read(self, key: str) -> bytes | None:
        try:
            return Path(self.name, key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self, key: str) -> bool:
        return Path(self.name, key).exists()

    def names(self) -> list[str]:
        """What is directly inside. A file counts as holding itself."""
        if os.path.isfile(self.name):
            return [os.path.basename(self.name)]
        return os.listdir(self.name) if os.path.isdir(self.name) else []

    def write(self, key: str, data: bytes) -> None:
        """Replace a file in one step: a reader sees the old contents or the new."""
        path = Path(self.name, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(data)
            if key != LOCK:  # After a power cut, the name must not lead to data that never reached the disk.
                _flush(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written."""
        path = Path(self.name, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        try:
            path.write_bytes(data)
        except BaseException:
            path.unlink()
            raise
        return True

    def delete(self, key: str) -> None:
        Path(self.name, key).unlink(missing_ok=True)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.name)


class _Remote(Location):
    @cached_property
    def _place(self) -> tuple[Any, str]:
        import fsspec

        try:
            return fsspec.url_to_fs(self.name)
        except ImportError as error:
            advice = "Run: pip install s3fs" if self.name.startswith("s3") else str(error)
            raise StoreError(f"The store {self} needs a package that is not installed. {advice}") from None
        except ValueError as error:
            raise StoreError(f"The store {self} is not a URL that fsspec knows: {error}.") from None

    def _path(self, key: str) -> str:
        return f"{self._place[1]}/{key}"

    @property
    def _files(self) -> Any:
        """The file system, with nothing cached: another process may have written since."""
        self._place[0].invalidate_cache()
        return self._place[0]

    def read(self, key: str) -> bytes | None:
        try:
            return self._files.cat_file(self._path(key))
        except FileNotFoundError:
            return None

    def exists(self, key: str) -> bool:
        return self._files.exists(self._path(key))

    def names(self) -> list[str]:
        try:
            paths = self._files.ls(self._place[1], detail=False)
        except FileNotFoundError:
            return []
        return [name for path in paths if (name := path.rsplit("/", 1)[-1])]

    def write(self, key: str, data: bytes) -> None:
        self._make_folder(key)
        self._files.pipe_file(self._path(key), data)

    def create(self, key: str, data: bytes) -> bool:
        self._make_folder(key)
        try:
            self._files.pipe_file(self._path(key), data, mode="create")
        except FileExistsError:
            return False
        return True

    def _make_folder(self, key: str) -> None:
        """Object stores, whose drivers are asynchronous, have no folders: asking could make a bucket."""
        if not self._files.async_impl:
            self._files.makedirs(self._path(key).rsplit("/", 1)[0], exist_ok=True)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(self._path(key))

    def remove_if_empty(self) -> None:
        pass


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # Some mounts cannot.
                raise


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
