import shutil

import pytest
from played import ODD_NAMES, baseline, play


@pytest.fixture(scope="session")
def stressed(tmp_path_factory):
    """A morning with high and low voltage, overloads, slow chargers, and homes with odd names."""
    study = baseline(
        *("time.steps=10", "time.step_minutes=60", "time.start=2026-07-10T05:00:00"),
        *("homes.count=6", "homes.dwellings=220", "feeder.ratings=all", "feeder.v_min_pu=1.01"),
        *("homes.ev.share=0.5", "homes.ev.power_kw=0.1"),
        names=ODD_NAMES,
    )
    return study, play(study, tmp_path_factory.mktemp("stressed"))


@pytest.fixture(scope="session")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a page with no network. It must ask for nothing, and log no error or warning."""
    context, faults = browser.new_context(offline=True), []

    def visit(file, width=1100):
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda asked: asked.url == file.as_uri() or faults.append(asked.url))
        page.goto(file.as_uri())
        assert not faults
        page.wait_for_selector("body[data-ready]")
        return page

    yield visit
    context.close()
    assert not faults
