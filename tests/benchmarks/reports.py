"""A report's size, and how long a reader waits until its last figure is drawn."""

import shutil
import time

from measuring import verdict


def opening(folder):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        return "its report was not opened: that needs Chromium on the PATH"
    report, waits, costs = folder / "report.html", [], []
    with sync_playwright() as playwright:
        for _ in range(3):
            with playwright.chromium.launch(executable_path=chromium) as browser:
                page = browser.new_context(offline=True).new_page()
                renderer = page.context.new_cdp_session(page)
                renderer.send("Performance.enable")
                began = time.perf_counter()
                page.goto(report.as_uri(), timeout=120_000)
                page.wait_for_selector("body[data-drawn]", timeout=120_000)
                waits.append(time.perf_counter() - began)
                metrics = renderer.send("Performance.getMetrics")["metrics"]
                costs += [own["value"] for own in metrics if own["name"] == "ProcessTime"]
    size_mb, wait_s = report.stat().st_size / 1e6, sorted(waits)[1]
    return (
        f"its report: {size_mb:.1f} MB, drawn after {wait_s:.1f} s of wall time, and "
        f"{sorted(costs)[1]:.1f} s of the renderer's CPU time. "
        f"Target under 15 MB and 5 s: {verdict(size_mb < 15 and wait_s < 5)}"
    )
