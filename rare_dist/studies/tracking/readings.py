"""What an observation adds to its row, apart from the estimate."""

from typing import Any

from ...filtering.consistency import Scrutiny
from ...filtering.filter import Cycle, Reading
from ...filtering.operators import Sensor
from ...results.track import Track
from .outcomes import outcome_entries
from .settings import Settings


def reading_entries(settings: Settings, reading: Reading, cycle: Cycle, scrutiny: Scrutiny) -> dict[str, Any]:
    """``scrutiny`` has seen the rows before, and sees this one."""
    sensor, misfits = reading.sensor, scrutiny.see(cycle.innovation)
    return {
        "time": reading.time,
        "observation": reading.value,
        "innovation": cycle.innovation,
        "log_likelihood": cycle.log_likelihood,
        "consistent": scrutiny.consistent,
        "misfits": "\n".join(misfits),
        "obs_cov": sensor.obs_cov,
        **({"observe": sensor.observe} if sensor.linear else {}),
        **outcome_entries(settings.task, cycle, reading, settings.filter.seed),
    }


def stored_reading(stored: Track, row: int, sensor: Sensor) -> Reading:
    """``sensor`` supplies ``observe`` if that is a function."""
    observe, obs_cov = stored._sensor("observe"), stored._sensor("obs_cov")
    assert obs_cov is not None
    then = Sensor(sensor.observe if observe is None else observe[row], obs_cov[row])
    return Reading(float(stored.time[row]), stored.observations.values[row], then)
