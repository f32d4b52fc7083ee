"""The system's Chromium, headless, with no way to any host but loopback."""

import os
import shutil

import pytest

_ISOLATED = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
]


# Playwright keeps an event loop running in this thread, so it must not outlive these tests.
@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium on PATH, and CHROMIUM names none")
    with playwright.sync_playwright() as driver:
        playwright.expect.set_options(timeout=60_000)
        launched = driver.chromium.launch(executable_path=path, args=_ISOLATED)
        yield launched
        launched.close()


@pytest.fixture
def visit(threaded, browser):
    """`visit(service)` opens its page. A script error or a foreign request fails the test."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 900}), []

    def open_page(running, fragment="", width=1280):
        def requested(request):
            if not request.url.removeprefix("blob:").startswith(running.url):
                faults.append(request.url)

        def logged(message):
            if message.type == "error" and "Failed to load resource" not in message.text:
                faults.append(message.text)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", requested)
        page.on("console", logged)
        page.on("pageerror", faults.append)
        page.goto(f"{running.url}/{fragment}")
        return page

    yield open_page
    context.close()
    assert not faults
