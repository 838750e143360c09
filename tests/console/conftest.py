import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.desk import Desk

NO_BACKGROUND_NETWORKING = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Playwright keeps an event loop running in the main thread, which other tests must not inherit.
@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("SHALE_TEST_CHROMIUM") or shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not on the PATH, and SHALE_TEST_CHROMIUM is not set")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=NO_BACKGROUND_NETWORKING)


@pytest.fixture
def desk(browser, site, tmp_path):
    # Far from the service's zone, so that a time shown in the browser's own would be noticed.
    with browser.new_context(timezone_id="Pacific/Auckland") as context:
        desk = Desk(context.new_page(), site, tmp_path)
        yield desk
    assert desk.mishaps == []
