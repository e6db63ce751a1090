"""Messages between a cell's VNB and the holder of one of its connections.

Each has one stamp for both parties, so that both can poll it. All but live values are append-only.
"""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.core.columns import Document, UtcTime, column, metadata, reference
from app.delivery.model import Reading, Step
from app.market.model import PowerStep


def _messages(name: str, *own: Any) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        column("id", sa.Uuid, primary_key=True),
        column("cell_id", sa.Uuid),
        column("connection_id", sa.Text),
        reference("vnb_id", "accounts"),
        reference("holder_id", "accounts"),
        column("created_at", UtcTime),
        *own,
        sa.ForeignKeyConstraint(["cell_id", "connection_id"], ["connections.cell_id", "connections.id"]),
        sa.UniqueConstraint("vnb_id", "created_at"),
        sa.UniqueConstraint("holder_id", "created_at"),
    )


live_values = _messages(
    "live_values",
    column("measured_at", UtcTime),
    column("reading", Document(Reading)),
    sa.Index(None, "created_at"),
)

calls = _messages(
    "calls",
    column("start", UtcTime),
    column("end", UtcTime),  # unless a later call comes first
    column("p_w", sa.BigInteger),
    column("q_var", sa.BigInteger),
    sa.Index(None, "cell_id", "connection_id", "end"),
)

proofs = _messages(
    "proofs",
    column("start", UtcTime),
    column("end", UtcTime),
    column("version", sa.Integer),
    column("steps", Document(list[Step])),
    # The steps that say something new; None for all of them.
    column("news", Document(list[tuple[datetime, datetime]]), nullable=True),
    sa.Index(None, "cell_id", "connection_id", "end"),
)

# While a connection has no holder, its VNB stands in as `holder_id`.
meter_values = _messages(
    "meter_values",
    column("start", UtcTime),
    column("end", UtcTime),
    column("steps", Document(list[PowerStep])),
    column("sent_at", UtcTime),  # the first stamp of its request, so that one file makes one version
    sa.Index(None, "cell_id", "connection_id", "end"),
)
