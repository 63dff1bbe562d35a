"""Crude paths as people write them. Each peer gives the peaks of ``paths`` paths, and has variants to try."""

import math
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np

from .contests import DT, STEPS


def plain_loop(contest, paths):
    """One path at a time in numba, with ``Generator.standard_normal``."""
    drift, dim, watched, std = numba.njit(contest.drift), contest.dim, contest.watched, contest.std
    mean, kicks = contest.mean, tuple(math.sqrt(DT) * noise for noise in contest.noise)

    @numba.njit(fastmath=True, error_model="numpy")
    def scalar(rng):
        peaks = np.empty(paths)
        for path in range(paths):
            peak = x = mean[0] + std * rng.standard_normal()
            for _ in range(STEPS):
                x += DT * drift((x,))[0] + kicks[0] * rng.standard_normal()
                peak = max(peak, x)
            peaks[path] = peak
        return peaks

    @numba.njit(fastmath=True, error_model="numpy")
    def vector(rng):
        peaks, x = np.empty(paths), np.empty(dim)
        for path in range(paths):
            for c in range(dim):
                x[c] = mean[c] + std * rng.standard_normal()
            peak = x[watched]
            for _ in range(STEPS):
                pull = drift(x)
                for c in range(dim):
                    x[c] += DT * pull[c] + (kicks[c] * rng.standard_normal() if kicks[c] else 0.0)
                peak = max(peak, x[watched])
            peaks[path] = peak
        return peaks

    return partial(scalar if dim == 1 else vector, np.random.default_rng(1))


def numpy_paths(contest, paths):
    rng, noises = np.random.default_rng(1), (len(contest.noisy), paths)
    return lambda: contest.peaks(
        rng.standard_normal((contest.dim, paths)), lambda _: rng.standard_normal(noises)
    )


def _jax_starts(contest, key, paths):
    return jnp.array(contest.mean)[:, None] + contest.std * jax.random.normal(key, (contest.dim, paths))


def _batched(function, paths, batch, generator):
    """Many batches in one compiled call, so that each can stay in the cache at no cost in dispatch."""
    compiled = jax.jit(lambda keys: jax.lax.map(function, keys))
    keys = jax.random.split(jax.random.key(1, impl=generator), paths // batch)
    return lambda: np.asarray(compiled(keys)).ravel()


def jax_scan(contest, paths, batch, generator):
    """``lax.scan`` in float32."""

    def step(carry, key):
        state, peak = carry
        state = [u + DT * a for u, a in zip(state, contest.drift(state), strict=True)]
        for c, z in zip(contest.noisy, jax.random.normal(key, (len(contest.noisy), batch)), strict=True):
            state[c] += contest.noise[c] * math.sqrt(DT) * z
        return (state, jnp.maximum(peak, state[contest.watched])), None

    def peaks(key):
        keys = jax.random.split(key, STEPS + 1)
        state = list(_jax_starts(contest, keys[0], batch))
        return jax.lax.scan(step, (state, state[contest.watched]), keys[1:])[0][1]

    return _batched(peaks, paths, batch, "threefry2x32" if generator == "threefry" else generator)


def diffrax_euler(contest, paths, batch):
    """A batch is one system with diagonal noise, on the Brownian path that is cheapest to draw."""
    noise = jnp.repeat(jnp.array(contest.noise)[:, None], batch, axis=1)
    saved = diffrax.SaveAt(t0=True, steps=True, fn=lambda t, y, _: y[contest.watched])

    def peaks(key):
        first, rest = jax.random.split(key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(contest.drift(y))),
            diffrax.ControlTerm(
                lambda t, y, _: lineax.DiagonalLinearOperator(noise),
                diffrax.UnsafeBrownianPath(noise.shape, rest),
            ),
        )
        start, options = _jax_starts(contest, first, batch), {"adjoint": diffrax.ForwardMode()}
        span = (0.0, STEPS * DT, DT)
        solution = diffrax.diffeqsolve(
            terms, diffrax.Euler(), *span, start, saveat=saved, max_steps=STEPS + 1, **options
        )
        return jnp.where(jnp.isfinite(solution.ys), solution.ys, -jnp.inf).max(axis=0)

    return _batched(peaks, paths, batch, "threefry2x32")


PATHS = 2**16
PEERS = {
    "The plain numba loop": [partial(plain_loop, paths=PATHS)],
    "JAX `lax.scan`, float32": [
        partial(jax_scan, paths=PATHS, batch=batch, generator=generator)
        for batch in (1024, 4096, 32768)
        for generator in ("threefry", "rbg")
    ],
    "NumPy": [partial(numpy_paths, paths=paths) for paths in (4096, 16384)],
    "Diffrax, float32": [partial(diffrax_euler, paths=PATHS, batch=batch) for batch in (1024, 8192)],
}
