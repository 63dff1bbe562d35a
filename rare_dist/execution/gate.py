"""What a worker runs first. It travels as source text, since another Python's bytecode would crash it.

It must work on any Python and without this package, so it uses only the standard library.
"""

import importlib
import socket
import sys
from typing import Any


def enter(parcel: Any, item: bytes) -> Any:
    """Run the task if this worker has the client's Python and rare_dist. If not, say what differs."""
    python = ".".join(map(str, sys.version_info[:2]))
    fault = f"has Python {python}, but this process has {parcel.python}"
    try:
        if python == parcel.python:
            found = getattr(importlib.import_module("rare_dist"), "__version__", "of no known version")
            fault = f"has rare_dist {found}, but this process has {parcel.version}"
            if found == parcel.version:
                here = importlib.import_module("rare_dist.execution.parcel")
                if parcel.build == here.BUILD:
                    return here.run(parcel.contents, item)
                fault = (
                    f"has rare_dist {found} from other source code than this process, such as another commit"
                )
    except ImportError as error:
        fault = f"cannot import what the run needs ({error})"
    return (
        f"A worker on {socket.gethostname()} {fault}. Install the same rare_dist {parcel.version} on Python "
        f"{parcel.python}, and any module that the model uses, in every worker's environment, and restart "
        "the workers."
    )
