"""Keeps an ensemble inside the model's bounds, of which the linear update knows nothing."""

import numpy as np


def confine(members: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Reflect, in probability, each entry that lies outside. Leading axes stack independent ensembles.

    An entry at the quantile u of the part of the ensemble's normal law that is beyond a bound goes to the
    quantile u of the part that is inside, both counted from that bound. So a normal ensemble becomes the
    truncated normal, which is its law given the bounds. Clipping would pile members on the bound, and a
    mirror would send them the further inside, the further outside an observation pulled them.
    """
    below, above = members < low, members > high
    outside = below | above
    if not outside.any():
        return members
    from scipy.special import log_ndtr, ndtri_exp

    def picked(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, members.shape)[outside]

    mean = picked(members.mean(axis=-2, keepdims=True))
    inward = picked(np.where(below, 1.0, -1.0) * members.std(axis=-2, keepdims=True))
    with np.errstate(all="ignore"):
        entry, near, far = (
            (picked(values) - mean) / inward
            for values in (members, np.where(below, low, high), np.where(below, high, low))
        )
        log_beyond = log_ndtr(entry) - log_ndtr(near)
        log_tail = np.logaddexp(log_ndtr(-near) + log_beyond, log_ndtr(-far) + np.log(-np.expm1(log_beyond)))
        moved = mean - inward * ndtri_exp(log_tail)
    confined = members.copy()
    confined[outside] = np.where(np.isfinite(moved), moved, members[outside])
    return np.clip(confined, low, high)
