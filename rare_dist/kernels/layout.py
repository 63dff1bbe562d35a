"""The arrays that the path kernels read and work in.

Positions are measured by the *gap*, level - normal · x, which is positive until the threshold is reached.
"""

from typing import NamedTuple

import numpy as np

from .simd.vectors import WIDTH

GROUP = 2 * WIDTH
"""Lanes are worked on in multiples of this, since normals come in pairs."""


class Chain(NamedTuple):
    """The Euler–Maruyama chain and its threshold. The noise entries are as in ``Dynamics``."""

    address: int
    scalars: np.ndarray
    dim: int
    outputs: int
    rows: np.ndarray
    columns: np.ndarray
    slots: np.ndarray
    values: np.ndarray
    noises: np.ndarray
    """The numbers of all the noises."""
    normal: np.ndarray
    watched: np.ndarray
    """The components that the normal involves."""
    felt: np.ndarray
    """The noises that act on them."""
    varying: bool
    """Whether any of that noise depends on the state or the time."""
    level: float
    bridged: bool
    start: float
    dt: float
    steps: int


class Table(NamedTuple):
    """A control that depends on the gap alone. It has no rows if there is none.

    Node i of ``cells[row_of_step[k]]`` lies where ``density`` · warped gap = i². The warped gap is
    log(1 + warp · gap) / warp. A cell holds the mean and the deviation, each with its rise to the next node.
    If ``gain`` is not 0, the mean is multiplied by ``gain`` times the path's own noise on the gap.
    """

    cells: np.ndarray
    row_of_step: np.ndarray
    density: float
    warp: float
    gain: float


class Channels(NamedTuple):
    """A control that sees the whole state. It has no steps if there is none.

    At step k the chance of a hit is modelled as Σⱼ ``share[j]`` Φ(``offset[j]`` + ``slope[j]`` · u),
    for j from ``first[k]`` to ``first[k + 1]``, where u = (x + a dt - ``centre[k]``) / ``scale``. Of the
    variance that is left to channel j, this step's noise has the part ``bite[j]``².
    """

    first: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    slope: np.ndarray
    offset: np.ndarray
    log_share: np.ndarray
    share: np.ndarray
    bite: np.ndarray
    strength: float
    """The part of the ideal change of mean and variance that is made."""


class Start(NamedTuple):
    """The start is mean + factor ξ, where ξ - ``shift`` is standard normal but along one direction.

    That direction is ``directions[j]``, and the coordinate along it is uniform on cell c of the grid that
    begins at ``low[j]`` with spacing ``width[j]``, with the probability by which the flattened
    ``cumulative`` rises at (j, c). With the probability that is left over, no direction is changed.
    """

    mean: np.ndarray
    factor: np.ndarray
    spans: np.ndarray
    """For each row of the factor, the range of columns outside which it is zero."""
    shift: np.ndarray
    directions: np.ndarray
    low: np.ndarray
    width: np.ndarray
    cumulative: np.ndarray


GAP, LOG_WEIGHT, ALIVE, FOUND, ORIGIN, STEEPNESS, SPREAD = range(7)
"""Rows of ``Work.wide``. ALIVE is the chance that the bridges so far have not crossed, FOUND the weight
gathered so far, ORIGIN the path's number, SPREAD the deviation of the gap's step, STEEPNESS 2 / SPREAD²."""

MEAN, DEVIATION, PROMISE = range(3)
"""Rows of ``Work.narrow``. The step's noise gets MEAN and DEVIATION along ``Work.direction``. PROMISE is the
log of the chance of a hit, as the channels model it, up to a constant."""


class Work(NamedTuple):
    """One thread's scratch space. Each last axis runs over the lanes, or over one vector of them."""

    states: np.ndarray
    """Two buffers for the block function's outputs. Step k reads buffer k % 2 and writes the other."""
    scalars: np.ndarray
    streams: np.ndarray
    noise: np.ndarray
    loading: np.ndarray
    direction: np.ndarray
    wide: np.ndarray
    narrow: np.ndarray
    scores: np.ndarray
    features: np.ndarray


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def padded(lanes: int) -> int:
    return -(-lanes // GROUP) * GROUP


def workspace(chain: Chain, lanes: int, channels: int = 0) -> Work:
    width = padded(lanes) + 16  # Rows a power of two apart would compete for the same cache sets.
    noises = len(chain.noises)
    return Work(
        states=aligned((2, chain.outputs, width)),
        scalars=chain.scalars.copy(),
        streams=aligned((4, WIDTH), np.uint64),
        noise=aligned((noises, width), np.float32),
        loading=aligned((noises, WIDTH)),
        direction=aligned((noises, width), np.float32),
        wide=aligned((SPREAD + 1, width)),
        narrow=aligned((PROMISE + 1, width), np.float32),
        scores=aligned((channels, WIDTH), np.float32),
        features=aligned((chain.dim, WIDTH), np.float32),
    )
