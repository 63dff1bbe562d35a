"""The arrays that the path kernels read and work in."""

from typing import NamedTuple

import numpy as np

from .simd.vectors import WIDTH

GROUP = 2 * WIDTH
"""Lanes are worked on in multiples of this, since normals come in pairs."""

GAP, EARLIER_GAP, HIT, STOP, SHARE = range(5)
"""The rows that a step's program writes under the state. GAP is that of the nearest member of the event. The
step crossed into the event with the chance exp(-HIT), by the member that counts for SHARE, and into a set
that stops the path with the chance exp(-STOP)."""
CARRIED = HIT
"""How many of those rows the next step reads. Its normals come after them."""


class Steps(NamedTuple):
    """A chain, as the addresses of its programs and what they need."""

    begin: int
    step: int
    sense: int
    scalars: np.ndarray
    last_flag: int
    """The scalar that is 1 during the last step."""
    times: np.ndarray
    dim: int
    noises: int
    draws: int
    stops: bool
    shares: int
    varying: bool
    """Whether what ``sense`` gives differs between steps or paths."""
    closed: bool
    """Whether the last step's chance of a hit has a closed form."""
    bridged: bool
    far: float
    wild: np.ndarray


class Table(NamedTuple):
    """A control that depends on the gap alone.

    Node i of a row of ``cells`` lies where ``density`` · warped gap = i². The warped gap is
    log(1 + warp · gap) / warp. A cell holds the mean and the deviation, each with its rise to the next node.
    If ``gain`` is not 0, the mean is multiplied by ``gain`` times the path's own noise on the gap.
    """

    cells: np.ndarray = np.empty((0, 0, 4), np.float32)
    density: float = 0.0
    warp: float = 0.0
    gain: float = 0.0


class Grid(NamedTuple):
    """log γ and a control at the nodes of a box, in up to three dimensions.

    Along axis c there are ``shape[c]`` nodes. ``axes[c]`` tabulates the node's number, with its fraction, at
    even distances of 1 / ``density[c]`` from ``low[c]`` on. A cell holds log γ, then the mean of each noise,
    and last, if there is room, their deviation along that mean.
    """

    cells: np.ndarray = np.empty((0, 0, 4), np.float32)
    shape: np.ndarray = np.empty(0, np.int64)
    low: np.ndarray = np.empty(0)
    density: np.ndarray = np.empty(0)
    axes: np.ndarray = np.empty((0, 0), np.float32)


class Channels(NamedTuple):
    """A control that sees the whole state, in any dimension.

    In row k the chance of a hit is modelled as Σⱼ exp(``log_share[j]``) Φ(``offset[j]`` + ``slope[j]`` · u),
    for j from ``first[k]`` to ``first[k + 1]``, where u = (x - ``centre[k]``) / ``scale``. The noise until
    the next row moves Φ's argument by ``reach[j]`` times its coordinate along ``unit[j]``.
    """

    first: np.ndarray = np.empty(0, np.int64)
    centre: np.ndarray = np.empty((0, 0))
    scale: np.ndarray = np.empty(0)
    slope: np.ndarray = np.empty((0, 0), np.float32)
    unit: np.ndarray = np.empty((0, 0), np.float32)
    offset: np.ndarray = np.empty(0, np.float32)
    log_share: np.ndarray = np.empty(0, np.float32)
    reach: np.ndarray = np.empty(0, np.float32)


NO_GUIDE, TABLE, GRID, CHANNELS, FORECAST = range(5)
CONSULTATIONS = 3
"""How often finer steps consult a steady row. More would gain little, and cost as much as the steps."""


class Guide(NamedTuple):
    """What tells a path how to steer, and how promising it is.

    It is consulted before step k if ``rows[k]`` is not -1, and its control is then held for ``stride`` steps.
    A forecast steers nothing: it looks ``leaps`` steps ahead with no noise, each as long as ``leap`` real
    ones. Short of a hit, it ignores the gaps of the first ``settling`` of them, in which passing wrinkles die
    out.
    """

    kind: int = NO_GUIDE
    rows: np.ndarray = np.empty(0, np.int64)
    stride: float = 1.0
    strength: float = 1.0
    """The part of the ideal change of mean and variance that is made."""
    table: Table = Table()
    grid: Grid = Grid()
    channels: Channels = Channels()
    leaps: int = 0
    leap: int = 1
    settling: int = 0
    choosing: bool = False
    """Whether each step follows one channel, drawn at random. The guide is then consulted at every step."""
    steady: bool = False
    """Whether neighbouring rows are so alike that one may be consulted again while it is in force."""

    def refined(self, parts: int) -> "Guide":
        """For a chain whose steps are each cut into parts."""
        rows, stride = np.full(len(self.rows) * parts, -1), self.stride * parts
        consulted = np.flatnonzero(self.rows >= 0)
        lengths = np.diff(consulted, append=len(self.rows)) * parts
        for again in range(CONSULTATIONS if self.steady else 1):
            rows[consulted * parts + again * lengths // CONSULTATIONS] = self.rows[consulted]
        rows = np.repeat(self.rows, parts) if self.choosing else rows
        return self._replace(rows=rows, stride=stride, leap=self.leap * parts)


class Record(NamedTuple):
    """What a walk notes besides its weights. Each part may be empty.

    The state after k steps, then GAP and ALIVE, go to ``frames[frame_of_step[k]]`` unless that is -1.
    ``tally[k, share]`` gains the weight that hits in step k - 1, and its last row what is alive at the end.
    """

    frame_of_step: np.ndarray = np.empty(0, np.int64)
    frames: np.ndarray = np.empty((0, 0, 0))
    tally: np.ndarray = np.empty((0, 0))


LOG_WEIGHT, ALIVE, FOUND, ORIGIN = range(4)
"""Rows of ``Work.wide``. ALIVE is the chance that the bridges so far have not crossed, FOUND the weight
gathered so far, and ORIGIN the path's number."""

MEAN, DEVIATION, LOG_CHANCE = range(3)
"""Rows of ``Work.narrow``. The step's noise gets MEAN and DEVIATION along ``Work.direction``. LOG_CHANCE is
the log of the chance of a hit as the guide models it, or for a forecast, something that rises with that."""


class Work(NamedTuple):
    """One thread's scratch space. Each last axis runs over the lanes, or over one vector of them."""

    states: np.ndarray
    """Step k reads buffer k % 2 and writes the other. A forecast has two more."""
    scalars: np.ndarray
    streams: np.ndarray
    noise: np.ndarray
    sensed: np.ndarray
    direction: np.ndarray
    wide: np.ndarray
    narrow: np.ndarray
    scores: np.ndarray
    features: np.ndarray


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    raw = np.zeros(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def padded(lanes: int) -> int:
    return -(-lanes // GROUP) * GROUP


def workspace(steps: Steps, lanes: int, guide: Guide) -> Work:
    width = padded(lanes) + 16  # Rows a power of two apart would compete for the same cache sets.
    rows = steps.dim + max(CARRIED + steps.draws, SHARE + 1)
    return Work(
        states=aligned((4 if guide.leaps else 2, rows, width)),
        scalars=steps.scalars.copy(),
        streams=aligned((4, WIDTH), np.uint64),
        noise=aligned((steps.draws, width), np.float32),
        sensed=aligned((steps.noises + 2, width)),
        direction=aligned((steps.noises, width), np.float32),
        wide=aligned((ORIGIN + 1, width)),
        narrow=aligned((LOG_CHANCE + 1, width), np.float32),
        scores=aligned((4 * int(np.diff(guide.channels.first).max(initial=4)), WIDTH), np.float32),
        features=aligned((steps.dim, WIDTH), np.float32),
    )
