"""A DaskCluster on Kubernetes, through dask-kubernetes and its operator."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, RunError
from ..textfiles import read_text
from .extras import import_extra


def start(
    manifest: Path,
    namespace: str | None = None,
    minimum_workers: int = 1,
    maximum_workers: int | None = None,
    timeout: float = 300,
) -> Any:
    """Create the manifest's cluster. One of that name that exists is joined, and outlives the client."""
    spec = _read_manifest(manifest)
    written = spec["metadata"].get("namespace")
    if namespace and written and namespace != written:
        raise InputError(f"namespace is {namespace!r}, but {manifest.name} says {written!r}. Remove one.")
    operator = import_extra("dask_kubernetes.operator", "kubernetes")
    # The constructor starts the cluster. If it fails halfway, the object is needed to delete what it made.
    cluster = operator.KubeCluster.__new__(operator.KubeCluster)
    try:
        try:
            cluster.__init__(
                custom_cluster_spec=spec, namespace=namespace or written, resource_timeout=timeout, quiet=True
            )
            if maximum_workers is not None:
                cluster.adapt(minimum=minimum_workers, maximum=maximum_workers)
        except BaseException:
            with suppress(Exception):
                cluster.close(timeout=30)
            cluster.shutdown_on_close = False  # Or it would try again at exit, with a traceback.
            raise
    except Exception as error:  # The Kubernetes, HTTP and Dask clients share no base of their errors.
        raise RunError(
            f"Kubernetes did not start the cluster {spec['metadata']['name']!r}: "
            f"{str(error) or type(error).__name__}\nCheck that 'kubectl get daskclusters' works, which needs "
            "Dask's operator, and that the nodes can pull the manifest's image."
        ) from error
    return cluster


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
