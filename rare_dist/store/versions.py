"""The installation that writes a store."""

import platform
from functools import cache
from importlib.metadata import version

from .. import __version__


@cache
def versions() -> dict[str, str]:
    import llvmlite.binding

    packages = {name: version(name) for name in ("numpy", "scipy", "numba", "llvmlite", "dask", "zarr")}
    processor = f"{platform.machine()} {llvmlite.binding.get_host_cpu_name()}"
    return {"rare_dist": __version__, "python": platform.python_version(), **packages, "processor": processor}
