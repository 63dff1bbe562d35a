"""The system's Chromium, headless, for the tests marked ``browser``."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

# Without these, Chromium calls its maker's servers as it starts.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def executable():
    """The browser that $CHROMIUM names, or else the one on PATH."""
    names = [os.environ["CHROMIUM"]] if "CHROMIUM" in os.environ else ["chromium", "chromium-browser"]
    for name in names:
        if found := shutil.which(name):
            return found
    raise RuntimeError(f"Found no {names[0]}. Install it (apt-get install chromium), or set CHROMIUM.")


@contextmanager
def open_page(width=1200, height=800):
    """Yield a Playwright page and the list of what goes wrong on it, which a test should find empty.

    The list takes console errors, uncaught exceptions, dialogs, and requests that would leave this
    machine. Those requests are not sent.
    """
    from playwright.sync_api import sync_playwright

    problems = []

    def note_error(message):
        if message.type == "error":
            problems.append(f"console: {message.text} ({message.location.get('url', '')})")

    def note_dialog(dialog):
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    def refuse(route):
        problems.append(f"request: {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable(), args=FLAGS)
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(120_000)
            page.on("console", note_error)
            page.on("pageerror", lambda error: problems.append(f"exception: {error}"))
            page.on("dialog", note_dialog)
            page.route(lambda url: urlsplit(url).hostname not in (None, "127.0.0.1"), refuse)
            yield page, problems
        finally:
            browser.close()
