"""An account's webhooks, and each person's notifications by mail."""

import asyncio
from collections.abc import Sequence
from datetime import timedelta
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.core import stamps
from app.core.database import Row, Select, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotFound, TooManyAttempts
from app.core.settings import Settings
from app.core.wire import Page
from app.links import lists, news, notices
from app.links.schemas import NotificationIn, NotificationOut, WebhookIn, WebhookOut
from app.messages import Message
from app.outgoing import mail, queue, webhook
from app.outgoing.guard import Guard, UrlRefused
from app.outgoing.model import Channel, ReceiverStatus
from app.outgoing.tables import outgoing, receivers

MAX_WEBHOOKS = 10
_BETWEEN_TEST_MAILS = timedelta(minutes=1)
_r = receivers.c


def _known(asked: Sequence[str], known: Sequence[str]) -> list[str]:
    """The names in their own spelling, each once."""
    by_key = {name.lower(): name for name in known}
    keys = [name.strip(" /").lower() for name in asked]
    if faults := [
        Fault(("topics", i), asked[i], Message("topic-unknown", known=list(known)))
        for i, key in enumerate(keys)
        if key not in by_key
    ]:
        raise BadInput(*faults)
    return [by_key[key] for key in dict.fromkeys(keys)]


def _fields(row: Row) -> dict[str, Any]:
    attempts = [{"at": one.at, "kind": one.kind, **vars(one.reply)} for one in reversed(row.attempts)]
    status = ReceiverStatus.ENDED if row.person_has_left else row.status
    return row._asdict() | {"attempts": attempts, "status": status, "secret": None}


def _of(account: Account, channel: Channel) -> Select:
    query = sa.select(receivers, queue.person_has_left.label("person_has_left"))
    return query.where(_r.account_id == account.id, _r.channel == channel)


def check_url(guard: Guard, url: str) -> None:
    """It asks a name server, so call it while no connection to the database is held."""
    try:
        asyncio.run(guard.check(url))
    except UrlRefused as refusal:
        raise BadInput(Fault(("url",), None if "@" in url else url, refusal.message)) from None


def add_webhook(tx: Tx, account: Account, body: WebhookIn) -> WebhookOut:
    """It gets what is stamped after it."""
    topics = _known(body.topics, lists.names_for(account.role))
    [stamp] = stamps.take(tx, [account.id])
    living = _of(account, Channel.WEBHOOK).where(_r.status != ReceiverStatus.ENDED, ~queue.person_has_left)
    if len(tx.all(living)) >= MAX_WEBHOOKS:
        raise Conflict(Message("too-many-webhooks", most=MAX_WEBHOOKS))
    secret = webhook.new_secret()
    webhook_id = queue.add_receiver(
        tx,
        account.id,
        Channel.WEBHOOK,
        body.url,
        person_id=account.acting_person_id,
        secret=secret,
        topics=topics,
        read_until=stamp,
        created_at=stamp,
    )
    return get_webhook(tx, account, webhook_id).model_copy(update={"secret": secret})


def list_webhooks(tx: Tx, account: Account, page: Page) -> list[WebhookOut]:
    rows = stamps.read_page(tx, _of(account, Channel.WEBHOOK), _r.created_at, page)
    return [WebhookOut.model_validate(_fields(row)) for row in rows]


def get_webhook(tx: Tx, account: Account, webhook_id: UUID) -> WebhookOut:
    if (row := tx.first(_of(account, Channel.WEBHOOK).where(_r.id == webhook_id))) is None:
        raise NotFound("webhook", webhook_id)
    return WebhookOut.model_validate(_fields(row))


def remove_webhook(tx: Tx, account: Account, webhook_id: UUID) -> WebhookOut:
    shown = get_webhook(tx, account, webhook_id)
    queue.remove_receivers(tx, _r.id == webhook_id)
    return shown


def _has_test_waiting(tx: Tx, receiver_id: UUID) -> bool:
    return tx.first(sa.select(outgoing.c.id).filter_by(receiver_id=receiver_id, kind="Test")) is not None


def test_webhook(tx: Tx, account: Account, webhook_id: UUID) -> WebhookOut:
    """The test goes behind the messages that wait, and all are tried at once."""
    tx.first(locked(sa.select(_r.id).filter_by(id=webhook_id, account_id=account.id)))
    if get_webhook(tx, account, webhook_id).status is ReceiverStatus.ENDED:
        raise Conflict(Message("webhook-ended"))
    if not _has_test_waiting(tx, webhook_id):
        queue.enqueue(tx, webhook_id, queue.Parcel("Test", webhook.body_of("Test", tx.now(), b"{}")))
    queue.try_now(tx, webhook_id)
    return get_webhook(tx, account, webhook_id)


def _own_mail(account: Account) -> Select:
    return _of(account, Channel.MAIL).where(_r.person_id == account.acting_person_id)


def list_notifications(tx: Tx, account: Account) -> list[NotificationOut]:
    """The calling person's: one at most."""
    return [NotificationOut.model_validate(_fields(row)) for row in tx.all(_own_mail(account))]


def set_notifications(tx: Tx, account: Account, body: NotificationIn, settings: Settings) -> NotificationOut:
    mail.require_server(settings)
    chosen = {"topics": _known(body.topics, notices.names_for(account.role)), "language": body.language}
    [stamp] = stamps.take(tx, [account.id])
    if earlier := tx.first(_own_mail(account)):
        if earlier.status is not ReceiverStatus.ACTIVE:  # it starts afresh
            tx.change(receivers.update().filter_by(id=earlier.id).values(read_until=stamp))
        tx.change(receivers.update().filter_by(id=earlier.id).values(address=body.address, **chosen))
        queue.try_now(tx, earlier.id)
    else:
        own = {"person_id": account.acting_person_id, "read_until": stamp, "created_at": stamp}
        queue.add_receiver(tx, account.id, Channel.MAIL, body.address, **own, **chosen)
    return list_notifications(tx, account)[0]


def end_notifications(tx: Tx, account: Account) -> list[NotificationOut]:
    shown = list_notifications(tx, account)
    queue.remove_receivers(tx, _r.person_id == account.acting_person_id, _r.channel == Channel.MAIL)
    return shown


def test_notifications(tx: Tx, account: Account, settings: Settings) -> NotificationOut:
    mail.require_server(settings)
    if (receiver := tx.first(locked(_own_mail(account)))) is None:
        raise Conflict(Message("no-notifications"))
    recently = tx.now() - _BETWEEN_TEST_MAILS
    if any(one.kind == "Test" and one.at > recently and one.reply.is_delivered for one in receiver.attempts):
        raise TooManyAttempts(Message("test-mail-just-sent"))
    if not _has_test_waiting(tx, receiver.id):
        queue.enqueue(tx, receiver.id, news.mail_of([Message("mail-test")], receiver, settings, tx.now()))
    queue.try_now(tx, receiver.id)
    return list_notifications(tx, account)[0]
