"""From a job file's bytes to its TOML tables, with a hint for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .textfiles import read_text

_STARTER = "Give a TOML file; 'rare-dist example double_well' writes one."
_HINTS = (
    (r"^```", "Remove the ``` lines, which were copied along with the job."),
    (r"=\s*\{[^}]*$", "Keep a table in braces on one line, or give it a heading, such as [problem.event]."),
    (r"[“”„‘’]", 'Replace the curly quotes with straight ones: "text".'),
    (r"[−–—]\s*\d", "Replace the dash with a plain minus sign: -1."),
    (r"[\u00a0\u2000-\u200b\u202f\ufeff]", "It holds an invisible or non-breaking space: type it again."),
    (r'"[^"]*\\', 'Write a path with forward slashes: "data/file.csv".'),
    (r"=\s*[-+]?\d+,\d", "Write a number as 0.5 or 1_000_000, and a vector in brackets: [1, 2]."),
    (r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)", "A number needs a digit on each side of its point: 0.5, 1.0."),
    (r"=\s*[-+]?[\d.]+\s*(\*|\^|/)", "Arithmetic is not evaluated. Write the value, such as 1e6."),
    (r"=\s*(None|null)\b|=\s*(#|$)", "To use a key's default, leave the key out."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*\(", "Write a vector in square brackets: [1, 2]."),
    (r"=\s*(?!true|false)[A-Za-z]", 'Put text in quotes: key = "text".'),
    (r"^\s*\w+\s*:", "Write key = value."),
)


def read_tables(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no job file {path}. {_STARTER}")
    lines = read_text(path).split("\n")
    if not "".join(lines).strip():
        raise InputError(f"{path} is empty. {_STARTER}")
    try:
        return tomllib.loads("\n".join(lines) + "\n")
    except tomllib.TOMLDecodeError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        if place is None:
            raise InputError(f"{path} is not valid TOML: {error}. Is a bracket or quote left open?") from None
        reason, line = place[1], lines[int(place[2]) - 1].strip(" \t")
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if re.match("Cannot (overwrite|declare)", reason):
            hint = "It is given twice: remove one."
        if path.suffix.lower() not in (".toml", ".txt", ""):
            hint = f"Is it a job? {_STARTER}"
        message = f"{path}, line {place[2]}, is not valid TOML ({reason}): {line[:100]!r}. {hint}"
        raise InputError(message.rstrip()) from None
