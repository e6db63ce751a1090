"""Makes the manual's screenshots: `.venv/bin/python -m scripts.screenshots`. Needs Chromium on the PATH.

For the study's picture, run `make study` first.
"""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from app.simulation.keep import filled

DOCS = Path(__file__).parents[1] / "docs"


def logged_in(browser, url, party):
    page = browser.new_page(base_url=url, locale="en", viewport={"width": 1280, "height": 935})
    page.goto("/")
    page.fill("#username", party.auth[0])
    page.fill("#password", party.auth[1])
    with page.expect_navigation():
        page.keyboard.press("Enter")
    return page


def main():
    with filled() as (server, parties), sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-proxy-server"]
        )
        page = logged_in(browser, server.url, parties["grid operator"])
        page.goto("/console/congestions")
        page.get_by_role("row").filter(has_text="SimBench").filter(has_text="relieved").get_by_role(
            "link"
        ).first.click()
        bottom = page.locator("#violations").bounding_box()["y"]
        page.screenshot(
            path=DOCS / "congestion.png",
            full_page=True,
            clip={"x": 0, "y": 0, "width": 1280, "height": bottom},
        )
        page = logged_in(browser, server.url, parties["community manager"])
        page.locator("main tbody a").first.click()
        page.screenshot(path=DOCS / "community.png")
        if (report := DOCS.parent / "study.html").exists():
            page.goto(report.as_uri())
            page.screenshot(
                path=DOCS / "study.png", full_page=True, clip={"x": 0, "y": 0, "width": 1280, "height": 1230}
            )


if __name__ == "__main__":
    main()
