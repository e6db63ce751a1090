"""The rows of the table of every route against every role, for webhooks and notifications."""

from pydantic import SecretStr

from tests.accounts.permissions import ACCOUNTS

WEBHOOK = {"url": "https://hooks.example.org/vfh", "arten": ["Auftraege"]}


def rows(world, parties, expect):
    world.app.state.settings.smtp_url = SecretStr("smtp://127.0.0.1:9")  # no sender runs in these tests
    own = [parties["bidder"].post("/Webhooks", WEBHOOK)["webhookUuid"]]
    only_bidder, participants = expect("bidder", hidden_from=ACCOUNTS), expect(ACCOUNTS - {"manager"})
    mail = {"json": {"email": "name@example.org", "anlaesse": ["ABRUF"]}}
    return [
        ("POST /Webhooks", (), {"json": WEBHOOK}, expect(ACCOUNTS)),
        ("GET /Webhooks", (), {}, expect(ACCOUNTS)),
        ("GET /Webhooks/{webhookUuid}", own, {}, only_bidder),
        ("POST /Webhooks/{webhookUuid}/Test", own, {}, only_bidder),
        ("DELETE /Webhooks/{webhookUuid}", own, {}, only_bidder),
        ("POST /Konto/Benachrichtigungen", (), mail, participants),
        ("GET /Konto/Benachrichtigungen", (), {}, participants),
        ("POST /Konto/Benachrichtigungen/Test", (), {}, participants),
        ("DELETE /Konto/Benachrichtigungen", (), {}, participants),
    ]
