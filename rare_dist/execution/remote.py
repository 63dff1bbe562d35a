"""Tasks on a ``distributed`` cluster whose workers come and go."""

import asyncio
import concurrent.futures
import itertools
import logging
import math
import operator
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import KilledWorker

from ..errors import RunError
from .parcel import pack
from .pool import TICK, Function, Pool, Results

BACKLOG_SECONDS = 10.0
"""Work in flight for each core. An adaptive cluster grows only while this exceeds its target of 5 s."""
MOST_PER_CORE = 64
MOST_TASKS = 8192
"""The window's bound, but for the three tasks a core that keep a larger cluster busy."""
GATHER_BYTES = 2**23
MOST_SETBACKS = 10
"""How often in a row work may be lost, with no result in between."""

_WAITING = "waiting for workers"
_log = logging.getLogger("rare_dist")


class _Setback(Exception):
    """Work was lost, and can be sent again."""


class ClusterPool(Pool):
    """Keeps what it scatters, and the items in flight, so that it can send them again."""

    byte_cost = 2.0

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client = client
        self._threads, self._counted = 0, -math.inf
        self._contents: tuple[Function, Any] | None = None
        self._parcel: Any = None
        self._maps: list[Results] = []

    @property
    def cores(self) -> int:
        if time.monotonic() - self._counted > 1:
            with suppress(_Setback):
                self._count()
        return max(self._threads, 1)

    @property
    def least_work(self) -> float:
        return 2e6

    def map(
        self, function: Function, shared: Any, items: Iterable[Any], name: str, *, ordered: bool = False
    ) -> Results:
        self._maps = [results for results in self._maps if results.gi_frame]  # type: ignore[attr-defined]
        self._maps.append(_Flight(self, function, shared, name, ordered).run(items))
        return self._maps[-1]

    def close(self) -> None:
        for results in self._maps:
            results.close()
        self._contents = self._parcel = None

    def parcel(self, function: Function, shared: Any, name: str) -> Any:
        """The future of the scattered function and data. They are scattered if they are new, or lost."""
        same = self._contents is not None and all(map(operator.is_, self._contents, (function, shared)))
        if same and self._parcel.status == "finished":
            return self._parcel
        key, packed = f"{name}-tables-{uuid.uuid4().hex}", pack(function, shared)
        demand = self._wait_for_workers()
        found = self.call(self.client.scatter, {key: packed}, broadcast=True, timeout=2)
        del demand
        self._contents, self._parcel = (function, shared), found[key]
        return self._parcel

    def call(self, method: Any, *args: Any, unless: Callable[[], bool] = bool, **options: Any) -> Any:
        """Call one of the client's methods, and stay responsive: some wait for ever on a broken cluster."""

        async def calling() -> Any:
            return await method(*args, asynchronous=True, **options)

        self.check_connection()
        call = asyncio.run_coroutine_threadsafe(calling(), self.client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([call], TICK).done:
                self.check_connection()
                self.on_wait("")
                if unless():
                    raise _Setback("the workers that held the results are gone")
            try:
                return call.result()
            except Exception as error:
                raise _Setback(f"{type(error).__name__}: {error}") from error
        finally:
            with suppress(RuntimeError):  # The client's event loop has closed.
                call.cancel()

    def check_connection(self) -> None:
        while self.client.status == "connecting":  # The client gives up after its own timeout.
            self.on_wait("reconnecting to the scheduler")
            time.sleep(TICK)
        if self.client.status != "running":
            raise RunError(
                "The connection to the Dask scheduler is lost. Connect a new client and make the same call "
                "again: a run with a store resumes from its finished chunks."
            )

    def _count(self) -> int:
        self._threads = sum(self.call(self.client.nthreads).values())
        self._counted = time.monotonic()
        return self._threads

    def _wait_for_workers(self) -> Any:
        """Scattering needs a worker, and an adaptive cluster starts one only for a task: so submit one."""
        if self._count():
            return None
        demand = self.client.submit(int, key=f"{_WAITING.replace(' ', '-')}-{uuid.uuid4().hex}")
        for ticks in itertools.count(1):
            self.on_wait(_WAITING)
            time.sleep(TICK)
            if self._count():
                break
            if ticks * TICK == 5:
                _log.warning("The cluster has no workers. The run waits, and goes on when one joins.")
        return demand


class _Flight:
    """One ``map``: a window of items, each with the future of its latest attempt."""

    def __init__(self, pool: ClusterPool, function: Function, shared: Any, name: str, ordered: bool) -> None:
        self._pool, self._contents, self._name, self._ordered = pool, (function, shared), name, ordered
        self._items: dict[int, bytes] = {}
        self._futures: dict[int, Any] = {}
        self._unsent: list[int] = []
        self._finished: set[int] = set()
        self._news: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._parcel: Any = None
        self._group = ""
        self._seconds, self._batch = math.inf, 1

    def run(self, items: Iterable[Any]) -> Results:
        todo, given, setbacks = enumerate(items), 0, 0
        try:
            while True:
                window = self._window()
                if window - len(self._items) >= window // 8:  # Submitting costs least in batches.
                    for index, item in itertools.islice(todo, window - len(self._items)):
                        self._items[index] = cloudpickle.dumps(item)
                        self._unsent.append(index)
                if not self._items:
                    return
                try:
                    self._send(max(window // 8, self._pool.cores))
                    results = self._receive(given)
                except _Setback as setback:
                    setbacks += 1
                    self._recover(setback, setbacks)
                    continue
                for index, value in results:
                    given, setbacks = given + 1, 0
                    yield index, pickle.loads(value)
        finally:
            self._release(list(self._futures))
            self._parcel = None

    def _window(self) -> int:
        cores = self._pool.cores
        wanted = int(cores * min(BACKLOG_SECONDS / self._seconds, MOST_PER_CORE))
        return max(3 * cores, min(wanted, MOST_TASKS))

    def _send(self, batch: int) -> None:
        """Submit what is unsent. Each batch ranks after the last, so tasks run roughly in order."""
        self._pool.check_connection()
        if self._parcel is None:
            self._parcel = self._pool.parcel(*self._contents, self._name)
        if self._parcel.status != "finished":
            raise _Setback("the workers that held the tables are gone")
        self._group = self._group or f"{self._name}-{uuid.uuid4().hex}"
        while indices := self._unsent[:batch]:
            try:
                futures = self._pool.client.map(
                    operator.call,
                    [self._parcel] * len(indices),
                    [self._items[index] for index in indices],
                    key=[(self._group, index) for index in indices],
                    fifo_timeout="0 ms",
                )
            except Exception as error:
                raise _Setback(f"{type(error).__name__}: {error}") from error
            del self._unsent[:batch]
            for index, future in zip(indices, futures, strict=True):
                self._futures[index] = future
                future.add_done_callback(lambda done, tell=self._news.put: tell(done.key[1]))

    def _receive(self, given: int) -> list[tuple[int, bytes]]:
        """Fetch some results, or wait a tick. Those that are out of turn stay on the workers."""
        self._read_news(wait=not self._fetchable(given))
        indices = self._fetchable(given)
        futures = [self._futures[index] for index in indices]
        if not futures:
            return []

        def lost() -> bool:
            return self._parcel.status != "finished" and any(f.status != "finished" for f in futures)

        replies = self._pool.call(self._pool.client.gather, futures, unless=lost)
        for reply in replies:
            if isinstance(reply, str):
                raise RunError(reply)
        self._release(indices)
        for index in indices:
            del self._items[index]
        self._seconds = max(sum(seconds for seconds, _ in replies) / len(replies), 1e-6)
        self._batch = max(1, min(GATHER_BYTES // max(len(value) for _, value in replies), 4 * self._batch))
        return [(index, value) for index, (_, value) in zip(indices, replies, strict=True)]

    def _fetchable(self, given: int) -> list[int]:
        if not self._ordered:
            return sorted(self._finished)[: self._batch]
        return list(itertools.takewhile(self._finished.__contains__, range(given, given + self._batch)))

    def _read_news(self, wait: bool) -> None:
        indices = []
        with suppress(queue.Empty):
            indices.append(self._news.get(wait, TICK))
            while True:
                indices.append(self._news.get_nowait())
        if wait:
            self._pool.on_wait("")
        futures = {index: self._futures[index] for index in indices if index in self._futures}
        self._finished.update(index for index, future in futures.items() if future.status != "pending")
        for index, future in futures.items():
            if future.status == "pending":  # It was lost, and the scheduler is running it again.
                future.add_done_callback(lambda _, tell=self._news.put, index=index: tell(index))
            elif future.status == "cancelled":
                raise _Setback("its tasks were cancelled")
            elif future.status == "error":
                error = future.exception()
                if isinstance(error, KilledWorker | concurrent.futures.CancelledError | None):
                    raise _Setback("workers died while they ran one task")
                raise error

    def _recover(self, setback: _Setback, setbacks: int) -> None:
        """Withdraw every attempt that cannot succeed, to be sent again under a new name."""
        self._pool.check_connection()
        if setbacks >= MOST_SETBACKS:
            raise RunError(
                f"The cluster lost the same work {setbacks} times in a row; the last time, {setback}. "
                "See the workers' logs. If they run out of memory or time, lower chunk_size."
            ) from None
        self._pool.on_wait("recovering lost work")
        time.sleep(TICK)  # Let the rest of the bad news arrive.
        sound = ("finished", "pending")
        if self._parcel is not None and self._parcel.status != "finished":
            self._parcel, sound = None, ("finished", "finished")
        failed = [index for index, future in self._futures.items() if future.status not in sound]
        self._release(failed)
        self._unsent, self._group = sorted([*self._unsent, *failed]), ""

    def _release(self, indices: list[int]) -> None:
        self._finished.difference_update(indices)
        for index in indices:
            self._futures.pop(index).release()
