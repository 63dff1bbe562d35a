"""The pages are written to be read as files in the repository. This adapts them to the site."""

import re
from pathlib import Path
from typing import Any

FENCED = re.compile(r"(^ *```.*?^ *```)", re.MULTILINE | re.DOTALL)
UPWARD_LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#\s]*)[^)]*\)")
TABLE_ROW = re.compile(r"^\|.*", re.MULTILINE)
CODE = re.compile(r"`[^`]*`")


def on_page_markdown(markdown: str, *, page: Any, config: Any, **_: Any) -> str:
    docs, folder = Path(config.docs_dir).resolve(), Path(page.file.abs_src_path).parent

    def as_path(link: re.Match[str]) -> str:
        """The site holds only docs/, so a link to any other file becomes that file's path."""
        words, target = link[1], (folder / link[2]).resolve()
        if target.is_relative_to(docs) or not target.exists():  # MkDocs reports a broken one.
            return link[0]
        path = target.relative_to(docs.parent).as_posix()
        return f"`{path}`" if path.endswith(re.sub(r"[\\`]", "", words)) else f"{words} (`{path}`)"

    def with_bare_bars(row: re.Match[str]) -> str:
        """GitHub needs a backslash before a bar in a table's code, and Python-Markdown would print it."""
        return CODE.sub(lambda code: code[0].replace("\\|", "|"), row[0])

    parts = FENCED.split(markdown)
    parts[::2] = [TABLE_ROW.sub(with_bare_bars, UPWARD_LINK.sub(as_path, prose)) for prose in parts[::2]]
    return "".join(parts)
