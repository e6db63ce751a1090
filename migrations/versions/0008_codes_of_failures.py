"""A failed congestion or job keeps the codes of its causes."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    for table in ("congestions", "jobs"):
        op.add_column(table, sa.Column("causes", sa.Text()))
