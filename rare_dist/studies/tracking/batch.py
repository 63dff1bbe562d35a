"""A whole track: the filter runs ahead, and the rows' estimates run side by side."""

import warnings
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, RareDistError, ReliabilityWarning
from ...execution.pool import Pool, find_client, open_pool
from ...execution.progress import Progress
from ...observations.observations import Observations
from ...problem.gaussian import Gaussian
from ...problem.sde import SDE
from ...results.track import Track
from .continuing import rows_to_keep
from .filtering import FilterState, next_state
from .ledger import Ledger
from .rows import Interval, look_ahead, row_entries
from .settings import Settings

if TYPE_CHECKING:
    from distributed import Client


def track(
    model: SDE,
    observations: Observations,
    *,
    initial: Gaussian,
    observe: ArrayLike,
    obs_cov: ArrayLike,
    threshold: float,
    projection: Any = 0,
    direction: str = "above",
    horizon: float | None = None,
    ensemble_size: int = 1000,
    analysis: str = "perturbed",
    inflation: float = 1.0,
    method: str = "auto",
    rtol: float = 0.05,
    budget: int | None = None,
    dt: float | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    store: Any = None,
    progress: bool | None = None,
    label: str | None = None,
) -> Track:
    """At each observation, the probability of reaching ``threshold`` before the next one.

    Row n starts from the Gaussian fitted to an ensemble Kalman filter's analysis at tₙ, so it knows the
    observations up to and including tₙ.

    Parameters
    ----------
    initial
        The law at the first observation's time, before that observation is assimilated.
    observe, obs_cov
        H and Γ in y = H u + N(0, Γ). A vector is H's only row, or Γ's diagonal; numbers serve in one
        dimension, and a number for Γ in any.
    threshold, projection, direction
        The event, as in ``Problem``.
    horizon
        One look-ahead for all rows. Left out: to the next observation, and the last row repeats the last gap.
    ensemble_size, analysis, inflation
        The filter: the paper's ``"perturbed"`` observations or the ``"sqrt"`` update, and the factor by which
        the members' deviations from their mean grow before each update.
    method, rtol, budget
        Each row's estimator, its relative accuracy, and the most paths that it may take: unless given,
        10⁷, or 10 / rtol² if that is more.
    dt
        The time step of the forecast and of the estimates. Left out: chosen for the SDE's own law.
    seed, client, progress, label
        As in ``estimate``.
    store
        A path or URL for Zarr. One that holds this track's earlier rows is continued; any other is refused.
    """
    if not isinstance(observations, Observations):
        raise InputError(
            "observations must be an rd.Observations(times, values) or come from rd.read_observations, "
            f"got a {type(observations).__name__}."
        )
    settings = Settings.checked(model, float(observations.times[0]), locals())
    settings.check_width("observations", observations.values.shape[1])
    horizons = _horizons(settings, observations.times)
    client = find_client(client)
    ledger = Ledger(store, label)
    settings = ledger.adopt(settings, seed is not None)
    if ledger.stored is not None:
        ledger.truncate(rows_to_keep(ledger.stored, observations, horizons))
    ledger.names = observations.names
    bar = Progress(len(observations), ledger.label or "track", progress)
    if len(ledger) < len(observations) or ledger.unsaved:
        with ledger.locked(), open_pool(client) as pool, bar:
            try:
                _fill(ledger, settings, observations, horizons, pool, bar)
            finally:
                ledger.save(finished=len(ledger) == len(observations))
    result = ledger.track()
    if caution := result._caution():
        warnings.warn(caution, ReliabilityWarning, stacklevel=2)
    return result


def _horizons(settings: Settings, times: np.ndarray) -> np.ndarray:
    if settings.horizon is not None:
        return np.full(len(times), look_ahead(settings.horizon))
    if len(times) == 1:
        raise InputError("One observation has no gap to look ahead by. Give horizon.")
    gaps = [look_ahead(gap) for gap in np.diff(times)]
    return np.array([*gaps, gaps[-1]])


def _fill(
    ledger: Ledger,
    settings: Settings,
    observations: Observations,
    horizons: np.ndarray,
    pool: Pool,
    bar: Progress,
) -> None:
    first, total = len(ledger), len(observations)
    earlier: deque[FilterState | None] = deque()  # For each row in flight, the state at the row before.
    failures: list[RareDistError] = []

    def intervals(state: FilterState | None) -> Iterator[Interval]:
        for row in range(0 if state is None else state.row + 1, total):
            before = state
            try:
                state = next_state(settings, state, float(observations.times[row]), observations.values[row])
            except RareDistError as error:
                failures.append(error)  # Raised once the rows before it are done and stored.
                return
            if row >= first:
                earlier.append(before)
                yield Interval(state, float(horizons[row]))

    def show(text: str = "") -> None:
        bar.update(len(ledger), text=text or f"{len(ledger):,} of {total:,} rows")

    pool.on_wait = show
    show()
    for index, entries in pool.map(
        row_entries, settings, intervals(ledger.checkpoint), "track-row", ordered=True
    ):
        row = first + index
        entries |= {"time": observations.times[row], "observation": observations.values[row]}
        if observations.dates is not None:
            entries["date"] = observations.dates[row]
        ledger.append(entries, earlier.popleft())
        show()
        ledger.save_if_due(finished=len(ledger) == total)
    if failures:
        raise failures[0]
