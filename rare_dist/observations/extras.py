"""The optional packages that read workbooks and netCDF."""

import importlib
from types import ModuleType

from ..errors import InputError


def require(package: str, reason: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"{reason}, and reading it needs {package}. Install it with: pip install 'rare-dist[files]'"
        ) from None
