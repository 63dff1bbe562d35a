"""What a result's warnings say. Each has a code, for programs to go by."""

from typing import NamedTuple


class Doubt(NamedTuple):
    code: str
    finding: str
    advice: str = ""
    fatal: bool = True
    """Whether it makes the result unreliable."""

    @property
    def text(self) -> str:
        return f"{self.finding} {self.advice}".strip()
