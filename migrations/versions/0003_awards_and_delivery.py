"""Awards, live values, calls and proofs. Earlier results get their awards."""

import json
from collections import Counter
from collections.abc import Iterator
from decimal import Context, Decimal
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "calls",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("p_w", sa.BigInteger(), nullable=False),
        sa.Column("q_var", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["cell_id", "connection_id"],
            ["connections.cell_id", "connections.id"],
            name=op.f("fk_calls_cell_id_connection_id"),
        ),
        sa.ForeignKeyConstraint(["holder_id"], ["accounts.id"], name=op.f("fk_calls_holder_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_calls_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_calls")),
        sa.UniqueConstraint("holder_id", "created_at", name=op.f("uq_calls_holder_id_created_at")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_calls_vnb_id_created_at")),
    )
    op.create_index(
        op.f("ix_calls_cell_id_connection_id_end"), "calls", ["cell_id", "connection_id", "end"], unique=False
    )
    op.create_table(
        "live_values",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("measured_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("reading", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["cell_id", "connection_id"],
            ["connections.cell_id", "connections.id"],
            name=op.f("fk_live_values_cell_id_connection_id"),
        ),
        sa.ForeignKeyConstraint(["holder_id"], ["accounts.id"], name=op.f("fk_live_values_holder_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_live_values_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_live_values")),
        sa.UniqueConstraint("holder_id", "created_at", name=op.f("uq_live_values_holder_id_created_at")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_live_values_vnb_id_created_at")),
    )
    op.create_index(op.f("ix_live_values_created_at"), "live_values", ["created_at"], unique=False)
    op.create_table(
        "proofs",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("steps", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["cell_id", "connection_id"],
            ["connections.cell_id", "connections.id"],
            name=op.f("fk_proofs_cell_id_connection_id"),
        ),
        sa.ForeignKeyConstraint(["holder_id"], ["accounts.id"], name=op.f("fk_proofs_holder_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_proofs_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_proofs")),
        sa.UniqueConstraint("holder_id", "created_at", name=op.f("uq_proofs_holder_id_created_at")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_proofs_vnb_id_created_at")),
    )
    op.create_index(
        op.f("ix_proofs_cell_id_connection_id_end"),
        "proofs",
        ["cell_id", "connection_id", "end"],
        unique=False,
    )
    awards = op.create_table(
        "awards",
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("node_bid_id", sa.Uuid(), nullable=False),
        sa.Column("source_id", sa.Uuid(), nullable=True),
        sa.Column("congestion_id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("node_id", sa.Text(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("p_w", sa.BigInteger(), nullable=False),
        sa.Column("q_var", sa.BigInteger(), nullable=False),
        sa.Column("fix", sa.Boolean(), nullable=False),
        sa.Column("priority", sa.Boolean(), nullable=False),
        sa.Column("rank", sa.Integer(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.Column("fee_eur_per_mwh", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_awards_stage_id")),
        sa.PrimaryKeyConstraint("stage_id", "node_bid_id", name=op.f("pk_awards")),
    )
    op.create_index(op.f("ix_awards_cell_id_end"), "awards", ["cell_id", "end"], unique=False)
    op.create_index(op.f("ix_awards_holder_id_start"), "awards", ["holder_id", "start"], unique=False)
    op.create_index(op.f("ix_awards_vnb_id_start"), "awards", ["vnb_id", "start"], unique=False)
    db = op.get_bind()
    congestions, *others = (
        sa.Table(name, sa.MetaData(), autoload_with=db, resolve_fks=False) for name in _READ
    )
    for congestion in db.execute(sa.select(congestions).where(congestions.c.status == "DONE")).all():
        op.bulk_insert(awards, list(_earlier_awards(db, congestion, *others)))
    for table in ("awards", "calls", "proofs"):
        for change in ("update", "delete"):
            action = "EXECUTE FUNCTION refuse_change()"
            if db.dialect.name == "sqlite":
                action = "BEGIN SELECT RAISE(ABORT, 'the market''s record is append-only'); END"
            op.execute(f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} FOR EACH ROW {action}")


_READ = ("congestions", "stages", "bids", "clearings", "reservations", "results")
_PRICES = ("price_eur", "eur_per_w", "eur_per_wh")


def _earlier_awards(db: sa.Connection, congestion: Any, *tables: sa.Table) -> Iterator[dict[str, Any]]:
    """The reservations of a finished congestion are its awards; bids and the last rounds have their terms."""
    stages, bids, clearings, reservations, results = tables

    def rows(table: sa.Table, stage: Any) -> list[Any]:
        return list(db.execute(sa.select(table).where(table.c.stage_id == stage.id)))

    def uuid(value: object) -> UUID | None:
        return UUID(str(value)) if value else None  # SQLite gives hex text

    sellers: dict[str, tuple[Any, Any, list[Decimal]]] = {}
    in_tree = sa.select(stages).where(stages.c.congestion_id == congestion.id)
    for stage in db.execute(in_tree.order_by(stages.c.depth.desc())).all():
        for bid in rows(bids, stage):
            for node_bid in json.loads(bid.node_bids):
                prices = [Decimal(0 if congestion.cascade else node_bid[name] or 0) for name in _PRICES]
                sellers[node_bid["id"]] = (bid.bidder_id, None, prices)
        reserved = {str(uuid(row.node_bid_id)): row for row in rows(reservations, stage)}
        last, [result] = max(rows(clearings, stage), key=lambda row: row.round), rows(results, stage)
        ranks: Counter[int] = Counter()
        for offer in json.loads(last.proposal)["awards"]:
            if won := reserved.get(offer["id"]):
                ranks[offer["need"]] += 1
                holder_id, source_id, prices = sellers[offer["id"]]
                terms = dict(zip(_PRICES, map(str, prices), strict=True))
                ids = {"stage_id": stage.id, "node_bid_id": won.node_bid_id, "source_id": source_id}
                ids |= {"congestion_id": congestion.id, "cell_id": stage.cell_id}
                ids |= {"vnb_id": stage.vnb_id, "holder_id": holder_id}
                penalty = {"penalty_percent": json.loads(stage.settings)["penalty_percent"]}
                yield (
                    won._asdict()
                    | {name: uuid(value) for name, value in ids.items()}
                    | {name: offer[name] for name in ("node_id", "fix", "priority")}
                    | {"rank": ranks[offer["need"]], "terms": json.dumps(terms | penalty)}
                    | {"created_at": result.created_at}
                )
                factor = (1 + Decimal(repr(stage.arbitrage_percent)) / 100).normalize()
                raised = [Context(prec=80).multiply(price, factor) for price in prices]
                sellers[offer["id"]] = (stage.vnb_id, stage.id, raised)
