"""Turns the docstrings' sections into Markdown, for the reference.

They are in NumPy's style, but an entry may have several names, and prose may follow the entries. Griffe's own
parser repeats such an entry with the first name's type, and reads the prose as more parameters.
"""

import re
from typing import Any

from griffe import Docstring, Extension, Object

HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^([\w*]+(?:,\s[\w*]+)*)\n {4}", re.MULTILINE)


def as_definition(entry: re.Match[str]) -> str:
    names = ", ".join(f"`{name.strip()}`" for name in entry[1].split(","))
    return f"\n{names}\n:   "


class Sections(Extension):
    def on_instance(self, *, obj: Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = ENTRY.sub(as_definition, HEADING.sub(r"**\1**\n\n", obj.docstring.value))
        elif obj.is_function and obj.name.startswith("to_"):  # It would be left out, and its name says all.
            obj.docstring = Docstring("", parent=obj)
