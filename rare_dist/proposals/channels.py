"""From routes to a proposal that covers them all, with feedback on the whole state.

A path that hits has a last step τ at which it is past the threshold, so γ = Σ_τ P(past at τ) P(not later |
past at τ). Linearised about route τ, the first factor is Φ of a linear function of the state, whose slope is
the route's adjoint. The second, the route's *share*, is taken to be constant.
"""

import math
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..kernels.layout import Channels, Start
from ..kernels.solvers.merging import merge_routes
from ..problem.task import Task
from .routes import Routes
from .sampler import NO_CHANNELS, Sampler
from .starts import plain_start, tabulate, tilted_start

BRIDGE_SHIFT = 0.5826
"""Watching between the steps is like a threshold this many step deviations nearer: -ζ(½) / √(2π)."""
MOST_CHANNELS = 64
MOST_TILTS = 12
TOLERANCE = 1.0
_DRAWS = 96


def _shares(units: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each event units[:, j] · v > -scores[j], the chance that no earlier column's holds too."""
    correlation = units.T @ units
    values, vectors = np.linalg.eigh(correlation)
    free = (vectors * np.sqrt(np.maximum(values, 0.0))) @ rng.standard_normal((len(scores), _DRAWS))
    past = -ndtri_exp(log_ndtr(scores)[:, None] + np.log((np.arange(_DRAWS) + 0.5) / _DRAWS))
    shares = np.ones(len(scores))
    for j in range(1, len(scores)):
        others = free[:j] + correlation[:j, j, None] * (past[j] - free[j])
        shares[j] = (np.count_nonzero((others < -scores[:j, None]).all(axis=0)) + 0.1) / _DRAWS
    return shares


def _log_step(offset: float, slope: float, t: np.ndarray) -> np.ndarray:
    return log_ndtr(offset + slope * t)


def _start(task: Task, loads: np.ndarray, scores: np.ndarray, masses: np.ndarray) -> Start:
    """ρ₀γ, where route j is past the threshold if loads[:, j] · ξ + independent noise > -scores[j]."""
    size = np.linalg.norm(loads, axis=0)
    means = loads * np.exp(-(scores**2) / 2 - math.log(2 * math.pi) / 2 - log_ndtr(scores))
    sharpness = np.minimum(-0.5 * np.log(np.maximum(1 - size**2, 1e-12)), 3.0)
    features, reach = np.vstack([means, sharpness]), 0.1
    while True:
        leaders: list[int] = []
        shares, left = [], np.flatnonzero(size > 1e-6)
        while len(left) and len(leaders) <= MOST_TILTS:
            leader = left[masses[left].argmax()]
            near = ((features[:, left] - features[:, [leader]]) ** 2).sum(axis=0) < reach
            leaders.append(leader)
            shares.append(masses[left[near]].sum())
            left = left[~near]
        if len(leaders) <= MOST_TILTS:
            break
        reach *= 1.5
    tilts = []
    for j in leaders:
        rest = math.sqrt(max(1 - size[j] ** 2, 1e-12))
        factor = partial(_log_step, scores[j] / rest, size[j] / rest)
        tilts.append(tabulate(loads[:, j] / size[j], factor, 0.05, -scores[j] / size[j]))
    return tilted_start(task.initial, tilts, shares) if tilts else plain_start(task.initial)


def route_sampler(
    task: Task, steps: int, routes: Routes, variance: np.ndarray, rng: np.random.Generator
) -> Sampler:
    """``variance`` is that of each component of plain paths, after each step."""
    dynamics, rank, count = task.dynamics, task.initial._factor.shape[1], len(routes.gap)
    lanes, last = np.arange(count), np.maximum(routes.hit_steps - 1, 0)
    pulls = routes.gradient[rank:].reshape(steps, -1, count)
    noise = routes.point[rank:].reshape(steps, -1, count)
    powers = (pulls**2).sum(axis=1)
    gap = routes.gap - (task.monitoring == "continuous") * BRIDGE_SHIFT * np.sqrt(powers[last, lanes])

    size = np.linalg.norm(routes.gradient, axis=0)
    units = routes.gradient / size
    scores = np.clip(-gap / size - (units * routes.point).sum(axis=0), -1e3, 30.0)
    shares = _shares(units, scores, rng)
    log_masses = np.log(shares) + log_ndtr(scores)
    log_guess = float(logsumexp(log_masses))
    masses = np.exp(log_masses - log_guess)

    # Each route as seen from each of its steps: after the drift has acted, and before the noise has.
    left = np.cumsum(powers[::-1], axis=0)[::-1]
    steerable = left > 1e-12 * size**2
    deviation = np.sqrt(np.where(steerable, left, 1.0))
    ahead = -(gap + np.cumsum((pulls * noise).sum(axis=1)[::-1], axis=0)[::-1]) / deviation
    places = routes.states[1:, : task.dim].copy()
    root = math.sqrt(task.horizon / steps)
    for row, column, slot, value in zip(
        dynamics.rows, dynamics.columns, dynamics.slots, dynamics.values, strict=True
    ):
        places[:, row] -= root * noise[:, column] * (value if slot < 0 else routes.states[1:, slot])
    slopes = routes.adjoints[1:] / deviation[:, None]
    bites = np.where(steerable, np.sqrt(powers) / deviation, -1.0)

    order = np.argsort(-masses, kind="stable")
    order = order[masses[order] > 1e-6]
    places, slopes, ahead, bites = (
        np.moveaxis(a, -1, 0)[order].copy() for a in (places, slopes, ahead, bites)
    )
    chosen, chosen_shares = np.zeros((steps, MOST_CHANNELS, 2), np.int64), np.zeros((steps, MOST_CHANNELS))
    counts = np.zeros(steps, np.int64)
    timing = (routes.hit_steps[order], routes.spacings[order], shares[order])
    merge_routes(*timing, places, slopes, ahead, bites, variance, TOLERANCE, chosen, chosen_shares, counts)

    step, slot = np.nonzero(np.arange(MOST_CHANNELS) < counts[:, None])
    route, at = chosen[step, slot].T
    centre, scale = places[chosen[:, 0, 0], chosen[:, 0, 1]], np.sqrt(variance.max(axis=0))
    offset = ahead[route, at] + (slopes[route, at] * (centre[step] - places[route, at])).sum(axis=1)
    columns = (slopes[route, at] * scale, offset, chosen_shares[step, slot], bites[route, at])
    slope, offset, share, bite = (np.clip(a, -1e9, 1e9).astype(np.float32) for a in columns)
    first, share = np.r_[0, np.cumsum(counts)], np.maximum(share, np.float32(1e-20))
    channels = Channels(first, centre, scale, slope, offset, np.log(share), share, bite, 1.0)
    plain = min(math.exp(log_guess), 1.0) / 2  # The share of the starts that are left as they are.
    start, channels = (
        _start(task, units[:rank], scores, masses * (1 - plain)),
        channels if len(step) else NO_CHANNELS,
    )
    return Sampler(task, steps, "routes", start, channels=channels, log_guess=log_guess)
