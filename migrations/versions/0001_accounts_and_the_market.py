"""Accounts and the market."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

RECORD = (
    "congestion_data",
    "grids",
    "stages",
    "needs",
    "bids",
    "withdrawals",
    "clearings",
    "verdicts",
    "results",
)


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("role", sa.String(32), nullable=False),
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounts")),
        sa.UniqueConstraint("username", name=op.f("uq_accounts_username")),
    )
    op.create_table(
        "idempotent_answers",
        sa.Column("owner_id", sa.Uuid(), nullable=False),
        sa.Column("route", sa.Text(), nullable=False),
        sa.Column("key_hash", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("answer", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("owner_id", "route", "key_hash", name=op.f("pk_idempotent_answers")),
    )
    op.create_index(
        op.f("ix_idempotent_answers_created_at"), "idempotent_answers", ["created_at"], unique=False
    )
    op.create_table(
        "invitations",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("role", sa.String(32), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("used_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_invitations")),
    )
    op.create_table(
        "operator_token",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_operator_token")),
    )
    op.create_table(
        "stamps",
        sa.Column("recipient_id", sa.Uuid(), nullable=False),
        sa.Column("last", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("recipient_id", name=op.f("pk_stamps")),
    )
    op.create_table(
        "cells",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("voltage_kv", sa.Double(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_cells_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_cells")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_cells_vnb_id_created_at")),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("account_id", sa.Uuid(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_tokens_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tokens")),
        sa.UniqueConstraint("token_hash", name=op.f("uq_tokens_token_hash")),
    )
    op.create_index(op.f("ix_tokens_account_id"), "tokens", ["account_id"], unique=False)
    op.create_table(
        "congestions",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("cascade", sa.Boolean(), nullable=False),
        sa.Column("budget_eur", sa.Text(), nullable=True),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("deadline", sa.DateTime(timezone=True), nullable=False),
        sa.Column("remarks", sa.Text(), nullable=False),
        sa.Column("status", sa.String(32), nullable=False),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("effect", sa.Text(), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("node_bid_count", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("claim", sa.Uuid(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["cell_id"], ["cells.id"], name=op.f("fk_congestions_cell_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_congestions_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_congestions")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_congestions_vnb_id_created_at")),
    )
    op.create_index(op.f("ix_congestions_cell_id_end"), "congestions", ["cell_id", "end"], unique=False)
    op.create_index(op.f("ix_congestions_due_at"), "congestions", ["due_at"], unique=False)
    op.create_table(
        "connections",
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("node_id", sa.Text(), nullable=False),
        sa.Column("controllable", sa.Boolean(), nullable=False),
        sa.Column("priority", sa.Boolean(), nullable=False),
        sa.Column("cap_w", sa.BigInteger(), nullable=True),
        sa.Column("permission_id", sa.Uuid(), nullable=False),
        sa.Column("holder_id", sa.Uuid(), nullable=True),
        sa.Column("coupled_cell_id", sa.Uuid(), nullable=True),
        sa.Column("revoked", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["cell_id"], ["cells.id"], name=op.f("fk_connections_cell_id")),
        sa.ForeignKeyConstraint(
            ["coupled_cell_id"], ["cells.id"], name=op.f("fk_connections_coupled_cell_id")
        ),
        sa.ForeignKeyConstraint(["holder_id"], ["accounts.id"], name=op.f("fk_connections_holder_id")),
        sa.PrimaryKeyConstraint("cell_id", "id", name=op.f("pk_connections")),
        sa.UniqueConstraint("permission_id", name=op.f("uq_connections_permission_id")),
    )
    op.create_index(op.f("ix_connections_holder_id"), "connections", ["holder_id"], unique=False)
    op.create_table(
        "congestion_data",
        sa.Column("congestion_id", sa.Uuid(), nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["congestion_id"], ["congestions.id"], name=op.f("fk_congestion_data_congestion_id")
        ),
        sa.PrimaryKeyConstraint("congestion_id", name=op.f("pk_congestion_data")),
    )
    op.create_table(
        "grids",
        sa.Column("congestion_id", sa.Uuid(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("layout", sa.Text(), nullable=False),
        sa.Column("voltage", sa.LargeBinary(), nullable=False),
        sa.Column("injection", sa.LargeBinary(), nullable=True),
        sa.Column("slopes", sa.LargeBinary(), nullable=False),
        sa.Column("z_position", sa.Integer(), nullable=False),
        sa.Column("z", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["congestion_id"], ["congestions.id"], name=op.f("fk_grids_congestion_id")),
        sa.PrimaryKeyConstraint("congestion_id", "position", name=op.f("pk_grids")),
    )
    op.create_table(
        "stages",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("congestion_id", sa.Uuid(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("parent_id", sa.Uuid(), nullable=True),
        sa.Column("parent_tender_id", sa.Uuid(), nullable=True),
        sa.Column("depth", sa.Integer(), nullable=False),
        sa.Column("arbitrage_percent", sa.Double(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["cell_id"], ["cells.id"], name=op.f("fk_stages_cell_id")),
        sa.ForeignKeyConstraint(["congestion_id"], ["congestions.id"], name=op.f("fk_stages_congestion_id")),
        sa.ForeignKeyConstraint(["parent_id"], ["stages.id"], name=op.f("fk_stages_parent_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_stages_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_stages")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_stages_vnb_id_created_at")),
    )
    op.create_index(op.f("ix_stages_congestion_id"), "stages", ["congestion_id"], unique=False)
    op.create_table(
        "clearings",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("vnb_id", sa.Uuid(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("verdict_due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("proposal", sa.Text(), nullable=False),
        sa.Column("reasons", sa.Text(), nullable=False),
        sa.Column("inputs", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_clearings_stage_id")),
        sa.ForeignKeyConstraint(["vnb_id"], ["accounts.id"], name=op.f("fk_clearings_vnb_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_clearings")),
        sa.UniqueConstraint("stage_id", "round", name=op.f("uq_clearings_stage_id_round")),
        sa.UniqueConstraint("vnb_id", "created_at", name=op.f("uq_clearings_vnb_id_created_at")),
    )
    op.create_table(
        "needs",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("fix_percent", sa.Double(), nullable=False),
        sa.Column("flex_allowed", sa.Boolean(), nullable=False),
        sa.Column("tender_need_id", sa.Uuid(), nullable=True),
        sa.Column("coupling_id", sa.Text(), nullable=True),
        sa.Column("node_id", sa.Text(), nullable=True),
        sa.Column("p_w", sa.BigInteger(), nullable=True),
        sa.Column("q_var", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_needs_stage_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_needs")),
        sa.UniqueConstraint("stage_id", "position", name=op.f("uq_needs_stage_id_position")),
        sa.UniqueConstraint(
            "tender_need_id", "coupling_id", name=op.f("uq_needs_tender_need_id_coupling_id")
        ),
    )
    op.create_table(
        "reservations",
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("node_bid_id", sa.Uuid(), nullable=False),
        sa.Column("cell_id", sa.Uuid(), nullable=False),
        sa.Column("connection_id", sa.Text(), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("p_w", sa.BigInteger(), nullable=False),
        sa.Column("q_var", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["cell_id", "connection_id"],
            ["connections.cell_id", "connections.id"],
            name=op.f("fk_reservations_cell_id_connection_id"),
        ),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_reservations_stage_id")),
        sa.PrimaryKeyConstraint("stage_id", "node_bid_id", name=op.f("pk_reservations")),
    )
    op.create_index(op.f("ix_reservations_cell_id_end"), "reservations", ["cell_id", "end"], unique=False)
    op.create_table(
        "tenders",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("bidder_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["bidder_id"], ["accounts.id"], name=op.f("fk_tenders_bidder_id")),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_tenders_stage_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tenders")),
        sa.UniqueConstraint("bidder_id", "created_at", name=op.f("uq_tenders_bidder_id_created_at")),
    )
    op.create_index(op.f("ix_tenders_stage_id"), "tenders", ["stage_id"], unique=False)
    op.create_table(
        "results",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("congestion_id", sa.Uuid(), nullable=False),
        sa.Column("recipient_id", sa.Uuid(), nullable=False),
        sa.Column("tender_id", sa.Uuid(), nullable=True),
        sa.Column("stage_id", sa.Uuid(), nullable=True),
        sa.Column("status", sa.String(32), nullable=False),
        sa.Column("entries", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["congestion_id"], ["congestions.id"], name=op.f("fk_results_congestion_id")),
        sa.ForeignKeyConstraint(["recipient_id"], ["accounts.id"], name=op.f("fk_results_recipient_id")),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_results_stage_id")),
        sa.ForeignKeyConstraint(["tender_id"], ["tenders.id"], name=op.f("fk_results_tender_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_results")),
        sa.UniqueConstraint("recipient_id", "created_at", name=op.f("uq_results_recipient_id_created_at")),
        sa.UniqueConstraint("stage_id", name=op.f("uq_results_stage_id")),
    )
    op.create_table(
        "tender_needs",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("tender_id", sa.Uuid(), nullable=False),
        sa.Column("need_id", sa.Uuid(), nullable=False),
        sa.Column("nodes", sa.Text(), nullable=False),
        sa.Column("awaited", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["need_id"], ["needs.id"], name=op.f("fk_tender_needs_need_id")),
        sa.ForeignKeyConstraint(["tender_id"], ["tenders.id"], name=op.f("fk_tender_needs_tender_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tender_needs")),
    )
    op.create_index(op.f("ix_tender_needs_need_id"), "tender_needs", ["need_id"], unique=False)
    op.create_index(op.f("ix_tender_needs_tender_id"), "tender_needs", ["tender_id"], unique=False)
    op.create_table(
        "verdicts",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("clearing_id", sa.Uuid(), nullable=False),
        sa.Column("judge", sa.String(32), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.Column("exclusions", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["clearing_id"], ["clearings.id"], name=op.f("fk_verdicts_clearing_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_verdicts")),
        sa.UniqueConstraint("clearing_id", name=op.f("uq_verdicts_clearing_id")),
    )
    op.create_table(
        "bids",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("stage_id", sa.Uuid(), nullable=False),
        sa.Column("tender_need_id", sa.Uuid(), nullable=False),
        sa.Column("bidder_id", sa.Uuid(), nullable=False),
        sa.Column("arrival", sa.Integer(), nullable=False),
        sa.Column("node_bids", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["bidder_id"], ["accounts.id"], name=op.f("fk_bids_bidder_id")),
        sa.ForeignKeyConstraint(["stage_id"], ["stages.id"], name=op.f("fk_bids_stage_id")),
        sa.ForeignKeyConstraint(["tender_need_id"], ["tender_needs.id"], name=op.f("fk_bids_tender_need_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bids")),
        sa.UniqueConstraint("bidder_id", "created_at", name=op.f("uq_bids_bidder_id_created_at")),
    )
    op.create_index(op.f("ix_bids_stage_id"), "bids", ["stage_id"], unique=False)
    op.create_index(op.f("ix_bids_tender_need_id"), "bids", ["tender_need_id"], unique=False)
    op.create_table(
        "withdrawals",
        sa.Column("bid_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["bid_id"], ["bids.id"], name=op.f("fk_withdrawals_bid_id")),
        sa.PrimaryKeyConstraint("bid_id", name=op.f("pk_withdrawals")),
    )
    _make_append_only()
    if op.get_bind().dialect.name == "postgresql":  # compressing numbers takes long and saves little
        for table, column in (("congestion_data", "document"), ("grids", "z"), ("grids", "slopes")):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")


def _make_append_only() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    message = "the market''s record is append-only"
    if not sqlite:
        body = f"BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{message}'; END"
        op.execute(f"CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $${body}$$")
    for table in RECORD:
        for change in ("update", "delete"):
            action = (
                f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
                if sqlite
                else "EXECUTE FUNCTION refuse_change()"
            )
            op.execute(f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} FOR EACH ROW {action}")
