"""Turns routes into each step's channels, merging those that would steer alike."""

import math

import numpy as np

from ..options import bare_kernel, part


@part
def _tail(z: float) -> tuple[float, float]:
    """log Φ(z) and its derivative, roughly, and up to a constant."""
    if z >= 0:
        return math.log(2.5066 - 1.2533 * math.exp(-0.8 * z)), 0.7979 * math.exp(-0.5 * z * z - 0.5 * z)
    mills = (math.sqrt(z * z + 2 * math.pi) - (math.pi - 1) * z) / math.pi
    return -0.5 * z * z - math.log(mills), mills


@bare_kernel
def merge_routes(
    hit_steps: np.ndarray,
    spacings: np.ndarray,
    shares: np.ndarray,
    places: np.ndarray,
    slopes: np.ndarray,
    scores: np.ndarray,
    reaches: np.ndarray,
    variance: np.ndarray,
    least_tolerance: float,
    chosen: np.ndarray,
    chosen_shares: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Choose, for each step k, ``counts[k]`` pairs (route, step along it) that stand for all the routes.

    At step k of route j, the state is ``places[j, k]``, and a hit has the chance Φ(``scores[j, k]``), which
    changes with the state by ``slopes[j, k]``. The routes come likeliest first. One also stands for the
    ``spacings[j] - 1`` hit times before its own, by running that much ahead of its clock.

    Two channels merge if the log of their ratio varies by less than the tolerance over the spread of the
    state, ``variance[k]``. The tolerance grows where there would be more channels than ``chosen`` holds.
    """
    steps, most, dim = len(counts), chosen.shape[1], places.shape[2]
    tolerance = least_tolerance
    for step in range(steps):
        tolerance = max(least_tolerance, tolerance * 0.9)
        count = most + 1
        while count > most:
            count = 0
            for j in range(len(hit_steps)):
                at, end = step, min(hit_steps[j], step + spacings[j])
                while at < end and count <= most:
                    width = min(1 + (hit_steps[j] - at) // 6, end - at)
                    share, z = shares[j] * width / spacings[j], scores[j, at]
                    own, own_pull = _tail(z)
                    best, least, factor = -1, tolerance, 0.0
                    for slot in range(count if reaches[j, at] >= 0 else 0):
                        i, there = chosen[step, slot, 0], chosen[step, slot, 1]
                        theirs_here, mine_there, ii, ij, jj = scores[i, there], z, 0.0, 0.0, 0.0
                        for c in range(dim):
                            a, b, apart = (
                                slopes[i, there, c],
                                slopes[j, at, c],
                                places[j, at, c] - places[i, there, c],
                            )
                            theirs_here += a * apart
                            mine_there -= b * apart
                            ii += a * a * variance[step, c]
                            ij += a * b * variance[step, c]
                            jj += b * b * variance[step, c]
                        here, pull = _tail(theirs_here)
                        distance = pull * pull * ii - 2 * pull * own_pull * ij + own_pull * own_pull * jj
                        # A much steeper channel may agree here, but would steer far too hard further off.
                        if distance < least and ii - jj < tolerance * (jj + 1):
                            (theirs, pull), (mine, my_pull) = _tail(scores[i, there]), _tail(mine_there)
                            distance = max(
                                distance, pull * pull * ii - 2 * pull * my_pull * ij + my_pull * my_pull * jj
                            )
                            if distance < least:
                                best, least, factor = slot, distance, min(own - here, mine - theirs)
                    if best >= 0:
                        chosen_shares[step, best] += share * math.exp(min(factor, 10.0))
                    elif reaches[j, at] >= 0:
                        if count < most:
                            chosen[step, count, 0], chosen[step, count, 1] = j, at
                            chosen_shares[step, count] = share
                        count += 1
                    at += width
            tolerance *= 1.5 if count > most else 1.0
            if tolerance > 1e6:
                count = min(count, most)
        counts[step] = count
