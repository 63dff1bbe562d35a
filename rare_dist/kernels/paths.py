"""The path kernel: time is the outer loop, and a block of paths moves abreast."""

import numpy as np

from ..compiler.graph import KEEP, STEP, TIME
from .controls import follow_channels, follow_table
from .layout import ALIVE, FOUND, GROUP, ORIGIN, Chain, Channels, Table, Work
from .options import bare_kernel, part
from .simd.functions import call_model
from .simd.streams import fill_normals, seed_streams
from .splitting import Branching, resample
from .step import add_noise, begin, clearance, conclude, feel_noise, tilt, watch


@part
def _drop_finished(work: Work, state: np.ndarray, dim: int, out: np.ndarray, lanes: int, kept: int) -> None:
    """Hand in the lanes from ``kept`` on, after moving their live paths into finished lanes below."""
    wide = work.wide
    free = 0
    for i in range(kept, lanes):
        if wide[ALIVE, i] > 0:
            while wide[ALIVE, free] > 0:
                free += 1
            for row in range(ORIGIN + 1):
                wide[row, i], wide[row, free] = wide[row, free], wide[row, i]
            for c in range(dim):
                state[c, free] = state[c, i]
        out[int(wide[ORIGIN, i])] = wide[FOUND, i]


@part
def _record(work: Work, state: np.ndarray, frame: np.ndarray, first: int, count: int) -> None:
    for c in range(len(frame) - 1):
        for i in range(count):
            frame[c, first + i] = state[c, i]
    for i in range(count):
        frame[-1, first + i] = work.wide[ALIVE, i]


@bare_kernel
def walk(
    chain: Chain,
    table: Table,
    channels: Channels,
    branching: Branching,
    work: Work,
    starts: np.ndarray,
    paths: int,
    key: np.ndarray,
    first_block: int,
    block_size: int,
    log_floor: float,
    frame_of_step: np.ndarray,
    frames: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write into ``out`` the weight of each path that begins at a column of ``starts``.

    Both have room for a padded last block. If there are ``frames``, the state after k steps, then ALIVE,
    goes to ``frames[frame_of_step[k]]`` unless that is -1.
    """
    scalars, wide, filming = work.scalars, work.wide, len(frames) > 0
    steered, clear = len(channels.centre) + len(table.cells) > 0, np.inf
    scalars[STEP], scalars[KEEP] = chain.dt, 1.0
    for first in range(0, paths, block_size):
        block, count = first_block + first // block_size, min(block_size, paths - first)
        lanes = -(-count // GROUP) * GROUP
        results = out[first:]
        seed_streams(work.streams, key, block)
        live = begin(chain, work, starts, first, count, lanes)
        for step in range(chain.steps):
            state, ahead = work.states[step % 2], work.states[1 - step % 2]
            if filming and frame_of_step[step] >= 0:
                _record(work, state, frames[frame_of_step[step]], first, count)
            scalars[TIME] = chain.start + step * chain.dt
            call_model(chain.address, state, ahead, scalars, lanes)
            if step == 0 or chain.varying:
                feel_noise(chain, work, ahead, lanes)
                if not (steered or chain.varying or branching.every):
                    clear = clearance(wide, log_floor, lanes)
            if step == chain.steps - 1 and not filming:
                conclude(chain, wide, ahead, lanes)
                break
            if len(channels.centre):
                follow_channels(chain, channels, work, ahead, step, lanes)
            elif len(table.cells):
                follow_table(table, wide, work.narrow, step, lanes)
            if branching.every > 0 and step % branching.every == 0:
                resample(
                    chain, branching, work, state, ahead, key[4], block * chain.steps + step, step, count
                )
            fill_normals(work.streams, work.noise, lanes)
            if steered:
                tilt(work, chain.noises if len(channels.centre) else chain.felt, lanes)
            add_noise(chain, work.noise, ahead, lanes)
            live -= watch(chain, wide, ahead, log_floor, clear, lanes)
            kept = -(-live // GROUP) * GROUP
            if kept < lanes and not filming and branching.every == 0:
                _drop_finished(work, ahead, chain.dim, results, lanes, kept)
                lanes = kept
                if lanes == 0:
                    break
        if filming:
            _record(work, work.states[chain.steps % 2], frames[frame_of_step[chain.steps]], first, count)
        for i in range(lanes):
            results[int(wide[ORIGIN, i])] = wide[FOUND, i]


@bare_kernel
def evaluate(address: int, rows: np.ndarray, out: np.ndarray, scalars: np.ndarray, lanes: int) -> None:
    call_model(address, rows, out, scalars, lanes)
