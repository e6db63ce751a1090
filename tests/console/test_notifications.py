"""Webhooks and mail, in a browser."""

from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.console.browsing import fault_of
from tests.links.peers import LOOPBACK, Mailbox, Receiver, use_settings


def test_a_bidder_adds_both_tests_them_and_sees_the_attempts_without_reloading(world, tab):
    with Receiver() as receiver, Mailbox() as mailbox, ThreadPoolExecutor(1) as beside_playwright:
        sender = use_settings(world, outbound_allow=LOOPBACK, smtp_url=mailbox.url)
        page = tab(world.cell().a, phone=True)
        page.goto("/console/account/notifications")
        page.fill("#url", "http://hooks.example.org/")
        page.get_by_label("Ausschreibungen", exact=True).check()
        page.get_by_role("button", name="Add the webhook").click()
        assert "https://" in fault_of(page, "url")
        page.goto("/console/account/notifications")
        page.fill("#url", receiver.url)
        page.get_by_label("Ausschreibungen", exact=True).check()
        page.get_by_role("button", name="Add the webhook").click()
        secret = page.get_by_role("status").locator(".secret").inner_text()
        page.get_by_role("button", name="Send a test", exact=True).click()
        page.fill("#email", "name@example.org")
        page.get_by_role("button", name="Save").click()
        page.get_by_role("button", name="Send a test mail").click()
        page.fill("#url", "half typed")
        beside_playwright.submit(sender.catch_up).result()
        expect(page.get_by_text("delivered")).to_have_count(2, timeout=20_000)
    [(headers, body)] = receiver.requests
    assert (Webhook(secret).verify(body, headers)["type"], len(mailbox.mails)) == ("Test", 1)
    assert page.input_value("#url") == "half typed"
