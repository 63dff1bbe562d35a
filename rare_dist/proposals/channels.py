"""From routes to a proposal that covers them all, with feedback on the whole state.

A path that hits has a last step τ at which it is past the threshold, so γ = Σ_τ P(past at τ) P(not later |
past at τ). Linearised about route τ, the first factor is Φ of a linear function of the state, whose slope is
the route's adjoint. The second, the route's *share*, is taken to be constant.
"""

import math
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..errors import InputError
from ..kernels.layout import CHANNELS, Channels, Guide
from ..kernels.solvers.merging import merge_routes
from ..kernels.starts import Start
from ..problem.task import Task
from ..simulate.chain import Chain
from .routes import Routes, find_routes
from .sampler import UNGUIDED, Sampler, Tables
from .starts import plain_start, tabulate, tilted_start
from .survey import Survey
from .sweeper import HIT_LEG, MEMBER, Sweeper, sweeper_for

BRIDGE_SHIFT = 0.5826
"""Watching between the steps is like a threshold this many step deviations nearer: -ζ(½) / √(2π)."""
MOST_CHANNELS = 64
MOST_TILTS = 12
"""For each member of the event, up to ``MOST_CHANNELS`` in all."""
TOLERANCE = 1.0
"""Channels merge where the log of their ratio has less variance than this."""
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
    most = min(MOST_TILTS * len(task.watch.hits), MOST_CHANNELS)
    while True:
        leaders: list[int] = []
        shares, left = [], np.flatnonzero(size > 1e-6)
        while len(left) and len(leaders) <= most:
            leader = left[masses[left].argmax()]
            near = ((features[:, left] - features[:, [leader]]) ** 2).sum(axis=0) < reach
            leaders.append(leader)
            shares.append(masses[left[near]].sum())
            left = left[~near]
        if len(leaders) <= most:
            break
        reach *= 1.5
    tilts = []
    for j in leaders:
        rest = math.sqrt(max(1 - size[j] ** 2, 1e-12))
        factor = partial(_log_step, scores[j] / rest, size[j] / rest)
        tilts.append(tabulate(loads[:, j] / size[j], factor, 0.05, -scores[j] / size[j]))
    return tilted_start(task.initial, tilts, shares) if tilts else plain_start(task.initial)


def _channels(
    sweeper: Sweeper,
    routes: Routes,
    gap: np.ndarray,
    shares: np.ndarray,
    masses: np.ndarray,
    variance: np.ndarray,
) -> Channels:
    """Each route as seen from each of its legs, merged. ``variance`` is that of plain paths before each
    leg."""
    shape = (sweeper.legs, sweeper.noises, len(gap))
    order = np.argsort(-masses, kind="stable")
    order = order[masses[order] > 1e-6]
    pulls, noise = (a[sweeper.rank :].reshape(shape)[..., order] for a in (routes.gradient, routes.point))
    powers = (pulls**2).sum(axis=1)
    left = np.cumsum(powers[::-1], axis=0)[::-1]
    steerable = left > 1e-12 * (routes.gradient[:, order] ** 2).sum(axis=0)
    deviation = np.sqrt(np.where(steerable, left, 1.0))
    scores = -(gap[order] + np.cumsum((pulls * noise).sum(axis=1)[::-1], axis=0)[::-1]) / deviation
    reaches = np.where(steerable, np.sqrt(powers) / deviation, -1.0)
    seen = (
        routes.states[:-1, :, order],
        routes.adjoints[:-1, :, order] / deviation[:, None],
        scores,
        reaches,
    )
    places, slopes, scores, reaches = (np.moveaxis(a, -1, 0).copy() for a in seen)

    chosen = np.zeros((sweeper.legs, MOST_CHANNELS, 2), np.int64)
    chosen_shares, counts = np.zeros(chosen.shape[:2]), np.zeros(sweeper.legs, np.int64)
    timing = (routes.aims[HIT_LEG, order], routes.spacings[order], shares[order])
    merge_routes(*timing, places, slopes, scores, reaches, variance, TOLERANCE, chosen, chosen_shares, counts)

    leg, slot = np.nonzero(np.arange(MOST_CHANNELS) < counts[:, None])
    route, at = chosen[leg, slot].T
    centre, scale = places[chosen[:, 0, 0], chosen[:, 0, 1]], np.sqrt(variance.max(axis=0))
    offset = scores[route, at] + (slopes[route, at] * (centre[leg] - places[route, at])).sum(axis=1)
    pull = pulls[at, :, route] / deviation[at, route, None]
    columns = (slopes[route, at] * scale, pull, offset, chosen_shares[leg, slot], reaches[route, at])
    slope, pull, offset, share, reach = (np.clip(a, -1e9, 1e9).astype(np.float32, order="C") for a in columns)
    first, log_share = np.r_[0, np.cumsum(counts)], np.log(np.maximum(share, np.float32(1e-20)))
    return Channels(first, centre, scale, slope, pull, offset, log_share, reach)


def _tables(channels: Channels, edges: np.ndarray) -> Tables:
    leg, slope = (
        np.repeat(np.arange(len(channels.centre)), np.diff(channels.first)),
        channels.slope / channels.scale,
    )
    return {
        "channel_step": (("channel",), edges[leg]),
        "channel_slope": (("channel", "component"), slope),
        "channel_offset": (("channel",), channels.offset - (slope * channels.centre[leg]).sum(axis=1)),
        "channel_log_share": (("channel",), channels.log_share),
    }


def route_sampler(chain: Chain, survey: Survey, rng: np.random.Generator) -> Sampler:
    task, sweeper = chain.task, sweeper_for(chain, survey.lengths)
    routes = find_routes(sweeper, rng)
    if routes is None:
        raise InputError("No path to the event was found.")
    last_legs = np.maximum(routes.aims[HIT_LEG] - 1, 0)
    pulls = routes.gradient[sweeper.rank :].reshape(sweeper.legs, sweeper.noises, len(routes.gap))
    last = np.linalg.norm(pulls[last_legs, :, np.arange(len(routes.gap))], axis=1)
    bridged = (task.monitoring == "continuous") & ~sweeper.at_end[routes.aims[MEMBER]]
    gap = routes.gap - bridged * BRIDGE_SHIFT * last

    size = np.linalg.norm(routes.gradient, axis=0)
    units = routes.gradient / size
    scores = np.clip(-gap / size - (units * routes.point).sum(axis=0), -1e3, 30.0)
    shares = _shares(units, scores, rng)
    log_masses = np.log(shares) + log_ndtr(scores)
    log_guess = float(logsumexp(log_masses))
    masses = np.exp(log_masses - log_guess)
    plain = min(math.exp(log_guess), 1.0) / 2  # The share of the starts that are left as they are.
    start = _start(task, units[: sweeper.rank], scores, masses * (1 - plain))

    # The merging takes the components to be independent. Where they move together, their sum spreads more.
    leading = routes.adjoints[last_legs[masses.argmax()], :, masses.argmax()]
    together = max(survey.correlation_along(leading), 1.0)
    channels = _channels(
        sweeper, routes, gap, shares, masses, together * survey.variances(sweeper.edges[:-1] / chain.steps)
    )
    if not len(channels.offset):
        return Sampler(chain, "routes", start, UNGUIDED, log_guess=log_guess)
    # Where the routes span only a part of the horizon, their middle row serves for all of its middle.
    stride = int(np.diff(sweeper.edges).max())
    edges = np.unique(np.r_[0, np.arange(chain.steps, 0, -stride)])[:-1]
    legs, rows = np.arange(len(edges)), np.full(chain.steps, -1)
    rows[edges] = np.maximum(np.minimum(legs, sweeper.legs // 2), legs - len(edges) + sweeper.legs)
    guide = Guide(CHANNELS, rows, float(stride), channels=channels)
    return Sampler(
        chain, "routes", start, guide, log_guess=log_guess, own_tables=_tables(channels, sweeper.edges)
    )
