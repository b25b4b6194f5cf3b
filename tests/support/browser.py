"""Real headless Chromium, in pages that may talk to one server only."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.environment import missing, slow_tests_only

_TIMEOUT_MILLISECONDS = 90_000


@contextmanager
def chromium():
    slow_tests_only("a browser")
    executable = shutil.which("chromium") or shutil.which("chromium-browser") or missing("Chromium")
    expect.set_options(timeout=_TIMEOUT_MILLISECONDS)
    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=executable, args=quiet)


@contextmanager
def visiting(browser, server):
    """A new page. It fails on leaving if it asked another origin, broke its security policy or threw."""
    addresses, faults = [], []
    with browser.new_context(base_url=server.url) as context:
        context.set_default_timeout(_TIMEOUT_MILLISECONDS)
        context.on("request", lambda request: addresses.append(request.url))
        context.on("weberror", lambda error: faults.append(error.error.message))
        context.on("console", lambda line: line.type == "error" and faults.append(line.text))
        yield context.new_page()
    assert addresses
    assert [address for address in addresses if not address.startswith(f"{server.url}/")] == []
    # Chromium also logs each answer of 4xx or 5xx, and tests provoke those.
    assert [fault for fault in faults if not fault.startswith("Failed to load resource")] == []
