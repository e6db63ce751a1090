"""Indexes for waiting polls, and for what the operator watches."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index(op.f("ix_stamps_last"), "stamps", ["last"])
    op.create_index(op.f("ix_congestions_status_end"), "congestions", ["status", "end"])
