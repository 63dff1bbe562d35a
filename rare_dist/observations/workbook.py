"""A workbook's sheets as lines of text, so that titles, units and notes are treated as in a CSV file."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..textfiles import fold
from .extras import require

_DAY_ONE = dt.datetime(1900, 1, 1)  # What a sheet stores for 24:00 among times of day.


def read_sheets(source: str, data: bytes, sheet: str | int | None, decimal: str) -> dict[str, list[str]]:
    """The lines of the chosen sheet, or of all, by its title. Numbers are written with ``decimal``."""
    openpyxl = require("openpyxl", f"{source} is a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = _chosen(source, book.worksheets, sheet)
            return {page.title: list(_lines(page, decimal)) for page in pages}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{source} is a zip archive, or a spreadsheet that cannot be read ({error}). Unpack it, or save "
            "it as .xlsx or CSV."
        ) from None


def _chosen(source: str, pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return pages
    for number, page in enumerate(pages):
        if fold(sheet) == fold(page.title) if isinstance(sheet, str) else sheet == number:
            return [page]
    raise InputError(
        f"sheet must be one of {[page.title for page in pages]} in {source}, or its number counted from 0, "
        f"got {sheet!r}."
    )


def _lines(page: Any, decimal: str) -> Iterator[str]:
    page.reset_dimensions()  # Some programs record too small a size.
    values = list(page.iter_rows(values_only=True))
    clocks = {place for row in values for place, value in enumerate(row) if isinstance(value, dt.time)}
    rows = [
        [
            "24:00" if i in clocks and value == _DAY_ONE else _text(value, decimal)
            for i, value in enumerate(row)
        ]
        for row in values
    ]
    width = max(map(len, rows), default=0)
    return (",".join(row + [""] * (width - len(row))) for row in rows)


def _text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    if isinstance(value, float):
        # With an exponent, 1.125 cannot be taken for thousands.
        text = repr(value) + "e0" * (len(repr(value).partition(".")[2]) == 3 and "e" not in repr(value))
        text = text.removesuffix(".0").replace(".", decimal)
    else:
        text = " ".join(str(value).split())
    if "," in text or '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text
