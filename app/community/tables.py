"""The communities' tables. All belongs to one manager, whose account's row is the lock for it."""

import sqlalchemy as sa

from app.community.engine.keys import Distribution, Kind
from app.community.engine.periods import Earlier
from app.community.model import BillingStatus, DocumentKind
from app.core.columns import Document, UtcTime, choice, column, metadata, reference
from app.formats.model import Direction

points = sa.Table(
    "metering_points",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("owner_id", "accounts"),
    column("point_id", sa.Text),
    column("direction", choice(Direction)),
    column("grid_operator_id", sa.Text, nullable=True),
    column("renewable", sa.Boolean),
    column("reported_name", sa.Text, nullable=True),  # in the newest report; a new one shows a new holder
    column("first_step", sa.Integer, nullable=True),  # of its values
    column("end_step", sa.Integer, nullable=True),
    column("created_at", UtcTime),
    sa.UniqueConstraint("owner_id", "point_id", "direction"),
    sa.UniqueConstraint("owner_id", "created_at"),
)

# A point's 28 days to a row; `services/blocks.py` has the format.
blocks = sa.Table(
    "meter_blocks",
    metadata,
    reference("point_id", "metering_points", primary_key=True),
    column("number", sa.Integer, primary_key=True),
    column("energy", sa.LargeBinary),
    column("quality", sa.LargeBinary),
)

# What the grid operator's reports have allocated: a consumer's own cover, or a plant's delivery. Same format.
reported_blocks = sa.Table(
    "reported_blocks",
    metadata,
    reference("community_id", "communities", primary_key=True),
    reference("point_id", "metering_points", primary_key=True, index=True),
    column("number", sa.Integer, primary_key=True),
    column("energy", sa.LargeBinary),
    column("quality", sa.LargeBinary),
)

communities = sa.Table(
    "communities",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("owner_id", "accounts"),
    column("name", sa.Text),
    column("external_id", sa.Text, nullable=True),
    column("kind", choice(Kind)),
    column("distribution", choice(Distribution)),
    column("earlier", Document(list[Earlier])),  # the distributions before the current one, oldest first
    column("zone", sa.Text),
    column("tariff", sa.Text, nullable=True),  # as the API writes it
    column("issuer", sa.Text, nullable=True),  # likewise
    column("reported_until", sa.Date, nullable=True),  # the last day of its newest imported report
    column("created_at", UtcTime),
    sa.UniqueConstraint("owner_id", "name"),
    sa.UniqueConstraint("owner_id", "created_at"),
)

members = sa.Table(
    "members",
    metadata,
    reference("community_id", "communities", primary_key=True),
    column("id", sa.Text, primary_key=True),
    column("name", sa.Text, nullable=True),
    column("address", sa.Text, nullable=True),
    column("details", sa.Text, nullable=True),  # `MemberDetails`, as the API writes them
)

participations = sa.Table(
    "participations",
    metadata,
    reference("community_id", "communities", primary_key=True),
    reference("point_id", "metering_points", primary_key=True, index=True),
    column("first_day", sa.Date, primary_key=True),
    column("last_day", sa.Date, nullable=True),
    column("member_id", sa.Text),
    column("factor_percent", sa.Integer),
    column("key_percent", sa.Double, nullable=True),
    column("priority", sa.Integer, nullable=True),
    sa.ForeignKeyConstraint(["community_id", "member_id"], ["members.community_id", "members.id"]),
)

price_series = sa.Table(
    "price_series",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("owner_id", "accounts"),
    column("first_step", sa.Integer),
    column("end_step", sa.Integer),
    column("missing", sa.Integer),
    column("created_at", UtcTime),
    column("eur_per_mwh", sa.LargeBinary),  # little-endian float64 per quarter hour, NaN for a gap
    sa.UniqueConstraint("owner_id", "created_at"),
)

# A trigger refuses to change or delete a final one.
billings = sa.Table(
    "billings",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("community_id", "communities"),
    column("first_day", sa.Date),
    column("last_day", sa.Date),
    column("status", choice(BillingStatus)),
    column("created_at", UtcTime),
    column("document", sa.LargeBinary),  # all members' statements, as the API writes them
    sa.UniqueConstraint("community_id", "created_at"),
)

# Invoices and credit notes. A trigger refuses to change or delete one.
documents = sa.Table(
    "documents",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("community_id", "communities"),
    reference("billing_id", "billings", index=True),
    column("member_id", sa.Text),
    column("kind", choice(DocumentKind)),
    column("year", sa.Integer),
    column("sequence", sa.Integer),  # from 1, without gaps
    column("created_at", UtcTime),
    column("content", sa.LargeBinary),  # `Document`, as the API writes it
    column("pdf", sa.LargeBinary),
    sa.UniqueConstraint("community_id", "kind", "year", "sequence"),
    sa.UniqueConstraint("community_id", "created_at"),
)

# What has happened to a document since.
document_states = sa.Table(
    "document_states",
    metadata,
    reference("document_id", "documents", primary_key=True),
    column("paid_on", sa.Date, nullable=True),
    column(
        "receiver_id", sa.Uuid, nullable=True
    ),  # of its mail; no foreign key, since an erasure deletes that
)

# Uploaded, and not yet confirmed: none of it counts as data.
held_files = sa.Table(
    "held_files",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("owner_id", "accounts"),
    column("created_at", UtcTime),
    column("size", sa.Integer),
    column("content", sa.LargeBinary),
)

# Of imported reports, whose shares are not stored.
audits = sa.Table(
    "audits",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("community_id", "communities"),
    column("first_day", sa.Date),
    column("last_day", sa.Date),
    column("checked", sa.Integer),
    column("deviating", sa.Integer),
    column("created_at", UtcTime),
    column("document", sa.LargeBinary),  # as the API writes it
    sa.UniqueConstraint("community_id", "created_at"),
)
