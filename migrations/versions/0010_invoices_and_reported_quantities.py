"""The grid operator's quantities, the details of members and issuers, and invoices with their payment."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def _keep_documents_unchanged() -> None:
    """On PostgreSQL, migration 0002 has made the function."""
    if op.get_bind().dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, 'issued documents are append-only'); END"
    else:
        action = "EXECUTE FUNCTION refuse_final()"
    for change in ("update", "delete"):
        op.execute(f"CREATE TRIGGER documents_no_{change} BEFORE {change} ON documents FOR EACH ROW {action}")


def upgrade() -> None:
    op.add_column("communities", sa.Column("issuer", sa.Text()))
    op.add_column("members", sa.Column("details", sa.Text()))
    op.create_table(
        "reported_blocks",
        sa.Column("community_id", sa.Uuid(), sa.ForeignKey("communities.id"), primary_key=True),
        sa.Column("point_id", sa.Uuid(), sa.ForeignKey("metering_points.id"), primary_key=True, index=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("energy", sa.LargeBinary(), nullable=False),
        sa.Column("quality", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "documents",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("community_id", sa.Uuid(), sa.ForeignKey("communities.id"), nullable=False),
        sa.Column("billing_id", sa.Uuid(), sa.ForeignKey("billings.id"), nullable=False, index=True),
        sa.Column("member_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.String(32), nullable=False),
        sa.Column("year", sa.Integer(), nullable=False),
        sa.Column("sequence", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("pdf", sa.LargeBinary(), nullable=False),
        sa.UniqueConstraint("community_id", "kind", "year", "sequence"),
        sa.UniqueConstraint("community_id", "created_at"),
    )
    op.create_table(
        "document_states",
        sa.Column("document_id", sa.Uuid(), sa.ForeignKey("documents.id"), primary_key=True),
        sa.Column("paid_on", sa.Date()),
        sa.Column("receiver_id", sa.Uuid()),
    )
    _keep_documents_unchanged()
