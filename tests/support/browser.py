"""Headless Chromium, for the report's tests and its picture in the docs."""

import os
import shutil
from contextlib import contextmanager

import pypdfium2
from playwright.sync_api import sync_playwright

# Without these, Chromium itself calls out at every start.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NO_BROWSER = "No Chromium was found. Install it, or name one in FOREHEARTH_BROWSER."


def find_browser():
    names = [os.environ.get("FOREHEARTH_BROWSER"), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, filter(None, names))), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser(), args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


def swipe(page, x, y, right, down):
    """Move a finger from a point by so many pixels, and let it rest before lifting it."""
    session = page.context.new_cdp_session(page)
    for kind, share in [("touchStart", 0), *(("touchMove", k / 8) for k in (*range(1, 9), 8))]:
        points = [{"x": x + share * right, "y": y + share * down}]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_timeout(30)
    page.wait_for_timeout(150)
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    session.detach()


def printed(page, paper="A4"):
    """Print a page. Return each sheet's text with single spaces, and its pixels as RGB."""
    return [
        (
            " ".join(sheet.get_textpage().get_text_bounded().split()),
            sheet.render(scale=2, rev_byteorder=True).to_numpy()[..., :3].astype(int),
        )
        for sheet in pypdfium2.PdfDocument(page.pdf(format=paper))
    ]
