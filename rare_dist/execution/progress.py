"""A progress bar for a terminal, a notebook or a log file."""

import html
import math
import sys
import time
from typing import Any, Protocol

from ..display import printable
from ..errors import InputError

PATIENCE = 1.0
"""Unless it was asked for, the bar appears only after this many seconds."""


class _Display(Protocol):
    interval: float

    def show(self, share: float, text: str) -> None: ...

    def close(self) -> None: ...


class Progress:
    """A context manager. With ``enabled=None`` it shows in a terminal or a notebook, if the work lasts.

    ``link``, if it is set before the bar appears, is shown above it as the dashboard's address.
    """

    def __init__(self, total: float, label: str | None, enabled: bool | None = None) -> None:
        if enabled not in (None, True, False):
            raise InputError(f"progress must be True, False or None, got {enabled!r}.")
        self.link: str | None = None
        self.enabled = bool(_in_notebook() or _in_terminal() if enabled is None else enabled)
        self._label, self._total, self._done, self._text = printable(label or ""), total, 0.0, ""
        self._next = time.monotonic() + (PATIENCE if enabled is None else 0)
        self._display: _Display | None = None
        self._stale = False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            if self._stale:
                self._draw()
            self._display.close()

    def update(self, done: float, total: float | None = None, text: str = "") -> None:
        self._done, self._total, self._text = done, self._total if total is None else total, text
        self._stale = True
        if self.enabled and time.monotonic() >= self._next:
            self._draw()

    def _draw(self) -> None:
        if self._display is None:
            kind = _Notebook if _in_notebook() else _Terminal if _in_terminal() else _Log
            self._display = kind(self._label, self.link)
        self._display.show(min(self._done / self._total, 1.0) if self._total else 0.0, printable(self._text))
        self._next, self._stale = time.monotonic() + self._display.interval, False


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Terminal:
    interval = 0.1

    def __init__(self, label: str, link: str | None) -> None:
        from rich import progress
        from rich.console import Console

        if link:
            print(f"Dashboard: {printable(link)}", file=sys.stderr)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=20),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[text]}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=1.0, text="")
        self._bar.start()

    def show(self, share: float, text: str) -> None:
        self._bar.update(self._task, completed=share, text=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _Notebook:
    """Plain HTML that is updated in place: it needs no widgets, and it survives in a saved notebook."""

    interval = 0.2

    def __init__(self, label: str, link: str | None) -> None:
        from IPython.display import DisplayHandle

        self._label, self._handle, self._shown = label, DisplayHandle(), False
        self._link = f' <a href="{html.escape(link)}" target="_blank">{html.escape(link)}</a>' if link else ""

    def show(self, share: float, text: str) -> None:
        bar = f'<progress value="{share:.4f}"></progress> {share:.0%}'
        body = f"{html.escape(self._label)} {bar} {html.escape(text)}{self._link}"
        data = {
            "text/html": f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>',
            "text/plain": f"{self._label} {share:.0%} {text}",
        }
        (self._handle.update if self._shown else self._handle.display)(data, raw=True)
        self._shown = True

    def close(self) -> None:
        pass


class _Log:
    interval = 10.0

    def __init__(self, label: str, link: str | None) -> None:
        self._label = label
        if link:
            print(f"Dashboard: {printable(link)}", file=sys.stderr, flush=True)

    def show(self, share: float, text: str) -> None:
        print(f"{self._label} {share:4.0%} {text}".strip(), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass
