"""Turns what an account's lists have gained into a receiver's messages.

An item enters its list in the transaction that causes it, with a stamp that is later than all that its
account has. So the lists are the queue's source, and a receiver only needs to remember a stamp.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.tables import accounts
from app.core.database import Row, Tx
from app.core.settings import Settings
from app.core.stamps import stamps
from app.links.lists import LISTS, LIVE_VALUES
from app.links.notices import OCCASIONS
from app.messages import Message, Wording
from app.outgoing import mail, webhook
from app.outgoing.model import Channel
from app.outgoing.queue import News, Parcel

_WEBHOOK_ITEMS, _MAIL_ITEMS, _MAIL_LINES = 50, 1000, 50  # the first two are read of one list at a time
_LIVE_FOR = timedelta(minutes=5)


@dataclass(frozen=True)
class Owner:
    account: Account
    last_stamp: datetime


@dataclass(frozen=True)
class _Gain:
    items: list[tuple[str, Any]]  # each with the name of its list, oldest first
    read_until: datetime
    has_backlog: bool


def owners_of(tx: Tx, receivers: Collection[Row]) -> dict[UUID, Owner]:
    """Read before the lists: every item up to such a stamp is committed by then."""
    query = sa.select(accounts.c.id, accounts.c.role, stamps.c.last)
    query = query.join(stamps, stamps.c.recipient_id == accounts.c.id)
    rows = tx.all(query.where(tx.among(accounts.c.id, {receiver.account_id for receiver in receivers})))
    return {row.id: Owner(Account(row.id, row.role), row.last) for row in rows}


def _gain(tx: Tx, receiver: Row, owner: Owner, list_names: Collection[str], limit: int) -> _Gain:
    """Where one list is cut, all are cut at its last stamp, so that the order holds across the lists."""
    until, found = owner.last_stamp, []
    for name in list_names:
        after = max(receiver.read_until, tx.now() - _LIVE_FOR) if name == LIVE_VALUES else receiver.read_until
        items = LISTS[name].read(tx, owner.account, after, limit)
        if len(items) > limit:
            until = min(until, items[limit - 1].created_at)
        found += [(name, item) for item in items]
    found = sorted(
        (pair for pair in found if pair[1].created_at <= until), key=lambda pair: pair[1].created_at
    )
    return _Gain(found, until, until < owner.last_stamp)


def _for_webhook(tx: Tx, receiver: Row, owner: Owner) -> News:
    gain = _gain(tx, receiver, owner, receiver.topics, _WEBHOOK_ITEMS)
    parcels = [
        Parcel(name, webhook.body_of(name, item.created_at, item.to_json()), is_retried=name != LIVE_VALUES)
        for name, item in gain.items
    ]
    return News(parcels, gain.read_until, gain.has_backlog)


def mail_of(lines: Sequence[Message], receiver: Row, settings: Settings, now: datetime) -> Parcel:
    """One mail for all the lines."""
    spelling = "%d.%m.%Y %H:%M %Z" if receiver.language == "de" else "%Y-%m-%d %H:%M %Z"

    def local(moment: str) -> str:
        return datetime.fromisoformat(moment).astimezone(settings.time_zone).strftime(spelling)

    say = Wording(receiver.language, formats={"time": local}).of
    subject = lines[0] if len(lines) == 1 else Message("mail-several", count=len(lines), first=lines[0])
    paragraphs = [say(line) for line in lines[:_MAIL_LINES]]
    if len(lines) > _MAIL_LINES:
        paragraphs.append(say(Message("part-more", count=len(lines) - _MAIL_LINES)))
    if settings.public_url:
        paragraphs.append(str(settings.public_url))
    paragraphs.append(say(Message("mail-footer")))
    letter = mail.Mail(receiver.address, say(subject), "\n\n".join(paragraphs))
    return mail.parcel_of(letter, "Test" if lines[0].code == "mail-test" else "Mail", settings, now)


def _for_mail(tx: Tx, receiver: Row, owner: Owner, settings: Settings) -> News:
    occasions = [OCCASIONS[name] for name in receiver.topics]
    watched = {name for one in occasions for name in one.lines if owner.account.role in LISTS[name].roles}
    gain = _gain(tx, receiver, owner, watched, _MAIL_ITEMS)
    lines = [
        line
        for name, item in gain.items
        for occasion in occasions
        if name in occasion.lines and (line := occasion.lines[name](tx, owner.account, item))
    ]
    parcels = [mail_of(lines, receiver, settings, tx.now())] if lines else []
    return News(parcels, gain.read_until, gain.has_backlog)


def news_for(tx: Tx, receiver: Row, owner: Owner, settings: Settings) -> News:
    if receiver.channel is Channel.WEBHOOK:
        return _for_webhook(tx, receiver, owner)
    return _for_mail(tx, receiver, owner, settings)
