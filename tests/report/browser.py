"""Headless Chromium, with no network."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import sysrisk_dask

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*QUIET, "--disable-component-update"])
        yield browser
        browser.close()


@contextmanager
def opened(browser, file, width=1280):
    """The report's page. On leaving, it must have logged no error and asked for nothing but itself."""
    context = browser.new_context(offline=True, viewport={"width": width, "height": 900})
    page, problems, requests = context.new_page(), [], []
    page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.startswith(("blob:", "data:")) or requests.append(request.url))
    page.goto(file.as_uri())
    try:
        page.wait_for_selector("body[data-ready]")
        yield page
    finally:
        context.close()
        assert problems == []
    assert requests == [file.as_uri()]


def report(results, folder, **settings):
    sysrisk_dask.write_report(results, folder / "report.html", **settings)
    return folder / "report.html"


def number(text):
    return float(text.translate(str.maketrans("−", "-", ",%±+")) or "nan")


def column(page, key):
    return page.locator(f'#ranking td[data-key="{key}"]').all_text_contents()


def plotted(page, chart):
    return np.array(page.evaluate("id => document.getElementById(id).data.map(trace => trace.y)", chart), float)


def downloaded(page, button):
    page.wait_for_timeout(110)  # Chromium drops all but ten downloads in a second
    with page.expect_download() as download:
        page.click(button)
    return download.value.path()
