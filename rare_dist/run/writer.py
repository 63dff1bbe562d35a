"""A run's one writer. To the driver it is a ledger that remembers earlier calls."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..problem.task import Task
from ..proposals.plan import Plan
from ..proposals.sampler import Sampler
from ..results.estimate import Result, Source, Tables
from ..stats.summary import TAIL, Summary
from ..store import matching
from ..store.location import Location, locate
from ..store.lock import WriterLock
from ..store.runs import COLUMNS, Contents, Stored, figures
from ..store.versions import versions
from .driver import Request
from .ledger import Ledger

SUMMARIES_PER_FILE = 1024
WEIGHTS_PER_FILE = (2**16, 2**21)
"""A file holds one chunk's weights, unless that is outside this range."""
_FIELDS = tuple(COLUMNS)[2:]


@contextmanager
def open_writer(store: Any, task: Task, request: Request, *, adopt_seed: bool) -> Iterator["RunWriter"]:
    """Take the store's lock. A store that holds anything else is refused before a byte is written."""
    location = locate(store)
    asked = {"problem": task.describe(), "method": request.method, "dt": request.dt}
    asked |= {"seed": request.seed, "chunk_size": request.chunk_size}

    def read() -> Contents | None:
        if (held := Contents.read(location)) is not None:
            matching.check_identity(held, asked | ({"seed": held.attrs["seed"]} if adopt_seed else {}))
        return held

    read()
    with WriterLock(location) as lock:
        yield RunWriter(location, lock, read(), asked, request.label)


class _State(NamedTuple):
    """It is replaced in one assignment, so that Ctrl-C never finds it half changed."""

    contents: Contents
    summaries: list[tuple[Any, ...]]
    weights: dict[int, list[np.ndarray]]


class RunWriter(Ledger):
    def __init__(
        self,
        location: Location,
        lock: WriterLock,
        held: Contents | None,
        asked: dict[str, Any],
        label: str | None,
    ) -> None:
        self.name, self._lock, self._committed = str(location), lock, held
        if held is None:
            empty: dict[str, Any] = {"extended_with": [], "levels": {}, "result": None, "bootstraps": []}
            held = Contents(location, asked | {"label": label, "versions": versions()} | empty)
        held.check()
        self.seed: int = held.attrs["seed"]
        self.label: str | None = held.attrs["label"] if label is None else label
        self._state = _State(held.having(label=self.label), [], {})
        self._stop_rule: dict[str, Any] = {}

        self._held = held
        self._chunks: dict[int, int] = defaultdict(int)
        self._parts: dict[int, dict[tuple[int, int], Summary]] = defaultdict(dict)
        self._cursors: dict[int, Iterator[tuple[int, Summary]]] = {}
        for steps, chunk, summary in _rows(held):
            if summary.count == self._size(steps):
                self._chunks[steps] = chunk + 1
            else:
                self._parts[steps][chunk, summary.count] = summary

    def begin(self, plan: Plan, stop_rule: dict[str, Any]) -> None:
        self._stop_rule = stop_rule
        if self._committed is not None:
            matching.check_proposal(self._committed, plan)
        self._replace(self._contents.having(first_levels=list(plan.levels)))

    def add_level(self, sampler: Sampler) -> None:
        contents = self._contents
        if str(sampler.steps) not in (levels := contents.attrs["levels"]):
            self._lock.check()
            for name, (dims, values) in sampler.tables().items():
                if values.size:
                    values = np.atleast_1d(values)
                    block = min(len(values), max(1, 2**23 // values[0].nbytes))
                    contents = contents.appended(
                        f"proposal_{sampler.steps}/{name}", dims or (name,), values, block
                    )
            known_by = matching.signature(sampler, self.seed)
            self._replace(contents.having(levels=levels | {str(sampler.steps): known_by}))

    def saved(self, steps: int) -> tuple[int, frozenset[tuple[int, int]]]:
        return self._chunks[steps], frozenset(self._parts[steps])

    def summary(self, steps: int, chunk: int, count: int) -> Summary:
        if count < self._size(steps):
            return self._parts[steps][chunk, count]
        if steps not in self._cursors:
            self._cursors[steps] = ((at, s) for _, at, s in _rows(self._held, steps) if s.count == count)
        return next(summary for at, summary in self._cursors[steps] if at == chunk)

    def add_summary(self, steps: int, chunk: int, summary: Summary, earlier: Summary) -> None:
        whole = summary.count == self._size(steps)
        if chunk < self._chunks[steps] if whole else (chunk, summary.count) in self._parts[steps]:
            return
        # A weight that is not among the largest so far can never be among the largest of all.
        tail = summary.tail[summary.tail > earlier.tail[-1]] if len(earlier.tail) == TAIL else summary.tail
        self._state.summaries.append((steps, chunk, *(getattr(summary, n) for n in _FIELDS[:-1]), tail))
        if len(self._state.summaries) >= 8 * SUMMARIES_PER_FILE:
            self._write()

    def kept(self, steps: int) -> int:
        waiting = self._state.weights.get(steps, ())
        return self._contents.rows(self._contents.weights_path(steps)) + sum(map(len, waiting))

    def weights(self, steps: int, start: int, stop: int) -> np.ndarray:
        self._write()
        contents = self._contents
        return contents.arrays[contents.weights_path(steps)].read(contents.location, start, stop)

    def add_weights(self, steps: int, weights: np.ndarray) -> None:
        waiting = self._state.weights.setdefault(steps, [])
        waiting.append(weights)
        if len(waiting) > 16:  # Tiny chunks must not make ``kept`` slow.
            waiting[:] = [np.concatenate(waiting)]
        if sum(map(len, waiting)) >= self._block(steps):
            self._write_weights(steps)

    def source(self, plan: Plan, steps: int, draws: int, kept: int) -> Source:
        return _Live(self._contents, steps, draws, kept, plan)

    def save(self, result: Result, paths: int) -> None:
        """Commit all that is merged. The result replaces the store's unless that rests on more paths."""
        self._write()
        contents = self._contents
        held = contents.attrs["result"]
        if held is None or paths > held["paths"] or (paths == held["paths"] and result.finished):
            contents = contents.having(result=figures(result) | {"paths": paths, "asked": self._stop_rule})
        if contents.arrays != self._held.arrays:
            known = [contents.attrs["versions"], *contents.attrs["extended_with"]]
            if versions() not in known:
                contents = contents.having(extended_with=[*known[1:], versions()])
        self._replace(contents)
        if contents != self._committed:
            self._lock.check()
            contents.commit()
            self._committed = contents

    @property
    def _contents(self) -> Contents:
        return self._state.contents

    def _replace(self, contents: Contents) -> None:
        self._state = self._state._replace(contents=contents)

    def _size(self, steps: int) -> int:
        attrs = self._contents.attrs
        return max(1, attrs["chunk_size"] // attrs["levels"][str(steps)]["paths_per_draw"])

    def _block(self, steps: int) -> int:
        least, most = WEIGHTS_PER_FILE
        return min(self._size(steps) * -(-least // self._size(steps)), most)

    def _write_weights(self, steps: int) -> None:
        contents, summaries, weights = self._state
        path, parts = contents.weights_path(steps), weights[steps]
        self._lock.check()
        if parts:
            values = parts[0] if len(parts) == 1 else np.concatenate(parts)
            contents = contents.appended(path, (path.replace("weights", "draw"),), values, self._block(steps))
        self._state = _State(contents, summaries, {n: weights[n] for n in weights if n != steps})

    def _write(self) -> None:
        for steps in list(self._state.weights):
            self._write_weights(steps)
        contents, summaries, weights = self._state
        if summaries:
            self._lock.check()
            *columns, tails = zip(*summaries, strict=True)
            padded = np.zeros((len(tails), TAIL))
            for row, tail in zip(padded, tails, strict=True):
                row[: len(tail)] = tail
            for (name, dtype), values in zip(COLUMNS.items(), (*columns, padded), strict=True):
                dims = ("summary", "rank") if name == "tail" else ("summary",)
                contents = contents.appended(
                    f"summary_{name}", dims, np.asarray(values, dtype), SUMMARIES_PER_FILE
                )
            self._state = _State(contents, [], weights)


@dataclass(frozen=True)
class _Live(Stored):
    """A result that still has its plan. It outlives its store, by drawing its weights again."""

    plan: Plan

    def weights(self) -> np.ndarray:
        if not self.kept:
            return np.empty(0)
        if self.current() is not None:
            return super().weights()
        sampler, attrs = self.plan.sampler(self.steps), self.contents.attrs
        size, weights = max(1, attrs["chunk_size"] // sampler.paths_per_draw), np.empty(self.kept)
        for chunk, first in enumerate(range(0, self.kept, size)):
            weights[first : first + size] = sampler.draw(
                attrs["seed"], chunk, 0, min(size, self.kept - first)
            )
        return weights

    def tables(self) -> Tables:
        return self.plan.sampler(self.steps).tables()


def _rows(contents: Contents, only: int | None = None) -> Iterator[tuple[int, int, Summary]]:
    """(steps, chunk, summary), in the order of writing."""
    for block in contents.summaries(*COLUMNS):
        tails = block.pop("tail")
        for (steps, chunk, *moments), tail in zip(
            zip(*(a.tolist() for a in block.values()), strict=True), tails, strict=True
        ):
            if only in (None, steps):
                yield steps, chunk, Summary(**dict(zip(_FIELDS, (*moments, tail[tail > 0]), strict=True)))
