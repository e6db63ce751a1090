"""Names for cells and connections."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("cells", sa.Column("name", sa.Text()))
    op.add_column("connections", sa.Column("name", sa.Text()))
