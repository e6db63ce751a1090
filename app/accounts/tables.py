import sqlalchemy as sa

from app.accounts.model import Baseline, Role, VnbSettings
from app.core.columns import Document, UtcTime, choice, column, metadata, reference

operator_token = sa.Table(
    "operator_token",
    metadata,
    column("id", sa.Integer, primary_key=True, autoincrement=False),  # always 1: there is one row
    column("token_hash", sa.Text),
)

# The console's logins of the platform operator, who has no account. They end when its token changes.
operator_logins = sa.Table(
    "operator_logins",
    metadata,
    column("token_hash", sa.Text, primary_key=True),
    column("proof", sa.Text),  # a hash of this login's token with the operator's
    column("expires_at", UtcTime),
)

invitations = sa.Table(
    "invitations",
    metadata,
    column("id", sa.Uuid, primary_key=True),  # becomes the account's id
    column("role", choice(Role)),
    column("created_at", UtcTime),
    column("used_at", UtcTime, nullable=True),
)

accounts = sa.Table(
    "accounts",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    column("role", choice(Role)),
    column("username", sa.Text, unique=True),  # the account's name: that of the person who made it
    column("settings", Document(VnbSettings), nullable=True),
    column("created_at", UtcTime),
    column("suspended", sa.Boolean, server_default=sa.false()),
    column("erased", sa.Boolean, server_default=sa.false()),  # then it is suspended too
)

people = sa.Table(
    "people",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("account_id", "accounts", index=True),
    column("username", sa.Text, unique=True, nullable=True),  # None once the person has left
    column("former_name", sa.Text, nullable=True),  # then the trail shows this one
    column("password_hash", sa.Text, nullable=True),
    column("may_act", sa.Boolean),
    column("code_hash", sa.Text, unique=True, nullable=True),  # of a single-use code that sets the password
    column("code_expires_at", UtcTime, nullable=True),
    column("created_at", UtcTime),
)

tokens = sa.Table(
    "tokens",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("account_id", "accounts", index=True),
    column("token_hash", sa.Text, unique=True),
    column("name", sa.Text, nullable=True),  # an API token has a name, and a login's token none
    column("expires_at", UtcTime, nullable=True),
    column("created_at", UtcTime),
    # These have no foreign keys, which SQLite cannot add to a table.
    column("person_id", sa.Uuid, nullable=True),  # always set
    column("parent_id", sa.Uuid, nullable=True),  # the API token that it was made with
    column("read_only", sa.Boolean, server_default=sa.false()),
)

cells = sa.Table(
    "cells",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("vnb_id", "accounts"),
    column("voltage_kv", sa.Double),
    column("created_at", UtcTime),
    column("name", sa.Text, nullable=True),
    sa.UniqueConstraint("vnb_id", "created_at"),
)

connections = sa.Table(
    "connections",
    metadata,
    reference("cell_id", "cells", primary_key=True),
    column("id", sa.Text, primary_key=True),
    column("position", sa.Integer),
    column("node_id", sa.Text),
    column("controllable", sa.Boolean),
    column("priority", sa.Boolean),
    column("cap_w", sa.BigInteger, nullable=True),
    column("permission_id", sa.Uuid, unique=True),
    reference("holder_id", "accounts", nullable=True, index=True),
    reference("coupled_cell_id", "cells", nullable=True),
    column("revoked", sa.Boolean),
    column("baseline", choice(Baseline), server_default=Baseline.PROOF.name),
    column("point_id", sa.Text, nullable=True),  # by which meter files name it
    column("least_w", sa.BigInteger, nullable=True),
    column("most_w", sa.BigInteger, nullable=True),
    column("name", sa.Text, nullable=True),
)
