"""Headless Chromium on the test's server. A test fails on a console error or a request to another host."""

import pytest

from tests.console.browsing import Tab


@pytest.fixture
def tab(world, browser):
    """`tab(party)` is a page on which that party has logged in; `tab()` a stranger's."""
    tabs = []

    def open_tab(party=None, **options):
        tabs.append(Tab(browser, str(world.http.base_url).rstrip("/"), party, **options))
        return tabs[-1].page

    yield open_tab
    assert [fault for own in tabs for fault in own.close()] == []
