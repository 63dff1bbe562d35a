"""Redraws the gallery's pictures: runs each page, or those named, and photographs the figure that it wrote.

python tests/pictures.py ship river
"""

import sys
import tempfile
from pathlib import Path

from chromium import open_page
from test_docs import ROOT, blocks_of, run_page

GALLERY = ROOT / "docs" / "gallery"


def photograph(figure, picture):
    with open_page(width=800, height=1200) as (page, problems):
        page.goto(figure.as_uri())
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        page.locator("[data-root-id] > *").first.screenshot(path=picture)
    if problems:
        sys.exit("\n".join(problems))


def redraw(page):
    with tempfile.TemporaryDirectory() as folder:
        done = run_page(page, folder)
        print(done.stdout)
        done.check_returncode()
        photograph(Path(folder, f"{page.stem}.html"), GALLERY / "images" / f"{page.stem}.png")


if __name__ == "__main__":
    for page in [GALLERY / f"{name}.md" for name in sys.argv[1:]] or filter(blocks_of, GALLERY.glob("*.md")):
        redraw(page)
