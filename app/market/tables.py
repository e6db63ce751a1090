"""The market's tables.

A congestion is the root of a tree of *stages*: one for its own cell, with the congestion's id, and
one per forwarding. The congestion's row is the lock for its whole tree.

Triggers keep the record append-only: congestion_data, grids, stages, needs, bids, withdrawals,
clearings, verdicts, displacements, results, awards and schedules cannot be updated or deleted.
"""

from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import VnbSettings
from app.core.coded import StoredMessage
from app.core.columns import (
    ComplexArray,
    Document,
    ExactDecimal,
    UtcTime,
    choice,
    column,
    metadata,
    reference,
)
from app.market.engine.costs import Terms
from app.market.engine.needs import NodeNeed
from app.market.engine.offers import Cause
from app.market.model import (
    Checking,
    Effect,
    Exclusion,
    GridLayout,
    Inputs,
    Judge,
    Leeway,
    NodeBid,
    PowerStep,
    Proposal,
    Remarks,
    ResultEntry,
    Status,
)

congestions = sa.Table(
    "congestions",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("vnb_id", "accounts"),
    reference("cell_id", "cells"),
    column("cascade", sa.Boolean),
    column("budget_eur", ExactDecimal, nullable=True),
    column("start", UtcTime),
    column("end", UtcTime),
    column("deadline", UtcTime),  # for bids; a cascade closes earlier when all have answered
    column("remarks", Document(Remarks)),
    column("status", choice(Status)),
    column("closed_at", UtcTime, nullable=True),
    column("effect", Document(Effect), nullable=True),
    column("failure", sa.Text, nullable=True),  # the English text of its causes
    column("causes", Document(list[StoredMessage]), nullable=True),
    column("node_bid_count", sa.Integer),  # ever placed, so it also numbers their arrival
    # When a worker should look next. While one works, this is the end of its lease.
    column("due_at", UtcTime, nullable=True, index=True),
    column("claim", sa.Uuid, nullable=True),
    column("attempts", sa.Integer),
    column("created_at", UtcTime),
    # Revisions form a chain. These have no foreign keys, so that a backup can copy the rows in any order.
    column("replaces_id", sa.Uuid, nullable=True),
    column("replaced_by_id", sa.Uuid, nullable=True),
    column("origin_id", sa.Uuid, nullable=True, index=True),  # the chain's first; None in that one itself
    sa.UniqueConstraint("vnb_id", "created_at"),
    sa.Index(None, "cell_id", "end"),
    sa.Index(None, "status", "end"),
)

congestion_data = sa.Table(
    "congestion_data",
    metadata,
    reference("congestion_id", "congestions", primary_key=True),
    column("document", sa.LargeBinary),  # the posted JSON, only to show it again
)

# The grid of each need of the root stage.
grids = sa.Table(
    "grids",
    metadata,
    reference("congestion_id", "congestions", primary_key=True),
    column("position", sa.Integer, primary_key=True),
    column("layout", Document(GridLayout)),
    column("voltage", ComplexArray),
    column("injection", ComplexArray, nullable=True),
    column("slopes", ComplexArray),
    column("z_position", sa.Integer),  # the row that holds z: intervals with the same matrix share it
    column("z", ComplexArray, nullable=True),
    column("standing", ComplexArray, nullable=True),  # in a revision: the power of the awards that stand
)

stages = sa.Table(
    "stages",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("congestion_id", "congestions", index=True),
    reference("vnb_id", "accounts"),
    reference("cell_id", "cells"),
    reference("parent_id", "stages", nullable=True),
    column("parent_tender_id", sa.Uuid, nullable=True),  # no foreign key: tenders refer to stages
    column("depth", sa.Integer),
    column("arbitrage_percent", sa.Double),
    column("settings", Document(VnbSettings)),
    column("created_at", UtcTime),
    column("first_tendered_at", UtcTime, nullable=True),  # in a revision: when this cell first got tenders
    sa.UniqueConstraint("vnb_id", "created_at"),
)

needs = sa.Table(
    "needs",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("stage_id", "stages"),
    column("position", sa.Integer),
    column("start", UtcTime),
    column("end", UtcTime),
    column("fix_percent", sa.Double),
    column("flex_allowed", sa.Boolean),  # every coupling on the way up is controllable
    # A forwarded need: which of the neighbour's needs it serves, where, and with how much.
    column("tender_need_id", sa.Uuid, nullable=True),
    column("coupling_id", sa.Text, nullable=True),
    column("node_id", sa.Text, nullable=True),
    column("p_w", sa.BigInteger, nullable=True),
    column("q_var", sa.BigInteger, nullable=True),
    sa.UniqueConstraint("stage_id", "position"),
    sa.UniqueConstraint("tender_need_id", "coupling_id"),
)

tenders = sa.Table(
    "tenders",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("stage_id", "stages", index=True),
    reference("bidder_id", "accounts"),
    column("created_at", UtcTime),
    column("replaces_id", sa.Uuid, nullable=True),
    column("leeway", Document(list[Leeway]), nullable=True),
    sa.UniqueConstraint("bidder_id", "created_at"),
)

tender_needs = sa.Table(
    "tender_needs",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("tender_id", "tenders", index=True),
    reference("need_id", "needs", index=True),
    column("nodes", Document(list[NodeNeed])),
    column("awaited", sa.Integer),  # answers that a cascade waits for: one, or one per coupling
)

bids = sa.Table(
    "bids",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("stage_id", "stages", index=True),
    reference("tender_need_id", "tender_needs", index=True),
    reference("bidder_id", "accounts"),
    column("arrival", sa.Integer),  # of its first node bid, counted over the congestion
    column("node_bids", Document(list[NodeBid])),
    column("created_at", UtcTime),
    sa.UniqueConstraint("bidder_id", "created_at"),
)

withdrawals = sa.Table(
    "withdrawals",
    metadata,
    reference("bid_id", "bids", primary_key=True),
    column("created_at", UtcTime),
)

clearings = sa.Table(
    "clearings",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("stage_id", "stages"),
    reference("vnb_id", "accounts"),
    column("round", sa.Integer),
    column("verdict_due_at", UtcTime, nullable=True),  # None: no verdict is awaited
    column("created_at", UtcTime),
    column("proposal", Document(Proposal)),
    column("reasons", Document(dict[UUID, Cause])),
    column("inputs", Document(Inputs)),
    sa.UniqueConstraint("stage_id", "round"),
    sa.UniqueConstraint("vnb_id", "created_at"),
)

verdicts = sa.Table(
    "verdicts",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("clearing_id", "clearings", unique=True),
    column("judge", choice(Judge)),
    column("accepted", sa.Boolean),
    column("exclusions", Document(list[Exclusion])),
    column("created_at", UtcTime),
)

# Rounds that no longer count, since a cascade has taken a connection's cap from them.
displacements = sa.Table(
    "displacements",
    metadata,
    reference("clearing_id", "clearings", primary_key=True),
    column("created_at", UtcTime),
)

# Power that is proposed or awarded at a connection, counted against its cap. Once the congestion is
# done, the rows of its awards remain.
reservations = sa.Table(
    "reservations",
    metadata,
    reference("stage_id", "stages", primary_key=True),
    column("node_bid_id", sa.Uuid, primary_key=True),
    column("cell_id", sa.Uuid),
    column("connection_id", sa.Text),
    column("start", UtcTime),
    column("end", UtcTime),
    column("p_w", sa.BigInteger),
    column("q_var", sa.BigInteger),
    column("fix", sa.Boolean, server_default=sa.true()),
    sa.ForeignKeyConstraint(["cell_id", "connection_id"], ["connections.cell_id", "connections.id"]),
    sa.Index(None, "cell_id", "end"),
)

results = sa.Table(
    "results",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    reference("congestion_id", "congestions"),
    reference("recipient_id", "accounts"),
    reference("tender_id", "tenders", nullable=True),  # None in the result of the congestion's VNB
    reference("stage_id", "stages", nullable=True, unique=True),  # None in a bidder's result
    column("status", choice(Status)),
    column("entries", Document(list[ResultEntry])),
    column("created_at", UtcTime),
    sa.UniqueConstraint("recipient_id", "created_at"),
)

# A forwarded winner has a row in each cell on its way up: there it stands at the coupling, and its
# holder is the neighbour.
awards = sa.Table(
    "awards",
    metadata,
    reference("stage_id", "stages", primary_key=True),
    column("node_bid_id", sa.Uuid, primary_key=True),
    column("source_id", sa.Uuid, nullable=True),  # the stage below, from which it came up
    column("congestion_id", sa.Uuid),
    column("cell_id", sa.Uuid),
    column("connection_id", sa.Text),
    column("node_id", sa.Text),
    column("vnb_id", sa.Uuid),  # pays
    column("holder_id", sa.Uuid),  # is paid
    column("start", UtcTime),
    column("end", UtcTime),
    column("p_w", sa.BigInteger),
    column("q_var", sa.BigInteger),
    column("fix", sa.Boolean),
    column("priority", sa.Boolean),
    column("rank", sa.Integer),
    column("terms", Document(Terms)),
    column("fee_eur_per_mwh", ExactDecimal, nullable=True),  # only in the congestion's own cell
    column("created_at", UtcTime),  # of the stage's result
    column("weighted", sa.Boolean, server_default=sa.false()),  # it was ranked with a priority factor
    column("checking", Document(Checking), nullable=True),  # only under verified delivery
    sa.Index(None, "cell_id", "end"),
    sa.Index(None, "vnb_id", "start"),
    sa.Index(None, "holder_id", "start"),
)

# What a connection's holder plans to do. Like a proof it has one stamp for both parties, so its stamp also
# tells whether it came before a tender.
schedules = sa.Table(
    "schedules",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    column("cell_id", sa.Uuid),
    column("connection_id", sa.Text),
    reference("vnb_id", "accounts"),
    reference("holder_id", "accounts"),
    column("created_at", UtcTime),
    column("start", UtcTime),
    column("end", UtcTime),
    column("steps", Document(list[PowerStep])),
    sa.ForeignKeyConstraint(["cell_id", "connection_id"], ["connections.cell_id", "connections.id"]),
    sa.UniqueConstraint("vnb_id", "created_at"),
    sa.UniqueConstraint("holder_id", "created_at"),
    sa.Index(None, "cell_id", "connection_id", "end"),
)
