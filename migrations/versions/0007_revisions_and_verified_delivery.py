"""Revised forecasts, displaced rounds, filed schedules, meter values, and the terms of verified delivery."""

import json
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_TIME = sa.DateTime(timezone=True)


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "connections": [
            sa.Column("baseline", sa.String(32), nullable=False, server_default="PROOF"),
            sa.Column("point_id", sa.Text()),
            sa.Column("least_w", sa.BigInteger()),
            sa.Column("most_w", sa.BigInteger()),
        ],
        "congestions": [
            sa.Column(name, sa.Uuid()) for name in ("replaces_id", "replaced_by_id", "origin_id")
        ],
        "grids": [sa.Column("standing", sa.LargeBinary())],
        "stages": [sa.Column("first_tendered_at", _TIME)],
        "tenders": [sa.Column("replaces_id", sa.Uuid()), sa.Column("leeway", sa.Text())],
        "reservations": [sa.Column("fix", sa.Boolean(), nullable=False, server_default=sa.true())],
        "awards": [
            sa.Column("weighted", sa.Boolean(), nullable=False, server_default=sa.false()),
            sa.Column("checking", sa.Text()),
        ],
        "proofs": [sa.Column("news", sa.Text())],
    }


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    op.create_index(op.f("ix_congestions_origin_id"), "congestions", ["origin_id"])
    op.create_table(
        "displacements",
        sa.Column("clearing_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.ForeignKeyConstraint(["clearing_id"], ["clearings.id"], name=op.f("fk_displacements_clearing_id")),
        sa.PrimaryKeyConstraint("clearing_id", name=op.f("pk_displacements")),
    )
    _create_series("schedules")
    _create_series("meter_values", sa.Column("sent_at", _TIME, nullable=False))
    for table in ("displacements", "schedules", "meter_values"):
        _make_append_only(table)
    _mark_flex_reservations()


def _create_series(table: str, *own: sa.Column[Any]) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("start", _TIME, nullable=False),
        sa.Column("end", _TIME, nullable=False),
        sa.Column("steps", sa.Text(), nullable=False),
        *own,
        sa.ForeignKeyConstraint(
            ["cell_id", "connection_id"],
            ["connections.cell_id", "connections.id"],
            name=op.f(f"fk_{table}_cell_id_connection_id"),
        ),
        sa.ForeignKeyConstraint(["holder_id"], ["accounts.id"], name=op.f(f"fk_{table}_holder_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f(f"fk_{table}_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f(f"pk_{table}")),
        sa.UniqueConstraint("holder_id", "created_at", name=op.f(f"uq_{table}_holder_id_created_at")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f(f"uq_{table}_vnb_id_created_at")),
    )
    op.create_index(op.f(f"ix_{table}_cell_id_connection_id_end"), table, ["cell_id", "connection_id", "end"])


def _make_append_only(table: str) -> None:
    action = "EXECUTE FUNCTION refuse_change()"
    if op.get_bind().dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, 'the market''s record is append-only'); END"
    for change in ("update", "delete"):
        op.execute(f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} FOR EACH ROW {action}")


def _mark_flex_reservations() -> None:
    """A final reservation has its kind in its award, and a proposed one in its round."""
    op.execute(
        "UPDATE reservations SET fix = FALSE WHERE EXISTS (SELECT 1 FROM awards WHERE NOT awards.fix"
        " AND awards.stage_id = reservations.stage_id AND awards.node_bid_id = reservations.node_bid_id)"
    )
    proposals = sa.text(
        "SELECT proposal FROM clearings JOIN stages ON stages.id = clearings.stage_id"
        " JOIN congestions ON congestions.id = stages.congestion_id WHERE congestions.status = 'IN_REVIEW'"
    )
    reservations = sa.table(
        "reservations", sa.column("node_bid_id", sa.Uuid()), sa.column("fix", sa.Boolean())
    )
    for proposal in op.get_bind().execute(proposals).scalars().all():
        flex = [UUID(award["id"]) for award in json.loads(proposal)["awards"] if not award["fix"]]
        op.execute(reservations.update().where(reservations.c.node_bid_id.in_(flex)).values(fix=False))
