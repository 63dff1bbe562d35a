"""``connect``: from "local", a scheduler's address or a cluster file to a Dask client."""

import os
import re
import reprlib
from importlib import import_module
from pathlib import Path
from typing import Any

from distributed import Client

from ..errors import InputError
from . import local, running
from .files import read_cluster_file

_CHOICES = "'local', a scheduler's address such as 'tcp://host:8786', or a cluster file such as 'slurm.toml'"


def connect(cluster: str | os.PathLike[str] = "local") -> Client:
    """Start a Dask cluster, or join one, and return its client.

    ``cluster`` is one of:

    - ``"local"``: worker processes on this machine, listening on 127.0.0.1;
    - a running scheduler's address: ``"tcp://host:8786"``, ``"host:8786"`` or ``"tls://host:8786"``;
    - the path of a TOML file with a ``[slurm]``, ``[kubernetes]``, ``[local]`` or ``[scheduler]`` table.

    The client becomes the current one. Closing it, or leaving its ``with`` block, stops whatever this
    call started, and nothing else.
    """
    if not isinstance(cluster, str | os.PathLike):
        raise InputError(
            f"cluster must be {_CHOICES}, got {reprlib.repr(cluster)}. "
            "A Dask client of your own needs no connect: pass it to estimate as client=."
        )
    if isinstance(cluster, str):
        if cluster.strip().lower() == "local":
            return _owning_client(local.start())
        if re.fullmatch(r"\w+://.*|[^/\\]+:\d+", cluster.strip()):
            return running.join(cluster.strip())
    path = Path(cluster).expanduser()
    if not os.path.isfile(path):
        found = "which is a folder" if cluster and os.path.isdir(path) else "and there is no such file"
        raise InputError(f"cluster must be {_CHOICES}. Got {os.fspath(cluster)!r}, {found}.")
    kind, settings = read_cluster_file(path)
    try:
        if kind == "scheduler":
            return running.join(**settings)
        return _owning_client(import_module(f".{kind}", __package__).start(**settings))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _OwningClient(Client):
    """A client that takes its cluster with it when it closes."""

    def close(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().close(*args, **kwargs)
        finally:
            if self.cluster is not None and not self.asynchronous and self.cluster.status.name != "closed":
                self.cluster.close()


def _owning_client(cluster: Any) -> Client:
    try:
        return _OwningClient(cluster)
    except BaseException:
        cluster.close()
        raise
