"""A DaskCluster on Kubernetes, through dask-kubernetes and its operator."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, RunError
from ..textfiles import read_text
from .extras import import_extra

_log = logging.getLogger(__name__)
_POLL_SECONDS = 1.0
_QUIET_SECONDS = 15.0  # before the user is told what is being waited for
_RETRY_SECONDS = 45.0  # for which a pod may fail: time for the kubelet's first retries, after 10 and 30 s
_CONNECT_SECONDS = (
    60.0  # at least, to reach a scheduler that is ready: dask-kubernetes first tries DNS for 20
)
_STARTING = ("ContainerCreating", "PodInitializing")


def start(
    manifest: Path,
    namespace: str | None = None,
    minimum_workers: int = 1,
    maximum_workers: int | None = None,
    timeout: float = 300,
) -> Any:
    """Create the manifest's cluster. One of that name that exists is joined, and left as it is."""
    spec = _read_manifest(manifest)
    written = spec["metadata"].get("namespace")
    if namespace and written and namespace != written:
        raise InputError(f"namespace is {namespace!r}, but {manifest.name} says {written!r}. Remove one.")
    operator = import_extra("dask_kubernetes.operator", "kubernetes")
    kr8s, name = import_extra("kr8s", "kubernetes"), spec["metadata"]["name"]
    created = cluster = None
    try:
        try:
            # dask-kubernetes would wait for ever for a pod that cannot start, so it only joins what is ready.
            namespace = namespace or written or kr8s.api().namespace
            kind = kr8s.objects.new_class("DaskCluster", "kubernetes.dask.org/v1", asyncio=False)
            resource = kind(_joinable(spec), namespace=namespace)
            if not resource.exists():
                resource.create()
                created = resource
            _wait_for_scheduler(kr8s, name, namespace, timeout)
            cluster = _within(
                max(timeout, _CONNECT_SECONDS),
                lambda: operator.KubeCluster.from_name(
                    name, namespace=namespace, resource_timeout=timeout, quiet=True
                ),
            )
            if maximum_workers is not None and created is not None:
                cluster.adapt(minimum=minimum_workers, maximum=maximum_workers)
            elif maximum_workers is not None:
                _log.warning(
                    "The cluster %r exists, and keeps its own size: maximum_workers is unused.", name
                )
            cluster.shutdown_on_close = created is not None
            return cluster
        except BaseException:
            _undo(cluster, created)
            raise
    except Exception as error:  # The Kubernetes, HTTP and Dask clients share no base of their errors.
        raise RunError(
            f"Kubernetes did not start the cluster {name!r}: "
            f"{str(error) or type(error).__name__}\nCheck that 'kubectl get daskclusters' works, which needs "
            "Dask's operator, and that the nodes can pull the manifest's image."
        ) from error


def _joinable(spec: dict[str, Any]) -> dict[str, Any]:
    """dask-kubernetes cannot join a scheduler whose container has a command and no list of arguments."""
    with suppress(LookupError, TypeError, AttributeError):  # The API server says what is wrong with it.
        spec["spec"]["scheduler"]["spec"]["containers"][0].setdefault("args", [])
    return spec


def _wait_for_scheduler(kr8s: Any, name: str, namespace: str, timeout: float) -> None:
    labels = f"dask.org/cluster-name={name},dask.org/component=scheduler"
    began = sound = time.monotonic()
    told = False
    while True:
        pods = [pod.raw for pod in kr8s.get("pods", namespace=namespace, label_selector=labels)]
        pods = [pod for pod in pods if not pod["metadata"].get("deletionTimestamp")]
        if any(_condition(pod, "Ready").get("status") == "True" for pod in pods):
            return
        state, failing = _state(pods[0]) if pods else ("the operator has made no pod for it", False)
        now = time.monotonic()
        sound = sound if failing else now
        if now - sound >= _RETRY_SECONDS or now - began >= timeout:
            advice = "" if failing else " If it only needs longer, raise timeout."
            raise RunError(f"its scheduler is not ready after {now - began:.0f} s: {state}.{advice}")
        if not told and (failing or now - began >= _QUIET_SECONDS):
            _log.warning("Waiting for the scheduler of %r: %s.", name, state)
            told = True
        time.sleep(_POLL_SECONDS)


def _state(pod: dict[str, Any]) -> tuple[str, bool]:
    """Why a pod is not ready, and whether that is a failure. Waiting for a node is none: one may be added."""
    status = pod.get("status", {})
    for container in [*status.get("initContainerStatuses", []), *status.get("containerStatuses", [])]:
        waiting = container.get("state", {}).get("waiting", {})
        if waiting.get("reason") not in (None, *_STARTING):
            said = f" ({waiting['message']})" if waiting.get("message") else ""
            logs = f". See 'kubectl logs {pod['metadata']['name']}'" * ("Crash" in waiting["reason"])
            return f"the image {container.get('image')!r} is in {waiting['reason']}{said}{logs}", True
    if (placed := _condition(pod, "PodScheduled")).get("status") == "False":
        return f"no node takes its pod ({placed.get('message') or placed.get('reason')})", False
    return f"its pod is {status.get('phase', 'Pending')}, and not ready", False


def _condition(pod: dict[str, Any], kind: str) -> dict[str, Any]:
    return next((c for c in pod.get("status", {}).get("conditions", []) if c["type"] == kind), {})


def _within(seconds: float, join: Callable[[], Any]) -> Any:
    """dask-kubernetes tries a scheduler's service without limit, and cannot be interrupted."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(join())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], seconds).done:
        raise RunError(
            f"its scheduler is ready, but was not reached in {seconds:.0f} s. See that its service selects "
            "its pod, and that you may forward ports."
        )
    return outcome.result()


def _undo(cluster: Any, created: Any) -> None:
    if cluster is not None:
        with suppress(Exception):
            cluster.close(timeout=30)
    if created is not None:
        try:
            created.delete()
        except Exception as error:
            _log.warning("Run 'kubectl delete daskcluster %s': it is still there (%s).", created.name, error)


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        documents = list(yaml.safe_load_all(read_text(path)))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    kinds = [str(d.get("kind")) if isinstance(d, dict) else "plain text" for d in documents if d is not None]
    if kinds != ["DaskCluster"]:
        raise InputError(
            f"manifest must hold one DaskCluster, but {path} holds {', '.join(kinds) or 'nothing'}. "
            "Apply other resources with kubectl."
        )
    (spec,) = filter(None, documents)
    if not isinstance(spec.get("metadata"), dict) or not spec["metadata"].get("name"):
        raise InputError(f"{path} has no metadata.name. Give the cluster a name there.")
    return spec
