import os
import shutil
from pathlib import Path

import pytest

import mosaik_nctc

CUT_OFF = Path(__file__).with_name("cut_off.js").read_text(encoding="utf-8")
WIDE, NARROW = ({"width": width, "height": 800} for width in (1280, 390))
HUNG_MS = 600_000
"""Every wait is for a condition. This only ends a test in which that never comes true."""
AFTER_THE_PAGES_OWN_RESIZE = "addEventListener('resize', () => (window.resizedTo = innerWidth))"


@pytest.fixture(scope="session")
def chromium():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    return found


@pytest.fixture(scope="module")
def browser(chromium):
    """For one module only: while Playwright is up, it holds this thread's event loop."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, timeout=HUNG_MS)
        yield browser
        browser.close()


@pytest.fixture
def cut_off():
    """What a page does not show whole."""
    return lambda page: page.evaluate(CUT_OFF)


@pytest.fixture
def opened(browser, cut_off):
    """Opens a folder's report offline. It must log no error, ask for nothing but itself, and cut
    nothing off, at 1280 px and at 390. It opens at one width, and gets the other after the test."""
    pages, faults = [], []

    def open_report(folder, phone=False):
        page = browser.new_page(offline=True, viewport=NARROW if phone else WIDE, has_touch=phone)
        address = (folder / "report.html").as_uri()
        pages.append((page, WIDE if phone else NARROW))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url != address and faults.append(request.url))
        page.set_default_timeout(HUNG_MS)
        page.goto(address)
        page.wait_for_selector("body[data-drawn]")
        page.evaluate(AFTER_THE_PAGES_OWN_RESIZE)
        assert page.locator(".figure .plot-container").count() == page.locator(".figure").count()
        assert cut_off(page) == []
        return page

    yield open_report
    for page, other in pages:
        if not page.is_closed():
            page.set_viewport_size(other)
            page.wait_for_function("width => window.resizedTo == width", arg=other["width"])
            faults += cut_off(page)
            page.close()
    assert faults == []


@pytest.fixture(scope="session")
def compared(street, tmp_path_factory):
    """The four strategies on the street, each in a folder of its name."""
    folder = tmp_path_factory.mktemp("compared")
    mosaik_nctc.compare(street, out=folder)
    return folder


@pytest.fixture(scope="session")
def forked(street, tmp_path_factory):
    """Runs a forked line without coordinates, whose names are markup, past its voltage floor."""

    def run(folder, overrides=None):
        folder.mkdir(exist_ok=True)
        ends = [("s", "m"), ("m", "<b>a"), ("m", "</script><script>"), ("<b>a", "end")]
        lines = [
            "new circuit.fork bus1=s basekv=0.4 isc3=1e5 isc1=1e5",
            *(
                f"new line.<i>{k} bus1={one} bus2={other} r1=0.1 x1=0.02 r0=0.1 x0=0.02 normamps=40"
                for k, (one, other) in enumerate([*ends, ("end", "</script><script>")])
            ),
            "open line.<i>4 1",
            "new load.a bus1=end.1 phases=1 kv=0.23 kw=2",
            "new load.b bus1=</script><script>.1 phases=1 kv=0.23 kw=2",
            "set voltagebases=[0.4]",
            "calcvoltagebases",
        ]
        (folder / "Master.dss").write_text("\n".join(lines))
        settings = {
            "grid.feeder": str(folder / "Master.dss"),
            "aggregator.north.evs.count": 1,
            "aggregator.south.evs.count": 1,
            "day_ahead.method": "price_only",
            "real_time.method": "uncontrolled",
        }
        scenario = mosaik_nctc.load_scenario(street, settings | (overrides or {}))
        return mosaik_nctc.run(scenario, folder / "results")

    return run
