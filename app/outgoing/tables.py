"""Who gets messages, and the messages that are on their way."""

import sqlalchemy as sa

from app.core.columns import Document, UtcTime, choice, column, metadata, reference
from app.outgoing.model import Attempt, Channel, ReceiverStatus

receivers = sa.Table(
    "receivers",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("account_id", "accounts", index=True),
    column("person_id", sa.Uuid, nullable=True),  # it ends when this person leaves; None for a single mail
    column("channel", choice(Channel)),
    column("address", sa.Text),  # a URL, or an email address
    column("secret", sa.Text, nullable=True),  # that signs a webhook's messages
    column("topics", Document(list[str])),  # a webhook's lists, or the occasions for a mail
    column("language", sa.Text),
    column("status", choice(ReceiverStatus)),
    # The stamp up to which the account's lists have been read for it. None if it follows no list.
    column("read_until", UtcTime, nullable=True),
    # When a worker should look next. While one works, this is the end of its lease.
    column("due_at", UtcTime, nullable=True, index=True),
    column("claim", sa.Uuid, nullable=True),
    column("message_count", sa.BigInteger),  # ever queued, so it also numbers them
    column("failures", sa.Integer),  # in a row
    column("failing_since", UtcTime, nullable=True),
    column("attempts", Document(list[Attempt])),  # the last few, oldest first
    column("created_at", UtcTime),
)

outgoing = sa.Table(
    "outgoing",
    metadata,
    column("id", sa.Uuid, primary_key=True),  # the same in every attempt
    reference("receiver_id", "receivers"),
    column("position", sa.BigInteger),
    column("kind", sa.Text),
    column("body", sa.LargeBinary),
    column("is_retried", sa.Boolean),
    sa.UniqueConstraint("receiver_id", "position"),
)
