"""Figures as HTML: in a notebook cell, and in a file."""

import html
import os
import reprlib
import uuid
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bokeh.embed import file_html
from bokeh.models import LayoutDOM
from bokeh.resources import Resources
from bokeh.settings import settings

from ..errors import InputError
from .style import WIDTH

File = str | os.PathLike[str] | None
Figure = TypeVar("Figure", bound=LayoutDOM)

# An icon of its own spares the browser a request that fails.
ICON = '<link rel="icon" href="data:,">'
_PAGE = f"{{% block preamble %}}{ICON}{{% endblock %}}"


def finished(figure: Figure, title: str, file: File) -> Figure:
    """The figure, able to show itself in a notebook, and written to ``file`` if there is one."""
    vars(figure)["_repr_html_"] = partial(_framed, figure, title)
    if file is not None:
        write_page(checked_path("file", file), file_html(figure, Resources("inline"), title, template=_PAGE))
    return figure


def _framed(figure: LayoutDOM, title: str) -> str:
    """A page of its own needs no set-up call, extension or network, and survives a reload."""
    resources = Resources(settings.resources(default="inline"))  # type: ignore[arg-type]
    page = html.escape(file_html(figure, resources, title, template=_PAGE))
    style = f"width:100%;max-width:{WIDTH}px;height:{_height(figure) + 8}px;border:0;background:white"
    return f'<div><iframe title="{html.escape(title)}" style="{style}" srcdoc="{page}"></iframe></div>'


def _height(figure: Any) -> int:
    return figure.height or sum(child.height + figure.spacing for child in figure.children)


def checked_path(name: str, file: Any) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{name} must be a path such as 'figure.html', got {reprlib.repr(file)}.")
    path = Path(file).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{name} must end in .html, got {os.fspath(file)!r}. For a PNG, use the save button on a figure."
        )
    if path.is_dir():
        raise InputError(f"{name} {path} is a folder. Give a file's name.")
    if not path.parent.is_dir():
        raise InputError(f"{name} {path}: the folder {path.parent} does not exist. Create it first.")
    return path


def write_page(path: Path, page: str) -> None:
    """Replace the file in one step, so that a failure leaves the earlier page whole."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.write_text(page, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
