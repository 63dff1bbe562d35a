"""Runs a program once, or as a time step over and over, with no event and no steering."""

import numpy as np

from ..compiler.graph import STEP, TIME
from .options import bare_kernel, inlined
from .simd.functions import call_model
from .simd.streams import fill_normals, seed_streams
from .simd.vectors import WIDTH, load, store


@bare_kernel
def evaluate(address: int, rows: np.ndarray, out: np.ndarray, scalars: np.ndarray, lanes: int) -> None:
    call_model(address, rows, out, scalars, lanes)


@inlined
def feed(noise: np.ndarray, state: np.ndarray, dim: int, factor: float, lanes: int) -> None:
    """Put the normals, times ``factor``, under the state, where a step's program reads them."""
    for row in range(len(noise)):
        for i in range(0, lanes, WIDTH):
            store(state, dim + row, i, factor * load(noise, row, i))


@inlined
def set_clock(scalars: np.ndarray, times: np.ndarray, step: int) -> None:
    scalars[TIME], scalars[STEP] = times[step], times[step + 1] - times[step]


@bare_kernel
def advance(
    address: int,
    scalars: np.ndarray,
    times: np.ndarray,
    key: np.ndarray,
    streams: np.ndarray,
    noise: np.ndarray,
    states: np.ndarray,
    frames: np.ndarray,
) -> None:
    """Step ``states[0]`` along ``times``. ``frames`` (time, path, component) gets the last so many states."""
    paths, dim, lanes = frames.shape[1], frames.shape[2], states.shape[2]
    seed_streams(streams, key, 0)
    for step in range(len(times)):
        state, frame = states[step % 2], step + len(frames) - len(times)
        for i in range(paths if frame >= 0 else 0):
            for c in range(dim):
                frames[frame, i, c] = state[c, i]
        if step + 1 < len(times):
            fill_normals(streams, noise, lanes)
            feed(noise, state, dim, 1.0, lanes)
            set_clock(scalars, times, step)
            call_model(address, state, states[1 - step % 2], scalars, (paths + 7) // 8 * 8)
