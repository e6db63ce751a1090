"""People with logins of their own, suspensions, the trail, quotas, and the codes of failures."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_TIME = sa.DateTime(timezone=True)


def _flag(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "congestions": [sa.Column("causes", sa.Text())],
        "jobs": [sa.Column("causes", sa.Text())],
        "accounts": [_flag("suspended"), _flag("erased")],
        "tokens": [sa.Column("person_id", sa.Uuid()), sa.Column("parent_id", sa.Uuid()), _flag("read_only")],
        "stamps": [sa.Column("access_version", sa.Integer(), nullable=False, server_default="0")],
        "idempotent_answers": [sa.Column("calculated_bytes", sa.Integer())],
        "workers": [sa.Column("clock_ahead_s", sa.Double())],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    op.create_index(
        op.f("ix_idempotent_answers_owner_id_calculated_bytes"),
        "idempotent_answers",
        ["owner_id", "calculated_bytes"],
    )
    _create_people()
    _create_trail()
    op.create_table(
        "ledgers",
        sa.Column("account_id", sa.Uuid(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("day", sa.Integer(), nullable=False),
        sa.Column("stored_bytes", sa.BigInteger(), nullable=False),
        sa.Column("unawarded_steps", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("account_id", name=op.f("pk_ledgers")),
    )


def _create_people() -> None:
    """Each account's name, password and tokens become those of its first person, who has the account's id."""
    op.create_table(
        "people",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("account_id", sa.Uuid(), nullable=False),
        sa.Column("username", sa.Text()),
        sa.Column("former_name", sa.Text()),
        sa.Column("password_hash", sa.Text()),
        sa.Column("may_act", sa.Boolean(), nullable=False),
        sa.Column("code_hash", sa.Text()),
        sa.Column("code_expires_at", _TIME),
        sa.Column("created_at", _TIME, nullable=False),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_people_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_people")),
        sa.UniqueConstraint("username", name=op.f("uq_people_username")),
        sa.UniqueConstraint("code_hash", name=op.f("uq_people_code_hash")),
    )
    op.create_index(op.f("ix_people_account_id"), "people", ["account_id"])
    op.execute(
        "INSERT INTO people (id, account_id, username, password_hash, may_act, created_at)"
        " SELECT id, id, username, password_hash, TRUE, created_at FROM accounts"
    )
    op.execute("UPDATE tokens SET person_id = account_id")
    op.drop_column("accounts", "password_hash")


def _create_trail() -> None:
    op.create_table(
        "trail",
        sa.Column("account_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("person_id", sa.Uuid()),
        sa.Column("token_id", sa.Uuid()),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("objects", sa.Text(), nullable=False),
        sa.Column("request_id", sa.Text()),
        sa.PrimaryKeyConstraint("account_id", "created_at", name=op.f("pk_trail")),
    )
    action = "EXECUTE FUNCTION refuse_change()"
    if op.get_bind().dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, 'the trail is append-only'); END"
    for change in ("update", "delete"):
        op.execute(f"CREATE TRIGGER trail_no_{change} BEFORE {change} ON trail FOR EACH ROW {action}")
