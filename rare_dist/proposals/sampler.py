"""A proposal for one number of time steps, as plain arrays, and the drawing of weights from it."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..kernels.layout import GROUP, Channels, Start, Table, aligned, padded, workspace
from ..kernels.paths import walk
from ..kernels.simd.vectors import WIDTH
from ..kernels.splitting import Branching
from ..kernels.starts import draw_starts
from ..problem.task import Task
from .chain import make_chain

NEGLIGIBLE = 20.0
"""Bridges are skipped while they add less than exp(-NEGLIGIBLE) of the guessed probability."""

_F32, _I64, _NONE = np.float32, np.int64, np.empty((0, 0))
NO_TABLE = Table(np.empty((0, 0, 4), _F32), np.empty(0, _I64), 0.0, 0.0, 0.0)
_LIST = np.empty(0, _F32)
NO_CHANNELS = Channels(
    np.empty(0, _I64), _NONE, np.empty(0), np.empty((0, 0), _F32), _LIST, _LIST, _LIST, _LIST, 1.0
)
NO_BRANCHING = Branching(
    0, np.empty((0, 0)), np.empty(0), 0.0, np.empty((3, 0)), np.empty((3, 0)), np.empty((3, 0), np.int32)
)


class Purpose(IntEnum):
    """Each use of random numbers has its own streams, so that pilots stay out of the estimate."""

    ESTIMATE, PILOT, DESIGN, DISPLAY = range(4)


def stream_key(seed: int, purpose: Purpose, *path: int) -> np.ndarray:
    """Five words for the starts, five for the steps, and one to spare."""
    return np.random.SeedSequence(seed, spawn_key=(purpose, *path)).generate_state(11, np.uint64)


class Paths(NamedTuple):
    """Whole paths, one a column. ``frames[f]`` holds the state, then the chance of not having crossed."""

    weights: np.ndarray
    whitened: np.ndarray
    log_start_weights: np.ndarray
    frames: np.ndarray

    @property
    def live_states(self) -> np.ndarray:
        """(frame, component, path), with NaN where the path has crossed."""
        return np.where(self.frames[:, -1:] > 0, self.frames[:, :-1], np.nan)


def _writable(arrays: Any) -> Any:
    """Arrays off the network can be read-only, which to numba is another type, to be compiled afresh."""
    return arrays._make(
        np.require(a, requirements=["C", "A", "W"]) if isinstance(a, np.ndarray) else a for a in arrays
    )


@dataclass(frozen=True, eq=False)
class Sampler:
    """All that a worker needs to draw weights whose mean is the chain's probability."""

    task: Task
    steps: int
    design: str
    start: Start
    table: Table = NO_TABLE
    channels: Channels = NO_CHANNELS
    branching: Branching = NO_BRANCHING
    paths_per_draw: int = 1
    log_guess: float = -20.0
    """The log-probability, roughly."""
    coin: bool = False
    """Toss one coin a path for its bridges, so that each weight is 0 or 1."""
    exhibits: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)

    @property
    def _lanes(self) -> int:
        """Paths abreast: as many as keep a block in the first-level cache, within reason."""
        if self.paths_per_draw > 1:
            return self.paths_per_draw
        return GROUP * (8 if self.task.dim <= 8 else 2)

    @property
    def block(self) -> int:
        return self._lanes // self.paths_per_draw

    @property
    def cost(self) -> float:
        """Rough nanoseconds a draw. It is a formula, not a timing, so that choices made by it repeat."""
        dim, dynamics = self.task.dim, self.task.dynamics
        step = 0.2 + 0.1 * dim + 0.5 * dynamics.noises + 0.1 * len(dynamics.rows)
        step += 0.025 * len(dynamics.code.nodes) if hasattr(dynamics.code, "nodes") else 20.0 * dim
        if len(self.channels.centre):
            step += 3.0 + 0.6 * dim + len(self.channels.offset) / self.steps * (0.7 + 0.12 * dim)
        elif len(self.table.cells):
            step += 1.5
        if self.branching.every:
            step += (12 + dim) / self.branching.every
        return self.paths_per_draw * (step * self.steps + 40)

    def draw(
        self, seed: int, chunk: int, start: int, stop: int, purpose: Purpose = Purpose.ESTIMATE
    ) -> np.ndarray:
        """The weights of draws ``start`` to ``stop`` of a chunk. NaN marks a path that blew up."""
        key, block = stream_key(seed, purpose, self.steps, chunk), self.block
        first, last = start // block, -(-stop // block)
        weights = np.empty((last - first) * block)
        batch = max(1, 2**17 // (self._lanes * (self.task.dim + 1)))
        run = _Run(self, self._lanes)
        for at in range(first, last, batch):
            count = min(batch, last - at)
            found = run.walk(run.starts(key, at, count * self._lanes), key, at).reshape(count * block, -1)
            weights[(at - first) * block :][: len(found)] = (
                found.mean(axis=1) if found.shape[1] > 1 else found[:, 0]
            )
        if self.coin:
            coins = np.random.Generator(np.random.PCG64(int(key[10])).advance(first * block))
            np.subtract(weights, coins.random(len(weights)), out=weights)
            np.heaviside(weights, 0.0, out=weights)
        return weights[start - first * block : stop - first * block]

    def paths(self, key: np.ndarray, count: int, film: Any = (), states: np.ndarray | None = None) -> Paths:
        """``count`` paths, with frames after each number of steps in ``film``, which must then end with all.

        They begin at the columns of ``states`` if those are given.
        """
        run = _Run(self, self._lanes)
        if states is None:
            whitened = np.empty((len(self.start.shift), count + GROUP))
            starts = run.starts(key, 0, count, whitened)
        else:
            whitened, starts = np.empty((0, count)), np.zeros((len(states) + 1, count + GROUP))
            starts[:-1, :count] = states
        frame_of_step = np.full(self.steps + 1, -1)
        frame_of_step[list(film)] = np.arange(len(film))
        frames = np.empty((len(film), self.task.dim + 1, count))
        weights = run.walk(starts, key, 0, frame_of_step, frames)
        return Paths(weights, whitened[:, :count], starts[-1, :count], frames)

    def tables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The proposal's arrays, with the names of their dimensions."""
        start, channels, found = self.start, self.channels, dict(self.exhibits)
        if start.shift.any() or len(start.directions):
            found["start_factor"] = (("component", "whitened"), start.factor)
        if start.shift.any():
            found["start_shift"] = (("whitened",), start.shift)
        if len(start.directions):
            masses = np.diff(start.cumulative).reshape(len(start.directions), -1)
            centres = start.low[:, None] + start.width[:, None] * (np.arange(masses.shape[1]) + 0.5)
            found["start_direction"] = (("tilt", "whitened"), start.directions)
            found["start_position"] = (("tilt", "cell"), centres)
            found["start_mass"] = (("tilt", "cell"), masses)
        if len(channels.centre):
            step = np.repeat(np.arange(self.steps), np.diff(channels.first))
            slope = channels.slope / channels.scale
            found["channel_step"] = (("channel",), step)
            found["channel_slope"] = (("channel", "component"), slope)
            found["channel_offset"] = (("channel",), channels.offset - (slope * channels.centre[step]).sum(1))
            found["channel_log_share"] = (("channel",), channels.log_share)
        if len(self.branching.slope):
            found["score_slope"] = (("step", "component"), self.branching.slope)
            found["score_lead"] = (("step",), self.branching.lead)
        return found


class _Run:
    """A sampler bound to this process's compiled model, and to one thread's scratch space."""

    def __init__(self, sampler: Sampler, lanes: int) -> None:
        self._function = sampler.task.dynamics.function()
        self._chain = make_chain(sampler.task, sampler.steps, self._function)
        self._lanes, self._start = lanes, _writable(sampler.start)
        self._log_floor = max(sampler.log_guess, -740.0) - NEGLIGIBLE
        branching = sampler.branching
        if branching.every:
            shape = (3, padded(lanes) + GROUP)
            bins, values, order = (
                np.empty((3, 8 * math.isqrt(lanes))),
                aligned(shape),
                aligned(shape, np.int32),
            )
            branching = branching._replace(bins=bins, values=values, order=order)
        self._proposal = [_writable(arrays) for arrays in (sampler.table, sampler.channels, branching)]
        self._work = workspace(self._chain, lanes, int(np.diff(sampler.channels.first).max(initial=0)))
        self._noise = aligned((len(self._start.shift), padded(lanes)), np.float32)
        self._xi = aligned((len(self._start.shift), WIDTH))
        self._buffers: dict[tuple[object, ...], np.ndarray] = {}

    def _buffer(self, name: str, *shape: int) -> np.ndarray:
        """Dask's workers hand freed memory straight back to the system, which makes new arrays dear."""
        if (name, shape) not in self._buffers:
            self._buffers[name, shape] = np.empty(shape)
        return self._buffers[name, shape]

    def starts(
        self, key: np.ndarray, first_block: int, count: int, whitened: np.ndarray = _NONE
    ) -> np.ndarray:
        """The states and the log-weights, with ``GROUP`` columns to spare. The next call overwrites them."""
        out = self._buffer("starts", self._chain.dim + 1, count + GROUP)
        scratch = (self._work.streams, self._noise, self._xi)
        draw_starts(self._start, *scratch, key[:5], first_block, self._lanes, count, whitened, out)
        return out

    def walk(self, starts: np.ndarray, key: np.ndarray, first_block: int, *film: np.ndarray) -> np.ndarray:
        out = self._buffer("weights", starts.shape[1])
        film = film or (np.empty(0, np.int64), np.empty((0, 0, 0)))
        blocks = (len(out) - GROUP, key[5:], first_block, self._lanes, self._log_floor)
        walk(self._chain, *self._proposal, self._work, starts, *blocks, *film, out)
        return out[:-GROUP]
