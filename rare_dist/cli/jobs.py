"""Job files. Each table holds the arguments of one Python call, whose signature decides the keys."""

import difflib
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rare_dist as rd

from ..errors import InputError
from ..keyfiles import read_tables
from .job_models import build_model

_TABLES = {
    "run": ("model", "initial", "problem", "estimate"),
    "track": ("model", "initial", "observations", "track"),
}
# Arguments that come from another table or from the command line.
_SUPPLIED = ("model", "initial", "problem", "observations", "client", "progress")
_QUOTED_NUMBER = r"must be [^.]*number[^.]*, got \[*'[-+]?\d"


def read_run(path: Path) -> dict[str, Any]:
    """The arguments of ``rd.estimate`` that the job file gives."""
    job = _Job(path, "run")
    model, initial = job.model(), job.initial()
    with job.reading("problem") as keys:
        problem = rd.Problem(model, initial, **keys)
    return {"problem": problem, **job.settings("estimate")}


def read_track(path: Path) -> tuple[dict[str, Any], list[Path]]:
    """The arguments of ``rd.track`` that the job file gives, and the files that they were read from."""
    job = _Job(path, "track")
    arguments = {"model": job.model(), "initial": job.initial(), **job.settings("track")}
    with job.reading("observations") as keys:
        source = job.locate("path", keys.pop("path"))
        arguments["observations"] = rd.read_observations(source, **keys)
    return arguments, job.sources


def keys_of(table: str) -> dict[str, bool]:
    """A table's keys, each with whether it is required."""
    if table == "model":
        return {"name": True, "params": False}
    names = {"initial": "Gaussian", "problem": "Problem", "observations": "read_observations"}
    call: Callable[..., Any] = getattr(rd, names.get(table, table))
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(call).parameters.items()
        if name not in _SUPPLIED
    }


class _Job:
    def __init__(self, path: Path, command: str) -> None:
        self.path = path
        self.sources = [path]
        self._tables = read_tables(path)
        self._check_command(command)
        self._keys = {table: keys_of(table) for table in _TABLES[command]}
        for name, content in self._tables.items():
            self._check_known(name, content)
        for table, keys in self._keys.items():
            missing = [
                key for key, needed in keys.items() if needed and key not in self._tables.get(table, {})
            ]
            if missing:
                raise InputError(f"{path}: [{table}] needs {' and '.join(missing)}.")

    @contextmanager
    def reading(self, table: str) -> Iterator[dict[str, Any]]:
        """A table's keys and values. An error raised meanwhile is given the file's and the table's name."""
        try:
            yield self._tables.get(table, {})
        except InputError as error:
            hint = " Write numbers without quotes." if re.search(_QUOTED_NUMBER, str(error)) else ""
            raise InputError(f"{self.path}, [{table}]: {error}{hint}") from None

    def model(self) -> rd.SDE:
        with self.reading("model") as keys:
            return build_model(keys["name"], keys.get("params", {}), lambda file: self.locate("name", file))

    def initial(self) -> rd.Gaussian:
        with self.reading("initial") as keys:
            return rd.Gaussian(**keys)

    def settings(self, table: str) -> dict[str, Any]:
        with self.reading(table) as keys:
            if "store" not in keys or "://" in str(keys["store"]):
                return keys
            return keys | {"store": str(self._beside("store", keys["store"]))}

    def locate(self, key: str, value: Any) -> Path:
        """A file that the job reads."""
        path = self._beside(key, value)
        if not path.is_file():
            raise InputError(f"there is no file {path}. The path in {key} starts at the job file's folder.")
        self.sources.append(path)
        return path

    def _beside(self, key: str, value: Any) -> Path:
        if not isinstance(value, str) or not value.strip():
            raise InputError(f"{key} must be a path in quotes, got {value!r}.")
        if any(character < " " for character in value):
            raise InputError(
                f"{key} is {value!r}, with a control character where TOML read a backslash as an escape. "
                "Write the path with forward slashes."
            )
        return self.path.parent / Path(value).expanduser()

    def _check_command(self, command: str) -> None:
        (other,) = _TABLES.keys() - {command}
        found = self._tables.keys()
        ours, theirs = set(_TABLES[command]), set(_TABLES[other])
        if found & (theirs - ours) and not found & (ours - theirs):
            raise InputError(f"{self.path} is a job for another command: use 'rare-dist {other}'.")

    def _check_known(self, name: str, content: Any) -> None:
        if name not in self._keys:
            what = f"table [{name}]" if isinstance(content, dict) else f"key {name!r} above the first table"
            close = _closest(name, self._keys)
            hint = self._home(name) or (f"Did you mean [{close}]? " if close else "")
            tables = ", ".join(f"[{table}]" for table in self._keys)
            raise InputError(f"{self.path}: unknown {what}. {hint}The tables are {tables}.")
        keys = ", ".join(self._keys[name])
        if not isinstance(content, dict):
            raise InputError(
                f"{self.path}: {name} must be one table, got {content!r}. Write a line [{name}], and under "
                f"it the keys: {keys}."
            )
        for key in content:
            if key not in self._keys[name]:
                close = _closest(key, self._keys[name])
                hint = self._home(key) or (f"Did you mean {close!r}? " if close else "")
                if name == "model" and not close:
                    hint += f"A model's parameter goes in params = {{ {key} = ... }}. "
                raise InputError(f"{self.path}: unknown key {key!r} in [{name}]. {hint}Its keys are {keys}.")

    def _home(self, key: str) -> str:
        if key in ("cluster", "client"):
            return "Choose the cluster with --cluster. "
        return next((f"It belongs in [{table}]. " for table, keys in self._keys.items() if key in keys), "")


def _closest(word: str, options: dict[str, Any]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), options, n=1)), None)
