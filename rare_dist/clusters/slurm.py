"""Workers as SLURM jobs, through dask-jobqueue, with the scheduler in this process."""

import logging
import re
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
from distributed import Adaptive
from distributed.core import Status
from tornado.ioloop import PeriodicCallback

from ..errors import InputError, RunError
from .extras import import_extra
from .listening import LOOPBACK, dashboard_at, one_time_certificates

if TYPE_CHECKING:
    from dask_jobqueue import slurm as jobqueue
else:
    jobqueue = import_extra("dask_jobqueue.slurm", "slurm")

_log = logging.getLogger(__name__)
_JOB_NAME = "rare-dist"
_IDLE_SECONDS = 60  # before jobs above the minimum are given back
_WATCH_SECONDS = 15  # between looks at the queue, while a job's worker has yet to connect
_ATTEMPTS = 3  # at replacing jobs that end before they connect: a broken script must not be sent for ever


def start(
    memory: int,
    maximum_jobs: int,
    minimum_jobs: int = 1,
    log_directory: Path | None = None,
    dashboard_address: str | None = None,
    worker_extra_args: tuple[str, ...] = (),
    tls: bool = True,
    **job: Any,
) -> Any:
    """Submit the first jobs, and return without waiting for them to leave the queue."""
    _check_machine(job.get("interface"))
    logs = _log_folder(log_directory or Path("slurm-logs").absolute())
    cluster = _Cluster(
        name=_JOB_NAME,
        job_cls=_Job,  # type: ignore[arg-type]
        job_name=_JOB_NAME,
        memory=memory,
        processes=1,  # The kernels release the GIL, and Dask replaces lost jobs only if they hold one worker.
        log_directory=str(logs),
        shared_temp_directory=str(logs),
        security=one_time_certificates() if tls else None,
        scheduler_options={"dashboard_address": dashboard_at(dashboard_address)},
        worker_extra_args=["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", *worker_extra_args],
        **job,
    )
    try:
        cluster.sync(cluster.submit_first_job)
        cluster.adapt(
            Adaptive=_AllWhileBusy,
            minimum_jobs=minimum_jobs,
            maximum_jobs=maximum_jobs,
            interval="1s",
            wait_count=_IDLE_SECONDS,
        )
    except BaseException:
        cluster.close()
        raise
    return cluster


def _check_machine(interface: str | None) -> None:
    if shutil.which("sbatch") is None:
        raise InputError("[slurm] needs sbatch, which is not on PATH. Run this on the cluster's login node.")
    if interface is not None and interface not in (known := psutil.net_if_addrs()):
        raise InputError(f"interface must be one of this machine's ({', '.join(known)}), got {interface!r}.")


def _log_folder(folder: Path) -> Path:
    if re.search(r"[^\w/.,+=:@~-]", str(folder)):  # dask-jobqueue writes it into the script unquoted.
        raise InputError(
            f"log_directory must be a path without spaces or shell characters, got {str(folder)!r}. "
            "Set it to another folder that the compute nodes share."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make log_directory {folder} ({error.strerror}). Choose another.") from None
    return folder


class _AllWhileBusy(Adaptive):
    """Asks for every job while there is work.

    Dask's own rule sizes the cluster to the tasks that it can see. A run shows it only a small window
    of them, however long the run is, so the cluster would never grow.
    """

    async def target(self) -> int:
        return int(self.maximum) if await super().target() else 0


class _Job(jobqueue.SLURMJob):
    """A job that keeps what sbatch said against it, where dask-jobqueue would log a traceback."""

    refusal: str | None = None
    connected = False

    async def start(self) -> None:
        try:
            await super().start()
        except (RuntimeError, ValueError) as error:
            self.refusal = str(error).rpartition("stderr:\n")[2].strip() or str(error)
            self.status = Status.running  # To Dask, a job that stays in the queue.

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed

    def last_words(self) -> str:
        log = Path(self.log_directory, f"{_JOB_NAME}-{self.job_id}.err")
        try:
            lines = log.read_text(errors="replace").splitlines()[-5:]
        except OSError:
            return f"It left no {log}: do the compute nodes share that folder?"
        return "\n    ".join([f"The end of {log}:", *lines])


class _Cluster(jobqueue.SLURMCluster):
    """Tells the user of jobs that were refused, or that ended before their worker connected."""

    _failures = 0
    """The looks at the queue that have found such jobs, since a worker last connected."""

    async def submit_first_job(self) -> None:
        self.scale(jobs=1)
        await self
        (job,) = self.workers.values()
        if job.refusal and "Unable to contact" in job.refusal:
            raise RunError(f"SLURM does not answer. Try again later. sbatch said:\n\n{job.refusal}")
        if job.refusal:
            raise InputError(
                f"sbatch refused the workers' job:\n\n{job.refusal}\n\n"
                f"Change the file to suit your site. The job asked for:\n\n{job.job_header}"
            )
        self._told: set[str] = set()
        self.periodic_callbacks["jobs"] = PeriodicCallback(self.watch_jobs, 1000 * _WATCH_SECONDS)
        self.periodic_callbacks["jobs"].start()

    async def _close(self) -> None:
        try:
            await super()._close()
        finally:
            for part in ("key", "cert", "ca_file"):  # dask-jobqueue would keep these until it is collected.
                if file := getattr(self, f"_job_{part}", None):
                    file.close()

    def _update_worker_status(self, op: str, msg: Any) -> None:
        super()._update_worker_status(op, msg)
        if op == "add":
            self._failures = 0
            for name in self.observed & self.workers.keys():
                self.workers[name].connected = True

    async def watch_jobs(self) -> None:
        waiting = {name: job for name, job in self.workers.items() if not job.connected}
        submitted = {job.job_id for job in waiting.values() if job.job_id}
        ended = submitted - await self._in_queue(submitted) if submitted else set()
        failed = {
            name: job
            for name, job in waiting.items()
            if job.job_id in ended and not job.connected and job.status == Status.running
        }
        self._failures += bool(failed)
        for name, job in waiting.items():
            if job.refusal:
                self._tell(job.refusal, f"sbatch refused a job, which will be tried again:\n{job.refusal}")
            elif name in failed:
                text = f"SLURM job {job.job_id} ended before its worker connected. {job.last_words()}"
                self._tell("ended", text)
            if job.refusal or (name in failed and self._failures < _ATTEMPTS):
                job.status = Status.closed
                self.workers.pop(name, None)  # The adaptive loop submits what is planned and missing.
        if failed and self._failures >= _ATTEMPTS and self.workers.keys() <= failed.keys():
            self._tell("closed", f"No worker started in {_ATTEMPTS} attempts, so the cluster is closing.")
            await self._close()

    async def _in_queue(self, jobs: set[str]) -> set[str]:
        try:
            listed = await _Job._call(["squeue", "--noheader", "--format=%i", "--me"])
        except (OSError, RuntimeError):
            return jobs
        return set(listed.split())

    def _tell(self, subject: str, text: str) -> None:
        if subject not in self._told:
            self._told.add(subject)
            _log.warning(text)
