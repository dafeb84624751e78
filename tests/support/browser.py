"""Chromium, kept off the network, and pages that note whatever goes wrong in them."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 120_000


def find_chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        flags = [*_FLAGS, "--disable-sync", "--no-first-run", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=flags)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, url, width=1440, height=900, **options):
    """`page.errors` has console errors, exceptions and dialogs; `page.addresses` all that it asked for."""
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.errors, page.addresses = [], []
        page.on("console", lambda line: line.type in ("error", "warning") and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        page.on("dialog", lambda dialog: (page.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: page.addresses.append(request.url))
        page.on("websocket", lambda socket: page.addresses.append(socket.url))
        page.goto(url)
        yield page


def aside(function, *arguments):
    """Call something that starts an event loop: while the browser is open, Playwright has this thread's."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()
