import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.processes import PATIENCE_SECONDS

QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test if that logs an error or asks for anything but itself."""
    page, troubles = browser.new_page(), []
    page.set_default_timeout(PATIENCE_SECONDS * 1000)
    page.on("console", lambda entry: entry.type == "error" and troubles.append(entry.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))

    def visit(url):
        page.on("request", lambda request: request.url == url or troubles.append(request.url))
        page.goto(url)
        return page

    yield visit
    page.close()
    assert troubles == []
