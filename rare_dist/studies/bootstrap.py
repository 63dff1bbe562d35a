"""``rd.bootstrap``: the spread of the weights' mean and standard deviation under resampling."""

import math
import reprlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, StoreError
from ..execution.pool import Pool, abandoned, open_pool, task_name
from ..execution.progress import Progress
from ..kernels.solvers.bootstrap import BITS, add_draws
from ..problem import checks
from ..results.bootstrap import Bootstrap
from ..results.estimate import Result

GROUP = 25
"""The replicates that share a random stream. A task makes whole groups."""
DRAW_COST = 0.6
TASK_COST = 2e8
"""Both in nanoseconds, roughly."""


class _Sample(NamedTuple):
    """Weights in units of the largest, less their mean: their squares neither underflow nor cancel."""

    values: np.ndarray
    """Of the positive weights only. The zeros need a count, and no draws."""
    size: int
    scale: float
    centre: float
    blown: int

    @classmethod
    def of(cls, weights: np.ndarray) -> "_Sample":
        finite = np.isfinite(weights)
        values = weights[finite & (weights > 0)]
        if not len(values):
            raise InputError(
                f"None of the {len(weights):,} kept weights is a hit, so resampling them tells nothing. Use "
                'more samples, a larger keep_weights, or method="auto".'
            )
        scale = float(values.max())
        values /= scale
        centre = float(values.sum()) / len(weights)
        values -= centre
        return cls(values, len(weights), scale, centre, len(weights) - int(finite.sum()))

    def statistics(self, sums: np.ndarray, zeros: Any) -> np.ndarray:
        """Means and standard deviations, from the sums of values and of squares, and the counts of zeros."""
        total, squares = sums[..., 0] - zeros * self.centre, sums[..., 1] + zeros * self.centre**2
        variance = np.maximum(squares - total**2 / self.size, 0.0) / (self.size - 1)
        found = np.stack([np.maximum(self.centre + total / self.size, 0.0), np.sqrt(variance)], axis=-1)
        return self.scale * np.where(np.expand_dims(zeros, -1) == self.size, 0.0, found)


def _resample(shared: tuple[_Sample, int], groups: range) -> np.ndarray:
    """A replicate shares its draws among the blocks by a multinomial law, and is uniform within each."""
    sample, seed = shared
    values, found = np.require(sample.values, requirements=["C", "A", "W"]), [np.empty((0, 2))]
    full, rest = divmod(len(values), 2**BITS)
    sizes = [2**BITS] * full + [2**bit for bit in range(BITS) if rest >> bit & 1]
    edges, shares = np.cumsum([0, *sizes]), np.array([sample.size - len(values), *sizes]) / sample.size
    for group in groups:
        if abandoned():
            break
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(group,)))
        counts, sums = rng.multinomial(sample.size, shares, GROUP), np.zeros((GROUP, 2))
        add_draws(values, edges, counts[:, 1:].copy(), rng.bit_generator.random_raw(GROUP), sums)
        found.append(sample.statistics(sums, counts[:, 0]))
    return np.concatenate(found)


def _replicates(
    sample: _Sample, seed: int, groups: range, pool: Pool, bar: Progress, name: str
) -> np.ndarray:
    cost = GROUP * DRAW_COST * len(sample.values) + 5e4
    if cost * len(groups) <= pool.least_work:
        pool = Pool()
    size = max(1, min(int(TASK_COST / cost), len(groups) // (4 * pool.cores)))
    tasks = (groups[at : at + size] for at in range(0, len(groups), size))
    found, done = [], 0
    pool.on_wait = lambda reason: bar.update(done, GROUP * len(groups), reason or f"{done:,} replicates")
    for _, values in pool.map(_resample, (sample, seed), tasks, task_name(name), ordered=True):
        found.append(values)
        done += len(values)
        pool.on_wait("")
    return np.concatenate(found)


def bootstrap(
    result: Result,
    replicates: int = 10_000,
    *,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Resample a result's kept weights, for 95% intervals of their mean and their standard deviation.

    If the result has a store, the replicates are saved there, and those already there are not made again.

    Parameters
    ----------
    result
        From ``rd.estimate`` or ``rd.open``.
    replicates
        How many times to resample: the paper's B.
    seed
        The same seed gives the same digits, whatever the workers. Left out: that of the store's latest
        bootstrap of these weights, or else one is drawn and recorded.
    client, progress
        As in ``rd.estimate``.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"result must come from rd.estimate, or rd.open of a run's store, got {reprlib.repr(result)}."
        )
    replicates = checks.whole("replicates", replicates, least=2)
    asked_seed, seed = seed, checks.seed(seed)
    with open_pool(client) as pool, Progress(1, "bootstrap", progress) as bar:
        sample, values, store = _sample(result), np.empty((0, 2)), result.store
        source: Any = result._source
        if store is not None:
            from ..store.replicates import Replicates, load, save

            if (saved := load(source, None if asked_seed is None else seed)) is not None:
                seed, values = saved
        if len(values) < replicates:
            groups = range(len(values) // GROUP, math.ceil(replicates / GROUP))
            new = _replicates(sample, seed, groups, pool, bar, f"{result.label or ''} bootstrap")
            values = np.concatenate([values, new[len(values) % GROUP :]])[:replicates]
            try:
                if store is not None:
                    save(source, Replicates(seed, values))
            except StoreError as error:
                store = None
                warnings.warn(f"The bootstrap is not saved. {error}", stacklevel=2)
    return _assembled(result, sample, seed, values[:replicates], store)


def saved_bootstrap(result: Result) -> Bootstrap | None:
    """The latest bootstrap of this result's weights that its store holds. None is computed."""
    if result.store is None:
        return None
    from ..store.replicates import load

    source: Any = result._source
    saved = load(source, None)
    return None if saved is None else _assembled(result, _sample(result), *saved, result.store)


def _sample(result: Result) -> _Sample:
    if len(weights := result._source.weights()) < 2:
        raise InputError(
            f"The bootstrap needs at least 2 kept weights, and this result has {len(weights)}. Make the run "
            "with a larger keep_weights, or more samples."
        )
    return _Sample.of(weights)


def _assembled(
    result: Result, sample: _Sample, seed: int, values: np.ndarray, store: str | None
) -> Bootstrap:
    sums = np.array([sample.values.sum(), np.square(sample.values).sum()])
    mean, std = result.weight_scale * sample.statistics(sums, sample.size - len(sample.values))
    columns = np.ascontiguousarray(result.weight_scale * values.T)
    columns.flags.writeable = False
    return Bootstrap(
        mean=float(mean),
        std=float(std),
        means=columns[0],
        stds=columns[1],
        resampled=sample.size,
        draws=result._source.draws,
        note=_note(result, sample),
        seed=seed,
        label=result.label,
        method=result.method,
        store=store,
    )


def _note(result: Result, sample: _Sample) -> str:
    size, draws = sample.size, result._source.draws
    if size == draws:
        notes = [f"All {draws:,} weights were resampled."]
    else:
        notes = [
            f"Only the first {size:,} of {draws:,} weights were kept and resampled, so the intervals are "
            "those of a run of that size."
        ]
    if len(result.steps) > 1:
        notes.append(
            "They are the finest time step's, scaled to the extrapolated estimate; the other steps' sampling "
            "error and the time-step error are not in the intervals."
        )
    if sample.blown:
        notes.append(f"{sample.blown:,} of them blew up, and were resampled as 0.")
    if not result.reliable:
        notes.append("The run is unreliable, and resampling cannot show what its weights have missed.")
    return " ".join(notes)
