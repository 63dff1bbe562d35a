"""A run whose paths this installation does not draw is set aside, as a store inside the store."""

import logging
from dataclasses import replace

from .contents import Contents
from .writing import Writer

_log = logging.getLogger("rare_dist")


def set_aside(writer: Writer, held: Contents, fresh: Contents) -> Contents:
    """Copy ``held`` to a new group, then commit ``fresh`` with a note of it."""
    earlier = held.attrs.get("earlier", [])
    if held.rows("summary_steps"):
        group, result, author = f"earlier_{len(earlier)}", held.attrs["result"], held.attrs["versions"]
        place = held.location.child(group)
        writer.check()
        held.having(earlier=[]).copy_to(place)
        note = {name: result[name] for name in ("probability", "ci", "samples")}
        earlier = [*earlier, {"group": group} | note]
        _log.warning(
            f"{held.location} holds paths that this installation does not draw: it was written by rare_dist "
            f"{author['rare_dist']} on {author['processor']}. The run starts afresh. The old result is kept, "
            f"and rd.open({str(place)!r}) reads it."
        )
    return writer.commit(replace(fresh.having(earlier=earlier), foreign=held.foreign))
