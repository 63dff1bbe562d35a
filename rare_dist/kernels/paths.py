"""The path kernel: time is the outer loop, and a block of paths moves abreast."""

import math

import numpy as np

from .choices import choose_and_tilt
from .guides import follow_channels, follow_grid, follow_table, forecast
from .layout import (
    ALIVE,
    CARRIED,
    CHANNELS,
    FORECAST,
    FOUND,
    GRID,
    GROUP,
    LOG_WEIGHT,
    NO_GUIDE,
    ORIGIN,
    TABLE,
    Guide,
    Record,
    Steps,
    Work,
)
from .options import bare_kernel, part
from .plain import feed, set_clock
from .simd.functions import call_model
from .simd.streams import fill_normals, seed_streams
from .splitting import Branching, resample
from .step import begin, conclude, sense, tilt, watch


@part
def _drop_finished(work: Work, state: np.ndarray, rows: int, out: np.ndarray, lanes: int, kept: int) -> None:
    """Hand in the lanes from ``kept`` on, after moving their live paths into finished lanes below."""
    wide = work.wide
    free = 0
    for i in range(kept, lanes):
        if wide[ALIVE, i] > 0:
            while wide[ALIVE, free] > 0:
                free += 1
            for row in range(ORIGIN + 1):
                wide[row, i], wide[row, free] = wide[row, free], wide[row, i]
            for c in range(rows):
                state[c, free] = state[c, i]
        out[int(wide[ORIGIN, i])] = wide[FOUND, i]


@part
def _film(work: Work, state: np.ndarray, record: Record, step: int, first: int, count: int) -> None:
    if record.frame_of_step[step] >= 0:
        frame = record.frames[record.frame_of_step[step]]
        for c in range(len(frame) - 1):
            for i in range(count):
                frame[c, first + i] = state[c, i]
        for i in range(count):
            frame[-1, first + i] = work.wide[ALIVE, i]


@bare_kernel
def walk(
    steps: Steps,
    guide: Guide,
    branching: Branching,
    record: Record,
    work: Work,
    starts: np.ndarray,
    paths: int,
    key: np.ndarray,
    first_block: int,
    block_size: int,
    log_floor: float,
    heat: float,
    out: np.ndarray,
) -> None:
    """Write into ``out`` the weight of each path that begins at a column of ``starts``.

    Both have room for a padded last block. Unsteered paths get ``heat`` times the model's noise.
    """
    wide, tally, filming, total = work.wide, record.tally, len(record.frames) > 0, len(steps.times) - 1
    steered, closed = guide.kind != NO_GUIDE and guide.kind != FORECAST, steps.closed and not filming
    for first in range(0, paths, block_size):
        block, count = first_block + first // block_size, min(block_size, paths - first)
        lanes = -(-count // GROUP) * GROUP
        results = out[first:]
        seed_streams(work.streams, key, block)
        begin(steps, work, starts, first, count, lanes)
        live = count - watch(steps, wide, work.states[1], work.states[0], log_floor, lanes, tally, -1)
        for step in range(total):
            state, ahead = work.states[step % 2], work.states[1 - step % 2]
            row = guide.rows[step] if guide.kind != NO_GUIDE else 0
            if filming:
                _film(work, state, record, step, first, count)
            elif live == 0:
                break
            elif row >= 0 and not branching.on and live <= lanes - GROUP:
                kept = -(-live // GROUP) * GROUP
                _drop_finished(work, state, steps.dim + CARRIED, results, lanes, kept)
                lanes = kept
            if row >= 0 and guide.kind == FORECAST:
                forecast(steps, guide, work, state, step, lanes)
            set_clock(work.scalars, steps.times, step)
            if step == total - 1:
                work.scalars[steps.last_flag] = 1.0
                if closed:
                    sense(steps, work, state, lanes)
                    conclude(steps, work, state, ahead, lanes, tally)
                    break
            if row >= 0:
                if guide.kind == TABLE:
                    if step == 0 or steps.varying:
                        sense(steps, work, state, lanes)
                    follow_table(guide.table, work, state, steps.dim, row, lanes)
                elif guide.kind == GRID:
                    follow_grid(guide, work, state, row, lanes)
                elif guide.kind == CHANNELS and not guide.choosing:
                    follow_channels(guide, work, state, row, lanes)
                if branching.on and resample(
                    steps, branching, steered, work, state, key[4], block * total + step, count
                ):
                    live = count
            fill_normals(work.streams, work.noise, lanes)
            if guide.choosing:
                choose_and_tilt(
                    steps, guide, work, state, row, key[4], (block * total + step) * block_size, lanes
                )
            elif steered:
                tilt(steps, work, state, lanes)
            else:
                feed(work.noise, state, steps.dim + CARRIED, heat, lanes)
            call_model(steps.step, state, ahead, work.scalars, lanes)
            live -= watch(steps, wide, state, ahead, log_floor, lanes, tally, step)
        if filming:
            _film(work, work.states[total % 2], record, total, first, count)
        for i in range(lanes):
            results[int(wide[ORIGIN, i])] = wide[FOUND, i]
        for i in range(lanes if len(tally) else 0):
            tally[-1, 0] += wide[ALIVE, i] * math.exp(wide[LOG_WEIGHT, i]) if wide[ALIVE, i] > 0 else 0.0
