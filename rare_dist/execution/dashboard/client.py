"""The client's side of the live page on Dask's dashboard. Nothing here can stop or hold up a run."""

import asyncio
import itertools
import logging
import math
import numbers
from contextlib import suppress
from typing import Any

from .board import TOPIC
from .mount import PAGE, mount

_log = logging.getLogger(__name__)
_serial = itertools.count()
_FIGURES = (
    "probability",
    "ci_low",
    "ci_high",
    "samples",
    "expected_samples",
    "samples_per_second",
    "seconds_left",
)


def attach(client: Any) -> str | None:
    """Mount the page if the scheduler lacks it, and return its link. None if there is no dashboard."""
    try:
        prefix = client.run_on_scheduler(mount)
        if prefix is None:
            return None
        # Dask's link knows of proxies and forwarded ports, and of the prefix only if it was configured to.
        root = client.dashboard_link.removesuffix("/status").rstrip("/")
        return f"{root.removesuffix(prefix)}{prefix}/{PAGE}"
    except Exception:
        _log.debug("The dashboard page could not be mounted.", exc_info=True)
        return None


def publish(client: Any, run_id: str, status: dict[str, Any], study: dict[str, Any] | None = None) -> None:
    """Send a run's state to the page. Only the last message of a run is waited for, and only briefly.

    A study's ``samples`` count its estimates, its figures are those of the highest, and ``study`` draws them.
    """
    try:
        message = {
            "run": str(run_id),
            "client": client.id,
            "serial": next(_serial),
            "label": str(status.get("label") or "")[:300],
            "method": str(status.get("method") or "")[:100],
            "state": str(status.get("state", "running")),
            "reliable": None if status.get("reliable") is None else bool(status["reliable"]),
            "study": study,
            **{name: _finite(status.get(name)) for name in _FIGURES},
        }
        if client.status == "running":
            sent = asyncio.run_coroutine_threadsafe(_send(client, message), client.loop.asyncio_loop)
            if message["state"] != "running":
                sent.result(timeout=2)
    except Exception:
        _log.debug("The dashboard page was not updated.", exc_info=True)


async def _send(client: Any, message: dict[str, Any]) -> None:
    with suppress(Exception):
        await client.log_event(TOPIC, message)


def _finite(value: Any) -> float | None:
    return float(value) if isinstance(value, numbers.Real) and math.isfinite(value) else None
