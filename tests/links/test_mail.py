"""Notifications, as an SMTP server gets them."""

import pytest

from app.core.settings import Settings
from app.core.smtp import SmtpServer
from tests.delivery.scene import at_minute, award, call
from tests.links.peers import use_settings
from tests.world import fix, flex, refused

PATH = "/Konto/Benachrichtigungen"


@pytest.fixture
def post(world, mailbox):
    """Lets the time of a burst pass, and gives the mails that are new."""
    sender = use_settings(world, smtp_url=mailbox.url, mail_from="markt@example.org")

    def collect():
        before = len(mailbox.mails)
        for _ in range(2):
            sender.catch_up()
            world.clock.advance(seconds=10)
        return mailbox.mails[before:]

    return collect


def ask(party, *occasions, **more):
    return party.post(PATH, {"email": "name@example.org", "anlaesse": occasions, "sprache": "en"} | more)


def test_a_bidder_gets_each_occasion_once_and_a_burst_as_one_mail(world, post):
    cell = world.cell()
    ask(cell.a, "AUSSCHREIBUNG", "ZUSCHLAG", "ABRUF", "KASKADE")
    award(cell, [fix(-50, 1)], [flex(-50)])
    [burst] = post()
    assert burst["Subject"].startswith("2 notices. New tender for 2031-03-04 12:00 CET")
    assert "at a. Winning bids: 2." in burst.get_content()
    at_minute(world, 1)
    call(cell, -20.5)
    assert ["Call at a: -20.5 kW" in mail["Subject"] for mail in post()] == [True]
    cell.post(vdeArN4140=True)
    assert [mail["Subject"].split()[0] for mail in post()] == ["Cascade"]
    assert post() == []
    cell.a.call("DELETE", PATH)
    cell.post(vdeArN4140=True)
    assert (post(), cell.a.get(PATH)) == ([], [])


def test_a_vnb_hears_of_a_verdict_and_of_what_is_left_uncovered(world, post):
    cell = world.cell(world.vnb(auto=False))
    ask(cell.vnb, "BEWERTUNG", "UNGEDECKT", "ABRUF", sprache="de")
    congestion = award(cell, [fix(-30, 1.5)], [flex(-20, 0)])
    assert [mail["Subject"] for mail in post()] == [
        "Ihre Bewertung ist bis 04.03.2031 11:35 CET fällig, für ein Clearing über 1,50 EUR."
    ]
    cell.judge(congestion)
    at_minute(world, 1)
    call(cell, -10)  # its own call is no news to it
    [mail] = post()
    assert mail["Subject"].endswith("ist nicht vollständig gedeckt.")
    assert mail["Subject"].startswith("Der Engpass")


def test_a_users_text_adds_no_header_and_no_recipient(world, post, mailbox):
    name = "=?utf-8?q?=0D=0ABcc:_x@example.org?=\u2028Ö"
    cell = world.cell(a={"anschlussId": name})
    for address in (
        "a@example.org\r\nBcc: x@example.org",
        "a@example.org, b@example.org",
        "A <a@b.org>",
        "a@",
    ):
        refused(cell.a.send("POST", PATH, json={"email": address, "anlaesse": ["ZUSCHLAG"]}), 400, "email")
    ask(cell.a, "ZUSCHLAG", email="name@müller.example")
    award(cell, [fix(-50, 1)])
    [mail] = post()
    assert (mailbox.recipients, mail["Bcc"]) == ([["name@xn--mller-kva.example"]], None)
    assert "=0D=0ABcc:_x@example.org?= Ö" in mail["Subject"]
    assert name in mail.get_content()


def test_a_busy_server_gets_the_mail_later_and_an_unknown_mailbox_ends_it(world, post, mailbox):
    cell, mailbox.refusal = world.cell(), "451 Try again later"
    ask(cell.a, "AUSSCHREIBUNG")
    cell.a.post(f"{PATH}/Test", {})
    assert post() == []
    mailbox.refusal = None
    assert [mail["Subject"] for mail in post()] == ["Test: your notifications arrive."]
    refused(cell.a.send("POST", f"{PATH}/Test"), 429)
    mailbox.refusal = "550 No such user"
    cell.post()
    post()
    [state] = cell.a.get(PATH)
    assert (state["status"], state["letzteVersuche"][0]["status"]) == ("BEENDET", 550)


def test_without_a_server_nobody_is_promised_mail(world):
    body = {"email": "name@example.org", "anlaesse": ["ABRUF"]}
    refused(world.vnb().send("POST", PATH, json=body), 409, "VFH_SMTP_URL")


def test_a_password_leaves_this_machine_only_under_tls():
    assert Settings(smtp_url="smtp://me:p%40ss@mail.example.org").smtp_server == SmtpServer(
        "mail.example.org", 587, "starttls", "me", "p@ss"
    )
    assert SmtpServer.from_url("smtps://mail.example.org").security == "tls"
    assert SmtpServer.from_url("smtp://relay:25?tls=no").security == "none"
