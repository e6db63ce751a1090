"""A browser's page that notes what must never happen, and plain HTTP for what needs no browser."""

import os
import re

import httpx
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>\"'&"

_CUT_OFF_CONTROLS = """[...document.querySelectorAll("main :is(button, .button, input, select)")]
    .filter((control) => control.getBoundingClientRect().right > innerWidth)
    .map((control) => control.outerHTML)"""


class Tab:
    def __init__(self, browser, url, party, language="en-GB", phone=False):
        size = {"width": 375, "height": 740} if phone else {"width": 1280, "height": 900}
        self._context = browser.new_context(base_url=url, locale=language, viewport=size)
        self.page, self._faults = self._context.new_page(), []
        self.page.set_default_timeout(20_000)
        self.page.on("request", lambda r: r.url.startswith(url) or self._faults.append(r.url))
        self.page.on("pageerror", lambda error: self._faults.append(error))
        self.page.on("console", self._note)
        self.page.on(
            "dialog", lambda d: d.accept() if d.type == "confirm" else self._faults.append(d.message)
        )
        self.page.goto("/")
        if party and isinstance(party.auth, str):
            self.page.locator("summary").click()
            self.page.fill("#token", party.auth)
        elif party:
            self.page.fill("#username", party.auth[0])
            self.page.fill("#password", party.auth[1])
        if party:
            with self.page.expect_navigation():
                self.page.keyboard.press("Enter")

    def _note(self, message):
        """Chromium also logs a form's page that comes back with its faults."""
        is_refused_form = (
            re.search(r"status of (400|409)", message.text) and "/static/" not in message.location["url"]
        )
        if message.type == "error" and not is_refused_form:
            self._faults.append(f"{message.text} at {message.location['url']}")

    def close(self):
        if self.page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            self._faults.append(f"{self.page.url} is wider than the screen")
        self._context.close()
        return self._faults


class Walk:
    """Goes from page to page as a person does. Each page must pass axe-core and fit the screen."""

    def __init__(self, page):
        self.page, self._checked = page, set()

    def _click(self, role, name):
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name).first.click()
        return self.check()

    def check(self):
        page = self.page
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
        assert page.evaluate(_CUT_OFF_CONTROLS) == [], page.url
        kind = re.sub(r"[0-9a-f-]{36}|\?.*", "", page.url), page.locator("form, table").count()
        if kind not in self._checked:  # axe-core takes a second
            self._checked.add(kind)
            found = Axe().run(page).response["violations"]
            assert [(one["id"], one["nodes"][0]["html"]) for one in found] == [], page.url
            if folder := os.environ.get("VFH_TEST_SCREENSHOTS"):
                name = re.sub(r"\W+", "-", kind[0].partition("/console/")[2])
                page.screenshot(path=f"{folder}/{name}-{kind[1]}.png", full_page=True)
        return self

    def follow(self, name):
        return self._click("link", name)

    def press(self, name):
        return self._click("button", name)

    def fill(self, **values):
        for name, value in values.items():
            field = self.page.locator(f"[name='{name}']").first
            is_list = field.evaluate("field => field.tagName == 'SELECT'")
            field.select_option(value) if is_list else field.fill(value)
        return self

    def sees(self, words):
        expect(self.page.locator("main")).to_contain_text(words, timeout=20_000)
        return self


def fault_of(page, name):
    """What stands beside a wrong field."""
    assert page.locator(f"[name='{name}']").get_attribute("aria-invalid") == "true"
    return page.locator(f"[id='{name}-note']").inner_text()


class Visitor(httpx.Client):
    """Logs in and sends forms as a browser does."""

    def __init__(self, world, party=None):
        super().__init__(base_url=world.http.base_url, trust_env=False, verify=False, timeout=60)
        if party:
            is_operator = isinstance(party.auth, str)
            login = (
                {"token": party.auth}
                if is_operator
                else {"username": party.auth[0], "password": party.auth[1]}
            )
            assert self.submit("/console/login", **login).status_code == 303

    def __enter__(self):
        return self

    def token(self):
        return re.search(r'name="form_token" value="([^"]+)"', self.get("/console/join").text)[1]

    def submit(self, path, files=None, **fields):
        return self.post(path, data={"form_token": self.token()} | fields, files=files)
