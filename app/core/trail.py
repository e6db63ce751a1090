"""Who did what to which object, and when. Triggers keep the trail from being changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

import orjson
import sqlalchemy as sa

from app.core import logs
from app.core.columns import Document, UtcTime, column, metadata
from app.core.database import Tx

# It names people and tokens by their ids alone, so erasing a name needs no change here.
trail = sa.Table(
    "trail",
    metadata,
    column("account_id", sa.Uuid, primary_key=True),  # whose trail it is
    column("created_at", UtcTime, primary_key=True),  # from the account's ledger
    column("person_id", sa.Uuid, nullable=True),  # None for the platform operator
    column("token_id", sa.Uuid, nullable=True),  # of an API token
    column("action", sa.Text),  # the method and the route
    column("objects", Document(dict[str, str])),
    column("request_id", sa.Text, nullable=True),
)
# A permission lets its reader in, and the other two can be names, which must remain erasable.
_LEFT_OUT = {"berechtigungUuid", "mitgliedId", "gemeinschaftId"}


@dataclass(frozen=True)
class Actor:
    account_id: UUID
    person_id: UUID | None = None
    token_id: UUID | None = None


def ids_in(answer: bytes) -> dict[str, str]:
    """The fields of a JSON answer that name what it is about."""
    fields = orjson.loads(answer) if answer.startswith(b"{") else {}
    return {
        name: value
        for name, value in fields.items()
        if name.endswith(("Uuid", "uuid", "Id")) and isinstance(value, str)
    }


def append(tx: Tx, actor: Actor, stamp: datetime, action: str, objects: Mapping[str, str]) -> None:
    objects = {name: value for name, value in objects.items() if name not in _LEFT_OUT}
    row = {"created_at": stamp, "action": action, "objects": objects, "request_id": logs.request_id.get()}
    tx.insert(trail, vars(actor) | row)
