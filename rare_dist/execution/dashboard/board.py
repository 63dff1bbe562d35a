"""The scheduler's bounded record of runs, which the dashboard page shows."""

from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin

TOPIC = "rare-dist"
ENDED_RUNS = 20
POINTS = 400


@dataclass
class Run:
    status: dict[str, Any]  # The latest message, as ``dashboard.publish`` makes it.
    points: list[tuple[float, ...]] = field(default_factory=list)  # samples, probability, low, high

    @property
    def is_running(self) -> bool:
        return self.status["state"] == "running"

    def record(self, status: dict[str, Any]) -> None:
        self.status = status
        point = tuple(status[name] for name in ("samples", "probability", "ci_low", "ci_high"))
        if status.get("study") or None in point or point[0] <= 0:
            return
        while self.points and self.points[-1][0] >= point[0]:
            self.points.pop()
        self.points.append(point)
        if len(self.points) > POINTS:
            # Drop the point that leaves the smallest gap, so that a long run stays evenly covered.
            gaps = [after[0] - before[0] for before, after in zip(self.points, self.points[2:], strict=False)]
            del self.points[1 + gaps.index(min(gaps))]


class Board(SchedulerPlugin):
    name = TOPIC

    def __init__(self) -> None:
        self.runs: dict[str, Run] = {}

    def newest_first(self) -> list[Run]:
        """The running ones, then the others."""
        return sorted(self.runs.values(), key=lambda run: run.is_running)[::-1]

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        run = self.runs.setdefault(msg["run"], Run(msg))
        if msg["client"] == run.status["client"] and msg["serial"] < run.status["serial"]:
            return  # Overtaken on the way.
        run.record(msg)
        for name in [name for name, run in self.runs.items() if not run.is_running][:-ENDED_RUNS]:
            del self.runs[name]

    def remove_client(self, scheduler: Any, client: str) -> None:
        """A client that is killed cannot say that its runs have stopped."""
        for run in self.runs.values():
            if run.is_running and run.status["client"] == client:
                run.status = run.status | {"state": "stopped"}
