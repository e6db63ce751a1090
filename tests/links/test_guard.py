"""Refused URLs are proven with a fake resolver and transport: nothing is sent to any of these addresses."""

import asyncio
import ssl
from ipaddress import ip_network

import httpx
import pytest
import trustme

from app.outgoing import webhook
from app.outgoing.guard import Guard
from app.outgoing.queue import Parcel
from app.outgoing.webhook import WebhookSender, new_secret
from tests.links.peers import LOOPBACK, Receiver
from tests.world import refused

PUBLIC = "93.184.215.14"
NOT_PUBLIC = [
    *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.169.254", "100.64.0.1"),
    *("192.0.0.8", "192.88.99.1", "198.18.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"),
    *("::1", "::", "fe80::1", "fd00::1", "ff0e::1", "2001:db8::1", "2001::1"),
    *("::ffff:127.0.0.1", f"::ffff:{PUBLIC}", "::7f00:1", "64:ff9b::7f00:1", "2002:7f00:1::1"),
]


class Fake:
    """A sender whose resolver gives these answers in turn, and whose transport only notes the requests."""

    def __init__(self, *answers, allowed=()):
        self.requests, self.lookups, left = [], [], list(answers)

        def resolve(name):
            self.lookups.append(name)
            return left.pop(0)

        def handle(request):
            self.requests.append(request)
            return httpx.Response(200)

        guard = Guard([ip_network(network) for network in allowed], resolve)
        self._sender = WebhookSender(guard, lambda: httpx.MockTransport(handle))

    def send(self, url):
        return asyncio.run(self._sender.send(url, new_secret(), Parcel("Test", b"{}")))


def test_no_address_outside_the_public_internet_is_reached():
    for address in NOT_PUBLIC:
        literal = f"[{address}]" if ":" in address else address
        for url, answer in (("https://a.example/", [address]), ("https://a.example/", [PUBLIC, address])):
            fake = Fake(answer)
            assert (fake.send(url).error, fake.requests) == ("url-not-public", []), address
        assert Fake().send(f"https://{literal}/").error == "url-not-public"


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("http://a.example/", "url-not-https"),
        ("http://a.example:443/", "url-not-https"),
        ("https://a.example:8443/", "url-not-https"),
        ("https://user:secret@a.example/", "url-has-user"),
        ("https://user@a.example/", "url-has-user"),
        ("file:///etc/passwd", "url-malformed"),
        ("a.example/hook", "url-malformed"),
        ("https://", "url-malformed"),
        ("https://a.example:99999/", "url-malformed"),
        ("https://xn--.example/", "url-malformed"),
    ],
)
def test_a_url_of_another_form_is_refused_even_beside_an_allowed_network(url, code):
    for allowed in ((), ["10.0.0.0/8"]):
        fake = Fake([PUBLIC], allowed=allowed)
        assert (fake.send(url).error, fake.requests) == (code, [])


def test_the_checked_address_is_the_one_connected_to_and_each_attempt_checks_again():
    fake, url = Fake([PUBLIC], ["10.0.0.1"], []), "https://a.example/hook?x=1"
    assert [fake.send(url).error for _ in range(3)] == [None, "url-not-public", "url-name-unknown"]
    [request] = fake.requests
    assert (str(request.url), fake.lookups) == (f"https://{PUBLIC}/hook?x=1", ["a.example"] * 3)
    assert request.headers["host"] == request.extensions["sni_hostname"] == "a.example"


def test_an_allowed_network_lifts_the_rules_for_its_own_addresses_only():
    fake = Fake(["10.0.0.1"], ["10.0.0.1", "192.168.0.1"], allowed=["10.0.0.0/8"])
    assert fake.send("http://scada:8080/").is_delivered
    assert fake.send("https://scada/").error == "url-not-public"


def test_each_name_at_one_address_has_its_certificate_checked(monkeypatch):
    authority, ours, theirs = (
        trustme.CA(),
        ssl.create_default_context(),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
    )
    authority.issue_cert("right.example").configure_cert(theirs)
    authority.configure_trust(ours)
    monkeypatch.setattr(webhook, "_certificates", lambda: ours)
    sender = WebhookSender(Guard([ip_network(LOOPBACK)], lambda _: ["127.0.0.1"]))

    async def send_both(port):
        urls = [f"https://{name}.example:{port}/" for name in ("right", "wrong")]
        return [await sender.send(url, new_secret(), Parcel("Test", b"{}")) for url in urls]

    with Receiver(tls=theirs) as receiver:
        right, wrong = asyncio.run(send_both(receiver.server_port))
    assert (right.status, wrong.error, len(receiver.requests)) == (200, "ConnectError", 1)


def test_registration_is_refused_with_the_cause_and_without_the_password(world):
    vnb = world.vnb()
    for url, code in (
        ("https://127.0.0.1/", "url-not-public"),
        ("https://nowhere.example/", "url-name-unknown"),
        ("https://a:hidden@hooks.example.org/", "url-has-user"),
    ):
        response = vnb.send("POST", "/Webhooks", json={"url": url, "arten": ["Gebote"]})
        assert (refused(response, 400)["code"], "hidden" in response.text) == (code, False)
    assert vnb.get("/Webhooks") == []
