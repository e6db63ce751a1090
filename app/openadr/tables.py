"""Reports as they were sent, only to show them again. What they say is stored as proofs and live values."""

import sqlalchemy as sa

from app.core.columns import UtcTime, column, metadata, reference

reports = sa.Table(
    "openadr_reports",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("account_id", "accounts"),
    column("cell_id", sa.Uuid),
    column("event_id", sa.Text),
    column("client_name", sa.Text),
    column("document", sa.LargeBinary),
    column("created_at", UtcTime, index=True),
    sa.UniqueConstraint("account_id", "created_at"),
)
